"""Analyse one recording, or the simulated one, and write the results."""

import argparse
from pathlib import Path
from typing import NamedTuple

import matplotlib
import mne

from .._version import __version__
from ..decomposition.parafac import PARAFAC
from ..io.paths import replacing
from ..io.result import Result
from ..io.tables import write_tsv
from ..simulation.arithmetic import simulate_rest_and_arithmetic
from ..source.maps import SourceMaps
from ..source.wiring import CannotLocalizeError, require_known
from ..time_frequency.planning import frequency_grid
from ..utils.messages import listing
from ..viz.report import Section
from .arguments import AVERAGES
from .opening import open_recording, recording_name
from .outputs import claim

_SIMULATED = (
    "These data are simulated, not recorded from a person. Rest and arithmetic take "
    "turns, seen through a spherical head model: occipital alpha (10 Hz) at rest, "
    "frontal theta (6 Hz) during arithmetic, blinks, and a 1/f background."
)


class Outputs(NamedTuple):
    """The files that one run writes."""

    model: Path
    table: Path
    sources: Path
    peaks: Path
    page: Path

    @classmethod
    def named(cls, folder: Path, name: str) -> "Outputs":
        """Name the files after the recording."""
        endings = ("stftd.h5", "atoms.tsv", "sources.nii.gz", "peaks.tsv")
        results = (folder / f"{name}_parafac_{ending}" for ending in endings)
        return cls._make([*results, folder / f"{name}_report.html"])


def run(args: argparse.Namespace, warned: list[str]) -> None:
    """Fit, save and print. ``warned`` grows with the warnings that are raised."""
    matplotlib.use("agg")
    demo = args.demo is not None
    if demo:
        print(_SIMULATED)
        name, title, about = "simulated", "Simulated rest and arithmetic", _SIMULATED
        insts = [simulate_rest_and_arithmetic().raw]
    else:
        paths = [args.recording, *args.join]
        insts = [inst for path in paths for inst in open_recording(path)]
        name = recording_name(args.recording) + ("_joined" if args.join else "")
        title = listing((path.name for path in paths), limit=3)
        about = f"Atoms of {listing(path.name for path in paths)}."
    names = args.reference or ["auto"]
    reference = names if len(names) > 1 else names[0]
    require_known(reference, insts[0].info)
    outputs = Outputs.named(args.out, name)
    claim(outputs, overwrite=args.overwrite or demo)
    verbose = "warning" if args.quiet else "info"
    model = PARAFAC(args.n_components, rng=args.seed).fit(
        insts,
        picks=args.picks,
        freqs=frequency_grid(**args.band) if args.band else None,
        n_cycles=args.n_cycles,
        decim=args.decim,
        average=AVERAGES.get(args.average),
        n_jobs=args.n_jobs,
        verbose=verbose,
    )
    maps = None
    try:
        if args.sources:
            maps = model.to_source_maps(reference=reference, verbose=verbose)
            if args.quiet and maps.reference:
                print(f"EEG reference: {maps.reference}.")
    except CannotLocalizeError as error:
        print(unimaged := f"No sources were imaged. {error}")
        about = f"{about} {unimaged}"
    table = model.to_data_frame()
    model.save(outputs.model, overwrite=True)
    write_tsv(table, outputs.table)
    _write_sources(maps, outputs)
    results: list[Result] = [model] if maps is None else [model, maps]
    if args.validate:
        results.append(model.validate(insts, n_jobs=args.n_jobs, verbose=verbose))
    _write_page(results, title, about, warned, outputs.page)
    formats = {
        "peak_freq": "{:g} Hz",
        "variance_share": "{:.1%}",
        "amplitude": "{:.3g}",
    }
    text = table.to_string(
        index=False, formatters={k: v.format for k, v in formats.items()}
    )
    print(f"\n{text}\n")
    labels = ("Model", "Table", "Sources", "Peaks", "Report")
    for label, path in zip(labels, outputs, strict=True):
        if path.exists():
            print(f"{label + ':':8} {path.resolve()}")


def _write_sources(maps: SourceMaps | None, outputs: Outputs) -> None:
    if maps is None:
        # Those of an earlier run would pass for this model's.
        outputs.sources.unlink(missing_ok=True)
        outputs.peaks.unlink(missing_ok=True)
        return
    with replacing(outputs.sources) as temporary:
        maps.to_nifti().to_filename(temporary)
    write_tsv(maps.to_data_frame(), outputs.peaks)


def _write_page(
    results: list[Result],
    title: str,
    about: str,
    warned: list[str],
    path: Path,
) -> None:
    versions = f"mne-stftd {__version__} and MNE {mne.__version__}"
    with mne.use_log_level("warning"):
        report = mne.Report(title=title, img_max_width=1200)
        Section(report, "About", tag="about").add_html(
            "This analysis",
            note=f"{about} Made with {versions}.",
            warnings=list(warned),
        )
        for result in results:
            result.add_to_report(report)
        with replacing(path) as temporary:
            report.save(temporary, open_browser=False)
