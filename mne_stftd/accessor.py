"""The ``stftd`` attribute of Raw, Epochs and Evoked.

This module is imported with the package, so each method imports its own analysis.
"""

from __future__ import annotations

from inspect import signature
from typing import TYPE_CHECKING, Any

import mne

from .utils.messages import listing

if TYPE_CHECKING:
    from .decomposition.parafac import PARAFAC
    from .decomposition.parafac2 import PARAFAC2
    from .decomposition.tucker import Tucker
    from .erbd.erbd import ERBD
    from .fusion.npls import NPLS
    from .pursuit.mmp import MMP
    from .rhythms.cross_parafac import CrossPARAFAC
    from .time_frequency.tensor import TFTensor


class Accessor:
    """Space-time-frequency analyses of this object, from mne-stftd."""

    def __init__(self, inst: mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked) -> None:
        self._inst = inst

    def tensor(self, method: str = "morlet", **options: Any) -> TFTensor:
        """Compute the channel by frequency by time tensor.

        Parameters
        ----------
        method : str
            The transform.
        **options
            The keywords of :func:`mne_stftd.compute_tensor`.

        Returns
        -------
        tensor : TFTensor
            The tensor.
        """
        from .time_frequency.compute import compute_tensor

        return compute_tensor(self._inst, method, **options)

    def cross_parafac(self, **options: Any) -> CrossPARAFAC:
        """Find the rhythms of a Raw or of Epochs, each with its own signal.

        Parameters
        ----------
        **options
            The keywords of :class:`mne_stftd.CrossPARAFAC` and of its ``fit``.

        Returns
        -------
        model : CrossPARAFAC
            The fitted model.
        """
        from .rhythms.cross_parafac import CrossPARAFAC

        settings, fit_options = _split_keywords(options, CrossPARAFAC)
        return CrossPARAFAC(**settings).fit(self._inst, **fit_options)

    def parafac(self, n_components: int | str = "auto", **options: Any) -> PARAFAC:
        """Fit a PARAFAC model.

        Parameters
        ----------
        n_components : int | "auto"
            The number of atoms.
        **options
            The keywords of :class:`mne_stftd.PARAFAC` and of its ``fit``.

        Returns
        -------
        model : PARAFAC
            The fitted model.
        """
        from .decomposition.parafac import PARAFAC

        settings, fit_options = _split_keywords(options, PARAFAC)
        return PARAFAC(n_components, **settings).fit(self._inst, **fit_options)

    def parafac2(self, n_components: int | str = "auto", **options: Any) -> PARAFAC2:
        """Fit a PARAFAC2 model.

        Parameters
        ----------
        n_components : int | "auto"
            The number of atoms.
        **options
            The keywords of :class:`mne_stftd.PARAFAC2` and of its ``fit``.

        Returns
        -------
        model : PARAFAC2
            The fitted model.
        """
        from .decomposition.parafac2 import PARAFAC2

        settings, fit_options = _split_keywords(options, PARAFAC2)
        return PARAFAC2(n_components, **settings).fit(self._inst, **fit_options)

    def tucker(self, n_components: int, **options: Any) -> Tucker:
        """Fit a paired Tucker model.

        Parameters
        ----------
        n_components : int
            The number of atoms.
        **options
            The keywords of :class:`mne_stftd.Tucker` and of its ``fit``.

        Returns
        -------
        model : Tucker
            The fitted model.
        """
        from .decomposition.tucker import Tucker

        settings, fit_options = _split_keywords(options, Tucker)
        return Tucker(n_components, **settings).fit(self._inst, **fit_options)

    def mmp(self, n_atoms: int | None = None, **options: Any) -> MMP:
        """Run a multichannel matching pursuit.

        Parameters
        ----------
        n_atoms : int | None
            The number of atoms.
        **options
            The keywords of :class:`mne_stftd.MMP` and of its ``fit``.

        Returns
        -------
        model : MMP
            The fitted model.
        """
        from .pursuit.mmp import MMP

        settings, fit_options = _split_keywords(options, MMP)
        return MMP(n_atoms, **settings).fit(self._inst, **fit_options)

    def erbd(self, freqs: Any = None, **options: Any) -> ERBD:
        """Compute the statistics of event-related brain dynamics of Epochs.

        Parameters
        ----------
        freqs : array-like | None
            The frequencies in Hz. The default is 4 to 30 Hz.
        **options
            The keywords of :func:`mne_stftd.compute_erbd`.

        Returns
        -------
        erbd : ERBD
            The maps and their p-values.
        """
        from .erbd.compute import compute_erbd

        return compute_erbd(self._inst, freqs, **options)

    def npls(self, bold: Any, n_components: int | str = "auto", **options: Any) -> NPLS:
        """Fit an N-PLS model of a Raw and the fMRI that was recorded with it.

        Parameters
        ----------
        bold : image | path-like | DataFrame | array | list
            The BOLD data, or any table with a row for each volume.
        n_components : int | "auto"
            The number of atoms.
        **options
            The keywords of :class:`mne_stftd.NPLS` and of its ``fit``.

        Returns
        -------
        model : NPLS
            The fitted model.
        """
        from .fusion.npls import NPLS

        settings, fit_options = _split_keywords(options, NPLS)
        return NPLS(n_components, **settings).fit(self._inst, bold, **fit_options)

    def __repr__(self) -> str:
        methods = [name for name in dir(self) if not name.startswith("_")]
        return f"<mne-stftd for this {type(self._inst).__name__} | {listing(methods)}>"


def install_accessor() -> None:
    """Add ``stftd`` to MNE's classes. It is a property, so objects store nothing."""
    for cls in (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked):
        cls.stftd = property(Accessor, doc=Accessor.__doc__)


def _split_keywords(options: dict[str, Any], model: Any) -> tuple[dict, dict]:
    """Part keywords into those of a model and those of its ``fit``."""
    of_model, of_fit = _keywords(model), _keywords(model.fit)
    if unknown := [name for name in options if name not in of_model + of_fit]:
        known = listing([*signature(model).parameters, *of_fit], limit=40)
        message = f"Unknown keyword {listing(unknown)}. {model.__name__} takes {known}."
        if "method" in unknown:
            message += " For another method, fit the result of compute_tensor."
        raise TypeError(message)
    settings = {name: options[name] for name in of_model if name in options}
    return settings, {name: options[name] for name in of_fit if name in options}


def _keywords(function: Any) -> list[str]:
    parameters = signature(function).parameters.values()
    return [item.name for item in parameters if item.kind is item.KEYWORD_ONLY]
