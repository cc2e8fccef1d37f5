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
from ..read.looking import listed_positions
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
    """A `Series` for each position. `channel`, `z` and `position` may each be "all".

    Each channel and plane has its own PSF, and all share one drift. With `out`, each result is
    saved as it finishes and told to `on_outcome`, those already there are skipped, and
    `intensity.tif` is a hyperstack of them all.
    """
    place = {"channel": channel, "z": z, "position": position}
    doubts: dict[str, None] = {}

    def hear(outcome: Outcome) -> None:
        doubts.update(dict.fromkeys(outcome.warnings))
        if on_outcome:
            on_outcome(outcome)

    with start_run(pixel_size, fwhm, out, {**options, **place}, window, step) as task:
        every = run_experiment(movie, task, hear)
    issue_warnings(doubts)
    return every


def run_experiment(source: Any, task: Run, hear: Callable[[Outcome], None]) -> list[Series]:
    wanted = task.wanted
    output = task.output
    if isinstance(source, Movie):
        raise SettingsError("The movie is already open on one channel. Give its file or array.")
    every = []
    for position in _positions(source, task, hear):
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
            every.append(_one_position(movies, len(channels), replace(task, output=target), hear))
    if output and wanted.get("position") == "all":
        write_overview(output.folder)
    return every


def _one_position(
    movies: dict[str, Movie], channels: int, task: Run, hear: Callable[[Outcome], None]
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
            hear(outcome)
    sources = [describe(movie) for movie in movies.values()][:channels]
    names = [one.get("channel_name") or f"channel {one['channel'] or 0}" for one in sources]
    items = [item for row in zip(*columns, strict=True) for item in row]
    interval = first.frame_interval and first.frame_interval * (step or window or len(first))
    series = Series((len(columns[0]), len(movies) // channels, channels), names, interval, items)
    if output:
        write_hyperstack(series, output.folder, mark, output.report)
    return series


def _positions(source: Any, task: Run, hear: Callable[[Outcome], None]) -> list[int | None]:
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
                    hear(Outcome(path, folder, SKIPPED, None, (text,)))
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
