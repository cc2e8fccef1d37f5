"""Which reader opens what."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError
from . import andor, arrays, deltavision, folder, leica, nikon, raw, spe, tiff, zarrs, zeiss
from .order import in_order
from .selection import Selection
from .stack import Stack, spell

_WHOLE_FILES = {
    ".nd2": nikon.open_nd2, ".sif": andor.open_sif, ".dv": deltavision.open_dv,
    **dict.fromkeys([*raw.HEADERS, *raw.HEADERS.values()], raw.open_raw),
}  # fmt: skip
_WITH_POSITIONS = {
    ".czi": zeiss.open_czi, ".lif": leica.open_lif, ".spe": spe.open_spe,
    ".ome": tiff.open_companion,
}  # fmt: skip
_PARTS = {
    *_WHOLE_FILES, *_WITH_POSITIONS, ".npy", ".mat", ".h5", ".hdf5", ".zarr", ".ozx"
} - {".ome", *raw.HEADERS.values()}  # fmt: skip
_CONVERT = "convert it to OME-TIFF, with Bio-Formats' bfconvert or its exporter in Fiji"


def open_stack(source: Any, selection: Selection) -> Stack:
    variable, position = selection.variable, selection.position
    if not isinstance(source, Path):
        return arrays.wrap(source if hasattr(source, "shape") else np.asarray(source))
    if zarrs.is_zarr(source):
        return zarrs.open_zarr(source, variable, position)
    if source.is_dir() or folder.is_pattern(source):
        return folder.open_frames(source, _tiffs_in(source), position)
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    with source.open("rb") as file:
        head = file.read(10)
    suffix = source.suffix.lower()
    if suffix == ".ims":  # It is HDF5, but padded and spread over many arrays.
        raise InputError(f"{source.name} is an Imaris file, which is not read: {_CONVERT}.")
    if suffix == ".mat":
        return arrays.open_matlab(source, variable)
    if head.startswith(b"\x89HDF") or suffix in (".h5", ".hdf5"):
        return arrays.open_hdf5(source, variable)
    if variable is not None:
        raise SettingsError(f"{source.name} has no variables. Leave out {spell('variable')}.")
    if not head:
        raise InputError(f"{source.name} is empty. Copy it again.")
    is_tiff = head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))
    if suffix in _WHOLE_FILES and not is_tiff:
        return _WHOLE_FILES[suffix](source)
    if suffix in _WITH_POSITIONS and not is_tiff:
        return _WITH_POSITIONS[suffix](source, position)
    if head.startswith((b"II", b"MM")):
        return tiff.open_tiff(source, position)
    if head.startswith(b"\x93NUMPY"):
        return arrays.open_npy(source)
    raise InputError(f"{source.name} is in no known format. If a microscope wrote it, {_CONVERT}.")


def parts_in(path: Path) -> list[Path]:
    """What `join` takes: the one file, or the movies in a folder or pattern. TIFFs come first."""
    if zarrs.is_zarr(path) or not (path.is_dir() or folder.is_pattern(path)):
        return [path]
    files = folder.visible_in(path)
    tiffs = [file for file in files if file.suffix.lower() in tiff.SUFFIXES and file.is_file()]
    others = [file for file in files if file.suffix.lower() in _PARTS]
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
