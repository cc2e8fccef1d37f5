"""One result for each of many files."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..errors import ColormeError, OutputError, ResourceError, SettingsError
from ..read.changes import unchanged
from ..read.movie import as_movie, describe, open_movie
from ..result.overview import has_overview, rows_to_come, write_overview
from ..result.record import Failure
from ..result.stored import read_header
from ..result.white import check_white_count, share_white
from ..steps.pipeline import run
from ..storage import check_target, remove_abandoned
from ..workers.pool import Workers
from .comparable import with_batch_models
from .experiment import load_of, run_experiment, series_folders
from .outcome import SKIPPED, Outcome, attempt, failed, outcome_of, outcome_of_parts
from .output import Output, fingerprint
from .parts import first_of, wants_several
from .series_run import SeriesRun
from .side_by_side import NO_LOAD, Load, side_by_side
from .start import Run
from .volumes import run_volume_file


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
    targets, loads, repeats = _targets(paths, task, task.output)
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
    write_overview(out, failures, {os.path.abspath(one.source) for one in outcomes})
    folders = [one.folder for one in outcomes if one.verdict]
    share_white([one for top in folders for one in series_folders(top, task.wanted)], task.white)


def _outcomes(targets: dict[Path, Output], loads: dict[Path, Load], task: Run) -> Iterator[Outcome]:
    if task.depth:  # A volume's own planes and tiles keep the workers busy.
        return (_run_file(path, replace(task, output=one)) for path, one in targets.items())
    if task.pool.cluster and task.window is None and not wants_several(task.wanted):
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
    paths: list[Path], task: Run, output: Output
) -> tuple[dict[Path, Output], dict[Path, Load], list[Outcome]]:
    """Each movie's folder and load, and an outcome for each file that is a further part of one."""
    targets = {}
    loads = {}
    repeats = []
    first = first_of(task.wanted | {"z": "all"} if task.depth else task.wanted)
    seen = dict[frozenset[Path], Output]()
    for path, name in zip(paths, _folder_names(paths), strict=True):
        files = [path]
        load = NO_LOAD
        with suppress(ColormeError), open_movie(path, **first) as movie:
            files = movie.files
            load = load_of(movie, task)
        if (key := frozenset(file.resolve() for file in files)) in seen:
            repeats.append(Outcome(path, seen[key].folder, SKIPPED))
            continue
        taken = output.within(name).holds_another(files)
        seen[key] = targets[path] = output.within(_marked(path, name) if taken else name)
        loads[path] = load
    return targets, loads, repeats


def _run_file(path: Path, task: Run) -> Outcome:
    assert task.output is not None
    try:
        outcome = attempt(_reconstruct_file, path, task, task.output)
    except OutputError as error:
        outcome = error
        if task.models and "--overwrite" in str(error):
            reason = "With --comparable, every result changes when a movie is added or taken away."
            outcome = OutputError(f"{error} {reason}")
    return outcome if isinstance(outcome, Outcome) else _failed_file(path, task.output, outcome)


def _reconstruct_file(path: Path, task: Run, output: Output) -> Outcome:
    parts: list[Outcome] = []
    if task.depth:
        return run_volume_file(path, task)
    if wants_several(task.wanted):
        every = run_experiment(path, task, parts.append)
        return outcome_of_parts(path, output.folder, parts, every)
    with as_movie(path, task.wanted) as movie:
        source = describe(movie)
        if task.window is not None or (source["burst_length"] and source["bursts"]):
            windows = SeriesRun({"": movie}, 1, task)
            parts = [outcome for _, outcome in windows.solve(hold=False)]
            return outcome_of_parts(path, output.folder, parts, [windows.finish()])
        check_white_count(task.white, 1)
        job = task.job_for(movie)
        if output.is_finished(mark := fingerprint(movie, job), movie.files):
            return outcome_of(path, output.folder, read_header(output.folder), False)
        with unchanged(movie.files):
            result = run(movie, job, task.pool)
        output.save(result, mark, task.pool.count)
        return outcome_of(path, output.folder, result, True)


def _failed_file(path: Path, output: Output, error: ColormeError) -> Outcome:
    failure = Failure(str(error), {"name": path.name, "path": os.path.abspath(path)})
    return failed(path, output.folder, error, failures=(failure,))


def _folder_names(paths: list[Path]) -> list[str]:
    """Each file's stem or, where stems clash, its name and a mark of its place."""
    stems = [
        Path(os.path.abspath(path)).stem.removesuffix(".ome").replace("*", "_").lstrip(".")
        for path in paths
    ]
    folded = [stem.casefold() for stem in stems]

    return [
        stem if stem and folded.count(stem.casefold()) == 1 else _marked(path, stem)
        for path, stem in zip(paths, stems, strict=True)
    ]


def _marked(path: Path, stem: str) -> str:
    mark = hashlib.sha256(os.fsencode(os.path.abspath(path))).hexdigest()[:6]
    return f"{path.absolute().parent.name}_{stem}_{mark}"
