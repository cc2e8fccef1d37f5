"""One path of drift for all the windows, planes and channels of a series, so they stay aligned."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..covariance import drift
from ..covariance.drift import Drift
from ..covariance.sums import Sums
from ..errors import InputError
from ..read.movie import Movie, bursts, describe, first_frame, part
from ..steps.job import Job
from ..steps.stream import stream
from ..workers.pool import Workers


def shared_drift(movies: list[Movie], job: Job, pool: Workers) -> Drift | None:
    """By the first movie that shows one, since another may show only the camera's own pattern.

    Its times count from the movies' first frame.
    """
    if job.settings.drift != "correct":
        return None
    runs = bursts(*movies)
    for movie in movies:
        measured = {}
        for run in runs:
            with suppress(InputError):  # Its windows will fail, and say why.
                measured[run] = _within(part(movie, run.start, run.stop), job, pool)
        path = _across(measured) if len(runs) > 1 else next((p for p, _ in measured.values()), None)
        if path and path.significant:
            return path
    return None


def _within(burst: Movie, job: Job, pool: Workers) -> tuple[Drift | None, np.ndarray]:
    """Its own drift, and the thumbnail of its mean frame."""
    camera = job.camera(describe(burst), burst.shape[1:])
    empty = Sums(2, job.settings.detrend, camera, halves=False)
    sums = stream(burst, empty, replace(job.settings, drift="warn", average=1), pool)
    path = sums.measure_drift()
    return path and replace(path, times=path.times - first_frame(burst)), drift.thumbnail(sums.mean)


def _across(measured: dict[range, tuple[Drift | None, np.ndarray]]) -> Drift | None:
    """Each burst's own drift, about the place of its mean frame among the others'."""
    steps = drift.between([thumbnail for _, thumbnail in measured.values()])
    if steps is None:
        return None
    times = []
    shifts = []
    significant = steps.significant
    for n, (run, (path, _)) in enumerate(measured.items()):
        own = np.array([0, len(run) - 1])
        offsets = np.zeros((2, 2))
        if path and path.significant:
            significant = True
            own = np.union1d(own, path.times)
            offsets = path.at(own).T - path.at(np.arange(len(run))).mean(axis=1)
        times.append(run.start + own)
        shifts.append(steps.at(n) + offsets)
    whole = np.vstack(shifts)
    return Drift(np.concatenate(times).astype(float), whole - whole[0], significant)
