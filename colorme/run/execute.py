"""Skipping, solving, failing, saving and telling: for one result, and for any series."""

import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ..errors import ColormeError, OutputError
from ..formats import RECORDS, VOLUME_SERIES
from ..motion.drift import thumbnail
from ..read.changes import Unchanged
from ..read.movie import describe
from ..result import Result, Series, Volume, VolumeSeries
from ..result.collection import open_record, write_series
from ..result.hyperstack import set_series_aside
from ..result.record import Failure
from ..result.report.white import check_white_count, share_white
from ..result.result import without_images
from ..result.series_folder import claiming, is_unfinished
from ..result.stored import manifest_in, read_header
from ..result.timeline import Item, Timeline, grid_of
from .outcome import Attempt, Outcome, failed, outcome_of, unless_all_fail
from .plan import Part, Plan
from .start import Run

R = TypeVar("R", Result, Volume)
Solved = tuple[Part, Result | Volume | ColormeError]


def solve_single(task: Run, files: Unchanged, mark: str | None, solve: Callable[[], R]) -> R:
    """For a user who is to get the result itself. Any output is checked before the work."""
    check_white_count(task.white, 1)
    if task.output:
        task.output.check(files.files)
    result = _solved_and_saved(task, files, mark, solve)
    if task.output:
        share_white([task.output.folder], task.white)
    return result


def single_outcome(
    path: Path, task: Run, files: Unchanged, mark: str | None, solve: Callable[[], R]
) -> Outcome:
    """Of a file in a batch, which is skipped if it is finished."""
    output = task.output
    assert output is not None
    check_white_count(task.white, 1)
    if output.is_finished(mark, files.files):
        return outcome_of(path, output.folder, read_header(output.folder), False)
    return outcome_of(path, output.folder, _solved_and_saved(task, files, mark, solve), True)


def _solved_and_saved(task: Run, files: Unchanged, mark: str | None, solve: Callable[[], R]) -> R:
    result = solve()
    files.check()
    if task.output:
        task.output.save(result, mark, task.pool.count)
    return result


class Solver(Protocol):
    """What differs between windows and volumes: how they are solved, and what they share."""

    plan: Plan

    def in_order(self, run: "SeriesRun") -> Iterator[Solved]:
        """Every part, from `run.stored` if it is finished, and else through `run.keep`."""

    def place_of(self, part: Part) -> list[str]:
        """In words, for its error."""


class SeriesRun:
    """One position's series. It refuses an output that cannot take it, before any work."""

    def __init__(self, solver: Solver, task: Run) -> None:
        self._solver = solver
        self._plan = plan = solver.plan
        self._names = [part.folder for part in plan.parts]
        self._inputs = tuple(plan.files.files)
        self._items: dict[Part, Item] = {}
        self._output = output = task.output
        self._old_series_stands = False
        self._lock = threading.Lock()
        self.finished = set[Part]()
        check_white_count(task.white, len(plan.channels))
        if output:
            output.check_series(plan.stored_as, plan.mark, self._inputs)
            if is_unfinished(output.folder, plan.mark):
                self._output = output = replace(output, overwrite=True, resuming=True)
            self._old_series_stands = output.overwrite and not output.resuming
            self.finished = {
                part for part in plan.parts if output.within(part.folder).is_finished(part.mark)
            }

    def claimed(self) -> Any:
        """A context, within which other runs spare what this one has saved."""
        return claiming(self._output.folder, self._names) if self._output else nullcontext()

    def solve(self, hold: bool) -> Iterator[Attempt]:
        """Each part's result or error. Unless it must `hold` them, no image stays in memory."""
        return unless_all_fail(self._record(*one, hold) for one in self._solver.in_order(self))

    def stored(self, part: Part) -> Result | Volume:
        return open_record(self._folder_of(part))

    def keep(self, part: Part, result: R | ColormeError, threads: int = 1) -> R | ColormeError:
        """Save what has been solved. Several threads may do so at once."""
        self._plan.files.check(1)
        if isinstance(result, ColormeError):
            return result
        if self._output:
            self._make_way(self._output.folder)
            output = replace(self._output.within(part.folder), chart=False)
            if output.overwrite and (held := manifest_in(output.folder, RECORDS)):
                self._check_own(part, held["fingerprint"])
            # The whole folder was checked against all the inputs.
            output.save(replace(result, _inputs=self._inputs[:1]), part.mark, threads)
        return replace(result, _inputs=self._inputs)

    def finish(self) -> Series | VolumeSeries:
        """Once all is solved. With an output, it writes the hyperstack."""
        plan = self._plan
        plan.files.check()
        items = [self._items[part] for part in plan.parts]
        timeline = Timeline(grid_of(plan.shape), plan.channels, items, {"notes": plan.notes})
        interval = timeline.even_step
        if plan.shape[0] == 1 and plan.step and (seconds := plan.parts[0].movies[0].frame_interval):
            interval = seconds * plan.step
        kind = VolumeSeries if plan.stored_as == VOLUME_SERIES else Series
        series = kind(plan.shape, plan.channels, interval, items, timeline.to_store())
        if output := self._output:
            output.check_series(plan.stored_as, plan.mark)  # Another run may have ended meanwhile.
            for part, place in zip(plan.parts, timeline.places, strict=True):
                if place in timeline.headers:
                    self._check_own(part, timeline.headers[place]._fingerprint)
            output.check_as_whole([*timeline.failures.values()])
            own = {"fingerprint": plan.mark, "results": self._names, **plan.particulars}
            write_series(series, output.folder, plan.stored_as, own, output.report)
        return series

    def _make_way(self, folder: Path) -> None:
        """Not before the first save, so that a run which gives nothing changes nothing."""
        with self._lock:
            if self._old_series_stands:
                set_series_aside(folder, self._plan.mark, [folder / name for name in self._names])
                self._old_series_stands = False

    def _check_own(self, part: Part, fingerprint: str | None) -> None:
        """That of what lies in the part's folder, after the old results were set aside."""
        if fingerprint != part.mark:
            raise OutputError(
                f"Another run has saved {self._folder_of(part)} meanwhile, and no series is made "
                "of two. Give each run a folder of its own."
            )

    def _folder_of(self, part: Part) -> Path:
        return self._output.folder / part.folder if self._output else Path()

    def _record(self, part: Part, result: Result | Volume | ColormeError, hold: bool) -> Attempt:
        movie = Path(*part.movies[0].files[:1])
        folder = self._folder_of(part)
        if isinstance(result, ColormeError):
            self._items[part] = Failure(str(result), describe(part.movies[0]))
            return result, failed(movie, folder, result, self._solver.place_of(part))
        self._items[part] = folder if self._output else result if hold else _sketch(result)
        return result, outcome_of(movie, folder, result, part not in self.finished)


def _sketch(result: Result | Volume) -> Result:
    """All that the checks of a whole time lapse need of it."""
    assert isinstance(result, Result)
    return replace(without_images(result), mean=thumbnail(result.mean))
