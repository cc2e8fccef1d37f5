"""The faults of the movie itself that were not corrected."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..covariance import autocorrelation, trace
from ..covariance.drift import SLIGHT
from ..covariance.one_bit import harmful_firing
from ..covariance.row_offset import find_row_offset
from ..covariance.saturation import saturates
from ..covariance.screening import name_frames
from ..covariance.sums import Sums
from ..estimates import DriftEstimate
from ..optics.optics import Optics
from ..read.source import Source, axis_size, duration, time_axis_letter
from ..read.stack import FEWEST_FRAMES
from ..settings import Settings
from .bleaching import Bleaching
from .codes import Code
from .diagnostics import Diagnostic, Severity, corrected, doubtful, note, unusable
from .estimating import drift_estimate
from .noise_correlation import check_correlations

HARMFUL_SHIFT = 0.2  # PSF widths
_WITH_DETREND = "Give the movie itself, with detrend on, to have"
_WITHIN_A_BLOCK = " within frames that are moved back together"
_PLAUSIBLE_PSF = (60, 5000)  # nm: from under half the best objective's, to that of NA 0.05
_BURSTS_ON_Z = (
    "If the file's z planes are in truth the frames of a burst, give --time-axis Z (time_axis='Z') "
    "in place of --z."
)


@dataclass(frozen=True)
class MovieFindings:
    """What the movie shows of itself.

    short_drift : that within too few frames to be corrected.
    """

    faults: list[Diagnostic]
    drift: DriftEstimate | None
    short_drift: DriftEstimate | None = None
    bleaching: Bleaching | None = None


def examine(sums: Sums, usable: np.ndarray, optics: Optics, settings: Settings) -> MovieFindings:
    frames = sums.frame_trace()
    faults = [
        *_check_saturation(sums),
        *_check_row_offset(sums),
        *_check_time_axis(sums.log.source),
        *_check_burst_axis(sums.log.source),
        *_check_row_order(sums.log.source),
        *_check_pauses(sums.log.source),
        *_check_offset(sums, usable, settings.offset),
        *_check_pixel_size(optics),
        *_check_frames(frames),
        *(_check_alternation(sums, frames) or check_correlations(sums, optics)),
    ]
    path = None if settings.drift == "ignore" else sums.corrected_drift() or sums.measure_drift()
    return MovieFindings(faults, drift_estimate(path, sums, optics) if path else None)


def check_drift(
    movie: MovieFindings, sums: Sums, optics: Optics, settings: Settings
) -> Iterator[Diagnostic]:
    """What was corrected, and what is left to blur the result."""
    left = 0.0
    cure = _cure_for_short_drift(sums.log.source)
    drift = movie.drift
    if drift and (path := sums.corrected_drift()):
        text = f"The sample drifted by {drift['extent']:.0f} nm; that was corrected."
        if drift["jumps"]:
            text = f"The stage jumped at frame {name_frames(drift['jumps'])}; that was corrected."
        strip = " The strip that left the frame is not drawn." * (not sums.seen_throughout().all())
        yield corrected(Code.JUMPS if drift["jumps"] else Code.DRIFT, text + strip)
        left = max(path.travel(*span) for span in sums.log.spans) * optics.pixel_size
    elif drift and drift["significant"]:
        left = drift["extent"]
        cure = _cure_for_drift(left / optics.pixel_size, sums, settings)
    if movie.short_drift and movie.short_drift["significant"]:
        left = max(left, movie.short_drift["extent"])
        cure = _cure_for_short_drift(sums.log.source)
    widths = left / min(optics.fwhm)
    if widths >= HARMFUL_SHIFT:
        yield Diagnostic(
            Code.DRIFT,
            Severity.UNUSABLE if widths > 1 else Severity.DOUBTFUL,
            f"The sample drifted by {left:.0f} nm{_WITHIN_A_BLOCK * bool(sums.log.corrected)}, "
            f"which blurs the result. {cure}",
        )


def _cure_for_drift(pixels: float, sums: Sums, settings: Settings) -> str:
    if sums.log.correction_failed or pixels < SLIGHT:
        return "Moving the frames back does not surely sharpen it. Take fewer, with --window."
    if settings.drift == "warn":
        return 'Remove that with --drift correct (drift="correct").'
    return "A covariance cannot be moved back. Give the whole movie, or accumulate it in one call."


def _cure_for_short_drift(source: Source) -> str:
    if time_axis_letter(source) == "T" and axis_size(source, "Z") >= FEWEST_FRAMES:
        return _BURSTS_ON_Z
    return "So few frames cannot be corrected. Film faster, or take still fewer with --window."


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
            f"One frame was taken from each time point, out of {planes} along Z. {_BURSTS_ON_Z}",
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
            f"the rows {top}:{bottom} were read off Fiji, give {height - bottom}:{height - top}.",
        )


def _check_pauses(source: Source) -> Iterator[Diagnostic]:
    """Where the camera mostly waits, the movie was meant as a time lapse."""
    if not (bursts := source.get("bursts")):
        return
    step = source["frame_step"]
    lengths = [len(range(start, stop, step)) for start, stop in bursts]
    filmed = sum(lengths) * step * (source["frame_interval"] or 0)
    paused = (duration(source) or 0) - filmed
    text = (
        f"The frames are {len(bursts)} bursts, with {f'{paused:.3g} s of ' * bool(filmed)}pauses "
        "between them, and were taken as one picture. If the sample lives, give each burst its "
        f"own with --window {max(lengths)} (window={max(lengths)})."
    )
    yield note(Code.BURSTS, text) if paused < filmed else doubtful(Code.BURSTS, text)


def _check_saturation(sums: Sums) -> Iterator[Diagnostic]:
    log = sums.log
    if saturates(sums):
        yield doubtful(
            Code.SATURATION,
            f"The camera saturated: {log.at_peak:,} values sit at {log.peak:g}. The brightest "
            "structures come out too dim and too wide, and may look hollow; lower the exposure or "
            "the gain.",
        )
    elif fired := harmful_firing(sums):
        yield doubtful(
            Code.ONE_BIT_SATURATION,
            f"The one-bit frames saturate: the brightest place fired in {fired:.0%} of them, and "
            f"comes out too dim. {_WITH_DETREND} that corrected.",
        )


def _check_row_offset(sums: Sums) -> Iterator[Diagnostic]:
    if not sums.log.row_offset and (offset := find_row_offset(sums.mean)):
        yield doubtful(
            Code.ROW_OFFSET,
            f"Odd and even rows lie {abs(offset):.2g} pixels apart, as in a bidirectional scan, "
            f"which blurs the result. {_WITH_DETREND} that corrected.",
        )


def _check_time_axis(source: Source) -> Iterator[Diagnostic]:
    letter = time_axis_letter(source)
    if letter == "H":
        kind = "a detector or wavelength axis"
    elif letter == "Z" and (step := source.get("z_step")):
        kind = f"a focus series in steps of {step:g} nm"
    else:
        return
    yield doubtful(
        Code.NO_MOVIE,
        f"What was taken for time is {kind}, by the file's account. Give a movie in time, or "
        "correct the file's labels.",
    )


def _check_offset(sums: Sums, usable: np.ndarray, offset: float) -> Iterator[Diagnostic]:
    if not offset:
        return
    level = np.median(sums.mean[usable])
    noise = np.median(sums.variance()[usable]) ** 0.5
    if offset > level + noise:
        yield doubtful(
            Code.HIGH_OFFSET,
            f"The offset of {offset:g} is above the typical pixel, at {level:.4g}. Give the level "
            "of a frame taken in the dark.",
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
        f"A PSF of {max(optics.fwhm):,.0f} nm is implausible, so {optics.pixel_size:g} nm is "
        f"{advice} Give the size at the sample, in nm, with --pixel-size (pixel_size=).",
    )


def _check_frames(frames: np.ndarray) -> Iterator[Diagnostic]:
    for code, kind, numbers in (
        (Code.DARK_FRAMES, "dark", trace.dark_frames(frames)),
        (Code.REPEATED_FRAMES, "repeats", trace.repeated_frames(frames)),
    ):
        if numbers:
            yield doubtful(
                code,
                f"Frames {name_frames(numbers)} are {kind}. {_WITH_DETREND} them left out.",
            )
    if blurred := trace.blurred_frames(frames):
        first, last = blurred
        yield doubtful(
            Code.FOCUS_LOST,
            f"The focus was lost in frames {first} to {last}. Take others with --frames (frames=).",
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
