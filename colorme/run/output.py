"""Where a result goes, and whether it is there already."""

import hashlib
import json
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import ColormeError, InputError, OutputError
from ..read.changes import file_stamps
from ..read.movie import Movie, describe
from ..read.source import Source
from ..result import Result, series_folder, volume_folder
from ..result.folder import input_mark, write_folder
from ..result.hyperstack import set_series_aside
from ..result.overview import remove_overview
from ..result.record import Failure, Header
from ..result.stored import FILES, MANIFEST, read_manifest
from ..steps.job import Job
from ..storage import check_target, locate


@dataclass(frozen=True)
class Output:
    """`resuming` keeps what is finished, in spite of `overwrite`. `begin` precedes every save.

    chart : whether a report has a test chart. That of a series serves all its windows.
    """

    folder: Path
    overwrite: bool = False
    report: bool = False
    resuming: bool = False
    begin: Callable[[], None] | None = None
    chart: bool = True

    def within(self, *names: str) -> "Output":
        return replace(self, folder=self.folder.joinpath(*names))

    def is_finished(self, fingerprint: str | None, inputs: Sequence[Path]) -> bool:
        """Whether this very result is there already. If not, check that it can be written."""
        with suppress(ColormeError, OSError, ValueError, KeyError):
            manifest = read_manifest(self.folder)
            whole = all((self.folder / name).is_file() for name in (*manifest["files"], MANIFEST))
            kept = self.resuming or not self.overwrite
            if fingerprint and manifest["fingerprint"] == fingerprint and kept:
                # With a file lacking, the same result may be written again.
                return whole and (not self.report or "report.html" in manifest["files"])
        self.check(inputs)
        return False

    def check(self, inputs: Sequence[Path]) -> None:
        check_target(self.folder, FILES, self.overwrite, inputs)

    def for_series(
        self, manifest: str, mark: str | None, results: Sequence[str], inputs: Sequence[Path]
    ) -> "Output":
        """Check that the series can be written, and give the output for its `results`."""
        folder = self.folder
        if (folder / MANIFEST).exists():
            raise OutputError(
                f"{folder} holds a single result. Choose another folder for a series."
            )
        resuming = series_folder.is_unfinished(folder, mark)
        same = False
        with suppress(OSError, ValueError, KeyError):
            stored = json.loads(locate(folder, manifest).read_text())["fingerprint"]
            same = mark is not None and stored == mark
        if not (self.overwrite or resuming) and series_folder.is_being_replaced(folder):
            raise OutputError(
                f"Another run was stopped while it replaced the series in {folder}. Repeat that "
                "run, or replace both with --overwrite (overwrite=True)."
            )
        check_target(
            folder, ("intensity.tif", manifest), self.overwrite or resuming or same, inputs
        )
        if resuming:
            return replace(self, overwrite=True, resuming=True)
        if not self.overwrite:
            return self
        lock = threading.Lock()
        begun = False

        def begin() -> None:
            """Not before, so that a run which gives nothing changes nothing."""
            nonlocal begun
            with lock:
                if not begun:
                    set_series_aside(folder, mark, [folder / name for name in results])
                begun = True

        return replace(self, begin=begin)

    def check_as_whole(
        self, items: Iterable[object], old: Iterable[Path], read: Callable[[Path], Header]
    ) -> None:
        """Refuse to let failures among these `items` take the place of good `old` results."""
        failures = [one for one in items if isinstance(one, Failure)]
        sources = []
        for folder in old if failures and self.overwrite else ():
            with suppress(InputError):  # One that is damaged is no loss.
                sources.append(read(folder).source)
        for failure in failures:
            if any(_share_frames(failure.source, source) for source in sources):
                raise InputError(
                    f"The series in {self.folder} was kept, as it has a result where this run has "
                    f"none. {failure.error} Mend that and repeat the run, or choose another folder."
                )

    def holds_another(self, inputs: Sequence[Path]) -> bool:
        """Whether the result there, or the first of a series, is of another file."""
        with suppress(ColormeError, OSError, ValueError, KeyError):
            for volume in (self.folder, *sorted(self.folder.glob("t0000_c*"))):
                if locate(volume, volume_folder.MANIFEST).is_file():
                    return volume_folder.read_manifest(volume)["input"] not in (
                        None,
                        input_mark(inputs),
                    )
            folders = *series_folder.result_folders(self.folder), self.folder
            first = next((one for one in folders if locate(one, MANIFEST).is_file()), self.folder)
            mark = read_manifest(first).get("input")
            return mark is not None and mark != input_mark(inputs)
        return False

    def save(self, result: Result, fingerprint: str | None, threads: int = 1) -> None:
        """What came into the folder since `check` is replaced only if it is this very result."""
        if self.begin:
            self.begin()
        same = False
        with suppress(ColormeError, OSError, ValueError, KeyError):
            same = (
                fingerprint is not None and read_manifest(self.folder)["fingerprint"] == fingerprint
            )
        stale = series_folder.result_folders(self.folder)
        others = series_folder.owned(self.folder)
        stale += series_folder.unfinished_results(self.folder) if self.overwrite else []
        result = replace(result, _fingerprint=fingerprint)
        overwrite = self.overwrite or same
        write_folder(result, self.folder, overwrite, self.report, others, threads, self.chart)
        series_folder.remove_old_results(self.folder, stale, (), MANIFEST)
        series_folder.mark_finished(self.folder)
        if others:
            remove_overview(self.folder)


def _share_frames(new: Source, old: Source) -> bool:
    """A volume has no `z` of its own, and its failure that of its first plane."""
    same_plane = old.get("z") in (None, new.get("z"))
    same_channel = (old.get("channel") or 0) == (new.get("channel") or 0)
    starts, stops = zip(new["frames"], old.get("frames", new["frames"]), strict=True)
    return same_plane and same_channel and max(starts) < min(stops)


def fingerprint(movie: Movie, job: Job, *more: Any) -> str | None:
    """Equal for the same files, read and solved the same way. None for frames in memory."""
    source = describe(movie) | {"path": None}  # Movies that were moved are the same movies.
    if source["name"] is None:
        return None
    stamps = [*file_stamps(movie.files).values()]
    asked = asdict(replace(job, maps=())), job.maps
    facts = json.dumps([__version__, stamps, source, asked, more], default=str)
    return hashlib.sha256(facts.encode()).hexdigest()
