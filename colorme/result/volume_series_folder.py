"""A stored series of volumes: its manifest, and the folders that it owns.

Each run names its volumes' folders after its own fingerprint. So a new run touches nothing of the
old one until its manifest is written, and a stopped run finds what it has finished.
"""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import retrying
from ..errors import InputError
from ..storage import check_format, locate, writing
from .record import Failure
from .volume_folder import own_files

FORMAT = "colorme-volume-series"
FORMAT_VERSION = 1
MANIFEST = "volumes.json"
FILES = ("intensity.tif", "report.html", MANIFEST)
_PART = re.compile(r"t\d{4,}_c\d+_[0-9a-f]{8}")


def part_name(time: int, channel: int, mark: str) -> str:
    return f"t{time:04d}_c{channel}_{mark[:8]}"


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


def stored_fingerprint(folder: Path) -> str | None:
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):
        return read_record(folder)["fingerprint"]  # type: ignore[no-any-return]
    return None


def owned(folder: Path) -> list[str]:
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):
        return ["intensity.tif", *["report.html"] * read_record(folder)["report"], MANIFEST]
    return [*FILES] if locate(folder, MANIFEST).exists() else []


def remove_other_parts(folder: Path, kept: Collection[str]) -> None:
    """Those of earlier runs. The user's own files stay."""
    with writing(folder):
        for part in [one for one in folder.iterdir() if _PART.fullmatch(one.name)]:
            if part.name not in kept:
                for name in own_files(part):
                    retrying.remove(part / name)
                with suppress(OSError):
                    part.rmdir()
