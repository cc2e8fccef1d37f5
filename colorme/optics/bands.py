"""Local work on a large frame, in overlapping bands of rows, on several threads."""

import math
import threading
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
_ROWS = 256


def even_slices(size: int, count: int) -> list[slice]:
    """Cut `size` rows, columns or frames into `count` parts, as equal as can be."""
    edges = (size * n // count for n in range(count + 1))
    return [slice(start, stop) for start, stop in pairwise(edges)]


def by_bands(
    mapper: Mapper,
    reach: float,
    task: Callable[..., tuple[np.ndarray, ...]],
    *images: np.ndarray,
) -> list[np.ndarray]:
    """The images of task(*images), of which each row depends on those within `reach` alone."""
    height = len(images[0])
    overlap = math.ceil(reach)
    lock = threading.Lock()
    count = max(1, height // max(_ROWS, 4 * overlap))
    joined: list[np.ndarray] = []

    def work(rows: slice) -> None:
        start = max(rows.start - overlap, 0)
        parts = task(*(image[start : rows.stop + overlap] for image in images))
        with lock:
            if not joined:
                joined.extend(np.empty((height, *one.shape[1:]), one.dtype) for one in parts)
        for whole, part in zip(joined, parts, strict=True):
            whole[rows] = part[rows.start - start : rows.stop - start]

    list(mapper(work, even_slices(height, count)))
    return joined
