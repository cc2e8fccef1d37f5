"""One result for each of many files."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from ..errors import ColormeError, ResourceError, SettingsError
from ..options import RunOptions, Widths, documented
from ..read.movie import as_movie, open_movie
from ..read.patterns import find_movies
from ..result.folder import read_judgement
from ..result.overview import write_overview
from ..steps.pipeline import run
from ..storage import check_target
from ..workers.cluster import ClusterError
from ..workers.pool import Workers
from .experiment import AXES, run_experiment
from .output import FAILED, SKIPPED, Outcome, Output, fingerprint, outcome_of, outcome_of_parts
from .start import Run, start_run
from .time_lapse import run_windows


@documented(RunOptions)
def reconstruct_files(
    paths: Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    pixel_size: float | str | None = None,
    fwhm: Widths | None = None,
    *,
    window: int | None = None,
    step: int | None = None,
    on_outcome: Callable[[Outcome], None] | None = None,
    **options: Unpack[RunOptions],
) -> list[Outcome]:
    """Reconstruct each of many files. A bad file does not stop the rest.

    Files that were finished with the same settings and the same version of colorme are skipped.

    Parameters
    ----------
    paths : iterable of str or path
        Patterns are expanded as by `find_movies`.
    out : str or path
        Each file gets a folder in it, and a row in its ``summary.csv``.
    pixel_size : float or str, optional
        Of a camera pixel at the sample, in nm, or with a unit as in ``"0.1 um"``. By default it is
        read from the file.
    fwhm : float, (float, float) or dict, optional
        The PSF's full width at half maximum, in nm. A pair is (rows, columns), and a dict has one
        for each channel. By default it is measured from the blinking.
    window : int, optional
        Make a time lapse, with so many frames in each image.
    step : int, optional
        Frames from one window to the next. By default, windows do not overlap.
    on_outcome : callable, optional
        Called with each file's `Outcome` as it ends.
    **options
        Those of `reconstruct`. Here ``channel``, ``z`` and ``position`` may also be ``"all"``.

    Returns
    -------
    list of Outcome
        One for each file.

    Examples
    --------
    >>> import colorme
    >>> _ = colorme.write_samples("samples")
    >>> outcomes = colorme.reconstruct_files(["samples/day1/*.tif"], "results", pixel_size=100)
    >>> [(outcome.source.name, outcome.status) for outcome in outcomes]
    [('cell1.tif', 'done'), ('cell2.tif', 'done')]
    """
    if isinstance(paths, str | os.PathLike):
        raise SettingsError("Give reconstruct_files a list of paths, not one path.")
    with start_run(pixel_size, fwhm, out, options, window, step) as task:
        outcomes: list[Outcome] = []
        try:
            for outcome in run_files(find_movies(paths), task):
                outcomes.append(outcome)
                if on_outcome:
                    on_outcome(outcome)
        finally:
            if outcomes:  # Also of a batch that was stopped.
                write_overview(
                    Path(out), [(one.source, one.error) for one in outcomes if one.error]
                )
        return outcomes


def run_files(paths: list[Path], task: Run) -> Iterator[Outcome]:
    assert task.output is not None
    check_target(task.output.folder, (), True)
    paths = list({os.path.abspath(path): path for path in paths}.values())
    targets, repeats = _targets(paths, task.wanted, task.output)
    yield from repeats
    if task.pool.cluster is None or task.window is not None or _wants_all(task.wanted):
        for path, target in targets.items():
            yield _run_file(path, replace(task, output=target))
        return

    def job(path: Path) -> tuple[Path, Run]:
        target = replace(targets[path], folder=targets[path].folder.absolute())
        return path.absolute(), replace(task, output=target, pool=Workers())

    def failed(path: Path, error: ResourceError) -> Outcome:
        return Outcome(path, targets[path].folder, FAILED, str(error))

    yield from task.pool.map("files", _run_file, [*targets], job, instead=failed)


def _wants_all(wanted: dict[str, Any]) -> bool:
    return any(wanted.get(name) == "all" for name in AXES)


def _targets(
    paths: list[Path], wanted: dict[str, Any], output: Output
) -> tuple[dict[Path, Output], list[Outcome]]:
    """Each movie's folder, and an outcome for each file that is only a further part of one."""
    targets = {}
    repeats = []
    seen = dict[frozenset[Path], Output]()
    one: dict[str, Any] = {
        name: 0 if name in AXES and value == "all" else value for name, value in wanted.items()
    }
    for path, name in zip(paths, _folder_names(paths), strict=True):
        files = [path]
        with suppress(ColormeError), open_movie(path, **one) as movie:
            files = movie.files
        if (key := frozenset(file.resolve() for file in files)) in seen:
            repeats.append(Outcome(path, seen[key].folder, SKIPPED))
            continue
        taken = output.within(name).holds_another(files)
        seen[key] = targets[path] = output.within(_marked(path, name) if taken else name)
    return targets, repeats


def _run_file(path: Path, task: Run) -> Outcome:
    job = task.job
    wanted = task.wanted
    output = task.output
    assert output is not None
    parts: list[Outcome] = []
    try:
        if _wants_all(wanted):
            run_experiment(path, task, parts.append)
            return outcome_of_parts(path, output.folder, parts)
        with as_movie(path, wanted) as movie:
            if task.window is not None:
                parts = [outcome for _, outcome in run_windows(movie, task)]
                return outcome_of_parts(path, output.folder, parts)
            if output.is_finished(mark := fingerprint(movie, job), movie.files):
                return outcome_of(path, output.folder, read_judgement(output.folder), False)
            result = run(movie, job, task.pool)
            output.save(result, mark, task.pool.count)
            return outcome_of(path, output.folder, result, True)
    except ClusterError:
        raise
    except (ColormeError, MemoryError) as error:
        return Outcome(
            path, output.folder, FAILED, str(error) or "Out of memory. Take a region with --roi."
        )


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
