"""Every channel, plane and position of a file in one call."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from itertools import count, product
from pathlib import Path
from typing import Any, Literal, Unpack

from ..errors import SettingsError
from ..options import ExperimentOptions, Widths, documented
from ..read.inspection import listed_positions
from ..read.movie import Movie, as_movie, describe, open_movie
from ..read.selection import Selection
from ..read.stack import OutOfRangeError
from ..result import Result
from ..result.overview import write_overview
from ..result.series import Series, write_hyperstack
from ..result.series_folder import MANIFEST
from .api import issue_warnings
from .output import SKIPPED, Outcome, fingerprint
from .start import Run, start_run
from .time_lapse import run_windows, shared_drift, window_names

Choice = int | Literal["all"] | None
AXES = ("position", "z", "channel")


@documented(ExperimentOptions)
def reconstruct_all(
    movie: Any,
    pixel_size: float | str | None = None,
    fwhm: Widths | None = None,
    *,
    channel: Choice = None,
    z: Choice = None,
    position: Choice = None,
    window: int | None = None,
    step: int | None = None,
    out: str | os.PathLike[str] | None = None,
    on_outcome: Callable[[Outcome], None] | None = None,
    **options: Unpack[ExperimentOptions],
) -> list[Series]:
    """Reconstruct several channels, planes or positions of one file.

    Each channel and plane has its own PSF, and all share one drift.

    Parameters
    ----------
    movie : path or array
        A file, a folder, a pattern, or an array whose `time_axis` is given.
    pixel_size : float or str, optional
        Of a camera pixel at the sample, in nm, or with a unit as in ``"0.1 um"``. By default it is
        read from the file.
    fwhm : float, (float, float) or dict, optional
        The PSF's full width at half maximum, in nm. A pair is (rows, columns), and a dict has one
        for each channel. By default it is measured from the blinking.
    channel : int or 'all', optional
        Which channel to take, from 0.
    z : int or 'all', optional
        Which z plane to take.
    position : int or 'all', optional
        Which stage position to take.
    window : int, optional
        Make a time lapse, with so many frames in each image.
    step : int, optional
        Frames from one window to the next. By default, windows do not overlap.
    out : str or path, optional
        A folder in which each result is saved as it finishes. Those already there are skipped. At
        the end, ``intensity.tif`` is a hyperstack of them all.
    on_outcome : callable, optional
        Called with each result's `Outcome` as it ends.
    **options
        Those of `reconstruct`.

    Returns
    -------
    list of Series
        One for each position.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> two = scene.movie[:, None].repeat(2, axis=1)  # (T, C, H, W)
    >>> (series,) = colorme.reconstruct_all(two, 100, 229, channel="all", time_axis=0)
    >>> series.intensity.shape
    (1, 1, 2, 160, 160)
    """
    place = {"channel": channel, "z": z, "position": position}
    warning_texts: dict[str, None] = {}

    def report_outcome(outcome: Outcome) -> None:
        warning_texts.update(dict.fromkeys(outcome.warnings))
        if on_outcome:
            on_outcome(outcome)

    with start_run(pixel_size, fwhm, out, {**options, **place}, window, step) as task:
        every = run_experiment(movie, task, report_outcome)
    issue_warnings(warning_texts)
    return every


def run_experiment(
    source: Any, task: Run, report_outcome: Callable[[Outcome], None]
) -> list[Series]:
    wanted = task.wanted
    output = task.output
    if isinstance(source, Movie):
        raise SettingsError("The movie is already open on one channel. Give its file or array.")
    every = []
    for position in _positions(source, task, report_outcome):
        here = wanted | {"position": position}
        target = (
            output and output.within(f"position_{position}")
            if wanted.get("position") == "all"
            else output
        )
        planes, channels = (_indices(source, here, name) for name in AXES[1:])
        choices: list[dict[str, Any]] = [
            here | {"z": z, "channel": c} for z, c in product(planes, channels)
        ]
        with ExitStack() as cleanup:
            movies = {
                f"z{one['z'] or 0}_c{one['channel'] or 0}": cleanup.enter_context(
                    as_movie(source, one)
                )
                for one in choices
            }
            every.append(
                _one_position(movies, len(channels), replace(task, output=target), report_outcome)
            )
    if output and wanted.get("position") == "all":
        write_overview(output.folder)
    return every


def _one_position(
    movies: dict[str, Movie], channels: int, task: Run, report_outcome: Callable[[Outcome], None]
) -> Series:
    job = task.job
    output = task.output
    window = task.window
    step = task.step
    first = next(iter(movies.values()))
    mark = fingerprint(first, job, list(movies), window, step)
    if output:
        results = [f"{name}/{one}" for name in movies for one in window_names(first, task)]
        output = output.for_series(MANIFEST, mark, results, first.files)
    drift = shared_drift(list(movies.values()), job, task.pool)
    columns: list[list[Result | Path]] = []
    for name, movie in movies.items():
        columns.append([])
        own = replace(task, output=output and output.within(name))
        for result, outcome in run_windows(movie, own, drift, list(movies)):
            columns[-1].append(outcome.folder if output else result)
            report_outcome(outcome)
    sources = [describe(movie) for movie in movies.values()][:channels]
    names = [one.get("channel_name") or f"channel {one['channel'] or 0}" for one in sources]
    items = [item for row in zip(*columns, strict=True) for item in row]
    interval = first.frame_interval and first.frame_interval * (step or window or len(first))
    series = Series((len(columns[0]), len(movies) // channels, channels), names, interval, items)
    if output:
        write_hyperstack(series, output.folder, mark, output.report)
    return series


def _positions(
    source: Any, task: Run, report_outcome: Callable[[Outcome], None]
) -> list[int | None]:
    """Those that are wanted. "all" passes over the snapshots beside movies, and says so."""
    wanted = task.wanted
    if wanted.get("position") == "all":
        listed = listed_positions(source, Selection(**{**wanted, **dict.fromkeys(AXES)}))
        if movies := [n for n, one in enumerate(listed) if one.is_movie]:
            path = Path(source if isinstance(source, str | os.PathLike) else source[0])
            folder = task.output.folder if task.output else Path()
            for n, one in enumerate(listed):
                if not one.is_movie:
                    text = f"Position {n} ({one.label}) is no movie, and was passed over."
                    report_outcome(Outcome(path, folder, SKIPPED, None, (text,)))
            return [*movies]
    return _indices(source, wanted, "position")


def _indices(source: Any, wanted: dict[str, Any], name: str) -> list[int | None]:
    """Those that an option selects. Readers differ in where they count, so each is tried."""
    if wanted.get(name) != "all":
        return [wanted.get(name)]
    rest: dict[str, Any] = {
        key: 0 if key in AXES and value == "all" else value for key, value in wanted.items()
    }
    for index in count():
        try:
            open_movie(source, **{**rest, name: index}).close()
        except OutOfRangeError as error:
            if index == 0 or error.option != name:
                raise
            break
    return [*range(index)]
