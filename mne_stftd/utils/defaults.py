"""Defaults that the command's help names, and so must know without heavy imports."""

DEFAULT_BAND = {"fmin": 2.0, "fmax": 20.0, "fstep": 0.5}
ERBD_BAND = {"fmin": 4.0, "fmax": 30.0, "fstep": 1.0}
FUSION_BAND = {"fmin": 2.0, "fmax": 45.0, "fstep": 0.5}
