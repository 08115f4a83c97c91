"""The units in which MNE shows each type of channel."""

_UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm"), "csd": (1e3, "mV/m²")}
_VOLTAGE_TYPES = ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")
_UNITS |= dict.fromkeys(_VOLTAGE_TYPES, (1e6, "µV"))


def display_unit(ch_type: str) -> tuple[float, str]:
    """Give the factor from a type's SI unit to its usual one, and that one's name."""
    return _UNITS.get(ch_type, (1, "a.u."))
