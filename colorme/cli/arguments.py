"""The `colorme` command: its arguments. `commands.py` does the work."""

import argparse
import gc
import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import colorme

from . import commands
from .values import PARSERS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"colorme: {message}. See '{self.prog} --help'.\n")


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    options = vars(_parser().parse_args(argv))
    # Starting BLAS threads that will never be used costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return int(getattr(commands, options.pop("command"))(**options))
    except colorme.ColormeError as error:
        print(f"colorme: {error}", file=sys.stderr)
    except MemoryError:
        print(
            "colorme: Out of memory. Take a region with --roi, or lower --upsample.",
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        print("colorme: Interrupted. Results already finished are whole.", file=sys.stderr)
        return 130
    return 1


def script() -> NoReturn:
    """`main` as a process of its own, which need not search Numba's many objects for garbage."""
    gc.set_threshold(2_000_000)
    try:
        status = main()
        print(end="", flush=True)
    except BrokenPipeError:  # The reader, such as `head`, has gone.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 141
    gc.freeze()
    raise SystemExit(status)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="colorme", description="Super-resolved intensities from movies of blinking dyes."
    )
    parser.add_argument("--version", action="version", version=f"colorme {colorme.__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True)

    def command(name: str, help: str) -> argparse.ArgumentParser:
        # Abbreviated flags would stop working whenever a new flag is added.
        return subparsers.add_parser(
            name,
            help=help,
            description=help,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )

    reconstruct = command("reconstruct", "turn movies into super-resolved images")
    reconstruct.add_argument(
        "movies", nargs="+", metavar="MOVIE", help="a file, a folder of frames or a quoted pattern"
    )
    _add_output(reconstruct)
    _add_options(reconstruct, colorme.OPTIONS)
    demo = command("demo", "simulate a movie, reconstruct it and print the scores")
    _add_output(demo)
    _add_options(demo, ("overwrite", "report", "resolution"))
    info = command("info", "show what would be read from a file")
    info.add_argument("movie", metavar="MOVIE")
    _add_options(info, (name for name, one in colorme.OPTIONS.items() if one.group == "reading"))
    return parser


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--out",
        required=True,
        metavar="FOLDER",
        help="several movies each get a folder in it",
    )
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _add_options(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    options = [colorme.OPTIONS[name] for name in names]
    titles = dict.fromkeys(option.group for option in options)
    groups = {title: parser.add_argument_group(title) for title in titles}
    for option in options:
        how: dict[str, Any] = {
            "type": PARSERS.get(option.name, option.kind),
            "metavar": option.form,
        }
        if option.kind is bool:
            how = {"action": argparse.BooleanOptionalAction if option.default else "store_true"}
        elif option.choices:
            how = {"choices": option.choices}
        groups[option.group].add_argument(option.flag, help=option.description, **how)
