"""What each layer knows of itself. The widget holds none of it, and shows the selected layer's.

napari hands a plugin its layers in proxies, so they are compared by `==`, never by `is`.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

import colorme

ORIGIN = "colorme"
PICTURE = "colorme result"
VOLUME = "colorme volume"
TYPED = "colorme settings"
RANGE = "colorme range"


@dataclass(frozen=True, eq=False)
class Run:
    """A reconstruction and what was asked of it. `movie` is its movie layer's `unique_id`."""

    outcome: "colorme.Result | colorme.Series"
    movie: Hashable | None = None
    typed: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    command: str = ""

    @cached_property
    def series(self) -> "colorme.Series":
        return colorme.Series.of(self.outcome)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.series.shape

    @property
    def channels(self) -> list[str]:
        return self.series.channels

    def at(self, window: int, plane: int, channel: int) -> "colorme.Result":
        return self.series[window, plane, channel]

    def first(self, channel: int | None = None) -> Any:
        """The first result of a channel, or of any. None if all failed."""
        failures = self.series.failures
        places = ((t, z, c) for t, z, c in np.ndindex(self.shape) if channel in (None, c))
        return next((self.at(*place) for place in places if place not in failures), None)

    def verdicts(self, channel: int) -> list[str]:
        return self.series.verdicts[..., channel].ravel().tolist()

    def __deepcopy__(self, _: object) -> "Run":
        return self  # napari copies a layer's metadata with it.


@dataclass(frozen=True, eq=False)
class Picture:
    """One `image` of a run's channel. The layer's windows and planes lie along these axes.

    images : for windows that lie unevenly, window·planes + plane at each of the movie's frames.
    """

    run: Run
    channel: int
    image: str
    time_axis: int | None
    plane_axis: int | None
    images: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class VolumeRun:
    """Like `Run`, for one volume or a series of them."""

    outcome: "colorme.Volume | colorme.VolumeSeries"
    movie: Hashable | None = None
    typed: dict[str, Any] = field(default_factory=dict)
    command: str = ""

    @property
    def channels(self) -> list[str]:
        return [""] if isinstance(self.outcome, colorme.Volume) else self.outcome.channels

    def of_channel(self, channel: int) -> list["colorme.Volume | None"]:
        """At each time point. None has failed."""
        series = self.outcome
        if isinstance(series, colorme.Volume):
            return [series]
        places = ((time, channel) for time in range(series.shape[0]))
        return [None if place in series.failures else series[place] for place in places]

    @cached_property
    def warning_texts(self) -> list[str]:
        """The reasons come first."""
        volumes = [self.outcome] if isinstance(self.outcome, colorme.Volume) else self.outcome
        reasons, warnings = zip(*((one.reasons, one.warnings) for one in volumes), strict=True)
        every = *reasons, *warnings, self.outcome.warnings
        return [*dict.fromkeys(text for texts in every for text in texts)]

    def __deepcopy__(self, _: object) -> "VolumeRun":
        return self


def volume_of(layer: Any) -> VolumeRun | None:
    return None if layer is None else layer.metadata.get(VOLUME)


def picture_of(layer: Any) -> Picture | None:
    return None if layer is None else layer.metadata.get(PICTURE)


def origin_of(layer: Any) -> dict[str, Any]:
    """The file behind a layer and what was chosen from it, while its data are still the file's."""
    origin = layer.metadata.get(ORIGIN, {})
    return origin if origin and getattr(layer.data, "name", None) == origin.get("data") else {}


def channels_beside(layer: Any, layers: Any) -> dict[int | None, Any]:
    """The layers of the same file and position, by channel. They share a camera's pixels."""

    def place(one: Any) -> tuple[Any, Any]:
        origin = one.metadata.get(ORIGIN, {})
        return origin.get("path", one.unique_id), origin.get("chosen", {}).get("position")

    same = [one for one in layers if place(one) == place(layer)]
    return {
        one.metadata.get(ORIGIN, {}).get("chosen", {}).get("channel"): one for one in [*same, layer]
    }


def watch_layers(viewer: Any) -> None:
    """Do for this viewer's layers what a reader cannot ask for in their settings."""
    viewer.layers.events.inserted.connect(_widen_contrast_slider)
    viewer.layers.events.removed.connect(_close_files)


def _widen_contrast_slider(event: Any) -> None:
    if limits := event.value.metadata.get(RANGE):
        event.value.contrast_limits_range = limits


def _close_files(event: Any) -> None:
    if close := event.value.metadata.get(ORIGIN, {}).get("close"):
        close()
