"""Defaults that the command's help names, and so must know without heavy imports."""

# Miwakeichi et al. (2004) took 0.5-20 Hz, but below 2 Hz drifts would take the atoms.
DEFAULT_BAND = {"fmin": 2.0, "fmax": 20.0, "fstep": 0.5}
# From above the drifts to below mains noise, with room for a notch filter's flank.
RHYTHM_BAND = {"fmin": 2.0, "fmax": 40.0}
# From theta to beta, by convention: slower wavelets seldom fit before an event.
ERBD_BAND = {"fmin": 4.0, "fmax": 30.0, "fstep": 1.0}
# From above the drifts to below mains noise.
FUSION_BAND = {"fmin": 2.0, "fmax": 45.0, "fstep": 0.5}
