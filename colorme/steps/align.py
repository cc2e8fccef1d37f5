"""Moving a result onto the first channel's, and onto the first frame of its series."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..estimates import AlignmentEstimate
from ..motion.places import moved_boxes
from ..optics.alignment import Alignment
from ..read.source import Source
from ..result import Result


def alignment_estimate(
    alignment: Alignment | None, source: Source, shape: tuple[int, ...], pixel_size: float
) -> AlignmentEstimate | None:
    """For a region of this `shape`. None if its channel is not moved."""
    fit = alignment.of_channel(source) if alignment else None
    if fit is None:
        return None
    corners = _origin(source) + np.multiply([[0, 0], [0, 1], [1, 0], [1, 1]], shape)
    return {
        "channel": source["channel"] or 0,
        "beads": fit.beads,
        "residual": fit.residual * pixel_size,
        "corner_error": float(fit.error_at(corners).max() * pixel_size),
        "matrix": fit.matrix,
    }


def aligned(
    result: Result, alignment: Alignment | None, drifted: np.ndarray | None = None
) -> Result:
    """Light is kept, but for what moves out of the frame. What moves into it is empty.

    `drifted` is the rows and columns, in pixels, by which a window lies from the series' start.
    """
    fit = alignment and alignment.of_channel(result.source)
    matrix = np.array(fit.matrix) if fit else np.eye(2, 3)
    if drifted is not None and drifted.any():
        matrix[:, 2] += drifted
        result = _with_whole_drift(result, drifted)
    elif not fit:
        return result
    corner = _origin(result.source)
    linear = matrix[:, :2]
    shift = linear @ corner + matrix[:, 2] - corner  # within the region
    q = result.settings["upsample"]
    stretch = np.float32(abs(np.linalg.det(linear)))

    def moved(image: np.ndarray, order: int = 1, fine: bool = True) -> np.ndarray:
        if order > 1:
            image = ndimage.spline_filter(image, order, np.float32)
        offset = shift * (q if fine else 1) + linear @ [0.5, 0.5] - 0.5
        mode = "grid-constant" if fine and order == 1 else "nearest"
        return ndimage.affine_transform(
            image, linear, offset, None, np.float32, order, mode, prefilter=False
        )

    # Linear steps keep the light, and cubic ones the widths.
    soft = moved(result.intensity)
    variance = moved(result.variance) * stretch
    intensity = np.maximum(moved(result.intensity, 3), 0) * ((soft > 0) & (variance > 0))
    intensity *= np.float32(stretch * soft.sum(dtype=float) / (intensity.sum(dtype=float) or 1))
    variance *= (intensity > 0) | (soft == 0)
    changes: dict[str, Any] = {
        name: moved(getattr(result, name), fine=False)
        for name in ("mean", "background", "residual")
    }
    if result._emitters_variance is not None:
        changes["_emitters_variance"] = moved(result._emitters_variance, fine=False)
    if result.agreement is not None:
        changes["agreement"] = moved(result.agreement)
    if result.points is not None:
        places = (result.points[:, 1::-1] - shift * result.pixel_size) @ np.linalg.inv(linear).T
        points = np.column_stack([places[:, ::-1], result.points[:, 2]])
        changes["points"] = points[((points[:, :2] >= 0) & (points[:, :2] < result.field)).all(1)]
    support = variance > 0
    total = float(intensity.sum(dtype=float))
    initial = result.estimates["initial_intensity"]
    changes["estimates"] = result.estimates | {
        "total_intensity": total,
        "initial_intensity": initial and initial * total / result.estimates["total_intensity"],
        "support_fraction": float(support.mean()),
        "moved": matrix.tolist(),
        "unmoved_intensity": result.estimates["total_intensity"],
    }
    if motion := result.estimates["motion"]:
        places = {
            name: moved_boxes(motion[name], -shift, result.mean.shape)
            for name in ("brief", "blurred")
        }
        changes["estimates"]["motion"] = {**motion, **places}
    return replace(result, intensity=intensity, variance=variance, support=support, **changes)


def _with_whole_drift(result: Result, drifted: np.ndarray) -> Result:
    if (drift := result.estimates["drift"]) is None:
        return result
    shifts = np.add(drift["shifts"], drifted * result.pixel_size).tolist()
    return replace(result, estimates=result.estimates | {"drift": drift | {"shifts": shifts}})


def _origin(source: Source) -> np.ndarray:
    """The region's first row and column in the frame."""
    return np.array([start for start, _ in source.get("roi", [[0, 0]] * 2)])
