"""A result's main figures in words, for the command and the report alike."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..optics.focus import UNEVEN_FOCUS
from .record import Judgement, Record

VERDICTS = ("sound", "not judged", "doubtful", "not to be used")
_SAME_WIDTH = 0.03  # relative


def series_facts(
    judgements: Iterable[Judgement],
    firsts: Iterable[Record],
    shape: tuple[int, ...],
    channels: list[str],
) -> list[tuple[str, str]]:
    """`firsts` are each channel's first result."""
    verdicts, reasons, rows = Counter[str](), Counter[str](), []
    for one in judgements:
        verdicts[one.verdict] += 1
        reasons.update({re.sub(r"[\d.]*\d", "…", _gist(reason)) for reason in one.reasons})
    for n, result in enumerate(firsts):
        own = dict(facts(result))
        rows += [(label, own[label]) for label in ("frames", "pixel size") if n == 0]
        for label in ("PSF width", "PSF shape", "resolution", "period", "section", "alignment"):
            if label in own:
                rows.append((f"{label}, {channels[n]}".removesuffix(", "), own[label]))
    if len(channels) > 1 and not any(label.startswith("alignment") for label, _ in rows):
        rows.append(("alignment", "none, so the colours may lie apart by 100 nm or more"))
    worst = max(verdicts, key=VERDICTS.index)
    return [
        ("verdict", f"{worst} in {verdicts[worst]} of {verdicts.total()} results"),
        *(("reason", f"{reason} ({count})") for reason, count in reasons.items()),
        ("series", series_size(shape)),
        *rows,
    ]


def series_size(shape: tuple[int, ...]) -> str:
    parts = zip(shape, ("window", "plane", "channel"), strict=True)
    return ", ".join(f"{count} {name}{'s' * (count != 1)}" for count, name in parts)


def facts(result: Record) -> list[tuple[str, str]]:
    estimates, source = result.estimates, result.source
    frames = "{} of {}×{} pixels".format(estimates["frames"], *result.mean.shape)
    if source.get("time_axis", "T")[0] not in "T?":
        frames += f", taking axis {source['time_axis'][0]} as time"
    width = f"{widths(result.fwhm)} nm ({estimates['fwhm_origin']})"
    if estimates["measured_fwhm"] and not estimates["fwhm_origin"].startswith("measured"):
        width += f"; the movie shows {widths(estimates['measured_fwhm'])} nm"
    elif not estimates["measured_fwhm"] and _moved(estimates, result.fwhm):
        fitted = np.round(estimates["mean_frame_fwhm"]).tolist()
        width += f"; the mean frame shows {widths(fitted)} nm"
    covered = np.count_nonzero(result.support) / result.support.size
    rows = [
        (
            "verdict",
            "; ".join([result.verdict, *map(_gist, result.reasons)]).replace("; ", ": ", 1),
        ),
        ("frames", frames),
        ("pixel size", f"{result.pixel_size:g} nm ({estimates['pixel_size_origin']})"),
        ("PSF width", width),
        *_shape(estimates),
        (
            "support",
            f"{covered:.1%} of the field, in pixels of {result.fine_pixel_size:g} nm",
        ),
        ("blinking", f"{estimates['fluctuation']:.3g} times the noise variance"),
        ("residual", f"{estimates['residual']:.1%} of the mean frame's structure"),
        *_depth(estimates),
        ("drift", _drift(estimates["drift"], result.settings["drift"])),
    ]
    if fit := estimates.get("alignment"):
        text = f"to channel 0 by {fit['beads']} beads, with a residual of {fit['residual']:.1f} nm"
        rows.append(("alignment", text))
    rows += [("mended", text) for text in estimates.get("mended", ())]
    if "resolution" in estimates:
        rows.append(("resolution", _resolution(estimates["resolution"])))
    if result.period:
        rows.append(("period", _period(result.period, estimates["resolution"]["lens_period_nm"])))
    return rows


def _moved(estimates: dict[str, Any], fwhm: Any) -> bool:
    """Whether the mean frame moved the model's width. It can where a shape was fitted."""
    if estimates.get("diffraction") is None:
        return False
    return not np.allclose(estimates["mean_frame_fwhm"], fwhm, rtol=_SAME_WIDTH)


def _shape(estimates: dict[str, Any]) -> list[tuple[str, str]]:
    if (diffraction := estimates.get("diffraction")) is None:
        return []
    text = f"{shape_name(diffraction)}, with {estimates['halo']:.0%} of the light in its wings"
    return [("PSF shape", text)]


def _depth(estimates: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    if (share := estimates.get("background_share")) is not None:
        rows.append(("background", f"{share:.0%} of the light above the frame's darkest place"))
    if thickness := estimates.get("section_nm"):
        text = f"about {round(thickness, -1):.0f} nm thick"
        if (estimates["width_spread"] or 0) > UNEVEN_FOCUS:
            text += "; the sample passes through it, and fades where it leaves"
        if (filled := estimates["filled_share"]) >= 0.01:
            text += f"; {filled:.0%} of the light is in filled bodies, and comes from any depth"
        rows.append(("section", text))
    return rows


def shape_name(diffraction: float) -> str:
    names = {0.0: "Gaussian", 1.0: "an Airy pattern"}
    return names.get(diffraction, "between a Gaussian and an Airy pattern")


def _period(period: float, lens: float) -> str:
    beside = "finer than" if period < lens else "no finer than"
    return (
        f"gratings keep half their contrast from about {period:.0f} nm, {beside} the lens's own "
        f"{lens:.0f} nm"
    )


def _gist(reason: str) -> str:
    first = re.split(r"[.:] ", reason)[0].rstrip(".")
    return first[0].lower() + first[1:]


def widths(fwhm: Any) -> str:
    pair = fwhm if isinstance(fwhm, list | tuple) else [fwhm]
    return "×".join(dict.fromkeys(f"{width:.4g}" for width in pair))


def _drift(drift: dict[str, Any] | None, mode: str) -> str:
    if drift is None:
        return "not measured" + (
            "" if mode == "ignore" else ": too little signal, or too few frames"
        )
    if not drift["significant"]:
        return "none beyond chance"
    return f"{drift['extent']:.0f} nm, {'corrected' if drift['corrected'] else 'not corrected'}"


def _resolution(rings: dict[str, Any]) -> str:
    if "withheld" in rings:
        withheld = rings["withheld"]
        return (
            f"withheld: {withheld}"
            if withheld
            else f"two lines separate from about {rings['nm']:.0f} nm"
        )
    if rings["nm"] is None:
        return "none: the two halves of the frames do not agree"
    limit = ", the limit of the fine grid" if rings["limited_by_grid"] else ""
    return f"{rings['nm']:.0f} nm by Fourier ring correlation{limit}"
