"""One self-contained HTML page about a volume, or about a series of them."""

import math
from collections.abc import Iterable
from html import escape
from importlib import resources
from string import Template

import numpy as np

from ..spooling import each_image
from ..verdicts import SOUND, UNUSABLE
from .preview import binned, paint
from .report import CSS_CLASSES, MEANINGS, as_read, embedded, table_rows
from .volume_record import VolumeRecord
from .volume_summary import volume_facts, volume_methods
from .volume_views import Views, bright_level

_ALL_PIXELS = 16e6  # of the layers that are shown one by one
_SOUND = (
    "None of the checks raised a doubt. Detail finer than the resolution, such as beads along a "
    "filament, is still not to be read, nor are faint specks in the outermost layers."
)


def volume_page(title: str, sections: Iterable[str]) -> str:
    page = resources.files(__package__).joinpath("volume_report.html").read_text("utf-8")
    return Template(page).substitute(title=escape(title), body="\n".join(sections))


def verdict_box(verdict: str, texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in dict.fromkeys(texts))
    meaning = _SOUND if verdict == SOUND else MEANINGS[verdict]
    return (
        f'<div class="verdict {CSS_CLASSES.get(verdict, "doubtful")}"><b>Verdict: {verdict}.</b> '
        f"{meaning}<ul>{items}</ul></div>"
    )


def failure_section(heading: str, error: str) -> str:
    return f"<h2>{escape(heading)}</h2>{verdict_box(UNUSABLE, [f'There is no volume. {error}'])}"


def overview_section(volume: VolumeRecord, views: Views, heading: str = "") -> str:
    caption = (
        f"The light summed over depth, with full colour at {views.white:g} {volume.unit} a frame. "
        "Beside and below it, at the same scale, the brightest voxel along each line of sight."
    )
    facts = table_rows(row for row in volume_facts(volume) if row[0] not in ("verdict", "mended"))
    return (
        f"<h2>{escape(heading)}</h2>" * bool(heading)
        + verdict_box(volume.verdict, [*volume.reasons, *volume.warnings])
        + f'<div class="columns"><figure><img src="{embedded(views.sheet)}" alt="The volume">'
        + f"<figcaption>{caption}</figcaption></figure><div><table>{facts}</table></div></div>"
    )


def detail_section(volume: VolumeRecord) -> str:
    estimates = volume.estimates
    planes = (
        (str(n), f"{gain:.0%}", f"{math.hypot(*shift):.0f} nm", verdict)
        for n, (gain, shift, verdict) in enumerate(
            zip(
                estimates["plane_gains"],
                estimates["plane_shifts"],
                estimates["plane_verdicts"],
                strict=True,
            )
        )
    )
    settings = ((name, str(value)) for name, value in volume.settings.items() if value is not None)
    departures = ((name, f"{size:.3f}") for name, size in estimates["departures"].items())
    return f"""<div class="columns">{_layers(volume)}<div><h2>Planes</h2>
<table><tr><th>plane<th>light left<th>drift<th>its own picture</tr>{table_rows(planes)}</table>
<p>A plane with nothing in focus is doubtful on its own, and does no harm.</p></div></div>
<h2>For your methods section</h2><p>{escape(volume_methods(volume))}</p>
<details><summary>Settings</summary><table>{table_rows(settings)}</table></details>
<details><summary>How the PSF departs from the stated one</summary>
<table>{table_rows(departures)}</table></details>
<details><summary>What was read</summary>
<table>{table_rows(as_read(volume.source))}</table></details>"""


def _layers(volume: VolumeRecord) -> str:
    binning = math.ceil(math.sqrt(volume.intensity.size / _ALL_PIXELS))
    layers = np.stack([binned(layer, binning) for layer in each_image(volume.intensity)])
    white = bright_level(layers)
    images = "".join(
        f'<img src="{embedded(paint(layer, 0, white))}" alt="z = {depth:.0f} nm" hidden>'
        for layer, depth in zip(layers, volume.z, strict=True)
    )
    brightest = layers.sum(axis=(1, 2)).argmax()
    notice = f" They are binned {binning}×{binning}; the TIFF holds the true voxels." * (
        binning > 1
    )
    return (
        f'<figure class="layers"><h2>Layers</h2>{images}<input type="range" aria-label="layer" '
        f'min="0" max="{len(layers) - 1}" value="{brightest}"><figcaption><output></output>. '
        f"All layers have full colour at {white:g} {volume.unit} a frame.{notice}"
        "</figcaption></figure>"
    )
