"""How the real PSF departs from the stated one, and the steady drift, from one patch of the stack.

A wrong PSF fits the mean frames nearly as well as the right one, if the sample may have faint
copies beside its structures. So each trial fits a sample that is held to be sparse.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..optics.bead_stack import BeadPsf
from ..optics.depth import DepthPsf
from .fit import LayerFit, LayerProblem
from .imaging import Spots
from .layers import Layers

_STEPS = 20  # of each trial
_ROUNDS = 4
_NUDGE = 0.3  # typical sizes, for the derivatives
_LENGTHS = (0.5, 1, 1.7, 3)  # of each step, that are tried
_FURTHEST = 3  # typical sizes
_PRIOR = 0.01  # of the misfit, that a departure of typical size must remove
_ENOUGH = 0.04  # of the misfit: a round that removes less is the last
_TYPICAL_DRIFT = 0.3  # pixels over one axial FWHM
_TYPICAL_FADING = 0.1  # of the light, likewise

Mapper = Callable[[Callable[[np.ndarray], np.ndarray], Iterable[np.ndarray]], Iterator[np.ndarray]]


@dataclass(frozen=True, eq=False)
class Calibration:
    """A sample that steadily moves and fades looks as if its PSF were tilted and lopsided.

    drift : in pixels down and across, for each nm that the focus moves.
    fading : of the light's logarithm, likewise.
    """

    psf: DepthPsf
    departures: dict[str, float]
    drift: np.ndarray
    fading: float

    def spots(self, layers: Layers, pixel_size: float) -> Spots:
        defocus = layers.distinct_defocus
        spots = Spots.of(self.psf, layers, pixel_size)
        return spots.drifting(np.outer(defocus, self.drift), np.exp(-self.fading * defocus))


@dataclass(frozen=True, eq=False)
class _Trials:
    """Each takes `values`: the departures, the drift and the fading, in their typical sizes."""

    problem: LayerProblem
    psf: DepthPsf
    pixel_size: float
    sparsity: float

    def calibration(self, values: np.ndarray) -> Calibration:
        typical = self.psf.typical_departures
        sizes = values[:-3] * [*typical.values()]
        departures = dict(zip(typical, sizes.tolist(), strict=True))
        drift = values[-3:-1] * _TYPICAL_DRIFT / self.psf.axial_fwhm
        fading = float(values[-1]) * _TYPICAL_FADING / self.psf.axial_fwhm
        return Calibration(self.psf.departed(departures), departures, drift, fading)

    def fit(self, values: np.ndarray, steps: int | Sequence[float] = _STEPS) -> LayerFit:
        spots = self.calibration(values).spots(self.problem.layers, self.pixel_size)
        return self.problem.solve(spots, self.sparsity, steps)


def calibrate_depth(
    problem: LayerProblem, psf: DepthPsf, pixel_size: float, mapper: Mapper = map
) -> Calibration:
    """By Gauss–Newton steps on the residual that is left once the sample is fitted."""
    # A bead's file does not say which way its focus moved.
    candidates = [psf, psf.mirrored()] if isinstance(psf, BeadPsf) else [psf]
    found = [_best(_Trials(problem, one, pixel_size, problem.signal), mapper) for one in candidates]
    if len(found) == 1:
        return found[0]
    own, mirrored = (
        _misfit(problem.solve(one.spots(problem.layers, pixel_size), 0.0, 3 * _STEPS))
        for one in found
    )
    return found[mirrored < (1 - _ENOUGH) * own]


def _best(trials: _Trials, mapper: Mapper) -> Calibration:
    values = np.zeros(len(trials.psf.typical_departures) + 3)
    fit = trials.fit(values)
    for _ in range(_ROUNDS):
        values, gain = _improved(trials, values, fit, mapper)
        if gain < _ENOUGH:
            break
        fit = trials.fit(values)
    return trials.calibration(values)


def _improved(
    trials: _Trials, values: np.ndarray, fit: LayerFit, mapper: Mapper
) -> tuple[np.ndarray, float]:
    """Better values, and the share of the misfit that they remove."""

    def residual_at(tried: np.ndarray) -> np.ndarray:
        return trials.fit(tried, fit.lengths).residual.ravel()

    residual = fit.residual.ravel()
    others = mapper(residual_at, values + _NUDGE * np.eye(len(values)))
    slopes = (np.array([*others], float) - residual) / _NUDGE
    prior = _PRIOR * _misfit(fit)
    curvature = slopes @ slopes.T + prior * np.eye(len(values))
    step = -np.linalg.solve(curvature, slopes @ residual + prior * values)
    # The trials stop early, which makes the misfit seem more curved than it is.
    tried = np.clip(values + np.outer(_LENGTHS, step), -_FURTHEST, _FURTHEST)
    residuals = np.array([residual, *mapper(residual_at, tried)], float)
    tried = np.vstack([values, tried])
    costs = (residuals**2).sum(axis=1) + prior * (tried**2).sum(axis=1)
    return tried[costs.argmin()], float(1 - costs.min() / costs[0])


def _misfit(fit: LayerFit) -> float:
    return float(np.sum(fit.residual**2, dtype=float))
