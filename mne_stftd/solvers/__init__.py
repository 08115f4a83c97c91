"""Numerical solvers: arrays in, arrays out, with no knowledge of MNE.

Factor matrices here are (n_components, size), so that each signature is
contiguous in memory. The estimators transpose them for users.
"""
