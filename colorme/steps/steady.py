"""Measuring a movie's drift and flow, and reading it again without them."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..covariance.sums import Sums
from ..motion.drift import SLIGHT, Drift, sharpness
from ..motion.flow import Flow, Motion
from ..motion.following import follow
from ..motion.places import Box, within
from ..motion.steadying import Steadying
from ..read.movie import Movie
from ..read.stack import FEWEST_FRAMES
from ..workers.pool import Workers
from . import memory
from .calibrate import usable_and_linear
from .passes import empty_like, one_pass
from .runs import means_of, middles, noiseless_level_of, runs_of, used_frames


def steadied(
    movie: Movie,
    sums: Sums,
    path: Drift | None,
    moving: Sequence[Box],
    corrects: bool,
    workers: Workers,
) -> Sums:
    """The same sums, unless the sample moved. `path` is a series' drift, if that is known.

    The places that are known to be `moving` need no proof. Unless it `corrects`, it only notes.
    """
    used = used_frames(movie, sums)
    runs = runs_of(used)

    @cache
    def camera() -> tuple[np.ndarray, float]:
        usable = usable_and_linear(sums)[0]
        return usable, noiseless_level_of(movie, used[:FEWEST_FRAMES], sums, usable, workers)

    def moving_back(motion: Motion) -> Sums:
        """Empty sums that do so."""
        better = empty_like(sums)
        better.steadying = Steadying.of(motion, sums.mean, sums.variance() / sums.frames, *camera())
        return better

    def sharpness_in(treated: Sums) -> float:
        return sharpness(np.asarray(sum(means_of(movie, runs, treated, workers))))

    failed = False
    if path is None and corrects and (own := sums.measure_drift()) and own.matters:
        failed = not own.sure or sharpness_in(moving_back(Motion(own))) <= sharpness_in(sums)
        path = None if failed else own
    drift = path if path and path.travel(used[0], used[-1]) >= SLIGHT else None
    flow = _flow_in(movie, runs, moving_back(Motion(drift)) if drift else sums, moving, workers)
    if corrects and (motion := Motion(drift, flow if flow and flow.travel >= SLIGHT else None)):
        needed = memory.streaming_bytes(movie.shape, movie.dtype.itemsize + 2, sums.max_lag, 2)
        memory.check_fits(needed)
        sums = one_pass(movie, moving_back(motion), workers)
        sums.log.seen = motion.seen(sums.mean.shape, _times(motion, runs))
    sums.log.correction_failed = failed
    sums.log.corrected = path.stored() if path and path.extent else None
    sums.log.flow = flow.stored(corrects) if flow else None
    return sums


def _flow_in(
    movie: Movie, runs: list[np.ndarray], sums: Sums, moving: Sequence[Box], workers: Workers
) -> Flow | None:
    """What is left, once the frames are treated as those of these `sums`."""
    shape = movie.shape[1:]
    means = np.empty((len(runs), *shape), np.float32)
    for out, mean in zip(means, means_of(movie, runs, sums, workers), strict=True):
        out[:] = mean - mean.mean()
    if steadying := sums.steadying:
        usable = steadying.usable & within([steadying.motion.seen(shape, middles(runs))], shape)
    else:
        usable = sums.variance() > 0
    return follow(means, middles(runs), usable, moving, workers.map_here)


def _times(motion: Motion, runs: list[np.ndarray]) -> np.ndarray:
    """At which it may be furthest out."""
    times = np.r_[runs[0][0], middles(runs), runs[-1][-1]]
    turns = motion.drift.times if motion.drift else times
    return np.union1d(times, turns.clip(times[0], times[-1]))
