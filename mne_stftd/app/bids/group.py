"""The group level: gather the participants' results into one report and one table."""

import argparse
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from ...io.paths import remove_partials
from ...io.tables import table_to_html
from ...reading import read_stftd
from ...utils.messages import counted, listing, warn
from ...viz.report import Section
from ..messages import one_line, tell
from ..options import ANALYSES
from ..outputs import TITLES, report_page
from .derivatives import check_output, describe_dataset
from .gathering import Gathering, Saved, tidy_rows
from .group_atoms import gather_atoms
from .group_erbd import gather_erbd
from .layout import File, find_recordings, select
from .records import ENDING, Record, current_records

_TIDY = "analysis datatype participant_id session task condition item measure value"


def run_group(args: argparse.Namespace, warned: list[str]) -> int:
    """Summarise what the participant level left in OUT, and give the exit status."""
    recordings = find_recordings(args)
    check_output(args)
    found = _find_results(args, recordings)
    if args.dry_run:
        for (analysis, datatype), saved in found.items():
            print(
                f"{analysis} of {datatype}: "
                f"{listing(sorted({own.person for own in saved}))}"
            )
        return 0
    describe_dataset(args, None)
    (folder := args.out / "group").mkdir(exist_ok=True)
    remove_partials(folder, "group")
    record, page = (
        Record(args.out, folder / f"group_{ENDING}"),
        folder / "group_report.html",
    )
    people = sorted({own.person for saved in found.values() for own in saved})
    about = f"{counted(len(people), 'participant')}: {listing(people, 100)}."
    failed, rows = False, []
    written: list[Path] = []
    with report_page(page, "Group", about, warned) as report:
        for (analysis, datatype), saved in found.items():
            other = datatype != "eeg"
            section = Section(
                report, TITLES[analysis] + f", {datatype}" * other, tag=analysis
            )
            prefix = folder / f"group_desc-{analysis}{datatype.title() * other}"
            gathering = Gathering(saved, section, prefix, args, written)
            gather = {
                "erbd": gather_erbd,
                "mmp": _gather_events,
                "spindles": _gather_events,
            }
            try:
                rows += [
                    (analysis, datatype, *own)
                    for own in gather.get(analysis, gather_atoms)(gathering)
                ]
            except ValueError as error:
                failed = True
                tell("error", f"{analysis}: {error}")
                section.add_html("Failed", warnings=[one_line(error)])
        whole = Gathering([], section, folder / "group", args, written)
        table = whole.write_table("summary", pd.DataFrame(rows, columns=_TIDY.split()))
    for name in set(record.content.get("Outputs", {})) - {
        own.name for own in [*written, page]
    }:
        record.path.with_name(name).unlink(missing_ok=True)
    parameters = {"min_congruence": args.min_congruence, "seed": args.seed}
    record.write({"Participants": people, "Parameters": parameters}, [*written, page])
    print(f"Table:   {table.resolve()}\nReport:  {page.resolve()}")
    return int(failed)


def _find_results(
    args: argparse.Namespace, recordings: list[File]
) -> dict[tuple[str, str], list[Saved]]:
    """Give the whole results of the chosen recordings, and warn of what is missing."""
    found: dict[tuple[str, str], list[Saved]] = defaultdict(list)
    for record in current_records(args.out):
        content = record.content
        sources = [
            File(args.source, args.source / own.split(":", 2)[2])
            for own in content["Sources"]
        ]
        if content["Analysis"] not in args.settings or not select(
            sources, args, strict=False
        ):
            continue
        for error in content["Errors"]:
            warn(f"{record.path.name.removesuffix(f'_{ENDING}')} failed. {error}")
        if record.is_whole():
            found[content["Analysis"], record.datatype] += [
                Saved(record, own) for own in content["Results"]
            ]
    found = {key: own for key, own in found.items() if own}
    if lacking := [
        own for own in args.analysis or [] if own not in {key[0] for key in found}
    ] or ["any analysis"] * (not found):
        raise ValueError(
            f"{args.out} has no results of {listing(lacking)}. Run the participant "
            "level first."
        )
    for (analysis, datatype), saved in found.items():
        expected = {
            f"sub-{own.entities['sub']}"
            for own in recordings
            if own.datatype == datatype
        }
        if absent := sorted(expected - {own.person for own in saved}):
            warn(f"{listing(absent)} lack results of {analysis}, and are left out.")
        settings: list[dict[str, Any]] = [
            own.record.content["Parameters"] for own in saved
        ]
        if unlike := [
            key
            for key in settings[0]
            if any(own.get(key) != settings[0][key] for own in settings)
        ]:
            warn(
                f"The participants' {analysis} differ in the options {listing(unlike)}."
            )
    return dict(sorted(found.items(), key=lambda item: ANALYSES.index(item[0][0])))


def _gather_events(gathering: Gathering) -> list[tuple]:
    """Tabulate spindles, or the atoms of a pursuit."""
    tables, rows = [], []
    for saved in gathering.saved:
        summary = read_stftd(saved.model).summarize()
        rows += tidy_rows(saved, summary.rename(columns={"group": "item"}))
        tables.append(
            summary.assign(
                participant_id=saved.person, session=saved.session, task=saved.task
            )
        )
    table = pd.concat(tables, ignore_index=True)
    table = table[[*table.columns[-3:], *table.columns[:-3]]]
    gathering.write_table("summary", table)
    measures = ["density", "freq", "duration", "ptp"]
    people = table.groupby(["group", "participant_id"], sort=False)[measures].mean()
    means = people.groupby("group", sort=False).agg(["mean", "std"])
    means.columns = [f"{name} ({kind})" for name, kind in means.columns]
    note = "Density is per minute, and ptp is in the data's unit."
    gathering.section.add_html(
        "Over participants", table_to_html(means.reset_index()), note=note
    )
    gathering.section.add_html(
        "By recording", table_to_html(table.dropna(axis=1, how="all"))
    )
    return rows
