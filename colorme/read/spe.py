"""Princeton Instruments' SPE. In version 3, a footer lays out each frame's regions and stamps."""

import struct
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError
from .packed import packed_planes
from .positions import pick_position, position_of
from .stack import Index, Stack, Stamp

_HEADER = 4100
_FIELDS = (42, "<H"), (656, "<H"), (108, "<h"), (1446, "<i"), (1992, "<f"), (678, "<Q")
_TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}
_PIXEL_FORMATS = {"MonochromeUnsigned16": 3, "MonochromeUnsigned32": 8, "MonochromeFloating32": 0}
_STAMP = 8  # bytes
_MOST_STAMPS = 6  # that may follow a frame


def open_spe(path: Path, position: int | None) -> Stack:
    with path.open("rb") as file:
        head = file.read(_HEADER)
        width, height, kind, count, version, footer = (
            struct.unpack_from(form, head, place)[0] for place, form in _FIELDS
        )
        if version >= 3 and _HEADER <= footer < path.stat().st_size:
            file.seek(footer)
            with suppress(ElementTree.ParseError):
                return _by_footer(path, _up_to_calibrations(file.read()), kind, position)
    dtype = _dtype(path, kind)
    stride = size = width * height * dtype.itemsize
    if version >= 3:  # The footer is lost, but where it began gives the stride.
        stride, rest = divmod((footer or path.stat().st_size) - _HEADER, max(count, 1))
        if rest or stride - size not in range(0, _STAMP * _MOST_STAMPS + 1, _STAMP):
            raise InputError(
                f"{path.name} is cut off, and has lost the footer that says where its frames lie. "
                "Restore it from the first copy."
            )
    return packed_planes(path, "SPE", "TYX", (count, height, width), dtype, _HEADER, stride)


def _up_to_calibrations(footer: bytes) -> ElementTree.Element:
    """The layout comes first, so a footer that is cut later on still serves."""
    for closing in (b"</MetaFormat>", b"</DataFormat>"):
        if closing in footer:
            return ElementTree.fromstring(footer.partition(closing)[0] + closing + b"</SpeFormat>")
    raise ElementTree.ParseError


def _by_footer(path: Path, root: ElementTree.Element, kind: int, position: int | None) -> Stack:
    frame = root.findall("{*}DataFormat/{*}DataBlock")[0]
    regions = frame.findall("{*}DataBlock")
    count, stride, size = (int(frame.attrib[name]) for name in ("count", "stride", "size"))
    shapes = [(count, int(one.attrib["height"]), int(one.attrib["width"])) for one in regions]
    positions = [position_of("region", "TYX", shape) for shape in shapes]
    n = pick_position(path.name, position, positions)
    start = _HEADER + sum(int(one.attrib["stride"]) for one in regions[:n])
    dtype = _dtype(path, _PIXEL_FORMATS.get(frame.get("pixelFormat", ""), kind))
    stack = packed_planes(path, "SPE", "TYX", shapes[n], dtype, start, stride)
    stamps = root.findall(f"{{*}}MetaFormat/{{*}}MetaBlock[@id='{frame.get('metaFormat')}']/*")
    if timed := [k for k, one in enumerate(stamps) if one.tag.endswith("TimeStamp")]:
        first = _HEADER + size + _STAMP * timed[0]
        rate = float(stamps[timed[0]].attrib["resolution"])

        def stamp(index: Index) -> Stamp:
            ticks = np.fromfile(path, "<i8", 1, offset=first + index[0] * stride)
            return Stamp(float(ticks[0] / rate) if len(ticks) and rate else None)

        stack.stamp = stamp
    return stack.at(n, positions)


def _dtype(path: Path, kind: int) -> np.dtype:
    if kind not in _TYPES:
        raise InputError(f"{path.name} has an unknown pixel type, {kind}. Export it as TIFF.")
    return np.dtype(_TYPES[kind])
