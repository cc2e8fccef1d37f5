"""A new index for an ND2 that was cut off, since its own comes last. The file is not changed."""

import io
import itertools
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..errors import InputError

_CHUNK = struct.Struct("<4sIQ")  # a mark, and the lengths of the name and of the data
_MARK = b"\xda\xce\xbe\x0a"
_PAGE = 4096
_INDEX = b"ND2 FILEMAP SIGNATURE NAME 0001!"
_END = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_TIMES = b"CustomData|AcqTimesCache!"


@contextmanager
def with_index(path: Path) -> Iterator[tuple[Any, int | None]]:
    """The path and None or, if it has lost its index, a stream with one and its whole planes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        modern = file.read(4) == _MARK
        file.seek(max(size - 40, 0))
        if not modern or file.read(32) == _END:
            yield path, None
            return
        chunks = dict(_whole_chunks(file, size))
        names = (b"ImageDataSeq|%d!" % n for n in itertools.count())
        planes = [chunks[name][0] for name in itertools.takewhile(chunks.__contains__, names)]
        if not any(name.startswith(b"ImageAttributes") for name in chunks):
            raise InputError(
                f"{path.name} is cut off after {len(planes)} whole planes, and has lost their "
                "size, which came last. Restore it or, in Python, give that size to "
                f"nd2.rescue_nd2(path, (height, width, channels), max_iters={len(planes)}) and "
                "reconstruct the frames that it yields."
            )
        tail = _chunk(_TIMES, b"".join(_stamp(file, place) for place in planes))
        chunks[_TIMES] = size, 8 * len(planes)
        index = b"".join(name + struct.pack("<QQ", *entry) for name, entry in chunks.items())
        tail += _chunk(_INDEX, index + _END + struct.pack("<Q", size + len(tail)))
        with _Extended(file, size, tail) as stream:
            yield stream, len(planes)


def _whole_chunks(file: IO[bytes], size: int) -> Iterator[tuple[bytes, tuple[int, int]]]:
    place = 0
    while place + _CHUNK.size <= size:
        file.seek(place)
        mark, room, length = _CHUNK.unpack(file.read(_CHUNK.size))
        end = place + _CHUNK.size + room + length
        if mark != _MARK:  # Chunks may be padded to whole pages.
            end = (place // _PAGE + 1) * _PAGE
        elif end <= size and not (name := file.read(min(room, _PAGE))).startswith(b"ND2 "):
            yield name.partition(b"!")[0] + b"!", (place, length)
        place = end


def _stamp(file: IO[bytes], place: int) -> bytes:
    """A plane's data begin with its time."""
    file.seek(place)
    file.seek(_CHUNK.unpack(file.read(_CHUNK.size))[1], io.SEEK_CUR)
    return file.read(8)


def _chunk(name: bytes, data: bytes) -> bytes:
    return _CHUNK.pack(_MARK, len(name), len(data)) + name + data


class _Extended(io.RawIOBase):
    """A file as if `tail` followed its `size` bytes."""

    def __init__(self, file: IO[bytes], size: int, tail: bytes) -> None:
        self._file = file
        self._size = size
        self._tail = tail
        self._place = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._size + len(self._tail))[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._place)
        content = self._file.read(max(0, min(len(buffer), self._size - self._place)))
        start = max(self._place - self._size, 0)
        content += self._tail[start : start + len(buffer) - len(content)]
        buffer[: len(content)] = content
        self._place += len(content)
        return len(content)
