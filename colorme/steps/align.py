"""A channel's result, moved onto the first channel's."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..optics.alignment import Alignment, ChannelMap
from ..result import Result
from ..result.summary import VERDICTS

_HARMLESS = 1 / 3  # of the resolution


def aligned(result: Result, alignment: Alignment | None) -> Result:
    """Light is kept, but for what moves out of the frame. What moves into it is empty."""
    fit = alignment and alignment.of_channel(result.source)
    if not fit:
        return result
    corner = np.array([start for start, _ in result.source.get("roi", [[0, 0]] * 2)])
    linear, shift = np.array(fit.matrix)[:, :2], np.array(fit.matrix)[:, 2]
    shift = linear @ corner + shift - corner  # within the region
    q, stretch = result.settings["upsample"], np.float32(abs(np.linalg.det(linear)))

    def moved(image: np.ndarray, order: int = 1, fine: bool = True) -> np.ndarray:
        if order > 1:
            image = ndimage.spline_filter(image, order, np.float32)
        offset = shift * (q if fine else 1) + linear @ [0.5, 0.5] - 0.5
        mode = "grid-constant" if fine and order == 1 else "nearest"
        return ndimage.affine_transform(
            image, linear, offset, None, np.float32, order, mode, prefilter=False
        )

    # Linear steps keep the light, and cubic ones the widths.
    soft, variance = moved(result.intensity), moved(result.variance) * stretch
    intensity = np.maximum(moved(result.intensity, 3), 0) * ((soft > 0) & (variance > 0))
    intensity *= np.float32(stretch * soft.sum(dtype=float) / (intensity.sum(dtype=float) or 1))
    variance *= (intensity > 0) | (soft == 0)
    changes: dict[str, Any] = {
        name: moved(getattr(result, name), fine=False)
        for name in ("mean", "background", "residual")
    }
    if result.agreement is not None:
        changes["agreement"] = moved(result.agreement)
    if result.points is not None:
        places = (result.points[:, 1::-1] - shift * result.pixel_size) @ np.linalg.inv(linear).T
        points = np.column_stack([places[:, ::-1], result.points[:, 2]])
        changes["points"] = points[((points[:, :2] >= 0) & (points[:, :2] < result.field)).all(1)]
    result = replace(
        result, intensity=intensity, variance=variance, support=variance > 0, **changes
    )
    return _judged(result, fit, corner)


def _judged(result: Result, fit: ChannelMap, corner: np.ndarray) -> Result:
    corners = corner + np.multiply([[0, 0], [0, 1], [1, 0], [1, 1]], result.mean.shape)
    residual, error = (
        one * result.pixel_size for one in (fit.residual, fit.error_at(corners).max())
    )
    estimates = result.estimates | {
        "alignment": {
            "channel": result.source["channel"], "beads": fit.beads, "residual": residual,
            "corner_error": float(error), "matrix": fit.matrix,
        },
        "total_intensity": float(result.intensity.sum(dtype=float)),
        "support_fraction": float(result.support.mean()),
    }  # fmt: skip
    if max(residual, error) < _HARMLESS * result.width_limit:
        return replace(result, estimates=estimates)
    text = (
        f"The channels are aligned only to about {max(residual, error):.0f} nm. Record more and "
        "brighter beads, over the whole frame."
    )
    estimates["verdict"] = max(result.verdict, "doubtful", key=VERDICTS.index)
    estimates["reasons"] = [*result.reasons, text]
    return replace(result, estimates=estimates, warnings=[*result.warnings, text])
