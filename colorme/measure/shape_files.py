"""Shapes from Fiji's ROI files, and from the tables that napari saves of a shapes layer."""

import csv
import os
import struct
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import cast

import numpy as np
from natsort import natsorted

from ..errors import ColormeWarning, InputError
from ..result import Result
from .fiji import fiji_shapes, image_under
from .placing import Drawing, DrawnOn
from .shapes import Kind, Shape, passed_over

_NAPARI_COLUMNS = ["index", "shape-type", "vertex-index"]
_HEADER = 4096  # bytes, with any title
_DELIMITERS = ",;\t"
_CURE = "Give Fiji's .roi or RoiSet.zip, or the .csv that napari saves of a shapes layer."


def read_shapes(
    path: str | os.PathLike[str], result: Result, *, drawn_on: DrawnOn | None = None
) -> list[Shape]:
    """Read the lines and regions that were drawn in Fiji or napari.

    Points, text and bent lines are passed over with a warning. A Fiji line that is over a pixel
    wide keeps that as its thickness. The slice on which a shape was drawn does not count.

    Parameters
    ----------
    path : str or path
        Fiji's ``.roi`` or ``RoiSet.zip``, a TIFF with an overlay, or napari's ``.csv``.
    result : Result
        Whose pixel size and region turn the file's pixels into nm.
    drawn_on : {'result', 'mean', 'movie'}, optional
        Whose pixels the file counts: those of ``intensity.tif``, of ``mean.tif`` or of the raw
        movie. A TIFF tells by its size. Other files count the result's, and are refused without
        this if all their shapes would fit in the movie's frame too.

    Returns
    -------
    list of Shape
        In nm from the result's top left corner.
    """
    drawing = read_drawing(Path(path))
    shapes = drawing.on(result, drawn_on)
    for text in drawing.passed_over:
        warnings.warn(text, ColormeWarning, stacklevel=2)
    return shapes


def shape_files_in(folder: Path) -> list[Path]:
    """Those that a user has saved beside a result."""
    files = (one for one in folder.iterdir() if one.is_file() and not one.name.startswith("."))
    return natsorted(filter(_holds_shapes, files))


def read_drawing(path: Path) -> Drawing:
    if not path.is_file():
        raise InputError(f"There is no file {path}. {_CURE}")
    reader = _napari_shapes if path.suffix.lower() == ".csv" else fiji_shapes
    try:
        found = [*reader(path)]
        size, pitch = image_under(path)
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        IndexError,
        TypeError,
        struct.error,
        zipfile.BadZipFile,
        csv.Error,
    ) as error:
        raise InputError(f"Cannot read the shapes in {path.name} ({error}). {_CURE}") from error
    shapes = [one for one in found if isinstance(one, Shape)]
    left_out = [f"In {path.name}, {one}" for one in found if isinstance(one, str)]
    if not shapes:
        reason = left_out[0] if left_out else _CURE
        raise InputError(f"{path.name} holds no straight line or region. {reason}")
    return Drawing(path.name, shapes, left_out, size, pitch)


def _holds_shapes(path: Path) -> bool:
    suffix = path.suffix.lower()
    with suppress(OSError, zipfile.BadZipFile):
        if suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                return any(name.lower().endswith(".roi") for name in archive.namelist())
        if suffix == ".csv":  # By its header alone, so that a damaged one is refused, not missed.
            with path.open("rb") as file:
                return b"shape-type" in file.read(_HEADER).replace(b"\0", b"").lower()
    return suffix == ".roi" or path.name.lower() == "roiset.zip"


def _napari_rows(path: Path) -> list[list[str]]:
    """Each corner's shape, kind, number, row and column, in order.

    A spreadsheet may have saved it again, and put a title or its separator above the header.
    """
    content = path.read_bytes()
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    for delimiter in _DELIMITERS:
        table = csv.reader(text.splitlines(), delimiter=delimiter)
        rows = (row for line in table if (row := [cell.strip() for cell in line]) and any(row))
        for header in ([cell.lower() for cell in row] for row in rows):
            axes = natsorted(name for name in header if name.startswith("axis-"))
            if len(axes) >= 2 and {*_NAPARI_COLUMNS} <= {*header}:
                columns = [header.index(name) for name in (*_NAPARI_COLUMNS, *axes[-2:])]
                cells = ([row[n] for n in columns] for row in rows)
                return natsorted(cells, key=lambda row: (row[0], row[2]))
    raise ValueError(f"no row has the headings {', '.join(_NAPARI_COLUMNS)}, axis-0 and axis-1")


def _napari_shapes(path: Path) -> Iterator[Shape | str]:
    """Its last two axes are the row and the column, which count from a pixel's centre."""
    for (index, kind), rows in groupby(_napari_rows(path), lambda row: row[:2]):
        name = f"{path.stem} {index}"
        places = [[float(cell.replace(",", ".")) for cell in row[3:]] for row in rows]
        points = np.array(places)[:, ::-1] + 0.5
        if kind == "path" and len(points) > 2:
            yield passed_over(name, "it is a bent line")
        else:
            yield Shape(name, cast(Kind, "line" if kind == "path" else kind), points)
