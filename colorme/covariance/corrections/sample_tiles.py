"""A block's sample as four tiles, which hold different emitters."""

from dataclasses import dataclass, replace

import numpy as np

from ...optics.patches import Patch
from ..sampling import PATCH, Sample, taper

NARROWEST = 16  # pixels of a tile. In less, one emitter out of focus lights them all.


@dataclass(frozen=True)
class SampleTiles:
    """The tiles are cut only on demand, since a clean block needs few of their frames.

    series : (T, rows, columns), the whole sample.
    weights : one image a tile. They give each pixel the same variance, and then taper the tile.
    """

    series: np.ndarray
    places: list[Patch]
    weights: np.ndarray

    @classmethod
    def of(cls, sample: Sample) -> "SampleTiles | None":
        """None if the sample is too small, or does not change."""
        height, width = sample.power.shape
        most = sample.power.max()
        if min(height, width) < 2 * NARROWEST or not most:
            return None
        places: list[Patch]
        if sample.seams and width == 4 * PATCH:
            places = [np.s_[:, left : left + PATCH] for left in range(0, width, PATCH)]
        else:
            rows = height // 2
            columns = width // 2
            places = [np.s_[y : y + rows, x : x + columns] for y in (0, rows) for x in (0, columns)]
        scale = 1 / np.sqrt(np.maximum(sample.power, 1e-9 * most))
        weights = np.array([scale[place] for place in places], np.float32)
        weights *= np.outer(*map(taper, weights.shape[1:]))
        return cls(sample.series, places, weights)

    def cut(self, frames: slice = slice(None)) -> np.ndarray:
        """(tiles, T, rows, columns), weighted."""
        series = self.series[frames]
        tiles = np.empty((len(self.places), len(series), *self.weights.shape[1:]), np.float32)
        for tile, place, weight in zip(tiles, self.places, self.weights, strict=True):
            np.multiply(series[:, *place], weight, out=tile)
        return tiles

    def amplitudes(self, cycles: tuple[int, ...]) -> np.ndarray:
        """(T, tiles, 2): those of the cosine and the sine with so many cycles down and across."""
        down, across = (
            2 * np.pi * count * np.arange(size, dtype=np.float32) / size
            for count, size in zip(cycles, self.weights.shape[1:], strict=True)
        )
        phase = np.add.outer(down, across)
        pair = np.stack([np.cos(phase), np.sin(phase)])
        waves = np.zeros((len(self.places), 2, *self.series.shape[1:]), np.float32)
        for wave, place, weight in zip(waves, self.places, self.weights, strict=True):
            wave[:, *place] = pair * weight
        frames = len(self.series)
        amplitudes = self.series.reshape(frames, -1) @ waves.reshape(2 * len(waves), -1).T
        return np.asarray(amplitudes.reshape(frames, -1, 2))

    def without(self, series: np.ndarray) -> "SampleTiles":
        """With a time series of unit length projected out."""
        shared = np.multiply.outer(series, np.tensordot(series, self.series, 1))
        return replace(self, series=(self.series - shared).astype(np.float32, copy=False))
