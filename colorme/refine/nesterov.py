"""Nesterov's method on images that cannot be negative, under a sum of terms.

It knows nothing of the model. Each image is the square of an unknown root. A step's length at each
pixel is the inverse of the terms' bounds on the curvature there. There is no line search, so each
place depends on its surroundings alone, and tiles agree.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from .._core.halving import halve_square
from .._core.momentum import LEAST_ROOT, camera_step, fine_step
from ..optics.phases import zeros

Images = dict[str, np.ndarray]


class Unknown:
    """A camera image (H, W) or a fine one (4H, 4, W), as its `root` and its `square`.

    A fine image's `square` lies on the half-pixel grid, which holds all that the data can see.
    """

    def __init__(self, start: np.ndarray) -> None:
        self.root = zeros(*start.shape)
        np.sqrt(np.maximum(start, LEAST_ROOT**2), out=self.root)
        if start.ndim == 2:
            self.square = zeros(*start.shape)
            np.square(self.root, out=self.square)
        else:
            self.square = zeros(len(start) // 2, 2, start.shape[2])
            halve_square(self.root, self.square)


Point = Mapping[str, Unknown]


class Term(Protocol):
    """A part of the objective. Images are keyed by the names of the unknowns that it depends on.

    every : the steps for which one gradient serves.
    """

    every: int

    def refit(self, point: Point) -> Images:
        """Fit what the term holds fixed for a round, and bound its curvature by each root."""

    def value(self, point: Point) -> float: ...

    def gradient(self, point: Point) -> Images:
        """By the squares. The arrays may be reused by the next call."""


class Prior(Protocol):
    """A term that is quadratic in the differences of each fine image's root.

    weights : those of `_core/roughness.py`, from which the step itself takes the gradient.
    """

    weights: Images

    def refit(self, point: Point) -> Images: ...

    def value(self, point: Point) -> float: ...


class Nesterov:
    """Moves `point` in place, where the camera image `free` is 1.

    An unknown may be in two of the terms. A fine one is in the prior too.
    """

    def __init__(
        self, terms: Sequence[Term], prior: Prior | None, point: Point, free: np.ndarray
    ) -> None:
        self.terms = terms
        self.prior = prior
        self.point = point
        self._free = free
        self._count = 0
        self.parts: list[Term | Prior] = [*terms, prior] if prior else [*terms]
        self._velocities = {name: zeros(*one.root.shape) for name, one in point.items()}
        self._nothing = {name: zeros(*one.square.shape) for name, one in point.items()}

    def value(self) -> float:
        return sum(part.value(self.point) for part in self.parts)

    def round(self, steps: int) -> None:
        """Refit the terms, and descend. Momentum carries over from the round before."""
        bounds = [part.refit(self.point) for part in self.parts]
        lengths = {
            name: self._free / (sum(bound.get(name, 0) for bound in bounds) + np.float32(1e-9))
            for name in self.point
        }
        gradients: list[Images] = [{} for _ in self.terms]
        for step in range(steps):
            for n, term in enumerate(self.terms):
                if step % term.every == 0:
                    gradients[n] = term.gradient(self.point)
            for name in self.point:
                self._move(name, [one[name] for one in gradients if name in one], lengths[name])
            self._count += 1

    def _move(self, name: str, gradients: list[np.ndarray], lengths: np.ndarray) -> None:
        unknown = self.point[name]
        momentum = self._count / (self._count + 2)
        one, other = gradients + [self._nothing[name]] * (2 - len(gradients))
        state = unknown.root, unknown.square, self._velocities[name]
        if unknown.root.ndim == 2:
            camera_step(state, (one, other), lengths, momentum)
        else:
            assert self.prior is not None
            fine_step(state, (one, other), lengths, momentum, self.prior.weights[name])
