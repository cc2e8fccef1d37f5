"""Solving the windows of one position's planes and channels, and making a series of them.

A column is the windows of one plane and channel. Its first result gives the rest their model.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..covariance.drift import Drift, thumbnail
from ..errors import ColormeError, InputError
from ..optics.calibration import BATCH, FIRST_WINDOW, stated_optics
from ..read.changes import Unchanged
from ..read.movie import Movie, describe, first_frame, part, with_frame_cache
from ..result import Result, Series, load
from ..result.record import Failure
from ..result.result import without_images
from ..result.series import write_series
from ..result.series_folder import MANIFEST, TIME_LAPSE, result_folders, window_name
from ..result.stored import read_header
from ..result.timeline import Timeline
from ..result.white import check_white_count
from ..steps.job import SharedModel
from ..steps.pipeline import run
from ..steps.stream import measure_readout
from ..workers.pool import Workers
from .outcome import Attempt, attempt, failed, outcome_of, unless_all_fail
from .output import Output, fingerprint
from .parts import place_in_words
from .shared_drift import shared_drift
from .side_by_side import Load, enlist, side_by_side
from .start import Run
from .windows import lay_windows

_MOST_KEPT = 2**28  # bytes of frames that overlapping windows share


@dataclass(frozen=True, eq=False)
class _Window:
    """`start` counts from the movie's first frame. If `finished`, its result is in `output`."""

    number: int
    column: str
    start: int
    movie: Movie
    output: Output | None
    mark: str | None
    finished: bool


class SeriesRun:
    """`movies` are the columns by their folders' names. That of a plain time lapse is ""."""

    def __init__(self, movies: dict[str, Movie], channels: int, task: Run) -> None:
        self._movies = movies
        self._files = Unchanged(
            [*dict.fromkeys(file for one in movies.values() for file in one.files)]
        )
        self._task = task
        self._manifest = TIME_LAPSE if "" in movies else MANIFEST
        check_white_count(task.white, channels)
        self._layout = lay_windows([*movies.values()], task.window, task.step, "" in movies)
        spans = self._layout.spans
        self._shape = (len(spans), len(movies) // channels, channels)
        self._jobs = {name: task.job_for(movie) for name, movie in movies.items()}
        first = next(iter(movies.values()))
        self._names = [window_name(first_frame(part(first, one.start, one.stop))) for one in spans]
        self._folders = [f"{column}/{one}".lstrip("/") for one in self._names for column in movies]
        models = [(job.given.fwhm, job.regularisation) for job in self._jobs.values()]
        self._mark = fingerprint(first, task.job, [*movies], task.window, task.step, models)
        self._output = task.output and task.output.for_series(
            self._manifest, self._mark, self._folders, first.files
        )
        self._frames = {column: self._cached(movie) for column, movie in movies.items()}
        self._pending = {column: self._windows_of(column) for column in movies}
        self._items: dict[tuple[int, str], Result | Path | Failure] = {}
        self._paths: dict[str, Drift] = {}

    def solve(self, hold: bool) -> Iterator[Attempt]:
        """Each window's result or error. Unless it must `hold` them, no image stays in memory."""
        return unless_all_fail(self._record(*one, hold) for one in self._in_order())

    def finish(self) -> Series:
        """Once all is solved. With an output, it writes the hyperstack."""
        self._files.check()
        windows, _, channels = self._shape
        items = [self._items[t, column] for t in range(windows) for column in self._movies]
        sources = [describe(movie) for movie in self._movies.values()]
        names = [one["channel_name"] or f"channel {one['channel'] or 0}" for one in sources]
        names = [""] if self._manifest == TIME_LAPSE else names[:channels]
        stored = {"notes": self._layout.notes}
        timeline = Timeline(self._shape, names, items, stored)
        interval = timeline.even_step
        if windows == 1 and (frame_interval := next(iter(self._movies.values())).frame_interval):
            interval = frame_interval * self._layout.step
        series = Series(self._shape, names, interval, items, timeline.to_store())
        if output := self._output:
            output.check_as_whole(items, result_folders(output.folder), read_header)
            record: dict[str, Any] = {"results": self._folders}
            if self._manifest == TIME_LAPSE:
                layout = self._layout
                record = {"window": layout.length, "step": layout.step, "windows": self._folders}
            record["fingerprint"] = self._mark
            write_series(series, output.folder, self._manifest, record, output.report)
        return series

    def _windows_of(self, column: str) -> list[_Window]:
        movie = self._movies[column]
        job = self._jobs[column]
        # Windows share the first one's model, so each depends on where the series starts.
        context = (
            first_frame(movie),
            len(movie) * (job.settings.drift == "correct"),
            [*self._movies],
        )
        windows = []
        for number, (name, span) in enumerate(zip(self._names, self._layout.spans, strict=True)):
            window = part(self._frames[column], span.start, span.stop)
            mark = fingerprint(window, job, *context)
            output = self._output and replace(self._output.within(column, name), chart=False)
            finished = bool(output and output.is_finished(mark, movie.files))
            windows.append(_Window(number, column, span.start, window, output, mark, finished))
        return windows

    def _cached(self, movie: Movie) -> Movie:
        """So that overlapping windows read each frame once, with the drift's pass if all fit."""
        pool = self._task.pool
        layout = self._layout
        frame_bytes = math.prod(movie.shape[1:]) * movie.dtype.itemsize
        fitting = _MOST_KEPT // (len(self._movies) * frame_bytes)
        span = layout.length + 2 * layout.step * pool.count * (pool.count > 1)
        span = len(movie) if len(movie) < fitting else span
        worth = layout.step < layout.length and not pool.cluster and span < fitting
        return with_frame_cache(movie, span) if worth else movie

    def _in_order(self) -> Iterator[tuple[_Window, Result | ColormeError]]:
        """First one window of each column, or more until one succeeds. Then all the rest."""
        pending = self._pending
        self._prepare()
        waiting = [column for column in pending if self._lends_model(column)]
        while firsts := [pending[column].pop(0) for column in waiting if pending[column]]:
            for window, result in self._solved(firsts):
                if isinstance(result, Result):
                    strength = result.estimates["strength"]
                    lent = SharedModel(result.fwhm, result._psf, strength, FIRST_WINDOW)
                    self._jobs[window.column] = self._jobs[window.column].sharing(
                        lent, result.source
                    )
                    waiting.remove(window.column)
                yield window, result
        yield from self._solved([window for windows in pending.values() for window in windows])

    def _prepare(self) -> None:
        """What the whole movie tells its windows. Any processes start meanwhile."""
        task = self._task
        due = [one for windows in self._pending.values() for one in windows if not one.finished]
        if not due:
            return
        enlist([Load.of(due[0].movie, task.job)] * len(due), task.pool)
        self._paths = shared_drift(self._frames, self._layout.length, task.job, task.pool)
        if not task.job.settings.detrend or len(self._names) == 1:
            return
        for column in dict.fromkeys(window.column for window in due):
            with suppress(InputError):  # The windows that are at fault will say so.
                readout = measure_readout(self._frames[column], task.pool)
                self._jobs[column] = replace(self._jobs[column], readout=readout)

    def _lends_model(self, column: str) -> bool:
        job = self._jobs[column]
        measured = stated_optics(job.given, describe(self._movies[column])) is None
        return job.shared_by != BATCH and (measured or job.settings.variant.has_prior)

    def _solved(self, windows: list[_Window]) -> Iterator[tuple[_Window, Result | ColormeError]]:
        pool = self._task.pool
        due = [window for window in windows if not window.finished]

        def arguments(window: _Window, workers: Workers) -> tuple[Any, ...]:
            return run, window.movie, self._jobs[window.column], workers, *self._drift_of(window)

        def keep(window: _Window, result: Any, threads: int = 1) -> Any:
            self._files.check(1)
            if not isinstance(result, Result):
                return result
            if len(self._names) > 1:
                result = replace(result, _window=window.number)
            if window.output:
                window.output.save(result, window.mark, threads)
            return result

        loads = dict.fromkeys(due, Load.of(due[0].movie, self._task.job)) if due else {}
        fresh = side_by_side("windows", attempt, loads, pool, arguments, keep, on_cluster=True)
        for window in windows:
            if window.finished and window.output:
                yield window, load(window.output.folder)
            else:
                yield window, next(fresh)
        next(fresh, None)  # Its last report of progress.

    def _drift_of(self, window: _Window) -> tuple[Drift | None, np.ndarray | None]:
        """Its path about its own mean place, and that place.

        The fine picture takes a shift far better than the covariances, which are undersampled.
        """
        if (path := self._paths.get(window.column)) is None:
            return None, None
        offset = np.zeros(2)
        if len(self._names) > 1:
            offset = path.at(window.start + np.arange(len(window.movie))).mean(axis=1)
        # A window numbers its frames on from its first one's number in the file.
        later = first_frame(window.movie) - window.start
        return replace(path, times=path.times + later, shifts=path.shifts - offset), offset

    def _record(self, window: _Window, result: Result | ColormeError, hold: bool) -> Attempt:
        place = window.number, window.column
        movie = Path(*window.movie.files[:1])
        folder = window.output.folder if window.output else Path()
        if isinstance(result, ColormeError):
            source = describe(window.movie)
            self._items[place] = Failure(str(result), source)
            words = place_in_words(source, self._task.wanted)
            words += ["frames {}:{}".format(*source["frames"])] * (len(self._names) > 1)
            return result, failed(movie, folder, result, words)
        self._items[place] = folder if window.output else result if hold else _sketch(result)
        return result, outcome_of(movie, folder, result, not window.finished)


def _sketch(result: Result) -> Result:
    """All that the checks of a whole series need of it."""
    return replace(without_images(result), mean=thumbnail(result.mean))
