"""The output folder as a BIDS dataset: its description, and its files' sidecars."""

import argparse
import os
import re
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...io.paths import write_text
from ...utils.messages import warn
from ..options import PROGRAM
from .columns import COLUMNS, IMAGES, UNITS
from .dataset.layout import read_json
from .provenance import write_json

# The lines of .bidsignore. Of the suffixes that are written, BIDS knows only events.
_TABLES = ("atoms", "strengths", "peaks", "summary", "regions", "clusters")
_IGNORED = [
    "*_stftd.h5",
    "*_report.html",
    "*_provenance.json",
    *(f"*_{suffix}.*" for suffix in (*_TABLES, *IMAGES)),
    "/group",
]
_README = f"""Space-time-frequency atoms of a BIDS dataset, made by {PROGRAM}.

Open sub-*/sub-*_report.html, and group/group_report.html if the group level has run.
Each table has a JSON sidecar that explains its columns. Each *_provenance.json has the
options and versions of one analysis. mne_stftd.read_stftd opens the *_stftd.h5 files.
"""


def check_output(args: argparse.Namespace) -> None:
    """Refuse a folder in which results would change another dataset."""
    out = args.out.resolve()
    for root in filter(None, (args.source, args.derivatives, args.fmriprep)):
        root = root.resolve()
        if out.is_relative_to(root) and root / "derivatives" not in out.parents:
            raise ValueError(
                f"OUT lies in the dataset {root}, which is never written to. Choose a "
                f"folder outside it, or {root / 'derivatives' / PROGRAM}."
            )
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"OUT must be a folder, but {args.out} is a file.")
    if not (out / "dataset_description.json").exists():
        return
    description = read_json([out / "dataset_description.json"])
    if PROGRAM not in str(description.get("GeneratedBy")):
        raise FileExistsError(f"{args.out} holds another dataset. Choose a new OUT.")
    # The dataset may only have moved, so this is no error.
    sources = description.get("SourceDatasets") or [{}]
    earlier_uri, uri = sources[0].get("URL"), args.source.resolve().as_uri()
    if earlier_uri != uri:
        warn(f"{args.out} was made from {earlier_uri}, and BIDS_DIR is {uri}.")


def describe_dataset(args: argparse.Namespace, fmriprep: Path | None) -> None:
    """Write the files at the top. Runs that share OUT can all do so, as they agree."""
    args.out.mkdir(parents=True, exist_ok=True)
    if not os.access(args.out, os.W_OK | os.X_OK):
        raise PermissionError(f"{args.out} cannot be written to. Choose another OUT.")
    path = args.out / "dataset_description.json"
    earlier = read_json([path] if path.exists() else [])
    # The URIs in records and sidecars refer to the datasets by these names.
    roots = {"raw": args.source, "cleaned": args.derivatives, "fmriprep": fmriprep}
    links = earlier.get("DatasetLinks", {}) | {
        name: root.resolve().as_uri() for name, root in roots.items() if root
    }
    source = read_json([args.source / "dataset_description.json"])
    description = {
        "Name": f"{PROGRAM} of {source.get('Name') or args.source.resolve().name}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": PROGRAM, "Version": __version__}],
        "SourceDatasets": [{"URL": uri} for uri in links.values()],
        "DatasetLinks": links,
    }
    # Whatever the user has added stays, and so does the name.
    description["Name"] = earlier.get("Name", description["Name"])
    write_json(path, earlier | description)
    ignore = args.out / ".bidsignore"
    lines = ignore.read_text(encoding="utf-8").splitlines() if ignore.exists() else []
    write_text(ignore, "\n".join(dict.fromkeys(lines + _IGNORED)) + "\n")
    if not (args.out / "README").exists():
        write_text(args.out / "README", _README)


def write_sidecar(path: Path, metadata: dict[str, Any]) -> Path:
    """Describe a written table's columns, or an image, and give the sidecar's path."""
    content: dict[str, Any] = {}
    stem = path.name.removesuffix(".tsv").removesuffix(".nii.gz")
    if path.suffix == ".tsv":
        with path.open(encoding="utf-8") as file:
            names = file.readline().rstrip("\n").split("\t")
        for name in names:
            key = re.sub(r"(?<=^strength_).+|(?<=_)\d+$", "N", name.strip('"'))
            content[name] = {"Description": COLUMNS[key]}
            if name in UNITS:
                content[name]["Units"] = UNITS[name]
    else:
        content["Description"] = IMAGES[stem.rpartition("_")[2]]
    sidecar = path.with_name(f"{stem}.json")
    write_json(sidecar, content | metadata)
    return sidecar
