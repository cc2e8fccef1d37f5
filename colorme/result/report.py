"""One self-contained HTML page about a result or a series."""

import base64
import json
import math
from collections.abc import Callable, Iterable
from html import escape
from importlib import resources
from string import Template
from typing import Any

import numpy as np
from PIL import Image

from .plots import figures
from .preview import GLOW, paint_mean, png_bytes, reduced
from .record import Record
from .summary import VERDICTS

_LONGEST = 4096  # pixels of one embedded image
_ALL_PIXELS = 32e6  # of them all
_MEANINGS = {
    "sound": "None of the checks raised a doubt. Detail finer than the resolution, such as a "
    "slight mottling of filled regions, is still not to be read.",
    "doubtful": "Look into these before you rely on the picture.",
    "not to be used": "The picture may well show what is not there.",
    "not judged": "This result was made before colorme gave verdicts.",
}
_GOOD = {
    "frames": "100 or more; 20 give a softer picture",
    "PSF width": "1.8 to 3.5 pixels",
    "support": "any; faint, soft patches count too",
    "blinking": "over 1; less gives a softer picture",
    "residual": "under 10%",
    "drift": "under a fifth of the PSF width, or corrected",
    "resolution": "a third to a half of the PSF width",
}


def render(
    fetch: Callable[[tuple[int, int, int]], Record],
    shape: tuple[int, int, int],
    channels: list[str],
    facts: list[tuple[str, str]],
) -> str:
    """`fetch` gives the result of a (window, plane, channel). The figures are of the worst one."""
    images, texts, worst = [], dict[str, None](), fetch((0, 0, 0))
    widths: list[float] = []
    longest = min(_LONGEST, max(64, math.isqrt(int(_ALL_PIXELS / math.prod(shape)))))
    for t, z, c in np.ndindex(shape):
        result = fetch((t, z, c))
        images.append(_packed(result, longest))
        if t == z == 0:
            widths.append(float(np.mean(result.fwhm)))
        texts |= dict.fromkeys([*result.reasons, *result.warnings])
        worst = max(worst, result, key=lambda one: VERDICTS.index(one.verdict))
    counted = worst.settings["gain"] != 1 or worst.settings["offset"] != 0
    data = {
        "shape": shape, "channels": channels, "images": images, "glow": GLOW,
        "width": worst.mean.shape[1] * worst.pixel_size, "unit": "photons" if counted else "counts",
    }  # fmt: skip
    folder = resources.files(__package__)
    page, script = (
        folder.joinpath(name).read_text("utf-8") for name in ("report.html", "report.js")
    )
    return Template(page).substitute(
        title=escape(worst.source.get("name") or "movie"),
        verdict=worst.verdict,
        grade=worst.verdict.split()[-1],
        meaning=_MEANINGS[worst.verdict],
        warnings="".join(f"<li>{escape(text)}</li>" for text in list(texts)[:20]),
        facts=_rows((label, text, _GOOD.get(label.split(",")[0], "")) for label, text in facts[1:]),
        aspect=worst.mean.shape[1] / worst.mean.shape[0],
        figures="".join(
            f"<figure><h2>{title}</h2>{svg}<figcaption>{caption}</figcaption></figure>"
            for title, svg, caption in figures(worst)
        ),
        methods=escape(_methods(worst, widths)),
        settings=_rows(_as_used(worst)),
        source=_rows(
            (k, str(v).replace("?=", "unnamed="))
            for k, v in worst.source.items()
            if v and v != [None] * 2
        ),
        data=json.dumps(data).replace("<", "\\u003c"),
        script=script,
    )


def _packed(result: Record, longest: int) -> dict[str, Any]:
    """The intensity in 16 bits, as the red and green of a PNG, beside the mean frame."""
    image = reduced(result.intensity, longest)
    top, lit = float(image.max()) or 1.0, image[image > 0]
    levels = np.rint(image * (65535 / top)).astype(np.uint16)
    bands = [
        Image.fromarray(band.astype(np.uint8)) for band in (levels >> 8, levels & 255, 0 * levels)
    ]
    return {
        "values": _embedded(Image.merge("RGB", bands)),
        "mean": _embedded(paint_mean(reduced(result.mean, longest))),
        "top": top,
        "white": float(np.percentile(lit, 99)) if lit.size else 1.0,
        "label": "frames {}:{}, ".format(
            *result.source.get("frames", (0, result.estimates["frames"]))
        )
        + result.verdict,
    }


def _as_used(result: Record) -> Iterable[tuple[str, str]]:
    for name, value in result.settings.items():
        yield (
            name,
            str(value)
            if value is not None
            else f"{result.estimates[name]:.3g} (chosen from the data)",
        )


def _methods(result: Record, widths: list[float]) -> str:
    listed = " and ".join(f"{width:.0f}" for width in widths)
    refined = result.settings["refine"] and not result.settings["merge"]
    source = f"the covariance of the frames{', and refined by their likelihood,' * refined}"
    if result.estimates.get("blinks") is False:
        source = "a deconvolution of the mean frame, as no blinking showed,"
    return (
        f"Images were reconstructed from {result.estimates['frames']} frames with colorme (preset "
        f"{result.settings['preset']}), an implementation of COL0RME (Stergiopoulou, de Morais "
        "Goulart, Schaub, Calatroni and Blanc-Féraud, ISBI 2021, doi "
        "10.1109/ISBI48211.2021.9433976). The emitters' support was found from "
        f"{source} on a grid of {result.fine_pixel_size:g} nm, and intensities from the mean "
        f"frame. Pixels were {result.pixel_size:g} nm and the PSF's width was {listed} nm "
        f"({result.estimates['fwhm_origin']})."
    )


def _embedded(picture: Image.Image) -> str:
    return "data:image/png;base64," + base64.b64encode(png_bytes(picture)).decode()


def _rows(rows: Iterable[tuple[str, ...]]) -> str:
    return "".join(
        f"<tr><th>{escape(key)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for key, *cells in rows
    )
