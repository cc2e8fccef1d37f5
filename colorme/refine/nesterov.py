"""Nesterov's method on images that cannot be negative, under a sum of terms.

It knows nothing of the model. Each image is the square of an unknown root. A step's length at each
pixel is the inverse of the terms' bounds on the curvature there. There is no line search, so each
place depends on its surroundings alone, and tiles agree.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from .._core.momentum import LEAST_ROOT, momentum_step
from ..optics.phases import zeros

Images = dict[str, np.ndarray]


class Unknown:
    """A camera image (H, W) or a fine one (p·H, p, W), as its `square` and its `root`."""

    def __init__(self, start: np.ndarray) -> None:
        self.square, self.root = zeros(*start.shape), zeros(*start.shape)
        np.maximum(start, LEAST_ROOT**2, out=self.square)
        np.sqrt(self.square, out=self.root)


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
        self._nothing = {name: np.zeros(one.root.shape, np.float32) for name, one in point.items()}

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
        one, other = found[False] + [nothing] * (2 - len(found[False]))
        (by_root,) = found[True] or [nothing]
        state = unknown.root, unknown.square, self._velocities[name]
        arrays = [a.reshape(len(a), -1, a.shape[-1]) for a in (*state, one, other, by_root)]
        momentum = self._count / (self._count + 2)
        momentum_step(tuple(arrays[:3]), tuple(arrays[3:]), lengths, momentum)  # type: ignore[arg-type]
