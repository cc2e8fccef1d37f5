"""Where each channel lies against the first, from an image of beads that show in all."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError
from ..read.inspection import read_channels
from ..read.source import Source
from ..read.splitter import MIRRORS, ChipPart, part_count
from ..read.stack import flag_and_keyword
from .bead_centres import bead_centres

_FEWEST = 6  # pairs: twice what settles an affine map, so that the residual means something
_SEARCH = 3.0  # pixels within which two beads may be the same, before the map is known
_OUTLIER = 4.0  # times the median miss
_WORST = 0.5  # pixels of residual; more comes of pairs that met by chance
_MOST_TWIST = 0.05  # in magnification, or radians
_MOST_TRIALS = 2000
_GUESSES = 8
_ROUNDS = 12
_CURE = "Record 20 or more well separated beads, over the whole frame, in every channel."


@dataclass(frozen=True)
class ChannelMap:
    """`matrix` takes a (row, column, 1) of channel 0 to this channel. Lengths are in pixels.

    residual : the rms miss of each bead, under the map of the others.
    scatter : the covariance of a fitted place is residual²·pᵀ·scatter·p.
    mirror : how the channel is flipped before that, if it is.
    """

    matrix: list[list[float]]
    beads: int
    residual: float
    scatter: list[list[float]]
    mirror: str | None = None

    def error_at(self, places: np.ndarray) -> np.ndarray:
        points = _homogeneous(places)
        return self.residual * np.sqrt(np.einsum("ni,ij,nj->n", points, self.scatter, points))


@dataclass(frozen=True)
class Alignment:
    """`maps` are those of channels 1, 2 and so on, on frames of this `shape`."""

    shape: tuple[int, ...]
    maps: tuple[ChannelMap, ...]

    @property
    def mirrors(self) -> tuple[str | None, ...]:
        return None, *(one.mirror for one in self.maps)

    def of_channel(self, source: Source) -> ChannelMap | None:
        """None for channel 0, which stays where it is."""
        channel = source.get("channel")
        size = tuple(source.get("frame_size", self.shape))
        if channel is None:
            raise SettingsError(
                f"Aligning needs a movie of several channels. Give {flag_and_keyword('channel')}."
            )
        if size != self.shape:
            beads, frames = ("×".join(map(str, one)) for one in (self.shape, size))
            raise InputError(
                f"The beads' image is {beads} pixels and the movie's frames are {frames}. Record "
                "both on the same part of the camera, and crop only with "
                f"{flag_and_keyword('roi')}."
            )
        if channel > len(self.maps):
            raise InputError(f"The beads' image has no channel {channel}. {_CURE}")
        if self.mirrors[channel] != source.get("mirrored"):
            raise SettingsError(
                f"Channel {channel} is mirrored, which is undone while frames are read. Give the "
                "movie, not its covariance."
            )
        return self.maps[channel - 1] if channel else None


def fit_alignment(source: Any, split: str | None = None) -> Alignment:
    images, _ = read_channels(source, labelled=bool(split))
    parts = [ChipPart(split, number) for number in range(part_count(split))]
    images = np.array([part.cut(planes) for planes in images for part in parts])
    if len(images) < 2 or not np.isfinite(images).all():
        raise InputError(
            "The beads' image has one channel, or holds NaN. Give align one image with the "
            "movie's channels, in the same order. If they lie side by side, give the movie's file "
            f"and {flag_and_keyword('split')}."
        )
    first, *others = (bead_centres(planes.mean(axis=0)) for planes in images)
    shape = images.shape[2:]
    maps = (_best_map(first, other, shape, n, bool(split)) for n, other in enumerate(others, 1))
    return Alignment(shape, tuple(maps))


def _best_map(
    first: np.ndarray, other: np.ndarray, shape: tuple[int, ...], channel: int, split: bool
) -> ChannelMap:
    """With the flip that pairs the most beads."""
    fits = []
    for mirror, steps in MIRRORS.items():
        flipped = np.where(np.array(steps) < 0, shape - other.reshape(-1, 2), other.reshape(-1, 2))
        if fit := _channel_map(first, flipped):
            fits.append(replace(fit, mirror=mirror))
            # Only a splitter is likely enough to be mirrored for a good fit to be doubted.
            if not (mirror or split) and 2 * fit.beads > min(len(first), len(other)):
                break
    if not fits:
        raise InputError(
            f"No affine map takes the {len(first)} beads of channel 0 to the {len(other)} of "
            f"channel {channel}, mirrored or not. {_CURE}"
        )
    best, *rest = sorted(fits, key=lambda fit: -fit.beads)
    if rest and 3 * rest[0].beads > 2 * best.beads:
        raise InputError(
            f"The beads lie too regularly to tell whether channel {channel} is mirrored. Record "
            "beads that are scattered at random."
        )
    return best


def _channel_map(first: np.ndarray, other: np.ndarray) -> ChannelMap | None:
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    pairs = np.zeros((2, 0, 2))
    if min(len(first), len(other)) >= _FEWEST:
        tree = KDTree(other)
        guesses = [*_guesses(first, other)] or [first]
        guesses.sort(key=lambda placed: -np.count_nonzero(tree.query(placed)[0] < _SEARCH))
        grown = (_pairs(first, other, tree, placed) for placed in guesses[:_GUESSES])
        pairs = max(grown, key=lambda found: found.shape[1])
    points = _homogeneous(pairs[0])
    count = pairs.shape[1]
    enough = count >= max(_FEWEST, min(len(first), len(other)) / 5)
    if enough and np.linalg.matrix_rank(pairs[0] - pairs[0].mean(axis=0), _SEARCH) == 2:
        scatter = np.linalg.inv(points.T @ points)
        matrix = scatter @ points.T @ pairs[1]
        leverage = np.einsum("ni,ij,nj->n", points, scatter, points)
        misses = np.hypot(*(points @ matrix - pairs[1]).T) / np.maximum(1 - leverage, 1e-3)
        if (residual := float(np.sqrt(np.mean(misses**2)))) < _WORST:
            return ChannelMap(matrix.T.tolist(), count, residual, scatter.tolist())
    return None


def _guesses(first: np.ndarray, other: np.ndarray) -> Iterator[np.ndarray]:
    """Where the first beads would lie, if two neighbours were two of the others that lie alike."""
    from scipy.spatial import KDTree

    def neighbours(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As complex numbers: each bead, and the step to one near it."""
        near = KDTree(places).query(places, range(2, _FEWEST + 1))[1]
        beads = places @ [1, 1j]
        return beads.repeat(near.shape[1]), (beads[near] - beads[:, None]).ravel()

    starts, steps = neighbours(first)
    theirs, their_steps = neighbours(other)
    ratios = their_steps / steps[:, None]
    for one, match in np.argwhere(abs(ratios - 1) < _MOST_TWIST)[:_MOST_TRIALS]:
        placed = theirs[match] + ratios[one, match] * (first @ [1, 1j] - starts[one])
        yield np.column_stack([placed.real, placed.imag])


def _pairs(first: np.ndarray, other: np.ndarray, tree: Any, placed: np.ndarray) -> np.ndarray:
    """(2, N, 2): the beads that are the same, by refitting from where the first are `placed`."""
    points = _homogeneous(first)
    for turn in range(_ROUNDS):
        misses, nearest = tree.query(placed)
        paired = misses < _SEARCH
        if paired.sum() < _FEWEST - 2:
            break
        if turn >= _ROUNDS // 2:
            paired &= misses <= max(_OUTLIER * np.median(misses[paired]), 0.05)
        placed = points @ np.linalg.lstsq(points[paired], other[nearest[paired]])[0]
    return np.stack([first[paired], other[nearest[paired]]])


def _homogeneous(places: np.ndarray) -> np.ndarray:
    return np.column_stack([places, np.ones(len(places))])
