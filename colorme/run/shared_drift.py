"""The drift along a series. Its planes and channels share one path, so that they stay aligned."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..covariance import trace
from ..covariance.block import BLOCK
from ..covariance.camera import PixelMaps
from ..covariance.sums import STRETCH
from ..errors import InputError
from ..motion import drift
from ..motion.drift import SLIGHT, Drift
from ..read.movie import Movie, bursts, describe, part
from ..steps.job import Job
from ..workers.pool import Workers

# A block's first and last frame, its thumbnail, and its frames' trace.
_Block = tuple[tuple[int, int], np.ndarray, np.ndarray]


def shared_drift(
    movies: dict[int, Movie], window: int, job: Job, pool: Workers
) -> dict[int, Drift]:
    """The path of each movie that is to be moved back. Its times count from the first frame.

    The first that drifts gives the path to all, but for one that plainly does something else.
    """
    if job.settings.drift != "correct":
        return {}
    runs = bursts(*movies.values())
    length = len(runs[0])
    if len(runs) == 1 and length < 2 * BLOCK:  # Too few blocks, so the windows stand in for them.
        runs = [range(start, start + window) for start in range(0, length - window + 1, window)]
    own = {name: _path_of(movie, runs, job, pool) for name, movie in movies.items()}
    shared = next((path for path in own.values() if path and path.is_worth_correcting), None)
    if shared is None:
        return {}
    paths = {
        name: path if path and _differs(path, shared) else shared for name, path in own.items()
    }
    return {name: path for name, path in paths.items() if path.is_worth_correcting}


def _differs(path: Drift, shared: Drift) -> bool:
    """A sparse movie's own path may be anything."""
    if not (path.is_worth_correcting or path.extent < SLIGHT):
        return False
    apart = replace(shared, shifts=shared.shifts - path.at(shared.times).T)
    return apart.extent > max(shared.extent / 2, SLIGHT)


def _path_of(movie: Movie, runs: list[range], job: Job, pool: Workers) -> Drift | None:
    maps = job.camera(describe(movie), movie.shape[1:]).maps
    stretches = [(run, start) for run in runs for start in run[::STRETCH]]
    blocks: dict[range, list[_Block]] = {run: [] for run in runs}

    def arguments(stretch: tuple[range, int]) -> tuple[Any, ...]:
        run, start = stretch
        return part(movie, start, min(start + STRETCH, run.stop)), start - run.start, maps

    here = replace(pool, processes=None)  # Sending the frames would cost more than the work.
    read = here.map("drift", _blocks_of, stretches, arguments)
    for (run, _), found in zip(stretches, read, strict=True):
        blocks[run] += found
    measured = {run: _within(found) for run, found in blocks.items() if found}
    return _across(measured) if len(runs) > 1 else next((p for p, _ in measured.values()), None)


def _blocks_of(movie: Movie, first: int, maps: PixelMaps | None) -> list[_Block]:
    """Its frames are numbered from `first`. Bad ones are passed over: their window will say why."""
    blocks = []
    before = None
    for start in range(0, len(movie), BLOCK):
        with suppress(InputError), np.errstate(all="ignore"):
            frames = movie[start : start + BLOCK]
            mean = frames.mean(axis=0, dtype=np.result_type(frames, np.float32))
            if np.isfinite(mean).all():
                numbers = first + start + np.arange(len(frames))
                thumbnail = drift.thumbnail(mean * maps.scale + maps.shift if maps else mean)
                span = numbers[0], numbers[-1]
                blocks.append((span, thumbnail, trace.trace_of(frames, numbers, before)))
                before = frames[-1]
    return blocks


def _within(blocks: list[_Block]) -> tuple[Drift | None, np.ndarray]:
    """A burst's own drift, and the thumbnail of its mean frame."""
    spans, thumbnails, traces = zip(*blocks, strict=True)
    changes = trace.sudden_changes(np.concatenate(traces))
    whole = np.average(thumbnails, axis=0, weights=np.diff(spans)[:, 0] + 1)
    return drift.measure([*thumbnails], np.array(spans), changes), drift.thumbnail(whole)


def _across(measured: dict[range, tuple[Drift | None, np.ndarray]]) -> Drift | None:
    """Each burst's own drift, about the place of its mean frame among the others'."""
    steps = drift.between([thumbnail for _, thumbnail in measured.values()])
    if steps is None:
        return None
    times = []
    shifts = []
    significant = steps.significant
    sure = (steps.significant and steps.sure) or steps.extent < SLIGHT
    for n, (run, (path, _)) in enumerate(measured.items()):
        own = np.array([0, len(run) - 1])
        offsets = np.zeros((2, 2))
        if path and path.significant and path.sure:
            significant = True
            own = np.union1d(own, path.times)
            offsets = path.at(own).T - path.at(np.arange(len(run))).mean(axis=1)
        times.append(run.start + own)
        shifts.append(steps.at(n) + offsets)
    whole = np.vstack(shifts)
    return Drift(np.concatenate(times).astype(float), whole - whole[0], significant, sure)
