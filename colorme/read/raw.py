"""Raw frames with a header file beside them: Picasso's .raw and .yaml, and .dax with .inf."""

import codecs
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from .packed import packed_planes
from .stack import Calibration, Stack
from .units import positive

HEADERS = {".raw": ".yaml", ".dax": ".inf"}


def open_raw(path: Path) -> Stack:
    """`path` is either file of the pair."""
    suffix = next(data for data, text in HEADERS.items() if path.suffix.lower() in (data, text))
    data, header = (
        next((p for p in map(path.with_suffix, (s, s.upper())) if p.is_file()), path.with_suffix(s))
        for s in (suffix, HEADERS[suffix])
    )
    for file in (data, header):
        if not file.is_file():
            raise InputError(f"{path.name} needs {file.name} beside it. Put it back.")
    fields = _fields(header)

    def stated(key: str, pattern: str) -> tuple[str, ...]:
        if found := re.fullmatch(pattern, fields.get(key, "")):
            return found.groups()
        raise InputError(
            f"{header.name} gives {fields.get(key, 'nothing')!r} for '{key}'. Restore the header "
            "that was recorded with the movie."
        )

    if suffix == ".raw":
        count, height, width = (
            int(stated(key, r"(\d+)")[0]) for key in ("frames", "height", "width")
        )
        order = stated("byte order", "([<>])")[0]
        kind = stated("data type", r"(u?int\d+|float\d+)")[0]
    else:
        width, height = map(int, stated("frame dimensions", r"(\d+) ?x ?(\d+)"))
        count = int(stated("number of frames", r"(\d+)")[0])
        order = ">" if stated("data type", r"16 bit.*(big|little) endian.*")[0] == "big" else "<"
        kind = "uint16"
    dtype = np.dtype(kind).newbyteorder("<" if order == "<" else ">")
    whole, rest = divmod(data.stat().st_size, max(height * width * dtype.itemsize, 1))
    if whole == 0 or whole > count or (whole == count and rest):
        raise InputError(
            f"{data.name} does not hold the {count} frames of {height}×{width} that {header.name} "
            "states. Check that they belong together."
        )
    stack = packed_planes(data, "raw frames", "TYX", (count, height, width), dtype, 0)
    size = positive(fields.get("pixelsize", fields.get("camera.pixelsize", "")).replace(",", "."))
    stack.calibration = Calibration((size, size), header.name)
    stack.files = [data, header]
    return stack


def _fields(header: Path) -> dict[str, str]:
    """The first value of each key, in lower case. All that is needed is ASCII."""
    content = header.read_bytes()
    wide = content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = content.decode("utf-16" if wide else "utf-8-sig", "replace").replace("\0", "")
    fields: dict[str, str] = {}
    for line in text.lower().splitlines():
        if found := re.match(r"([^:=#]+)[:=]([^#]*)", line):
            fields.setdefault(" ".join(found[1].split()), " ".join(found[2].split()).strip("'\""))
    return fields
