"""The command's entry points. `parsers.py` has its arguments, and `commands.py` does the work."""

import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import colorme

from . import commands
from .parsers import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    options = vars(build_parser().parse_args(argv))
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
