"""Progress bars on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..options import Progress


@contextmanager
def bars() -> Iterator[Progress]:
    """One for each stage."""
    from tqdm import tqdm

    shown: dict[str, tqdm] = {}

    def show(stage: str, done: int, total: int) -> None:
        if stage not in shown:
            shown[stage] = tqdm(desc=stage, total=total, leave=False)
        shown[stage].update(done - shown[stage].n)
        if done >= total:
            shown.pop(stage).close()

    try:
        yield show
    finally:
        for bar in shown.values():
            bar.close()
