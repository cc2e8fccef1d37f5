"""What a series owns in its folder, and replacing it so that the folder holds one run or the other.

A new run saves its results under their final names, so the old run's are first moved into a hidden
folder. That is named after the old manifest, and so counts only until the new manifest is written.
An empty hidden file, named after the new run's fingerprint, lets that run resume.
It is the same for windows and for volumes.
"""

import hashlib
import json
import math
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from .. import retrying
from ..formats import COLLECTIONS, REPORT, VOLUME_SERIES
from ..storage import own_names, remove_abandoned, scratch_folder, writing
from .record import Failure
from .stored import DAMAGED, as_stored, format_in, manifest_in, own_files
from .upgrade import Manifest, upgrade

_MANIFESTS = {one.manifest for one in COLLECTIONS}
_ASIDE = ".replaced-"
_UNFINISHED = ".unfinished-"
_WINDOW = re.compile(r"frames_\d{6,}")
_VOLUME = re.compile(r"t\d{4,}_c\d+_([0-9a-f]{8})")


def window_name(first_frame: int) -> str:
    return f"frames_{first_frame:06d}"


def volume_names(times: int, channels: int, fingerprint: str | None) -> list[str]:
    """They end in the run's mark, so that no run writes over another's volumes."""
    mark = (fingerprint or secrets.token_hex())[:8]
    return [f"t{t:04d}_c{c}_{mark}" for t in range(times) for c in range(channels)]


@contextmanager
def claiming(folder: Path, names: Iterable[str]) -> Iterator[None]:
    """Meanwhile, no other run takes the volumes among these results for leftovers."""
    with scratch_folder(folder) as claims:
        for mark in {found[1] for name in names if (found := _VOLUME.fullmatch(name))}:
            with writing(folder):
                (claims / mark).mkdir(parents=True)
        yield


def read_items(folder: Path, manifest: Manifest) -> list[Path | Failure]:
    """Each result's folder or failure, in C order."""
    items: list[Path | Failure] = [*result_folders(folder)]
    for number, failure in manifest["failures"].items():
        items[int(number)] = Failure(**failure)
    if len(items) != math.prod(manifest["shape"]):
        raise ValueError("its results do not fill its shape")
    return items


def result_folders(folder: Path) -> list[Path]:
    """Where those that the manifest lists now lie."""
    return [aside if aside.is_dir() else place for place, aside in _places(folder)]


def owned(folder: Path) -> list[str]:
    """The files in the folder that its series wrote."""
    if not (manifest := manifest_in(folder, COLLECTIONS)):
        return ["intensity.tif", *_MANIFESTS] if format_in(folder, COLLECTIONS) else []
    return ["intensity.tif", *_MANIFESTS, *[REPORT] * manifest["report"]]


def is_unfinished(folder: Path, fingerprint: str | None) -> bool:
    """Whether this very run was begun there."""
    return fingerprint is not None and _marker(folder, fingerprint).exists()


def unfinished_results(folder: Path) -> list[Path]:
    return _results_within(folder, _WINDOW) if any(folder.glob(f"{_UNFINISHED}*")) else []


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
        for name in _MANIFESTS - {manifest}:
            retrying.remove(folder / name)
        leftovers = _unclaimed_volumes(folder) if manifest == VOLUME_SERIES.manifest else []
        _remove_results({*earlier, *leftovers} - {*kept})
        for hidden in folder.glob(f"{_ASIDE}*"):
            for aside in _results_within(hidden, _WINDOW) + _results_within(hidden, _VOLUME):
                _return_user_files(aside, folder / aside.relative_to(hidden))
            retrying.retried(partial(shutil.rmtree, hidden))


def mark_finished(folder: Path) -> None:
    """No run is left to resume there."""
    with writing(folder):
        for marker in folder.glob(f"{_UNFINISHED}*"):
            retrying.remove(marker)


def _places(folder: Path) -> list[tuple[Path, Path]]:
    """Each listed result's own folder, and the one that it is moved aside to."""
    with suppress(*DAMAGED):
        if stored_as := format_in(folder, COLLECTIONS):
            manifest = as_stored(folder, stored_as)
            mark = hashlib.sha256(json.dumps(manifest).encode()).hexdigest()[:12]
            return [
                (folder / name, folder / (_ASIDE + mark) / name)
                for name in upgrade(manifest, stored_as)["results"]
                if folder.resolve() in (folder / name).resolve().parents
            ]
    return []


def _marker(folder: Path, fingerprint: str | None) -> Path:
    return folder / (_UNFINISHED + (fingerprint or "")[:16])


def _results_within(folder: Path, name: re.Pattern[str]) -> list[Path]:
    found = *folder.glob("*"), *folder.glob("z*_c*/*")
    return [path for path in found if name.fullmatch(path.name) and path.is_dir()]


def _unclaimed_volumes(folder: Path) -> list[Path]:
    remove_abandoned(folder)
    marks = tuple(claim.name for claim in folder.glob(".partial-*/*") if claim.is_dir())
    return [one for one in _results_within(folder, _VOLUME) if not one.name.endswith(marks)]


def _return_user_files(aside: Path, place: Path) -> None:
    """What the user put among a result's files."""
    own = {*own_files(aside), ".committed"}
    for name in set(own_names(aside)) - own:
        place.mkdir(parents=True, exist_ok=True)
        retrying.replace(aside / name, place / name)


def _remove_results(results: Iterable[Path]) -> None:
    for result in results:
        for name in own_files(result):
            retrying.remove(result / name)
        shutil.rmtree(result / ".committed", ignore_errors=True)
        with suppress(OSError):  # The user's files stay.
            result.rmdir()
