"""Find the peaks of several sources' spectra, with p-values corrected over all.

A peak must stand above its source's background, and above what all sources share. A
rhythm has a place, and so favours some sources, whereas a filter's edge or ripple is
the same in each.

Three families of tests share the level equally:

- A hump is tested at several smoothings, by the smaller of its height and prominence.
- A line on the flank of a hump has no prominence, so lines are tested against a
  parabola through their surroundings.
- Lines seldom come alone: they have harmonics, or a stimulus has several rates. So the
  few sources that have shown one are searched again, and corrected for apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks, peak_widths
from scipy.spatial.distance import pdist, squareform
from scipy.special import ndtr, ndtri

from .aperiodic import fit_background

_N_FAMILIES = 3  # Those of the module's docstring.
# The smoothing doubles from one bin up to this standard deviation, in Hz. That suits
# the widest rhythm, beta.
_MAX_SMOOTHING_HZ = 2.0
# A line's surroundings reach this far to either side, and over this many bins at least.
# In two people's flicker responses, the narrower gave the highest z on alpha's flank,
# and the wider elsewhere.
_SURROUNDS_HZ, _MIN_SURROUND_BINS = (2.0, 3.0), 4
# However long the recording, a background is only near the truth. This error, which is
# 0.09 dB, keeps its ripples from becoming significant. It is a convention.
_BACKGROUND_ERROR = 0.02
# A hump of at most this many Hz at half its height is the line that lies at its top.
_NARROW_HZ = 3.0
# A hump's band ends this far down from its top, as a share of its prominence.
_BAND_DEPTH = 0.75


class Peak(NamedTuple):
    """A significant peak. Places and widths are in bins."""

    source: int
    top: int
    width: float
    """At half its height, in the logarithm of power."""
    band: slice
    height: float
    """The logarithm of its power over that of its background."""
    z: float
    p_value: float
    is_line: bool


def bin_covariance(pairs: np.ndarray) -> np.ndarray:
    """Give the covariance of a mean log spectrum between bins 0, 1, 2 ... apart.

    The frames have Hann windows and begin a quarter of a window apart. ``pairs[j]`` is
    the share of them that have a successor j steps later. Dividing the result by the
    number of frames gives the covariance for Gaussian noise.
    """
    size = 64  # Any length will do, as the bins scale with it.
    window = np.sin(np.pi * np.arange(size) / size) ** 2
    covariance = np.zeros(size)
    for lag, share in enumerate(pairs):
        # Two periodograms covary by the squared transform of their windows' product.
        shift = lag * size // 4
        overlap = np.fft.fft(window[shift:] * window[: size - shift], size)
        covariance += (2 if lag else 1) * share * np.abs(overlap) ** 2
    return covariance[:8] / (window @ window) ** 2


def selection_bias(background: np.ndarray, n_frames: np.ndarray) -> np.ndarray:
    """Give the factors by which the unmixing raises each source's z, as (2, n_sources).

    It mixes sources of like backgrounds so that their spectra differ most, and so turns
    noise into peaks. The first row is for humps. Lines, in the second, suffer little,
    as the unmixing's frames were too short to resolve them.

    The numbers were set on mixed 1/f noise, to keep false peaks near the level: with 3
    to 64 sources of one exponent or of many, 30 to 400 s, and windows of 1 to 4 s.
    """
    n_freqs = background.shape[1]
    # Another source counts in full if the frames cannot tell its background's shape
    # from this one's, and the less the better they can.
    distances = squareform(
        pdist(background - background.mean(axis=1)[:, None], "sqeuclidean")
    )
    evidence = distances * np.minimum.outer(n_frames, n_frames)
    n_alike = np.sum(1 / (1 + evidence / 1600), axis=1)
    # With more frequencies, the choice can favour each one less.
    crowding = n_alike / n_freqs**0.6
    # The logarithm of a mean of few frames has longer tails than a Gaussian.
    return np.sqrt([0.8 + 2 * crowding, 1 + 0.27 * crowding]) * (1 + 2 / n_frames)


def find_spectral_peaks(
    log_power: np.ndarray,
    background: np.ndarray,
    freqs: np.ndarray,
    covariance: np.ndarray,
    n_frames: np.ndarray,
    alpha: float,
) -> list[Peak]:
    """Give the peaks of (n_sources, n_freqs) whose corrected p is below ``alpha``.

    ``covariance`` is from :func:`bin_covariance`. ``n_frames`` is each source's
    effective number of frames.
    """
    spacing, bins = freqs[1] - freqs[0], np.arange(len(freqs))
    lags = np.abs(bins[:, None] - bins)
    matrix = np.append(covariance, 0)[np.minimum(lags, len(covariance))]

    def filtered(spectra: np.ndarray, kernels: np.ndarray, bias: np.ndarray) -> tuple:
        """Give weighted sums over the bins, and their errors, by source and kernel."""
        variances = np.sum(kernels @ matrix * kernels, axis=-1)
        variances = np.multiply.outer(bias**2 / n_frames, variances)
        sums = (spectra @ kernels.swapaxes(1, 2)).swapaxes(0, 1)
        return sums, np.sqrt(variances + _BACKGROUND_ERROR**2)

    hump_bias, line_bias = selection_bias(background, n_frames)
    heights = log_power - background
    excess = np.minimum(heights, _beyond_shared(log_power, freqs))
    curves, errors = filtered(excess, _hump_kernels(lags, spacing), hump_bias)
    # Bonferroni's correction, over sources, frequencies and the families of tests. That
    # over the kernels is part of the bias.
    threshold = -ndtri(alpha / (_N_FAMILIES * heights.size))
    peaks = [
        hump._replace(p_value=_N_FAMILIES * heights.size * ndtr(-hump.z))
        for source in range(len(heights))
        for hump in _find_humps(source, curves[source], errors[source], threshold)
    ]

    # A line may well show in most sources, and no filter makes one. But a notch gives
    # its neighbours a contrast, so shared dips are filled, and a line must have height.
    filled = log_power - np.minimum(np.median(heights, axis=0), 0)
    kernels = np.array([_line_kernel(lags, hz / spacing) for hz in _SURROUNDS_HZ])
    contrasts, errors = filtered(filled, kernels, line_bias)
    lines = np.minimum(contrasts.max(axis=1), heights)
    scores = (contrasts / errors).max(axis=1) * (heights > contrasts.max(axis=1) / 2)
    for family in range(len(heights)), np.flatnonzero(scores.max(axis=1) > threshold):
        n_tests = _N_FAMILIES * len(family) * len(freqs)
        for source in map(int, family):
            for top in find_peaks(scores[source], -ndtri(alpha / n_tests))[0].tolist():
                band, z = slice(top - 2, top + 3), scores[source, top]
                evidence = lines[source, top], z, n_tests * ndtr(-z)
                line = Peak(source, top, 2.0, band, *evidence, is_line=True)
                if not any(_is_top_of(line, peak, spacing) for peak in peaks):
                    peaks.append(line)
    return peaks


def _beyond_shared(log_power: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Give each source's heights once the spectrum that all share is taken out."""
    shapes = log_power - log_power.mean(axis=1, keepdims=True)
    specific = log_power - np.median(shapes, axis=0)
    specific -= fit_background(specific, freqs)
    # What they share even now is an error of that first median.
    return specific - np.median(specific, axis=0)


def _is_top_of(line: Peak, peak: Peak, spacing: float) -> bool:
    """Whether a line is a known narrow peak, within its main lobe and a bin."""
    is_near = line.source == peak.source and abs(line.top - peak.top) <= 3
    return is_near and peak.width * spacing <= _NARROW_HZ


def _hump_kernels(lags: np.ndarray, spacing: float) -> np.ndarray:
    """Give Gaussian smoothers as (n_widths, n_freqs, n_freqs), the narrowest first."""
    sigmas = 2.0 ** np.arange(1 + max(round(np.log2(_MAX_SMOOTHING_HZ / spacing)), 0))
    # Far tails would be denormal numbers, which are slow.
    kernels = np.exp(-0.5 * np.minimum(lags / sigmas[:, None, None], 12) ** 2)
    return kernels / kernels.sum(axis=2, keepdims=True)


def _line_kernel(lags: np.ndarray, surround: float) -> np.ndarray:
    """Give the matrix that fits a line's height at each bin, on top of a parabola."""
    reach = max(round(surround), _MIN_SURROUND_BINS)
    offsets = np.arange(-reach, reach + 1)
    # Under a Hann window, a sinusoid leaves a quarter of its power in the next bins.
    shape = np.select([offsets == 0, np.abs(offsets) == 1], [1, 0.25])
    weights = np.linalg.pinv(np.c_[shape, np.vander(offsets, 3)])[0, reach:]
    kernel = np.append(weights, 0)[np.minimum(lags, reach + 1)]
    kernel[:reach] = kernel[-reach:] = 0
    return kernel


def _find_humps(
    source: int, curves: np.ndarray, errors: np.ndarray, threshold: float
) -> list[Peak]:
    """Give one source's humps, from its excess at each smoothing."""
    humps: list[Peak] = []
    for curve, error in zip(curves, errors, strict=True):
        limits = threshold * error
        if (curve < limits).all():  # Most sources are background.
            continue
        tops, found = find_peaks(curve, height=limits, prominence=limits)
        scores = np.minimum(curve[tops], found["prominences"]) / error[tops]
        widths, _, lefts, rights = peak_widths(curve, tops)
        _, _, starts, stops = peak_widths(curve, tops, _BAND_DEPTH)
        # A shoulder may go on for long, but is no part of the peak.
        starts = np.maximum(starts, lefts - widths / 2)
        stops = np.minimum(stops, rights + widths / 2)
        narrower = list(humps)
        for index, top in enumerate(tops):
            within = [
                place
                for place, hump in enumerate(narrower)
                if lefts[index] <= hump.top <= rights[index]
            ]
            # A hump that less smoothing has shown stays as it was, but a wider kernel
            # may match it better. Several that are blurred into one stay apart.
            if len(within) == 1:
                z = max(humps[within[0]].z, scores[index])
                humps[within[0]] = humps[within[0]]._replace(z=z)
            elif not within:
                band = slice(int(starts[index]), int(np.ceil(stops[index])) + 1)
                facts = widths[index], band, curve[top], scores[index]
                humps.append(Peak(source, top, *facts, np.nan, False))
    return humps
