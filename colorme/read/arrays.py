"""Arrays in memory, and the files that hold bare arrays: .npy, HDF5 and MATLAB."""

import mmap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .stack import Calibration, Index, Stack, first_planes, flag_and_keyword, require
from .units import nanometres

_LABELS = {
    name: letter
    for letter, names in {
        "T": "t time frame frames", "C": "c ch channel channels", "Z": "z depth plane",
        "P": "p position scene", "Y": "y row rows", "X": "x col column columns", "S": "s rgb",
    }.items()
    for name in names.split()
}  # fmt: skip


def labelled_axes(names: Sequence[str | None] | None) -> str | None:
    if not names:
        return None
    letters = "".join(_LABELS.get(str(name).lower(), "Q") for name in names)
    framed = letters.count("Y") == letters.count("X") == 1
    return letters if framed else letters.replace("Y", "Q").replace("X", "Q")


def wrap(array: Any, axes: str | None = None, format: str = "array") -> Stack:
    shape = tuple(array.shape)
    dims = getattr(array, "dims", None)
    if isinstance(dims, tuple) and all(isinstance(name, str) for name in dims):  # xarray's labels
        axes = labelled_axes(dims)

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
    stack.shape = shape
    stack.present = first_planes(whole, shape, 1)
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
        dataset = file[choose_array(path, shapes, variable)]
    except InputError:
        file.close()
        raise
    stack = wrap(dataset, labelled_axes([axis.label for axis in dataset.dims]), "HDF5")
    if len(sizes := np.ravel(dataset.attrs.get("element_size_um", ()))) >= 2:  # z, y and x
        rows, columns = (nanometres(f"{size:.6g}", "um") for size in sizes[-2:].astype(float))
        stack.calibration = Calibration((rows, columns), "HDF5's element_size_um")
    if "MATLAB_class" in dataset.attrs or path.suffix.lower() == ".mat":
        # MATLAB stores its axes in reverse; show them as MATLAB does.
        stack.axes = stack.axes[::-1]
        stack.shape = stack.shape[::-1]
        stack.format = "MATLAB"
        stack.read = lambda index: dataset[index[::-1]].T
    stack.close = file.close
    stack.files = list({path: 0, Path(dataset.file.filename): 0})
    return stack


def open_matlab(path: Path, variable: str | None) -> Stack:
    from scipy import io

    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"MATLAB 7.3") or b"\x89HDF" in (head[:4], head[512:516]):
        return open_hdf5(path, variable)
    name = choose_array(path, {name: shape for name, shape, _ in io.whosmat(path)}, variable)
    return wrap(io.loadmat(path, variable_names=[name])[name], format="MATLAB")


def choose_array(path: Path, shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    movies = [name for name, shape in shapes.items() if len(shape) >= 3]
    if variable is None and len(movies) == 1:
        return movies[0]
    if variable is not None and shapes.get(variable.strip("/")):
        return variable.strip("/")
    listing = ", ".join(f"{name} {shapes[name]}" for name in movies[:8]) or "none"
    raise InputError(
        f"Name the movie in {path.name} with {flag_and_keyword('variable')}. Arrays of three "
        f"or more axes in it: {listing}."
    )
