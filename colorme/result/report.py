"""One self-contained HTML page about a result or a series."""

import base64
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from html import escape
from importlib import resources
from string import Template
from typing import Any

import numpy as np
from PIL import Image

import colorme

from ..errors import ColormeError
from ..read.source import Source, axes_in_words
from ..verdicts import DOUBTFUL, FAILED, NOT_JUDGED, SOUND, UNUSABLE, VERDICTS
from .methods import methods
from .plots import figures, psf_figure
from .preview import HEAT_COLOURS, HUES, binned, paint_mean, png_bytes, usual_white
from .record import Record
from .summary import Fact, Topic, window_in_words
from .timeline import Place, Timeline
from .white import Scale, scales_json

_LONGEST = 16_384  # pixels of one embedded image, beyond which browsers fail
_ALL_PIXELS = 32e6  # of them all
_CHART_ELSEWHERE = "<p>It is in the report of the whole series.</p>"
_SOME_FAILED = "Some parts gave no result, and are left black. The rest have their own verdicts."
MEANINGS = {
    SOUND: "None of the checks raised a doubt. Detail finer than the resolution, such as a "
    "slight mottling of filled regions, is still not to be read, and stripes finer than the period "
    "are lost.",
    DOUBTFUL: "Look into these before you rely on the picture.",
    UNUSABLE: "The picture may well show what is not there.",
    NOT_JUDGED: "This result was made before colorme gave verdicts.",
}
CSS_CLASSES = {SOUND: "sound", UNUSABLE: "unusable"}
_GOOD = {
    Topic.FRAMES: "100 or more; 20 give a softer picture",
    Topic.PSF_WIDTH: "1.8 to 3.5 pixels",
    Topic.SUPPORT: "any; faint, soft patches count too",
    Topic.BLINKING: "over 1; less gives a softer picture",
    Topic.RESIDUAL: "under 10%",
    Topic.DRIFT: "under a fifth of the PSF width, or corrected",
    Topic.BLEACHING: "any; compare cells by their light in the first frame",
    Topic.ALIGNMENT: "under 15 nm",
    Topic.RESOLUTION: "a third to a half of the PSF width",
    Topic.PERIOD: "finer than the lens's own",
    Topic.BACKGROUND: "any; it is light out of focus, or uneven illumination",
    Topic.SECTION: "about three PSF widths",
    Topic.PSF_SHAPE: "aberrations under 0.07 waves; a real lens has an eighth or more in its wings",
    Topic.FOCUS: "under 200 nm",
}


def render(
    timeline: Timeline, fetch: Callable[[Place], Record], facts: list[Fact], chart: bool = True
) -> str:
    """`fetch` gives the result of a (window, plane, channel). Its figures are of the worst one."""
    shape = timeline.shape
    channels = list(timeline.channels)
    headers = timeline.headers
    worst = fetch(max(headers, key=lambda place: VERDICTS.index(headers[place].verdict)))
    verdict = UNUSABLE if timeline.failures else worst.verdict
    size = worst.intensity.shape
    binning = math.ceil(
        max(max(size) / _LONGEST, math.sqrt(math.prod((*shape, *size)) / _ALL_PIXELS))
    )
    first_places = [timeline.first_place(channel) for channel in range(shape[2])]
    firsts = {place[2]: fetch(place) for place in first_places if place}
    mean_channel = min(firsts)
    images = []
    for t, z, c in np.ndindex(shape):
        failed = (t, z, c) in timeline.failures
        result = _black(worst, timeline.source((t, z, c))) if failed else fetch((t, z, c))
        window = t if shape[0] > 1 else worst._window or 0
        images.append(_entry(result, binning, with_mean=c == mean_channel) | {"window": window})
    texts = [fact.text for fact in facts if fact.topic is Topic.FAILURE] + timeline.warnings
    texts += [text for one in headers.values() for text in (*one.reasons, *one.warnings)]
    scales = [
        _scale(firsts.get(c), timeline.source((0, 0, c)), binning) for c in range(len(channels))
    ]
    data = {
        "shape": shape, "channels": channels, "images": images, "heat": HEAT_COLOURS, "hues": HUES,
        "width": worst.field[0], "height": worst.field[1], "pitch": worst.fine_pixel_size,
        "unit": worst.unit, "meanChannel": mean_channel, "movie": worst.source.get("name") or "",
    }  # fmt: skip
    page, *scripts = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("report.html", "peaks.js", "measure.js", "figure.js", "report.js")
    )
    notice = (
        f"To keep this page small, its pictures are binned {binning}×{binning}, to pixels of "
        f"{binning * worst.fine_pixel_size:g} nm. The TIFFs hold the true pixels."
    )
    charts = (_chart(result, channels[c]) for c, result in firsts.items())
    return Template(page).substitute(
        title=escape(worst.source.get("name") or "movie"),
        verdict=verdict,
        grade=CSS_CLASSES.get(verdict, "doubtful"),
        meaning=MEANINGS[verdict] if verdict == worst.verdict else _SOME_FAILED,
        warnings="".join(f"<li>{escape(text)}</li>" for text in [*dict.fromkeys(texts)][:20]),
        facts=table_rows(
            (*fact.row, _GOOD.get(fact.topic, ""))
            for fact in facts
            if fact.topic not in (Topic.VERDICT, Topic.FAILURE, Topic.NOTE)
        ),
        aspect=worst.mean.shape[1] / worst.mean.shape[0],
        figures="".join(
            f"<figure><h2>{escape(title)}</h2>{svg}<figcaption>{caption}</figcaption></figure>"
            for title, svg, caption in (
                *figures(worst, timeline),
                *(psf_figure(one, channels[c]) for c, one in firsts.items()),
            )
        ),
        charts="".join(charts) if chart else _CHART_ELSEWHERE,
        methods=escape(methods(timeline)),
        scales=scales_json(scales),
        settings=table_rows(_as_used(worst)),
        source=table_rows(as_read(worst.source)),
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


def _black(like: Record, source: Source) -> Record:
    """What is shown where a result failed."""
    images: dict[str, Any] = {
        name: np.zeros_like(getattr(like, name)) for name in ("intensity", "mean", "background")
    }
    return replace(like, source=source, estimates=like.estimates | {"verdict": FAILED}, **images)


def _scale(first: Record | None, source: Source, binning: int) -> Scale:
    """A series keeps its first window's white, so that bleaching shows."""
    white = usual_white(binned(first.intensity, binning)) if first else 1.0
    return {
        "white": white,
        "origin": "own",
        "own": white,
        "usable": first is not None and first.verdict != UNUSABLE,
        "channel": source.get("channel") or 0,
        "names": source.get("channel_names", []),
    }


def _entry(result: Record, binning: int, with_mean: bool) -> dict[str, Any]:
    fwhm = float(np.mean(result.fwhm))
    image = binned(result.intensity, binning)
    entry = _packed(image, binning) | {
        "verdict": result.verdict, "when": window_in_words(result.frames, result.time),
        "frames": result.frames, "seconds": result.time, "plane": result.source.get("z") or 0,
        "channel": result.source.get("channel") or 0,
        "limit": result.width_limit, "fwhm": fwhm, "thickness": result.line_thickness,
    }  # fmt: skip
    if with_mean:
        coarser = max(binning // result.settings["upsample"], 1)
        entry["mean"] = embedded(paint_mean(binned(result.mean, coarser)))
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
    return {"values": embedded(Image.merge("RGB", bands)), "top": top, "bin": binning}


def _as_used(result: Record) -> Iterable[tuple[str, str]]:
    for name, value in result.settings.items():
        if value is not None:
            yield name, str(value)
        elif (chosen := result.estimates.get(name)) is not None:
            yield name, f"{chosen:.3g} (chosen from the data)"


def as_read(source: Source) -> Iterable[tuple[str, str]]:
    """Without the path, since a report is sent to others."""
    for name, value in source.items():
        if value and value != [None, None] and name != "path":
            yield name, axes_in_words(str(value)) if name in ("axes", "time_axis") else str(value)


def embedded(picture: Image.Image) -> str:
    return "data:image/png;base64," + base64.b64encode(png_bytes(picture)).decode()


def table_rows(rows: Iterable[tuple[str, ...]]) -> str:
    return "".join(
        f"<tr><th>{escape(key)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for key, *cells in rows
    )
