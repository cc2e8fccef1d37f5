"""Calibration and declared sizes from a TIFF's OME, ImageJ, Micro-Manager and plain tags."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from .stack import Calibration, check_claim
from .units import iso_date, nanometres, positive, seconds

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_COARSEST_TAG = 10_000  # nm; under 2,540 dpi a bare resolution tag is a screen's or a printer's


def ome_root(tif: tifffile.TiffFile) -> ElementTree.Element | None:
    return ElementTree.fromstring(tif.ome_metadata) if tif.ome_metadata else None


def ome_parts(root: ElementTree.Element | None, folder: Path) -> list[Path]:
    """The files that an OME set is spread over."""
    names = [] if root is None else [uuid.get("FileName") for uuid in root.iterfind(".//{*}UUID")]
    return [folder / name for name in dict.fromkeys(names) if name]


def micromanager_summary(tif: tifffile.TiffFile) -> dict[str, Any]:
    return (tif.micromanager_metadata or {}).get("Summary") or {}


def declared_layout(tif: tifffile.TiffFile) -> tuple[str, tuple[int, ...]] | None:
    """The axes and sizes, other than a page's own, that ImageJ or tifffile wrote on page one."""
    page = tif.pages.first
    if imagej := tif.imagej_metadata:
        sizes = tuple(int(imagej.get(key, 1)) for key in ("frames", "slices", "channels"))
        if page.samplesperpixel > 1:
            sizes = (*sizes[:2], 1)
        if math.prod(sizes) == 1:
            return "Q", (int(imagej.get("images", 1)),)
        axes = str(imagej.get("order", "czt")).upper().removeprefix("XY")[::-1]
        axes = axes if sorted(axes) == ["C", "T", "Z"] else "TZC"
        return axes, tuple(sizes["TZC".index(axis)] for axis in axes)
    if (page.shaped_description or "").startswith("{"):
        shaped = json.loads(page.shaped_description or "")
        shape = tuple(shaped["shape"])
        for outer in range(len(shape)):
            if math.prod(shape[outer:]) == page.size:
                return shaped.get("axes", "Q" * outer)[:outer], shape[:outer]
    return None


def check_claims(tif: tifffile.TiffFile, root: ElementTree.Element | None) -> None:
    page = tif.pages.first
    layout = declared_layout(tif)
    sides = (page.imagelength, page.imagewidth)
    check_claim(tif.filename, sides, math.prod(layout[1]) if layout else 1)
    if root is not None:
        sizes = [
            {axis: int(pixels.get(f"Size{axis}", 1)) for axis in "YXTZC"}
            for pixels in root.iterfind(".//{*}Pixels")
        ]
        planes = sum(size["T"] * size["Z"] * size["C"] for size in sizes)
        for size in sizes:
            check_claim(tif.filename, (size["Y"], size["X"]), planes)
    if tif.is_mmstack:
        summary = micromanager_summary(tif)
        keys = ("Frames", "Slices", "Channels", "Positions")
        check_claim(tif.filename, sides, math.prod(int(summary.get(key, 1)) for key in keys))


def calibration(
    tif: tifffile.TiffFile, root: ElementTree.Element | None, image: int, known: Calibration
) -> Calibration:
    """Each value as `known` from the pages, or from the first kind of metadata that has it."""
    others = _micromanager, imagej_calibration, _zeiss, _metamorph, _stk, _oni, _tags
    found = [known, _ome(root, image), *(kind(tif) for kind in others)]
    sized = next((one for one in found if any(one.pixel_size)), Calibration())
    rest = {
        name: value
        for name in vars(known).keys() - {"pixel_size", "origin"}
        for one in reversed(found)
        if (value := getattr(one, name))
    }
    return Calibration(sized.pixel_size, sized.origin, **rest)


def _ome(root: ElementTree.Element | None, number: int) -> Calibration:
    images = [] if root is None else root.findall("{*}Image")
    pixels = images[number].find("{*}Pixels") if number < len(images) else None
    if root is None or pixels is None:
        return Calibration()

    def length(element: ElementTree.Element, name: str, unit: str) -> float | None:
        return nanometres(element.get(name), element.get(name + "Unit", unit))

    used = images[number].find("{*}ObjectiveSettings")
    apertures = {
        objective.get("LensNA")
        for objective in root.iterfind(".//{*}Objective")
        if used is None or objective.get("ID") == used.get("ID")
    }
    return Calibration(
        pixel_size=(length(pixels, "PhysicalSizeY", "µm"), length(pixels, "PhysicalSizeX", "µm")),
        origin="OME metadata",
        frame_interval=seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")),
        na=positive(apertures.pop()) if len(apertures) == 1 else None,
        wavelengths=tuple(
            length(one, "EmissionWavelength", "nm") for one in pixels.iterfind("{*}Channel")
        ),
        z_step=length(pixels, "PhysicalSizeZ", "µm"),
        refractive_index=None if used is None else positive(used.get("RefractiveIndex")),
        channel_names=tuple(one.get("Name") for one in pixels.iterfind("{*}Channel")),
        date=iso_date(images[number].findtext("{*}AcquisitionDate")),
    )


def _micromanager(tif: tifffile.TiffFile) -> Calibration:
    summary = micromanager_summary(tif)
    own = tif.pages.first.tags.valueof("MicroManagerMetadata")  # Version 2 states it per image.
    stated = own.get("PixelSizeUm") if isinstance(own, dict) else None
    size = nanometres(summary.get("PixelSize_um"), "um") or nanometres(stated, "um")
    return Calibration(
        (size, size),
        "Micro-Manager metadata",
        seconds(summary.get("Interval_ms"), "ms"),
        z_step=nanometres(str(summary.get("z-step_um")).lstrip("-"), "um"),
        channel_names=tuple(summary.get("ChNames") or ()),
        date=iso_date(summary.get("StartTime")),
    )


def imagej_calibration(tif: tifffile.TiffFile) -> Calibration:
    metadata = tif.imagej_metadata or {}
    rows, columns = _pixel_pitch(tif)
    unit = metadata.get("unit")
    size = nanometres(rows, metadata.get("yunit", unit)), nanometres(columns, unit)
    # ImageJ turns a screen's dpi into a size in inches.
    if str(unit).startswith("inch") and max(size[0] or 0, size[1] or 0) > _COARSEST_TAG:
        size = None, None
    interval = seconds(metadata.get("finterval"), metadata.get("tunit", "s"))
    return Calibration(
        size,
        "ImageJ metadata",
        interval,
        z_step=nanometres(metadata.get("spacing"), metadata.get("zunit", unit)),
    )


def _zeiss(tif: tifffile.TiffFile) -> Calibration:
    metadata = tif.lsm_metadata or {}
    step, rows, columns = (nanometres(metadata.get(f"VoxelSize{axis}"), "m") for axis in "ZYX")
    interval = positive(metadata.get("TimeIntervall"))
    # One plane has a thickness too, which is no step.
    step = step if metadata.get("DimensionZ", 1) > 1 else None
    return Calibration((rows, columns), "LSM metadata", interval, z_step=step)


def _metamorph(tif: tifffile.TiffFile) -> Calibration:
    plane = (tif.metaseries_metadata or {}).get("PlaneInfo", {})
    unit = plane.get("spatial-calibration-state", True) and plane.get("spatial-calibration-units")
    rows, columns = (nanometres(plane.get(f"spatial-calibration-{axis}"), unit) for axis in "yx")
    return Calibration((rows, columns), "MetaMorph metadata")


def _stk(tif: tifffile.TiffFile) -> Calibration:
    metadata = tif.stk_metadata or {}
    unit = metadata.get("SpatialCalibration", True) and metadata.get("CalibrationUnits")
    rows, columns = (nanometres(metadata.get(f"{axis}Calibration"), unit) for axis in "YX")
    return Calibration((rows, columns), "MetaMorph metadata")


def _oni(tif: tifffile.TiffFile) -> Calibration:
    with suppress(ValueError, KeyError, TypeError):
        metadata = json.loads(tif.pages.first.description)
        size = nanometres(metadata["PixelSize_um"], "um")
        return Calibration((size, size), "ONI metadata", na=positive(metadata.get("Objective_NA")))
    return Calibration()


def _tags(tif: tifffile.TiffFile) -> Calibration:
    unit = _RESOLUTION_UNITS.get(tif.pages.first.tags.valueof("ResolutionUnit", 2))
    rows, columns = (nanometres(pitch, unit) for pitch in _pixel_pitch(tif))
    # Bio-Formats and Micro-Manager write 1 µm into the tags where they know no size.
    if (
        tif.is_ome
        or tif.is_micromanager
        or not rows
        or not columns
        or max(rows, columns) > _COARSEST_TAG
    ):
        return Calibration()
    return Calibration((rows, columns), "TIFF resolution tags")


def _pixel_pitch(tif: tifffile.TiffFile) -> list[float | None]:
    tags = tif.pages.first.tags
    fractions = [tags.valueof(name, (0, 0)) for name in ("YResolution", "XResolution")]
    return [units / pixels if pixels else None for pixels, units in fractions]
