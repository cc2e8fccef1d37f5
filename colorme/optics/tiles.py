"""Cutting a frame into overlapping tiles, and putting their cores together again."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..settings import Settings
from .bands import even_slices
from .optics import Optics

_SMALL_TILE = 128  # pixels a side
_OVERHANG = 2.7  # sigmas


@dataclass(frozen=True)
class Span:
    """One axis of a tile, in camera pixels: it sees start..stop and answers for low..high."""

    start: int
    low: int
    high: int
    stop: int

    def core(self, margin: int) -> tuple[int, int]:
        """low..high on a grid that passes the frame by `margin`, which the outer tiles own."""
        return (
            self.low + (margin if self.start < self.low else 0),
            self.high + (margin if self.high < self.stop else 2 * margin),
        )

    def share(self, scale: int, margin: int, fade: float) -> np.ndarray:
        """From 0 to 1, at each sample that it sees. Those of all the spans add up to 1."""
        samples = np.arange(scale * (self.stop - self.start + 2 * margin))
        places = self.start - margin + (samples + 0.5) / scale

        def past(edge: int) -> np.ndarray:
            return np.asarray(1 + np.sin(np.pi / 2 * np.clip((places - edge) / fade, -1, 1))) / 2

        rise = past(self.low) if self.start < self.low else np.ones(len(places))
        return rise - past(self.high) * (self.high < self.stop)


@dataclass(frozen=True)
class Tile:
    """Methods take images of `scale` pixels to a camera pixel, that pass the frame by `margin`."""

    y: Span
    x: Span

    def cut(self, image: np.ndarray, scale: int = 1, margin: int = 0) -> np.ndarray:
        """The tile's view of an image whose first axis is y and whose last is x."""
        rows, columns = (slice(s.start * scale, (s.stop + 2 * margin) * scale) for s in self._spans)
        return image[rows, ..., columns]

    def paste(self, whole: np.ndarray, part: np.ndarray, scale: int = 1, margin: int = 0) -> None:
        """Copy the core of `part`, shaped as by `cut`, into `whole`."""
        rows, columns = (
            slice(*((edge - span.start) * scale for edge in span.core(margin)))
            for span in self._spans
        )
        self.cut(whole, scale, margin)[rows, columns] = part[rows, columns]

    def blend(
        self, whole: np.ndarray, part: np.ndarray, scale: int, margin: int, fade: float
    ) -> None:
        """Add `part` to `whole`. It fades over `fade` pixels on either side of its core's edge."""
        rows, columns = (
            span.share(scale, margin, fade).astype(whole.dtype) for span in self._spans
        )
        self.cut(whole, scale, margin)[:] += rows[:, None] * part * columns

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.y.start, self.y.stop), slice(self.x.start, self.x.stop)

    @property
    def _spans(self) -> tuple[Span, Span]:
        return self.y, self.x


def layout(shape: tuple[int, ...], optics: Optics, settings: Settings) -> list[Tile]:
    """Tiles of equal size. They follow from the frame and the settings, never from the workers."""
    variant = settings.variant
    patch = variant.patch_side  # Tiles start on the grid of step 2's patches.
    side = tile_side(shape, settings)
    sigmas = variant.overlap if side < 2 * _SMALL_TILE else variant.large_tile_overlap
    overlap = math.ceil(sigmas * optics.psf_sigma)

    def span(core: slice, size: int) -> Span:
        start = max(core.start - overlap, 0) // patch * patch
        return Span(start, core.start, core.stop, min(core.stop + overlap, size))

    def spans(size: int) -> list[Span]:
        count = math.ceil(size / side) if settings.tiled else 1
        return [span(core, size) for core in even_slices(size, count)]

    return [Tile(y, x) for y, x in product(spans(shape[0]), spans(shape[1]))]


def tile_side(shape: tuple[int, ...], settings: Settings) -> int:
    """Large tiles solve less overlap twice, but a small frame needs several to share out."""
    large = settings.guided and min(shape) > 3 * _SMALL_TILE
    return settings.tile or (settings.variant.largest_tile if large else _SMALL_TILE)


def margin_of(optics: Optics, settings: Settings) -> int:
    """Camera pixels by which the fine grid passes the frame, to take the light from outside."""
    return math.ceil(_OVERHANG * optics.psf_sigma) if settings.overhang else 0


def trim(image: np.ndarray, border: int) -> np.ndarray:
    return image[border : len(image) - border, border : image.shape[1] - border]
