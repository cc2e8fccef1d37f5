"""The running sums behind a `Covariance`, taken a block of frames at a time."""

import copy
import math
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any

import numpy as np

from .._core.lags import accumulate_lags
from .._core.simd import WIDEST
from ..errors import InputError, SettingsError
from . import drift, persistence, trace
from .camera import Camera
from .frame_log import FrameLog
from .halves import Halves, Patch, on_patches, padded
from .mending import mend
from .readout import FineNoise, pooled
from .screening import screen
from .trends import extended, trend_basis

BLOCK = 64  # frames that share one trend
# Frames that are summed apart before they join the rest. A cluster's tasks are as long, so its
# float32 sums round exactly as local ones do.
STRETCH = 8 * BLOCK

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Sums:
    """`products` holds the lag sums of detrended frames, and `thumbnails` one image a block.

    `halves` is None before the first frame, and in sums that were made or stored without them.
    Where frames were averaged, `products` are scaled to keep the noise of one frame.
    """

    def __init__(
        self, max_lag: int, detrend: bool, camera: Camera | None = None, halves: bool = True
    ) -> None:
        self.max_lag, self.detrend = max_lag, detrend
        self.camera, self.keeps_halves = camera or Camera(), halves
        self.products = np.zeros((0, 0, 0, 0), np.float32)
        self.mean = np.zeros((0, 0))
        self.thumbnails: list[np.ndarray] = []
        self.halves: Halves | None = None
        self.log = FrameLog()
        self.traces: list[np.ndarray] = []
        self._last: np.ndarray | None = None  # the frame before the next
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._earlier: np.ndarray | None = None  # the products of finished stretches

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases pickled less, and 0.1.0 kept its log as plain notes.
        state["log"] = FrameLog(**(state.pop("notes", None) or vars(state["log"])))
        vars(self).update(vars(Sums(0, True)) | state)
        self.products = padded(self.products)
        self._earlier = None if self._earlier is None else padded(self._earlier)

    @property
    def frames(self) -> int:
        return int(self.log.count) + sum(len(frames) for frames, _ in self._pending)

    @property
    def independent_frames(self) -> float:
        return persistence.independent_frames(self.log.persistence, self.log.freedom)

    @property
    def fine_noise(self) -> FineNoise | None:
        """Of the whole movie, if these frames are a part of one that has been looked at."""
        return (self.camera.readout and self.camera.readout.noise) or pooled(self.log.fine_noise)

    def merge(self, other: "Sums") -> None:
        """Take in the frames of `other`, as if they followed these."""
        if (other.max_lag, other.detrend) != (self.max_lag, self.detrend):
            raise SettingsError("Only covariances with the same max_lag and detrend can be merged.")
        other = other.settled()
        theirs, ours = copy.deepcopy(other.log), self.log
        if theirs.count:
            self._allocate(other.mean.shape)
            self.close()
            self.products += other.products
            if self.halves and other.halves:
                self.halves.merge(other.halves)
            self._join(other.mean, theirs.count, theirs.freedom)
        starts = [span[0] for span in theirs.spans] + theirs.blank
        skip = max(0, ours.next - min(starts, default=0))
        ours.blank += [number + skip for number in theirs.blank]
        ours.spans += [[first + skip, last + skip] for first, last in theirs.spans]
        ours.brightness += theirs.brightness
        ours.persistence += theirs.persistence
        ours.faults += theirs.faults
        ours.sway += theirs.sway
        ours.fine_noise += theirs.fine_noise
        ours.smear, ours.averaged = ours.smear or theirs.smear, max(ours.averaged, theirs.averaged)
        for name in ("dark", "repeated", "spikes"):
            getattr(ours, name).extend(number + skip for number in getattr(theirs, name))
        self.traces.append(other.frame_trace())
        self.traces[-1]["number"] += skip
        ours.next = max(ours.next, theirs.next + skip)
        ours.source = ours.source or theirs.source
        self.thumbnails += other.thumbnails
        if theirs.peak is not None:
            self._note_peak(theirs.peak, theirs.at_peak)

    def count_as_averages(self, frames: int) -> None:
        """Each frame so far was the mean of so many."""
        self.products *= frames
        self.log.count, self.log.averaged = frames * self.log.count, frames
        if self.halves:
            self.halves.products *= frames
            self.halves.totals *= frames
            self.halves.counts[:, 0] *= frames

    def take_covariance(self, other: "Sums") -> None:
        """That of the same frames, averaged."""
        self.products, self.halves = other.products, other.halves
        ours, theirs = self.log, other.log
        ours.freedom, ours.persistence, ours.averaged = (
            theirs.freedom,
            theirs.persistence,
            theirs.averaged,
        )
        ours.sway = max(ours, theirs, key=FrameLog.typical_sway).sway

    def corrected_drift(self) -> drift.Drift | None:
        path = self.log.corrected
        return (
            drift.Drift(np.array(path["times"]), np.array(path["shifts"]), True) if path else None
        )

    def measure_drift(self) -> drift.Drift | None:
        return drift.measure(
            self.thumbnails, np.array(self.log.spans), trace.jolts(self.frame_trace())
        )

    def frame_trace(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, trace.FIELDS), *self.traces])

    def variance(self) -> np.ndarray:
        """Each pixel's own."""
        return self.products[:, 0, self.max_lag, : self.mean.shape[1]] / max(self.log.freedom, 1)

    def products_within(self, max_lag: int) -> np.ndarray:
        kept = slice(self.max_lag - max_lag, self.max_lag + max_lag + 1)
        return self.products[:, : max_lag + 1, kept, : self.mean.shape[1]]

    def lags(
        self, max_lag: int, rows: slice = slice(None), columns: slice = slice(None)
    ) -> np.ndarray:
        """The covariance as if the frames had been cropped to `rows` and `columns`."""
        return _covariance(self.products_within(max_lag)[rows, ..., columns], self.log.freedom)

    def half(self, side: int, patch: Patch) -> tuple[np.ndarray, np.ndarray]:
        """The lags and the mean frame of one of `halves`, on a patch at this place among them."""
        assert self.halves is not None
        totals, (count, freedom) = self.halves.totals[side], self.halves.counts[side]
        products = self.halves.products[side, ..., : totals.shape[1]][patch[0], ..., patch[1]]
        return _covariance(products.astype(np.float32), int(freedom)), totals[patch] / count

    def settled(self) -> "Sums":
        """These sums with the unfinished block counted, which `self` can still finish."""
        if not self._pending and self._earlier is None:
            return self
        settled = copy.deepcopy(self)
        settled.close()
        return settled

    def close(self) -> None:
        """Make `products` hold every frame so far."""
        self.flush()
        if self._earlier is not None:
            self.products += self._earlier
            self._earlier = None

    def screen(
        self, frames: np.ndarray, unwanted: Collection[int] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frames that count, and their numbers."""
        self._allocate(frames.shape[1:])
        log = self.log
        found = screen(frames, log.next)
        numbers = log.next + np.arange(len(frames))
        log.next += len(frames)
        log.blank += numbers[~found.kept].tolist()
        kept = found.kept & ~np.isin(numbers, list(unwanted))
        if not kept.all():
            frames, numbers = frames[kept], numbers[kept]
        if len(frames):
            self._note_peak(found.peak, found.at_peak)
            self.traces.append(trace.trace_of(frames, numbers, self._last))
            self._last = frames[-1].copy()
        return frames, numbers

    def _note_peak(self, peak: float, count: int) -> None:
        log = self.log
        if log.peak is None or peak > log.peak:
            log.peak, log.at_peak = peak, 0
        log.at_peak += count if peak == log.peak else 0

    def sums_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape[0], self.max_lag + 1, 2 * self.max_lag + 1, -(-shape[1] // WIDEST) * WIDEST

    def _allocate(self, shape: tuple[int, ...]) -> None:
        if self.mean.size == 0:
            self.products, self.mean = np.zeros(self.sums_shape(shape), np.float32), np.zeros(shape)
            self.halves = Halves.empty(shape, self.max_lag) if self.keeps_halves else None
        elif shape != self.mean.shape:
            raise InputError(
                f"Frames of shape {shape} cannot join frames of shape {self.mean.shape}."
            )

    def feed(
        self, screened: tuple[np.ndarray, np.ndarray], flush: Callable[[], None] | None = None
    ) -> None:
        frames, numbers = screened
        self._allocate(frames.shape[1:])
        while len(frames):
            room = BLOCK - (self.frames - self.log.count)
            self._pending.append((frames[:room], numbers[:room]))
            if len(frames) >= room:
                (flush or self.flush)()
            frames, numbers = frames[room:], numbers[room:]

    def flush(self, mapper: Mapper = map, bands: int = 1, path: drift.Drift | None = None) -> None:
        """Count the pending frames as a block, in `bands` of rows, and moved back along `path`."""
        if not self._pending:
            return
        frames, numbers = (
            parts[0] if len(parts) == 1 else np.concatenate(parts)
            for parts in zip(*self._pending, strict=True)
        )
        frames, level = _kernel_counts(frames)
        if maps := self.camera.maps:
            frames, level = frames * maps.scale.astype(np.float32), level * maps.scale + maps.shift
        if self.detrend:
            frames, basis = mend(frames, level, numbers, self.camera.readout, self.log)
        else:
            basis = trend_basis(frames, False)
        if self.log.count and self.log.count % STRETCH == 0:
            self._begin_stretch()
        sums = self.products if path is None else np.zeros_like(self.products)
        mean = _accumulate(frames, basis, sums, mapper, bands) + level
        shift = None if path is None else path.at(float(numbers.mean()))
        self._count_halves(frames, level, basis, shift, mapper)
        self._pending = []
        self.thumbnails.append(drift.thumbnail(mean))
        self.log.spans.append([int(numbers[0]), int(numbers[-1])])
        self.log.brightness.append(float(mean.mean()))
        self.log.persistence.append(persistence.lag_products(frames, basis))
        if shift is not None:
            mean = drift.move_back(mean, shift)
            add = partial(_add_moved, self.products, sums, mean.shape, shift)
            list(mapper(add, range(self.max_lag + 1)))
        self._join(mean, len(frames), len(frames) - int(basis.any(axis=0).sum()))

    def _count_halves(
        self,
        frames: np.ndarray,
        level: np.ndarray | float,
        basis: np.ndarray,
        shift: np.ndarray | None,
        mapper: Mapper,
    ) -> None:
        if (halves := self.halves) is None or len(frames) < 2:
            return
        parts = [slice(len(frames) // 2), slice(len(frames) // 2, None)]
        levels = on_patches(np.broadcast_to(level, self.mean.shape))

        def count(side: int) -> None:
            part = parts[(side + len(self.log.spans)) % 2]
            own = on_patches(frames[part])
            trends = extended(trend_basis(own, False), list(basis[part].T))
            sums = np.zeros(halves.products.shape[1:], np.float32)
            mean = _accumulate(own, trends, sums, map, 1) + levels
            if shift is None:
                halves.products[side] += sums
            else:
                mean = drift.move_back(mean, shift)
                for dy in range(halves.products.shape[2]):
                    _add_moved(halves.products[side], sums, mean.shape, shift, dy)
            halves.totals[side] += len(own) * mean
            halves.counts[side] += len(own), len(own) - int(trends.any(axis=0).sum())

        list(mapper(count, range(2)))

    def _begin_stretch(self) -> None:
        if self._earlier is None:
            self._earlier, self.products = self.products, np.zeros(self.products.shape, np.float32)
        else:
            self._earlier += self.products
            self.products[:] = 0

    def _join(self, mean: np.ndarray, count: int, freedom: int) -> None:
        """Account for `count` frames, whose products about their own `mean` are in the sums."""
        before = self.log.count
        step = mean - self.mean
        if before and not self.detrend:
            # Two frames at ±d have the products 2ddᵀ: the spread between the two means.
            half = step * math.sqrt(before * count / (before + count) / 2)
            pair = np.stack([half, -half]).astype(np.float32)
            _accumulate(pair, trend_basis(pair, False), self.products, map, 1)
            freedom += 1
        self.mean += step * (count / (before + count))
        self.log.count += count
        self.log.freedom += freedom


def _covariance(products: np.ndarray, freedom: int) -> np.ndarray:
    """Lags from a crop of the sums, without the pairs that leave it."""
    lags, reach = products / np.float32(max(freedom, 1)), products.shape[1] - 1
    lags[:, :1, :reach] = 0
    for lag in range(1, reach + 1):
        lags[-lag:, lag] = lags[:, :, reach + lag, -lag:] = lags[:, :, reach - lag, :lag] = 0
    return lags


def _add_moved(
    products: np.ndarray, sums: np.ndarray, shape: tuple[int, ...], shift: np.ndarray, dy: int
) -> None:
    """Add the lags of `sums` that are `dy` rows apart, moved back by `shift`."""
    (height, width), reach = shape, sums.shape[1] - 1
    for dx in range(-reach if dy else 0, reach + 1):
        pairs = np.s_[: height - dy, dy, reach + dx, max(0, -dx) : width - max(0, dx)]
        if dy < height and abs(dx) < width:
            products[pairs] += drift.move_back(sums[pairs], shift)


def _kernel_counts(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """The frames in one of the kernel's two types, and the level that was taken from them."""
    for dtype in (np.uint16, np.float32):
        if np.can_cast(frames.dtype, dtype):
            return np.require(frames, dtype, ["C", "W", "A", "E"]), 0.0
    level = frames[0].astype(float)
    counts = np.empty(frames.shape, np.float32)
    for count, frame in zip(counts, frames, strict=True):
        count[:] = frame - level
    return counts, level


def _accumulate(
    frames: np.ndarray, basis: np.ndarray, sums: np.ndarray, mapper: Mapper, bands: int
) -> np.ndarray:
    mean = np.empty(frames.shape[1:])
    edges = [len(mean) * n // bands for n in range(bands + 1)]
    list(
        mapper(
            lambda n: accumulate_lags(frames, basis, edges[n], edges[n + 1], sums, mean),
            range(bands),
        )
    )
    return mean
