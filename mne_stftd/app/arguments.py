"""The command line's arguments."""

import argparse
from collections.abc import Callable, Sequence
from math import inf
from typing import NoReturn

from .._version import __version__
from ..io.paths import as_path
from ..time_frequency.planning import DEFAULT_BAND

PROGRAM = "mne-stftd"
AVERAGES: dict[str, bool | str] = {"epochs": True, "time": "time", "none": False}
FLAGS_OF_ARGUMENTS = {
    "freqs": "--fmin, --fmax and --fstep",
    "n_components": "--n-components",
    "n_cycles": "--n-cycles",
    "decim": "--decim",
    "picks": "--picks",
    'average="time"': "--average time",
    "reference if": "--reference if",
}
_STUDY = {"dipole_study", "repeats", "seed", "overwrite", "quiet"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message} (see {PROGRAM} --help)\n")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the arguments, or exit with a line that says what is wrong."""
    parser = _make_parser()
    args = parser.parse_intermixed_args(argv)
    if args.dipole_study is not None:
        plain = vars(parser.parse_args([]))
        if {name for name in plain if plain[name] != vars(args)[name]} - _STUDY:
            parser.error(
                "--dipole-study takes only OUT, --repeats, --seed, --overwrite and "
                "--quiet"
            )
        args.out = args.dipole_study
    elif args.repeats is not None:
        parser.error("--repeats is for --dipole-study")
    elif args.demo is not None:
        if args.recording or args.join:
            parser.error("--demo simulates its recording, and takes only OUT")
        args.out = args.demo
    elif args.out is None:
        parser.error("give RECORDING and OUT, or --demo OUT")
    if args.reference and not args.sources:
        parser.error("--reference is for the sources, which --no-sources leaves out")
    given = {name: value for name in DEFAULT_BAND if (value := getattr(args, name))}
    args.band = DEFAULT_BAND | given if given else None
    if args.band and args.band["fmin"] >= args.band["fmax"]:
        parser.error(
            "--fmin ({fmin:g}) must be below --fmax ({fmax:g})".format(**args.band)
        )
    return args


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=PROGRAM,
        usage="%(prog)s RECORDING OUT [options]\n       %(prog)s --demo OUT [options]"
        "\n       %(prog)s --dipole-study OUT [options]",
        description="Split a recording into atoms, each with a place, a rhythm and a "
        "time course. Writes the model, tables, an image of the sources and a report "
        "page.",
        # An abbreviation would stop working when a later option came to share it.
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "recording",
        nargs="?",
        type=as_path,
        metavar="RECORDING",
        help="any file that mne.io.read_raw opens, or saved epochs or averages",
    )
    add(
        "out", nargs="?", type=as_path, metavar="OUT", help="the folder for the results"
    )
    add("--demo", type=as_path, metavar="OUT", help="analyse a simulated recording")
    add(
        "--join",
        nargs="+",
        action="extend",
        default=[],
        type=as_path,
        metavar="FILE",
        help="more recordings, to be fitted together with the first",
    )
    add("--overwrite", action="store_true", help="replace earlier results in OUT")
    add("--quiet", action="store_true", help="print only warnings and the result")
    add("--version", action="version", version=f"%(prog)s {__version__}")

    add = parser.add_argument_group("analysis").add_argument
    count, positive = (
        _number(int, "a positive integer"),
        _number(float, "a positive number"),
    )
    add(
        "--n-components",
        type=lambda text: text if text == "auto" else count(text),
        default="auto",
        metavar="N",
        help="the number of atoms (default: auto, which tries 1 to 5)",
    )
    add(
        "--picks",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="channel names or types (default: the good brain channels)",
    )
    for name, meaning in (
        ("fmin", "the lowest frequency"),
        ("fmax", "the highest frequency"),
        ("fstep", "the step between frequencies"),
    ):
        add(
            f"--{name}",
            type=positive,
            metavar="HZ",
            help=f"{meaning} (default: {DEFAULT_BAND[name]:g})",
        )
    add(
        "--n-cycles",
        type=positive,
        metavar="N",
        help="cycles of each wavelet (default: 7, or fewer for short epochs)",
    )
    add(
        "--decim",
        type=count,
        metavar="N",
        help="samples between frames (default: 10 or more frames per second)",
    )
    add(
        "--average",
        choices=AVERAGES,
        help="average epochs (the default), the time within each, or nothing",
    )
    add(
        "--seed",
        type=_number(int, "an integer of 0 or more", above=-1),
        default=0,
        metavar="N",
        help="the seed of the random starts (default: 0)",
    )
    add(
        "--no-validation",
        dest="validate",
        action="store_false",
        help="leave the checks of the atoms, which take most of the time, out of the "
        "report",
    )
    add(
        "--no-sources",
        dest="sources",
        action="store_false",
        help="do not image the atoms' sources on the template head",
    )
    add(
        "--reference",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="the reference that the EEG has, for the sources: average, linked_ears, "
        "linked_mastoids, infinity or electrodes (default: read from the data)",
    )
    add(
        "--n-jobs",
        type=int,
        metavar="N",
        help="threads, or -1 for all cores (default: 1)",
    )

    add = parser.add_argument_group("simulation study").add_argument
    add(
        "--dipole-study",
        type=as_path,
        metavar="OUT",
        help="score PARAFAC and PARAFAC2 on static and moving dipoles in noise",
    )
    add("--repeats", type=count, metavar="N", help="its backgrounds (default: 10)")
    return parser


def _number(kind: type, expected: str, above: float = 0) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if above < (value := kind(text)) < inf:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {expected}, got {text!r}")

    return convert
