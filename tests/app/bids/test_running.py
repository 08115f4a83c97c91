import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

import pytest

from mne_stftd.app.bids.execution import Outcome, open_runner

from ...studies import PARAFAC_ALONE, QUICK, contents, run, table, write
from ...synthetic import make_raw


def stamps(folder):
    return {
        path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()
    }


def assert_same_results(out, expected):
    assert contents(out, "*.tsv") == contents(expected, "*.tsv") != {}
    assert set(contents(out)) == set(contents(expected))


def start(*args, stderr=subprocess.DEVNULL):
    command = [sys.executable, "-m", "mne_stftd", *map(str, args)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=stderr)


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_rerun_does_only_what_changed(study, bids, out, capsys):
    shutil.copytree(study[1], out)
    options = bids, out, "participant", *PARAFAC_ALONE, *QUICK
    assert run(*options) == 0
    before = stamps(out)
    assert run(*options) == 0
    assert stamps(out) == before
    assert "0 done, 3 up to date" in capsys.readouterr().out
    channels = bids / "sub-02/eeg/sub-02_task-rest_channels.tsv"
    channels.write_text(
        channels.read_text("utf-8-sig").replace("good", "bad", 1), "utf-8"
    )
    (out / "sub-03/eeg/sub-03_desc-parafac_atoms.tsv").write_text("atom")
    assert run(*options, "--dry-run") == 0
    states = [line.rpartition(": ")[2] for line in capsys.readouterr().out.splitlines()]
    assert states == ["up to date", "to do", "to do"]
    assert run(*options) == 0
    changed = {
        path.relative_to(out).parts[0]
        for path, stamp in stamps(out).items()
        if stamp != before[path]
    }
    assert changed == {"sub-02", "sub-03"}
    assert run(*options, "--fmax", 12, "--participant_label", "sub-01") == 0
    assert "1 done, 0 up to date" in capsys.readouterr().out
    assert run(bids, out, "group") == 0
    assert "differ in the options fmax" in capsys.readouterr().err


def test_the_group_takes_the_latest_way_of_joining(study, out):
    shutil.copytree(study[1], out)
    for more, count in ((["--separate-tasks"], 12), ([], 6)):
        assert run(study[0], out, "participant", *PARAFAC_ALONE, *QUICK, *more) == 0
        assert run(study[0], out, "group") == 0
        assert (
            len(table(out / "group/group_summary.tsv").query("measure == 'atom'"))
            == count
        )


def test_bad_recordings_do_not_stop_the_rest(study, bids, out, capsys):
    (bids / "sub-01/eeg/sub-01_task-task_eeg.vhdr").write_text("junk")
    write(make_raw(0.5), bids, "04", "rest")
    assert run(bids, out, "participant", *PARAFAC_ALONE, *QUICK, "--quiet") == 1
    printed = capsys.readouterr()
    assert "2 done, 0 up to date, 2 failed" in printed.out
    first, second = printed.err.splitlines()
    assert "sub-01_task-task_eeg.vhdr: It could not be read" in first
    assert "sub-04_task-rest_eeg.vhdr: " in second
    assert set(table(out / "sub-01/eeg/sub-01_desc-parafac_strengths.tsv")["task"]) == {
        "rest"
    }
    assert contents(out / "sub-02", "*.tsv") == contents(study[1] / "sub-02", "*.tsv")
    assert run(bids, out, "group") == 0
    assert "sub-04 lack results" in (out / "group/group_report.html").read_text("utf-8")
    assert run(bids, out, "participant", *PARAFAC_ALONE, *QUICK) == 1


def test_processes_give_the_same(study, out):
    command = start(
        study[0],
        out,
        "participant",
        *PARAFAC_ALONE,
        *QUICK,
        "--n-jobs",
        2,
        stderr=subprocess.PIPE,
    )
    assert b"Warning" not in command.communicate()[1]
    assert command.returncode == 0
    assert_same_results(out, study[1])


def test_dask_gives_the_same_though_a_worker_is_killed(study, out):
    from distributed import LocalCluster

    def kill_a_busy_worker():
        wait_for(lambda: any(out.glob("sub-*")))
        busy = next(
            worker.name
            for worker in list(cluster.scheduler.workers.values())
            if worker.processing
        )
        os.kill(cluster.workers[busy].pid, signal.SIGTERM)
        killed.append(busy)

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
        killed, killer = [], threading.Thread(target=kill_a_busy_worker)
        killer.start()
        status = run(
            study[0],
            out,
            "participant",
            *PARAFAC_ALONE,
            *QUICK,
            "--scheduler",
            cluster.scheduler_address,
        )
        killer.join()
    assert (status, len(killed)) == (0, 1)
    assert_same_results(out, study[1])


def test_a_killed_run_and_a_job_array(study, out):
    options = study[0], out, "participant", *PARAFAC_ALONE, *QUICK
    process = start(*options)
    wait_for(lambda: any(out.glob("sub-02/eeg/*.h5")))
    process.kill()
    assert process.wait() != 0
    (out / "sub-02/eeg/.partial-sub-02_desc-parafac_atoms.tsv-0.tsv").write_text("half")
    array = [start(*options, "--participant-label", label) for label in ("01,02", "03")]
    assert [process.wait() for process in array] == [0, 0]
    assert_same_results(out, study[1])


@dataclass
class Fatal:
    name: str

    def __call__(self):
        return os._exit(1) if self.name == "fatal" else Outcome(self.name)


def test_only_the_task_that_kills_its_process_fails():
    with open_runner(2, None) as runner:
        outcomes = list(runner([Fatal(name) for name in ("a", "fatal", "b")]))
    assert {outcome.name: bool(outcome.errors) for outcome in outcomes} == {
        "a": False,
        "fatal": True,
        "b": False,
    }


def test_the_description_and_the_provenance(study):
    described = json.loads((study[1] / "dataset_description.json").read_text())
    assert described["GeneratedBy"][0]["Name"] == "mne-stftd"
    assert described["SourceDatasets"] == [{"URL": study[0].resolve().as_uri()}]
    record = json.loads(
        (study[1] / "sub-01/eeg/sub-01_desc-parafac_provenance.json").read_text()
    )
    assert (record["Parameters"]["n_components"], len(record["Sources"])) == (2, 2)
    assert "mne" in record["Versions"]


def test_filters(bids, out, capsys):
    for number in (1, 2):
        write(make_raw(5), bids, "04", "rest", session="x", run=f"0{number}")
    for filters, names in [
        (
            ["--task", "task-task", "--participant-label", "02"],
            "sub-02_task-task_desc-parafac",
        ),
        (["--session", "x"], "sub-04_ses-x_task-rest_desc-parafac"),
        (["--run", 2], "sub-04_ses-x_task-rest_run-02_desc-parafac"),
    ]:
        assert run(bids, out, "participant", "--dry-run", *filters) == 0
        jobs = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
        assert jobs == [names.replace("parafac", "crossparafac"), names]
    assert not out.exists()


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (
            "{bids} {out} participant --participant-label 9",
            "no sub-9. The dataset has sub-01",
        ),
        ("{bids} {out} participant --datatype meg", "No recording meets"),
        ("{bids} {bids} participant", "never written to"),
        ("{bids} {bids}/sub-01/out participant", "never written to"),
        ("{bids}/sub-01 {out} participant", "no dataset_description.json"),
        ("{bids} {other} participant", "holds another dataset"),
        ("{bids} {out} group", "Run the participant level first"),
        ("{bids} {out} participant --scheduler nowhere://x", "No Dask scheduler"),
    ],
)
def test_mistakes_get_one_line(study, bids, out, capsys, args, message):
    before = contents(bids)
    assert (
        run(*(arg.format(bids=bids, out=out, other=study[0]) for arg in args.split()))
        == 1
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert (contents(bids), out.exists()) == (before, False)
