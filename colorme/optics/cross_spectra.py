"""What the blinking tells of the PSF, phase and all.

The covariance at lag d, as an image of the pairs' midpoints, has the Fourier transform

    r̂(k)·K(k, d),   K(k, d) = ∫ H(f + k/2)·H*(f - k/2)·cos(2π·f·d) df

with H the transfer function. At each k, the sample is the one complex number r̂, and what is left
tells H. Nearby k are pooled into a band, each times the conjugate of the mean frame's transform.
That brings them into phase. It adds no bias, as the mean frame's noise is not the covariance's.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, ndimage

from .focus import width_spread
from .gaussian import FWHM_PER_SIGMA, Gaussian, pixel_transfer
from .lags import Lags
from .optics import Optics
from .psf import HIGHEST, Psf, waves
from .smoothing import SLOPE, local_mean
from .width import taper

_PERIOD = 9  # PSF widths, over which the transfer function is sampled
_FINEST_BAND = 0.6  # cycles a width
_CLEAR_OF_ALIAS = 1.3  # cycles a width, from a band to its alias
_MOST_FRAMES = 1000
_CLEAREST = 1e6
# Of the covariance, so much may come from other depths; and so much more for each unit of the
# `width_spread`, which tells a thick sample from a flat one that lies out of focus.
_DEFOCUSED = 0.1, 5


@dataclass(frozen=True)
class Layout:
    """The lags up to `reach` and the bands, for a PSF of about this `width` in pixels.

    along_rows : whether pairs in one row count. Moving rows leaves their pixels sharing noise.
    """

    width: float
    reach: int
    along_rows: bool = True

    @cached_property
    def period(self) -> float:
        return max(_PERIOD * self.width, 2 * self.reach + 3 * self.width)

    @cached_property
    def lags(self) -> np.ndarray:
        """(2, lags): each pair once, without lag zero, where the camera's noise lies."""
        return _half_plane(self.reach)[:, 1 if self.along_rows else self.reach + 1 :]

    @cached_property
    def bands(self) -> np.ndarray:
        """(2, bands): k/2, in steps of 1/`period`. The first is zero."""
        finest = min(_FINEST_BAND / self.width, 1 - _CLEAR_OF_ALIAS / self.width)
        most = max(finest * self.period / 2, 1)
        steps = _half_plane(int(most))
        return steps[:, np.hypot(*steps) <= most]

    @cached_property
    def frequencies(self) -> np.ndarray:
        count = math.ceil(HIGHEST / self.width * self.period)
        return np.arange(-count, count + 1) / self.period

    @lru_cache(maxsize=32)  # noqa: B019  Every patch of a frame tries the same PSFs.
    def seen(self, psf: Psf) -> np.ndarray:
        """H, with the pixel's area."""
        f = self.frequencies
        return (psf.uncentred_transfer(f, f) * pixel_transfer(f[:, None], f)).astype("c8")

    def either_side(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(..., bands, f, f): the `images` at f + k/2 and at f - k/2."""
        most = int(self.bands.max())
        side = images.shape[-1] - 2 * most
        moved = np.lib.stride_tricks.sliding_window_view(images, (side, side), (-2, -1))
        return moved[..., *(most + self.bands), :, :], moved[..., *(most - self.bands), :, :]

    def at_lags(self, spectra: np.ndarray, reach: int) -> np.ndarray:
        """(..., d, d): ∫ spectra·exp(2πi·f·d) df, for lags up to `reach` on either side."""
        side = spectra.shape[-1]
        angles = 2 * np.pi * np.outer(np.arange(side) - side // 2, np.arange(-reach, reach + 1))
        waves = (np.exp(1j * angles / self.period) / self.period).astype("c8")
        for _ in range(2):
            product = (spectra.reshape(-1, side) @ waves).reshape(*spectra.shape[:-1], -1)
            spectra = product.swapaxes(-1, -2)
        return spectra

    def kernels(self, transfers: np.ndarray) -> np.ndarray:
        """(..., bands, lags): K."""
        above, below = self.either_side(transfers)
        table = self.at_lags(above * below.conj(), self.reach)
        dy, dx = self.reach + self.lags
        return np.asarray(table[..., dy, dx] + table[..., ::-1, ::-1][..., dy, dx]) / 2


@dataclass(frozen=True)
class CrossSpectra:
    """Of a part of the frame. Those of several parts add.

    sums : (bands, lags).
    mimics : (bands, lags, 2), the same of what is no blinking. The covariance holds a share of the
        mean frame's own products if whole structures brighten and dim as one, and of its slopes'
        products if they move.
    powers : (bands, 3), weighted sums of signal², signal·noise and noise², for their errors.
    frames : how many independent ones each of those three is worth.
    repeats : how many bands share their noise. All do, if it is one small place's.
    defocused : (bands,), how much of the sums may come from other depths.
    """

    layout: Layout
    sums: np.ndarray
    mimics: np.ndarray
    powers: np.ndarray
    frames: np.ndarray
    repeats: float
    defocused: np.ndarray

    @classmethod
    def of(
        cls,
        layout: Layout,
        lags: np.ndarray,
        mean: np.ndarray,
        usable: np.ndarray,
        independent: float,
        frames: int,
        guide: np.ndarray | None = None,
    ) -> "CrossSpectra":
        """`lags` are held as in `imaging`. The blinking is worth `independent` of the `frames`.

        The planes of a stack share one `guide`, in place of their own mean frames and variances.
        """
        reach = layout.reach
        variance = np.maximum(lags[:, 0, reach].astype(float), 0)
        shared = lags[:, 1, reach].astype(float) + lags[:, 0, reach + 1]
        beside = 2 * Gaussian.on_camera((layout.width / FWHM_PER_SIGMA,) * 2).correlation(1, 0)
        signal = np.clip(local_mean(shared, layout.width / 4) / beside, 0, variance)
        noise = variance - signal
        weights = _weights(variance if guide is None else guide, usable, layout)
        above = mean - np.percentile(mean[usable], 5)
        light = weights[0][0] * (above if guide is None else guide)

        unit = np.float32(variance.max() or 1)
        planes = _products(layout, lags / unit, above / np.sqrt(unit), weights)
        (sums, *mimics), guide_power = _pooled(layout, planes, light)

        # A band's share of the guide lies where the light is.
        envelope = local_mean(light**2, layout.width) + 1e-300
        envelope *= weights[0][0] ** 2 / envelope.mean()
        both, mixed, noisy = (envelope * one for one in (signal**2, signal * noise, noise**2))
        repeats = max((layout.period / 2) ** 2 * np.sum((noisy / (noisy.sum() or 1)) ** 2), 1)
        parts = both.sum(), mixed.sum(), noisy.sum()
        powers = np.outer(guide_power, parts)
        worth = np.array([1 / (1 / independent + 1 / _MOST_FRAMES), frames, frames])
        share = _DEFOCUSED[0] / 5  # A stack's own model holds nearly all of that.
        if guide is None:
            of_patch = Lags(
                mean.shape,
                reach,
                lambda most, rows: lags[rows, : most + 1, reach - most : reach + most + 1],
            )
            sigma = Optics(1.0, (layout.width,) * 2).psf_sigma
            share = _DEFOCUSED[0] + _DEFOCUSED[1] * width_spread(of_patch, independent, sigma)
        defocused = unit * share * abs(sums).max(axis=1)
        return cls(layout, unit * sums, unit * np.dstack(mimics), powers, worth, repeats, defocused)

    def __add__(self, other: "CrossSpectra") -> "CrossSpectra":
        noises = self.powers[0, 2] + 1e-300, other.powers[0, 2]
        return CrossSpectra(
            self.layout,
            self.sums + other.sums,
            self.mimics + other.mimics,
            self.powers + other.powers,
            self.frames,
            np.average([self.repeats, other.repeats], weights=noises),
            self.defocused + other.defocused,
        )

    @property
    def fluctuation(self) -> float:
        """The blinking's variance over the noise's, on the structures."""
        both, mixed, _ = self.powers[0]
        return float(both / (mixed + both / _CLEAREST))


def _products(
    layout: Layout, lags: np.ndarray, above: np.ndarray, weights: list[list[np.ndarray]]
) -> np.ndarray:
    """(3, lags, H, W), weighted: the covariance, and its mimics of the light `above` a floor."""
    reach = layout.reach
    slopes = (ndimage.correlate1d(above, SLOPE, axis) for axis in (0, 1))
    images = np.stack([above, *slopes, *weights[0], *weights[1]], dtype=np.float32)
    padded = np.pad(images, ((0, 0), (0, reach), (reach, reach)))
    moved = np.lib.stride_tricks.sliding_window_view(padded, above.shape, (1, 2))
    planes = np.empty((3, layout.lags.shape[1], *above.shape), np.float32)
    for n, (dy, dx) in enumerate(layout.lags.T):
        own, down, across = images[:3] * moved[:3, dy, reach + dx]
        weight = moved[3 + 2 * (dy % 2) + dx % 2, dy // 2, reach + dx // 2]
        planes[0, n] = weight * lags[:, dy, reach + dx]
        planes[1, n] = weight * own
        planes[2, n] = weight * (down + across)
    return planes


def _pooled(layout: Layout, planes: np.ndarray, light: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(3, bands, lags): the sums of the `planes` about their midpoints; and each band's power."""
    highest = (2 * layout.bands.max() + 1) / layout.period
    fy, fx = (f[abs(f) < highest] for f in map(fft.fftfreq, light.shape))
    fy = fy[fy * layout.period > -1]  # The bands lie in a half plane.
    steps = np.rint(np.meshgrid(fy, fx, indexing="ij") * np.array(layout.period / 2))
    members = (steps.reshape(2, 1, -1) == layout.bands[..., None]).all(axis=0)
    down = waves(np.arange(len(light)), fy)
    across = waves(fx, np.arange(light.shape[1]))
    guide = (down.T @ light @ across.T).ravel() / light.size
    # So few frequencies are wanted that a real product beats the FFT.
    spectra = across @ (planes.swapaxes(2, 3) @ down.view(np.float32)).view(np.complex64)
    dy, dx = layout.lags
    spectra *= waves(dx / 2, fx)[..., None] * waves(dy / 2, fy)[:, None]
    spectra = spectra.transpose(0, 3, 2, 1).reshape(len(planes), guide.size, -1)
    size = abs(guide).max() or 1
    pooling = (members * guide.conj() / size).astype(np.complex64)
    return size * (pooling @ spectra), members @ abs(guide) ** 2


def _half_plane(most: int) -> np.ndarray:
    """(2, N): one of each pair of opposite steps, up to `most` on each axis. The first is zero."""
    return np.mgrid[: most + 1, -most : most + 1].reshape(2, -1)[:, most:]


def _weights(variance: np.ndarray, usable: np.ndarray, layout: Layout) -> list[list[np.ndarray]]:
    """At the midpoints half a pixel down or not, and half a pixel across or not.

    They cap the variance at its upper quartile, so that no bright place decides, and end smoothly
    before any pair leaves the frame or touches a masked pixel.
    """
    level = local_mean(variance, 1.5 * layout.width)
    cap = max(float(np.quantile(level, 0.75)), 1e-3 * float(level.max()), 1e-300)
    weights = cap / np.maximum(level, cap)
    if not usable.all():
        clear = ndimage.minimum_filter(usable, layout.reach + 4).astype(float)
        weights *= ndimage.uniform_filter(clear, 3)
    down, across = (taper(size, np.arange(2), layout.reach) for size in variance.shape)
    right = (weights + np.roll(weights, -1, 1)) / 2
    return [
        [
            ((one + np.roll(one, -a, 0)) / 2 * np.outer(down[a], across[b])).astype(np.float32)
            for b, one in enumerate((weights, right))
        ]
        for a in range(2)
    ]
