"""What a series owns in its folder, and replacing it so that the folder holds one run or the other.

A new run saves its results under their final names, so the old run's are first moved into a hidden
folder. That is named after the old manifest, and so counts only until the new manifest is written.
An empty hidden file, named after the new run's fingerprint, lets that run resume.
"""

import hashlib
import json
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from .. import retrying
from ..errors import InputError
from ..storage import check_format, locate, own_names, writing
from .record import Failure

MANIFEST = "series.json"
TIME_LAPSE = "time_lapse.json"
_FORMATS = {MANIFEST: "colorme-series", TIME_LAPSE: "colorme-time-lapse"}
MANIFESTS = (*_FORMATS,)
_VERSION = 2  # of both. It adds the failures.
_ASIDE = ".replaced-"
_UNFINISHED = ".unfinished-"
_UNREADABLE = InputError, OSError, ValueError, KeyError, TypeError


def read_record(folder: Path) -> dict[str, Any] | None:
    """The manifest, if the folder holds a series."""
    for name, kind in _FORMATS.items():
        if locate(folder, name).is_file():
            record: dict[str, Any] = json.loads(locate(folder, name).read_text())
            check_format(folder, record, kind, _VERSION)
            return record
    return None


def manifest_of(name: str, items: Sequence[object]) -> dict[str, Any]:
    """Its format, and its failures. Without any it is of version 1, which earlier releases read."""
    failures = {str(n): asdict(one) for n, one in enumerate(items) if isinstance(one, Failure)}
    if not failures:
        return {"format": _FORMATS[name], "format_version": 1}
    return {"format": _FORMATS[name], "format_version": _VERSION, "failures": failures}


def read_items(
    folder: Path, record: dict[str, Any]
) -> tuple[tuple[int, int, int], list[Path | Failure]]:
    """The series' shape, and each result's folder or failure."""
    items: list[Path | Failure] = [*result_folders(folder)]
    for number, failure in record.get("failures", {}).items():
        items[int(number)] = Failure(**failure)
    windows, planes, channels = record.get("shape", (len(items), 1, 1))
    if len(items) != windows * planes * channels:
        raise ValueError("its results do not fill its shape")
    return (windows, planes, channels), items


def window_name(first_frame: int) -> str:
    return f"frames_{first_frame:06d}"


def result_folders(folder: Path) -> list[Path]:
    """Where those that the manifest lists now lie."""
    return [aside if aside.is_dir() else place for place, aside in _places(folder)]


def owned(folder: Path) -> list[str]:
    """The files in the folder that its series wrote."""
    with suppress(*_UNREADABLE):
        if record := read_record(folder):
            report = ["report.html"] if record.get("report") else []
            return ["intensity.tif", *_FORMATS, *report]
    return []


def is_unfinished(folder: Path, fingerprint: str | None) -> bool:
    """Whether this very run was begun there."""
    return fingerprint is not None and _marker(folder, fingerprint).exists()


def unfinished_results(folder: Path) -> list[Path]:
    return _results_within(folder) if any(folder.glob(f"{_UNFINISHED}*")) else []


def is_being_replaced(folder: Path) -> bool:
    return any(aside.is_dir() for _, aside in _places(folder))


def move_old_results_aside(folder: Path, fingerprint: str | None, results: Iterable[Path]) -> None:
    """Before an overwriting run saves the first of its `results`."""
    with writing(folder):
        for place, aside in _places(folder):
            if not aside.is_dir():
                place.mkdir(parents=True, exist_ok=True)  # A lost one keeps its place too.
                aside.parent.mkdir(parents=True, exist_ok=True)
                retrying.rename(place, aside)
            _return_user_files(aside, place)
        _remove_results({*results, *unfinished_results(folder)})
        mark_finished(folder)
        folder.mkdir(parents=True, exist_ok=True)
        _marker(folder, fingerprint).touch()


def remove_old_results(
    folder: Path, earlier: Iterable[Path], kept: Iterable[Path], manifest: str
) -> None:
    """After a new `manifest` is written: take out all that other runs left."""
    with writing(folder):
        for name in _FORMATS.keys() - {manifest}:
            retrying.remove(folder / name)
        _remove_results({*earlier} - {*kept})
        for hidden in folder.glob(f"{_ASIDE}*"):
            for aside in _results_within(hidden):
                _return_user_files(aside, folder / aside.relative_to(hidden))
            retrying.retried(partial(shutil.rmtree, hidden))


def mark_finished(folder: Path) -> None:
    """No run is left to resume there."""
    with writing(folder):
        for marker in folder.glob(f"{_UNFINISHED}*"):
            retrying.remove(marker)


def _places(folder: Path) -> list[tuple[Path, Path]]:
    """Each listed result's own folder, and the one that it is moved aside to."""
    with suppress(*_UNREADABLE):
        record = read_record(folder) or {"windows": []}
        hidden = folder / (_ASIDE + hashlib.sha256(json.dumps(record).encode()).hexdigest()[:12])
        return [
            (folder / name, hidden / name)
            for name in record.get("results") or record["windows"]
            if folder.resolve() in (folder / name).resolve().parents
        ]
    return []


def _marker(folder: Path, fingerprint: str | None) -> Path:
    return folder / (_UNFINISHED + (fingerprint or "")[:16])


def _results_within(folder: Path) -> list[Path]:
    name = "frames_" + "[0-9]" * 6
    found = *folder.glob(f"{name}*"), *folder.glob(f"z*_c*/{name}*")
    return [path for path in found if path.is_dir() and path.name[7:].isdecimal()]


def _own_files(result: Path) -> list[str]:
    with suppress(*_UNREADABLE):
        names = json.loads(locate(result, "result.json").read_text())["files"]
        return [*(Path(name).name for name in names), "result.json"]
    return []


def _return_user_files(aside: Path, place: Path) -> None:
    """What the user put among a result's files."""
    own = {*_own_files(aside), ".committed"}
    for name in set(own_names(aside)) - own:
        place.mkdir(parents=True, exist_ok=True)
        retrying.replace(aside / name, place / name)


def _remove_results(results: Iterable[Path]) -> None:
    for result in results:
        for name in _own_files(result):
            retrying.remove(result / name)
        shutil.rmtree(result / ".committed", ignore_errors=True)
        with suppress(OSError):  # The user's files stay.
            result.rmdir()
