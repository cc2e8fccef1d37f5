"""One result for each of many files."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..errors import ColormeError, OccupiedError, OutputError, ResourceError, SettingsError
from ..read.changes import Unchanged
from ..read.movie import files_of, open_movie, shared_movie
from ..read.opening import OpenFiles
from ..result.overview import has_overview, rows_to_come, write_overview
from ..result.record import Failure
from ..result.report.white import share_white
from ..steps.pipeline import run
from ..storage import check_target, remove_abandoned, scratch_folder
from ..workers.pool import Workers
from .comparable import with_batch_models
from .execute import SeriesRun, single_outcome
from .folder_names import FolderNames
from .kinds import kind_of_run
from .outcome import SKIPPED, Outcome, attempt, failed, outcome_of_parts
from .output import Output, fingerprint
from .parts import first_of, wants_several
from .positions import load_of, run_positions, series_folders
from .side_by_side import NO_LOAD, Load, side_by_side
from .start import Run
from .volume_solver import open_channel
from .window_solver import WindowSolver


def run_files(paths: list[Path], task: Run, comparable: bool) -> Iterator[Outcome]:
    assert task.output is not None
    top = task.output.folder
    check_target(top, (), True)
    if comparable and task.depth:
        raise SettingsError(
            "Volumes cannot share a regularisation weight. Leave out --comparable (comparable=), "
            "and give them one --fwhm or --psf."
        )
    paths = list({os.path.abspath(path): path for path in paths}.values())
    with scratch_folder(top) as claims:
        targets, loads, repeats = _targets(paths, task, FolderNames(paths, task.output, claims))
        yield from repeats
        if comparable:
            task = with_batch_models([*targets], task)
        add_rows = rows_to_come(top, [one.folder for one in targets.values()])
        for outcome in _outcomes(targets, loads, task):
            add_rows(outcome.folder)
            yield outcome


def finish_batch(out: Path, outcomes: list[Outcome], task: Run) -> None:
    """Its table, and the white that its reports share."""
    if not (outcomes or has_overview(out)):
        return
    remove_abandoned(out)
    failures = [failure for one in outcomes for failure in one._failures]
    tried = {os.path.abspath(one.source) for one in outcomes}
    write_overview(out, failures, tried, report=bool(task.output and task.output.report))
    folders = [one.folder for one in outcomes if one.verdict]
    share_white([one for top in folders for one in series_folders(top, task.wanted)], task.white)


def _outcomes(targets: dict[Path, Output], loads: dict[Path, Load], task: Run) -> Iterator[Outcome]:
    if task.pool.cluster and not (task.depth or task.window or wants_several(task.wanted)):
        return _on_cluster(targets, task)

    def arguments(path: Path, workers: Workers) -> tuple[Path, Run]:
        return path, replace(task, output=targets[path], pool=workers)

    return side_by_side("files", _run_file, loads, task.pool, arguments)


def _on_cluster(targets: dict[Path, Output], task: Run) -> Iterator[Outcome]:
    def arguments(path: Path) -> tuple[Path, Run]:
        target = replace(targets[path], folder=targets[path].folder.absolute())
        return path.absolute(), replace(task, output=target, pool=Workers())

    def instead(path: Path, error: ResourceError) -> Outcome:
        return _failed_file(path, targets[path], error)

    return task.pool.map("files", _run_file, [*targets], arguments, instead=instead)


def _targets(
    paths: list[Path], task: Run, names: FolderNames
) -> tuple[dict[Path, Output], dict[Path, Load], list[Outcome]]:
    """Each movie's folder and load, and an outcome for each file that is a further part of one."""
    targets = {}
    loads = {}
    repeats = []
    first = first_of(task.wanted | {"z": "all"} if task.depth else task.wanted)
    seen = dict[frozenset[Path], Output]()
    for path in paths:
        files = [path]
        load = NO_LOAD
        with suppress(ColormeError), open_movie(path, **first) as movie:
            files = movie.files
            load = load_of(movie, task)
        if (key := frozenset(file.resolve() for file in files)) in seen:
            repeats.append(Outcome(path, seen[key].folder, SKIPPED))
            continue
        seen[key] = targets[path] = names.output_for(path, files)
        loads[path] = load
    return targets, loads, repeats


def _run_file(path: Path, task: Run) -> Outcome:
    assert task.output is not None
    try:
        outcome = attempt(_reconstruct_file, path, task, task.output)
    except OutputError as error:
        outcome = error
        if task.models and isinstance(error, OccupiedError):
            reason = "With --comparable, every result changes when a movie is added or taken away."
            outcome = OutputError(f"{error} {reason}")
    return outcome if isinstance(outcome, Outcome) else _failed_file(path, task.output, outcome)


def _reconstruct_file(path: Path, task: Run, output: Output) -> Outcome:
    planes = task.depth and task.depth.planes
    kind = kind_of_run(path, **task.wanted, window=task.window, volume=task.depth, planes=planes)
    parts: list[Outcome] = []
    if kind in ("series", "volume series"):
        every = run_positions(path, task, parts.append)
        return outcome_of_parts(path, output.folder, parts, every)
    with OpenFiles() as opened:
        if kind == "volume":
            channel = open_channel(opened, path, task.wanted, task)
            files = Unchanged(files_of(channel.times[0]))
            solve_volume = partial(channel.solve, task)
            return single_outcome(path, task, files, channel.mark(files), solve_volume)
        movie = shared_movie(opened, path, task.wanted)
        if kind == "time lapse":
            series = SeriesRun(WindowSolver([movie], None, task), task)
            parts = [outcome for _, outcome in series.solve(hold=False)]
            return outcome_of_parts(path, output.folder, parts, [series.finish()])
        job = task.job_for(movie)
        files = Unchanged(movie.files)
        solve = partial(run, movie, job, task.pool)
        return single_outcome(path, task, files, fingerprint(movie, job, files), solve)


def _failed_file(path: Path, output: Output, error: ColormeError) -> Outcome:
    failure = Failure(str(error), {"name": path.name, "path": os.path.abspath(path)})
    return failed(path, output.folder, error, failures=(failure,))
