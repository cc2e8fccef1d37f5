"""Progress bars on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..options import Progress


@contextmanager
def bars() -> Iterator[Progress]:
    """One for each stage. What the library logs is shown too, unless something else shows it."""
    from tqdm import tqdm

    shown: dict[str, tqdm] = {}

    def show(stage: str, done: int, total: int) -> None:
        if stage not in shown:
            shown[stage] = tqdm(desc=stage, total=total, leave=False)
        shown[stage].update(done - shown[stage].n)
        if done >= total:
            shown.pop(stage).close()

    logger = logging.getLogger("colorme")
    handler = logging.StreamHandler(sys.stderr)
    level = logger.level
    if not (logger.hasHandlers() and logger.isEnabledFor(logging.INFO)):
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        yield show
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        for bar in shown.values():
            bar.close()
