"""The files of a series as a whole: its hyperstack, report, manifest and table."""

import json
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np

from ..formats import REPORT, TIME_LAPSE, StoredFormat
from ..storage import replacing_files
from .folder import write_image
from .overview import remove_overview, write_overview
from .record import Failure
from .report.page import write_page
from .report.result_page import render
from .series_folder import (
    mark_finished,
    move_old_results_aside,
    owned,
    remove_old_results,
    result_folders,
)
from .series_summary import series_facts
from .stored import image_of
from .summary import seconds_in_words
from .timeline import Fetch, Place, Timeline
from .upgrade import Manifest
from .volume_record import VolumeHeader


def set_series_aside(folder: Path, fingerprint: str | None, results: Iterable[Path]) -> None:
    """Before new `results` take the old ones' folders. The table follows the old ones."""
    remove_overview(folder)
    move_old_results_aside(folder, fingerprint, results)
    if owned(folder):
        write_overview(folder)


def write_hyperstack(
    timeline: Timeline,
    fetch: Fetch,
    folder: Path,
    stored_as: StoredFormat,
    manifest: Manifest,
    report: bool,
) -> None:
    """The hyperstack, the report and the manifest, beside the results' own folders."""
    items = enumerate(timeline.items)
    failures = {str(n): asdict(one) for n, one in items if isinstance(one, Failure)}
    manifest = {
        "format": stored_as.name,
        "format_version": stored_as.version,
        **manifest,
        "failures": failures,
        "report": report,
        "timeline": timeline.to_store(),
        "run": secrets.token_hex(4),  # No two runs have the same manifest.
    }
    stale = result_folders(folder)
    with replacing_files(folder, stored_as.files, owned(folder)) as staging:
        _write_tiff(staging / "intensity.tif", timeline, manifest["frame_interval"], stored_as)
        if report:
            page = render(timeline, fetch, series_facts(timeline, fetch), folder)
            write_page(staging / REPORT, page)
        (staging / stored_as.manifest).write_text(json.dumps(manifest, indent=1))
        remove_overview(folder)  # The old run's must not stand beside the new.
    kept = [item for item in timeline.items if isinstance(item, Path)]
    remove_old_results(folder, stale, kept, stored_as.manifest)
    write_overview(folder)
    mark_finished(folder)


def intensities(timeline: Timeline) -> Iterator[np.ndarray]:
    """Each image in the order (T, Z, C), and zeros where one failed."""
    shape = _fine_shape(timeline)
    channels = timeline.shape[2]
    for start in range(0, len(timeline.items), channels):
        stacks = [
            np.zeros(shape, np.float32) if isinstance(one, Failure) else image_of(one, "intensity")
            for one in timeline.items[start : start + channels]
        ]
        yield from chain(*zip(*(one.reshape(shape) for one in stacks), strict=True))


def _write_tiff(
    path: Path, timeline: Timeline, interval: float | None, stored_as: StoredFormat
) -> None:
    windows, planes, channels = timeline.shape
    layers, *sides = _fine_shape(timeline)
    places = product(range(windows), range(planes), range(layers), range(channels))
    labels = [_label(timeline, interval, (t, z, c)) for t, z, _, c in places]
    extra: dict[str, Any] = {"Labels": labels} if any(labels) else {}
    lengths = [windows]
    if stored_as != TIME_LAPSE:
        lengths += [planes * layers, channels]
        extra["mode"] = "composite"
        extra |= {"spacing": step / 1000} if (step := _depth_step(timeline)) else {}
    if timeline.is_of_volumes:
        extra |= _display_ranges(timeline)
    write_image(
        path, intensities(timeline), (*lengths, *sides), np.float32,
        timeline.first.fine_pixel_size, interval, extra,
    )  # fmt: skip


def _fine_shape(timeline: Timeline) -> tuple[int, ...]:
    """(layers, qH, qW) of one result. A picture is one layer."""
    first = timeline.first
    item = next(one for one in timeline.items if not isinstance(one, Failure))
    sides = (side * first.settings["upsample"] for side in image_of(item, "mean").shape[-2:])
    return len(first.z) if isinstance(first, VolumeHeader) else 1, *sides


def _display_ranges(timeline: Timeline) -> dict[str, Any]:
    """Or ImageJ takes its whites from the first layer, which is mostly empty."""
    maxima = [float(image.max()) for image in intensities(timeline)]
    peaks = [peak or 1 for peak in np.reshape(maxima, (-1, timeline.shape[2])).max(axis=0).tolist()]
    ranges = {"Ranges": tuple(float(end) for peak in peaks for end in (0, peak))}
    return ranges | ({"min": 0, "max": peaks[0]} if len(peaks) == 1 else {})


def _label(timeline: Timeline, interval: float | None, place: Place) -> str:
    """For Fiji, which can keep only one interval, and would take a black image for a result."""
    words = [timeline.channels[place[2]]]
    if timeline.times is not None and not interval:
        words.append(seconds_in_words(timeline.times[place[0]]))
    if place in timeline.failures:
        words.append("failed")
    return ", ".join(filter(None, words))


def _depth_step(timeline: Timeline) -> float | None:
    """In nm. None if the planes that were chosen lie unevenly."""
    if isinstance(timeline.first, VolumeHeader):
        return timeline.first.layer_step
    planes = [timeline.source((0, z, 0)).get("z") or 0 for z in range(timeline.shape[1])]
    strides = {*abs(np.diff(planes)).tolist()} or {1}
    step = timeline.first.source.get("z_step")
    return step * strides.pop() if step and len(strides) == 1 else None
