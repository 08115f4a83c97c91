"""The defaults on untouched recordings. tests/benchmarks/rhythms.py measures more."""

import numpy as np
import pytest

from . import recordings as real
from .planting import find_planted, plant_dipole

pytestmark = pytest.mark.usefixtures("real_data")


def everyone(folder):
    return real.TUNED[folder] + real.SET_ASIDE[folder]


@pytest.mark.parametrize("spoiled", [False, True])
def test_posterior_alpha_rises_when_the_eyes_close(spoiled):
    ratios = [
        real.eyes_closed_ratio(folder, person, spoiled=spoiled)
        for folder in ("rest-19", "emotiv")
        for person in everyone(folder)
    ]
    assert np.mean(np.array(ratios) >= 1.2) >= 0.9


def test_flicker_responses_follow_their_trials():
    aucs = np.ravel([real.flicker_aucs(person) for person in everyone("ssvep")])
    assert np.sum(aucs >= 0.8) >= 10


def test_each_hemisphere_has_a_rhythm_that_falls_on_movement():
    assert min(real.motor_aucs().values()) >= 0.75


def test_faint_planted_rhythms_are_found_and_placed():
    name, distances = "eegmmidb/S004R01.edf", []
    forward = real.forward_of(name, 0.01)
    for seed in range(8):
        planted, position = plant_dipole(real.read_scalp(name), forward, -5, seed)
        model = real.fit(planted.raw)
        if (atom := find_planted(model, planted)) is not None:
            place = model.to_dipoles(forward, picks=atom).pos[0]
            distances.append(np.linalg.norm(place - position))
    assert len(distances) >= 6
    assert np.median(distances) < 0.012


def test_reliable_rhythms_recur():
    import pandas as pd

    names = real.files_in(real.SET_ASIDE, "rest-19", "emotiv", "eegmat")
    halves = [map(real.fit, real.halves(real.read(name))) for name in names]
    table = pd.concat([real.recurrence(*models) for models in halves])
    recurs, reliable = table["best"] >= 0.9, table["reliability"] >= 0.9
    assert reliable.mean() >= 0.2
    assert recurs[reliable].mean() >= 0.8
    assert recurs[table["reliability"] < 0.5].mean() < 0.3


def test_an_amplifiers_comb_is_no_rhythm():
    table = real.fit(
        [real.read(name) for name in real.files_of("rest-19", 2)]
    ).to_data_frame()
    assert (table.query("snr_db > 15")["label"] == "line").sum() >= 8
    assert table.query("label == 'rhythm' and snr_db > 15").empty


def test_the_heart_that_is_found_without_the_ecg_is_the_one_that_follows_it():
    raw = real.read("eegmat/Subject00_1.edf")
    model = real.fit(raw)
    hearts = model.to_data_frame().query("label == 'heart'").index.tolist()
    assert hearts
    assert model.find_bads_ecg(raw)[0][:1] == hearts
