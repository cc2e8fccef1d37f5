"""The running sums behind a `Covariance`, taken a block of frames at a time."""

import copy
import math
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from ..errors import InputError, SettingsError
from ..motion import drift
from ..motion.places import within as within_boxes
from ..motion.steadying import Steadying
from ..optics.bands import Mapper
from ..optics.lags import Lags
from ..optics.patches import Patch
from . import autocorrelation, trace
from .block import BLOCK, Block
from .camera import Camera
from .corrections.chain import prepare
from .corrections.crosstalk import crosstalk_in
from .corrections.row_offset import unscanned
from .corrections.shared_light import FEWEST_TO_SEARCH
from .fine_noise import FineNoise, pooled
from .frame_log import FrameLog
from .halves import Halves
from .products import (
    add_products,
    as_covariance,
    no_products,
    products_of,
    within,
)
from .screening import screen
from .trends import trend_basis

# Frames that are summed apart before they join the rest. A cluster's tasks are as long, so its
# float32 sums round exactly as local ones do.
STRETCH = 8 * BLOCK


class Sums:
    """`products` holds the lag sums of detrended frames, and `thumbnails` one image a block.

    `halves` is None before the first frame, and in sums that were made or stored without them.
    Where frames were averaged, `products` are scaled to keep the noise of one frame.

    A short movie is smaller than its products. With `lazy_products`, the sums take one block and
    keep it as `held`. `products` then reach one pixel, and further lags are computed on demand.
    """

    def __init__(
        self, max_lag: int, detrend: bool, camera: Camera | None = None, halves: bool = True
    ) -> None:
        self.max_lag = max_lag
        self.detrend = detrend
        self.camera = camera or Camera()
        self.keeps_halves = halves
        self.lazy_products = False
        self.steadying: Steadying | None = None
        self.held: Block | None = None
        self.products = np.zeros((0, 0, 0, 0), np.float32)
        self.mean = np.zeros((0, 0))
        self.thumbnails: list[np.ndarray] = []
        self.halves: Halves | None = None
        self.log = FrameLog()
        self.traces: list[np.ndarray] = []
        self._crosstalk_known = False
        self._last: np.ndarray | None = None  # the frame before the next
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._earlier: np.ndarray | None = None  # the products of finished stretches
        self._measured: tuple[int, drift.Drift | None] = 0, None  # the drift over so many blocks

    @property
    def frames(self) -> int:
        return int(self.log.count) + sum(len(frames) for frames, _ in self._pending)

    @property
    def independent_frames(self) -> float:
        return autocorrelation.independent_frames(
            self.log.autocorrelation, self.log.degrees_of_freedom
        )

    @property
    def fine_noise(self) -> FineNoise | None:
        """Of the whole movie, if these frames are a part of one that has been looked at."""
        return (self.camera.readout and self.camera.readout.noise) or pooled(self.log.fine_noise)

    def merge(self, other: "Sums") -> None:
        """Take in the frames of `other`, as if they followed these."""
        if (other.max_lag, other.detrend) != (self.max_lag, self.detrend):
            raise SettingsError("Only covariances with the same max_lag and detrend can be merged.")
        other = other.settled()
        theirs = copy.deepcopy(other.log)
        ours = self.log
        if theirs.count:
            self._allocate(other.mean.shape)
            # Each was moved back onto its own first frame, so the drift between them is left.
            ours.corrected = None if self.frames else theirs.corrected
            self.close()
            self.products += other.products
            if self.halves and other.halves:
                self.halves.merge(other.halves)
            self._join(other.mean, theirs.count, theirs.degrees_of_freedom)
        starts = [span[0] for span in theirs.spans] + theirs.blank
        skip = max(0, ours.next - min(starts, default=0))
        ours.extend(theirs, skip)
        ours.crosstalk = ours.crosstalk or theirs.crosstalk
        ours.row_offset = ours.row_offset or theirs.row_offset
        ours.fired = max(ours.fired, theirs.fired)
        ours.flow = ours.flow or theirs.flow
        ours.seen = ours.seen or theirs.seen
        ours.averaged = max(ours.averaged, theirs.averaged)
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
        self.log.count = frames * self.log.count
        self.log.averaged = frames
        if self.halves:
            self.halves.products *= frames
            self.halves.totals *= frames
            self.halves.counts[:, 0] *= frames

    def take_covariance(self, other: "Sums") -> None:
        """That of the same frames, averaged."""
        self.products = other.products
        self.halves = other.halves
        self.held = other.held
        ours = self.log
        theirs = other.log
        ours.degrees_of_freedom = theirs.degrees_of_freedom
        ours.autocorrelation = theirs.autocorrelation
        ours.averaged = theirs.averaged
        if not any(ours.typical_shared_light()):
            ours.shared_light = theirs.shared_light
        if theirs.typical_nonrigid_motion() > ours.typical_nonrigid_motion():
            ours.nonrigid_motion = theirs.nonrigid_motion

    def corrected_drift(self) -> drift.Drift | None:
        path = self.log.corrected
        return (
            drift.Drift(np.array(path["times"]), np.array(path["shifts"]), True) if path else None
        )

    def seen_throughout(self) -> np.ndarray:
        """The pixels that no motion has carried out of the frame."""
        if self.log.seen is None:
            return np.ones(self.mean.shape, bool)
        return within_boxes([self.log.seen], self.mean.shape)

    def not_followed(self) -> np.ndarray:
        """The pixels whose motion the flow has lost."""
        return within_boxes(self.log.flow["lost"] if self.log.flow else (), self.mean.shape)

    def movers(self) -> np.ndarray:
        """The pixels of the few structures that move. What is left of it would bias the PSF."""
        return within_boxes(self.log.flow["movers"] if self.log.flow else (), self.mean.shape)

    def filmed_throughout(self) -> np.ndarray:
        """Those of them that a bidirectional scan has not left out."""
        return self.seen_throughout() & ~unscanned(self.mean.shape, self.log.row_offset)

    def measure_drift(self) -> drift.Drift | None:
        blocks = len(self.thumbnails)
        if self._measured[0] != blocks:
            changes = trace.sudden_changes(self.frame_trace())
            self._measured = (
                blocks,
                drift.measure(self.thumbnails, np.array(self.log.spans), changes),
            )
        return self._measured[1]

    def frame_trace(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, trace.FIELDS), *self.traces])

    def variance(self) -> np.ndarray:
        """Each pixel's own."""
        return self.products_within(0)[:, 0, 0] / max(self.log.degrees_of_freedom, 1)

    def products_within(
        self, max_lag: int, rows: slice = slice(None), columns: slice = slice(None)
    ) -> np.ndarray:
        if self.held and max_lag >= self.products.shape[1]:
            return products_of(self.held.frames, self.held.basis, max_lag, rows, columns)
        return within(self.products, max_lag)[..., : self.mean.shape[1]][rows, ..., columns]

    def in_bands(self, max_lag: int, mapper: Mapper = map) -> Lags:
        """The products, for work on the whole frame."""
        return Lags(self.mean.shape, max_lag, self.products_within, mapper)

    def lags(
        self, max_lag: int, rows: slice = slice(None), columns: slice = slice(None)
    ) -> np.ndarray:
        """The covariance as if the frames had been cropped to `rows` and `columns`."""
        return as_covariance(
            self.products_within(max_lag, rows, columns), self.log.degrees_of_freedom
        )

    def half(self, side: int, patch: Patch) -> tuple[np.ndarray, np.ndarray]:
        """The lags and the mean frame of one of `halves`, on a patch at this place among them."""
        assert self.halves is not None
        totals = self.halves.totals[side]
        count, degrees_of_freedom = self.halves.counts[side]
        products = self.halves.products[side, ..., : totals.shape[1]][patch[0], ..., patch[1]]
        lags = as_covariance(products.astype(np.float32), int(degrees_of_freedom))
        return lags, totals[patch] / count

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
            frames = frames[kept]
            numbers = numbers[kept]
        if len(frames):
            self._note_peak(found.peak, found.at_peak)
            self.traces.append(trace.trace_of(frames, numbers, self._last))
            self._last = frames[-1].copy()
        return frames, numbers

    def _note_peak(self, peak: float, count: int) -> None:
        log = self.log
        if log.peak is None or peak > log.peak:
            log.peak = peak
            log.at_peak = 0
        log.at_peak += count if peak == log.peak else 0

    def _allocate(self, shape: tuple[int, ...]) -> None:
        if self.mean.size == 0:
            self.products = no_products(shape, 1 if self.lazy_products else self.max_lag)
            self.mean = np.zeros(shape)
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
            room = BLOCK - sum(len(part) for part, _ in self._pending)
            self._pending.append((frames[:room], numbers[:room]))
            if len(frames) >= room:
                (flush or self.flush)()
            frames = frames[room:]
            numbers = numbers[room:]

    def flush(self) -> None:
        """Count the pending frames as a block."""
        if prepared := self.take_block():
            self.count(prepared())

    def take_block(self) -> Callable[[], Block] | None:
        """A function that prepares the pending frames, in any thread, to be counted in turn."""
        if not self._pending:
            return None
        frames, numbers = (
            parts[0] if len(parts) == 1 else np.concatenate(parts)
            for parts in zip(*self._pending, strict=True)
        )
        camera = self.camera
        log = self.log
        if self.detrend and not (log.count or self._crosstalk_known):
            log.crosstalk = (
                camera.readout.crosstalk if camera.readout else crosstalk_in(frames, camera.maps)
            )
        self._pending = []
        self._crosstalk_known = True
        halves_lag = self.halves.max_lag if self.halves else 0
        known = FrameLog(crosstalk=log.crosstalk, row_offset=log.row_offset)
        return partial(
            prepare, frames, numbers, camera.maps, known, self.steadying, self.detrend, halves_lag
        )

    def count(self, block: Block, mapper: Mapper = map, bands: int = 1) -> None:
        """In `bands` of rows."""
        if self.lazy_products:
            assert not self.log.count
            self.held = block
        if self.log.count and self.log.count % STRETCH == 0:
            self._begin_stretch()
        # Only within a stretch, since a cluster's task knows of no earlier one.
        is_banded = any(series for series, _ in self.log.shared_light[-1:])
        if self.log.count % STRETCH and is_banded and len(block.frames) < FEWEST_TO_SEARCH:
            block = block.only_its_mean()  # Its bands could not be found.
        mean = add_products(block.frames, block.basis, self.products, mapper, bands) + block.level
        for order, half in enumerate(block.halves):
            assert self.halves is not None
            self.halves.add((order + len(self.log.spans)) % 2, half)
        self.thumbnails.append(drift.thumbnail(mean))
        self.log.extend(block.found)
        self.log.brightness.append(float(mean.mean()))
        frames = len(block.frames)
        self._join(mean, frames, frames - int(block.basis.any(axis=0).sum()))

    def _begin_stretch(self) -> None:
        if self._earlier is None:
            self._earlier = self.products
            self.products = np.zeros(self.products.shape, np.float32)
        else:
            self._earlier += self.products
            self.products[:] = 0

    def _join(self, mean: np.ndarray, count: int, degrees_of_freedom: int) -> None:
        """Account for `count` frames, whose products about their own `mean` are in the sums."""
        before = self.log.count
        step = mean - self.mean
        if before and not self.detrend:
            # Two frames at ±d have the products 2ddᵀ: the spread between the two means.
            half = step * math.sqrt(before * count / (before + count) / 2)
            pair = np.stack([half, -half]).astype(np.float32)
            add_products(pair, trend_basis(pair, False), self.products)
            degrees_of_freedom += 1
        step *= count / (before + count)
        self.mean += step
        self.log.count += count
        self.log.degrees_of_freedom += degrees_of_freedom
