"""The sources of a model as MNE's ICA, for its plots and for other packages."""

import mne
import numpy as np

from .atoms import SignedAtoms

# MNE's names for what ICA.find_bads_* have found.
_ICA_LABELS = {"eye": "eog", "heart": "ecg", "muscle": "muscle"}


def make_ica(
    model: SignedAtoms, exclude: list[int], n_iter: int
) -> "mne.preprocessing.ICA":
    """Give an ICA whose components are the sources, each with a variance of one."""
    sources, n_channels = model.sources, model.info["nchan"]
    # A fit of one step to noise sets up all that is private to ICA. The documented
    # attributes are then replaced. ICLabel asks for the extended Infomax.
    n_sources, rng = len(sources.patterns), np.random.default_rng(0)
    ica = mne.preprocessing.ICA(
        n_sources, method="infomax", fit_params={"extended": True}, max_iter=1, rng=0
    )
    noise = rng.standard_normal((n_channels, 10 * n_channels))
    with mne.use_log_level("error"):
        ica.fit(mne.io.RawArray(noise, model.info.copy()), picks=model.info.ch_names)

    sizes = np.sqrt(sources.plain_spectra.sum(axis=1) * np.diff(sources.freqs[:2]))
    mixing = (sources.patterns * sources.scales).T * sizes
    # The mixing matrix is U S Vᵀ. The whole of U also spans what the sources do not,
    # which ICA.apply keeps.
    components, singular, rotation = np.linalg.svd(mixing)
    ica.pre_whitener_ = 1 / sources.scales[:, None]
    ica.pca_mean_ = np.zeros(n_channels)
    ica.pca_components_ = components.T
    ica.pca_explained_variance_ = np.pad(singular**2, (0, n_channels - n_sources))
    ica.mixing_matrix_ = singular[:, None] * rotation
    ica.unmixing_matrix_ = rotation.T / singular
    ica.n_iter_ = n_iter
    parts = model.labels.timeline.parts
    ica.n_samples_ = round((parts[-1].stop - parts[0].start) * model.info["sfreq"])
    wholes = {index: atom for index, atom in enumerate(model.items) if atom.is_whole}
    ica.exclude = [wholes[index].source for index in exclude if index in wholes]
    for label, name in _ICA_LABELS.items():
        ica.labels_[name] = [a.source for a in wholes.values() if a.label == label]
    return ica
