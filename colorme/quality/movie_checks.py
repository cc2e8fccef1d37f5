"""What the movie and its file show of themselves, before anything is drawn."""

from collections.abc import Iterator

import numpy as np

from ..codes import Code
from ..covariance import autocorrelation, trace
from ..covariance.corrections.chain import CORRECTIONS
from ..covariance.saturation import saturates
from ..covariance.sums import Sums
from ..diagnostics import Diagnostic, corrected, doubtful, note, unusable
from ..optics.optics import Optics
from ..read.source import Source, axis_size, duration, time_axis_letter
from ..settings import Settings
from .noise_correlation import check_correlations

_PLAUSIBLE_PSF = (60, 5000)  # nm: from under half the best objective's, to that of NA 0.05
_BURSTS_ON_Z = (
    "If the file's z planes are in truth the frames of a burst, give --time-axis Z (time_axis='Z') "
    "in place of --z."
)


def movie_faults(
    sums: Sums, usable: np.ndarray, optics: Optics, settings: Settings
) -> list[Diagnostic]:
    frames = sums.frame_trace()
    return [
        *_check_file(sums.log.source),
        *(one for each in CORRECTIONS for one in each.diagnose(sums, usable, optics)),
        *_check_averaging(sums),
        *_check_mask(sums, usable),
        *_check_saturation(sums),
        *_check_time_axis(sums.log.source),
        *_check_burst_axis(sums.log.source),
        *_check_row_order(sums.log.source),
        *_check_pauses(sums.log.source),
        *_check_offset(sums, usable, settings.offset),
        *_check_pixel_size(optics),
        *_check_lost_focus(frames),
        *(_check_alternation(sums, frames) or check_correlations(sums)),
    ]


def _check_file(source: Source) -> Iterator[Diagnostic]:
    if remark := source.get("note"):
        yield corrected(Code.ODD_FILE, "{remark}", remark=remark)
    if mirror := source.get("mirrored"):
        yield corrected(
            Code.MIRRORED,
            "Channel {channel} is mirrored {mirror}, as the beads show, and was flipped back.",
            channel=source["channel"],
            mirror=mirror,
        )


def _check_averaging(sums: Sums) -> Iterator[Diagnostic]:
    if sums.log.averaged > 1:
        wording = "Frames were averaged {frames} at a time, for slow blinking."
        yield corrected(Code.AVERAGED, wording, frames=sums.log.averaged)


def _check_mask(sums: Sums, usable: np.ndarray) -> Iterator[Diagnostic]:
    if masked := np.count_nonzero(~usable & sums.filmed_throughout()):
        yield corrected(
            Code.MASKED,
            "{pixels:,} pixels were masked: they are padding, dead, or outside the field stop.",
            pixels=masked,
        )


def _check_burst_axis(source: Source) -> Iterator[Diagnostic]:
    """More planes than time points, with no step between them, are seldom a z stack."""
    planes = axis_size(source, "Z")
    if (
        time_axis_letter(source) == "T"
        and planes > axis_size(source, "T") > 1
        and not source.get("z_step")
    ):
        yield note(
            Code.BURSTS_ON_Z,
            "One frame was taken from each time point, out of {planes} along Z. " + _BURSTS_ON_Z,
            planes=planes,
        )


def _check_row_order(source: Source) -> Iterator[Diagnostic]:
    """Bio-Formats turns these files over, so a region that was read off Fiji is the wrong one."""
    if source.get("format") != "DeltaVision" or "roi" not in source:
        return
    top, bottom = source["roi"][0]
    height = source["frame_size"][0]
    if top != height - bottom:
        yield note(
            Code.ROW_ORDER,
            "A DeltaVision file's rows are taken as stored, which is upside down against Fiji. If "
            "the rows {rows[0]}:{rows[1]} were read off Fiji, give {turned[0]}:{turned[1]}.",
            rows=(top, bottom),
            turned=(height - bottom, height - top),
        )


def _check_pauses(source: Source) -> Iterator[Diagnostic]:
    """Where the camera mostly waits, the movie was meant as a time lapse."""
    if not (bursts := source.get("bursts")):
        return
    step = source["frame_step"]
    lengths = [len(range(start, stop, step)) for start, stop in bursts]
    filmed = sum(lengths) * step * (source["frame_interval"] or 0)
    paused = (duration(source) or 0) - filmed
    pauses = "{seconds:.3g} s of pauses" if filmed else "pauses"
    finding = note if paused < filmed else doubtful
    yield finding(
        Code.BURSTS,
        "The frames are {bursts} bursts, with " + pauses + " between them, and were taken as one "
        "picture. If the sample lives, give each burst its own with --window {window} "
        "(window={window}).",
        bursts=len(bursts),
        seconds=paused if filmed else None,
        window=max(lengths),
    )


def _check_saturation(sums: Sums) -> Iterator[Diagnostic]:
    log = sums.log
    if saturates(sums):
        yield doubtful(
            Code.SATURATION,
            "The camera saturated: {count:,} values sit at {peak:g}. The brightest structures come "
            "out too dim and too wide, and may look hollow; lower the exposure or the gain.",
            count=log.at_peak,
            peak=log.peak,
        )


def _check_time_axis(source: Source) -> Iterator[Diagnostic]:
    letter = time_axis_letter(source)
    step = source.get("z_step")
    if letter == "H":
        kind = "a detector or wavelength axis"
    elif letter == "Z" and step:
        kind = "a focus series in steps of {z_step:g} nm"
    else:
        return
    yield doubtful(
        Code.NO_MOVIE,
        f"What was taken for time is {kind}, by the file's account. Give a movie in time, or "
        "correct the file's labels.",
        z_step=step,
    )


def _check_offset(sums: Sums, usable: np.ndarray, offset: float) -> Iterator[Diagnostic]:
    if not offset:
        return
    level = np.median(sums.mean[usable])
    noise = np.median(sums.variance()[usable]) ** 0.5
    if offset > level + noise:
        yield doubtful(
            Code.HIGH_OFFSET,
            "The offset of {offset:g} is above the typical pixel, at {level:.4g}. Give the level "
            "of a frame taken in the dark.",
            offset=offset,
            level=level,
        )


def _check_pixel_size(optics: Optics) -> Iterator[Diagnostic]:
    narrowest, widest = _PLAUSIBLE_PSF
    if max(optics.fwhm) > widest:
        advice = "probably the camera's own pixel pitch. Divide that by the magnification."
    elif min(optics.fwhm) < narrowest:
        advice = (
            "too small. If it is the camera's pixel pitch in µm, a pixel covers 1,000 times that "
            "over the magnification."
        )
    else:
        return
    yield unusable(
        Code.IMPLAUSIBLE_PIXEL,
        "A PSF of {fwhm:,.0f} nm is implausible, so {pixel_size:g} nm is "
        f"{advice} Give the size at the sample, in nm, with --pixel-size (pixel_size=).",
        fwhm=max(optics.fwhm),
        pixel_size=optics.pixel_size,
    )


def _check_lost_focus(frames: np.ndarray) -> Iterator[Diagnostic]:
    if blurred := trace.blurred_frames(frames):
        first, last = blurred
        yield doubtful(
            Code.FOCUS_LOST,
            "The focus was lost in frames {first} to {last}. Take others with --frames (frames=).",
            first=first,
            last=last,
        )


def _check_alternation(sums: Sums, frames: np.ndarray) -> list[Diagnostic]:
    next_frame = autocorrelation.correlation(sums.log.autocorrelation, 1)
    next_but_one = autocorrelation.correlation(sums.log.autocorrelation, 2)
    # Detrending takes an alternation of the whole frame for the lamp's, so the trace is asked too.
    if not ((next_frame < -0.2 and next_but_one > 0.3) or trace.alternates(frames)):
        return []
    text = (
        "Odd and even frames differ, as if two channels took turns. Take one with --frames 0::2 or "
        "1::2 (frames=(0, None, 2))."
    )
    return [unusable(Code.ALTERNATION, text)]
