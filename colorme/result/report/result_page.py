"""One self-contained HTML page about a result, a volume or a series of either."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

import colorme

from ...errors import ColormeError
from ...read.source import Source, axes_in_words
from ...verdicts import DOUBTFUL, NOT_JUDGED, SOUND, UNUSABLE, VERDICTS
from ..fact import Fact, Topic
from ..methods import methods
from ..record import Header, Record
from ..timeline import Fetch, Timeline
from ..volume_record import VolumeRecord
from .page import embedded, filled
from .pictures import Pictures
from .plots import figures, over_the_series, psf_figure, side_views

_MOST_WARNINGS = 20
_SOME_FAILED = "Some parts gave no result, and are left black. The rest have their own verdicts."
_SOUND_VOLUME = (
    "None of the checks raised a doubt. Detail finer than the resolution, such as beads along a "
    "filament, is still not to be read, nor are faint specks in the outermost layers."
)
_MEANINGS = {
    SOUND: "None of the checks raised a doubt. Detail finer than the resolution, such as a "
    "slight mottling of filled regions, is still not to be read, and stripes finer than the period "
    "are lost.",
    DOUBTFUL: "Look into these before you rely on the picture.",
    UNUSABLE: "The picture may well show what is not there.",
    NOT_JUDGED: "This result was made before colorme gave verdicts.",
}
_GOOD = {
    Topic.FRAMES: "100 or more; 20 give a softer picture",
    Topic.PSF_WIDTH: "1.8 to 3.5 pixels",
    Topic.SUPPORT: "any; faint, soft patches count too",
    Topic.BLINKING: "over 1; less gives a softer picture",
    Topic.RESIDUAL: "under 10%",
    Topic.DRIFT: "under a fifth of the PSF width, or corrected",
    Topic.MOTION: "any that was followed",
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
    timeline: Timeline, fetch: Fetch, facts: list[Fact], folder: Path, chart: bool = True
) -> str:
    """For the `folder` in which it will lie. Its figures are of the worst result."""
    headers = timeline.headers
    worst_place = max(headers, key=lambda place: VERDICTS.index(headers[place].verdict))
    worst = fetch(worst_place)
    verdict = UNUSABLE if timeline.failures else worst.verdict
    meaning = _MEANINGS[verdict] if verdict == worst.verdict else _SOME_FAILED
    if isinstance(worst, VolumeRecord):
        meaning = _SOUND_VOLUME if verdict == SOUND else meaning
        particulars = _of_volumes(timeline, fetch, worst, worst_place[0])
    else:
        particulars = _of_pictures(timeline, fetch, worst, chart)
    pictures = Pictures(timeline, fetch, worst)
    binning = pictures.binning
    notice = (
        f"To keep this page small, its pictures are binned {binning}×{binning}, to pixels of "
        f"{binning * worst.fine_pixel_size:g} nm. The TIFFs hold the true pixels."
    )
    return filled(
        "result.html",
        title=_title(worst.source, folder),
        verdict=verdict,
        meaning=meaning,
        warnings=_warnings(timeline, facts)[:_MOST_WARNINGS],
        facts=[
            (*fact.row, _GOOD.get(fact.topic, ""))
            for fact in facts
            if fact.topic not in (Topic.VERDICT, Topic.FAILURE, Topic.NOTE)
        ],
        data=pictures.data,
        scales=[pictures.scale(channel) for channel in range(timeline.shape[2])],
        binned=notice if binning > 1 else "",
        methods=methods(timeline),
        settings=_as_used(worst),
        source=_as_read(worst.source),
        is_volume=timeline.is_of_volumes,
        **particulars,
    )


def _title(source: Source, folder: Path) -> str:
    """Controls and treated cells often have the same names, in other folders."""
    path = PureWindowsPath(source.get("path") or source.get("name") or "movie")  # Either slash.
    movie = "/".join(filter(None, (path.parent.name, path.name)))
    return f"{folder.absolute().name}, from {movie}"


def _warnings(timeline: Timeline, facts: list[Fact]) -> list[str]:
    """The reasons come first. Each names its channels, unless it holds for all."""
    channels: dict[str, dict[str, None]] = {}
    for kind in ("reasons", "warnings"):
        for (_, _, channel), header in timeline.headers.items():
            for text in getattr(header, kind):
                channels.setdefault(text, {})[timeline.channels[channel]] = None
    texts = [fact.text for fact in facts if fact.topic is Topic.FAILURE] + timeline.warnings
    return texts + [
        text if len(names) == len(timeline.channels) else f"{', '.join(names)}: {text}"
        for text, names in channels.items()
        if text not in texts
    ]


def _of_pictures(timeline: Timeline, fetch: Fetch, worst: Record, chart: bool) -> dict[str, Any]:
    plots = [*figures(worst, timeline)]
    charts = []
    for channel, name in enumerate(timeline.channels):
        if place := timeline.first_place(channel):
            first = fetch(place)
            assert isinstance(first, Record)
            plots.append(psf_figure(first, name))
            charts += [_chart(first, name)] if chart else []
    return {"figures": plots, "charts": charts, "sides": [], "departures": []}


def _chart(result: Record, channel: str) -> dict[str, str]:
    """A chart is itself a reconstruction, so it is asked for as a user would."""
    try:
        chart = colorme.film_chart(result)
    except ColormeError as error:
        return {"channel": channel, "picture": "", "text": str(error)}
    return {"channel": channel, "picture": embedded(chart.png()), "text": str(chart)}


def _of_volumes(timeline: Timeline, fetch: Fetch, worst: VolumeRecord, time: int) -> dict[str, Any]:
    """The side views are of each channel at that `time`."""
    times, _, channels = timeline.shape
    sides = []
    for channel, name in enumerate(timeline.channels):
        if (time, 0, channel) in timeline.headers:
            volume = fetch((time, 0, channel))
            assert isinstance(volume, VolumeRecord)
            about = [name] * (channels > 1) + [f"time point {time}"] * (times > 1)
            sides.append(side_views(volume, ", ".join(about)))
    departures = worst.estimates["departures"].items()
    return {
        "sides": sides,
        "figures": over_the_series(timeline, float(np.max(worst.fwhm))) if times > 1 else [],
        "planes": _planes(worst),
        "departures": [(name, f"{size:.3f}") for name, size in departures],
    }


def _planes(volume: VolumeRecord) -> Iterator[tuple[str, ...]]:
    estimates = volume.estimates
    planes = estimates["plane_gains"], estimates["plane_shifts"], estimates["plane_verdicts"]
    for number, (gain, shift, verdict) in enumerate(zip(*planes, strict=True)):
        yield str(number), f"{gain:.0%}", f"{math.hypot(*shift):.0f} nm", verdict


def _as_used(result: Header) -> Iterable[tuple[str, str]]:
    for name, value in result.settings.items():
        if value is not None:
            yield name, str(value)
        elif (chosen := result.estimates.get(name)) is not None:
            yield name, f"{chosen:.3g} (chosen from the data)"


def _as_read(source: Source) -> Iterable[tuple[str, str]]:
    """Without the path, since a report is sent to others."""
    for name, value in source.items():
        if value and value != [None, None] and name != "path":
            yield name, axes_in_words(str(value)) if name in ("axes", "time_axis") else str(value)
