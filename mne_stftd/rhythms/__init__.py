"""CrossPARAFAC: the rhythms of a recording, each with its own signal."""
