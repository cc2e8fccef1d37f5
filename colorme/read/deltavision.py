"""DeltaVision files, whose header is read here since `mrc` opens no long or stopped one."""

import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .packed import packed_planes
from .stack import Calibration, Index, Stack, Stamp, check_claim, plane_by_plane, plane_number
from .units import finite, nanometres, positive

_HEADER = 1024  # bytes
_WITH_PANELS = 100  # the file type that counts its positions
_BYTE_ORDERS = {b"\xa0\xc0": "<", b"\xc0\xa0": ">"}
_TYPES = {0: "u1", 1: "i2", 2: "f4", 4: "c8", 5: "i2", 6: "u2", 7: "i4", 8: "f8"}
# By the header's number for each, with the slowest axis first.
_SEQUENCES = "PCTZ PTZC PTCZ TCPZ TPCZ TPZC ZTPC ZTCP ZCTP TCZP TZCP TZPC ZPTC ZPCT ZCPT".split()  # noqa: SIM905
# Places among each section's floats.
_TIME = 1
_STAGE_XY = slice(2, 4)
_STAGE_Z = 4


def open_dv(path: Path) -> Stack:
    with path.open("rb") as file:
        head = file.read(_HEADER)
    if (order := _BYTE_ORDERS.get(head[96:98])) is None:
        raise InputError(f"{path.name} has no DeltaVision header. Export it as TIFF.")

    def field(place: int, form: str) -> Any:
        values = struct.unpack_from(order + form, head, place)
        return values if len(values) > 1 else values[0]

    width, height, sections, kind = field(0, "4i")
    extended = field(92, "i")
    times, sequence = field(180, "Hh")
    channels = max(field(196, "h"), 1)
    check_claim(path.name, (height, width), sections)
    if kind not in _TYPES or sequence not in range(len(_SEQUENCES)):
        raise InputError(f"{path.name} has an unknown pixel type or order. Export it as TIFF.")
    panels = 1
    if field(160, "h") == _WITH_PANELS:
        # Some programs write this type, and leave text where the count would be.
        panels = field(880, "i")
        panels = panels if panels > 0 and sections % (channels * panels) == 0 else 1
        if times in (0, 0xFFFF) and 0 < field(852, "i") <= sections:
            times = field(852, "i")
    ints, floats = field(128, "2h")
    records = np.zeros((sections, _STAGE_Z + 1), np.float32)
    needed = sections * (ints + floats)
    if floats > _STAGE_Z and 0 < 4 * needed <= min(extended, path.stat().st_size - _HEADER):
        stored = np.fromfile(path, order + "f4", needed, offset=_HEADER).reshape(sections, -1)
        records = stored[:, ints : ints + _STAGE_Z + 1]
    times = _time_points(path.name, times, sections / (channels * panels), records)
    sizes = {"P": panels, "C": channels, "T": times, "Z": sections // (channels * panels * times)}
    axes = _SEQUENCES[sequence]
    stride = math.prod(sizes[axis] for axis in axes[axes.index("T") + 1 :])
    firsts = records[: times * stride : stride]
    visited = _points_visited(firsts[:, _STAGE_XY]) if panels == 1 else 1
    shape = (*(sizes[axis] for axis in axes), height, width)
    dtype = np.dtype(order + _TYPES[kind])
    stack = packed_planes(path, "DeltaVision", axes + "YX", shape, dtype, _HEADER + extended)
    columns, rows, step = (nanometres(f"{side:.6g}", "um") for side in field(40, "3f"))
    stack.calibration = Calibration(
        (rows, columns),
        "DeltaVision header",
        wavelengths=tuple(map(positive, field(198, "5h")[:channels])),
        z_step=step,
    )

    def stamp(index: Index) -> Stamp:
        record = records[plane_number(index, shape[:-2])]
        return Stamp.of(*(finite(f"{one:.7g}") for one in record[_TIME : _STAGE_Z + 1]))

    stack.stamp = stamp if records.any() else None
    return _by_point(stack, visited) if visited > 1 else stack


def _by_point(stack: Stack, visited: int) -> Stack:
    """With the points, which take turns along T, on an axis of their own."""
    outer = stack.shape[:-2]
    time = stack.axes.index("T")
    rounds, unfinished = divmod(outer[time], visited)
    axes = stack.axes[:-2].replace("P", "").replace("T", "TP")
    sizes = dict(zip(stack.axes, outer, strict=False)) | {"T": rounds, "P": visited}
    numbers = np.arange(math.prod(outer)).reshape(outer).take(range(rounds * visited), time)
    numbers = numbers.reshape([sizes[axis] for axis in axes])

    def stored_at(number: Any) -> Index:
        return tuple(map(int, np.unravel_index(number, outer)))

    def read_plane(number: int) -> np.ndarray:
        return stack.read((*stored_at(numbers.flat[number]), slice(None), slice(None)))

    present = stack.present
    if present is not None:
        present = present.ravel()[numbers][..., None, None]
    note = "The run was stopped part way through its points, and that last round was left out."
    shape = (*numbers.shape, *stack.shape[-2:])
    return replace(
        stack,
        axes=axes + "YX",
        shape=shape,
        read=plane_by_plane(shape, numbers.ndim, read_plane),
        present=present,
        stamp=lambda index: stack.stamp_at(stored_at(numbers[index[: numbers.ndim]])),
        note=note if unfinished else "",
    )


def _time_points(name: str, stated: int, planes: float, records: np.ndarray) -> int:
    """The header counts them in 16 bits, and the `planes` of one channel and position in 32."""
    counts = [n for n in range(stated, int(planes) + 1, 2**16) if n and planes % n == 0]
    counts = counts or [1] * (stated == 0 and planes >= 1 and planes % 1 == 0)
    if not counts:
        raise InputError(
            f"{name} states {stated} time points, which do not share out its {planes:g} planes. "
            "Export it as TIFF."
        )
    one_plane = records.any() and np.ptp(records[:, _STAGE_Z]) == 0
    return counts[-1] if one_plane else counts[0]


def _points_visited(places: np.ndarray) -> int:
    """Older files count each visit to a stage position as a time point."""
    count = len(np.unique(places, axis=0))
    return count if count < len(places) and (places[count:] == places[:-count]).all() else 1
