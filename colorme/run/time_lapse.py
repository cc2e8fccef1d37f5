"""One result for each window of frames."""

import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import tifffile

from ..errors import InputError, OutputError
from ..optics.calibration import stated_optics
from ..options import Options, Preset, Progress, Width, documented
from ..read.movie import Movie, as_movie, describe, first_frame, keeping, part
from ..result import Result, load
from ..result.folder import MANIFEST, write_image
from ..settings import whole_number
from ..storage import check_target, locate, replacing_files
from .api import issue_warnings
from .job import Job, plan
from .output import Outcome, Output, fingerprint
from .pipeline import run
from .stream import FEWEST_FRAMES, stream
from .workers import Workers, start_workers

TIME_LAPSE_FORMAT = "colorme-time-lapse"
TIME_LAPSE_VERSION = 1
_MOST_KEPT = 2**28  # bytes of frames that overlapping windows share
_SERIES_FILES = ("intensity.tif", "time_lapse.json")


@documented(Options)
def time_lapse(
    movie: Any,
    pixel_size: float | None = None,
    fwhm: Width | None = None,
    *,
    window: int,
    step: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = False,
    preset: Preset = "structures",
    resolution: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    on_outcome: Callable[[Outcome], None] | None = None,
    **options: Unpack[Options],
) -> Iterator[Result]:
    """Yield a result for each `window` frames, moving on by `step` (by default, `window`).

    Work is done as the iterator is consumed. With `out`, each window is saved as it finishes,
    windows already there are loaded instead, and at the end `intensity.tif` holds the series.
    Frames that do not fill a last window are not used. `on_outcome` is told of each saved window,
    with the status "done" or "skipped", just before it is yielded.
    """
    job, wanted = plan(pixel_size, fwhm, preset, resolution, options)
    output = None if out is None else Output(Path(out), overwrite, report)
    with as_movie(movie, wanted) as frames, start_workers(workers, scheduler, progress) as pool:
        for result, computed in run_windows(frames, window, step, job, output, pool):
            if output and on_outcome:
                folder = output.folder / _window_name(result.source["frames"][0])
                source, status = Path(*frames.files[:1]), "done" if computed else "skipped"
                on_outcome(Outcome(source, folder, status, None, tuple(result.warnings)))
            issue_warnings(result.warnings)
            yield result


def run_windows(
    movie: Movie, window: int, step: int | None, job: Job, output: Output | None, pool: Workers
) -> Iterator[tuple[Result, bool]]:
    """Each window's result, and whether it was computed now."""
    window = whole_number("window", window, FEWEST_FRAMES)
    step = window if step is None else whole_number("step", step, 1)
    if window > len(movie):
        raise InputError(
            f"{movie.name} has {len(movie)} frames, fewer than a window of {window}. Shorten it."
        )
    overlap = window * math.prod(movie.shape[1:]) * movie.dtype.itemsize
    kept = step < window and not pool.client and overlap < _MOST_KEPT
    frames = keeping(movie, window) if kept else movie
    parts = [
        part(frames, start, start + window) for start in range(0, len(movie) - window + 1, step)
    ]
    # Windows share the first one's measured width, so each depends on where the series starts.
    marks = [fingerprint(one, job, first_frame(movie)) for one in parts]
    targets = [output and output.within(_window_name(first_frame(one))) for one in parts]
    series = {
        "format": TIME_LAPSE_FORMAT,
        "format_version": TIME_LAPSE_VERSION,
        "window": window,
        "step": step,
    }
    series["fingerprint"] = fingerprint(movie, job, window, step)
    if output:
        _check_series_target(output, series, movie)
    done = [
        bool(t and t.is_finished(mark, movie.files)) for t, mark in zip(targets, marks, strict=True)
    ]

    path = None
    if job.settings.drift == "correct" and not all(done):
        # One path for the whole movie, so that every window aligns to its first frame.
        path = stream(movie, 2, job.settings.detrend, False, pool).measure_drift()
        path = path if path and path.significant else None

    def results(numbers: range, job: Job) -> Iterator[tuple[Result, bool]]:
        due = [parts[n] for n in numbers if not done[n]]
        if pool.client:
            fresh = pool.map("windows", run, ((one, job, Workers(), path) for one in due), len(due))
        else:
            fresh = (run(one, job, pool, path) for one in due)
        for n in numbers:
            target = targets[n]
            result = load(target.folder) if target and done[n] else next(fresh)
            if target and not done[n]:
                target.save(result, marks[n])
            yield result, not done[n]

    start = 0
    if stated_optics(job.given, describe(movie)) is None:
        first, start = next(results(range(1), job)), 1
        job = replace(
            job, given=replace(job.given, fwhm=first[0].fwhm, fwhm_origin="the first window")
        )
        yield first
    yield from results(range(start, len(parts)), job)
    if output:
        interval = movie.frame_interval and movie.frame_interval * step
        _write_series(
            output.folder, [target.folder for target in targets if target], series, interval
        )


def _check_series_target(output: Output, series: dict[str, Any], movie: Movie) -> None:
    if (output.folder / MANIFEST).exists():
        raise OutputError(
            f"{output.folder} holds a single result. Choose another folder for a time lapse."
        )
    same = False
    with suppress(OSError, ValueError, KeyError):
        stored = json.loads(locate(output.folder, _SERIES_FILES[-1]).read_text())
        same = series["fingerprint"] is not None and stored["fingerprint"] == series["fingerprint"]
    check_target(output.folder, _SERIES_FILES, output.overwrite or same, movie.files)


def _write_series(
    folder: Path, windows: list[Path], series: dict[str, Any], interval: float | None
) -> None:
    first = load(windows[0])
    frames = (tifffile.imread(window / "intensity.tif") for window in windows)
    shape = (len(windows), *first.intensity.shape)
    with replacing_files(folder, _SERIES_FILES) as staging:
        write_image(
            staging / _SERIES_FILES[0], frames, shape, np.float32, first.fine_pixel_size, interval
        )
        record = {
            **series,
            "frame_interval": interval,
            "windows": [window.name for window in windows],
        }
        (staging / _SERIES_FILES[1]).write_text(json.dumps(record, indent=1))


def _window_name(first: int) -> str:
    return f"frames_{first:06d}"
