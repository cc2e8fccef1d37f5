"""Arrays in memory, and the files that hold bare arrays: .npy, HDF5, MATLAB and Zarr."""

import mmap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from natsort import natsorted

from ..errors import InputError
from .stack import AmbiguityError, Calibration, Index, Stack, pick, require, spell
from .units import nanometres, seconds

_LABELS = {
    name: letter
    for letter, names in {
        "T": "t time frame frames", "C": "c ch channel channels", "Z": "z depth plane",
        "P": "p position scene", "Y": "y row rows", "X": "x col column columns", "S": "s rgb",
    }.items()
    for name in names.split()
}  # fmt: skip


def wrap(array: Any, axes: str | None = None, format: str = "array") -> Stack:
    shape, dims = tuple(array.shape), getattr(array, "dims", None)
    if isinstance(dims, tuple) and all(isinstance(name, str) for name in dims):  # xarray's labels
        letters = "".join(_LABELS.get(name.lower(), "Q") for name in dims)
        axes = (
            letters
            if letters.count("Y") == letters.count("X") == 1
            else letters.replace("Y", "Q").replace("X", "Q")
        )

    def read(index: Index) -> np.ndarray:
        while len(index) > 1 and index[-1] == slice(None):
            index = index[:-1]  # The least that a sliceable object must understand.
        part = array[index if len(index) > 1 else index[0]]
        if np.ma.is_masked(part):
            raise InputError("The movie has masked values. Fill them, or crop them away.")
        if not isinstance(array, np.memmap):
            return np.asarray(part)
        part = np.array(part)
        _release(array)
        return part

    dtype = getattr(array, "dtype", None)
    if not isinstance(dtype, np.dtype):
        dtype = np.asarray(array[0:1]).dtype
    files = [Path(array.filename)] if isinstance(array, np.memmap) and array.filename else []
    return Stack(axes or "Q" * len(shape), shape, dtype, read, format, files=files)


def _release(array: np.memmap) -> None:
    """Give mapped pages back, or the whole file ends up counted as this process's memory."""
    mapping = getattr(array, "_mmap", None)
    if mapping is not None and array.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)


def open_npy(path: Path) -> Stack:
    try:
        return wrap(np.load(path, mmap_mode="r", allow_pickle=False), format="NumPy")
    except ValueError:
        with path.open("rb") as file:
            old = np.lib.format.read_magic(file) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, fortran, dtype = read(file)
            offset = file.tell()
        if fortran or dtype.hasobject or len(shape) < 3:
            raise
    whole = (path.stat().st_size - offset) // (
        int(np.prod(shape[1:], dtype=object)) * dtype.itemsize
    )
    if whole == 0 or shape[0] > 10**7:
        raise InputError(f"{path.name} is far too short for its shape {shape}. Save it again.")
    stack = wrap(np.memmap(path, dtype, "r", offset, (whole, *shape[1:])), format="NumPy")
    stack.shape, stack.damage = shape, "it is cut off"
    stack.present = (np.arange(shape[0]) < whole).reshape(-1, *[1] * (len(shape) - 1))
    return stack


def open_hdf5(path: Path, variable: str | None) -> Stack:
    h5py = require("h5py", "hdf5")
    file = h5py.File(path, "r")
    shapes: dict[str, tuple[int, ...]] = {}
    # Visiting links, and not objects, finds soft and external ones too.
    file.visit_links(
        lambda name: shapes.update({name: getattr(file.get(name), "shape", None) or ()})
    )
    if variable and variable in file:
        shapes[variable.strip("/")] = getattr(file[variable], "shape", None) or ()
    try:
        dataset = file[_choose(path, shapes, variable)]
    except InputError:
        file.close()
        raise
    stack = wrap(dataset, format="HDF5")
    if "MATLAB_class" in dataset.attrs or path.suffix.lower() == ".mat":
        # MATLAB stores its axes in reverse; show them as MATLAB does.
        stack.shape, stack.format = stack.shape[::-1], "MATLAB"
        stack.read = lambda index: dataset[index[::-1]].T
    stack.close, stack.files = file.close, list({path: 0, Path(dataset.file.filename): 0})
    return stack


def open_matlab(path: Path, variable: str | None) -> Stack:
    from scipy import io

    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"MATLAB 7.3") or b"\x89HDF" in (head[:4], head[512:516]):
        return open_hdf5(path, variable)
    name = _choose(path, {name: shape for name, shape, _ in io.whosmat(path)}, variable)
    return wrap(io.loadmat(path, variable_names=[name])[name], format="MATLAB")


def open_zarr(path: Path, variable: str | None, position: int | None) -> Stack:
    zarr = require("zarr", "zarr")
    node = zarr.open(str(path), mode="r")
    if variable is not None and not hasattr(node, "shape") and variable in node:
        node, variable = node[variable], None
    if hasattr(node, "shape"):
        return wrap(node, format="Zarr")
    chosen = ""
    if plate := _ome_attributes(node).get("plate"):
        fields = [
            f"{well['path']}/{n}"
            for well in plate["wells"]
            for n in natsorted(node[well["path"]].group_keys())
        ]
        if position is None and len(fields) > 1:
            listed = ", ".join(fields[:8]) + ", …" * (len(fields) > 8)
            raise AmbiguityError(
                f"{path.name} is a plate of {len(fields)} images: {listed}. Name one with "
                f"{spell('variable')}, or count them from 0 with {spell('position')}."
            )
        node, chosen = node[fields[pick(path.name, "position", position, len(fields))]], "P"
    elif "bioformats2raw.layout" in _ome_attributes(node) and "multiscales" not in _ome_attributes(
        node
    ):
        count = sum(name.isdigit() for name in node.group_keys())
        node, chosen = node[str(pick(path.name, "position", position, count))], "P"
    if variable is not None or "multiscales" not in _ome_attributes(node):
        shapes = {name: array.shape for name, array in node.arrays()}
        return wrap(node[_choose(path, shapes, variable)], format="Zarr")
    stack = _ome_zarr(node, _ome_attributes(node)["multiscales"][0])
    stack.chosen = chosen
    return stack


def _ome_attributes(group: Any) -> Mapping[str, Any]:
    return group.attrs.get("ome", group.attrs)  # Version 0.5 moved them under "ome".


def _ome_zarr(group: Any, multiscale: Mapping[str, Any]) -> Stack:
    finest = multiscale["datasets"][0]
    axes = [{"name": a} if isinstance(a, str) else a for a in multiscale.get("axes", "tczyx")]
    kinds = {"time": "T", "channel": "C"}
    letters = [kinds.get(axis.get("type", ""), axis["name"].upper()) for axis in axes]
    letters = [letter if letter in ("T", "C", "Z", "Y", "X") else "Q" for letter in letters]
    scale = np.ones(len(axes))
    for holder in (finest, multiscale):
        for transform in holder.get("coordinateTransformations", []):
            scale *= transform.get("scale", 1)
    steps = {name: (scale[n], axes[n].get("unit")) for n, name in enumerate(letters)}
    rows, columns = (nanometres(*steps.get(name, (None, None))) for name in "YX")
    stack = wrap(group[finest["path"]], "".join(letters), "OME-Zarr")
    interval = seconds(*steps.get("T", (None, None)))
    stack.calibration = Calibration(
        (rows, columns),
        "OME-Zarr metadata",
        interval,
        z_step=nanometres(*steps.get("Z", (None, None))),
        channel_names=tuple(
            one.get("label") for one in _ome_attributes(group).get("omero", {}).get("channels", ())
        ),
    )
    return stack


def _choose(path: Path, shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    movies = [name for name, shape in shapes.items() if len(shape) >= 3]
    if variable is None and len(movies) == 1:
        return movies[0]
    if variable is not None and shapes.get(variable.strip("/")):
        return variable.strip("/")
    listing = ", ".join(f"{name} {shapes[name]}" for name in movies[:8]) or "none"
    raise InputError(
        f"Name the movie in {path.name} with {spell('variable')}. Arrays of three or more axes "
        f"in it: {listing}."
    )
