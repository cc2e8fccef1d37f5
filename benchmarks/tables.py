"""Printing Markdown tables."""

from collections.abc import Iterable

import numpy as np


def spread(values: Iterable[float], digits: int = 2) -> str:
    listed = list(values)
    return f"{np.mean(listed):.{digits}f} ± {np.std(listed):.{digits}f}"


def row(*cells: object, header: bool = False) -> None:
    print("\n" * header + "| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|---" * len(cells) + "|")
