import mne
import numpy as np
import pytest
import tensorly
from numpy.testing import assert_allclose, assert_array_equal

import mne_stftd as st

from ..synthetic import (
    ALPHA_MAP,
    THETA_MAP,
    alpha_envelope,
    assert_same_atoms,
    make_raw,
    make_tensor,
    similarity,
    theta_envelope,
    with_data,
)


def test_defaults_find_the_place_rhythm_and_course_of_each_source(raw):
    model = st.PARAFAC(rng=0).fit(raw)
    table = model.to_data_frame()
    assert table[["peak_freq", "band", "peak_channel"]][:2].to_numpy().tolist() == [
        [10, "alpha", "O1"],
        [5, "theta", "Fz"],
    ]
    maps = np.c_[ALPHA_MAP, THETA_MAP]
    courses = np.c_[alpha_envelope(model.times_), theta_envelope(model.times_)]
    assert (
        similarity([model.spatial_[:, :2], model.temporal_[:, :2]], [maps, courses])
        > 0.99
    )
    assert_allclose(table["variance_share"].sum(), model.explained_variance_)


@pytest.mark.parametrize("unit", [1e-12, 1e6])
@pytest.mark.parametrize(
    ("output", "exponent"), [("amplitude", 1), ("power", 2), ("log", 0)]
)
def test_a_recordings_unit_does_not_matter(raw, unit, output, exponent):
    models = [
        st.PARAFAC(2, rng=0).fit(item, output=output)
        for item in (raw, with_data(raw, raw.get_data() * unit))
    ]
    assert_same_atoms(*models, gain=unit**exponent, tolerance=2e-3)


@pytest.mark.parametrize("unit", [1e-24, 1e-12, 1e6, 1e20])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(8, 9, 20), (16, 20, 700)])
def test_an_arrays_unit_and_precision_do_not_matter(unit, dtype, shape):
    data = np.abs(make_tensor(shape, 3, 0.1)[0])
    scaled = (data * unit).astype(dtype)
    assert_same_atoms(
        st.PARAFAC(3, rng=0).fit(data),
        st.PARAFAC(3, rng=0).fit(scaled),
        unit,
        tolerance=2e-3,
    )


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_the_same_rng_gives_the_same_result(raw, seed):
    first = st.PARAFAC(3, rng=seed(7)).fit(raw)
    assert_same_atoms(first, st.PARAFAC(3, rng=seed(7)).fit(raw, n_jobs=2), tolerance=0)
    assert not np.array_equal(
        first.temporal_, st.PARAFAC(3, rng=seed(8)).fit(raw).temporal_
    )


@pytest.mark.parametrize("signed", [False, True])
def test_a_rank_above_a_dims_size(signed):
    data, factors = make_tensor((3, 15, 40), 5, 0.001, signed)
    model = st.PARAFAC(5, rng=0).fit(data)
    assert similarity(model.factors_.values(), factors) > 0.99
    assert model.corcondia_ > 99


def test_nans_in_an_array_are_missing_values():
    complete, factors = make_tensor((10, 12, 40), 3)
    data = np.where(
        np.random.default_rng(0).random(complete.shape) < 0.2, np.nan, complete
    )
    given = data.copy()
    model = st.PARAFAC(rng=0).fit(data)
    assert similarity(model.factors_.values(), factors) > 0.9999
    assert_allclose(model.reconstruct().data, complete, atol=1e-4)
    assert_array_equal(data, given)


def test_a_wholly_missing_slice_is_named():
    data, _ = make_tensor((6, 7, 20), 2)
    data[:, 3] = np.nan
    with pytest.warns(RuntimeWarning, match="Every value is missing at freq 3"):
        assert_array_equal(st.PARAFAC(2, rng=0).fit(data).spectral_[3], 0)


@pytest.mark.parametrize(
    "dims",
    [
        ("channel", "freq", "time"),
        ("subject", "time", "channel", "freq"),
        ("freq", "subject", "channel"),
    ],
)
def test_scale_sign_and_order(dims):
    data, _ = make_tensor((7, 8, 9, 10)[: len(dims)], 3, signed=True)
    model = st.PARAFAC(3, rng=0).fit(st.TFTensor(data, dims))
    assert tuple(model.factors_) == dims
    scaled = "time" if "time" in dims else "subject"
    for dim, factor in model.factors_.items():
        assert_allclose(
            np.linalg.norm(factor, axis=0), model.amplitudes_ if dim == scaled else 1
        )
    assert (np.diff(model.amplitudes_) < 0).all()
    assert (model.spatial_.sum(axis=0) > 0).all()
    assert_array_equal(model.spectral_.max(axis=0), np.abs(model.spectral_).max(axis=0))
    assert hasattr(model, "temporal_") == ("time" in dims)
    assert_allclose(tensorly.cp_to_tensor(model.to_tensorly()), data, atol=1e-4)
    assert_allclose(
        model.reconstruct([0, 2]).data + model.reconstruct(1).data, data, atol=1e-4
    )


def test_constraints_by_dim():
    data, factors = make_tensor((8, 9, 30), 2, 0.05)
    data -= data.mean(axis=2, keepdims=True)
    model = st.PARAFAC(
        2, constraints={"freq": ["nonneg"], "channel": "nonneg"}, rng=0
    ).fit(data)
    assert model.constraints_ == {"channel": ["nonneg"], "freq": ["nonneg"], "time": []}
    assert min(model.spatial_.min(), model.spectral_.min()) >= 0 > model.temporal_.min()
    assert similarity([model.spatial_, model.spectral_], factors[:2]) > 0.99
    positive = np.abs(data)
    assert (
        st.PARAFAC(1, constraints={"time": None}).fit(positive).constraints_
        == model.constraints_
    )
    assert not any(st.PARAFAC(1, constraints=None).fit(positive).constraints_.values())


def test_an_artifact_does_not_shape_the_atoms_but_gets_a_time_course(raw):
    data = raw.get_data()
    data[3, 2000:2010] += 0.01
    spoiled, clean = with_data(raw, data), st.PARAFAC(2, rng=0).fit(raw)
    model = st.PARAFAC(2, rng=0).fit(spoiled)
    assert (
        similarity([model.spatial_, model.spectral_], [clean.spatial_, clean.spectral_])
        > 0.99
    )
    assert 200 in model.outliers_["time"]
    assert np.abs(model.times_[model.outliers_["time"]] - 20).max() < 2
    assert_allclose(
        model.temporal_,
        model.get_sources(spoiled).get_data().T,
        atol=1e-4 * model.temporal_.max(),
    )
    naive = st.PARAFAC(2, outlier_threshold=None, rng=0).fit(spoiled)
    assert naive.to_data_frame()["peak_channel"][0] == "C4"


def test_outlying_epochs_are_set_aside_whole_and_averages_keep_every_frame(epochs):
    data = epochs.get_data()
    data[4] *= 100
    spoiled = mne.EpochsArray(data, epochs.info)
    model = st.PARAFAC(2, rng=0).fit(spoiled, average=False)
    assert model.outliers_["epoch"].tolist() == [4]
    assert model.factors_["epoch"].argmax(axis=0).tolist() == [4, 4]
    assert st.PARAFAC(2, rng=0).fit(spoiled).outliers_ == {}


def test_a_tensor_has_outliers_only_on_request():
    data = make_tensor((60, 6, 7), 2)[0] + 0.2
    data[13] *= 1000
    tensor = st.TFTensor(data.copy(), ("time", "channel", "freq"))
    assert st.PARAFAC(1).fit(tensor).outliers_ == {}
    model = st.PARAFAC(1, outlier_threshold=5).fit(tensor)
    assert (
        model.outliers_["time"].tolist()
        == [13]
        == model.temporal_.argmax(axis=0).tolist()
    )
    assert_array_equal(tensor.data, data)


def test_a_tfr_and_a_tensor_give_the_same_atoms(raw):
    options = {"freqs": np.arange(4.0, 14), "n_cycles": 5, "decim": 10}
    from_tfr = st.PARAFAC(2, rng=0).fit(raw.compute_tfr("morlet", **options))
    ours = st.PARAFAC(2, rng=0).fit(st.compute_tensor(raw, output="power", **options))
    assert similarity(from_tfr.factors_.values(), ours.factors_.values()) > 0.99
    assert from_tfr.ch_names == raw.ch_names


def test_shares_of_atoms_that_do_not_overlap_are_their_own():
    data = np.zeros((4, 4, 4))
    data[0, 0, 0], data[1, 1, 1], data[2, 2, 2] = 6, 3, 2
    table = st.PARAFAC(3, n_init=20, rng=0).fit(data).to_data_frame()
    assert_allclose(table["variance_share"], np.array([36, 9, 4]) / 49, atol=1e-6)
    assert_allclose(table["amplitude"], [6, 3, 2], atol=1e-5)


@pytest.mark.parametrize(
    ("output", "types"), [("amplitude", ["eeg"] * 4 + ["mag"] * 4), ("log", "eeg")]
)
def test_outliers_set_no_level_or_mean(output, types):
    raw = make_raw(120, types=types)
    data = raw.get_data()
    data[:, 2000:2300] *= 1000
    clean, spoiled = (
        st.PARAFAC(2, rng=0).fit(item, output=output)
        for item in (raw, with_data(raw, data))
    )
    assert (
        similarity(
            [clean.spatial_, clean.spectral_], [spoiled.spatial_, spoiled.spectral_]
        )
        > 0.99
    )
