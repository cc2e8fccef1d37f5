"""How much light each layer holds: the guide, fitted to all the planes' mean frames at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._core.layers import scaled_step
from .imaging import Spots, StackImaging
from .layers import Layers
from .misfit import Misfit

_MARGIN = 3  # PSF widths by which the layers pass the frame, to take the light from outside
_GROWTH = 1.1  # of the step's length, from one step to the next
_SAFE_STEP = 0.8  # over the curvature
_OUTSIDE = 0.1  # of the mean light: the least that the margin starts with
_LEAST = 1e-9  # of the mean light
_NOISE_WEIGHT = 1.5  # standard errors, by which the residual must call for light anywhere
_FAINT = 1 / 30  # of the typical light: where the further weight has halved


@dataclass(frozen=True, eq=False)
class LayerFit:
    """`light` is within the frame. `residual` is whitened, and `lengths` are those of the steps.

    blurred, beyond : the planes' image of all the light, and of that beyond the stack.
    """

    light: np.ndarray
    blurred: np.ndarray
    beyond: np.ndarray
    residual: np.ndarray
    lengths: list[float]


@dataclass(frozen=True, eq=False)
class LayerProblem:
    """Minimise the misfit to the `means` and a weighted ℓ1 norm, from the light `start`.

    Each step is in proportion to the light itself, so the detail of `start` stays wherever the mean
    frames cannot tell.
    """

    start: np.ndarray
    means: np.ndarray
    misfit: Misfit
    layers: Layers

    def solve(
        self,
        spots: Spots,
        sparsity: float,
        steps: int | Sequence[float],
        watch: Callable[..., None] | None = None,
    ) -> LayerFit:
        """`sparsity` is the further ℓ1 weight where `start` is dark, in standard errors.

        `steps` is their count; or their lengths, so that two fits differ by their `spots` alone.
        `watch` is called at each, and raises once the run has been stopped.
        """
        misfit = self.misfit
        shape = self.means.shape[1:]
        q = self.start.shape[1] // shape[0]
        imaging = StackImaging(spots, self.layers, shape, q, self.margin)
        light = _padded(self.start, imaging)
        target = misfit.whitened(self.means)
        drawn = misfit.whitened(imaging.blur(light))
        light *= np.float32(np.linalg.norm(target) / np.linalg.norm(drawn))
        least = _LEAST * float(light.mean())
        penalty = np.stack([*imaging.blur_adjoint(misfit.standard_error)])
        penalty *= _weights(light, sparsity)
        ahead = light.copy()
        lengths = [] if isinstance(steps, int) else [*steps]
        before = target
        moved = 0.0
        for n in range(steps if isinstance(steps, int) else len(steps)):
            if watch:
                watch()
            residual = target - misfit.whitened(imaging.blur(ahead))
            pull = misfit.adjoint(residual)
            if not lengths:
                lengths.append(_first_length(light, pull, imaging, misfit))
            elif n == len(lengths):
                change = float(np.sum((residual - before) ** 2))
                safe = _SAFE_STEP * moved / change if change else math.inf
                lengths.append(min(_GROWTH * lengths[-1], safe))
            before = residual
            moved = 0.0
            for k, descent in enumerate(imaging.blur_adjoint(pull)):
                moved += scaled_step(
                    ahead[k].ravel(), light[k].ravel(), descent.ravel(), penalty[k].ravel(),
                    lengths[n], n / (n + 1), least,
                )  # fmt: skip
        blurred = imaging.blur(light)
        rows, columns = (slice(self.margin * q, (self.margin + size) * q) for size in shape)
        residual = target - misfit.whitened(blurred)
        ahead[:] = light
        ahead[self.layers.kept] = 0
        beyond = imaging.blur(ahead)
        return LayerFit(light[:, rows, columns], blurred, beyond, residual, lengths)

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
    nearby = ndimage.uniform_filter(light, 3)
    np.maximum(nearby, 0, out=nearby)
    typical = np.sum(nearby**2, dtype=float) / nearby.sum(dtype=float)
    return _NOISE_WEIGHT + np.float32(sparsity) / (1 + nearby / np.float32(_FAINT * typical))


def _first_length(
    light: np.ndarray, pull: np.ndarray, imaging: StackImaging, misfit: Misfit
) -> float:
    """Half of that to the least misfit along the first direction."""
    descent = np.stack([*imaging.blur_adjoint(pull)])
    change = light * descent
    curvature = np.sum(misfit.whitened(imaging.blur(change)) ** 2, dtype=float)
    return float(np.sum(change * descent, dtype=float) / curvature / 2)
