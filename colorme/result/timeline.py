"""A series as a whole: its times, its drift and bleaching, and what they add to the verdicts."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..diagnostics import Diagnostic
from ..estimates import SeriesDrift
from ..quality.series_checks import (
    Doubt,
    check_channels_drift,
    check_focus,
    check_series_bleaching,
    check_series_drift,
    drift_between,
)
from ..read.source import Source, start_time
from ..verdicts import DOUBTFUL, UNUSABLE, worst_verdict
from .record import Failure, Header
from .stored import image_of, read_header, total_intensity
from .volume_record import AnyRecord, VolumeHeader

AnyHeader = TypeVar("AnyHeader", bound=Header)
Item = AnyRecord | Path | Failure
Place = tuple[int, int, int]
Fetch = Callable[[Place], AnyRecord]
_EVEN_ENOUGH = 0.1  # of the step: how far a window may lie from an even grid of times


@dataclass(frozen=True, eq=False)
class Timeline:
    """`items` are in C order over the `shape` of windows, planes and channels.

    A volume counts as one plane.

    stored : what a manifest holds of this: the run's `notes`, and the `drift` once it is measured.
    """

    shape: Place
    channels: Sequence[str]
    items: Sequence[Item]
    stored: dict[str, Any]

    @property
    def places(self) -> Iterator[Place]:
        return ((t, z, c) for t, z, c in np.ndindex(self.shape))

    @cached_property
    def _by_place(self) -> dict[Place, Item]:
        return dict(zip(self.places, self.items, strict=True))

    @cached_property
    def failures(self) -> dict[Place, Failure]:
        return {place: one for place, one in self._by_place.items() if isinstance(one, Failure)}

    @cached_property
    def _own_headers(self) -> dict[Place, Header]:
        return {
            place: read_header(item) if isinstance(item, Path) else item
            for place, item in self._by_place.items()
            if not isinstance(item, Failure)
        }

    @cached_property
    def headers(self) -> dict[Place, Header]:
        """Of the results that did not fail, with the series' doubts."""
        return {place: self.judged(place, one) for place, one in self._own_headers.items()}

    @property
    def first(self) -> Header:
        return next(iter(self._own_headers.values()))

    @property
    def is_of_volumes(self) -> bool:
        return isinstance(self.first, VolumeHeader)

    def first_place(self, channel: int) -> Place | None:
        return next((place for place in self._own_headers if place[2] == channel), None)

    def source(self, place: Place) -> Source:
        return (self.failures.get(place) or self._own_headers[place]).source

    def verdict(self, place: Place) -> str:
        return UNUSABLE if place in self.failures else self.headers[place].verdict

    def judged(self, place: Place, result: AnyHeader) -> AnyHeader:
        """With the doubts that the series raises against the result at this place."""
        window, plane, channel = place
        doubts = filter(None, (*self._drift_doubts, self._focus_doubts[plane, channel]))
        found = [doubt for doubt, applies in doubts if applies[window]]
        found = [doubt for doubt in found if doubt.text not in result.warnings]
        if not found:
            return result
        texts = [doubt.text for doubt in found]
        estimates = result.estimates | {
            "verdict": worst_verdict([result.verdict, DOUBTFUL]),
            "reasons": [*result.reasons, *texts],
            "findings": [*result.estimates.get("findings", ()), *(one.stored() for one in found)],
        }
        titles = *result._reason_titles, *(doubt.title for doubt in found)
        warnings = [*result.warnings, *texts]
        return replace(result, estimates=estimates, warnings=warnings, _reason_titles=titles)

    @cached_property
    def frames(self) -> list[tuple[int, int]]:
        """Where each window starts and stops in the file."""
        spans = (self.source((t, 0, 0)).get("frames") for t in range(self.shape[0]))
        return [(span[0], span[1]) if span else self.first.frames for span in spans]

    @cached_property
    def times(self) -> np.ndarray | None:
        """The seconds at which each window starts."""
        starts = [start_time(self.source((t, 0, 0))) for t in range(self.shape[0])]
        return None if None in starts else np.array(starts, float)

    @property
    def even_step(self) -> float | None:
        """The seconds from window to window, if they are known and all but equal."""
        times = self.times
        if times is None or len(times) < 2:
            return None
        step = (times[-1] - times[0]) / (len(times) - 1)
        misses = times - np.linspace(times[0], times[-1], len(times))
        return float(f"{step:.7g}") if abs(misses).max() < _EVEN_ENOUGH * step else None

    @cached_property
    def totals(self) -> np.ndarray:
        """(T, Z, C): each result's light, and NaN where it failed.

        It is that before any move, whose empty strip would pass for bleaching.
        """
        totals = np.full(self.shape, np.nan)
        for place, header in self._own_headers.items():
            item = self._by_place[place]
            assert not isinstance(item, Failure)
            unmoved = header.estimates.get("unmoved_intensity")
            totals[place] = unmoved or total_intensity(header, item)
        return totals

    def lost_light(self, channel: int) -> float | None:
        """The share, from the first window to the last, in the planes that have two."""
        planes = (one[np.isfinite(one)] for one in self.totals[..., channel].T)
        ends = [(one[0], one[-1]) for one in planes if len(one) > 1]
        first = sum(first for first, _ in ends)
        return float(1 - sum(last for _, last in ends) / first) if first else None

    @cached_property
    def drift(self) -> SeriesDrift | None:
        """By the first channel and plane that shows one, as the correction goes by that too."""
        if "drift" in self.stored:
            return self.stored["drift"]
        if self.shape[0] < 2 or self.first.settings["drift"] == "ignore":
            return None
        measured = None
        for z, c in np.ndindex(self.shape[1:]):
            places = [(t, z, c) for t in range(self.shape[0]) if (t, z, c) not in self.failures]
            means = (self._mean_frame(place) for place in places)
            found = drift_between(means, [t for t, _, _ in places], self.first.pixel_size)
            if found and found["significant"]:
                return found
            measured = measured or found
        return measured

    @cached_property
    def shifts(self) -> np.ndarray | None:
        """(T, 2): the rows and columns by which each window lies from the first, in nm."""
        if (drift := self.drift) is None:
            return None
        return _interpolated(np.arange(self.shape[0]), drift["windows"], drift["shifts"])

    @cached_property
    def corrections(self) -> np.ndarray:
        """(T, Z, C, 2), likewise: by how much each result was moved back. NaN where it failed."""
        corrections = np.full((*self.shape, 2), np.nan)
        for place, header in self._own_headers.items():
            corrections[place] = _correction(header)
        return corrections

    @cached_property
    def largest_correction(self) -> np.ndarray | None:
        """(T, 2): those of the plane and channel that was moved furthest, if any was."""
        columns = self.corrections.reshape(self.shape[0], -1, 2)
        furthest = np.fmax.reduce(np.linalg.norm(columns, axis=2))
        return columns[:, np.nanargmax(furthest)] if np.nanmax(furthest) else None

    @property
    def diagnostics(self) -> Iterator[Diagnostic]:
        doubts = filter(None, (*self._drift_doubts, *self._focus_doubts.values()))
        yield from (doubt for doubt, _ in doubts)
        names = self.channels if len(self.channels) > 1 else [""]
        lost = {name: self.lost_light(channel) or 0 for channel, name in enumerate(names)}
        if bleaching := check_series_bleaching(lost):
            yield bleaching

    @property
    def warnings(self) -> list[str]:
        texts = (one.text for one in self.diagnostics)
        return [*dict.fromkeys([*texts, *self.stored.get("notes", ())])]

    def to_store(self) -> dict[str, Any]:
        return {"notes": self.stored.get("notes", []), "drift": self.drift}

    @cached_property
    def _drift_doubts(self) -> list[Doubt | None]:
        fwhm = min(np.min(one.fwhm) for one in self._own_headers.values())
        doubts = [check_channels_drift(self.corrections, fwhm)] if self.shape[0] > 1 else []
        if self.shifts is not None and self.drift and self.drift["significant"]:
            tried = self.first.settings["drift"] == "correct"
            doubts.append(check_series_drift(np.linalg.norm(self.shifts, axis=1), fwhm, tried))
        return doubts

    @cached_property
    def _focus_doubts(self) -> dict[tuple[int, ...], Doubt | None]:
        widths = np.full(self.shape, np.nan)
        for place, header in self._own_headers.items():
            widths[place] = np.mean(header.fwhm)
        return {(z, c): check_focus(widths[:, z, c]) for z, c in np.ndindex(self.shape[1:])}

    def _mean_frame(self, place: Place) -> np.ndarray:
        item = self._by_place[place]
        assert not isinstance(item, Failure)
        mean = image_of(item, "mean")
        return mean.mean(axis=0) if self.is_of_volumes else mean


def grid_of(shape: Sequence[int]) -> Place:
    """The timeline's shape, for that of either kind of series."""
    return shape[0], math.prod(shape[1:-1]), shape[-1]


def _correction(header: Header) -> np.ndarray:
    """In nm, at the middle of its frames. A path counts them one by one, whatever their step."""
    if isinstance(header, VolumeHeader):
        return np.asarray(np.mean(header.estimates["plane_shifts"], axis=0))
    drift = header.estimates.get("drift")
    if not (drift and drift["corrected"]):
        return np.zeros(2)
    start, stop = header.frames
    middle = start + (stop - 1 - start) / header.source.get("frame_step", 1) / 2
    return _interpolated(np.array([middle]), drift["frames"], drift["shifts"])[0]


def _interpolated(wanted: np.ndarray, known: list[float], shifts: list[list[float]]) -> np.ndarray:
    return np.column_stack([np.interp(wanted, known, axis) for axis in np.transpose(shifts)])
