"""The outcome of an inverse method, from which estimates and maps are made."""

from typing import Any, NamedTuple

from ..io.paths import FileName
from ..utils.messages import listing
from .forward.leadfield import LeadField
from .maps import SourceMaps
from .methods import Fits


class SourceFit(NamedTuple):
    """A source estimate, the lead field that it was made with, and each map's fit."""

    stc: Any
    leadfield: LeadField | None
    """None if the user gave an inverse operator."""
    fits: Fits

    def to_maps(
        self,
        forward: Any,
        titles: list[str],
        subjects_dir: FileName | None,
        method: str,
    ) -> SourceMaps:
        """Give the sources as maps in MNI space, with the facts for their report."""
        maps = SourceMaps(self.stc, forward, titles=titles, subjects_dir=subjects_dir)
        maps.explained_variance[:] = self.fits["explained_variance"]
        maps.strength[:] = self.fits["strength"]
        maps._about = {"Method": method}
        if self.leadfield is not None:
            info, rows = self.leadfield.info, self.leadfield.rows
            types = listing(info.get_channel_types(rows, unique=True))
            maps._about["Channels"] = f"{len(rows)} of {info['nchan']} ({types})"
            if self.leadfield.derivations is not None:
                maps.reference = self.leadfield.derivations.describe()
        return maps
