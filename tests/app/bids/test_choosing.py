"""Which recordings count, when there are several versions or some are unusable."""

import json
import os
import shutil

import mne
import pytest

import mne_stftd as st
from mne_stftd.app.bids.participants import Outcome, ParticipantReport

from ...studies import PARAFAC_ALONE, QUICK, responding_raw, run, table, write
from ...synthetic import make_raw

ERBD = "--analysis", "erbd", "--fmin", 6, "--fmax", 7, "--picks", "Pz"


@pytest.fixture(autouse=True)
def no_pages(monkeypatch):
    monkeypatch.setattr(ParticipantReport, "__call__", lambda page: Outcome(page.name))


@pytest.fixture
def root(tmp_path):
    return tmp_path / "own"


@pytest.fixture
def cleaned(tmp_path):
    (tmp_path / "cleaned/sub-01/eeg").mkdir(parents=True)
    return tmp_path / "cleaned"


def save(inst, cleaned, name, **options):
    inst.save(cleaned / f"sub-01/eeg/sub-01_{name}.fif", overwrite=True, **options)


def as_epochs(raw):
    return mne.Epochs(raw, tmin=-0.5, tmax=1, baseline=None, preload=True)


def summary(out, measure):
    return table(out / "group/group_summary.tsv").query(f"measure == {measure!r}")


def sources(out):
    paths = sorted(out.glob("sub-*/*/*_provenance.json"))
    uris = (uri for path in paths for uri in json.loads(path.read_bytes())["Sources"])
    return [uri.rpartition("/")[2] for uri in uris]


def test_tasks_as_epochs_and_continuous_all_stay(root, cleaned, out, capsys):
    for task in "ABCD":
        write(raw := responding_raw(0).crop(0, 20), root, "01", task)
        inst, suffix = (as_epochs(raw), "epo") if task in "AB" else (raw, "raw")
        save(inst, cleaned, f"task-{task}_proc-clean_{suffix}")
    options = "--derivatives", cleaned, *PARAFAC_ALONE, *QUICK[:-1], 1
    assert run(root, out, "participant", *options) == 0
    assert "each gets its own parafac" in capsys.readouterr().err
    assert run(root, out, "group", *options) == 0
    assert "so they are not paired" in capsys.readouterr().err
    assert set(summary(out, "strength")["task"]) == set("ABCD")


def test_the_last_asked_for_counts_whatever_the_dates(root, cleaned, out):
    write(raw := responding_raw(0), root, "01", "a", run=1)
    save(as_epochs(raw)[:40], cleaned, "task-a_proc-clean_epo")
    for more, n_trials in (((), 30), (("--derivatives", cleaned), 20), ((), 30)):
        assert run(root, out, "participant", *ERBD, *more) == 0
        for path in out.rglob("*.json"):
            os.utime(path, (1e9, 1e9))
        assert run(root, out, "group", *more) == 0
        assert set(summary(out, "n_trials")["value"]) == {n_trials}


def test_one_version_of_a_raw_recording(root, out):
    path = write(make_raw(10), root, "01", "a", "EDF")
    other = path.with_name("sub-01_task-a_proc-filt_eeg.edf")
    other.write_bytes(path.read_bytes())
    path.with_suffix(".edf.gz").write_bytes(b"a backup")
    for more, expected in (((), other), (("--derivative-label", "none"), path)):
        assert run(root, out, "participant", *PARAFAC_ALONE, *QUICK, *more) == 0
        assert sources(out) == [expected.name]


def test_a_recording_that_was_not_cleaned_is_named(root, cleaned, out, capsys):
    write(raw := make_raw(10), root, "01", "a")
    save(raw, cleaned, "task-a_proc-clean_raw")
    save(raw, cleaned, "task-b_proc-filt_raw")
    assert run(root, out, "participant", "--derivatives", cleaned, "--dry-run") == 0
    assert "b_proc-filt_raw.fif are taken for lack of" in capsys.readouterr().err


@pytest.mark.parametrize("own_table", [False, True])
def test_a_cleaned_files_bad_spans_stay(root, cleaned, out, own_table):
    write(raw := responding_raw(0), root, "01", "a")
    if own_table:
        shutil.copy(next(root.rglob("*events.tsv")), cleaned / "sub-01/eeg")
    raw.annotations.append(0, 49.2, "BAD_manual")
    raw.export(cleaned / "sub-01/eeg/sub-01_task-a_desc-preproc_eeg.edf")
    assert run(root, out, "participant", *ERBD, "--derivatives", cleaned) == 0
    assert [st.read_stftd(path).n_trials for path in out.rglob("*.h5")] == [15, 15]


def test_a_change_in_a_later_split_counts(root, cleaned, out, capsys):
    write(make_raw(10), root, "01", "a")
    raw, options = (
        make_raw(600),
        ("--derivatives", cleaned, *PARAFAC_ALONE, *QUICK, "--fmin", 18),
    )
    for _ in range(2):
        raw._data[:, -100:] *= 2
        save(raw, cleaned, "task-a_proc-clean_raw", split_size="2MB")
        assert run(root, out, "participant", *options) == 0
        assert "1 done" in capsys.readouterr().out
    assert len(list(cleaned.rglob("*.fif"))) > 1


@pytest.mark.parametrize("fault", ["empty", "all bad", "unreadable"])
def test_a_faulty_run_does_not_stop_those_it_is_joined_with(root, out, capsys, fault):
    good, raw = write(make_raw(10), root, "01", "a", run=1), make_raw(10)
    raw.info["bads"] = raw.ch_names[:] if fault == "all bad" else []
    if fault == "unreadable":
        good.with_name("sub-01_task-a_run-2_eeg.nwb").write_text("?")
    elif (path := write(raw, root, "01", "a", run=2)) and fault == "empty":
        path.with_suffix(".eeg").write_bytes(b"")
    assert run(root, out, "participant", *PARAFAC_ALONE, *QUICK) == 1
    assert "error: sub-01_task-a_run-2_eeg" in capsys.readouterr().err
    assert sources(out) == [good.name]
    assert len(list(out.rglob("*.h5"))) == 1


def test_a_flaw_that_the_joint_fit_never_sees_costs_no_run(root, cleaned, out):
    write(first := make_raw(10), root, "01", "a")
    first.info["bads"], second = [first.ch_names[0]], make_raw(10)
    second._data[0] = float("nan")
    for number, raw in enumerate((first, second), 1):
        save(raw, cleaned, f"task-a_run-{number}_raw")
    assert (
        run(root, out, "participant", *PARAFAC_ALONE, *QUICK, "--derivatives", cleaned)
        == 0
    )
    assert len(sources(out)) == 2


def test_a_job_clears_only_its_own_partial_files(root, out):
    write(make_raw(10), root, "01", "a")
    (folder := out / "sub-01/eeg").mkdir(parents=True)
    for name in ("parafac", "parafacSources", "parafac2"):
        (folder / f".partial-sub-01_task-a_desc-{name}_stftd.h5").touch()
    assert run(root, out, "participant", *PARAFAC_ALONE, *QUICK) == 0
    (left,) = folder.glob(".partial-*")
    assert "desc-parafac2_" in left.name


def test_missing_conditions_and_idle_flags_are_named(root, out, capsys):
    write(responding_raw(0), root, "01", "a", run=1)
    write(responding_raw(0).set_annotations(None), root, "01", "a", run=2)
    write(responding_raw(1, ("target", "else")), root, "02", "a")
    assert run(root, out, "participant", *ERBD) == 0
    record = next(out.glob("sub-01/eeg/*provenance.json")).read_text("utf-8")
    assert "run-2_eeg.eeg give no epochs" in record
    assert run(root, out, "group", *ERBD, "--events", "target") == 0
    told = capsys.readouterr().err
    assert "warning: --events act at the participant level" in told
    assert "sub-02 lack the condition other" in told
