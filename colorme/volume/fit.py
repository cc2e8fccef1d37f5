"""How much light each layer holds: the guide, fitted to all the planes' mean frames at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.layers import scaled_step
from ..optics.smoothing import local_mean
from .evening import Evening, box_mean
from .imaging import Spots, StackImaging
from .misfit import Misfit

_MARGIN = 3  # PSF widths by which the layers pass the frame, to take the light from outside
_REFRESH = 8  # steps, for which their lengths stand. The weights stand for twice as many.
_STEP = 2.0  # over the curvature
_NEARBY = 1.2  # PSF widths and depths, of the light that gives a voxel its curvature
_EVEN = 0.5  # of the typical curvature, which every voxel is given beside its own
_OUTSIDE = 0.1  # of the mean light: the least that the margin starts with
_LEAST = 1e-9  # of the mean light
_NOISE_WEIGHT = 1.5  # standard errors, by which the residual must call for light anywhere
_NOISE_GAIN = 40  # the most of a step's length, times the standard error and the steps' square
_BODY_NOISE = 15  # A filled body's steps are shortened so many times more.
_BODY_WEIGHT = 0.1  # of the ℓ1 weight, in a filled body
_SMOOTH = 2  # PSF widths, the sigma of their haze
_FAINT = 1 / 30  # of the typical light: where the further weight has halved


class Bodies(NamedTuple):
    """Their `light` on the layers, and their soft `image` in the planes, from all the frame."""

    light: np.ndarray
    image: np.ndarray


@dataclass(frozen=True, eq=False)
class LayerFit:
    """`light` is within the frame. `residual` is whitened.

    blurred, beyond : the planes' image of all the light, and of that beyond the stack.
    """

    light: np.ndarray
    blurred: np.ndarray
    beyond: np.ndarray
    residual: np.ndarray


@dataclass(frozen=True, eq=False)
class LayerProblem:
    """Minimise the misfit to the `means` and a weighted ℓ1 norm, from the light `start`.

    Each step is in proportion to the light itself, so the detail of `start` stays wherever the mean
    frames cannot tell. The part of it that is `bodies` is not sparse, and is held to be even.
    """

    start: np.ndarray
    means: np.ndarray
    misfit: Misfit
    bodies: Bodies | None = None

    def solve(
        self,
        spots: Spots,
        sparsity: float,
        steps: int,
        watch: Callable[..., None] | None = None,
    ) -> LayerFit:
        """`sparsity` is the further ℓ1 weight where `start` is dark, in standard errors.

        `watch` is called at each step, and raises once the run has been stopped.
        """
        misfit = self.misfit
        layers = spots.layers
        shape = self.means.shape[1:]
        q = self.start.shape[1] // shape[0]
        imaging = StackImaging(spots, shape, q, self.margin)
        light = _padded(self.start, imaging)
        bodies = None
        haze: np.ndarray | float = 0.0
        if self.bodies is not None:
            bodies = _beyond_the_frame(self.bodies.light, imaging)
            np.maximum(light, bodies, out=light)
            haze = _haze(self.bodies.image, imaging.blur(bodies), misfit.fwhm)
        target = misfit.whitened(self.means - haze)
        least = _LEAST * float(light.mean())
        ahead = light.copy()
        # Its depth and its width, in voxels.
        psf = np.array([layers.axial_fwhm / layers.step, *[misfit.fwhm * q] * 2])
        even_out = Evening(light, bodies, psf, least)
        errors = misfit.standard_errors(imaging)
        # Momentum adds the steps up as their number's square. Noise must not build detail so.
        noise = errors * (steps**2 / _NOISE_GAIN * (1 + _BODY_NOISE * even_out.shares))
        errors *= 1 - (1 - _BODY_WEIGHT) * even_out.shares
        curvature = misfit.curvature(imaging)
        for n in range(steps):
            if watch:
                watch()
            if n % _REFRESH == 0 and n:
                even_out(light, ahead)
            if n % _REFRESH == 0 or n in (2, 4):  # The light changes fastest at first.
                lengths = _lengths(ahead, curvature, psf)
                lengths /= 1 + lengths * noise
            if n % (2 * _REFRESH) == 0:
                penalty = errors * _weights(light, sparsity)
            pull = misfit.adjoint(target - misfit.whitened(imaging.blur(ahead)))
            for k, descent in enumerate(imaging.blur_adjoint(pull)):
                scaled_step(
                    ahead[k].ravel(), light[k].ravel(), descent.ravel(), penalty[k].ravel(),
                    lengths[k].ravel(), n / (n + 2), least,
                )  # fmt: skip
        blurred = imaging.blur(light)
        rows, columns = (slice(self.margin * q, (self.margin + size) * q) for size in shape)
        residual = target - misfit.whitened(blurred)
        ahead[:] = light
        ahead[layers.kept] = 0
        beyond = imaging.blur(ahead)
        return LayerFit(light[:, rows, columns], blurred + haze, beyond, residual)

    @property
    def signal(self) -> float:
        """The mean frames' rms, in standard errors. As a sparsity, it allows no faint copies."""
        return float(np.sqrt(np.mean(self.misfit.whitened(self.means) ** 2)))

    @property
    def margin(self) -> int:
        return math.ceil(_MARGIN * self.misfit.fwhm)


def _padded(start: np.ndarray, imaging: StackImaging) -> np.ndarray:
    """Structures go on past the frame's border, more or less."""
    border = imaging.margin * imaging.upsample
    light = _beyond_the_frame(start, imaging)
    light *= np.float32(0.5)
    light += np.float32(_OUTSIDE * start.mean())
    light[:, border : border + start.shape[1], border : border + start.shape[2]] = start
    return light


def _beyond_the_frame(light: np.ndarray, imaging: StackImaging) -> np.ndarray:
    border = imaging.margin * imaging.upsample
    sizes = zip(imaging.fine_shape[1:], light.shape[1:], strict=True)
    return np.pad(light, [(0, 0), *((border, side - border - own) for side, own in sizes)], "edge")


def _haze(whole: np.ndarray, own: np.ndarray, fwhm: float) -> np.ndarray:
    """What the bodies give from beyond the tile, and from depths beyond its PSF's reach."""
    sigma = _SMOOTH * fwhm
    hazes = [
        local_mean(soft, sigma) - local_mean(sharp, math.hypot(sigma, fwhm))
        for soft, sharp in zip(whole, own, strict=True)
    ]
    return np.array(hazes, np.float32)


def _weights(light: np.ndarray, sparsity: float) -> np.ndarray:
    """As in IRL1. A PSF that is a little wrong would else draw faint copies beside structures."""
    nearby = box_mean(light, np.full(3, 3))
    typical = np.sum(nearby**2, dtype=float) / nearby.sum(dtype=float)
    return _NOISE_WEIGHT + np.float32(sparsity) / (1 + nearby / np.float32(_FAINT * typical))


def _lengths(light: np.ndarray, curvature: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Of the steps. A length that is sought as the fit goes would amplify rounding."""
    bound = box_mean(light, _NEARBY * psf)
    bound *= curvature
    bound += _EVEN * np.sum(bound * light, dtype=float) / light.sum(dtype=float)
    return np.divide(_STEP, bound, out=bound)
