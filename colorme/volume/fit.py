"""How much light each layer holds: the guide, fitted to all the planes' mean frames at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._core.layers import scaled_step
from .imaging import Spots, StackImaging
from .misfit import Misfit

_MARGIN = 3  # PSF widths by which the layers pass the frame, to take the light from outside
_REFRESH = 8  # steps, for which their lengths stand. The weights stand for twice as many.
_STEP = 2.0  # over the curvature
_NEARBY = 1.2  # PSF widths and depths, of the light that gives a voxel its curvature
_EVEN = 0.5  # of the typical curvature, which every voxel is given beside its own
_BODY = 2  # PSF widths and depths, over which the light of a filled body is even
_OUTSIDE = 0.1  # of the mean light: the least that the margin starts with
_LEAST = 1e-9  # of the mean light
_NOISE_WEIGHT = 1.5  # standard errors, by which the residual must call for light anywhere
_FAINT = 1 / 30  # of the typical light: where the further weight has halved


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
    frames cannot tell.
    """

    start: np.ndarray
    means: np.ndarray
    misfit: Misfit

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
        target = misfit.whitened(self.means)
        drawn = misfit.whitened(imaging.blur(light))
        light *= np.float32(np.linalg.norm(target) / np.linalg.norm(drawn))
        least = _LEAST * float(light.mean())
        errors = np.stack([*imaging.blur_adjoint(misfit.standard_error)])
        ahead = light.copy()
        # Its depth and its width, in voxels.
        psf = np.array([layers.axial_fwhm / layers.step, *[misfit.fwhm * q] * 2])
        curvature = misfit.curvature(imaging)
        for n in range(steps):
            if watch:
                watch()
            if n % _REFRESH == 0 and n:
                change = _evened(light, psf) / light
                light *= change
                ahead *= change
            if n % _REFRESH == 0 or n in (2, 4):  # The light changes fastest at first.
                lengths = _lengths(ahead, curvature, psf)
            if n % (2 * _REFRESH) == 0:
                penalty = errors * _weights(light, sparsity)
            pull = misfit.adjoint(target - misfit.whitened(imaging.blur(ahead)))
            for k, descent in enumerate(imaging.blur_adjoint(pull)):
                scaled_step(
                    ahead[k].ravel(), light[k].ravel(), descent.ravel(), penalty[k].ravel(),
                    lengths[k].ravel(), n / (n + 1), least,
                )  # fmt: skip
        blurred = imaging.blur(light)
        rows, columns = (slice(self.margin * q, (self.margin + size) * q) for size in shape)
        residual = target - misfit.whitened(blurred)
        ahead[:] = light
        ahead[layers.kept] = 0
        beyond = imaging.blur(ahead)
        return LayerFit(light[:, rows, columns], blurred, beyond, residual)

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
    sizes = zip(imaging.fine_shape[1:], start.shape[1:], strict=True)
    light = np.pad(
        start, [(0, 0), *((border, whole - border - own) for whole, own in sizes)], "edge"
    )
    light *= np.float32(0.5)
    light += np.float32(_OUTSIDE * start.mean())
    light[:, border : border + start.shape[1], border : border + start.shape[2]] = start
    return light


def _weights(light: np.ndarray, sparsity: float) -> np.ndarray:
    """As in IRL1. A PSF that is a little wrong would else draw faint copies beside structures."""
    nearby = _box_mean(light, np.full(3, 3))
    typical = np.sum(nearby**2, dtype=float) / nearby.sum(dtype=float)
    return _NOISE_WEIGHT + np.float32(sparsity) / (1 + nearby / np.float32(_FAINT * typical))


def _lengths(light: np.ndarray, curvature: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Of the steps. A length that is sought as the fit goes would amplify rounding."""
    bound = _box_mean(light, _NEARBY * psf)
    bound *= curvature
    bound += _EVEN * np.sum(bound * light, dtype=float) / light.sum(dtype=float)
    return np.divide(_STEP, bound, out=bound)


def _evened(light: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Smoothed within filled bodies, whose mottle is chance unless the frames call for it again."""
    mean, square = (_box_mean(one, _BODY * psf) for one in (light, light**2))
    evenness = np.minimum(mean**2 / (square + 1e-30), 1)
    return light + evenness**2 * (_box_mean(light, psf) - light)


def _box_mean(light: np.ndarray, sides: np.ndarray) -> np.ndarray:
    mean = ndimage.uniform_filter(light, (sides // 2 * 2 + 1).astype(int))
    return np.maximum(mean, 0, out=mean)
