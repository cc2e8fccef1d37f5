"""A stored series of volumes: its manifest, and the folders that it owns.

Each volume's folder has a name that no other run uses. So a new run touches nothing of the old
series until its manifest is written, and a stopped run finds what it finished by its fingerprint.
"""

import json
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .. import retrying
from ..errors import InputError
from ..storage import check_format, check_target, locate, remove_abandoned, scratch_folder, writing
from .record import Failure
from .volume_folder import is_finished, own_files

FORMAT = "colorme-volume-series"
FORMAT_VERSION = 1
MANIFEST = "volumes.json"
FILES = ("intensity.tif", "report.html", MANIFEST)
_PART = re.compile(r"t\d{4,}_c\d+_[0-9a-f]{8}")


class Parts:
    """The folders of one run's volumes. `claims` holds an empty file named after each."""

    def __init__(self, folder: Path, claims: Path, finished: dict[str, Path]) -> None:
        self._folder = folder
        self._claims = claims
        self._finished = finished
        self._mark = secrets.token_hex(4)

    def folder_of(self, time: int, channel: int) -> Path:
        place = f"t{time:04d}_c{channel}"
        part = self._finished.get(place, self._folder / f"{place}_{self._mark}")
        with writing(self._folder):
            self._claims.mkdir(parents=True, exist_ok=True)
            (self._claims / part.name).touch()
        return part


@contextmanager
def claiming_parts(folder: Path, fingerprint: str | None, overwrite: bool) -> Iterator[Parts]:
    """No other run removes them meanwhile. With `overwrite`, no stored one is reused."""
    spent = {*listed_parts(folder)} if overwrite else set()
    finished = {
        part.name.rpartition("_")[0]: part
        for part in [*_parts_in(folder), *listed_parts(folder)]
        if part not in spent and is_finished(part, fingerprint, False)
    }
    with scratch_folder(folder) as claims:
        yield Parts(folder, claims, finished)


def listed_parts(folder: Path) -> list[Path]:
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):
        return [one for one in read_items(folder, read_record(folder)) if isinstance(one, Path)]
    return []


def check_replaceable(
    folder: Path, fingerprint: str | None, overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Without `overwrite`, a series gives way only to the very same one."""
    same = False
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):
        same = fingerprint is not None and read_record(folder)["fingerprint"] == fingerprint
    check_target(folder, FILES, overwrite or same, inputs)


def read_record(folder: Path) -> dict[str, Any]:
    record: dict[str, Any] = json.loads(locate(folder, MANIFEST).read_text())
    check_format(folder, record, FORMAT, FORMAT_VERSION)
    return record


def read_items(folder: Path, record: dict[str, Any]) -> list[Path | Failure]:
    """Each volume's folder or failure, by time point and then by channel."""
    items: list[Path | Failure] = [
        folder / Path(one).name if isinstance(one, str) else Failure(**one)
        for one in record["volumes"]
    ]
    times, channels = record["shape"]
    if len(items) != times * channels:
        raise ValueError("its volumes do not fill its shape")
    return items


def owned(folder: Path) -> list[str]:
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):
        return ["intensity.tif", *["report.html"] * read_record(folder)["report"], MANIFEST]
    return [*FILES] if locate(folder, MANIFEST).exists() else []


def remove_other_parts(folder: Path) -> None:
    """Those of earlier runs, but not of one that is still going. The user's own files stay."""
    with writing(folder):
        remove_abandoned(folder)
        parts = _parts_in(folder)
        kept = {one.name for one in (*folder.glob(".partial-*/t*"), *listed_parts(folder))}
        for part in (one for one in parts if one.name not in kept):
            for name in own_files(part):
                retrying.remove(part / name)
            with suppress(OSError):
                part.rmdir()


def _parts_in(folder: Path) -> list[Path]:
    return sorted(one for one in folder.glob("t*") if _PART.fullmatch(one.name))
