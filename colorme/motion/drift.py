"""Stage drift, measured between the mean frames of successive blocks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypedDict

import numpy as np
from scipy import ndimage

from .._core.banded import gather

SLIGHT = 0.4  # pixels of travel, which blur too little to be worth another pass
HARMFUL_SHIFT = 0.2  # PSF widths
_THUMBNAIL = 128  # pixels a side, at most
_LEAST_SIDE = 12
_MOST_POINTS = 32
_MOST_WINDOWS = 256
_FURTHER_PASSES = 2
_JUMP = 0.4  # pixels beyond the steady drift
_LEAST_CORRELATION = 0.5  # correlation of a block's mean frame with the others'
_SEVERAL_PLACES = 1.5  # Σg/√Σg² of the places' gains g, which is √n for n equal ones
_LONE_MISMATCH = 0.1  # of that before the images were moved
_WELL = 0.75  # a correlation
_LOBES = 4


class StoredPath(TypedDict):
    times: list[float]
    shifts: list[list[float]]


@dataclass(frozen=True)
class Drift:
    """Where the sample was at each of `times` (frames), in pixels from where it began.

    `significant` is false if blinking alone could have given these `shifts` (N, 2), and `sure`
    is false too if a few emitters that took turns could have.
    """

    times: np.ndarray
    shifts: np.ndarray
    significant: bool
    sure: bool = True

    @property
    def extent(self) -> float:
        return diameter(self.shifts)

    @property
    def jumps(self) -> list[int]:
        """The first frame after each step of the path."""
        return [round(time) for time in self.times[1:][np.diff(self.times) == 1]]

    @property
    def matters(self) -> bool:
        return self.significant and self.extent >= SLIGHT

    @property
    def is_worth_correcting(self) -> bool:
        return self.matters and self.sure

    def travel(self, first: float, last: float) -> float:
        """In pixels, how far the sample gets between these frames."""
        between = self.times[(first < self.times) & (self.times < last)]
        return diameter(self.at(np.array([first, *between, last])).T)

    def about(self, span: range, first: int) -> tuple["Drift", np.ndarray]:
        """The path about the mean place of these frames, numbered from `first`; and that place."""
        place = self.at(np.array(span)).mean(axis=1)
        return replace(
            self, times=self.times + first - span.start, shifts=self.shifts - place
        ), place

    def stored(self) -> StoredPath:
        return {"times": self.times.tolist(), "shifts": self.shifts.tolist()}

    def at(self, time: float | np.ndarray) -> np.ndarray:
        return np.array([np.interp(time, self.times, shifts) for shifts in self.shifts.T])


# For frames that are to show their average place, whatever drift they have of their own.
NO_DRIFT = Drift(np.zeros(1), np.zeros((1, 2)), significant=False)


def diameter(shifts: np.ndarray) -> float:
    """The greatest distance between any two of these (N, 2)."""
    return float(np.linalg.norm(shifts[:, None] - shifts, axis=2).max())


class _Registration(NamedTuple):
    """Each image's shift against the mean of the others, the inverse of its covariance, and how
    well it then matches them.
    """

    shifts: np.ndarray
    precisions: np.ndarray
    correlations: np.ndarray


def thumbnail(mean: np.ndarray) -> np.ndarray:
    """A small image that moves as the frame does: the sum of its equal parts."""
    rows, columns = (math.ceil(size / _THUMBNAIL) for size in mean.shape)
    tall = mean.shape[0] // rows
    wide = mean.shape[1] // columns
    parts = mean[: rows * tall, : columns * wide].reshape(rows, tall, columns, wide)
    folded = parts.sum(axis=(0, 2))
    return _scaled(folded - folded.mean()).astype(np.float16)  # A long movie keeps hundreds.


def _scaled(image: np.ndarray) -> np.ndarray:
    return image.astype(float) / (float(abs(image).max()) or 1.0)


def measure(
    thumbnails: list[np.ndarray],
    spans: np.ndarray,
    sudden_changes: list[int],
) -> Drift | None:
    """`spans` (N, 2) gives each thumbnail's first and last frame. None if they show too little.

    The path may step at the frames `sudden_changes`.
    """
    sudden_changes = sudden_changes if len(sudden_changes) <= len(spans) / 4 + 1 else []
    mixed = [
        any(first < change_frame <= last for change_frame in sudden_changes)
        for first, last in spans
    ]
    lengths = np.pad(np.diff(spans)[:, 0], 1, "reflect")
    is_stub = lengths[1:-1] < np.minimum(lengths[2:], lengths[:-2]) / 3
    usable = np.flatnonzero(~is_stub & ~np.array(mixed))
    if len(usable) < 2 or min(thumbnails[0].shape) < _LEAST_SIDE:
        return None
    groups = []
    for group in np.array_split(usable, min(len(usable), _MOST_POINTS)):
        changes_before = np.searchsorted(sudden_changes, spans[group, 1], "right")
        groups += np.split(group, np.flatnonzero(np.diff(changes_before)) + 1)
    times = np.array([spans[group].mean() for group in groups])
    images = _features_of(_pooled(thumbnails, groups))
    found = _register(images)
    if found is None:
        return None
    shifts, precisions, _ = found
    significant = _beyond_chance(shifts, precisions)
    steps = np.zeros_like(shifts)
    jumps = {}
    for change_frame in sudden_changes:
        if times[0] < change_frame < times[-1]:
            after = int(np.searchsorted(times, change_frame))
            speeds = np.diff(shifts - steps, axis=0) / np.diff(times)[:, None]
            steady = np.median(speeds, axis=0) if len(speeds) > 2 else 0
            step = (speeds[after - 1] - steady) * (times[after] - times[after - 1])
            if np.linalg.norm(step) > _JUMP:
                jumps[change_frame] = step
                steps[after:] = steps[after:] + step
    path = _smooth(shifts - steps, precisions, times)
    sharpens, sure = _sharpening(images, path + steps)
    ends = [
        path[near] + (path[far] - path[near]) * (time - times[near]) / (times[far] - times[near])
        for time, near, far in ((spans.min(), 0, 1), (spans.max(), -1, -2))
    ]
    steady_path = Drift(
        np.concatenate([[spans.min()], times, [spans.max()]]),
        np.vstack([ends[0], path, ends[1]]),
        True,
    )
    times = np.union1d(
        steady_path.times,
        [time for change_frame in jumps for time in (change_frame - 1, change_frame)],
    )
    path = np.array(
        [
            steady_path.at(t)
            + sum(step for change_frame, step in jumps.items() if change_frame <= t)
            for t in times
        ]
    )
    return Drift(times, path - path[0], significant and sharpens, sure)


def between(thumbnails: list[np.ndarray]) -> Drift | None:
    """Like `measure`, for windows or bursts, between which the stage may have done anything.

    Its times are their numbers.
    """
    if len(thumbnails) < 2 or min(thumbnails[0].shape) < _LEAST_SIDE:
        return None
    groups = np.array_split(np.arange(len(thumbnails)), min(len(thumbnails), _MOST_WINDOWS))
    pooled = _pooled(thumbnails, groups)
    images = _features_of(pooled)
    found = _register(images)
    if found is None:
        return None
    # A blank window would get any shift. It is put between its neighbours instead.
    kept = np.flatnonzero(found.correlations >= _LEAST_CORRELATION)
    if len(kept) < 2:
        return None
    shifts = found.shifts[kept]
    significant = sure = _beyond_chance(shifts, found.precisions[kept])
    if significant:
        significant, sure = _sharpening(images[kept], shifts)
    # The fade at the border stays where it is, and so holds the shifts back.
    for _ in range(_FURTHER_PASSES if significant else 0):
        moved = map(move_back, (pooled[n] for n in kept), shifts - shifts.mean(axis=0))
        if again := _register(_features_of(moved)):
            shifts = shifts + again.shifts
    times = np.array([groups[n].mean() for n in kept])
    return Drift(times, shifts - shifts[0], significant, sure)


def step_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The shift from one thumbnail to another. It is zero if slight, or within chance."""
    path = between([first, second])
    return path.shifts[-1] if path and path.matters else np.zeros(2)


def _pooled(thumbnails: list[np.ndarray], groups: list[np.ndarray]) -> list[np.ndarray]:
    return [np.asarray(sum(_scaled(thumbnails[n]) for n in group)) for group in groups]


def _features_of(images: Iterable[np.ndarray]) -> np.ndarray:
    return np.stack([_features(image) for image in images])


def _beyond_chance(shifts: np.ndarray, precisions: np.ndarray) -> bool:
    centre = np.linalg.solve(precisions.sum(axis=0), np.einsum("nab,nb->a", precisions, shifts))
    misfit = np.einsum("na,nab,nb->", shifts - centre, precisions, shifts - centre)
    degrees_of_freedom = 2 * (len(shifts) - 1)
    # Emitters that stay on correlate the blocks, so the threshold is over χ²'s own.
    return bool(misfit > 3 * degrees_of_freedom + 12 * math.sqrt(degrees_of_freedom))


def _sharpening(images: np.ndarray, path: np.ndarray) -> tuple[bool, bool]:
    """Whether most images match the others better along the path, and whether they surely do.

    In a sparse movie each block shows other emitters, and some shift always fits a few of them. So
    the gain must come from several places, or else leave next to no mismatch, as a lone bead does.
    """
    moved = np.empty_like(images)
    for n, shift in enumerate(path - np.median(path, axis=0)):
        moved[n] = move_back(images[n], shift)
    before, after = _matches(images), _matches(moved)
    gains = after - before
    sharpens = np.median(gains.sum(axis=(1, 2))) > 0 and gains.sum() > 0
    sharpens = sharpens and not _some_stand_still(images, before, after)
    by_place = _in_cells(gains.sum(axis=0))
    is_spread = by_place.sum() > _SEVERAL_PLACES * np.linalg.norm(by_place)
    left, there = (np.var(stack, axis=0).sum() for stack in (moved, images))
    return bool(sharpens), bool(is_spread or (len(images) > 2 and left < _LONE_MISMATCH * there))


def _some_stand_still(images: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether many places match well as they are, and badly along the path. No stage does that."""
    power = _in_cells(np.einsum("nyx,nyx->yx", images, images)) * (len(images) - 1)
    power += np.median(power) + power.mean() / 100  # The camera's own pattern stands still too.
    still, followed = (_in_cells(one.sum(axis=0)) / power for one in (before, after))
    hurt = np.count_nonzero((still > _WELL) & (followed < _WELL * still))
    helped = np.count_nonzero((followed > _WELL) & (still < _WELL * followed))
    return bool(hurt > helped / 5 and hurt > 2)


def _matches(images: np.ndarray) -> np.ndarray:
    """Each image times the sum of the others, in place, since these stacks are large."""
    others = images.sum(axis=0) - images
    others *= images
    return others


def _in_cells(images: np.ndarray) -> np.ndarray:
    """Summed over squares that each hold about one spot."""
    for axis in (-2, -1):
        images = np.add.reduceat(images, np.arange(0, images.shape[axis], 6), axis)
    return images


def sharpness(mean: np.ndarray) -> float:
    """It rises when a drift is rightly removed. Noise adds nothing to it."""
    inner = mean[_LOBES:-_LOBES, _LOBES:-_LOBES]
    return sum(
        float((d[1:] * d[:-1]).sum()) for d in (np.diff(inner, axis=0), np.diff(inner.T, axis=0))
    )


def _features(image: np.ndarray) -> np.ndarray:
    """Detail at the PSF's scale, without hot pixels (which never move), fading at the border."""
    padded = np.pad(image, 1, "reflect")
    sides = (padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2])
    image = np.minimum(image, np.maximum.reduce(sides)).astype(float)
    detail = ndimage.gaussian_filter(image, 1.0) - ndimage.gaussian_filter(image, 2.5)
    depths = (np.minimum(np.arange(size), np.arange(size)[::-1]) for size in image.shape)
    detail *= np.outer(*(np.sin(np.pi / 2 * np.clip(depth / 5, 0, 1)) ** 2 for depth in depths))
    return (detail / (np.linalg.norm(detail) or 1.0)).astype(np.float32)


def _register(images: np.ndarray) -> _Registration | None:
    """None if the images are mostly too unlike."""
    count, *shape = images.shape
    spectra = np.fft.rfft2(images)
    waves = (
        2j
        * np.pi
        * np.stack(np.meshgrid(np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]), indexing="ij"))
    )
    # Parseval's weights for half a spectrum.
    halves = np.where(waves[1] == 0, 1, 2) / math.prod(shape)

    def moved_back(spectrum: np.ndarray, shift: np.ndarray) -> np.ndarray:
        return spectrum * np.exp(waves[0, :, :1] * shift[0]) * np.exp(waves[1, :1] * shift[1])

    shifts = np.zeros((count, 2))
    aligned = spectra.copy()
    steps = np.stack(
        np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in shape), indexing="ij")
    )
    # A filament looks alike all along itself, so prefer the shorter step.
    preference = np.exp(-(steps**2).sum(axis=0) / (2 * 8**2))
    for n in range(1, count):
        cross = (
            moved_back(spectra[n], shifts[n - 1]) * aligned[max(0, n - 4) : n].sum(axis=0).conj()
        )
        best = (np.fft.irfft2(cross, shape) * preference).argmax()
        shifts[n] = shifts[n - 1] + steps.reshape(2, -1)[:, best]
        aligned[n] = moved_back(spectra[n], shifts[n])
    slopes = waves.imag.reshape(2, -1)
    bends = (slopes[:, None] * slopes).reshape(4, -1)
    curvatures = np.empty((count, 4))
    grads = np.empty((count, 2))
    overlaps, powers = np.empty((2, count))
    for _ in range(5):
        total = aligned.sum(axis=0)
        for n, one in enumerate(aligned):  # One at a time, or these arrays set a run's peak memory.
            others = (total - one) / (count - 1)
            cross = (one * others.conj() * halves).ravel()
            curvatures[n] = bends @ cross.real
            grads[n] = slopes @ -cross.imag
            overlaps[n] = cross.real.sum()
            powers[n] = (abs(others) ** 2 * halves).sum()
        curvature = curvatures.mean(axis=0).reshape(2, 2)
        if np.trace(curvature) <= 0:
            return None
        inverse = np.linalg.inv(curvature + 0.01 * np.trace(curvature) * np.eye(2))
        shifts += np.clip(grads @ inverse * (count - 1) / count, -0.7, 0.7)
        for n in range(count):
            aligned[n] = moved_back(spectra[n], shifts[n])
    norms = np.sqrt(powers) + 1e-30
    correlation = overlaps / norms
    if np.median(correlation) < _LEAST_CORRELATION:
        return None
    precisions = np.empty((count, 2, 2))
    total = aligned.sum(axis=0)
    for n in range(count):
        others = (total - aligned[n]) / (count - 1)
        residual = np.fft.irfft2(aligned[n] - correlation[n] / norms[n] * others, shape)
        grads = np.fft.irfft2(waves * others, shape) * residual
        # Errors are shared within a spot, so they are summed over cells before being squared.
        grads = _in_cells(grads)
        error = inverse @ np.einsum("ayx,byx->ab", grads, grads) @ inverse
        precisions[n] = np.linalg.inv(error + 0.01**2 * np.eye(2))
    return _Registration(shifts, precisions, correlation)


def _smooth(shifts: np.ndarray, precisions: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The likeliest path, if its speed changes by about a tenth of a pixel from point to point."""
    count = len(shifts)
    steps = np.diff(np.eye(count), axis=0) * (np.diff(times).mean() / np.diff(times))[:, None]
    bends = np.diff(steps, axis=0)
    matrix = np.kron(bends.T @ bends / 0.1**2 + steps.T @ steps, np.eye(2))
    for n in range(count):
        matrix[2 * n : 2 * n + 2, 2 * n : 2 * n + 2] += precisions[n]
    return np.linalg.solve(matrix, np.einsum("nab,nb->na", precisions, shifts).ravel()).reshape(
        -1, 2
    )


def move_back(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """out[p] = image[p + shift], by Lanczos interpolation, with the border repeated."""
    for distance in shift:
        whole = math.floor(distance)
        pad = abs(math.floor(distance)) + _LOBES + 1
        offsets = np.arange(1 - _LOBES, _LOBES + 1) - (distance - whole)
        taps = np.sinc(offsets) * np.sinc(offsets / _LOBES)
        first = np.arange(len(image)) + pad + whole + 1 - _LOBES
        padded = np.pad(image, ((pad, pad), (0, 0)), "edge").astype(float, order="C")
        out = np.zeros(image.shape)
        gather(first, np.tile(taps / taps.sum(), (len(image), 1)), padded, out)
        image = out.T
    return image
