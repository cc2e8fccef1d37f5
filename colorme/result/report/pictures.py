"""The pictures that the report's viewer shows, and their whites."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from PIL import Image

from ...spooling import each_image
from ...verdicts import FAILED, UNUSABLE
from ..preview import HEAT_COLOURS, HUES, binned, mean_range, png_bytes, usual_white
from ..record import blurred_places
from ..summary import window_in_words
from ..timeline import Fetch, Place, Timeline
from ..volume_record import AnyRecord, VolumeRecord
from ..volume_views import bright_level
from .page import embedded
from .white import Scale

_LONGEST = 16_384  # pixels of one embedded image, beyond which browsers fail
_ALL_PIXELS = 32e6  # of them all

Entry = dict[str, Any]


class Pictures:
    """An entry for each window, plane and channel. A volume's planes are its sum, then its layers.

    Any result is `like` the others in size.
    """

    def __init__(self, timeline: Timeline, fetch: Fetch, like: AnyRecord) -> None:
        self._timeline = timeline
        self._like = like
        size = like.intensity.shape
        count = math.prod((*timeline.shape, *size))
        self.binning = math.ceil(max(max(size[-2:]) / _LONGEST, math.sqrt(count / _ALL_PIXELS)))
        self._entries: dict[Place, Entry] = {}
        self._means: list[Entry] = []
        self._whites: dict[Place, float] = {}
        self._layer_whites: dict[Place, float] = {}
        for place in timeline.places:
            self._add(place, self._black(place) if place in timeline.failures else fetch(place))

    @property
    def data(self) -> dict[str, Any]:
        """What the viewer's script is given."""
        timeline = self._timeline
        like = self._like
        brightest = [self._brightest(c) for c in range(timeline.shape[2])]
        height, width = np.multiply(like.mean.shape[-2:], like.pixel_size).tolist()
        return {
            "shape": [last + 1 for last in max(self._entries)],
            "results": len(timeline.items),
            "channels": [*timeline.channels],
            "images": [self._entries[place] for place in sorted(self._entries)],
            "means": self._means,
            "firstPlane": next(place[1] for place in brightest if place),
            "layerWhites": [place and self._layer_whites.get(place) or 1 for place in brightest],
            "heat": HEAT_COLOURS,
            "hues": HUES,
            "width": width,
            "height": height,
            "pitch": like.fine_pixel_size,
            "unit": like.unit,
            "movie": like.source.get("name") or "",
        }

    def scale(self, channel: int) -> Scale:
        place = self._brightest(channel)
        source = self._timeline.source((0, 0, channel))
        white = self._whites[place] if place else 1.0
        return {
            "white": white,
            "origin": "own",
            "own": white,
            "usable": place is not None and self._timeline.verdict(place) != UNUSABLE,
            "channel": source.get("channel") or 0,
            "names": source.get("channel_names", []),
        }

    def _brightest(self, channel: int) -> Place | None:
        """Of its first window's planes. A series keeps that white, so that bleaching shows."""
        timeline = self._timeline
        if (first := timeline.first_place(channel)) is None:
            return None
        planes = [(first[0], z, channel) for z in range(timeline.shape[1])]
        return max(
            (place for place in planes if place in timeline.headers),
            key=lambda place: (timeline.verdict(place) != UNUSABLE, self._whites[place]),
        )

    def _add(self, place: Place, result: AnyRecord) -> None:
        window, plane, channel = place
        number = result.source.get("z") or 0
        about: Entry = {
            "verdict": result.verdict,
            "reasons": "; ".join(result._reason_titles),
            "when": window_in_words(result.frames, result.time),
            "frames": result.frames,
            "seconds": result.time,
            "window": window,
            "channel": result.source.get("channel") or 0,
            "limit": result.width_limit,
            "fwhm": float(np.mean(result.fwhm)),
            "thickness": result.line_thickness,
            "blurred": (np.array(blurred_places(result)) * result.pixel_size).tolist(),
        }
        if isinstance(result, VolumeRecord):
            for layer, entry in enumerate(self._layers(place, result)):
                self._entries[window, layer, channel] = about | entry | {"plane": None}
            return
        image = binned(result.intensity, self.binning)
        self._whites[place] = usual_white(image)
        self._entries[place] = about | _packed(image, self.binning) | {
            "window": window or result._window or 0,
            "plane": number,
            "where": f"plane {number}",
            "meanNumber": self._add_mean(result.mean, result.background),
        }  # fmt: skip

    def _layers(self, place: Place, volume: VolumeRecord) -> Iterator[Entry]:
        """Each is compared with the mean frame of the plane that lies nearest."""
        layers = np.stack([binned(layer, self.binning) for layer in each_image(volume.intensity)])
        total = layers.sum(axis=0)
        self._whites[place] = bright_level(total)
        self._layer_whites[place] = bright_level(layers) / self._whites[place]
        every = np.asarray(sum(each_image(volume.mean))) / len(volume.mean)
        of_all, *of_each = (
            self._add_mean(one, one.min()) for one in chain([every], each_image(volume.mean))
        )
        yield _packed(total, self.binning) | {"where": "all layers, summed", "meanNumber": of_all}
        distances = abs(volume.z) - abs(volume.z).min()  # The planes count from z = 0.
        nearest = np.rint(distances / distances.max() * (len(of_each) - 1)).astype(int)
        for layer, depth, plane in zip(layers, volume.z, nearest, strict=True):
            own = {"where": f"z = {depth:.0f} nm", "meanNumber": of_each[plane], "isLayer": True}
            yield _packed(layer, self.binning) | own

    def _add_mean(self, mean: np.ndarray, background: np.ndarray) -> int:
        """One to show, and its light above the background to measure. It gives their number."""
        binning = max(self.binning // self._like.settings["upsample"], 1)
        shown = binned(mean, binning)
        black, white = mean_range(shown)
        self._means.append({
            "mean": _packed(np.clip(shown, black, white) - black, binning) | {"black": black},
            "light": _packed(binned(np.maximum(mean - background, 0), binning), binning),
        })  # fmt: skip
        return len(self._means) - 1

    def _black(self, place: Place) -> AnyRecord:
        """What is shown where a result failed."""
        like = self._like
        names = {"intensity", "mean", "background"} & vars(like).keys()
        changes: dict[str, Any] = {
            name: np.zeros(getattr(like, name).shape, np.float32) for name in names
        }
        changes["estimates"] = like.estimates | {"verdict": FAILED}
        return replace(like, source=self._timeline.source(place), _reason_titles=(), **changes)


def _packed(image: np.ndarray, binning: int) -> Entry:
    """An image that has been binned so, in 16 bits, as the red and green of a PNG."""
    top = float(image.max()) or 1.0
    levels = np.rint(image * (65535 / top)).astype(np.uint16)
    bands = [
        Image.fromarray(band.astype(np.uint8)) for band in (levels >> 8, levels & 255, 0 * levels)
    ]
    return {"values": embedded(png_bytes(Image.merge("RGB", bands))), "top": top, "bin": binning}
