"""Solving the volumes of one position: a single one, or its time points and channels."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats import VOLUME_SERIES
from ..optics.given_depth import FEWEST_PLANES, GivenDepth, expected_depth
from ..quality.volume_checks import check_step
from ..read.changes import Unchanged
from ..read.movie import Movie, describe, files_of, part
from ..read.opening import OpenFiles
from ..read.planes import chosen_planes, open_planes
from ..read.stack import flag_and_keyword
from ..result import Volume
from ..result.series_folder import volume_names
from ..steps.job import Job
from ..steps.volume import Anchor, run_volume
from ..steps.volume_assembly import VolumeJob
from ..volume.layers import layers_per_plane
from ..workers.pool import Workers
from .execute import SeriesRun, Solved
from .outcome import attempt
from .output import fingerprint
from .parts import Wanted
from .plan import Part, Plan, channel_name, check_part_count
from .side_by_side import Load, side_by_side
from .start import Run
from .windows import lay_windows


@dataclass(frozen=True, eq=False)
class Channel:
    """`times` has the planes' movies at each time point. `notes` say which frames were not used."""

    times: list[list[Movie]]
    asked: VolumeJob
    notes: list[str]

    def mark(self, files: Unchanged) -> str | None:
        """Equal for the same files, read and solved the same way. None for frames in memory."""
        asked = self.asked
        planes = [fingerprint(movie, asked.job, files) for movie in self.times[0]]
        frames = [describe(movies[0])["frames"] for movies in self.times]
        depth = asdict(replace(asked.depth, psf=None)), str(asked.expected), asked.per_plane
        return _digest([*planes, str((frames, depth, asked.foci.tolist(), asked.descends))])

    def solve(self, task: Run, time: int = 0, anchor: Anchor | None = None) -> Volume:
        def for_each(
            stage: str, work: Callable[..., object], planes: Sequence[Movie], jobs: Sequence[Job]
        ) -> Iterator[object]:
            def arguments(n: int, workers: Workers) -> tuple[Any, ...]:
                return work, planes[n], jobs[n], workers

            loads = {n: Load.of(movie, jobs[n]) for n, movie in enumerate(planes)}
            return side_by_side(stage, attempt, loads, task.pool, arguments, on_cluster=True)

        folder = task.output.folder if task.output else None
        anchor = anchor or Anchor()
        return run_volume(self.times[time], self.asked, anchor, for_each, task.pool, folder)


def _digest(marks: Sequence[str | None]) -> str | None:
    return hashlib.sha256(str(marks).encode()).hexdigest() if all(marks) else None


def open_channel(opened: OpenFiles, source: Any, wanted: Wanted, task: Run) -> Channel:
    """It refuses what cannot give a volume, before any frame is read."""
    depth = task.depth or GivenDepth()
    reading = {name: value for name, value in wanted.items() if name != "z"}
    stack = open_planes(opened, source, reading, depth.plane_frames, depth.planes)
    check_part_count(stack.runs[0][0], len(stack.runs) * len(stack.runs[0]))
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
    return Channel(times, asked, notes)


class VolumeSolver:
    """The `channels` share their voxels and their drift."""

    def __init__(self, channels: list[Channel], task: Run) -> None:
        self._task = task
        per_plane = max(one.asked.per_plane for one in channels)
        self._channels = channels = [
            replace(one, asked=replace(one.asked, per_plane=per_plane)) for one in channels
        ]
        files = Unchanged(files_of(movie for one in channels for movie in one.times[0]))
        mark = _digest([one.mark(files) for one in channels])
        shape = min(len(one.times) for one in channels), len(channels)
        places = zip(np.ndindex(shape), volume_names(*shape, mark), strict=True)
        parts = [Part(t, c, folder, channels[c].times[t], mark) for (t, c), folder in places]
        names = [channel_name(one.times[0][0]) for one in channels]
        self.plan = Plan(VOLUME_SERIES, shape, names, parts, mark, files, channels[0].notes)

    def in_order(self, series: SeriesRun) -> Iterator[Solved]:
        """The first channel that gives a volume settles that time point's drift for the rest."""
        shifts: dict[int, np.ndarray] = {}
        firsts: dict[int, np.ndarray] = {}
        z = None
        for one in self.plan.parts:
            if one in series.finished:
                volume: Any = series.stored(one)
            else:
                anchor = Anchor(shifts.get(one.time), firsts.get(one.column), z)
                solve = self._channels[one.column].solve
                volume = series.keep(one, attempt(solve, self._task, one.time, anchor))
            if isinstance(volume, Volume):
                firsts.setdefault(one.column, volume.mean)
                shifts.setdefault(one.time, np.array(volume.estimates["plane_shifts"]))
                z = np.sort(abs(volume.z))
            yield one, volume

    def place_of(self, part: Part) -> list[str]:
        return [f"time point {part.time}", f"channel {describe(part.movies[0])['channel'] or 0}"]
