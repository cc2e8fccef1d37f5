"""Frames that are left out: blank ones, those with the shutter closed, and repeats."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...codes import Code
from ...diagnostics import Diagnostic, Numbers, corrected, doubtful
from ...estimates import Estimates
from ...optics.optics import Optics
from ...read.stack import FEWEST_FRAMES
from ..frame_log import FrameLog
from .correction import WITH_DETREND, Correction

if TYPE_CHECKING:
    from ..sums import Sums

_DARK = 0.02  # of the lit frames' structure: a seventh of their light


class UnwantedFrames(Correction):
    """Blank ones never enter the sums. The others show only among all frames."""

    def learn(self, sums: "Sums", better: "Sums") -> bool:
        if sums.log.dark or sums.log.repeated:
            return False
        trace = sums.frame_trace()
        dark = dark_frames(trace)
        repeated = repeated_frames(trace)
        if not 0 < len({*dark, *repeated}) <= sums.frames - FEWEST_FRAMES:
            return False
        better.log.dark = dark
        better.log.repeated = repeated
        return True

    def diagnose(self, sums: "Sums", usable: np.ndarray, optics: Optics) -> Iterator[Diagnostic]:
        trace = sums.frame_trace()
        for code, kind, gone, left in (
            (Code.BLANK_FRAMES, "blank", sums.log.blank, []),
            (Code.DARK_FRAMES, "dark", sums.log.dark, dark_frames(trace)),
            (Code.REPEATED_FRAMES, "repeated", sums.log.repeated, repeated_frames(trace)),
        ):
            if gone:
                wording = kind.capitalize() + " frames were left out: {frames}."
                yield corrected(code, wording, frames=Numbers(gone))
            if left:
                wording = "Frames {frames} are " + f"{kind}. {WITH_DETREND} them left out."
                yield doubtful(code, wording, frames=Numbers(left))

    def estimates(self, log: FrameLog, pixel_size: float) -> Estimates:
        return {"blank_frames": log.blank, "dark_frames": log.dark, "repeated_frames": log.repeated}


def dark_frames(trace: np.ndarray) -> list[int]:
    """Frames without structure, whose background has gone too. Emitters that are off leave it."""
    if len(trace) == 0:
        return []
    structure = trace["near"]
    dark = structure < _DARK * np.quantile(structure, 0.95)
    if not dark.any() or dark.all():
        return []
    found = []
    for run in np.split(
        np.flatnonzero(dark), np.flatnonzero(np.diff(np.flatnonzero(dark)) > 1) + 1
    ):
        # Bleaching gets there slowly; a shutter does within two frames.
        for n, edge in ((run[0] - 2, trace[run[:8]]), (run[-1] + 2, trace[run[-8:]])):
            floor = np.median(edge["level"]) + 0.5 * np.median(edge["noise"])
            least = 8 * np.median(abs(edge["near"]))
            lit = 0 <= n < len(trace) and not dark[n]
            if lit and trace["level"][n] > floor and structure[n] > least:
                found += trace["number"][run].tolist()
                break
    return found


def repeated_frames(trace: np.ndarray) -> list[int]:
    """Copies of the frame before, in a movie whose noise otherwise changes most pixels."""
    fresh = trace["changed"][trace["changed"] > 0]
    if len(fresh) < 10 or np.median(fresh) < 0.5:
        return []
    return trace["number"][trace["changed"] == 0].tolist()  # type: ignore[no-any-return]
