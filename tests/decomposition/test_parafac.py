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


@pytest.mark.parametrize("rank", [2, 3, 4, 5])
@pytest.mark.parametrize(("signed", "noise"), [(False, 0), (False, 0.1), (True, 0.3)])
def test_auto_picks_the_true_rank(rank, signed, noise):
    data, factors = make_tensor((12, 15, 40), rank, noise, signed, seed=rank)
    model = st.PARAFAC(rng=0).fit(data)
    assert model.n_components_ == rank
    assert similarity(model.factors_.values(), factors) > 0.98
    table = model.rank_table_
    assert table["n_components"].tolist() == [1, 2, 3, 4, 5]
    assert table.loc[table["chosen"], "corcondia"].item() == model.corcondia_


def test_auto_can_look_further():
    data, _ = make_tensor((12, 15, 40), 7, 0.05, signed=True)
    assert st.PARAFAC(max_components=8, rng=0).fit(data).n_components_ == 7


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


def test_doubtful_fits_warn():
    data, _ = make_tensor((6, 7, 8), 3, 0.1)
    with pytest.warns(RuntimeWarning, match="did not converge within max_iter=2"):
        assert (
            not st.PARAFAC(3, max_iter=2, constraints="nonneg", rng=0)
            .fit(data)
            .converged_
        )
    with pytest.warns(RuntimeWarning, match="dead.*: 0, 1"):
        model = st.PARAFAC(2, constraints="nonneg", rng=0).fit(-np.abs(data))
    assert_array_equal(model.reconstruct().data, 0)
    with pytest.warns(RuntimeWarning, match="only one channel"):
        st.PARAFAC(2, rng=0).fit(np.abs(data[:1]))
    # This tensor has rank 3, and two diverging atoms come as close as one likes.
    border = np.zeros((2, 2, 2))
    border[0, 0, 1] = border[0, 1, 0] = border[1, 0, 0] = 1
    with pytest.warns(RuntimeWarning) as caught:
        st.PARAFAC(2, constraints=None, rng=0).fit(border)
    assert any("(0, 1) are degenerate" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"n_components": 0}, ValueError, "n_components"),
        ({"n_components": 0.95}, TypeError, "n_components"),
        ({"n_components": "best"}, TypeError, "n_components"),
        ({"n_init": 0}, ValueError, "n_init"),
        ({"rng": "a"}, TypeError, "rng"),
        ({"rng": -1}, ValueError, "rng"),
        ({"tol": 0}, ValueError, "tol"),
        ({"outlier_threshold": -1}, ValueError, "outlier_threshold"),
        ({"constraints": "positive"}, ValueError, "constraints must be one of"),
        ({"constraints": ["nonneg"]}, TypeError, "constraints must be"),
        ({"constraints": {"freq": ["smooth"]}}, ValueError, "constraint on 'freq'"),
        ({"constraints": {"frequency": None}}, ValueError, "Unknown dim 'frequency'"),
        ({"n_components": 10**5}, MemoryError, "Lower n_components"),
    ],
)
def test_bad_settings(settings, error, message):
    with pytest.raises(error, match=message):
        st.PARAFAC(**settings).fit(np.ones((3, 4, 5)))


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (np.zeros((3, 4, 5)), ValueError, "only zeros or missing"),
        (np.full((3, 4, 5), np.nan), ValueError, "only zeros or missing"),
        (np.full((3, 4, 5), np.inf), ValueError, "infinite"),
        (np.ones((3, 4)), ValueError, "three or more axes"),
        ("rest.edf", TypeError, "got str"),
        ([], TypeError, "an empty list"),
        (None, TypeError, "got NoneType"),
    ],
)
def test_bad_data_leave_an_earlier_fit_intact(data, error, message):
    model = st.PARAFAC(1).fit(np.ones((2, 2, 2)))
    with pytest.raises(error, match=message):
        model.fit(data)
    assert_allclose(model.reconstruct().data, np.ones((2, 2, 2)))


def test_options_that_an_array_would_ignore_are_refused():
    with pytest.raises(ValueError, match="fitted as it is, so picks, freqs"):
        st.PARAFAC().fit(np.ones((2, 2, 2)), picks=[0], freqs=[1, 2])


def test_an_unfitted_model(raw, tmp_path):
    model = st.PARAFAC(3)
    assert "not fitted" in repr(model)
    assert "not fitted" in model._repr_html_()
    assert not hasattr(model, "spatial_")
    for call in (
        lambda: model.corcondia_,
        lambda: model.rank_table_,
        model.plot_components,
        model.reconstruct,
        model.to_tensorly,
        model.to_data_frame,
        lambda: model.get_sources(raw),
        lambda: model.save(tmp_path / "a-stftd.h5"),
        lambda: model.add_to_report(mne.Report()),
    ):
        with pytest.raises(RuntimeError, match="not fitted yet"):
            call()
