"""Find the slices of a tensor whose size marks them as artifacts."""

import numpy as np

# Without a floor, a steady signal would have its rounding errors flagged.
_MIN_SPREAD = 0.02
_MIN_SLICES = 10
_MAD_TO_SD = 1.4826


def find_outliers(
    tensor: np.ndarray, threshold: float, *, logarithmic: bool = False
) -> np.ndarray:
    """Mark the last mode's slices whose log norm is ``threshold`` robust SDs high.

    A ``logarithmic`` tensor holds log power, and is judged by its amplitudes.
    """
    matrix = tensor.reshape(-1, tensor.shape[-1])
    energy, counts = np.zeros((2, matrix.shape[1]))
    for row in matrix:  # Row by row, to hold no second tensor.
        present = np.isfinite(row)
        row = row.astype(np.float64)
        np.add(energy, 10**row if logarithmic else row**2, out=energy, where=present)
        counts += present
    judged = energy > 0
    outliers = np.zeros(len(energy), bool)
    if judged.sum() >= _MIN_SLICES:
        level = 0.5 * np.log(energy[judged] / counts[judged])
        level -= np.median(level)
        spread = max(_MAD_TO_SD * float(np.median(np.abs(level))), _MIN_SPREAD)
        outliers[judged] = level > threshold * spread
    return outliers


def set_aside(
    tensor: np.ndarray, outliers: np.ndarray, *, overwrite: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Split the last mode into the other slices and the outliers.

    With ``overwrite`` the first part reuses the tensor's memory.
    """
    aside = tensor[..., outliers]
    if not outliers.any():
        return tensor, aside
    if not (overwrite and tensor.flags.c_contiguous):
        return tensor.compress(~outliers, axis=-1), aside
    rows = tensor.reshape(-1, len(outliers))
    kept = np.flatnonzero(~outliers)
    packed = tensor.reshape(-1)[: len(rows) * len(kept)].reshape(len(rows), -1)
    for source, destination in zip(rows, packed, strict=True):
        destination[:] = source[kept]
    return packed.reshape(*tensor.shape[:-1], -1), aside
