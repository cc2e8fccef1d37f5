"""A folder or pattern of single frames."""

import glob
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
from natsort import natsorted, ns

from ..errors import ColormeError, InputError
from .faults import reading
from .stack import Stack, plane_by_plane
from .tiff import SUFFIXES, open_tiff


def is_pattern(path: Path) -> bool:
    return not path.exists() and glob.has_magic(str(path))


def open_frames(path: Path, position: int | None) -> Stack:
    listed = map(Path, glob.glob(str(path))) if is_pattern(path) else path.iterdir()
    files = [
        file
        for file in natsorted(listed, alg=ns.PATH | ns.IGNORECASE)
        if file.suffix.lower() in SUFFIXES and not file.name.startswith(".") and file.is_file()
    ]
    if not files:
        raise InputError(f"{path} holds no TIFF files. Give a movie, or a folder of TIFF frames.")
    first = open_tiff(files[0], position)
    if {file.resolve() for file in files} <= {file.resolve() for file in first.files}:
        return first  # One file, or one set that knows its own order.
    first.close()
    if _planes(first) > 1:
        raise InputError(
            f"{path} holds several stacks, such as {files[0].name}, not single frames. Name the "
            "files one by one to process each."
        )
    _check_numbering(files)

    def read_frame(number: int) -> np.ndarray:
        frame = open_tiff(files[number], position)
        try:
            if _planes(frame) > 1 or (_frame(frame), frame.dtype) != (_frame(first), first.dtype):
                raise InputError(
                    f"{files[number].name} differs in size or type from {files[0].name}. Move it "
                    "away, or give a pattern that matches the movie's frames alone."
                )
            if frame.present is not None and not frame.present.all():
                raise InputError(f"{files[number].name} is cut off. Copy it again.")
            return frame.read(tuple(slice(None) if a in "YXS" else 0 for a in frame.axes))
        finally:
            frame.close()

    shape = (len(files), *_frame(first))
    axes = "T" + "".join(axis for axis in first.axes if axis in "YXS")
    read = plane_by_plane(shape, 1, read_frame)
    return Stack(axes, shape, first.dtype, read, "TIFF frames", first.calibration, files)


def holds_frames(files: list[Path]) -> bool:
    """Whether these files are the frames or the parts of one movie, and not a movie each."""
    tiffs = [file for file in files if file.suffix.lower() in SUFFIXES]
    # A bad file must not decide for the rest, so the first that opens does.
    for file in tiffs:
        with suppress(ColormeError), reading(file.name):
            first = open_tiff(file, 0)
            first.close()
            parts = {part.resolve() for part in first.files}
            return (
                _planes(first) == 1 or len(parts) > 1 and all(f.resolve() in parts for f in tiffs)
            )
    return False


def _frame(stack: Stack) -> tuple[int, ...]:
    return tuple(size for axis, size in zip(stack.axes, stack.shape, strict=True) if axis in "YXS")


def _planes(stack: Stack) -> int:
    return int(np.prod(stack.shape) // np.prod(_frame(stack)))


def _check_numbering(files: list[Path]) -> None:
    """Names must differ in one number alone, or channels and planes would be folded into time."""
    names = [re.split(r"(\d+)", str(file.with_suffix("")).lower()) for file in files]
    for file, name in zip(files, names, strict=True):
        if name[::2] != names[0][::2]:
            raise _mixed(files[0], file)
    fields = [[int(name[n]) for name in names] for n in range(1, len(names[0]), 2)]
    for numbers in fields:
        # A counter that repeats while another runs is a channel, a plane or a position.
        if 1 < len(set(numbers)) < len(numbers):
            raise _mixed(files[0], files[next(n for n, v in enumerate(numbers) if v != numbers[0])])


def _mixed(one: Path, other: Path) -> InputError:
    return InputError(
        f"{one.name} and {other.name} look like parts of more than one series (channels, planes "
        "or positions). Give a quoted pattern that matches one, such as 'folder/*_c0.tif'."
    )
