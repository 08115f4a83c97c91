"""Other packages' answers, in our layout."""

import numpy as np
import yasa


def irasa_by_segment(raw, starts, duration=4.0, window=2.0, band=(2, 20)):
    """Give YASA's fractal and oscillatory parts, each as (channel, freq, segment)."""
    sfreq, data = raw.info["sfreq"], raw.get_data()
    parts = [
        yasa.irasa(
            # Its resampling pads with zeros, next to which an offset would ring.
            (segment := data[:, round(start * sfreq) :][:, : round(duration * sfreq)])
            - segment.mean(axis=1, keepdims=True),
            sf=sfreq,
            band=band,
            win_sec=window,
            return_fit=False,
            welch_kwargs={"average": "mean", "window": "hann"},
            verbose="error",
        )[1:]
        for start in starts
    ]
    return np.moveaxis(parts, 0, -1)
