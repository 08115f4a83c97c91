"""The figures of CrossPARAFAC."""
