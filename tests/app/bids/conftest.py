import json
import shutil
import subprocess
from pathlib import Path

import bids_validator_deno
import pytest
from deno import find_deno_bin

from ...studies import PARAFAC_ALONE, QUICK, make_study, run


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Give a dataset and its results, neither of which may be changed."""
    folder = tmp_path_factory.mktemp("study")
    make_study(folder / "bids")
    assert (
        run(
            folder / "bids",
            folder / "out",
            "participant",
            *PARAFAC_ALONE,
            *QUICK,
            "--quiet",
        )
        == 0
    )
    return folder / "bids", folder / "out"


@pytest.fixture
def bids(study, tmp_path):
    return shutil.copytree(study[0], tmp_path / "bids")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def validate():
    def errors(folder):
        bundle = Path(bids_validator_deno.__file__).with_name("bids-validator.js")
        rights = ["--allow-read", "--allow-env", "--deny-net", "--no-prompt"]
        done = subprocess.run(
            [find_deno_bin(), "run", *rights, bundle, folder, "--format", "json"],
            capture_output=True,
            text=True,
        )
        issues = json.loads(done.stdout)["issues"]["issues"]
        return [issue for issue in issues if issue["severity"] == "error"]

    return errors
