"""Tri-PLS2 (Bro 1996), with its tests, its jackknife and its choice of rank.

The EEG is a tensor of (n_times, n_channels, n_freqs). The BOLD data F, as (n_times,
n_voxels), enter only as their Gram matrix F Fᵀ, so no refit depends on the voxels.
"""
