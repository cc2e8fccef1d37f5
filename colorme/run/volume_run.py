"""Solving the volumes of one position: a single one, or its time points and channels."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ColormeError, InputError
from ..optics.given_depth import FEWEST_PLANES, GivenDepth, expected_depth
from ..quality.volume_checks import check_step
from ..read.changes import Unchanged, unchanged
from ..read.movie import Movie, describe, part
from ..read.planes import chosen_planes, open_planes
from ..read.stack import flag_and_keyword
from ..result import volume_folder
from ..result.record import Failure
from ..result.volume import Volume
from ..result.volume_series import VolumeSeries, write_volume_series
from ..result.volume_series_folder import Parts, check_replaceable, claiming_parts, listed_parts
from ..result.white import check_white_count
from ..steps.job import Job
from ..steps.volume import Anchor, run_volume
from ..steps.volume_assembly import VolumeJob
from ..storage import check_target
from ..volume.layers import layers_per_plane
from ..workers.pool import Workers
from .outcome import Attempt, Outcome, attempt, failed, outcome_of, unless_all_fail
from .output import fingerprint
from .parts import Wanted
from .side_by_side import Load, side_by_side
from .start import Run
from .windows import lay_windows


@dataclass(frozen=True, eq=False)
class Channel:
    """`times` has the planes' movies at each time point. `notes` say which frames were not used."""

    times: list[list[Movie]]
    asked: VolumeJob
    notes: list[str]

    @property
    def files(self) -> list[Path]:
        return [*dict.fromkeys(file for movie in self.times[0] for file in movie.files)]

    def mark(self, *more: Any) -> str | None:
        """Equal for the same files, read and solved the same way. None for frames in memory."""
        asked = self.asked
        stated = str(asked.expected), asked.foci.tolist(), asked.descends
        depth = (
            asdict(replace(asked.depth, psf=None)),
            hashlib.sha256(str(stated).encode()).hexdigest(),
        )
        frames = [describe(movies[0])["frames"] for movies in self.times]
        own = [fingerprint(movie, asked.job, depth, frames, more) for movie in self.times[0]]
        return hashlib.sha256(str(own).encode()).hexdigest() if all(own) else None


@contextmanager
def open_channel(source: Any, wanted: Wanted, task: Run) -> Iterator[Channel]:
    """It refuses what cannot give a volume, before any frame is read."""
    depth = task.depth or GivenDepth()
    reading = {name: value for name, value in wanted.items() if name != "z"}
    with open_planes(source, reading, depth.plane_frames, depth.planes) as stack:
        numbers = chosen_planes(len(stack.runs[0]), wanted.get("z"))
        first = stack.runs[0][0]
        if len(numbers) < FEWEST_PLANES:
            raise InputError(
                f"{first.name} gives {len(numbers)} plane{'s' * (len(numbers) > 1)}, and a volume "
                f"needs at least {FEWEST_PLANES}, better 7. If the planes follow one another in "
                f"one stack, give {flag_and_keyword('plane_frames')}. If each is a file, "
                "give them all."
            )
        signed = stack.foci(depth.z_step)[[*numbers]]
        foci = abs(signed)
        expected = expected_depth(task.job.given, depth, describe(first), foci)
        list(check_step(foci, expected.axial_fwhm))
        per_plane = layers_per_plane(float(np.diff(foci).mean()), expected.axial_fwhm)
        asked = VolumeJob(task.job, depth, expected, foci, per_plane, bool(signed[-1] < 0))
        times = []
        notes: list[str] = []
        for run in stack.runs:
            movies = [run[n] for n in numbers]
            if task.window is None and not describe(first)["burst_length"]:
                times.append(movies)
                continue
            layout = lay_windows(movies, task.window, task.step)
            times += [[part(one, span.start, span.stop) for one in movies] for span in layout.spans]
            notes = layout.notes
        yield Channel(times, asked, notes)


def solve(movies: Sequence[Movie], asked: VolumeJob, anchor: Anchor, run: Run) -> Volume:
    pool = run.pool

    def for_each(
        stage: str, task: Callable[..., object], planes: Sequence[Movie], jobs: Sequence[Job]
    ) -> Iterator[object]:
        def arguments(n: int, workers: Workers) -> tuple[Any, ...]:
            return task, planes[n], jobs[n], workers

        loads = {n: Load.of(movie, jobs[n]) for n, movie in enumerate(planes)}
        return side_by_side(stage, attempt, loads, pool, arguments, on_cluster=True)

    return run_volume(
        movies, asked, anchor, for_each, pool, run.output.folder if run.output else None
    )


def run_single(channel: Channel, task: Run, skips: bool) -> tuple[Volume | Path, Outcome]:
    """If it `skips`, a volume that is finished is left as it is, and its folder is given."""
    check_white_count(task.white, 1)
    output = task.output
    movie = Path(*channel.files[:1])
    mark = channel.mark()
    same = False
    if output:
        same = skips and volume_folder.is_finished(output.folder, mark, False)
        if (
            same
            and not output.overwrite
            and volume_folder.is_finished(output.folder, mark, output.report)
        ):
            header = volume_folder.read_volume_header(output.folder)
            return output.folder, outcome_of(movie, output.folder, header, False)
        check_target(output.folder, volume_folder.FILES, output.overwrite or same, channel.files)
    with unchanged(channel.files):
        volume = solve(channel.times[0], channel.asked, Anchor(), task)
    volume = replace(volume, _fingerprint=mark)
    if output:
        white = next(iter(task.white), None)
        volume_folder.write_volume(
            volume, output.folder, output.overwrite or same, output.report, white
        )
    return volume, outcome_of(movie, output.folder if output else Path(), volume, True)


def run_series(
    source: Any, columns: list[Wanted], task: Run, hear: Callable[[Outcome], None]
) -> VolumeSeries:
    """`columns` has the options that open each channel."""
    check_white_count(task.white, len(columns))
    with ExitStack() as cleanup:
        channels = [cleanup.enter_context(open_channel(source, one, task)) for one in columns]
        per_plane = max(one.asked.per_plane for one in channels)
        channels = [replace(one, asked=replace(one.asked, per_plane=per_plane)) for one in channels]
        marks = [one.mark(per_plane) for one in channels]
        mark = hashlib.sha256(str(marks).encode()).hexdigest() if all(marks) else None
        files = Unchanged(channels[0].files)
        parts = None
        if output := task.output:
            check_replaceable(output.folder, mark, output.overwrite, channels[0].files)
            parts = cleanup.enter_context(claiming_parts(output.folder, mark, output.overwrite))
        items = []
        for item, outcome in unless_all_fail(_attempts(channels, task, mark, parts, files)):
            items.append(outcome._failures[0] if outcome.error else item)
            # The manifest keeps the failure, so a batch's table must not list it again.
            hear(replace(outcome, warnings=(*outcome.warnings, *channels[0].notes), _failures=()))
        sources = [describe(one.times[0][0]) for one in channels]
        names = [one["channel_name"] or f"channel {one['channel'] or 0}" for one in sources]
        series = VolumeSeries((len(items) // len(names), len(names)), names, items)
        if output:
            old = listed_parts(output.folder)
            output.check_as_whole(items, old, volume_folder.read_volume_header)
            write_volume_series(
                series, output.folder, mark, output.overwrite, output.report, task.white
            )
    return series


def _attempts(
    channels: list[Channel], task: Run, mark: str | None, parts: Parts | None, files: Unchanged
) -> Iterator[Attempt]:
    """The first channel that gives a volume settles that time point's drift for the rest."""
    output = task.output
    firsts: dict[int, np.ndarray] = {}
    z = None
    for t in range(min(len(one.times) for one in channels)):
        shifts = None
        for c, channel in enumerate(channels):
            movies = channel.times[t]
            movie = Path(*channel.files[:1])
            folder = parts.folder_of(t, c) if parts else Path()
            finished = bool(output and volume_folder.is_finished(folder, mark, output.report))
            volume: Volume | ColormeError
            if finished:
                volume = Volume(**volume_folder.read_volume(folder))
            else:
                volume = attempt(
                    solve, movies, channel.asked, Anchor(shifts, firsts.get(c), z), task
                )
            files.check()
            if isinstance(volume, ColormeError):
                failure = Failure(str(volume), describe(movies[0]))
                place = [f"time point {t}", f"channel {failure.source['channel'] or 0}"]
                yield volume, failed(movie, folder, volume, place, (failure,))
                continue
            firsts.setdefault(c, volume.mean)
            z = np.sort(abs(volume.z))
            shifts = np.array(volume.estimates["plane_shifts"]) if shifts is None else shifts
            if output and not finished:
                white = task.white[c % len(task.white)] if task.white else None
                stamped = replace(volume, _fingerprint=mark)
                volume_folder.write_volume(stamped, folder, True, output.report, white)
            yield folder if output else volume, outcome_of(movie, folder, volume, not finished)
