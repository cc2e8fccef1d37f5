"""Shapes from Fiji's ROI files, and from the tables that napari saves of a shapes layer."""

import csv
import os
import struct
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path, PurePosixPath
from typing import Any, Literal, cast

import numpy as np
from natsort import natsorted

from ..errors import ColormeWarning, InputError, SettingsError
from ..result import Result
from .shapes import Kind, Shape

DrawnOn = Literal["result", "movie"]
_NAPARI_COLUMNS = ["index", "shape-type", "vertex-index"]
_HEADER = 200  # bytes
_DELIMITERS = ",;\t"
_CURE = "Give Fiji's .roi or RoiSet.zip, or the .csv that napari saves of a shapes layer."


@dataclass(frozen=True)
class Drawing:
    """A file's shapes, in pixels from the image's corner, and a sentence on each one left out."""

    name: str
    shapes: list[Shape]
    passed_over: list[str]

    def on(self, result: Result, drawn_on: DrawnOn | None) -> tuple[list[Shape], list[str]]:
        """The shapes in nm, and the warnings."""
        if drawn_on not in (None, "result", "movie"):
            raise SettingsError(f'drawn_on must be "result" or "movie", not {drawn_on!r}.')
        pitch = result.fine_pixel_size
        corner = np.zeros(2)
        if drawn_on == "movie":
            pitch = result.pixel_size
            corner = np.array([start for start, _ in result.source.get("roi", [[0, 0]] * 2)][::-1])
        shapes = [
            replace(
                shape,
                points=(np.asarray(shape.points) - corner) * pitch,
                thickness=shape.thickness and shape.thickness * pitch,
            )
            for shape in self.shapes
        ]
        doubts = []
        furthest = np.vstack([shape.outline for shape in self.shapes]).max(axis=0)
        in_a_corner = (furthest <= result.mean.shape[::-1]).all() and pitch < result.pixel_size
        if drawn_on is None and in_a_corner:
            doubts.append(
                f"All shapes of {self.name} lie in the picture's top left corner. If they were "
                'drawn on the movie, give --drawn-on movie (drawn_on="movie"), and else "result".'
            )
        return shapes, [*self.passed_over, *doubts]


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
    drawn_on : {'result', 'movie'}, optional
        Whose pixels the file counts. By default the result's, with a warning if that looks wrong.

    Returns
    -------
    list of Shape
        In nm from the result's top left corner.
    """
    shapes, doubts = read_drawing(Path(path)).on(result, drawn_on)
    for text in doubts:
        warnings.warn(text, ColormeWarning, stacklevel=2)
    return shapes


def shape_files_in(folder: Path) -> list[Path]:
    """Those that a user has saved beside a result."""
    files = (one for one in folder.iterdir() if one.is_file() and not one.name.startswith("."))
    return natsorted(filter(_holds_shapes, files))


def read_drawing(path: Path) -> Drawing:
    if not path.is_file():
        raise InputError(f"There is no file {path}. {_CURE}")
    reader = _napari_shapes if path.suffix.lower() == ".csv" else _fiji_shapes
    try:
        found = [*reader(path)]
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
    passed_over = [f"In {path.name}, {one}" for one in found if isinstance(one, str)]
    if not shapes:
        reason = passed_over[0] if passed_over else _CURE
        raise InputError(f"{path.name} holds no straight line or region. {reason}")
    return Drawing(path.name, shapes, passed_over)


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


def _passed_over(name: str, why: str) -> str:
    return f"{name} was passed over: {why}."


def _fiji_shapes(path: Path) -> Iterator[Shape | str]:
    import roifile

    if path.suffix.lower() != ".zip":
        found = roifile.roiread(path)
        rois = found if isinstance(found, list) else [found]
        for n, roi in enumerate(rois, 1):
            yield _fiji_shape(roi, roi.name or path.stem + f" {n}" * (len(rois) > 1))
        return
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            name = PurePosixPath(entry.filename)
            if name.suffix.lower() == ".roi" and not name.name.startswith("._"):
                roi = roifile.ImagejRoi.frombytes(archive.read(entry))
                yield _fiji_shape(roi, roi.name or name.stem)


def _fiji_shape(roi: Any, name: str) -> Shape | str:
    """In ImageJ, a line counts from a pixel's centre, and a region from its corner."""
    from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE

    kind = roi.roitype
    if roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
        return _passed_over(name, "it is a text or an image")
    if roi.options & ROI_OPTIONS.SPLINE_FIT or roi.rounded_rect_arc_size:
        return _passed_over(name, "its curves are not stored. Use Edit > Selection > Interpolate")
    if roi.composite:
        try:
            return Shape(name, "polygon", _one_outline(roi.coordinates(multi=True)))
        except NotImplementedError:
            return _passed_over(name, "it combines curves. Make it anew from a mask")
    if kind in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        box = [(roi.left, roi.top), (roi.right, roi.bottom)]
        if roi.subpixelrect:
            box = [(roi.xd, roi.yd), (roi.xd + roi.widthd, roi.yd + roi.heightd)]
        return Shape(name, "rectangle" if kind == ROI_TYPE.RECT else "ellipse", box)
    points = np.asarray(roi.coordinates(), float)
    if kind in (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED) and len(points) > 2:
        return Shape(name, "polygon", points)
    if kind in (ROI_TYPE.LINE, ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE) and len(points) == 2:
        width = roi.float_stroke_width or roi.stroke_width
        return Shape(name, "line", points + 0.5, float(width) if width > 1 else None)
    return _passed_over(name, "it is neither a straight line nor a region")


def _one_outline(rings: list[np.ndarray]) -> np.ndarray:
    """Each ring is reached from the first point and left by the same way, so holes stay holes."""
    return np.vstack([part for ring in rings for part in (ring, ring[:1], rings[0][:1])])


def _napari_rows(path: Path) -> list[list[str]]:
    """Each corner's shape, kind, number, row and column, in order. Empty for another table.

    A spreadsheet may have saved it again.
    """
    content = path.read_bytes()
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    for delimiter in _DELIMITERS:
        table = csv.reader(text.splitlines(), delimiter=delimiter)
        rows = [row for line in table if (row := [cell.strip() for cell in line]) and any(row)]
        header = [cell.lower() for cell in rows[0]] if rows else []
        axes = natsorted(name for name in header if name.startswith("axis-"))
        if len(axes) >= 2 and {*_NAPARI_COLUMNS} <= {*header}:
            columns = [header.index(name) for name in (*_NAPARI_COLUMNS, *axes[-2:])]
            cells = ([row[n] for n in columns] for row in rows[1:])
            return natsorted(cells, key=lambda row: (row[0], row[2]))
    return []


def _napari_shapes(path: Path) -> Iterator[Shape | str]:
    """Its last two axes are the row and the column, which count from a pixel's centre."""
    for (index, kind), rows in groupby(_napari_rows(path), lambda row: row[:2]):
        name = f"{path.stem} {index}"
        places = [[float(cell.replace(",", ".")) for cell in row[3:]] for row in rows]
        points = np.array(places)[:, ::-1] + 0.5
        if kind == "path" and len(points) > 2:
            yield _passed_over(name, "it is a bent line")
        else:
            yield Shape(name, cast(Kind, "line" if kind == "path" else kind), points)
