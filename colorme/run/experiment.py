"""Every channel, plane and position of a file in one call."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from ..errors import ColormeError, SettingsError
from ..options import Choice, ExperimentOptions, Widths, documented
from ..read.movie import Movie, as_movie, describe, name_and_source, open_movie, part
from ..read.source import axis_size
from ..result import Series
from ..result.overview import has_overview, rows_to_come, write_overview
from ..result.record import Failure
from ..result.white import share_white
from ..workers.pool import Workers
from .api import issue_warnings
from .comparable import with_batch_models
from .outcome import SKIPPED, Attempt, Outcome, attempt, failed, unless_all_fail
from .parts import Wanted, columns_of, first_of, is_several, positions_of
from .series_run import SeriesRun
from .side_by_side import NO_LOAD, Load, side_by_side
from .start import Run, start_run
from .windows import lay_windows

Listener = Callable[[Outcome], None]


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
    comparable: bool = False,
    out: str | os.PathLike[str] | None = None,
    on_outcome: Callable[[Outcome], None] | None = None,
    **options: Unpack[ExperimentOptions],
) -> list[Series]:
    """Reconstruct several channels, planes or positions of one file.

    Each channel and plane has its own PSF, and all share one drift. One that gives no result, such
    as a blank plane, draws a warning and is among the `Series.failures`. Only if all fail is the
    error raised.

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
    channel : int, str, list or 'all', optional
        Which channels to take, from 0 or by name.
    z : int, list or 'all', optional
        Which z planes to take.
    position : int, list or 'all', optional
        Which stage positions to take.
    window : int, optional
        Make a time lapse, with so many frames in each image. None reaches across a pause.
    step : int, optional
        Frames from one window to the next. By default, windows do not overlap.
    comparable : bool, default False
        Give all positions, planes and windows one PSF and regularisation weight for each channel.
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
        One for each position that gave any result.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> two = scene.movie[:, None].repeat(2, axis=1)  # (T, C, H, W)
    >>> (series,) = colorme.reconstruct_all(two, 100, 229, channel="all", time_axis=0)
    >>> series.intensity.shape
    (1, 1, 2, 160, 160)
    """
    if isinstance(movie, Movie):
        raise SettingsError("The movie is already open on one channel. Give its file or array.")
    place = {"channel": channel, "z": z, "position": position}
    warning_texts: list[str] = []

    def hear(outcome: Outcome) -> None:
        warning_texts.extend(filter(None, (*outcome.warnings, outcome.error)))
        if on_outcome:
            on_outcome(outcome)

    with start_run(pixel_size, fwhm, out, {**options, **place}, window, step) as task:
        if comparable:
            task = with_batch_models([movie], task)
        every = run_experiment(movie, task, hear)
        if task.output:
            share_white(series_folders(task.output.folder, task.wanted), task.white)
    warning_texts += [text for series in every for text in series.warnings]
    issue_warnings(dict.fromkeys(warning_texts))
    return every


def run_experiment(source: Any, task: Run, hear: Listener) -> list[Series]:
    if not is_several(task.wanted.get("position")):
        return [_run_position(source, task.wanted.get("position"), task, hear)]
    positions, passed_over = positions_of(source, task.wanted)
    folder = task.output.folder if task.output else Path()
    for text in passed_over:
        hear(Outcome(_path_of(source, task), folder, SKIPPED, None, (text,)))
    return gather_positions(_attempts(source, positions, task, hear), positions, task, hear)


def gather_positions(
    attempts: Iterator[Attempt], positions: list[int | None], task: Run, hear: Listener
) -> list[Any]:
    """The series of those that gave one. Their table is kept true, wherever the run stops."""
    every = []
    failures: list[Failure] = []
    top = task.output and task.output.folder
    add_rows = top and rows_to_come(top, [top / f"position_{n}" for n in positions])
    try:
        for series, outcome in unless_all_fail(attempts):
            if add_rows:
                add_rows(outcome.folder)
            if outcome.error:
                failures += outcome._failures
                hear(outcome)
            else:
                every.append(series)
    finally:
        if top and (every or has_overview(top)):
            write_overview(top, failures)
    return every


def series_folders(folder: Path, wanted: Wanted) -> list[Path]:
    """Where a file's series lie."""
    return sorted(folder.glob("position_*")) if is_several(wanted.get("position")) else [folder]


def load_of(first: Movie, task: Run) -> Load:
    """Roughly, of all that is wanted from the file of this `first` movie."""
    spans = lay_windows([first], task.window, task.step).spans
    solves = len(spans)
    for name, letter in (("z", "Z"), ("channel", "C"), ("position", "P")):
        if is_several(task.wanted.get(name)):
            solves *= axis_size(describe(first), letter)
    load = Load.of(part(first, 0, len(spans[0])), task.job, solves)
    return replace(load, transferable=bool(first.files))


def _position_load(source: Any, position: int | None, task: Run) -> Load:
    wanted = task.wanted | {"position": position}
    with suppress(ColormeError), open_movie(source, **first_of(wanted)) as first:
        return load_of(first, replace(task, wanted=wanted))
    return NO_LOAD


def _attempts(
    source: Any, positions: list[int | None], task: Run, hear: Listener
) -> Iterator[Attempt]:
    """Each position's series or error. Those that run side by side are heard of as each ends."""

    def arguments(position: int | None, workers: Workers) -> tuple[Any, ...]:
        return source, position, replace(task, pool=workers), hear if workers is task.pool else None

    loads = {position: _position_load(source, position, task) for position in positions}
    ended = side_by_side("positions", _try_position, loads, task.pool, arguments)
    path = _path_of(source, task)
    for position, (series, unheard) in zip(positions, ended, strict=True):
        for outcome in unheard:
            hear(outcome)
        folder = task.output.folder / f"position_{position}" if task.output else Path()
        if isinstance(series, Series):
            yield series, Outcome(path, folder, SKIPPED)
            continue
        failure = Failure(str(series), {"name": path.name, "path": str(path), "position": position})
        yield series, failed(path, folder, series, [f"position {position}"], (failure,))


def _try_position(
    source: Any, position: int, task: Run, hear: Listener | None
) -> tuple[Series | ColormeError, list[Outcome]]:
    unheard: list[Outcome] = []
    own = replace(task, output=task.output and task.output.within(f"position_{position}"))
    return attempt(_run_position, source, position, own, hear or unheard.append), unheard


def _run_position(source: Any, position: int | None, task: Run, hear: Listener) -> Series:
    columns, channels = columns_of(source, task.wanted | {"position": position})
    with ExitStack() as cleanup:
        movies = {}
        for wanted in columns:
            movie = cleanup.enter_context(as_movie(source, wanted))
            taken = describe(movie)
            movies[f"z{taken['z'] or 0}_c{taken['channel'] or 0}"] = movie
        windows = SeriesRun(movies, channels, task)
        for _, outcome in windows.solve(hold=True):
            hear(outcome)
        return windows.finish()


def _path_of(source: Any, task: Run) -> Path:
    """Empty for an array."""
    _, found = name_and_source(source, bool(task.wanted.get("join")))
    first = found[0] if isinstance(found, tuple) else found
    return first if isinstance(first, Path) else Path()
