"""Writing that is whole or absent, and the version check of stored formats.

A folder's files are first written to a hidden staging folder. If the target is new, one rename
makes it. If it exists, one rename turns the staging folder into `.committed`, and its files are
then moved in, the manifest last. Whoever comes after a crash finishes that move. Finished
files that cannot be put in their place are left where they were written.
"""

import errno
import os
import secrets
import shutil
import socket
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from . import retrying
from .errors import InputError, OccupiedError, OutputError
from .formats import FORMATS

_COMMITTED = ".committed"
_KEPT = ".kept"  # in a staging folder that is finished, but could not be put in its place


class _KeptError(OutputError):
    """Finished work was left where it was written."""


def check_target(
    folder: Path, names: Sequence[str], overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Refuse, before any work, a folder that cannot or must not take files of these `names`."""
    with writing(folder):
        targets = [folder / name for name in names if os.path.lexists(folder / name)]
        for source in inputs:
            holds_output = source.is_dir() and folder.resolve().is_relative_to(source.resolve())
            if holds_output or any(
                t.exists() and source.exists() and t.samefile(source) for t in targets
            ):
                raise OutputError(
                    f"Writing to {folder} would change the input. Choose another folder."
                )
        _check_kind(folder, names)
        if not overwrite and (targets or (folder / _COMMITTED).exists()):
            held = targets[0].name if targets else "a result"
            raise OccupiedError(f"{folder} already holds {held}. Choose another folder")
        nearest = next(
            path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)
        )
        if not nearest.is_dir():
            raise OutputError(f"{nearest} is not a folder. Choose another place for the output.")
        probe = nearest / _staging_name()
        probe.mkdir()
        retrying.retried(probe.rmdir)


def _check_kind(folder: Path, names: Sequence[str]) -> None:
    """All kinds have an intensity.tif, and none knows the other kinds' files."""
    own = {one.holds for one in FORMATS if one.manifest in names}
    for other in FORMATS:
        if own and other.holds not in own and os.path.isfile(locate(folder, other.manifest)):
            raise OutputError(f"{folder} holds {other.holds}. Choose another folder.")


@contextmanager
def replacing_files(folder: Path, names: Sequence[str], owned: Collection[str]) -> Iterator[Path]:
    """Give a folder to write in, whose files then replace those `names` that are `owned`.

    The last name is the manifest. Any other file in the way is the user's, or another run's.
    """
    with writing(folder):
        existed = folder.is_dir()
        _finish_commit(folder, names)
        home = folder if existed else folder.absolute().parent
        home.mkdir(parents=True, exist_ok=True)
        remove_abandoned(home)
        staging = home / _staging_name()
        staging.mkdir()
        try:
            yield staging
            written = own_names(staging)
            for name in written:
                with retrying.retried(partial(open, staging / name, "rb+")) as file:
                    os.fsync(file.fileno())
            with _keeping(staging, folder):
                _check_none_in_the_way(folder, set(written).difference(owned))
                if existed:
                    # An empty file stands for one of the old result that the new one lacks.
                    for name in set(names).intersection(owned).difference(written):
                        (staging / name).touch()
                retrying.rename(staging, folder / _COMMITTED if existed else folder)
            _finish_commit(folder, names)
            _remove_kept_copies(folder / names[-1])
        finally:
            if not (staging / _KEPT).exists():
                shutil.rmtree(staging, ignore_errors=True)


def _remove_kept_copies(manifest: Path) -> None:
    """Work that was kept is not needed once the very same result is in its place."""
    folder = manifest.absolute().parent
    for home in (folder, folder.parent):
        for marker in [*home.glob(f".partial-*/{_KEPT}")]:
            with suppress(OSError):
                if marker.with_name(manifest.name).read_bytes() == manifest.read_bytes():
                    shutil.rmtree(marker.parent)


def own_names(folder: Path) -> list[str]:
    """Without the twins in which macOS keeps a file's attributes on exFAT and network drives."""
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("._"))


def _check_none_in_the_way(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        if os.path.lexists(folder / name):
            raise OutputError(
                f"{folder} holds a {name} that is not part of the result to be replaced: it is "
                "your own, or another run's. Move it away, or choose another folder."
            )


@contextmanager
def _keeping(staging: Path, target: Path) -> Iterator[None]:
    """If the finished `staging` file or folder cannot take its place, say where it is."""
    try:
        with writing(target):
            yield
    except OutputError as error:
        if staging.is_dir():
            for name in own_names(staging):
                if not (staging / name).stat().st_size:
                    (staging / name).unlink()
            (staging / _KEPT).touch()
        raise _KeptError(
            f"{error} The finished work is kept under the hidden name {staging}, which you may "
            "rename or delete."
        ) from error


def locate(folder: Path, name: str) -> Path:
    """Where a folder's file is, even if a crash interrupted the move."""
    pending = folder / _COMMITTED / name
    return pending if pending.exists() else folder / name


def _finish_commit(folder: Path, names: Sequence[str]) -> None:
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    if (committed / names[-1]).exists():
        retrying.remove(folder / names[-1])
    for path in (committed / name for name in names):
        if path.exists() and path.stat().st_size:
            retrying.replace(path, folder / path.name)
        elif path.exists():
            retrying.remove(folder / path.name)
            retrying.remove(path)
    for twin in committed.glob("._*"):
        retrying.remove(twin)
    retrying.retried(committed.rmdir)


@contextmanager
def replacing_file(path: Path, overwrite: bool) -> Iterator[IO[bytes]]:
    with writing(path):
        if os.path.lexists(path) and not overwrite:
            raise OccupiedError(f"{path} exists. Choose another name")
        path.parent.mkdir(parents=True, exist_ok=True)
        staging = path.with_name(_staging_name())
        try:
            with staging.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with _keeping(staging, path):
                retrying.replace(staging, path)
        except _KeptError:
            raise
        except BaseException:
            staging.unlink(missing_ok=True)
            raise


@contextmanager
def scratch_folder(home: Path) -> Iterator[Path]:
    """A hidden name, whose folder goes at the end or, after a kill, with the next save beside it.

    So does `home`, if it was made for that alone.
    """
    existed = home.exists()
    folder = home / _staging_name()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        if not existed:
            with suppress(OSError):
                home.rmdir()


def _staging_prefix() -> str:
    return f".partial-{socket.gethostname()}-"


def _staging_name() -> str:
    return f"{_staging_prefix()}{os.getpid()}-{secrets.token_hex(4)}"


def remove_abandoned(home: Path) -> None:
    """Clear the staging folders of this machine's processes that were killed."""
    import psutil

    for path in home.glob(".partial-*"):
        with suppress(ValueError):
            owner, _ = path.name.removeprefix(_staging_prefix()).split("-")
            if not psutil.pid_exists(int(owner)) and not (path / _KEPT).exists():
                shutil.rmtree(path, ignore_errors=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "Choose another place for the output."
        # NumPy reports a short write without a number.
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, None):
            cure = "The disk or your quota on it is full. Free some space, or choose another disk."
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY):
            cure = "Close the program that holds it, or choose a place that you may write to."
        elif error.errno in (errno.ENOTEMPTY, errno.EEXIST):
            cure = "Another run has just written there. Choose another folder."
        raise OutputError(f"Cannot write {path} ({error.strerror or error}). {cure}") from error


def check_format(path: object, header: dict[str, Any], name: str, version: int) -> None:
    if header["format"] != name:
        raise InputError(f"{path} holds a {header['format']}, not a {name}.")
    if header["format_version"] > version:
        raise InputError(
            f"{path} has format version {header['format_version']}; this colorme reads up to "
            f"{version}. Upgrade colorme."
        )
