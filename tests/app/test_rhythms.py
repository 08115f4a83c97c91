"""CrossPARAFAC in the command, for files and for datasets."""

import json

import mne
import numpy as np
import pytest

import mne_stftd as st

from ..rhythms.planting import mixed_noise
from ..studies import PARAFAC_ALONE, QUICK, contents, run, table, write
from ..synthetic import alpha_envelope, make_raw

RHYTHMS_ALONE = ("--analysis", "cross_parafac", "--no-sources")


@pytest.fixture
def recording(tmp_path):
    # Alpha is strong in the first annotation, and weak in the second.
    raw = make_raw(noise=0.3)
    raw.set_annotations(mne.Annotations([14, 21], 4, ["strong", "weak"]))
    raw.save(tmp_path / "a_raw.fif")
    return tmp_path / "a_raw.fif"


def alpha_size(start, stop):
    """Give the mean amplitude at O1 that was simulated."""
    return 1.5e-5 * alpha_envelope(np.linspace(start, stop)).mean() / np.sqrt(2)


def test_rhythms_come_first_and_parafacs_files_stay(recording, tmp_path, capsys):
    assert run(recording, tmp_path / "both", *QUICK, "--quiet") == 0
    printed = capsys.readouterr().out
    assert printed.index("Rhythms (CrossPARAFAC)") < printed.index("\nPARAFAC\n")
    assert "µV" in printed
    page = (tmp_path / "both/a_raw_report.html").read_text(encoding="utf-8")
    assert page.index("Rhythms (CrossPARAFAC)") < page.index("Core consistency")
    assert run(recording, tmp_path / "alone", *QUICK, *PARAFAC_ALONE) == 0
    alone = contents(tmp_path / "alone", "*.tsv")
    assert alone.items() < contents(tmp_path / "both", "*.tsv").items()


def test_the_table_has_each_rhythms_strength_by_condition(recording, tmp_path):
    assert run(recording, tmp_path, *RHYTHMS_ALONE) == 0
    alpha = table(tmp_path / "a_raw_cross_parafac_atoms.tsv").iloc[0]
    assert alpha["strength_strong"] == pytest.approx(alpha_size(14, 18), rel=0.1)
    assert alpha["strength_weak"] < 0.3 * alpha["strength_strong"]
    events = "--events", "strong", "--tmin", -2, "--tmax", 1, "--overwrite"
    assert run(recording, tmp_path, *RHYTHMS_ALONE, *events) == 0
    atoms = table(tmp_path / "a_raw_cross_parafac_atoms.tsv")
    assert "strength_weak" not in atoms
    assert atoms["strength_strong"][0] == pytest.approx(alpha_size(14, 15), rel=0.15)


def test_unsuited_data_are_an_error_only_if_rhythms_were_asked_for(tmp_path, capsys):
    make_raw(8).save(path := tmp_path / "a_raw.fif")
    assert run(path, tmp_path / "default", *QUICK) == 0
    assert "No rhythms were sought. CrossPARAFAC needs 10 s" in capsys.readouterr().out
    assert run(path, tmp_path / "asked", *RHYTHMS_ALONE) == 1
    assert "use PARAFAC or MMP" in capsys.readouterr().err


def test_no_rhythm_is_a_result(tmp_path, capsys):
    mixed_noise(0, 6).save(path := tmp_path / "a_raw.fif")
    assert run(path, tmp_path, "--analysis", "cross_parafac") == 0
    assert "Nothing was found." in capsys.readouterr().out
    assert table(tmp_path / "a_raw_cross_parafac_atoms.tsv").empty
    assert "No rhythm" in (tmp_path / "a_raw_report.html").read_text(encoding="utf-8")


def test_a_dataset_gets_rhythms_by_default(tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    for task, gain in {"rest": 1, "task": 0.5}.items():
        raw = make_raw(26, noise=0.3).apply_function(lambda x, gain=gain: gain * x)
        write(raw, root, "01", task)
    write(make_raw(8), root, "02", "rest")
    assert run(root, out, "participant", *QUICK) == 0
    prefix = out / "sub-01/eeg/sub-01_desc-crossparafac"
    atoms = table(f"{prefix}_atoms.tsv")
    np.testing.assert_allclose(
        atoms["strength_task"] / atoms["strength_rest"], 0.5, rtol=0.05
    )
    assert st.read_stftd(f"{prefix}_stftd.h5").n_components_ == 2
    sidecar = json.loads(prefix.with_name(f"{prefix.name}_atoms.json").read_text())
    assert set(atoms) <= set(sidecar)
    page = (out / "sub-02/sub-02_report.html").read_text(encoding="utf-8")
    assert "No rhythms were sought" in page
    assert run(root, out, "group") == 0
    everyone = table(out / "group/group_desc-crossparafac_rhythms.tsv")
    assert everyone["participant_id"].tolist() == ["sub-01"] * 2
