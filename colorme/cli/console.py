"""Printing for the commands."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

import colorme


def table(rows: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:{width}}  {value}" for label, value in rows)


def warn(warning_texts: Iterable[str], about: str = "") -> None:
    for text in warning_texts:
        print(f"warning: {about}{text}", file=sys.stderr)


@contextmanager
def console(quiet: bool) -> Iterator[bool]:
    """Says whether to show progress. Warnings are printed from the results instead."""
    logger = logging.getLogger("colorme")
    handler = logging.StreamHandler(sys.stderr)
    with warnings.catch_warnings(), ExitStack() as cleanup:
        warnings.simplefilter("ignore", colorme.ColormeWarning)
        if not quiet:
            cleanup.callback(logger.setLevel, logger.level)
            cleanup.callback(logger.removeHandler, handler)
            logger.setLevel(logging.INFO)
            logger.addHandler(handler)
        yield not quiet and sys.stderr.isatty()
