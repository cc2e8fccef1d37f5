"""A few short runs of frames, spread over a movie, that are read again for their means.

The sums keep one point for each block of 64 frames. That is too few to follow a living sample, or
bleaching back to the first frame.
"""

from collections.abc import Iterator

import numpy as np

from ..covariance.sums import Sums
from ..motion.following import FEWEST_RUNS
from ..noise.mask import inpainted
from ..noise.variance import noiseless_level
from ..read.movie import Movie, first_frame, part
from ..workers.pool import Workers

_MOST_RUNS = 2 * FEWEST_RUNS
_LONGEST_RUN = 8  # frames


def used_frames(movie: Movie, sums: Sums) -> np.ndarray:
    log = sums.log
    return np.setdiff1d(
        first_frame(movie) + np.arange(len(movie)), log.blank + log.dark + log.repeated
    )


def runs_of(used: np.ndarray) -> list[np.ndarray]:
    """Spread evenly from the first frame to the last. None reaches far over frames left out."""
    count = min(_MOST_RUNS, len(used) // 2 if len(used) >= _MOST_RUNS else len(used))
    length = min(len(used) // count, _LONGEST_RUN)
    starts = np.rint(np.linspace(0, len(used) - length, count)).astype(int)
    runs = [used[start : start + length] for start in starts]
    return [run[run < run[0] + 2 * _LONGEST_RUN] for run in runs]


def middles(runs: list[np.ndarray]) -> np.ndarray:
    return np.array([run.mean() for run in runs])


def means_of(
    movie: Movie, runs: list[np.ndarray], sums: Sums, workers: Workers
) -> Iterator[np.ndarray]:
    """Flat-fielded and moved back, as the frames of these `sums` are."""
    for run in runs:
        places = run - first_frame(movie)
        start = min(int(places[0]), len(movie) - 2)  # One frame is no movie, and could not be sent.
        last = max(int(places[-1]), start + 1)
        mean = workers.call(_mean_of, part(movie, start, last + 1), places - start)
        if maps := sums.camera.maps:
            mean = mean * maps.scale + maps.shift
        if steadying := sums.steadying:
            floor = steadying.floor
            mean = steadying.moved_back(mean[None] - floor, floor, middles([run]))[0] + np.float64(
                floor
            )
        yield mean


def _mean_of(frames: Movie, places: np.ndarray) -> np.ndarray:
    return frames[:][places].mean(axis=0, dtype=float)


def noiseless_level_of(
    movie: Movie, run: np.ndarray, sums: Sums, usable: np.ndarray, workers: Workers
) -> float:
    """From these frames, each taken as a run."""
    frames = np.stack([*means_of(movie, [*run[:, None]], sums, workers)])
    return noiseless_level(inpainted(frames, usable))
