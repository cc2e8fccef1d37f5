"""The `colorme` command: its arguments. `commands.py` does the work, and is slower to import."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from . import __version__
from .errors import ColormeError
from .settings import CHOICES, PRESETS

_METHOD = {
    "detrend": (bool, "remove bleaching and flicker"),
    "noise": (str, "the noise term in the covariance"),
    "overhang": (bool, "let the fine grid reach past the frame"),
    "penalty": (str, "the sparsity penalty"),
    "weights": (str, "set the penalty by the local or the global peak"),
    "lam": (float, "λ relative to the λ that empties the support; more is sparser"),
    "cel0_share": (float, "CEL0's weight on the ℓ1 support, relative to the ℓ1 weight"),
    "ridge": (float, "more gives thicker, more continuous structures"),
    "restarts": (int, "further CEL0 runs, whose supports are united"),
    "merge": (float, "join support pixels closer than this many PSF widths into points"),
    "refine": (bool, "correct the support against the mean frame"),
    "guided": (bool, "let the variance shape the intensity"),
    "background": (str, "the background's form"),
    "mu": (float, "smoothness of the intensity"),
    "tolerance": (float, "of the solvers"),
    "max_sweeps": (int, "of the support solver"),
    "tile": (int, "side of a tile, in pixels"),
}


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
        from . import commands

        return int(getattr(commands, options.pop("command"))(**options))
    except ColormeError as error:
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
    gc.set_threshold(100_000)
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
    parser.add_argument("--version", action="version", version=f"colorme {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, help: str) -> argparse.ArgumentParser:
        # Abbreviated flags would stop working whenever a new flag is added.
        return commands.add_parser(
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
    _add_optics(reconstruct)
    _add_reading(reconstruct)
    _add_running(reconstruct)
    _add_method(reconstruct)
    _add_output(command("demo", "simulate a movie, reconstruct it and print the scores"))
    info = command("info", "show what would be read from a file")
    info.add_argument("movie", metavar="MOVIE")
    _add_reading(info)
    return parser


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--out",
        required=True,
        metavar="FOLDER",
        help="several movies each get a folder in it",
    )
    add("--overwrite", action="store_true", help="replace an existing result")
    add("--report", action="store_true", help="also write report.html")
    add(
        "--resolution",
        action="store_true",
        help="measure resolution between two halves of the frames",
    )
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _add_optics(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("optics and camera").add_argument
    add("--pixel-size", type=float, metavar="NM", help="at the sample (default: from the file)")
    add("--fwhm", type=_widths, metavar="NM", help="PSF width, or ROWS,COLUMNS (default: measured)")
    add("--na", type=float, help="with --wavelength, in place of --fwhm")
    add("--wavelength", type=float, metavar="NM", help="of the emission")
    add("--offset", type=float, metavar="COUNTS", help="the camera's level in the dark")
    add(
        "--gain",
        type=float,
        metavar="COUNTS",
        help="per photon; with --offset, results are in photons",
    )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "what to read (all counted from 0, stops not included)"
    ).add_argument
    for name in ("channel", "z", "position"):
        add(f"--{name}", type=int, metavar="N")
    add(
        "--time-axis",
        type=_axis,
        metavar="AXIS",
        help="a letter or a number, if the file does not say",
    )
    add("--variable", metavar="NAME", help="the array in an HDF5, MATLAB or Zarr file")
    add("--frames", type=_span, metavar="START:STOP")
    add("--roi", type=_region, metavar="TOP:BOTTOM,LEFT:RIGHT")


def _add_running(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--preset", choices=PRESETS, help="default: structures")
    add("--upsample", type=int, metavar="Q", help="fine pixels to a camera pixel (default: 4)")
    add("--drift", choices=CHOICES["drift"], help="default: warn")
    add(
        "--window",
        type=int,
        metavar="FRAMES",
        help="make a time lapse, one image from so many frames",
    )
    add("--step", type=int, metavar="FRAMES", help="between windows (default: the window)")
    add("--workers", type=int, metavar="N", help="threads (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="work on this Dask cluster")


def _add_method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("method (the preset sets these)").add_argument
    for name, (kind, help) in _METHOD.items():
        how: dict[str, Any] = {"type": kind, "metavar": "N"}
        if kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        elif name in CHOICES:
            how = {"choices": CHOICES[name]}
        add("--" + name.replace("_", "-"), help=help, **how)


def _widths(text: str) -> float | tuple[float, ...]:
    try:
        widths = tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a width in nm, such as 229 or 229,250"
        ) from None
    return widths[0] if len(widths) == 1 else widths


def _axis(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _span(text: str) -> tuple[int | None, int | None]:
    try:
        start, stop = (int(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not START:STOP, such as 0:500") from None
    return start, stop


def _region(text: str) -> tuple[tuple[int | None, int | None], ...]:
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not TOP:BOTTOM,LEFT:RIGHT, such as 0:64,32:96"
        )
    return tuple(map(_span, text.split(",")))
