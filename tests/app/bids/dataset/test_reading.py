import json
import shutil

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_stftd as st
from mne_stftd.app.bids.dataset.layout import BidsFile
from mne_stftd.app.bids.dataset.reading import find_recording_files, read_recording
from mne_stftd.app.bids.dataset.sidecars import read_reference

from ....studies import PARAFAC_ALONE, QUICK, run, write
from ....synthetic import NAMES, make_raw


def read(root, path, scratch):
    file = BidsFile(root, path)
    return read_recording(file, find_recording_files(file, root), scratch)


def annotated():
    raw = make_raw(10, names=[*NAMES[:7], "µV1"], types=["eeg"] * 7 + ["eog"])
    raw.info["bads"] = ["C3"]
    raw.set_montage("fsaverage_1005")
    return raw.set_annotations(mne.Annotations([1.5, 4], [0.25, 2], ["grün", "BAD_x"]))


@pytest.mark.filterwarnings("ignore:.*Estimated head radius")
@pytest.mark.parametrize("form", ["BrainVision", "EDF", "BDF", "EEGLAB"])
def test_formats_and_sidecars(tmp_path, form):
    raw = annotated().rename_channels({"µV1": "V1"})
    again = read(tmp_path, write(raw, tmp_path, "01", "a", form), tmp_path)[0]
    assert_allclose(again.get_data(), raw.get_data(), atol=2e-9)
    assert (again.info["bads"], again.get_channel_types()) == (
        ["C3"],
        raw.get_channel_types(),
    )
    assert list(again.annotations.description) == ["grün", "BAD_x"]
    assert_allclose(
        again.info["chs"][1]["loc"][:3], raw.info["chs"][1]["loc"][:3], atol=1e-6
    )


def test_meg_and_ieeg(real_data, tmp_path, out):
    evoked = mne.read_evokeds(
        real_data / "other" / "test-ave.fif.gz", 0, proj=False
    ).pick("mag")
    data = np.random.default_rng(0).standard_normal((102, 6000)) * 1e-13
    write(
        mne.io.RawArray(data, evoked.info),
        tmp_path / "bids",
        "01",
        "a",
        "FIF",
        datatype="meg",
    )
    grid = make_raw(10, names=[f"G{i}" for i in range(8)], types="ecog")
    write(grid, tmp_path / "bids", "01", "a", datatype="ieeg")
    assert (
        run(
            tmp_path / "bids",
            out,
            "participant",
            "--no-validation",
            "--n-components",
            1,
        )
        == 0
    )
    assert run(tmp_path / "bids", out, "group") == 0
    for datatype, kind in (("meg", "mag"), ("ieeg", "ecog")):
        model = st.read_stftd(
            out / f"sub-01/{datatype}/sub-01_task-a_desc-parafac_stftd.h5"
        )
        assert set(model.info.get_channel_types()) == {kind}
        assert (
            out / f"group/group_desc-parafac{datatype.title()}_clusters.tsv"
        ).exists()


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("\n", "\n\n\t\t\n").encode(),
        lambda text: text.replace("\t", " \t ").replace("n/a", "N/A").encode(),
        lambda text: text.replace(".", ",").encode(),
        lambda text: text.replace("\t", ";").replace("bad", "Bad").encode(),
        lambda text: text.replace("trial_type", "Trial Type").encode(),
    ],
)
def test_sidecars_as_people_save_them(tmp_path, save):
    path = write(annotated(), tmp_path, "01", "a")
    expected = read(tmp_path, path, tmp_path)[0]
    for sidecar in path.parent.glob("*.tsv"):
        sidecar.write_bytes(save(sidecar.read_text("utf-8-sig")))
    for sidecar in path.parent.glob("*.json"):
        sidecar.write_bytes(sidecar.read_text("utf-8").encode("utf-16"))
    found = read(tmp_path, path, tmp_path)[0]
    assert found.annotations == expected.annotations
    assert (found.info["bads"], found.ch_names) == (["C3"], expected.ch_names)
    assert_allclose(found.info["chs"][1]["loc"], expected.info["chs"][1]["loc"])


@pytest.mark.parametrize(
    ("ending", "old", "new", "message"),
    [
        ("events.tsv", "1.5", "soon", "Line 2 of sub-01_task-a_events.tsv has 'soon'"),
        ("events.tsv", "onset", "start", "events.tsv has no column onset"),
        ("channels.tsv", "\tbad", "\tnoisy", "channels.tsv has the status 'noisy'"),
        ("channels.tsv", "Fz\t", "Fz ", "Line 3 of sub-01_task-a_channels.tsv"),
        ("eeg.json", "}", ",}", "eeg.json is not a valid JSON"),
    ],
)
def test_faulty_sidecars_are_named(tmp_path, ending, old, new, message):
    path = write(annotated(), tmp_path, "01", "a")
    sidecar = path.with_name(f"sub-01_task-a_{ending}")
    sidecar.write_text(sidecar.read_text("utf-8-sig").replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=message):
        read(tmp_path, path, tmp_path)


def test_a_gap_in_the_values_splits_no_condition(tmp_path):
    path = write(annotated(), tmp_path, "01", "a")
    rows = ["a\t1", "a\tn/a", "a\t1.0", "b\t2", "b\t3.0"]
    path.with_name("sub-01_task-a_events.tsv").write_text(
        "onset\tduration\ttrial_type\tvalue\n"
        + "".join(f"{onset}\t0\t{row}\n" for onset, row in enumerate(rows))
    )
    labels = read(tmp_path, path, tmp_path)[0].annotations.description
    assert list(labels) == ["a", "a", "a", "b/2", "b/3"]


def test_sidecars_are_inherited(tmp_path):
    path = write(annotated(), tmp_path, "01", "a")
    path.with_name("sub-01_task-a_channels.tsv").rename(tmp_path / "channels.tsv")
    path.with_suffix(".json").write_text("{}")
    (tmp_path / "task-a_eeg.json").write_text('{"EEGReference": "placed on FCz"}')
    (tmp_path / "task-b_eeg.json").write_text('{"EEGReference": "average"}')
    (system,) = path.parent.glob("*coordsystem.json")
    system.rename(tmp_path / system.name.removeprefix("sub-01_"))
    raw, reference = read(tmp_path, path, tmp_path)
    expected = annotated().info["chs"][1]["loc"][:3]
    assert_allclose(raw.info["chs"][1]["loc"][:3], expected, atol=1e-6)
    assert (raw.info["bads"], reference) == (["C3"], "FCz")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Common average", "average"),
        ("average of both mastoids", "linked_mastoids"),
        ("Linked earlobes", "linked_ears"),
        ("M1, M2", ["M1", "M2"]),
        ("left mastoid (M1)", "M1"),
        ("Cz, then the average", "auto"),
        ("FCz, ground at AFz", "auto"),
        ("CMS/DRL", "auto"),
        ("n/a", "auto"),
    ],
)
def test_the_reference_in_words(raw, text, expected):
    assert read_reference(text, raw.info) == expected


def test_cleaned_recordings(bids, out, capsys):
    folder = bids / "derivatives" / "pipeline" / "sub-01" / "eeg"
    folder.mkdir(parents=True)
    for stage, names in (("filt", NAMES[:5]), ("clean", NAMES[2:]), ("ica", NAMES[:4])):
        make_raw(10).pick(names).save(folder / f"sub-01_task-rest_proc-{stage}_raw.fif")
    options = (
        bids,
        out,
        "participant",
        *PARAFAC_ALONE,
        *QUICK,
        "--derivatives",
        folder.parents[1],
    )
    stem = out / "sub-01/eeg/sub-01_task-rest_desc-parafac"
    for more, names in (((), NAMES[2:]), (("--derivative-label", "filt"), NAMES[:5])):
        assert run(*options, *more) == 0
        assert st.read_stftd(f"{stem}_stftd.h5").ch_names == names
    (folder / "sub-01_task-rest_proc-clean_raw.fif").unlink()
    assert run(*options) == 1
    assert "--derivative-label" in capsys.readouterr().err
    shutil.rmtree(folder)
    folder.mkdir()
    make_raw(20).export(folder / "sub-01_task-rest_desc-preproc_eeg.edf")
    channels = bids / "sub-01/eeg/sub-01_task-rest_channels.tsv"
    channels.write_text(
        channels.read_text("utf-8-sig").replace("good", "bad", 1), "utf-8"
    )
    assert run(*options) == 0
    assert st.read_stftd(f"{stem}_stftd.h5").ch_names == NAMES[1:]
    sources = json.loads(stem.with_name(f"{stem.name}_provenance.json").read_text())[
        "Sources"
    ]
    assert sources == ["bids:cleaned:sub-01/eeg/sub-01_task-rest_desc-preproc_eeg.edf"]


def test_runs_at_other_rates_are_joined(tmp_path, out):
    for number, rate in ((1, 100.0), (2, 200.0)):
        write(make_raw(10, rate), tmp_path / "bids", "01", "a", run=number)
    assert run(tmp_path / "bids", out, "participant", *PARAFAC_ALONE, *QUICK) == 0
    assert (
        st.read_stftd(out / "sub-01/eeg/sub-01_task-a_desc-parafac_stftd.h5").times_[-1]
        > 19
    )
    assert "is resampled to 100 Hz" in (out / "sub-01/sub-01_report.html").read_text(
        "utf-8"
    )
