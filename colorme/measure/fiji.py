"""Shapes from Fiji's ROI files and overlays, so that they hold the pixels that ImageJ counts."""

import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import tifffile

from ..errors import InputError
from ..read.tiff import SUFFIXES
from ..read.tiff_metadata import imagej_calibration
from .shapes import Shape, passed_over

_MOST_UNPACKED = 10**8  # bytes


def fiji_shapes(path: Path) -> Iterator[Shape | str]:
    """Each shape, or a sentence on why it was passed over."""
    import roifile

    if path.suffix.lower() != ".zip":
        rois: list[Any] = (
            _overlay(path) if path.suffix.lower() in SUFFIXES else [roifile.roiread(path)]
        )
        for n, roi in enumerate(rois, 1):
            yield _shape(roi, roi.name or path.stem + f" {n}" * (len(rois) > 1))
        return
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _MOST_UNPACKED:
            raise InputError(
                f"{path.name} unpacks to more than the limit of {_MOST_UNPACKED // 10**6} MB. Save "
                "the shapes alone from Fiji's ROI Manager."
            )
        for entry in archive.infolist():
            name = PurePosixPath(entry.filename)
            if name.suffix.lower() == ".roi" and not name.name.startswith("._"):
                roi = roifile.ImagejRoi.frombytes(archive.read(entry))
                yield _shape(roi, roi.name or name.stem)


def image_under(path: Path) -> tuple[tuple[int, int] | None, float | None]:
    """The rows and columns of a TIFF, and its pixel size in nm. Other files hold no image."""
    if path.suffix.lower() not in SUFFIXES:
        return None, None
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        return (page.imagelength, page.imagewidth), imagej_calibration(file).pixel_size[1]


def _overlay(path: Path) -> list[Any]:
    from roifile import ImagejRoi

    with tifffile.TiffFile(path) as file:
        metadata = file.imagej_metadata or {}
    stored = (metadata.get(name, []) for name in ("Overlays", "ROI"))
    listed = ([one] if isinstance(one, bytes) else one for one in stored)
    return [ImagejRoi.frombytes(roi) for rois in listed for roi in rois]


def _shape(roi: Any, name: str) -> Shape | str:
    """In ImageJ, a line counts from a pixel's centre, and a region from its corner."""
    from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE

    kind = roi.roitype
    if roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
        return passed_over(name, "it is a text or an image")
    # Ellipses and rotated rectangles keep a parameter of their own where the arc's size lies.
    is_rounded = kind == ROI_TYPE.RECT and roi.rounded_rect_arc_size
    if roi.options & ROI_OPTIONS.SPLINE_FIT or is_rounded:
        return passed_over(name, "its curves are not stored. Use Edit > Selection > Interpolate")
    if roi.composite:
        try:
            return Shape(name, "polygon", _one_outline(roi.coordinates(multi=True)))
        except NotImplementedError:
            return passed_over(name, "it combines curves. Make it anew from a mask")
    if kind in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        box = np.array([(roi.left, roi.top), (roi.right, roi.bottom)])
        if roi.subpixelrect:  # ImageJ measures whole pixels all the same.
            box = np.trunc([roi.xd, roi.yd]) + np.ceil([(0, 0), (roi.widthd, roi.heightd)])
        return Shape(name, "rectangle" if kind == ROI_TYPE.RECT else "ellipse", box)
    points = np.asarray(roi.coordinates(), float)
    if roi.subtype == ROI_SUBTYPE.ROTATED_RECT:
        points = _rotated_corners(roi)
    if kind in (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED) and len(points) > 2:
        return Shape(name, "polygon", points)
    if kind in (ROI_TYPE.LINE, ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE) and len(points) == 2:
        width = roi.float_stroke_width or roi.stroke_width
        return Shape(name, "line", points + 0.5, float(width) if width > 1 else None)
    return passed_over(name, "it is neither a straight line nor a region")


def _rotated_corners(roi: Any) -> np.ndarray:
    """From its axis and width, as ImageJ opens it. The stored corners are rounded otherwise, which
    decides the pixels whose centres lie on a slanted end.
    """
    fields = roi.arrow_style_or_aspect_ratio, roi.arrow_head_size, roi.rounded_rect_arc_size
    (width,) = struct.unpack(">f", struct.pack(">BBh", *fields))
    ends = np.array([(roi.x1, roi.y1), (roi.x2, roi.y2)])
    along = ends[1] - ends[0]
    aside = along[::-1] * (1, -1) * width / 2 / np.hypot(*along)
    return np.vstack([ends + aside, ends[::-1] - aside]).astype(np.float32)


def _one_outline(rings: list[np.ndarray]) -> np.ndarray:
    """Each ring is reached from the first point and left by the same way, so holes stay holes."""
    return np.vstack([part for ring in rings for part in (ring, ring[:1], rings[0][:1])])
