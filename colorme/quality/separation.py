"""The least distance at which two lines separate under a movie's conditions.

Both laws were fitted to simulated line pairs, and benchmarks/trust.py checks them on others.
"""

from typing import Any

from ..support.fit import Basis


def separation(estimates: dict[str, Any], basis: Basis | None, fine_pixel: float) -> dict[str, Any]:
    """For `estimates`: the distance as `nm`, or why it is `withheld`."""
    if estimates["verdict"] == "not to be used":
        return {"nm": None, "withheld": "the result is not to be used", "ring_nm": None}
    frames, blinking = estimates["independent_frames"], estimates["fluctuation"]
    share = _refined(frames, basis) if basis else _unrefined(frames, blinking)
    nm = max(share * max(estimates["mean_frame_fwhm"]), 2 * fine_pixel)
    return {"nm": nm, "withheld": None, "ring_nm": None}


def _refined(frames: float, basis: Basis) -> float:
    """In PSF widths. The mean frame's and the covariance's information add, and saturate."""
    contrast = basis.contrast / (1 + basis.contrast / 290)
    blinking = basis.fluctuation / (1 + basis.fluctuation / 5.3)
    information = contrast**2 + 16.5 * frames * blinking**2 + 1
    return float(2.38 * information**-0.173 * basis.scale**0.076)


def _unrefined(frames: float, blinking: float) -> float:
    return float(0.9 * (frames * min(max(blinking, 1e-9), 60)) ** -0.13)
