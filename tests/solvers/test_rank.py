import numpy as np
import pytest

from mne_stftd.solvers import rank
from mne_stftd.solvers.stability import split_half_agreement

from ..synthetic import make_tensor
from .test_cp import solver


@pytest.mark.parametrize(
    ("corcondias", "agreement", "chosen", "asked"),
    [
        ([100, 95, 85], 0, 3, []),
        ([100, 20, 85], 0, 3, []),
        ([100, 95, 60], 0.95, 3, [3]),
        ([100, 95, 60], 0.8, 2, [3]),
        ([100, 95, 60], np.nan, 2, [3]),
        ([100, 95, 40], 1, 2, []),
    ],
)
def test_halves_decide_only_a_doubtful_core_consistency(
    monkeypatch, corcondias, agreement, chosen, asked
):
    fitter = solver(make_tensor((8, 9, 20), 3, noise=0.05)[0])
    monkeypatch.setattr(
        rank, "core_consistency", lambda _, fit: corcondias[len(fit.weights) - 1]
    )
    calls = []
    scores = rank.score_ranks(
        fitter.data,
        [fitter.fit(n) for n in (1, 2, 3)],
        lambda n: calls.append(n) or agreement,
    )
    assert scores[rank.choose_rank(scores)].n_components == chosen
    assert calls == asked


@pytest.mark.parametrize("mode", [0, 2])
def test_halves_agree_at_the_true_rank_and_not_above(mode):
    data, _ = make_tensor((40, 12, 40), 3, noise=0.3)
    assert split_half_agreement(data, mode, 3, solver) > 0.98
    assert split_half_agreement(data, mode, 4, solver) < rank.MIN_SPLIT_HALF


def test_what_cannot_be_split_has_no_agreement():
    data, _ = make_tensor((5, 6, 8), 2)
    assert np.isnan(split_half_agreement(data[..., :3], 2, 2, solver))
    data[..., ::2] = np.nan
    assert np.isnan(split_half_agreement(data, 2, 2, solver))
