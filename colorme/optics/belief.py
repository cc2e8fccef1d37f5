"""What is known of a PSF, and how further evidence changes that."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from .pupil import EVEN

# How far real lenses typically lie from their theory, in `Psf.parameters`.
SIZE = {"size": 0.3}
ANY_LENS = {
    "size": 0.1,
    "diffraction": 0.5,
    "elongation": 0.025,
    "rim": 0.3,
    "near_scatter": 0.3,
    "defocus": 0.1,
    "spherical": 0.04,
    "astigmatism": 0.04,
    "oblique_astigmatism": 0.04,
    "coma_x": 0.04,
    "coma_y": 0.04,
    "trefoil_x": 0.03,
    "trefoil_y": 0.03,
}
FOCUS = {name: ANY_LENS[name] for name in ("size", "defocus")}
# And from themselves in another movie, or in another part of the frame.
SAME_LENS = {name: deviation / 2 for name, deviation in ANY_LENS.items()} | FOCUS
_LIMITS = {
    "diffraction": (0, 1),
    "near_scatter": (0, 0.8),
    "height": (0, np.inf),
    "sample_index": (1.3, 1.56),
}
_FURTHEST = 8  # deviations
_MOST_STEPS = 12


class Adjustable(Protocol):
    """A PSF of any kind."""

    @property
    def parameters(self) -> dict[str, float]: ...

    def having(self, parameters: Mapping[str, float]) -> Self: ...


P = TypeVar("P", bound=Adjustable)
# For each of some PSFs, a row of errors in units of their standard deviations.
Misfit = Callable[[Sequence[P]], np.ndarray]


@dataclass(frozen=True)
class Fit(Generic[P]):
    """`errors` are the standard ones of the parameters. `misfit` is χ², with the prior's."""

    psf: P
    errors: dict[str, float]
    misfit: float


@dataclass(frozen=True)
class Belief(Generic[P]):
    """A PSF, and the standard `deviations` of those of its parameters that may be otherwise.

    settled : the relative fall in χ² at which a fit stops.
    nudge : for derivatives, in deviations. A small one amplifies the misfit's rounding.
    """

    psf: P
    deviations: Mapping[str, float]
    settled: float = 1e-3
    nudge: float = 0.02

    def fit(self, misfit: Misfit[P], start: P, steps: int = _MOST_STEPS) -> Fit[P]:
        """The likeliest PSF that lies downhill of `start`."""
        from scipy import optimize  # Slow to import, and not always needed.

        problem = _Problem(self, misfit, start)
        found = optimize.least_squares(
            lambda moves: problem.errors(moves)[0],
            np.zeros(len(self.deviations)),
            lambda moves: problem.linearised(moves)[1],
            tuple(problem.limits),
            method="dogbox",
            ftol=self.settled,
            xtol=self.nudge / 4,
            max_nfev=steps,
        )
        spread = problem.deviations * np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal())
        errors = dict(zip(self.deviations, spread.tolist(), strict=True))
        return Fit(problem.psf_at(found.x), errors, 2 * float(found.cost))

    def promise(self, misfit: Misfit[P], start: P) -> float:
        """The χ² that `fit` would reach if all were linear. It costs a tenth as much."""
        errors, slopes = _Problem(self, misfit, start).linearised(np.zeros(len(self.deviations)))
        return float(np.sum((errors - slopes @ np.linalg.lstsq(slopes, errors)[0]) ** 2))

    def off_the_saddle(self, psf: P) -> P:
        """A start near `psf`, with each `EVEN` term away from zero, where no fit would move."""
        own = psf.parameters
        least = {name: self.deviations.get(name, 0) / 2 for name in EVEN}
        return psf.having(
            {name: math.copysign(max(abs(own[name]), least[name]), own[name]) for name in EVEN}
        )


class _Problem(Generic[P]):
    """Its unknowns are the moves from the `start`, in deviations."""

    def __init__(self, belief: Belief[P], misfit: Misfit[P], start: P) -> None:
        self._belief = belief
        self._misfit = misfit
        names = belief.deviations
        self.deviations = np.array([*names.values()])
        self._expected = np.array([belief.psf.parameters[name] for name in names])
        limits = np.transpose([_LIMITS.get(name, (-np.inf, np.inf)) for name in names])
        limits = np.clip((limits - self._expected) / self.deviations, -_FURTHEST, _FURTHEST)
        first = np.array([start.parameters[name] for name in names])
        self._origin = np.clip((first - self._expected) / self.deviations, *limits)
        self.limits = limits - self._origin

    def psf_at(self, moves: np.ndarray) -> P:
        values = self._expected + self.deviations * (self._origin + moves)
        return self._belief.psf.having(dict(zip(self._belief.deviations, values, strict=True)))

    def errors(self, *rows: np.ndarray) -> np.ndarray:
        return np.hstack([self._misfit([*map(self.psf_at, rows)]), self._origin + rows])

    def linearised(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors, and their derivatives."""
        nudge = self._belief.nudge
        steps = np.where(moves + nudge > self.limits[1], -nudge, nudge)
        here, *beside = self.errors(moves, *(moves + np.diag(steps)))
        return here, (beside - here).T / steps
