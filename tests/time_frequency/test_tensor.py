import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_stftd as st

DIMS = ("time", "condition", "freq", "channel")


@pytest.fixture
def tensor():
    data = np.random.default_rng(0).random((6, 2, 4, 3))
    data[1, 0, 2, 1] = np.nan
    info = mne.create_info(["Fz", "Cz", "Pz"], 100, "eeg")
    return st.TFTensor(
        data,
        DIMS,
        info=info,
        freqs=[4, 6, 8, 10],
        times=np.arange(6) / 10,
        coords={"condition": ["rest", "task"]},
    )


@pytest.mark.parametrize("dim", DIMS)
def test_centring_and_scaling_follow_their_definitions(tensor, dim):
    data, axis = tensor.data.copy(), DIMS.index(dim)
    others = tuple(a for a in range(4) if a != axis)
    assert_allclose(
        tensor.center(dim).data,
        data - np.nanmean(data, axis, keepdims=True),
        atol=1e-12,
    )
    assert_allclose(
        tensor.scale(dim).data,
        data / np.sqrt(np.nanmean(data**2, others, keepdims=True)),
    )
    assert_array_equal(tensor.data, data)
    assert tensor.recipe["steps"] == []
    assert f"centred across {dim}, scaled within channel" in repr(
        tensor.center(dim).scale()
    )


def test_scaling_leaves_a_zero_slice_alone(tensor):
    tensor.data[..., 0] = 0
    assert_array_equal(tensor.scale("channel").data[..., 0], 0)


def test_the_table_has_each_value_under_its_labels(tensor):
    table = tensor.to_data_frame().set_index(list(DIMS))
    assert len(table) == tensor.data.size
    assert table.loc[(0.3, "task", 6, "Pz"), "value"] == tensor.data[3, 1, 1, 2]


def test_a_copy_shares_nothing(tensor):
    copy = tensor.copy()
    copy.data *= 2
    copy.freqs[0] = 1
    assert_array_equal(copy.data, 2 * tensor.data)
    assert tensor.freqs[0] == 4


def test_integers_and_masks():
    data = np.ma.masked_equal(np.arange(8).reshape(2, 2, 2), 3)
    assert_array_equal(st.TFTensor(data).data.ravel(), [0, 1, 2, np.nan, 4, 5, 6, 7])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"data": np.ones((3, 4))}, ValueError, "three or more axes"),
        ({"data": np.ones((3, 0, 2))}, ValueError, "none may be empty"),
        ({"data": np.ones((2, 2, 2, 2))}, ValueError, "each of the data's 4 axes"),
        ({"data": np.ones((2, 2, 2), complex)}, TypeError, "complex"),
        ({"data": "rest.edf"}, TypeError, "array of numbers"),
        (
            {"dims": ("channel", "frequency", "time")},
            ValueError,
            "Unknown dim 'frequency'",
        ),
        ({"dims": ("time", "time", "freq")}, ValueError, "its own name"),
        (
            {"freqs": [1, 2]},
            ValueError,
            "freqs has 2 entries, but the 'freq' dim has 3",
        ),
        ({"info": mne.create_info(5, 1)}, ValueError, "info has 5 entries"),
        ({"info": ["Fz", "Cz"]}, TypeError, r"mne\.Info"),
        ({"coords": {"subject": ["a"]}}, ValueError, "describes a 'subject' dim"),
        ({"coords": {"freq": "abc"}}, ValueError, "further dims"),
        ({"quantity": "dB"}, ValueError, "quantity must be one of"),
    ],
)
def test_labels_must_fit_the_data(options, error, message):
    with pytest.raises(error, match=message):
        st.TFTensor(**({"data": np.ones((2, 3, 4))} | options))


def test_other_mistakes(tensor):
    with pytest.raises(ValueError, match="Unknown dim 'epoch'"):
        tensor.center("epoch")
    with pytest.raises(ValueError, match="must keep the shape"):
        tensor.data = tensor.data[:2]
    tensor.data[0, 0, 0, 0] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        tensor.scale()
