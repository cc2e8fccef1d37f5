"""Where a result goes, and whether it is there already."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError, OutputError
from ..formats import RECORDS, REPORT, RESULT, StoredFormat
from ..read.changes import Unchanged
from ..read.movie import Movie, describe
from ..read.source import Source
from ..result import series_folder
from ..result.folder import input_mark, write_folder
from ..result.overview import remove_overview
from ..result.record import Failure
from ..result.stored import format_in, has_fingerprint, manifest_in, read_header
from ..result.volume_record import AnyRecord
from ..steps.job import Job
from ..storage import check_target


@dataclass(frozen=True)
class Output:
    """`resuming` keeps what is finished, in spite of `overwrite`.

    stored_as : the format of one result.
    chart : whether a report has a test chart. That of a series serves all its windows.
    """

    folder: Path
    stored_as: StoredFormat
    overwrite: bool = False
    report: bool = False
    resuming: bool = False
    chart: bool = True

    def within(self, *names: str) -> "Output":
        return replace(self, folder=self.folder.joinpath(*names))

    def is_finished(self, fingerprint: str | None, inputs: Sequence[Path] = ()) -> bool:
        """Whether this very result is there already. If not, check that it can be written."""
        manifest = manifest_in(self.folder, RECORDS)
        if has_fingerprint(manifest, fingerprint) and (self.resuming or not self.overwrite):
            # With a file lacking, the same result may be written again.
            names = {*manifest["files"], self.stored_as.manifest, *[REPORT] * self.report}
            return all((self.folder / name).is_file() for name in names)
        self.check(inputs)
        return False

    def check(self, inputs: Sequence[Path]) -> None:
        check_target(self.folder, self.stored_as.files, self.overwrite, inputs)

    def check_series(
        self, stored_as: StoredFormat, mark: str | None, inputs: Sequence[Path] = ()
    ) -> None:
        """Without `overwrite`, a series gives way only to the very same one."""
        if format_in(self.folder) == RESULT:
            raise OutputError(
                f"{self.folder} holds a single result. Choose another folder for a series."
            )
        may_replace = self.overwrite or series_folder.is_unfinished(self.folder, mark)
        if not may_replace and series_folder.is_being_replaced(self.folder):
            raise OutputError(
                f"Another run was stopped while it replaced the series in {self.folder}. Repeat "
                "that run, or replace both with --overwrite (overwrite=True)."
            )
        same = has_fingerprint(manifest_in(self.folder, [stored_as]), mark)
        names = "intensity.tif", stored_as.manifest
        check_target(self.folder, names, may_replace or same, inputs)

    def check_as_whole(self, failures: Sequence[Failure]) -> None:
        """Refuse to let these take the place of good results."""
        old = series_folder.result_folders(self.folder)
        sources = []
        for folder in old if failures and self.overwrite else ():
            with suppress(InputError):  # One that is damaged is no loss.
                sources.append(read_header(folder).source)
        for failure in failures:
            if any(_share_frames(failure.source, source) for source in sources):
                raise InputError(
                    f"The series in {self.folder} was kept, as it has a result where this run has "
                    f"none. {failure.error} Mend that and repeat the run, or choose another folder."
                )

    def holds_another(self, inputs: Sequence[Path]) -> bool:
        """Whether the result there, or the first of a series, is of another file."""
        folders = *series_folder.result_folders(self.folder), self.folder
        manifests = (manifest_in(folder, RECORDS) for folder in folders)
        mark = next((one["input"] for one in manifests if one), None)
        return mark is not None and mark != input_mark(inputs)

    def save(self, result: AnyRecord, fingerprint: str | None, threads: int = 1) -> None:
        """What came into the folder since `check` is replaced only if it is this very result."""
        same = has_fingerprint(manifest_in(self.folder, RECORDS), fingerprint)
        stale = series_folder.result_folders(self.folder)
        others = series_folder.owned(self.folder)
        stale += series_folder.unfinished_results(self.folder) if self.overwrite else []
        result = replace(result, _fingerprint=fingerprint)
        overwrite = self.overwrite or same
        write_folder(result, self.folder, overwrite, self.report, others, threads, self.chart)
        series_folder.remove_old_results(self.folder, stale, (), self.stored_as.manifest)
        series_folder.mark_finished(self.folder)
        if others:
            remove_overview(self.folder)


def _share_frames(new: Source, old: Source) -> bool:
    """A volume has no `z` of its own, and its failure that of its first plane."""
    same_plane = old.get("z") in (None, new.get("z"))
    same_channel = (old.get("channel") or 0) == (new.get("channel") or 0)
    starts, stops = zip(new["frames"], old.get("frames", new["frames"]), strict=True)
    return same_plane and same_channel and max(starts) < min(stops)


def fingerprint(movie: Movie, job: Job, files: Unchanged, *more: Any) -> str | None:
    """Equal for the same files, read and solved the same way. None for frames in memory."""
    source = describe(movie) | {"path": None}  # Movies that were moved are the same movies.
    if source["name"] is None:
        return None
    asked = asdict(replace(job, maps=())), job.maps
    facts = json.dumps([__version__, files.digest, source, asked, more], default=str)
    return hashlib.sha256(facts.encode()).hexdigest()
