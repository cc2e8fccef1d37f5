"""A result's main figures in words, for the command and the report alike."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..estimates import DriftEstimate, Estimates, ResolutionEstimate
from ..optics.focus import UNEVEN_FOCUS
from ..read.source import UNNAMED, time_axis_letter
from .fact import Fact, Topic, widths
from .record import Header, Record
from .volume_record import AnyRecord, VolumeRecord
from .volume_summary import volume_facts

_SAME_WIDTH = 0.03  # relative


def facts(result: AnyRecord) -> Iterator[Fact]:
    titles = "; ".join(result._reason_titles)
    yield Fact(Topic.VERDICT, f"{result.verdict}: {titles}" if titles else result.verdict)
    yield from volume_facts(result) if isinstance(result, VolumeRecord) else _picture_facts(result)


def _picture_facts(result: Record) -> Iterator[Fact]:
    estimates = result.estimates
    yield Fact(Topic.FRAMES, _frames(result))
    yield Fact(Topic.PIXEL_SIZE, f"{result.pixel_size:g} nm ({estimates['pixel_size_origin']})")
    yield Fact(Topic.PSF_WIDTH, _psf_width(result))
    if estimates.get("diffraction") is not None:
        wings = f"{estimates['halo']:.0%} of the light is in its wings"
        yield Fact(Topic.PSF_SHAPE, f"{shape_in_words(estimates)}; {wings}")
    if (focus := estimates.get("focus_nm")) is not None:
        yield Fact(Topic.FOCUS, f"about {focus:.0f} nm off" if focus else "no defocus shows")
    covered = np.count_nonzero(result.support) / result.support.size
    pitch = result.fine_pixel_size
    yield Fact(Topic.SUPPORT, f"{covered:.1%} of the field, in pixels of {pitch:g} nm")
    yield Fact(Topic.BLINKING, f"{estimates['fluctuation']:.3g} times the noise variance")
    yield Fact(Topic.RESIDUAL, f"{estimates['residual']:.1%} of the mean frame's structure")
    if (share := estimates.get("background_share")) is not None:
        yield Fact(Topic.BACKGROUND, f"{share:.0%} of the light above the frame's darkest place")
    if result.section:
        yield Fact(Topic.SECTION, _section(result.section, estimates))
    yield Fact(Topic.DRIFT, _drift(estimates["drift"], result.settings["drift"]))
    if speed := speed_in_words([result]):
        yield Fact(Topic.MOTION, speed)
    if (lost := estimates.get("bleaching")) is not None:
        yield Fact(Topic.BLEACHING, f"the last frame has {1 - lost:.0%} of the first one's light")
    if fit := estimates.get("alignment"):
        text = f"to channel 0 by {fit['beads']} beads, with a residual of {fit['residual']:.1f} nm"
        mirror = result.source.get("mirrored")
        yield Fact(Topic.ALIGNMENT, f"mirrored {mirror}, then {text}" if mirror else text)
    for text in estimates.get("mended", ()):
        yield Fact(Topic.CORRECTION, text)
    if "resolution" in estimates:
        yield Fact(Topic.RESOLUTION, _resolution(estimates["resolution"]))
    if result.period:
        yield Fact(Topic.PERIOD, _period(result.period, estimates["resolution"]["lens_period_nm"]))


def shape_in_words(estimates: Estimates) -> str:
    faults = [
        f"{name} of {size:.2f} waves" for name, size in estimates.get("aberrations", {}).items()
    ]
    text = "a lens's" if estimates["diffraction"] else "Gaussian"
    text += f", with {' and '.join(faults)}" * bool(faults)
    return text + ", and varying over the frame" * estimates.get("psf_varies", False)


def speed_in_words(results: Iterable[Header]) -> str:
    """Of the sample's faster structures. It is empty if none moved."""
    motions = [one for result in results if (one := result.estimates.get("motion"))]
    if speeds := [speed for one in motions if (speed := one["nm_per_second"])]:
        return f"about {range_of(speeds)} nm/s"
    if speeds := [speed for one in motions if (speed := one["nm_per_frame"])]:
        ends = dict.fromkeys(f"{speed:.2g}" for speed in (min(speeds), max(speeds)))
        return f"about {' to '.join(ends)} nm a frame"
    return ""


def seconds_in_words(seconds: float) -> str:
    return f"{seconds:.0f} s" if abs(seconds) >= 1000 else f"{seconds:.4g} s"


def window_in_words(frames: tuple[int, int], time: float | None) -> str:
    text = "frames {}:{}".format(*frames)
    return text if time is None else f"{text}, at {seconds_in_words(time)}"


def range_of(values: Iterable[Any]) -> str:
    """In whole numbers."""
    rounded = [round(value) for value in values]
    return " to ".join(dict.fromkeys(map(str, (min(rounded), max(rounded)))))


def _frames(result: Record) -> str:
    height, width = result.mean.shape
    text = f"{result.estimates['frames']} of {height}×{width} pixels"
    letter = time_axis_letter(result.source)
    return text if letter in ("T", UNNAMED) else f"{text}, taking axis {letter} as time"


def _psf_width(result: Record) -> str:
    """The width in use, and any other that the data show."""
    estimates = result.estimates
    text = f"{widths(result.fwhm)} nm ({estimates['fwhm_origin']})"
    if measured := estimates["measured_fwhm"]:
        in_use = np.allclose(measured, result.fwhm)
        return text if in_use else f"{text}; the movie shows {widths(measured)} nm"
    shape_was_fitted = estimates.get("diffraction") is not None
    fitted = estimates["mean_frame_fwhm"]
    if shape_was_fitted and not np.allclose(fitted, result.fwhm, rtol=_SAME_WIDTH):
        return f"{text}; the mean frame shows {widths(np.round(fitted).tolist())} nm"
    return text


def _section(thickness: float, estimates: Estimates) -> str:
    text = f"about {round(thickness, -1):.0f} nm thick"
    if (estimates["width_spread"] or 0) > UNEVEN_FOCUS:
        text += "; the sample passes through it, and fades where it leaves"
    if (filled := estimates["filled_share"] or 0) >= 0.01:
        text += f"; {filled:.0%} of the light is in filled bodies, and comes from any depth"
    return text


def _period(period: float, lens: float) -> str:
    beside = "finer than" if period < lens else "no finer than"
    return (
        f"gratings keep half their contrast from about {period:.0f} nm, {beside} the lens's own "
        f"{lens:.0f} nm"
    )


def _drift(drift: DriftEstimate | None, mode: str) -> str:
    if mode == "ignore":
        return "not measured"
    if drift is None:
        return "not measured: too little signal, or too few frames"
    if not drift["significant"]:
        return "none beyond chance"
    return f"{drift['extent']:.0f} nm, {'corrected' if drift['corrected'] else 'not corrected'}"


def _resolution(resolution: ResolutionEstimate) -> str:
    if reason := resolution.get("withheld"):
        return f"withheld: {reason}"
    if "withheld" in resolution:
        return f"two lines separate from about {resolution['nm']:.0f} nm"
    # A result of 0.1 has the ring correlation alone.
    if resolution["nm"] is None:
        return "none: the two halves of the frames do not agree"
    limit = ", the limit of the fine grid" if resolution["limited_by_grid"] else ""
    return f"{resolution['nm']:.0f} nm by Fourier ring correlation{limit}"
