"""One result for each window of frames."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Unpack

from ..covariance.drift import Drift
from ..covariance.sums import Sums
from ..errors import InputError
from ..optics.calibration import stated_optics
from ..options import RunOptions, Widths, documented
from ..read.movie import Movie, as_movie, describe, first_frame, part, with_frame_cache
from ..read.stack import FEWEST_FRAMES
from ..result import Result, load
from ..result.record import fitted_model
from ..result.series import Series, window_name, write_series
from ..result.series_folder import TIME_LAPSE, TIME_LAPSE_FORMAT, TIME_LAPSE_VERSION
from ..settings import whole_number
from ..steps.job import Job
from ..steps.stream import measure_readout, stream
from ..workers.pool import Workers
from .api import issue_warnings
from .output import Outcome, fingerprint, outcome_of
from .start import Run, start_run
from .windows import fit_side_by_side, solve_windows

_MOST_KEPT = 2**28  # bytes of frames that overlapping windows share


@documented(RunOptions)
def time_lapse(
    movie: Any,
    pixel_size: float | str | None = None,
    fwhm: Widths | None = None,
    *,
    window: int,
    step: int | None = None,
    out: str | os.PathLike[str] | None = None,
    on_outcome: Callable[[Outcome], None] | None = None,
    **options: Unpack[RunOptions],
) -> Iterator[Result]:
    """Reconstruct each window of frames in turn.

    Work is done a little ahead of the iterator. All windows share the first one's PSF and
    regularisation weight. Frames that do not fill a last window are not used.

    Parameters
    ----------
    movie : path, array or Movie
        A file, a folder of frames, a pattern, or anything sliceable of shape (T, H, W).
    pixel_size : float or str, optional
        Of a camera pixel at the sample, in nm, or with a unit as in ``"0.1 um"``. By default it is
        read from the file.
    fwhm : float, (float, float) or dict, optional
        The PSF's full width at half maximum, in nm. A pair is (rows, columns), and a dict has one
        for each channel. By default it is measured from the blinking.
    window : int
        Frames in each image.
    step : int, optional
        Frames from one window to the next. By default, windows do not overlap.
    out : str or path, optional
        A folder in which each window is saved as it finishes. Those already there are loaded
        instead. At the end, ``intensity.tif`` holds them all.
    on_outcome : callable, optional
        Called with the `Outcome` of each saved window, just before it is yielded.
    **options
        Those of `reconstruct`.

    Yields
    ------
    Result
        One for each window, in order.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> [result.frames for result in colorme.time_lapse(scene.movie, 100, 229, window=50)]
    [(0, 50), (50, 100)]
    """
    with (
        start_run(pixel_size, fwhm, out, options, window, step) as task,
        as_movie(movie, task.wanted) as frames,
    ):
        for result, outcome in run_windows(frames, task):
            if task.output and on_outcome:
                on_outcome(outcome)
            issue_warnings(result.warnings)
            yield result


def run_windows(
    movie: Movie,
    task: Run,
    drift: Callable[[], Drift | None] | None = None,
    among: Sequence[str] = (),
) -> Iterator[tuple[Result, Outcome]]:
    """Each window's result, and what became of it.

    `among` names the planes and channels of a larger series, which the caller writes.
    """
    job = task.job
    output = task.output
    pool = task.pool
    window, step, starts = windows_of(movie, task)
    pixels = math.prod(movie.shape[1:])
    span = window + 2 * step * pool.count if pool.count > 1 else window
    kept = step < window and not pool.cluster and span * pixels * movie.dtype.itemsize < _MOST_KEPT
    frames = with_frame_cache(movie, span) if kept else movie
    parts = [part(frames, start, start + window) for start in starts]
    drift_frames = len(movie) if job.settings.drift == "correct" else 0
    # Windows share the first one's fitted model, so each depends on where the series starts.
    marks = [fingerprint(one, job, first_frame(movie), drift_frames, among) for one in parts]
    names = [window_name(first_frame(one)) for one in parts]
    mark = fingerprint(movie, job, window, step)
    if output and not among:
        output = output.for_series(TIME_LAPSE, mark, names, movie.files)
    targets = [output and replace(output.within(name), chart=False) for name in names]
    done = [
        bool(t and t.is_finished(mark, movie.files)) for t, mark in zip(targets, marks, strict=True)
    ]

    path = None if all(done) else (drift or shared_drift([movie], job, pool))()

    if job.settings.detrend and len(parts) > 1 and not all(done):
        job = replace(job, readout=measure_readout(frames, pool))

    def results(numbers: range, job: Job) -> Iterator[tuple[Result, Outcome]]:
        due = {parts[n]: (targets[n], marks[n]) for n in numbers if not done[n]}

        def keep(window: Movie, result: Result, threads: int = 1) -> Result:
            target, mark = due[window]
            if target:
                target.save(result, mark, threads)
            return result

        fresh = solve_windows([*due], job, path, pool, keep)
        for n in numbers:
            target = targets[n]
            result = load(target.folder) if target and done[n] else next(fresh)
            folder = target.folder if target else Path()
            yield result, outcome_of(Path(*movie.files[:1]), folder, result, not done[n])
        next(fresh, None)  # Its last report of progress.

    if not all(done):
        fit_side_by_side(parts[0], done.count(False), job, pool)  # Its processes start early.
    start = 0
    measured = stated_optics(job.given, describe(movie)) is None
    if measured or job.settings.variant.has_prior:
        first = next(results(range(1), job))
        start = 1
        model = fitted_model(first[0])
        job = replace(job, regularisation=model.regularisation, diffraction=model.diffraction)
        if measured:
            given = replace(job.given, fwhm=first[0].fwhm, from_first_window=True)
            job = replace(job, given=given)
        yield first
    yield from results(range(start, len(parts)), job)
    if output and not among:
        folders = [target.folder for target in targets if target]
        interval = movie.frame_interval and movie.frame_interval * step
        record = {
            "format": TIME_LAPSE_FORMAT, "format_version": TIME_LAPSE_VERSION, "window": window,
            "step": step, "fingerprint": mark, "windows": names,
        }  # fmt: skip
        series = Series((len(folders), 1, 1), [""], interval, [*folders])
        write_series(series, output.folder, TIME_LAPSE, record, output.report)


def shared_drift(movies: list[Movie], job: Job, pool: Workers) -> Callable[[], Drift | None]:
    """One path for all their frames, measured when it is first asked for, so all stay aligned."""

    @cache
    def measure() -> Drift | None:
        for movie in movies if job.settings.drift == "correct" else ():
            camera = job.camera(describe(movie), movie.shape[1:])
            empty = Sums(2, job.settings.detrend, camera, halves=False)
            settings = replace(job.settings, drift="warn", average=1)
            if path := stream(movie, empty, settings, pool).measure_drift():
                return path if path.significant else None
        return None

    return measure


def windows_of(movie: Movie, task: Run) -> tuple[int, int, range]:
    """Their length, the step between them, and where they start."""
    window = whole_number(
        "window", len(movie) if task.window is None else task.window, FEWEST_FRAMES
    )
    step = window if task.step is None else whole_number("step", task.step, 1)
    if window > len(movie):
        raise InputError(
            f"{movie.name} has {len(movie)} frames, fewer than a window of {window}. Shorten it."
        )
    return window, step, range(0, len(movie) - window + 1, step)


def window_names(movie: Movie, task: Run) -> list[str]:
    return [window_name(first_frame(part(movie, at, at + 1))) for at in windows_of(movie, task)[2]]
