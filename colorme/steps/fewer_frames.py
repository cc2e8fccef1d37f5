"""Places that moved and could not be followed are drawn from the movie's middle frames."""

import math
from dataclasses import replace

import numpy as np

from ..codes import Code
from ..covariance.sums import Sums
from ..motion.places import Box, overlapping, within
from ..optics.smoothing import local_mean
from ..quality.estimating import bleaching_estimates
from ..quality.findings import MovieFindings
from ..quality.motion_checks import NO_MOTION, drawn_from_fewer
from ..read.stack import FEWEST_FRAMES
from ..result import Result
from ..result.record import blurred_places
from .assemble import diagnosed

_FEWER = 4  # times
_MOSTLY = 1 / 3
_DETAIL = 2.5  # pixels


def middle_frames(count: int) -> range | None:
    """Of a movie of so many. None if it can spare too few."""
    length = max(count // _FEWER, FEWEST_FRAMES)
    start = (count - length) // 2
    return range(start, start + length) if 2 * length <= count else None


def is_mostly_lost(sums: Sums) -> bool:
    """Whether those places hold so much of the structure that they would spoil the PSF's fit."""
    if not (lost := sums.not_followed()).any():
        return False
    detail = abs(sums.mean - local_mean(sums.mean, _DETAIL))
    return bool(detail.sum(where=lost) > _MOSTLY * detail.sum())


def in_place_of_all(brief: Result, sums: Sums) -> Result:
    """It stands for the whole movie, whose bleaching it cannot tell."""
    height, width = sums.mean.shape
    motion = brief.estimates["motion"] or NO_MOTION
    frames = motion["brief_frames"] or [*brief.frames]
    motion = motion | {"brief": [[0, height, 0, width]], "brief_frames": frames}
    earlier = (one for one in brief._diagnostics if one.code is not Code.FEWER_FRAMES)
    estimates = brief.estimates | bleaching_estimates(None, 0) | {"motion": motion}
    whole = replace(brief, source=sums.log.source, estimates=estimates)
    return diagnosed(whole, [drawn_from_fewer(motion), *earlier])


def helped_by(findings: MovieFindings, brief: Result, by_the_flow: list[Box]) -> MovieFindings:
    """With the lost places drawn from the `brief` picture, in which some may be lost still.

    So are all that the flow did not see move: they jump about, which fewer frames would only hide.
    """
    seen = overlapping(findings.lost, by_the_flow)
    still_lost = [box for box in findings.lost if box not in seen]
    still_lost += overlapping(blurred_places(brief), seen)
    return replace(findings, lost=still_lost, brief=findings.lost, brief_frames=brief.frames)


def with_places(result: Result, brief: Result, places: list[Box]) -> Result:
    """They fade into the rest over about a PSF width."""
    q = result.settings["upsample"]
    marked = within(places, result.mean.shape).astype(np.float32)
    share = np.minimum(
        2 * local_mean(marked, float(np.mean(result.fwhm)) / result.pixel_size / 2), 1
    )
    estimates = result.estimates
    gain = 1.0
    if (initial := estimates["initial_intensity"]) and estimates["bleaching"] is not None:
        # An exponential is at its geometric mean in the middle, and intensities are true means.
        middle = initial * math.sqrt(1 - estimates["bleaching"])
        gain = estimates["total_intensity"] / (middle or initial)

    def blended(name: str, gain: float = 1) -> np.ndarray:
        own, other = getattr(result, name), getattr(brief, name)
        weight = share if own.shape == share.shape else share.repeat(q, 0).repeat(q, 1)
        return np.asarray(own + weight * (gain * other - own), np.float32)

    intensity = blended("intensity", gain)
    variance = blended("variance", gain)
    support = variance > 0
    total = float(intensity.sum(dtype=float))
    motion = estimates["motion"]
    assert motion is not None
    if (fast := brief.estimates["motion"]) and not motion["nm_per_frame"]:
        motion = motion | {
            "nm_per_frame": fast["nm_per_frame"],
            "nm_per_second": fast["nm_per_second"],
        }
    return replace(
        result,
        intensity=intensity,
        variance=variance,
        support=support,
        residual=blended("residual"),
        estimates=estimates
        | {
            "motion": motion,
            "total_intensity": total,
            "initial_intensity": initial and initial * total / estimates["total_intensity"],
            "support_fraction": float(support.mean()),
        },
    )
