"""Defaults that the command's help names, and so must know without heavy imports."""

DEFAULT_BAND = {"fmin": 2.0, "fmax": 20.0, "fstep": 0.5}
FUSION_BAND = {"fmin": 2.0, "fmax": 45.0, "fstep": 0.5}
