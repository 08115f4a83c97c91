"""Regularised inverses. Gains are (n_channels, n_sources, n_directions)."""
