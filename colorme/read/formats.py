"""Which reader opens what."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError
from . import arrays, cameras, folder, raw, tiff, vendor
from .selection import Selection
from .stack import Stack, spell

_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_WHOLE_FILES = {
    ".nd2": vendor.open_nd2, ".sif": cameras.open_sif, ".spe": cameras.open_spe,
    ".dv": cameras.open_dv, **dict.fromkeys([*raw.HEADERS, *raw.HEADERS.values()], raw.open_raw),
}  # fmt: skip
_WITH_POSITIONS = {".czi": vendor.open_czi, ".lif": cameras.open_lif, ".ome": tiff.open_companion}
_CONVERT = "convert it to OME-TIFF, with Bio-Formats' bfconvert or its exporter in Fiji"


def open_stack(source: Any, selection: Selection) -> Stack:
    variable, position = selection.variable, selection.position
    if not isinstance(source, Path):
        return arrays.wrap(source if hasattr(source, "shape") else np.asarray(source))
    if any((source / mark).is_file() for mark in _ZARR_MARKS):
        return arrays.open_zarr(source, variable, position)
    if source.is_dir() or folder.is_pattern(source):
        return folder.open_frames(source, position)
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
    if suffix in _WHOLE_FILES and not head.startswith((b"II*\0", b"MM\0*")):
        return _WHOLE_FILES[suffix](source)
    if head.startswith((b"II", b"MM")):
        return tiff.open_tiff(source, position)
    if head.startswith(b"\x93NUMPY"):
        return arrays.open_npy(source)
    if suffix in _WITH_POSITIONS:
        return _WITH_POSITIONS[suffix](source, position)
    if not head:
        raise InputError(f"{source.name} is empty. Copy it again.")
    raise InputError(f"{source.name} is in no known format. If a microscope wrote it, {_CONVERT}.")
