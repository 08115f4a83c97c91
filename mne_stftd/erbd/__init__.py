"""Event-related brain dynamics: statistics of trials' complex coefficients."""
