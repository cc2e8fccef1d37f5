"""The rows that one result or series gives to a table of measurements."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import SettingsError
from ..read.source import Source
from ..result import Series
from ..result.overview import source_cells
from ..result.series import source_of
from ..verdicts import FAILED
from .profiles import Profile, profile
from .regions import BLURRED_REGION, is_blurred, pixels_within
from .shapes import Shape
from .two_colours import Colour, are_aligned, offsets, overlap

Row = dict[str, Any]
COLUMNS = (
    "movie", "path", "result", "position", "window", "first_frame", "last_frame", "seconds",
    "plane", "channel", "channel_name", "verdict", "shape", "kind", "unit",
    "area_um2", "total_intensity", "intensity_per_um2", "share_of_total",
    "length_nm", "thickness_nm", "peak", "centre_nm", "height", "baseline", "width_nm", "fwhm_nm",
    "widths_are", "to_next_peak_nm",
    "other_channel", "offset_nm", "pearson", "manders_other", "manders_own", "warnings",
    "threshold_other", "threshold_own",
)  # fmt: skip
NOT_ALIGNED = (
    "The colours were not aligned, and may lie apart by 100 nm or more. Reconstruct with --align "
    "(align=)."
)


def rows_of(
    name: str, series: Series, shapes: Sequence[Shape], thickness: float | None
) -> Iterator[Row]:
    """Each further channel is compared with the first that has a result."""
    windows, planes, channels = series.shape
    failures = series.failures
    for t, z in np.ndindex(windows, planes):
        colours = {c: Colour(series[t, z, c]) for c in range(channels) if (t, z, c) not in failures}
        for shape in shapes:
            readings = _readings(shape, colours, thickness)
            for c in range(channels):
                source = source_of(series, (t, z, c))
                cells = source_cells(source) | {"channel": _channel_number(source, c)}
                cells["movie"] = cells.pop("file") or name
                cells |= {"result": name, "window": t, "shape": shape.name, "kind": shape.kind}
                if c not in colours:
                    yield cells | {"verdict": FAILED, "warnings": failures[t, z, c]}
                    continue
                result = colours[c].result
                cells |= {"verdict": result.verdict, "unit": f"{result.unit} a frame"}
                cells["window"] = result._window or t  # It may be out of a longer series.
                yield from (cells | reading for reading in readings[c])


def _channel_number(source: Source, place: int) -> int:
    """That in its file or, if it had a file to itself, its `place` in the series."""
    number = source.get("channel")
    return place if number is None else number


def _readings(
    shape: Shape, colours: dict[int, Colour], thickness: float | None
) -> dict[int, list[Row]]:
    """For each channel, one for a region and one for each peak on a line."""
    if not colours:
        return {}
    try:
        if shape.kind == "line":
            found = _along(shape, colours, shape.thickness if thickness is None else thickness)
        else:
            found = _within(shape, colours)
    except SettingsError as error:  # It may well fit the other pictures.
        return {c: [{"warnings": str(error)}] for c in colours}
    first, *rest = colours
    other = colours[first]
    for c in rest:
        for row in found[c]:
            row["other_channel"] = _channel_number(other.result.source, first)
            if not are_aligned(colours[c], other):
                row["warnings"] = " ".join(filter(None, (row.get("warnings"), NOT_ALIGNED)))
    return found


def _within(shape: Shape, colours: dict[int, Colour]) -> dict[int, list[Row]]:
    first = next(iter(colours.values()))
    outline = shape.outline
    box, inside = pixels_within(shape, first.result)
    pitch = first.result.fine_pixel_size
    area = float(inside.sum()) * (pitch / 1000) ** 2
    is_cut = (outline < -pitch).any() or (outline > np.add(first.result.field, pitch)).any()
    found = {}
    for c, colour in colours.items():
        intensity = colour.result.intensity
        total = float(intensity[box].sum(where=inside, dtype=float))
        whole = colour.result.estimates.get("total_intensity") or intensity.sum(dtype=float)
        row: Row = {"area_um2": area, "total_intensity": total, "intensity_per_um2": total / area}
        row["share_of_total"] = float(total / whole) if whole else None
        doubts = ["Part of the region lies outside the picture."] * bool(is_cut)
        if not colour.seen(box)[inside].all():
            doubts.append(
                "Part of the region lies in the strip that moving the picture left empty."
            )
        doubts += [BLURRED_REGION] * is_blurred(colour.result, box, inside)
        row["warnings"] = " ".join(doubts) or None
        if colour is not first:
            row |= overlap(colour, first, box, inside)
        found[c] = [row]
    return found


def _along(
    shape: Shape, colours: dict[int, Colour], thickness: float | None
) -> dict[int, list[Row]]:
    """All channels average over one thickness, so that they see the same piece of the structure."""
    start, end = map(tuple, shape.outline)
    if thickness is None:
        thickness = max(one.result.line_thickness for one in colours.values())
    profiles = {
        c: profile(one.result, start, end, thickness=thickness) for c, one in colours.items()
    }
    first = next(iter(profiles.values()))
    return {c: _peak_rows(one, None if one is first else first) for c, one in profiles.items()}


def _peak_rows(line: Profile, other: Profile | None) -> list[Row]:
    doubts = [*line.warnings, *["No whole peak lies on the line."] * (not line.peaks)]
    common: Row = {
        "length_nm": float(line.distance[-1]),
        "thickness_nm": line.thickness,
        "warnings": " ".join(doubts) or None,
    }
    apart = offsets(line.peaks, other.peaks if other else ())
    following = [*line.distances, None]
    return [
        common | {
            "peak": n, "centre_nm": peak.centre, "height": peak.height, "baseline": peak.baseline,
            "width_nm": peak.width, "fwhm_nm": peak.fwhm, "to_next_peak_nm": following[n],
            "widths_are": "at most" if peak.at_most else "measured", "offset_nm": apart[n],
        }
        for n, peak in enumerate(line.peaks)
    ] or [common]  # fmt: skip
