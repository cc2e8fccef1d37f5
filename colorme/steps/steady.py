"""Measuring a movie's drift and flow, and reading it again without them."""

import numpy as np

from ..covariance.sums import Sums
from ..motion.drift import SLIGHT, Drift, sharpness
from ..motion.flow import Flow, Motion
from ..motion.following import follow
from ..motion.places import within
from ..motion.steadying import Steadying
from ..read.movie import Movie
from ..workers.pool import Workers
from . import memory
from .calibrate import usable_and_linear
from .passes import empty_like, one_pass
from .runs import means_of, middles, runs_of, used_frames


def steadied(movie: Movie, sums: Sums, path: Drift | None, moves: bool, workers: Workers) -> Sums:
    """The same sums, unless the sample moved. `path` is a series' drift, if that is known.

    Unless it `moves` the frames back, the flow is only noted.
    """
    used = used_frames(movie, sums)
    runs = runs_of(used)
    if path is None and moves:
        path = _own_drift(movie, runs, sums, workers)
    drift = path if path and path.travel(used[0], used[-1]) >= SLIGHT else None
    flow = flow_in(movie, runs, moving_back(sums, Motion(drift)) if drift else sums, workers)
    if moves and (motion := Motion(drift, flow)):
        needed = memory.streaming_bytes(movie.shape, movie.dtype.itemsize + 2, sums.max_lag, 2)
        memory.check_fits(needed)
        failed = sums.log.correction_failed
        sums = one_pass(movie, moving_back(sums, motion), workers)
        sums.log.correction_failed = failed
        sums.log.seen = motion.seen(sums.mean.shape, _times(motion, runs))
    sums.log.corrected = path.stored() if path else None
    sums.log.flow = flow.stored(moves) if flow else None
    return sums


def moving_back(sums: Sums, motion: Motion) -> Sums:
    """Empty sums that do so."""
    better = empty_like(sums)
    better.steadying = Steadying.of(motion, sums.mean, usable_and_linear(sums)[0])
    return better


def flow_in(movie: Movie, runs: list[np.ndarray], sums: Sums, workers: Workers) -> Flow | None:
    """What is left, once the frames are treated as those of these `sums`."""
    shape = movie.shape[1:]
    means = np.empty((len(runs), *shape), np.float32)
    for out, mean in zip(means, means_of(movie, runs, sums, workers), strict=True):
        out[:] = mean - mean.mean()
    if steadying := sums.steadying:
        usable = steadying.usable & within([steadying.motion.seen(shape, middles(runs))], shape)
    else:
        usable = sums.variance() > 0
    return follow(means, middles(runs), usable)


def _own_drift(movie: Movie, runs: list[np.ndarray], sums: Sums, workers: Workers) -> Drift | None:
    """Unless moving the frames back along it does not surely sharpen their mean."""
    path = sums.measure_drift()
    if not (path and path.matters):
        return None
    if path.sure:
        before, after = (
            sharpness(np.asarray(sum(means_of(movie, runs, one, workers))))
            for one in (sums, moving_back(sums, Motion(path)))
        )
        if after > before:
            return path
    sums.log.correction_failed = True
    return None


def _times(motion: Motion, runs: list[np.ndarray]) -> np.ndarray:
    """At which it may be furthest out."""
    times = np.r_[runs[0][0], middles(runs), runs[-1][-1]]
    turns = motion.drift.times if motion.drift else times
    return np.union1d(times, turns.clip(times[0], times[-1]))
