"""EEG and fMRI that were recorded together: N-PLS, and plain correlations."""
