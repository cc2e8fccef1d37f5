"""Solving the windows of one position's planes and channels.

A column is the windows of one plane and channel. Its first result gives the rest their model.
"""

import hashlib
import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats import SERIES, TIME_LAPSE
from ..motion.drift import NO_DRIFT, Drift
from ..optics.calibration import BATCH, FIRST_WINDOW, stated_optics
from ..read.changes import Unchanged
from ..read.movie import Movie, describe, files_of, first_frame, part, with_frame_cache
from ..result import Result
from ..result.series_folder import window_name
from ..steps.job import SharedModel
from ..steps.pipeline import run
from ..steps.stream import measure_readout
from ..workers.pool import Workers
from .execute import SeriesRun, Solved
from .outcome import attempt
from .output import fingerprint
from .parts import place_in_words
from .plan import Part, Plan, channel_name
from .shared_drift import shared_drift
from .side_by_side import Load, enlist, side_by_side
from .start import Run
from .windows import lay_windows

_MOST_KEPT = 2**28  # bytes of frames that overlapping windows share


class WindowSolver:
    """`movies` are the columns. Without a count of `channels`, they are one plain time lapse."""

    def __init__(self, movies: list[Movie], channels: int | None, task: Run) -> None:
        self._task = task
        self._layout = lay_windows(movies, task.window, task.step, by_burst=not channels)
        self._jobs = [replace(task.job_for(one), is_part=task.window is not None) for one in movies]
        self._frames = [self._cached(movie, len(movies)) for movie in movies]
        self._paths: dict[int, Drift] = {}
        self.plan = self._plan_for(movies, channels)

    def in_order(self, series: SeriesRun) -> Iterator[Solved]:
        """First one window of each column, or more until one succeeds. Then all the rest."""
        count = len(self._frames)
        pending = [deque(self.plan.parts[column::count]) for column in range(count)]
        self._prepare([one for one in self.plan.parts if one not in series.finished])
        waiting = [column for column in range(count) if self._lends_model(column)]
        while firsts := [pending[column].popleft() for column in waiting if pending[column]]:
            for window, result in self._solved(firsts, series):
                if isinstance(result, Result):
                    strength = result.estimates["strength"]
                    lent = SharedModel(result.fwhm, result._psf, strength, FIRST_WINDOW)
                    job = self._jobs[window.column]
                    self._jobs[window.column] = job.sharing(lent, result.source)
                    waiting.remove(window.column)
                yield window, result
        yield from self._solved([window for windows in pending for window in windows], series)

    def place_of(self, part: Part) -> list[str]:
        source = describe(part.movies[0])
        frames = "frames {}:{}".format(*source["frames"])
        return place_in_words(source, self._task.wanted) + [frames] * self._has_several_windows

    @property
    def _has_several_windows(self) -> bool:
        return len(self._layout.spans) > 1

    def _plan_for(self, movies: list[Movie], channels: int | None) -> Plan:
        task = self._task
        layout = self._layout
        files = Unchanged(files_of(movies))
        columns = [f"z{one['z'] or 0}_c{one['channel'] or 0}/" for one in map(describe, movies)]
        columns = columns if channels else [""]
        models = [(job.given.fwhm, job.regularisation) for job in self._jobs]
        mark = fingerprint(movies[0], task.job, files, columns, task.window, task.step, models)
        # Windows share the first one's model and the drift, so each depends on the rest.
        drift_frames = len(movies[0]) * (task.job.settings.drift == "correct")
        context = (
            first_frame(movies[0]),
            drift_frames,
            hashlib.sha256(str(columns).encode()).hexdigest(),
        )
        parts = []
        for time, span in enumerate(layout.spans):
            for column, (frames, job) in enumerate(zip(self._frames, self._jobs, strict=True)):
                window = part(frames, span.start, span.stop)
                folder = columns[column] + window_name(first_frame(window))
                own = fingerprint(window, job, files, *context)
                parts.append(Part(time, column, folder, [window], own))
        if not channels:
            own_keys = {"window": layout.length, "step": layout.step}
            return Plan(
                TIME_LAPSE, (len(parts), 1, 1), [""], parts, mark, files, layout.notes, layout.step,
                own_keys | {"windows": [one.folder for one in parts]},
            )  # fmt: skip
        shape = len(layout.spans), len(movies) // channels, channels
        names = [*map(channel_name, movies[:channels])]
        return Plan(SERIES, shape, names, parts, mark, files, layout.notes, layout.step)

    def _cached(self, movie: Movie, columns: int) -> Movie:
        """So that overlapping windows read each frame once, with the drift's pass if all fit."""
        pool = self._task.pool
        layout = self._layout
        frame_bytes = math.prod(movie.shape[1:]) * movie.dtype.itemsize
        fitting = _MOST_KEPT // (columns * frame_bytes)
        span = layout.length + 2 * layout.step * pool.count * (pool.count > 1)
        span = len(movie) if len(movie) < fitting else span
        worth = layout.step < layout.length and not pool.cluster and span < fitting
        return with_frame_cache(movie, span) if worth else movie

    def _prepare(self, due: list[Part]) -> None:
        """What the whole movie tells its windows. Any processes start meanwhile."""
        task = self._task
        if not due:
            return
        enlist([Load.of(due[0].movies[0], task.job)] * len(due), task.pool)
        frames = dict(enumerate(self._frames))
        self._paths = shared_drift(frames, self._layout.length, task.job, task.pool)
        if not (task.job.settings.detrend and self._has_several_windows):
            return
        for column in dict.fromkeys(window.column for window in due):
            with suppress(InputError):  # The windows that are at fault will say so.
                readout = measure_readout(self._frames[column], task.pool)
                self._jobs[column] = replace(self._jobs[column], readout=readout)

    def _lends_model(self, column: int) -> bool:
        job = self._jobs[column]
        measured = stated_optics(job.given, describe(self._frames[column])) is None
        return job.shared_by != BATCH and (measured or job.settings.variant.has_prior)

    def _solved(self, windows: list[Part], series: SeriesRun) -> Iterator[Solved]:
        task = self._task
        due = [window for window in windows if window not in series.finished]

        def arguments(window: Part, workers: Workers) -> tuple[Any, ...]:
            job = self._jobs[window.column]
            return run, window.movies[0], job, workers, *self._drift_of(window)

        def keep(window: Part, result: Any, threads: int = 1) -> Any:
            if isinstance(result, Result) and self._has_several_windows:
                result = replace(result, _window=window.time)
            return series.keep(window, result, threads)

        loads = dict.fromkeys(due, Load.of(due[0].movies[0], task.job)) if due else {}
        fresh = side_by_side("windows", attempt, loads, task.pool, arguments, keep, on_cluster=True)
        for window in windows:
            yield window, series.stored(window) if window in series.finished else next(fresh)
        next(fresh, None)  # Its last report of progress.

    def _drift_of(self, window: Part) -> tuple[Drift | None, np.ndarray | None]:
        """Its path about its own mean place, and that place.

        Moving the fine picture by that spares a window that hardly moves a second pass.
        """
        if (path := self._paths.get(window.column)) is None:
            return NO_DRIFT if self._has_several_windows else None, None
        span = self._layout.spans[window.time]
        # A window numbers its frames on from its first one's number in the file.
        path, place = path.about(span, first_frame(window.movies[0]))
        if self._has_several_windows:
            return path, place
        return replace(path, shifts=path.shifts + place), None
