"""The faults that were corrected while the frames were read, and whether that sufficed."""

import statistics
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..covariance.frame_log import FrameLog
from ..covariance.readout import LINES
from ..covariance.row_offset import unscanned
from ..covariance.screening import name_frames
from ..covariance.shared_light import DEEPEST, most_series
from ..covariance.sums import BLOCK
from .codes import Code
from .diagnostics import Diagnostic, corrected, doubtful
from .movie_checks import HARMFUL_SHIFT
from .reconstruction import Reconstruction

_HARMFUL_MOTION = 0.15  # pixels rms
_NEARLY_ALWAYS = 0.9  # of one-bit frames
_NEARLY_FULL = 0.9  # of the series that a search may find. One may have been left to motion.


def check_corrections(run: Reconstruction) -> Iterator[Diagnostic]:
    log = run.sums.log
    vibration, *line_noise = log.typical_faults()
    for code, kind, numbers in (
        (Code.BLANK_FRAMES, "Blank", log.blank),
        (Code.DARK_FRAMES, "Dark", log.dark),
        (Code.REPEATED_FRAMES, "Repeated", log.repeated),
    ):
        if numbers:
            yield corrected(code, f"{kind} frames were left out: {name_frames(numbers)}.")
    if remark := log.source.get("note"):
        yield corrected(Code.ODD_FILE, remark)
    if mirror := log.source.get("mirrored"):
        yield corrected(
            Code.MIRRORED,
            f"Channel {log.source['channel']} is mirrored {mirror}, as the beads show, and was "
            "flipped back.",
        )
    if log.spikes:
        frames = name_frames(log.spikes)
        yield corrected(
            Code.SPIKES, f"Spikes, such as cosmic rays, were removed from frames {frames}."
        )
    if log.fired:
        yield _check_one_bit(log.fired)
    if log.row_offset:
        yield corrected(
            Code.ROW_OFFSET,
            f"Odd and even rows lay {abs(log.row_offset):.2g} pixels apart, as in a bidirectional "
            "scan. That offset was corrected.",
        )
    if any(log.typical_shared_light()):
        yield _check_shared_light(log)
    if vibration:
        yield _check_vibration(vibration * run.optics.pixel_size, min(run.support_fit.model.fwhm))
    if log.typical_nonrigid_motion():
        yield _check_nonrigid_motion(run)
    if crosstalk := log.crosstalk:
        yield corrected(
            Code.CROSSTALK,
            f"Readout crosstalk was corrected: the camera smears along {LINES[crosstalk['axis']]}, "
            f"where neighbours shared {crosstalk['correlation']:.0%} of their noise.",
        )
    if log.averaged > 1:
        yield corrected(
            Code.AVERAGED, f"Frames were averaged {log.averaged} at a time, for slow blinking."
        )
    lines = (Code.ROW_NOISE, "Row"), (Code.COLUMN_NOISE, "Column")
    for (code, name), size in zip(lines, line_noise, strict=True):
        if size:
            yield corrected(code, f"{name} noise of {size:.2g} counts was removed.")
    if masked := np.count_nonzero(run.masked & ~unscanned(run.usable.shape, log.row_offset)):
        yield corrected(
            Code.MASKED,
            f"{masked:,} pixels were masked: they are padding, dead, or outside the field stop.",
        )


def _check_one_bit(fired: float) -> Diagnostic:
    cause = f"The one-bit frames saturate: the brightest place fired in {fired:.0%} of them."
    if fired < _NEARLY_ALWAYS:
        return corrected(
            Code.ONE_BIT_SATURATION, f"{cause} The light that they missed was restored."
        )
    return doubtful(
        Code.ONE_BIT_SATURATION,
        f"{cause} The light that they missed was restored, but it is noisy there, and too dim. "
        "Shorten the exposure of each frame.",
    )


def _check_shared_light(log: FrameLog) -> Diagnostic:
    _, depth = log.typical_shared_light()
    if depth > DEEPEST:
        return doubtful(
            Code.WHOLE_FRAME_CHANGES,
            f"The whole frame changes by {depth:.0%} rms from one frame to the next. That was "
            "removed as moving bands of light. If instead N channels or planes take turns, take "
            "one with --frames 0::N (frames=(0, None, N)).",
        )
    # One block's search may end early, or be of fewer frames.
    series = statistics.median_high(count for count, _ in log.shared_light if count)
    if series < _NEARLY_FULL * most_series(min(log.count // log.averaged, BLOCK)):
        return corrected(
            Code.MOVING_BANDS,
            "Moving bands or flicker, which the whole frame shares, were removed. A spinning disk "
            "or a pulsed lamp gives them.",
        )
    return doubtful(
        Code.MOVING_BANDS,
        "Moving bands of light cross the frame, in too many patterns to remove them all. The rest "
        "passes for blinking. Make the exposure a whole number of the spinning disk's turns, or of "
        "the lamp's pulses.",
    )


def _check_vibration(rms: float, fwhm: float) -> Diagnostic:
    """Both are in nm."""
    if rms < HARMFUL_SHIFT * fwhm:
        return corrected(Code.VIBRATION, f"A vibration of {rms:.1f} nm rms was removed.")
    return doubtful(
        Code.VIBRATION,
        f"The sample shook or jumped by {rms:.0f} nm rms, too much to correct in full. Steady the "
        "stage.",
    )


def _check_nonrigid_motion(run: Reconstruction) -> Diagnostic:
    """The correction leaves a share of the motion, which harms where it outweighs the blinking."""
    sums = run.sums
    pixels = sums.log.typical_nonrigid_motion()
    rms = pixels * run.optics.pixel_size
    squared_slope = sum(slope**2 for slope in np.gradient(ndimage.gaussian_filter(sums.mean, 0.5)))
    motion_variance = pixels**2 * np.sum(squared_slope, where=run.usable)
    lags = sums.lags(1) / sums.log.averaged
    blinking = np.maximum(ndimage.uniform_filter(lags[:, 0, 2] + lags[:, 1, 1], 3) / 2, 0)
    if pixels < _HARMFUL_MOTION and motion_variance < blinking.sum(where=run.usable):
        return corrected(
            Code.NONRIGID_MOTION, f"A non-rigid local motion of about {rms:.0f} nm rms was removed."
        )
    return doubtful(
        Code.NONRIGID_MOTION,
        f"The sample sways by {rms:.0f} nm rms or more. That non-rigid motion is too large beside "
        "the blinking to correct in full, so lines may be doubled or widened. Film faster, and "
        "take fewer frames at a time with --window.",
    )
