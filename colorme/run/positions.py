"""The series of each position of one file, be they of pictures or of volumes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import ColormeError
from ..read.movie import Movie, describe, name_and_source, part, shared_movie
from ..read.opening import OpenFiles
from ..read.planes import plane_files
from ..read.source import axis_size
from ..result.overview import has_overview, rows_to_come, write_overview
from ..result.record import Failure
from ..result.report.white import share_white
from ..workers.pool import Workers
from .api import issue_warnings
from .execute import SeriesRun, Solver
from .outcome import SKIPPED, Attempt, Outcome, attempt, failed, unless_all_fail
from .parts import Wanted, columns_of, first_of, is_several, positions_of
from .side_by_side import ALL_WORKERS, NO_LOAD, Load, side_by_side
from .start import Run
from .volume_solver import VolumeSolver, open_channel
from .window_solver import WindowSolver
from .windows import lay_windows

Listener = Callable[[Outcome], None]


def run_and_warn(source: Any, task: Run, on_outcome: Listener | None) -> list[Any]:
    """`run_positions` for a user, who gets each warning once at the end."""
    warning_texts: list[str] = []

    def hear(outcome: Outcome) -> None:
        warning_texts.extend(filter(None, (*outcome.warnings, outcome.error)))
        if on_outcome:
            on_outcome(outcome)

    every = run_positions(source, task, hear)
    if task.output:
        share_white(series_folders(task.output.folder, task.wanted), task.white)
    warning_texts += [text for series in every for text in series.warnings]
    issue_warnings(dict.fromkeys(warning_texts))
    return every


def run_positions(source: Any, task: Run, hear: Listener) -> list[Any]:
    """The series of those that gave one."""
    with OpenFiles() as opened:
        if not is_several(task.wanted.get("position")):
            return [_run_position(opened, source, task.wanted.get("position"), task, hear)]
        return _run_several(opened, source, task, hear)


def _run_several(opened: OpenFiles, source: Any, task: Run, hear: Listener) -> list[Any]:
    """Their table is kept true, wherever the run stops."""
    positions, passed_over = positions_of(opened, *_one_movie(source, task))
    top = task.output and task.output.folder
    for text in passed_over:
        hear(Outcome(_path_of(source, task), top or Path(), SKIPPED, None, (text,)))
    every = []
    failures: list[Failure] = []
    add_rows = top and rows_to_come(top, [top / f"position_{n}" for n in positions])
    try:
        for series, outcome in unless_all_fail(_attempts(opened, source, positions, task, hear)):
            if add_rows:
                add_rows(outcome.folder)
            if outcome.error:
                failures += outcome._failures
                hear(outcome)
            else:
                every.append(series)
    finally:
        if task.output and top and (every or has_overview(top)):
            write_overview(top, failures, report=task.output.report)
    return every


def series_folders(folder: Path, wanted: Wanted) -> list[Path]:
    """Where a file's series lie."""
    return sorted(folder.glob("position_*")) if is_several(wanted.get("position")) else [folder]


def load_of(first: Movie, task: Run) -> Load:
    """Roughly, of all that is wanted from the file of this `first` movie."""
    if task.depth:  # A volume's own planes and tiles keep the workers busy.
        return ALL_WORKERS
    spans = lay_windows([first], None if task.window == "auto" else task.window, task.step).spans
    solves = len(spans)
    for name, letter in (("z", "Z"), ("channel", "C"), ("position", "P")):
        if is_several(task.wanted.get(name)):
            solves *= axis_size(describe(first), letter)
    load = Load.of(part(first, 0, len(spans[0])), task.job, solves)
    return replace(load, transferable=bool(first.files))


def _one_movie(source: Any, task: Run) -> tuple[Any, Wanted]:
    """What tells the positions and the channels. Of a volume, any one plane does."""
    if not task.depth:
        return source, task.wanted
    files = plane_files(source, bool(task.wanted.get("join")))
    has_z_axis = not (files or task.depth.plane_frames)
    return files[0] if files else source, task.wanted | {"z": 0 if has_z_axis else None}


def _attempts(
    opened: OpenFiles, source: Any, positions: list[int | None], task: Run, hear: Listener
) -> Iterator[Attempt]:
    """Each position's series or error. Those that run side by side are heard of as each ends."""

    def arguments(position: int | None, workers: Workers) -> tuple[Any, ...]:
        listener = hear if workers is task.pool else None
        return opened, source, position, replace(task, pool=workers), listener

    loads = {position: _position_load(opened, source, position, task) for position in positions}
    ended = side_by_side("positions", _try_position, loads, task.pool, arguments)
    path = _path_of(source, task)
    for position, (series, unheard) in zip(positions, ended, strict=True):
        for outcome in unheard:
            hear(outcome)
        folder = task.output.folder / f"position_{position}" if task.output else Path()
        if not isinstance(series, ColormeError):
            yield series, Outcome(path, folder, SKIPPED)
            continue
        failure = Failure(str(series), {"name": path.name, "path": str(path), "position": position})
        yield series, failed(path, folder, series, [f"position {position}"], (failure,))


def _position_load(opened: OpenFiles, source: Any, position: int | None, task: Run) -> Load:
    sample, wanted = _one_movie(source, task)
    wanted = wanted | {"position": position}
    with suppress(ColormeError):
        first = shared_movie(opened, sample, first_of(wanted))
        return load_of(first, replace(task, wanted=wanted))
    return NO_LOAD


def _try_position(
    opened: OpenFiles, source: Any, position: int, task: Run, hear: Listener | None
) -> tuple[Any, list[Outcome]]:
    unheard: list[Outcome] = []
    own = replace(task, output=task.output and task.output.within(f"position_{position}"))
    return attempt(_run_position, opened, source, position, own, hear or unheard.append), unheard


def _run_position(
    opened: OpenFiles, source: Any, position: int | None, task: Run, hear: Listener
) -> Any:
    series = SeriesRun(_solver_for(opened, source, position, task), task)
    with series.claimed():
        for _, outcome in series.solve(hold=True):
            hear(outcome)
        return series.finish()


def _solver_for(opened: OpenFiles, source: Any, position: int | None, task: Run) -> Solver:
    sample, wanted = _one_movie(source, task)
    columns, channels = columns_of(opened, sample, wanted | {"position": position})
    if not task.depth:
        return WindowSolver([shared_movie(opened, source, one) for one in columns], channels, task)
    planes = {"z": task.wanted.get("z")}
    return VolumeSolver([open_channel(opened, source, one | planes, task) for one in columns], task)


def _path_of(source: Any, task: Run) -> Path:
    """Empty for an array."""
    _, found = name_and_source(_one_movie(source, task)[0], bool(task.wanted.get("join")))
    first = found[0] if isinstance(found, tuple) else found
    return first if isinstance(first, Path) else Path()
