"""Many results in one call: windows of a time lapse, and files."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from . import __version__
from .calibration import stated_optics
from .errors import ColormeError, InputError, OutputError, SettingsError
from .optics import Width
from .pipeline import Job, announce, plan, run
from .read.movie import Movie, borrowed, describe, first_frame, part
from .result import FILES, MANIFEST, Result, load, read_manifest, write_image
from .settings import whole_number
from .storage import check_target, locate, replacing_files
from .stream import FEWEST_FRAMES
from .workers import Progress, Workers, hire

TIME_LAPSE_FORMAT = "colorme-time-lapse"
TIME_LAPSE_VERSION = 1
_SERIES_FILES = ("intensity.tif", "time_lapse.json")


@dataclass(frozen=True)
class Outcome:
    """What became of one file: `status` is "done", "skipped" or "failed"."""

    source: Path
    folder: Path
    status: str
    error: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Output:
    folder: Path
    overwrite: bool = False
    report: bool = False

    def within(self, name: str) -> "Output":
        return replace(self, folder=self.folder / name)

    def is_finished(self, fingerprint: str | None, inputs: Sequence[Path]) -> bool:
        """Whether this very result is there already. If not, check that it can be written."""
        with suppress(ColormeError, OSError, ValueError, KeyError):
            manifest = read_manifest(self.folder)
            whole = all((self.folder / name).is_file() for name in (*manifest["files"], MANIFEST))
            if fingerprint and manifest["fingerprint"] == fingerprint and not self.overwrite:
                # With a file lacking, the same result may be written again.
                return whole and (not self.report or "report.html" in manifest["files"])
        check_target(self.folder, FILES, self.overwrite, inputs)
        return False

    def save(self, result: Result, fingerprint: str | None) -> None:
        """Only after `is_finished` has said no."""
        replace(result, _fingerprint=fingerprint).save(
            self.folder, overwrite=True, report=self.report
        )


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
    preset: str = "structures",
    resolution: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Iterator[Result]:
    """Yield a result for each `window` frames, moving on by `step` (by default, `window`).

    Work is done as the iterator is consumed. With `out`, each window is saved as it finishes,
    windows already there are loaded instead, and at the end `intensity.tif` holds the series.
    Frames that do not fill a last window are not used. The rest is as for `reconstruct`.
    """
    job, wanted = plan(pixel_size, fwhm, preset, resolution, options)
    output = None if out is None else Output(Path(out), overwrite, report)
    with borrowed(movie, wanted) as frames, hire(workers, scheduler, progress) as team:
        for result, _ in run_windows(frames, window, step, job, output, team):
            announce(result.warnings)
            yield result


def reconstruct_files(
    paths: Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    pixel_size: float | None = None,
    fwhm: Width | None = None,
    *,
    window: int | None = None,
    step: int | None = None,
    overwrite: bool = False,
    report: bool = False,
    preset: str = "structures",
    resolution: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> list[Outcome]:
    """Reconstruct each file into a folder of its own in `out`. A bad file does not stop the rest.

    Files already done with the same settings are skipped. Gives an outcome for each, with its
    `source`, `folder`, `status`, `error` and `warnings`.
    """
    if isinstance(paths, str | os.PathLike):
        raise SettingsError("Give reconstruct_files a list of paths, not one path.")
    job, wanted = plan(pixel_size, fwhm, preset, resolution, options)
    output = Output(Path(out), overwrite, report)
    with hire(workers, scheduler, progress) as team:
        return list(run_files(list(map(Path, paths)), wanted, window, step, job, output, team))


def run_files(
    paths: list[Path],
    wanted: dict[str, Any],
    window: int | None,
    step: int | None,
    job: Job,
    output: Output,
    team: Workers,
) -> Iterator[Outcome]:
    check_target(output.folder, (), True)
    paths = list({os.path.abspath(path): path for path in paths}.values())
    outputs = [output.within(name) for name in _folder_names(paths)]
    if team.client is None or window is not None:
        for path, target in zip(paths, outputs, strict=True):
            yield _run_file(path, wanted, window, step, job, target, team)
        return
    jobs = (
        (
            path.absolute(),
            wanted,
            None,
            None,
            job,
            replace(target, folder=target.folder.absolute()),
            Workers(),
        )
        for path, target in zip(paths, outputs, strict=True)
    )
    yield from team.map("files", _run_file, jobs, len(paths))


def _run_file(
    path: Path,
    wanted: dict[str, Any],
    window: int | None,
    step: int | None,
    job: Job,
    output: Output,
    team: Workers,
) -> Outcome:
    doubts: dict[str, None] = {}
    fresh = False
    try:
        with borrowed(path, wanted) as movie:
            if window is not None:
                for result, computed in run_windows(movie, window, step, job, output, team):
                    doubts |= dict.fromkeys(result.warnings)
                    fresh |= computed
            elif fresh := not output.is_finished(mark := fingerprint(movie, job), movie.files):
                result = run(movie, {}, job, team)
                output.save(result, mark)
                doubts = dict.fromkeys(result.warnings)
    except (ColormeError, MemoryError) as error:
        return Outcome(
            path, output.folder, "failed", str(error) or "Out of memory. Take a region with --roi."
        )
    return Outcome(path, output.folder, "done" if fresh else "skipped", None, tuple(doubts))


def run_windows(
    movie: Movie, window: int, step: int | None, job: Job, output: Output | None, team: Workers
) -> Iterator[tuple[Result, bool]]:
    """Each window's result, and whether it was computed now."""
    window = whole_number("window", window, FEWEST_FRAMES)
    step = window if step is None else whole_number("step", step, 1)
    if window > len(movie):
        raise InputError(
            f"{movie.name} has {len(movie)} frames, fewer than a window of {window}. Shorten it."
        )
    parts = [
        part(movie, start, start + window) for start in range(0, len(movie) - window + 1, step)
    ]
    # Windows share the first one's measured width, so each depends on where the series starts.
    marks = [fingerprint(one, job, first_frame(movie)) for one in parts]
    targets = [output and output.within(f"frames_{first_frame(one):06d}") for one in parts]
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

    def results(numbers: range, job: Job) -> Iterator[tuple[Result, bool]]:
        due = [parts[n] for n in numbers if not done[n]]
        if team.client:
            fresh = team.map("windows", run, ((one, {}, job, Workers()) for one in due), len(due))
        else:
            fresh = (run(one, {}, job, team) for one in due)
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


def fingerprint(movie: Movie, job: Job, *more: Any) -> str | None:
    """Equal for the same files, read and solved the same way. None for frames in memory."""
    source = describe(movie)
    if source["name"] is None:
        return None
    files = [
        file for top in movie.files for file in (sorted(top.rglob("*")) if top.is_dir() else [top])
    ]
    stamps = [(file.name, (stat := file.stat()).st_size, stat.st_mtime_ns) for file in files]
    facts = json.dumps([__version__, stamps, source, asdict(job), more], default=str)
    return hashlib.sha256(facts.encode()).hexdigest()


def _folder_names(paths: list[Path]) -> list[str]:
    """Each file's stem or, where stems clash, its name and a mark of its place."""
    stems = [
        Path(os.path.abspath(path)).stem.removesuffix(".ome").replace("*", "_").lstrip(".")
        for path in paths
    ]
    folded = [stem.casefold() for stem in stems]

    def marked(path: Path, stem: str) -> str:
        mark = hashlib.sha256(os.fsencode(os.path.abspath(path))).hexdigest()[:6]
        return f"{path.absolute().parent.name}_{stem}_{mark}"

    return [
        stem if stem and folded.count(stem.casefold()) == 1 else marked(path, stem)
        for path, stem in zip(paths, stems, strict=True)
    ]
