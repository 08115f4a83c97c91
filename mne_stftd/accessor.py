"""The ``stftd`` attribute of Raw, Epochs and Evoked."""

from inspect import signature
from typing import Any

import mne

from .decomposition.parafac import PARAFAC
from .decomposition.parafac2 import PARAFAC2
from .decomposition.tucker import Tucker
from .erbd.compute import compute_erbd
from .erbd.result import ERBD
from .fusion.npls import NPLS
from .pursuit.mmp import MMP
from .recording.part import Inst
from .time_frequency.compute import compute_tensor
from .time_frequency.tensor import TFTensor
from .utils.messages import listing


class Accessor:
    """Space-time-frequency analyses of this object, from mne-stftd."""

    def __init__(self, inst: Inst) -> None:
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
        return compute_tensor(self._inst, method, **options)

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
        settings, fit_options = _split(options, PARAFAC)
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
        settings, fit_options = _split(options, PARAFAC2)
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
        settings, fit_options = _split(options, Tucker)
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
        settings, fit_options = _split(options, MMP)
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
        settings, fit_options = _split(options, NPLS)
        return NPLS(n_components, **settings).fit(self._inst, bold, **fit_options)

    def __repr__(self) -> str:
        methods = [name for name in dir(self) if not name.startswith("_")]
        return f"<mne-stftd for this {type(self._inst).__name__} | {listing(methods)}>"


def install_accessor() -> None:
    """Add ``stftd`` to MNE's classes. It is a property, so objects store nothing."""
    for cls in (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked):
        cls.stftd = property(Accessor, doc=Accessor.__doc__)


def _split(
    options: dict[str, Any], model: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Part keywords into those of a model and those of its ``fit``."""
    own, of_fit = (
        [
            name
            for name, p in signature(call).parameters.items()
            if p.kind is p.KEYWORD_ONLY
        ]
        for call in (model, model.fit)
    )
    if unknown := [name for name in options if name not in own + of_fit]:
        raise TypeError(
            f"Unknown keyword {listing(unknown)}. {model.__name__} takes "
            f"{listing([*signature(model).parameters, *of_fit], limit=40)}."
            + " For another method, fit the result of compute_tensor."
            * ("method" in unknown)
        )
    settings = {name: options[name] for name in own if name in options}
    return settings, {name: options[name] for name in of_fit if name in options}
