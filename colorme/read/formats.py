"""The registry of file formats: which reader opens what."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..errors import InputError, SettingsError
from . import andor, arrays, deltavision, folder, leica, nikon, raw, spe, tiff, zarrs, zeiss
from .order import in_order
from .selection import Selection
from .stack import Stack, flag_and_keyword


@dataclass(frozen=True)
class Format:
    """A kind of file, and its reader.

    open : takes the path, and then the options of a `Selection` that `takes` names.
    suffixes : of the files that hold frames.
    sidecars : of files that describe those, and may be given in their place.
    signatures : first bytes that mark the format, whatever the file is called.
    extra : the optional dependency that it needs.
    """

    open: Callable[..., Stack]
    suffixes: tuple[str, ...] = ()
    takes: tuple[Literal["variable", "position"], ...] = ()
    sidecars: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()
    extra: str | None = None

    def matches(self, suffix: str, head: bytes) -> bool:
        """Where a format has a signature, its suffix alone proves nothing."""
        if self.signatures:
            return head.startswith(self.signatures)
        return suffix in self.suffixes + self.sidecars


_TIFF_SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
TIFF = Format(tiff.open_tiff, tiff.SUFFIXES, ("position",), signatures=_TIFF_SIGNATURES)
ZARR = Format(zarrs.open_zarr, (".zarr", ".ozx"), ("variable", "position"), extra="zarr")
# The first that a file matches reads it. So a TIFF is read as one under a vendor's suffix too.
FORMATS = (
    Format(arrays.open_matlab, (".mat",), ("variable",)),
    Format(arrays.open_hdf5, (".h5", ".hdf5"), ("variable",), extra="hdf5"),
    Format(arrays.open_hdf5, takes=("variable",), signatures=(b"\x89HDF",), extra="hdf5"),
    Format(arrays.open_npy, (".npy",), signatures=(b"\x93NUMPY",)),
    TIFF,
    Format(tiff.open_companion, takes=("position",), sidecars=(".ome",)),
    Format(nikon.open_nd2, (".nd2",), extra="nd2"),
    Format(zeiss.open_czi, (".czi",), ("position",), extra="czi"),
    Format(leica.open_lif, (".lif",), ("position",), extra="lif"),
    Format(andor.open_sif, (".sif",), extra="sif"),
    Format(spe.open_spe, (".spe",), ("position",)),
    Format(deltavision.open_dv, (".dv",)),
    Format(raw.open_raw, tuple(raw.HEADERS), sidecars=tuple(raw.HEADERS.values())),
    ZARR,
)
_OTHER_SUFFIXES = {suffix for one in FORMATS if one is not TIFF for suffix in one.suffixes}
_CONVERT = "convert it to OME-TIFF, with Bio-Formats' bfconvert or its exporter in Fiji"


def open_stack(source: Any, selection: Selection) -> Stack:
    if not isinstance(source, Path):
        return arrays.wrap(source if hasattr(source, "shape") else np.asarray(source))
    if zarrs.is_zarr(source):
        found = ZARR
    elif source.is_dir() or folder.is_pattern(source):
        return folder.open_frames(source, _tiffs_in(source), selection.position)
    else:
        found = _format_of(source)
    if selection.variable is not None and "variable" not in found.takes:
        raise SettingsError(
            f"{source.name} has no variables. Leave out {flag_and_keyword('variable')}."
        )
    stack = found.open(source, *(getattr(selection, name) for name in found.takes))
    if "position" not in found.takes:  # Its positions lie on an axis.
        stack.at_position = lambda _: stack
    return stack


def _format_of(path: Path) -> Format:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    with path.open("rb") as file:
        head = file.read(10)
    if not head:
        raise InputError(f"{path.name} is empty. Copy it again.")
    suffix = path.suffix.lower()
    if suffix == ".ims":  # It is HDF5, but padded and spread over many arrays.
        raise InputError(f"{path.name} is an Imaris file, which is not read: {_CONVERT}.")
    for one in FORMATS:
        if one is not ZARR and one.matches(suffix, head):  # `is_zarr` has looked inside already.
            return one
    raise InputError(f"{path.name} is in no known format. If a microscope wrote it, {_CONVERT}.")


def parts_in(path: Path) -> list[Path]:
    """What `join` takes: the one file, or the movies in a folder or pattern. TIFFs come first."""
    if zarrs.is_zarr(path) or not (path.is_dir() or folder.is_pattern(path)):
        return [path]
    files = folder.visible_in(path)
    tiffs = [file for file in files if file.suffix.lower() in tiff.SUFFIXES and file.is_file()]
    others = [file for file in files if file.suffix.lower() in _OTHER_SUFFIXES]
    if len(kinds := sorted({file.suffix.lower() for file in others})) > 1 and not tiffs:
        raise InputError(
            f"{path} holds {' and '.join(kinds)} files. Give a quoted pattern that matches one "
            f"kind, such as 'folder/*{kinds[0]}'."
        )
    if not (tiffs or others):
        inner = [one for one in path.glob("*/*") if one.suffix.lower() in tiff.SUFFIXES]
        cure = (
            f"the folder that does, such as {inner[0].parent}"
            if inner
            else "a folder of TIFF frames"
        )
        raise InputError(f"{path} holds no TIFF files or other movies. Give a movie, or {cure}.")
    return in_order(tiffs or others)


def _tiffs_in(path: Path) -> list[Path]:
    files = parts_in(path)
    if files[0].suffix.lower() not in tiff.SUFFIXES:
        raise folder.several_stacks(path, files[0])
    return files
