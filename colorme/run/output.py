"""Where a result goes, and whether it is there already."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import ColormeError, OutputError
from ..read.movie import Movie, describe
from ..result import Result, series
from ..result.folder import FILES, MANIFEST, input_mark, read_manifest, write_folder
from ..steps.job import Job
from ..storage import check_target, locate


@dataclass(frozen=True)
class Outcome:
    """What became of one file or window: `status` is "done", "skipped" or "failed"."""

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
        self.check(inputs)
        return False

    def check(self, inputs: Sequence[Path]) -> None:
        check_target(self.folder, FILES, self.overwrite, inputs)

    def check_series(self, manifest: str, mark: str | None, inputs: Sequence[Path]) -> None:
        if (self.folder / MANIFEST).exists():
            raise OutputError(
                f"{self.folder} holds a single result. Choose another folder for a series."
            )
        same = False
        with suppress(OSError, ValueError, KeyError):
            same = (
                mark is not None
                and json.loads(locate(self.folder, manifest).read_text())["fingerprint"] == mark
            )
        check_target(self.folder, ("intensity.tif", manifest), self.overwrite or same, inputs)

    def holds_another(self, inputs: Sequence[Path]) -> bool:
        """Whether the result there, or the first of a series, is of another file."""
        with suppress(ColormeError, OSError, ValueError, KeyError):
            mark = read_manifest([*series.result_folders(self.folder), self.folder][0]).get("input")
            return mark is not None and mark != input_mark(inputs)
        return False

    def save(self, result: Result, fingerprint: str | None, threads: int = 1) -> None:
        """What came into the folder since `check` is replaced only if it is this very result."""
        same = False
        with suppress(ColormeError, OSError, ValueError, KeyError):
            same = (
                fingerprint is not None and read_manifest(self.folder)["fingerprint"] == fingerprint
            )
        stale, others = set(series.result_folders(self.folder)), series.owned(self.folder)
        result = replace(result, _fingerprint=fingerprint)
        write_folder(result, self.folder, self.overwrite or same, self.report, others, threads)
        series.remove(self.folder, stale)


def fingerprint(movie: Movie, job: Job, *more: Any) -> str | None:
    """Equal for the same files, read and solved the same way. None for frames in memory."""
    source = describe(movie)
    if source["name"] is None:
        return None
    files = [
        file for top in movie.files for file in (sorted(top.rglob("*")) if top.is_dir() else [top])
    ]
    stamps = [(file.name, (stat := file.stat()).st_size, stat.st_mtime_ns) for file in files]
    asked = asdict(replace(job, maps=())), job.maps
    facts = json.dumps([__version__, stamps, source, asked, more], default=str)
    return hashlib.sha256(facts.encode()).hexdigest()
