"""One self-contained HTML page about a result."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from string import Template
from typing import Any

import numpy as np
from PIL import Image

from .preview import paint, paint_intensity, paint_mean, png_bytes
from .record import Record
from .summary import facts

_LONGEST = 4096  # pixels of the embedded result
_COLOURS = ("#1f6fb2", "#d1571a")


def render(result: Record) -> str:
    page = Template(resources.files(__package__).joinpath("report.html").read_text("utf-8"))
    doubts = "".join(f'<li class="doubt">{escape(doubt)}</li>' for doubt in result.warnings)
    source = {key: value for key, value in result.source.items() if value not in (None, [None] * 2)}
    return page.substitute(
        title=escape(result.source.get("name") or "movie"),
        warnings=doubts or "<li>None of the checks raised a doubt.</li>",
        facts=_rows(facts(result)),
        mean=_embedded(paint_mean(result.mean)),
        intensity=_embedded(paint_intensity(result.intensity, _LONGEST)),
        aspect=result.mean.shape[1] / result.mean.shape[0],
        field_width=result.mean.shape[1] * result.pixel_size,
        figures="".join(_figures(result)),
        settings=_rows(result.settings.items()),
        source=_rows(source.items()),
    )


def _figures(result: Record) -> Iterable[str]:
    estimates = result.estimates
    limit = float(np.percentile(abs(result.residual), 99.9))
    yield _figure(
        "Residual",
        _picture(paint(result.residual, -limit, limit, signed=True), "residual"),
        f"The mean frame less the re-blurred result and background, from −{limit:.3g} (blue) to "
        f"+{limit:.3g} (red). Red shapes are light that the result does not explain.",
    )
    curve = estimates["brightness"]
    yield _figure(
        "Bleaching",
        _plot(curve["frames"], [curve["mean"]], "frame", "mean brightness"),
        "Mean brightness over time. A steady fall does no harm.",
    )
    if drift := estimates["drift"]:
        verdict = "" if drift["significant"] else " Blinking alone can explain this much."
        yield _figure(
            "Drift",
            _plot(drift["frames"], np.transpose(drift["shifts"]), "frame", "nm"),
            f"The sample's position: rows in blue, columns in orange.{verdict}",
        )
    if rings := estimates.get("resolution"):
        curves = [rings["correlation"], [1 / 7] * len(rings["correlation"])]
        yield _figure(
            "Resolution",
            _plot(np.multiply(rings["frequencies"], 1000), curves, "1/µm", "ring correlation"),
            "Two halves of the frames agree until the blue line falls below the orange. This "
            "shows what repeats, and can flatter: lines separate only from about 0.4 PSF widths.",
        )
    if result.agreement is not None:
        yield _figure(
            "Agreement",
            _picture(paint(result.agreement, 0, 1), "agreement"),
            "Yellow to white: both halves show this. Purple: only one does, so do not trust it.",
        )


def _figure(title: str, body: str, caption: str) -> str:
    return f"<figure><h2>{title}</h2>{body}<figcaption>{caption}</figcaption></figure>"


def _picture(picture: Image.Image, name: str) -> str:
    return f'<img class="map" alt="{name}" src="{_embedded(picture)}">'


def _embedded(picture: Image.Image) -> str:
    return "data:image/png;base64," + base64.b64encode(png_bytes(picture)).decode()


def _rows(pairs: Iterable[tuple[str, Any]]) -> str:
    return "".join(
        f"<tr><th>{escape(key)}</th>"
        f"<td>{escape('from the data' if value is None else str(value))}</td></tr>"
        for key, value in pairs
    )


def _plot(x: Any, curves: Sequence[Any] | np.ndarray, x_label: str, y_label: str) -> str:
    """A line chart as SVG. Its vertical axis includes zero."""
    x_range = (min(x), max(max(x), min(x) + 1))
    low, high = min(0, np.min(curves)), max(0, np.max(curves))
    y_range = (low, high if high > low else 1)
    parts = ['<svg viewBox="0 0 320 240" role="img"><path class="axes" d="M50 10V205H310"/>']
    for curve, colour in zip(curves, _COLOURS, strict=False):
        places = zip(
            np.interp(x, x_range, (50, 310)), np.interp(curve, y_range, (205, 10)), strict=True
        )
        points = [f"{across:.1f},{down:.1f}" for across, down in places]
        parts.append(f'<polyline stroke="{colour}" points="{" ".join([points[0], *points])}"/>')
    for across, down, anchor, text in (
        (50, 220, "start", f"{x_range[0]:.4g}"),
        (310, 220, "end", f"{x_range[1]:.4g}"),
        (180, 232, "middle", x_label),
        (46, 205, "end", f"{y_range[0]:.4g}"),
        (46, 18, "end", f"{y_range[1]:.4g}"),
    ):
        parts.append(f'<text x="{across}" y="{down}" text-anchor="{anchor}">{text}</text>')
    parts.append(
        f'<text transform="translate(30 110) rotate(-90)" text-anchor="middle">{y_label}</text>'
    )
    return "".join(parts) + "</svg>"
