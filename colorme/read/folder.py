"""A folder or pattern of single frames."""

import glob
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import ColormeError, InputError
from .faults import reading
from .micromanager import header
from .order import comparable_names, gaps_among, gaps_in
from .stack import Index, Stack, Stamp, flag_and_keyword, pick, plane_by_plane, plane_number
from .tiff import SUFFIXES, open_tiff

_MICROMANAGER = re.compile(r"img_channel(\d+)_position(\d+)_time(\d+)_z(\d+)")


def is_pattern(path: Path) -> bool:
    return glob.has_magic(_divided(path)[1])


def matches_of(pattern: Path) -> list[Path]:
    """Brackets are part of a name where a folder has them, or where a set matches nothing."""
    folder, rest = _divided(pattern)
    names = glob.glob(rest, root_dir=folder) or glob.glob(rest.replace("[", "[[]"), root_dir=folder)
    return [folder / name for name in names]


def _divided(path: Path) -> tuple[Path, str]:
    """As much of it as exists, and the rest."""
    folder = next((one for one in (path, *path.parents) if os.path.exists(one)), Path(path.anchor))
    return folder, str(path.relative_to(folder))


def visible_in(path: Path) -> list[Path]:
    """What a folder holds or a pattern matches."""
    listed = matches_of(path) if is_pattern(path) else path.iterdir()
    return [file for file in listed if not file.name.startswith(".")]


def several_stacks(path: Path, example: Path) -> InputError:
    pattern = path if is_pattern(path) else path / f"*{example.suffix}"
    return InputError(
        f"{path} holds stacks, such as {example.name}, not single TIFF frames. To reconstruct "
        f'each, give the command "{pattern}", or reconstruct_files a list of them. Only if they '
        f"are the parts of one recording, give {flag_and_keyword('join')}."
    )


def open_frames(path: Path, files: list[Path], position: int | None) -> Stack:
    """`files` are the TIFFs of the folder or pattern `path`, in order."""
    # A Micro-Manager set knows its parts, so a projection or a copy beside it does no harm.
    sets = [file for file in files if "_MMStack" in file.name and header(file)]
    if sets:
        summaries = [(header(file) or ({}, None))[0] for file in sets]
        if all(summary == summaries[0] for summary in summaries):
            held = {int(n) for file in sets if (found := header(file)) for n in found[1][:, 3]}
            pick(path.name, "position", position, max(held) + 1 if len(held) > 1 or position else 1)
            return open_tiff(min(sets, key=lambda file: len(file.name)), position)
    first = open_tiff(
        files[0], position if len(files) == 1 or not _MICROMANAGER.match(files[0].name) else None
    )
    if {file.resolve() for file in files} <= {file.resolve() for file in first.files}:
        return first  # One file, or one set that knows its own order.
    first.close()
    if first.planes > 1:
        raise several_stacks(path, files[0])
    files, outer, sizes = _arranged(files)

    def read_frame(number: int) -> np.ndarray:
        frame = open_tiff(files[number], None)
        try:
            if frame.planes > 1 or (frame.frame_shape, frame.dtype) != (
                first.frame_shape,
                first.dtype,
            ):
                raise InputError(
                    f"{files[number].name} differs in size or type from {files[0].name}. Move it "
                    "away, or give a pattern that matches the movie's frames alone."
                )
            if frame.present is not None and not frame.present.all():
                raise InputError(f"{files[number].name} is cut off. Copy it again.")
            return frame.read(tuple(slice(None) if a in "YXS" else 0 for a in frame.axes))
        finally:
            frame.close()

    def stamp(index: Index) -> Stamp:
        frame = open_tiff(files[plane_number(index, sizes)], None)
        frame.close()
        return frame.stamp_at((0,) * len(frame.shape))

    shape = (*sizes, *first.frame_shape)
    axes = outer + "".join(axis for axis in first.axes if axis in "YXS")
    read = plane_by_plane(shape, len(sizes), read_frame)
    stack = Stack(axes, shape, first.dtype, read, "TIFF frames", first.calibration, files)
    if gaps := gaps_in(files[:: len(files) // sizes[0]]):
        stack.note = f"Frames are missing {gaps}. The rest were taken to follow one another."
    if first.stamp_at((0,) * len(first.shape)) != Stamp():
        stack.stamp = stamp
    return stack


def holds_frames(files: list[Path]) -> bool:
    """Whether these files are the frames or the parts of one movie, and not a movie each."""
    tiffs = [file for file in files if file.suffix.lower() in SUFFIXES]
    # A bad file must not decide for the rest, so the first that opens does.
    for file in tiffs:
        with suppress(ColormeError), reading(file.name):
            first = open_tiff(file, 0)
            first.close()
            parts = {part.resolve() for part in first.files}
            return first.planes == 1 or len(parts) > 1 and all(f.resolve() in parts for f in tiffs)
    return False


def _arranged(files: list[Path]) -> tuple[list[Path], str, tuple[int, ...]]:
    """The files in C order over some axes, then those axes and their sizes."""
    matches = [_MICROMANAGER.match(file.name) for file in files]
    if not all(matches):
        _check_numbering(files)
        return files, "T", (len(files),)
    places = {
        tuple(int(m[n]) for n in (3, 2, 4, 1)): f for m, f in zip(matches, files, strict=True) if m
    }
    sizes = [len({place[axis] for place in places}) for axis in range(4)]
    sizes[0] = len(places) // int(np.prod(sizes[1:]))  # A last time point may be partial.
    ordered = sorted(places)[: int(np.prod(sizes))]
    lacks_a_plane = gaps_among(sorted({place[2] for place in places}))
    if (
        len({place[0] for place in ordered}) != sizes[0]
        or len(places) < len(files)
        or lacks_a_plane
    ):
        raise InputError(f"Frames are missing or doubled beside {files[0].name}. Copy them again.")
    return [places[place] for place in ordered], "TPZC", tuple(sizes)


def _check_numbering(files: list[Path]) -> None:
    """Numbers may only rise, as a counter or a clock does; else channels or planes take turns."""
    names = [re.split(r"(\d+)", name.lower()) for name in comparable_names(files).values()]
    if len(names) > 2 and len(names[0]) == len(names[1]) - 2:  # The first may have no number.
        stem = "".join(names[1][:-2]).rstrip("_- (.")
        files, names = (files[1:], names[1:]) if "".join(names[0]) == stem else (files, names)
    for file, name in zip(files, names, strict=True):
        if name[::2] != names[0][::2]:
            raise _mixed(files[0], file)
    fields = [[int(name[n]) for name in names] for n in range(1, len(names[0]), 2)]
    counted = any(len(set(numbers)) == len(numbers) for numbers in fields[-1:])
    for numbers in fields:
        # A number that repeats is a channel, a plane or a position, unless a counter runs on.
        if 1 < len(set(numbers)) < len(numbers) and not counted:
            raise _mixed(files[0], files[next(n for n, v in enumerate(numbers) if v != numbers[0])])


def _mixed(one: Path, other: Path) -> InputError:
    return InputError(
        f"{one.name} and {other.name} look like parts of more than one series (channels, planes "
        "or positions). Give a quoted pattern that matches one, such as 'folder/*_c0.tif'."
    )
