"""The command's arguments, and their help."""

import argparse
from collections.abc import Collection, Iterable
from typing import Any, NoReturn

import colorme

from .values import AXES, PARSERS

_EVERYDAY_OPTIONS = (
    "pixel_size",
    "fwhm",
    "channel",
    "frames",
    "drift",
    "window",
    "volume",
    "report",
    "overwrite",
)
_RECONSTRUCT = "turn movies into super-resolved images"
_EXAMPLES = """\
examples:
  colorme reconstruct movie.tif -o result --report
  colorme reconstruct movie.tif --pixel-size 100 --fwhm 229 -o result
  colorme reconstruct two.tif --channel all --window 250 -o series
  colorme reconstruct stack.tif --volume --na 1.35 --wavelength 600 -o volume
  colorme reconstruct "day1/*.tif" -o results"""
_ELSEWHERE = (
    "--help-all lists the rest: comparable cells, other cameras and files, clusters, and the\n"
    "method's own."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **details: Any) -> None:
        # Abbreviated flags would stop working whenever a new flag is added.
        details.setdefault("allow_abbrev", False)
        super().__init__(**details, argument_default=argparse.SUPPRESS)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"colorme: {message}. See '{self.prog} --help'.\n")


class _FullHelp(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        full = _Parser(prog=parser.prog)
        _describe_reconstruct(full, shown=colorme.OPTIONS)
        full.print_help()
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="colorme",
        description="Super-resolved intensities from movies of blinking dyes.",
        allow_abbrev=True,
    )
    parser.add_argument("--version", action="version", version=f"colorme {colorme.__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True)

    def command(name: str, help: str) -> argparse.ArgumentParser:
        return subparsers.add_parser(name, help=help, description=help)

    reconstruct = command("reconstruct", _RECONSTRUCT)
    _describe_reconstruct(reconstruct, shown=_EVERYDAY_OPTIONS)
    reconstruct.epilog = _ELSEWHERE

    measure = command("measure", "measure lines and regions in many results, into one table")
    _describe_measure(measure)

    demo = command("demo", "simulate a movie, reconstruct it and print the scores")
    _add_output(demo, "where to save the result")
    _add_options(demo, ("overwrite", "report", "resolution"))

    samples = command("samples", "simulate the files that the tutorial works on")
    _add_output(samples, "where to write them")
    _add_options(samples, ("overwrite",))

    info = command("info", "show what would be read from a file")
    info.add_argument("movie", metavar="MOVIE")
    _add_options(info, (name for name, one in colorme.OPTIONS.items() if one.group == "reading"))
    return parser


def _describe_reconstruct(parser: argparse.ArgumentParser, shown: Collection[str]) -> None:
    """Every option is accepted, but the help lists only those that are `shown`."""
    parser.usage = "%(prog)s MOVIE [MOVIE ...] -o FOLDER [options]"
    parser.description = f"{_RECONSTRUCT.capitalize()}.\n\n{_EXAMPLES}"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--help-all", action=_FullHelp, nargs=0, help="show every option and exit")
    parser.add_argument(
        "movies", nargs="+", metavar="MOVIE", help="a file, a folder of frames or a quoted pattern"
    )
    _add_output(parser, "where to save the result; several movies each get a folder in it")
    parser.add_argument(
        "--batch",
        action="store_true",
        help="give even a single movie its own folder there, so that many jobs can share it",
    )
    _add_options(parser, colorme.OPTIONS, set(colorme.OPTIONS).difference(shown), takes_all=True)


def _describe_measure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results", nargs="+", metavar="RESULT", help="the folder of a result, a series or a batch"
    )
    _add_output(parser, "the CSV file to write", "TABLE")
    parser.add_argument(
        "--shapes",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="Fiji's .roi or RoiSet.zip, or the .csv of a napari shapes layer, for all results "
        "(default: those saved in each result's folder)",
    )
    parser.add_argument(
        "--drawn-on",
        choices=("result", "mean", "movie"),
        help="whether the shapes were drawn on intensity.tif, mean.tif or the raw movie (default: "
        "as a TIFF's size tells; else the result, unless they would fit in the movie too)",
    )
    parser.add_argument(
        "--thickness",
        type=float,
        metavar="NM",
        help="over which lines average (default: a line's own width in Fiji, or two PSF widths)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing table")


def _add_output(parser: argparse.ArgumentParser, help: str, form: str = "FOLDER") -> None:
    parser.add_argument("-o", "--out", required=True, metavar=form, help=help)
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _add_options(
    parser: argparse.ArgumentParser,
    names: Iterable[str],
    hidden: Collection[str] = (),
    takes_all: bool = False,
) -> None:
    options = [colorme.OPTIONS[name] for name in names]
    titles = dict.fromkeys(option.group for option in options)
    groups = {title: parser.add_argument_group(title) for title in titles}
    for option in options:
        how: dict[str, Any]
        if option.kind is bool:
            how = {"action": argparse.BooleanOptionalAction if option.default else "store_true"}
        elif option.choices:
            how = {"choices": option.choices}
        else:
            how = {"type": PARSERS.get(option.name, option.kind), "metavar": option.form}
        help = option.description
        if takes_all and option.name in AXES:
            help += "; or several, as in 0,2; or all"
        if option.name in hidden:
            help = argparse.SUPPRESS
        groups[option.group].add_argument(option.flag, help=help, **how)
