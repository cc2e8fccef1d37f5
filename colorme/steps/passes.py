"""One pass over a movie, here or on a cluster."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..covariance import averaging
from ..covariance.block import BLOCK, Block
from ..covariance.camera import Readout
from ..covariance.corrections.crosstalk import crosstalk_in
from ..covariance.fine_noise import noise_sample
from ..covariance.sums import STRETCH, Sums
from ..read.movie import Movie, first_frame, part
from ..workers.pool import Workers
from . import memory

_ROWS_PER_BAND = 32  # Each band reads a few rows of the next, so they must not be thin.


def read_noise_sample(movie: Movie) -> np.ndarray:
    return noise_sample(movie[:])


def empty_like(other: Sums, halves: bool = True, lazy_products: bool = True) -> Sums:
    """Empty sums that leave out the same frames, and correct the same faults and motion."""
    camera = other.camera
    if other.log.count and not camera.readout:
        camera = replace(camera, readout=Readout(other.log.crosstalk))
    sums = Sums(other.max_lag, other.detrend, camera, halves and other.keeps_halves)
    sums.lazy_products = lazy_products and other.lazy_products
    sums.steadying = other.steadying
    sums.log.row_offset = other.log.row_offset
    sums.log.fired = other.log.fired
    sums.log.dark = list(other.log.dark)
    sums.log.repeated = list(other.log.repeated)
    return sums


def one_pass(movie: Movie, sums: Sums, workers: Workers, average: int = 1) -> Sums:
    stage = "frames" if average == 1 else "averages"
    stretch = STRETCH * average
    if workers.cluster is None:
        read_into(sums, movie, workers, stage, average)
    else:
        if sums.detrend and not sums.camera.readout:  # Every task must correct the same.
            crosstalk = crosstalk_in(workers.call(read_noise_sample, part(movie, 0, BLOCK)))
            sums.camera = replace(sums.camera, readout=Readout(crosstalk))
        starts = range(0, len(movie) // average * average, stretch)
        empty = empty_like(sums)

        def job(start: int) -> tuple[Any, ...]:
            frames = part(movie, start, start + stretch)
            return empty_like(empty), frames, Workers(), None, average

        for partial_sums in workers.map(stage, read_into, starts, job):
            partial_sums.log.dark = []
            partial_sums.log.repeated = []
            sums.merge(partial_sums)
    return sums


def read_into(
    sums: Sums,
    movie: Movie,
    workers: Workers,
    stage: str | None,
    average: int = 1,
) -> Sums:
    sums.log.next = first_frame(movie)
    unwanted = {*sums.log.dark, *sums.log.repeated}
    bands = (
        max(1, min(4 * workers.count, movie.shape[1] // _ROWS_PER_BAND)) if workers.threads else 1
    )
    ahead = (
        memory.blocks_ahead(movie.shape, movie.dtype.itemsize, workers) if workers.threads else 0
    )
    checking: deque[Callable[[], Block]] = deque()

    def flush(left: int = ahead) -> None:
        if prepare := sums.take_block():
            checking.append(workers.start(prepare))
        while len(checking) > left:
            sums.count(checking.popleft()(), workers.map_here, bands)

    # A last average of fewer frames would be noisier than the rest.
    step = -(-BLOCK // average) * average
    count = len(movie) // average * average

    def read(start: int) -> tuple[np.ndarray, np.ndarray]:
        frames, numbers = sums.screen(movie[start : min(start + step, count)], unwanted)
        if average == 1:
            return frames, numbers
        return averaging.averages(frames, numbers, (numbers - first_frame(movie)) // average)

    upcoming = workers.start(read, 0)
    for start in range(0, count, step):
        block = upcoming()
        if start + step < count:
            upcoming = workers.start(read, start + step)
        sums.feed(block, flush)
        del block
        if stage:
            workers.report(stage, min(start + step, count), count)
    flush(0)
    sums.close()
    return sums
