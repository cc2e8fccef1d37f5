"""The files of a series as a whole: its hyperstack, report, manifest and table."""

import json
import secrets
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..storage import replacing_files
from .folder import write_image
from .overview import remove_overview, write_overview
from .record import Failure, Record
from .report import render
from .series_folder import (
    MANIFEST,
    manifest_of,
    mark_finished,
    move_old_results_aside,
    owned,
    remove_old_results,
    result_folders,
)
from .series_summary import series_facts
from .stored import read_image
from .summary import seconds_in_words
from .timeline import Place, Timeline


def set_series_aside(folder: Path, fingerprint: str | None, results: Iterable[Path]) -> None:
    """Before new `results` take the old ones' folders. The table follows the old ones."""
    remove_overview(folder)
    move_old_results_aside(folder, fingerprint, results)
    if owned(folder):
        write_overview(folder)


def write_hyperstack(
    timeline: Timeline,
    fetch: Callable[[Place], Record],
    interval: float | None,
    folder: Path,
    name: str,
    record: dict[str, Any],
    report: bool,
) -> None:
    """The hyperstack, the report and the manifest `name`, beside the results' own folders.

    `fetch` gives the result of a place, and `interval` is the seconds between windows.
    """
    first = timeline.first
    stale = result_folders(folder)
    with replacing_files(folder, ("intensity.tif", "report.html", name), owned(folder)) as staging:
        lengths = timeline.shape if name == MANIFEST else timeline.shape[:1]
        extra: dict[str, Any] = {}
        if any(
            labels := [
                _label(timeline, interval, (t, z, c)) for t, z, c in np.ndindex(timeline.shape)
            ]
        ):
            extra["Labels"] = labels
        if name == MANIFEST:
            record = record | {"shape": timeline.shape, "channels": timeline.channels}
            extra["mode"] = "composite"
            extra |= {"spacing": step / 1000} if (step := _plane_step(timeline)) else {}
        write_image(
            staging / "intensity.tif", intensities(timeline), (*lengths, *_fine_shape(timeline)),
            np.float32, first.fine_pixel_size, interval, extra,
        )  # fmt: skip
        if report:
            page = render(timeline, fetch, series_facts(timeline, fetch))
            (staging / "report.html").write_text(page, encoding="utf-8", errors="replace")
        record = manifest_of(name, timeline.items) | record
        record |= {"frame_interval": interval, "report": report}
        record["timeline"] = timeline.to_store()
        record["run"] = secrets.token_hex(4)  # No two runs have the same manifest.
        (staging / name).write_text(json.dumps(record, indent=1))
        remove_overview(folder)  # The old run's must not stand beside the new.
    remove_old_results(
        folder, stale, [item for item in timeline.items if isinstance(item, Path)], name
    )
    write_overview(folder)
    mark_finished(folder)


def intensities(timeline: Timeline) -> Iterator[np.ndarray]:
    """Each result's in turn, and zeros where one failed."""
    for item in timeline.items:
        if isinstance(item, Failure):
            yield np.zeros(_fine_shape(timeline), np.float32)
        else:
            yield read_image(item, "intensity") if isinstance(item, Path) else item.intensity


def _fine_shape(timeline: Timeline) -> tuple[int, ...]:
    item = next(one for one in timeline.items if not isinstance(one, Failure))
    mean = read_image(item, "mean") if isinstance(item, Path) else item.mean
    return tuple(side * timeline.first.settings["upsample"] for side in mean.shape)


def _label(timeline: Timeline, interval: float | None, place: Place) -> str:
    """For Fiji, which can keep only one interval, and would take a black image for a result."""
    words = [timeline.channels[place[2]]]
    if timeline.times is not None and not interval:
        words.append(seconds_in_words(timeline.times[place[0]]))
    if place in timeline.failures:
        words.append("failed")
    return ", ".join(filter(None, words))


def _plane_step(timeline: Timeline) -> float | None:
    """In nm. None if the planes that were chosen lie unevenly."""
    planes = [timeline.source((0, z, 0)).get("z") or 0 for z in range(timeline.shape[1])]
    strides = {*abs(np.diff(planes)).tolist()} or {1}
    step = timeline.first.source.get("z_step")
    return step * strides.pop() if step and len(strides) == 1 else None
