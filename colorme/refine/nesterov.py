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
            self.square, self.step = zeros(*start.shape), camera_step
            np.square(self.root, out=self.square)
        else:
            self.square, self.step = zeros(len(start) // 2, 2, start.shape[2]), fine_step
            halve_square(self.root, self.square)


Point = Mapping[str, Unknown]


class Term(Protocol):
    """A part of the objective. Images are keyed by the names of the unknowns that it depends on.

    by_root : whether its gradients are by the roots, and not by the squares.
    every : the steps for which one gradient serves.
    """

    by_root: bool
    every: int

    def refit(self, point: Point) -> Images:
        """Fit what the term holds fixed for a round, and bound its curvature by each root."""

    def value(self, point: Point) -> float: ...

    def gradient(self, point: Point) -> Images:
        """The arrays may be reused by the next call."""


class Nesterov:
    """Moves `point` in place, where the camera image `free` is 1.

    An unknown may be in two terms by its square, and in one by its root.
    """

    def __init__(self, terms: Sequence[Term], point: Point, free: np.ndarray) -> None:
        self.terms, self.point, self._free, self._count = terms, point, free, 0
        self._velocities = {name: zeros(*one.root.shape) for name, one in point.items()}
        self._nothing = {
            name: [np.zeros(image.shape, np.float32) for image in (one.square, one.root)]
            for name, one in point.items()
        }

    def value(self) -> float:
        return sum(term.value(self.point) for term in self.terms)

    def round(self, steps: int) -> None:
        """Refit the terms, and descend. Momentum carries over from the round before."""
        bounds = [term.refit(self.point) for term in self.terms]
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
                self._move(name, gradients, lengths[name])
            self._count += 1

    def _move(self, name: str, gradients: list[Images], lengths: np.ndarray) -> None:
        unknown, nothing = self.point[name], self._nothing[name]
        found: dict[bool, list[np.ndarray]] = {False: [], True: []}
        for term, gradient in zip(self.terms, gradients, strict=True):
            if name in gradient:
                found[term.by_root].append(gradient[name])
        one, other = found[False] + nothing[:1] * (2 - len(found[False]))
        (by_root,) = found[True] or nothing[1:]
        state = unknown.root, unknown.square, self._velocities[name]
        unknown.step(state, (one, other, by_root), lengths, self._count / (self._count + 2))
