"""Local work on a large frame, in overlapping bands of rows, on several threads."""

import math
import threading
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
_ROWS = 256


def by_bands(
    mapper: Mapper,
    reach: float,
    task: Callable[..., tuple[np.ndarray, ...]],
    *images: np.ndarray,
) -> list[np.ndarray]:
    """The images of task(*images), of which each row depends on those within `reach` alone."""
    height, halo, lock = len(images[0]), math.ceil(reach), threading.Lock()
    count = max(1, height // max(_ROWS, 4 * halo))
    joined: list[np.ndarray] = []

    def work(rows: tuple[int, int]) -> None:
        (low, high), start = rows, max(rows[0] - halo, 0)
        parts = task(*(image[start : high + halo] for image in images))
        with lock:
            if not joined:
                joined.extend(np.empty((height, *one.shape[1:]), one.dtype) for one in parts)
        for whole, part in zip(joined, parts, strict=True):
            whole[low:high] = part[low - start : high - start]

    list(mapper(work, pairwise(height * n // count for n in range(count + 1))))
    return joined
