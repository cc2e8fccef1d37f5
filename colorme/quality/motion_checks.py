"""The stage's drift and the sample's own motion: what was corrected, and what is left."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..codes import Code
from ..covariance.sums import Sums
from ..diagnostics import Diagnostic, Numbers, corrected, doubtful, note, unusable
from ..estimates import MotionEstimate
from ..motion.drift import HARMFUL_SHIFT, SLIGHT
from ..motion.places import Box, boxes_about
from ..optics.optics import Optics
from ..read.stack import FEWEST_FRAMES
from ..settings import Settings
from .findings import MovieFindings
from .noise_correlation import correlations

_NEGATIVE = (0.12, 7.0)  # a correlation of so much, and of so many standard errors
_CORRECT = 'Remove that with --drift correct (drift="correct").'
NO_MOTION: MotionEstimate = {
    "travel": None,
    "nm_per_frame": None,
    "nm_per_second": None,
    "corrected": False,
    "brief": [],
    "brief_frames": None,
    "blurred": [],
}


def lost_places(sums: Sums, optics: Optics) -> list[Box]:
    """Those that the flow could not follow, and those where light goes back and forth.

    Blinking gives no negative covariance.
    """
    marked = np.zeros(sums.mean.shape, bool)
    if sums.detrend and min(marked.shape) >= 12 and sums.variance().any():
        # Motion narrows the measured PSF, so the next step out is tried too.
        step = max(2, round(3 * optics.psf_sigma))
        furthest = min(sums.max_lag, min(marked.shape) // 2)
        steps = sorted({min(step, furthest), min(step + 1, furthest)})
        limit = max(_NEGATIVE[0], _NEGATIVE[1] / np.sqrt(2 * sums.independent_frames))
        seen = sums.seen_throughout()  # Beyond it, the moved frames hold only a filling.
        lags = [lag for n in steps for lag in ((0, n), (n, 0))]
        for lag, (correlation, _) in zip(lags, correlations(sums, *lags), strict=True):
            inside = np.s_[: len(marked) - max(lag), : marked.shape[1] - max(lag)]
            is_negative = ndimage.uniform_filter(correlation, 3)[inside] < -limit
            first = np.nonzero(
                is_negative & seen[inside] & np.roll(seen, np.negative(lag), (0, 1))[inside]
            )
            marked[first] = marked[first[0] + lag[0], first[1] + lag[1]] = True
        if marked.any():
            marked = ndimage.maximum_filter(marked, 2 * step + 1)
    marked |= sums.not_followed()
    return boxes_about(marked) if marked.any() else []


def motion_estimate(movie: MovieFindings, sums: Sums, optics: Optics) -> MotionEstimate | None:
    flow = sums.log.flow
    if not (flow or movie.lost or movie.brief):
        return None
    flow = flow if flow and flow["travel"] >= SLIGHT else None
    interval = sums.log.source.get("frame_interval")
    interval = interval and interval * sums.log.source["frame_step"]
    speed = flow["speed"] * optics.pixel_size if flow else None
    return {
        "travel": flow["travel"] * optics.pixel_size if flow else None,
        "nm_per_frame": speed,
        "nm_per_second": speed / interval if speed and interval else None,
        "corrected": bool(flow and flow["corrected"]),
        "brief": movie.brief,
        "brief_frames": [*movie.brief_frames] if movie.brief_frames else None,
        "blurred": movie.lost,
    }


def check_flow(movie: MovieFindings, sums: Sums, optics: Optics) -> Iterator[Diagnostic]:
    if (motion := motion_estimate(movie, sums, optics)) is None:
        return
    is_drift = movie.drift and movie.drift["significant"]  # That has its own doubt.
    if travel := motion["travel"]:
        pace = (
            "{nm_per_second:.0f} nm/s"
            if motion["nm_per_second"]
            else "{nm_per_frame:.2g} nm a frame"
        )
        moved = "The sample moved by about {travel:.0f} nm, at " + pace
        values = {name: motion[name] for name in ("travel", "nm_per_frame", "nm_per_second")}
        if motion["corrected"]:
            wording = f"{moved}. That was followed, and the picture shows its average place."
            yield corrected(Code.FLOW, wording, **values)
        elif travel >= HARMFUL_SHIFT * min(optics.fwhm) and not is_drift:
            doubt = unusable if travel > min(optics.fwhm) else doubtful
            yield doubt(Code.FLOW, f"{moved}, which blurs the result. {_CORRECT}", **values)
    if movie.brief_frames:
        yield drawn_from_fewer(motion)
    if movie.lost:
        cure = "Film faster, or leave it out with --roi (roi=)."
        if not movie.brief and sums.frames >= 2 * FEWEST_FRAMES:
            cure = 'Take fewer frames at a time, with --window auto (window="auto").'
        yield doubtful(
            Code.MOVER,
            "Something moves too fast to follow in {places}, and its path may be drawn as "
            f"structure. {cure}",
            places=_Places(movie.lost),
        )


def drawn_from_fewer(motion: MotionEstimate) -> Diagnostic:
    return corrected(
        Code.FEWER_FRAMES,
        "Motion could not be followed in {places}, so frames {frames[0]}:{frames[1]} alone were "
        "drawn there, and the picture is softer.",
        places=_Places(motion["brief"]),
        frames=motion["brief_frames"],
    )


def suggest_windows() -> Diagnostic:
    return note(Code.WINDOWS, 'To see the sample move, give --window auto (window="auto").')


class _Places(list[Box]):
    def __str__(self) -> str:
        top, bottom, left, right = max(self, key=lambda box: (box[1] - box[0]) * (box[3] - box[2]))
        largest = f"rows {top}:{bottom} and columns {left}:{right}"
        return largest if len(self) == 1 else f"{len(self)} places, such as {largest}"


def check_drift(
    movie: MovieFindings, sums: Sums, optics: Optics, settings: Settings
) -> Iterator[Diagnostic]:
    if (drift := movie.drift) is None:
        return
    if drift["corrected"]:
        done = "; that was corrected."
        done += " The strip that left the frame is not drawn." * (not sums.seen_throughout().all())
        if jumps := Numbers(drift["jumps"]):
            yield corrected(Code.JUMPS, "The stage jumped at frame {frames}" + done, frames=jumps)
        else:
            yield corrected(
                Code.DRIFT, "The sample drifted by {nm:.0f} nm" + done, nm=drift["extent"]
            )
    elif drift["significant"] and drift["extent"] >= HARMFUL_SHIFT * min(optics.fwhm):
        cure = (
            "A covariance cannot be moved back. Give the whole movie, or accumulate it in one call."
        )
        if sums.log.correction_failed or drift["extent"] < SLIGHT * optics.pixel_size:
            cure = "Moving the frames back does not surely sharpen it. Take fewer, with --window."
        elif settings.drift == "warn":
            cure = _CORRECT
        doubt = unusable if drift["extent"] > min(optics.fwhm) else doubtful
        wording = "The sample drifted by {nm:.0f} nm, which blurs the result. " + cure
        yield doubt(Code.DRIFT, wording, nm=drift["extent"])
