"""Make one person's recordings alike enough to be fitted together."""

import mne

from ..recording.names import match_names
from ..recording.part import Inst
from ..utils.messages import listing, warn


def make_joinable(insts: list[Inst], names: list[str]) -> None:
    """Keep the lowest rate and the channels that all have, in place."""
    lowest = min((inst.info["sfreq"] for inst in insts), default=0)
    caps = [inst.ch_names.copy() for inst in insts]
    for inst, name in zip(insts, names, strict=True):
        found = [match_names(inst.ch_names, cap) for cap in caps]
        extra = [
            channel
            for channel, kind in zip(
                inst.ch_names, inst.get_channel_types(), strict=True
            )
            if kind not in ("stim", "eog") and not all(channel in own for own in found)
        ]
        # With less in common they are not the same cap, and the fit will say so.
        if 0 < len(extra) <= len(inst.ch_names) / 2:
            warn(
                f"{listing(extra)} of {name} are left out, as other recordings lack "
                "them."
            )
            (
                inst.load_data() if isinstance(inst, mne.BaseEpochs) else inst
            ).drop_channels(extra)
        if inst.info["sfreq"] > lowest * (1 + 1e-6):
            warn(f"{name} is resampled to {lowest:g} Hz, to be joined with the others.")
            inst.load_data().resample(lowest)
