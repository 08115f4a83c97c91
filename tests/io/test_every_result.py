"""What holds for the file of every kind of result."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

import mne_stftd as st
from mne_stftd.io.hdf5 import read_state
from mne_stftd.io.result import Result

from ..coupling import arrays
from ..dipoles import CAP_64
from ..synthetic import make_raw

FIXTURES = sorted((Path(__file__).parent / "formats").glob("*.h5"))
FREQS = [5, 7, 10]


def estimate(rng):
    info = mne.create_info(CAP_64[::3], 100.0, "eeg")
    evoked = mne.EvokedArray(rng.standard_normal((info["nchan"], 1)), info)
    return st.localize(evoked, strength=0.1, vector=True)


MAKERS = {
    "TFTensor": lambda raw, rng: raw.stftd.tensor(freqs=FREQS).center(),
    "PARAFAC": lambda raw, rng: raw.stftd.parafac(2, freqs=FREQS, rng=0),
    "PARAFAC2": lambda raw, rng: raw.stftd.parafac2(1, freqs=FREQS, rng=0),
    "Tucker": lambda raw, rng: raw.stftd.tucker(2, freqs=FREQS, n_init=1, rng=0),
    "Tucker3": lambda raw, rng: st.Tucker3((2, 2, 2), constraints=None).fit(
        raw, freqs=FREQS
    ),
    "Validation": lambda raw, rng: raw.stftd.parafac(1, freqs=FREQS, rng=0).validate(
        raw, n_components=[1], n_init=2, n_resamples=20
    ),
    "MMP": lambda raw, rng: raw.stftd.mmp(4),
    "ERBD": lambda raw, rng: st.simulation.phase_reset_epochs(20, rng=rng).stftd.erbd(
        [10]
    ),
    "NPLS": lambda raw, rng: st.NPLS(2).fit(*arrays(rng, (1,), (3, 4, 30), 5)),
    "BoldCorrelation": lambda raw, rng: st.correlate_bold(
        raw, rng.random((12, 2)), t_r=1, n_resamples=9, rng=0
    ),
    "SourceMaps": lambda raw, rng: st.SourceMaps(estimate(rng)),
    "Hotelling": lambda raw, rng: st.compute_hotelling(
        [estimate(rng) for _ in range(6)], rng=0
    ),
}


def test_every_kind_has_a_maker_and_a_fixture():
    exported = {name: getattr(st, name) for name in st.__all__}
    kinds = {
        name
        for name, own in exported.items()
        if isinstance(own, type) and issubclass(own, Result)
    }
    assert kinds == set(MAKERS) == {read_state(path)[0] for path in FIXTURES}


@pytest.mark.parametrize("kind", MAKERS)
@settings(max_examples=4)
@given(
    seed=some.integers(0, 99),
    label=some.text(min_size=1, max_size=9),
    gain=some.sampled_from([1e-8, 1, 1e6]),
)
def test_a_round_trip_changes_nothing(tmp_path_factory, kind, seed, label, gain):
    first, second = (tmp_path_factory.mktemp("saved") / "a-stftd.h5" for _ in "ab")
    with mne.use_log_level("error"):
        raw = make_raw(12, seed=seed).apply_function(lambda own: gain * own)
        raw.set_annotations(mne.Annotations(2, 1, [f"x{label}x"]))
        result = MAKERS[kind](raw, np.random.default_rng(seed))
    result.save(first)
    (again := st.read_stftd(first)).save(second)
    np.testing.assert_equal(read_state(second), read_state(first))
    assert (type(again), again._repr_html_()) == (type(result), result._repr_html_())
    pd.testing.assert_frame_equal(again.to_data_frame(), result.to_data_frame())


@pytest.mark.parametrize("path", FIXTURES, ids=lambda own: own.name)
@settings(max_examples=8)
@given(share=some.floats(0, 1, exclude_max=True))
def test_any_truncation_is_refused(tmp_path_factory, path, share):
    content, cut = path.read_bytes(), tmp_path_factory.getbasetemp() / "cut-stftd.h5"
    cut.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="truncated or damaged"):
        st.read_stftd(cut)


@given(content=some.binary(min_size=9))
def test_any_foreign_bytes_are_refused(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "other-stftd.h5").write_bytes(content)
    with pytest.raises(ValueError, match="not an HDF5 file"):
        st.read_stftd(path)
