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

import colorme

from ..errors import ColormeError
from ..read.source import Source, axes_in_words
from ..verdicts import DOUBTFUL, NOT_JUDGED, SOUND, UNUSABLE, VERDICTS
from .methods import methods
from .plots import figures
from .preview import HEAT_COLOURS, HUES, binned, paint_mean, png_bytes, usual_white
from .record import Record
from .summary import Fact, Topic

_LONGEST = 16_384  # pixels of one embedded image, beyond which browsers fail
_ALL_PIXELS = 32e6  # of them all
_CHART_ELSEWHERE = "<p>It is in the report of the whole series.</p>"
_MEANINGS = {
    SOUND: "None of the checks raised a doubt. Detail finer than the resolution, such as a "
    "slight mottling of filled regions, is still not to be read, and stripes finer than the period "
    "are lost.",
    DOUBTFUL: "Look into these before you rely on the picture.",
    UNUSABLE: "The picture may well show what is not there.",
    NOT_JUDGED: "This result was made before colorme gave verdicts.",
}
_CSS_CLASSES = {SOUND: "sound", UNUSABLE: "unusable"}
_GOOD = {
    Topic.FRAMES: "100 or more; 20 give a softer picture",
    Topic.PSF_WIDTH: "1.8 to 3.5 pixels",
    Topic.SUPPORT: "any; faint, soft patches count too",
    Topic.BLINKING: "over 1; less gives a softer picture",
    Topic.RESIDUAL: "under 10%",
    Topic.DRIFT: "under a fifth of the PSF width, or corrected",
    Topic.ALIGNMENT: "under 15 nm",
    Topic.RESOLUTION: "a third to a half of the PSF width",
    Topic.PERIOD: "finer than the lens's own",
    Topic.BACKGROUND: "any; it is light out of focus, or uneven illumination",
    Topic.SECTION: "about three PSF widths",
    Topic.PSF_SHAPE: "any; a real lens has a sixth or more in its wings",
}


def render(
    fetch: Callable[[tuple[int, int, int]], Record],
    shape: tuple[int, int, int],
    channels: list[str],
    facts: list[Fact],
    chart: bool = True,
) -> str:
    """`fetch` gives the result of a (window, plane, channel). The figures are of the worst one."""
    images = []
    texts = dict[str, None]()
    worst = fetch((0, 0, 0))
    firsts = []
    windows = []
    size = worst.intensity.shape
    binning = math.ceil(
        max(max(size) / _LONGEST, math.sqrt(math.prod((*shape, *size)) / _ALL_PIXELS))
    )
    for t, z, c in np.ndindex(shape):
        result = fetch((t, z, c))
        images.append(_entry(result, binning, with_mean=c == 0))
        if t == z == 0:
            firsts.append(result)
        if z == c == 0:
            windows.append(result.frames)
        texts |= dict.fromkeys([*result.reasons, *result.warnings])
        worst = max(worst, result, key=lambda one: VERDICTS.index(one.verdict))
    data = {
        "shape": shape, "channels": channels, "images": images, "heat": HEAT_COLOURS, "hues": HUES,
        "width": worst.field[0], "height": worst.field[1], "pitch": worst.fine_pixel_size,
        "unit": worst.unit,
    }  # fmt: skip
    page, *scripts = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("report.html", "peaks.js", "measure.js", "figure.js", "report.js")
    )
    notice = (
        f"To keep this page small, its pictures are binned {binning}×{binning}, to pixels of "
        f"{binning * worst.fine_pixel_size:g} nm. The TIFFs hold the true pixels."
    )
    return Template(page).substitute(
        title=escape(worst.source.get("name") or "movie"),
        verdict=worst.verdict,
        grade=_CSS_CLASSES.get(worst.verdict, "doubtful"),
        meaning=_MEANINGS[worst.verdict],
        warnings="".join(f"<li>{escape(text)}</li>" for text in list(texts)[:20]),
        facts=_rows(
            (*fact.row, _GOOD.get(fact.topic, ""))
            for fact in facts
            if fact.topic is not Topic.VERDICT
        ),
        aspect=worst.mean.shape[1] / worst.mean.shape[0],
        figures="".join(
            f"<figure><h2>{title}</h2>{svg}<figcaption>{caption}</figcaption></figure>"
            for title, svg, caption in figures(worst)
        ),
        charts="".join(map(_chart, firsts, channels)) if chart else _CHART_ELSEWHERE,
        methods=escape(methods(firsts, windows)),
        settings=_rows(_as_used(worst)),
        source=_rows(_as_read(worst.source)),
        data=json.dumps(data).replace("<", "\\u003c"),
        binned=notice if binning > 1 else "",
        script="\n".join(scripts),
    )


def _chart(result: Record, channel: str) -> str:
    """A chart is itself a reconstruction, so it is asked for as a user would."""
    name = escape(channel) + ": " if channel else ""
    try:
        chart = colorme.film_chart(result)
    except ColormeError as error:
        return f"<p>{name}There is no test chart. {escape(str(error))}</p>"
    picture = base64.b64encode(chart.png()).decode()
    image = f'<img src="data:image/png;base64,{picture}" alt="{escape(str(chart))}">'
    return f"<figure><figcaption>{escape(channel)}</figcaption>{image}</figure>"


def _entry(result: Record, binning: int, with_mean: bool) -> dict[str, Any]:
    fwhm = float(np.mean(result.fwhm))
    image = binned(result.intensity, binning)
    entry = _packed(image, binning) | {
        "white": usual_white(image), "verdict": result.verdict,
        "label": "frames {}:{}, {}".format(*result.frames, result.verdict),
        "limit": result.width_limit, "fwhm": fwhm, "thickness": result.line_thickness,
    }  # fmt: skip
    if with_mean:
        coarser = max(binning // result.settings["upsample"], 1)
        entry["mean"] = _embedded(paint_mean(binned(result.mean, coarser)))
        light = binned(np.maximum(result.mean - result.background, 0), coarser)
        entry["light"] = _packed(light, coarser)
    return entry


def _packed(image: np.ndarray, binning: int) -> dict[str, Any]:
    """An image that has been binned so, in 16 bits, as the red and green of a PNG."""
    top = float(image.max()) or 1.0
    levels = np.rint(image * (65535 / top)).astype(np.uint16)
    bands = [
        Image.fromarray(band.astype(np.uint8)) for band in (levels >> 8, levels & 255, 0 * levels)
    ]
    return {"values": _embedded(Image.merge("RGB", bands)), "top": top, "bin": binning}


def _as_used(result: Record) -> Iterable[tuple[str, str]]:
    for name, value in result.settings.items():
        if value is not None:
            yield name, str(value)
        elif (chosen := result.estimates.get(name)) is not None:
            yield name, f"{chosen:.3g} (chosen from the data)"


def _as_read(source: Source) -> Iterable[tuple[str, str]]:
    for name, value in source.items():
        if value and value != [None, None]:
            yield name, axes_in_words(str(value)) if name in ("axes", "time_axis") else str(value)


def _embedded(picture: Image.Image) -> str:
    return "data:image/png;base64," + base64.b64encode(png_bytes(picture)).decode()


def _rows(rows: Iterable[tuple[str, ...]]) -> str:
    return "".join(
        f"<tr><th>{escape(key)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for key, *cells in rows
    )
