"""Whether a movie's files are still those that a run began with."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

from ..errors import InputError

FileStamp = tuple[str, int, int]  # a name, a size in bytes, and the time of the last change


def file_stamps(tops: Sequence[Path]) -> dict[Path, FileStamp]:
    """Of these files, and of all within these folders."""
    files = [file for top in tops for file in (sorted(top.rglob("*")) if top.is_dir() else [top])]
    own = (file for file in files if not file.name.startswith(("._", ".DS_Store")))  # macOS's
    return {file: _stamp(file) for file in own}


class Unchanged:
    """A run reads its frames several times, so a file that is written meanwhile gives a mixture."""

    def __init__(self, files: Sequence[Path]) -> None:
        self.files = files
        self._stamps = file_stamps(files)
        self.digest = hashlib.sha256(json.dumps([*self._stamps.values()]).encode()).hexdigest()

    def check(self, count: int | None = None) -> None:
        """Only the first `count` files, where all would take too long to be checked often."""
        for file, stamp in islice(self._stamps.items(), count):
            if _stamp(file) != stamp:
                raise InputError(
                    f"{file.name} changed while it was being read, so no result was finished. "
                    "Repeat the run once the file is whole, and nothing writes to it."
                )


@contextmanager
def unchanged(files: Sequence[Path]) -> Iterator[None]:
    watch = Unchanged(files)
    yield
    watch.check()


def _stamp(file: Path) -> FileStamp:
    with suppress(OSError):
        found = file.stat()
        return file.name, found.st_size, found.st_mtime_ns
    return file.name, -1, -1
