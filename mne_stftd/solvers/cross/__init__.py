"""PARAFAC of the cross-spectrum, and the atoms that its sources hold.

The channels' Fourier coefficients are x(f, t) = A y(f, t), with real patterns A. The
sources y_k are independent, circular and Gaussian, with the variances
v_k(f, t) = b_k(f) c_k(t). So the cross-spectrum is::

    E[x xᴴ] = Σ_k a_k a_kᵀ b_k(f) c_k(t)

That is a PARAFAC of a channel by channel by frequency by time tensor, which is never
built. Its diagonal is the model of Miwakeichi et al. (2004).

Coefficients are (n_signals, n_freqs, n_frames) in single precision.
"""
