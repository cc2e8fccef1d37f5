"""The PSF, from all that tells of it: what is stated, the blinking, and the mean frame's spectrum.

If the blinking plainly shows aberrations or defocus, its fit is taken. Otherwise its likelihood,
the spectrum's and the stated width's are multiplied, over a grid of sizes for each expected shape.

Too wide a PSF breaks lines into dots, and too narrow a one softens them. So doubt narrows it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..variants import MAX_WIDTH_RATIO
from .belief import SAME_LENS, SIZE, Belief, Fit
from .blinking_misfit import BlinkingMisfit
from .cross_spectra import CrossSpectra
from .cutoff import Spectrum
from .gaussian import gaussian_profile
from .psf import Psf

_SIGNIFICANT = 12  # a fall in χ², beyond one for each parameter, for which they are set free
_DOUBT = 3  # standard errors
_RULED_OUT = 5  # likewise
_LOCALLY = 3  # times `_SIGNIFICANT`, for one patch among many
_TRIAL_STEPS = 3
_VAGUE = 0.1  # a relative error of the size, from which it is chance that decides
_NOISE_SHARED = 0.003  # of a camera's noise, by neighbours, even after any correction
# Motion narrows the PSF that the blinking shows by about this times its share of the covariance.
_NARROWING = 0.3
_FAR_OFF = 0.15  # waves of defocus
_CLOSE = 0.02  # the relative error of a stated width, unless it is mistaken
_MISTAKEN = 0.3  # the chance of that
_SOFTER = 0.3  # the quantile of the size's posterior that is taken
_HARMLESS = 0.005  # A PSF that is too wide by this share breaks no line.
_REACH = math.log(MAX_WIDTH_RATIO)
_SCALES = np.linspace(-_REACH, _REACH, 181)  # logarithms of the size over the expected one


@dataclass(frozen=True)
class Expected:
    """What is known before the movie is seen.

    shapes : PSFs of one width, with the odds of each. The first is the likeliest.
    freedom : `Belief.deviations` from those, which the blinking may call for. With none, it stands.
    is_stated : whether that width is known, or only a start.
    """

    shapes: Mapping[Psf, float]
    freedom: Mapping[str, float]
    is_stated: bool

    @property
    def psf(self) -> Psf:
        return next(iter(self.shapes))


@dataclass(frozen=True)
class FittedPsf:
    """`psf` is the one to draw with.

    shown : that which the blinking alone shows, with the relative `error` of its width.
    departure : the fit, if the blinking called for more than a size.
    """

    psf: Psf
    shown: Psf | None = None
    error: float = math.inf
    departure: Fit | None = None


def fit_psf(expected: Expected, spectra: CrossSpectra | None, mean: np.ndarray | None) -> FittedPsf:
    if not expected.freedom:
        return FittedPsf(expected.psf, expected.psf, 0.0)
    if spectra is None:
        return FittedPsf(_likeliest(expected, [], mean, 0)[1])
    sized, misfit = _fit_sizes(expected, spectra)
    best = min(sized, key=lambda fit: fit.misfit)
    belief = Belief(expected.psf, expected.freedom)
    near = belief.off_the_saddle(sized[0].psf)
    # A spot far from its focus passes for a larger one.
    defocused = near.scaled(1 / MAX_WIDTH_RATIO).having({"defocus": _FAR_OFF})
    # No aberration changes a Gaussian, so the lens is a start even if that fits better.
    starts = [near] if best is sized[0] else [near, best.psf]
    error = best.errors["size"]
    # Where the blinking is too faint to tell the size closely, chance gives larger falls in χ².
    fall = _significant_fall(belief) * max(1, error / _CLOSE)
    # A thick sample passes for a Gaussian, on which chance lets no lens improve much.
    enough = min(_squares(misfit, sized[0].psf) - fall, _squares(misfit, best.psf) - fall / 2)
    if departure := _departure(enough, belief, spectra, misfit, starts, [defocused]):
        narrower = math.exp(special.ndtri(_SOFTER) * error)
        psf = _within_reach(departure.psf.scaled(narrower), expected)
        return FittedPsf(psf, departure.psf, error, departure)
    narrowing = _NARROWING * misfit.motion(best.psf).share
    bias = math.hypot(narrowing, _NOISE_SHARED / spectra.fluctuation)
    if expected.is_stated and _is_vague(best, misfit, expected.psf, bias):
        return fit_psf(expected, None, mean)
    chosen, psf = _likeliest(expected, sized, mean, bias)
    return FittedPsf(_within_reach(psf, expected), sized[chosen].psf, sized[chosen].errors["size"])


def local_psf(overall: FittedPsf, spectra: CrossSpectra) -> Psf:
    """That of one part of the frame. It is the `overall` one, unless its `spectra` show another."""
    shown = overall.shown
    assert shown is not None
    belief = Belief(shown, SAME_LENS)
    misfit = BlinkingMisfit(spectra, shown)
    starts = [belief.off_the_saddle(shown)]
    enough = _squares(misfit, shown) - _LOCALLY * _significant_fall(belief)
    departure = _departure(enough, belief, spectra, misfit, starts, [])
    return departure.psf.scaled(overall.psf.width[0] / shown.width[0]) if departure else overall.psf


def _significant_fall(belief: Belief) -> float:
    return _SIGNIFICANT + len(belief.deviations)


def _squares(misfit: BlinkingMisfit, psf: Psf) -> float:
    return float(np.sum(misfit([psf]) ** 2))


def _departure(
    enough: float,
    belief: Belief,
    spectra: CrossSpectra,
    misfit: BlinkingMisfit,
    starts: list[Psf],
    further: list[Psf],
) -> Fit | None:
    """The fit under this `belief`, if its χ² is low `enough`.

    The `further` starts are tried only if one of the others promises that.
    """
    promising = [start for start in starts if belief.promise(misfit, start) < enough]
    if not promising:
        return None
    trials = (belief.fit(misfit, start, _TRIAL_STEPS) for start in promising + further)
    trial = min(trials, key=lambda fit: fit.misfit)
    # Motion differs from place to place, and what its mimic leaves of it passes for astigmatism.
    if trial.misfit + misfit.motion(trial.psf).fall / 2 > enough:
        return None
    return belief.fit(BlinkingMisfit(spectra, trial.psf), trial.psf)


def _within_reach(psf: Psf, expected: Expected) -> Psf:
    """Of a stated width. A movie that shows quite another is more likely to be at fault."""
    stated = expected.psf.parameters["size"]
    too_wide = psf.parameters["size"] - stated - _REACH
    too_narrow = stated - math.log(max(*psf.fwhm, *psf.width)) - _REACH
    return psf.scaled(math.exp(expected.is_stated * (max(too_narrow, 0) - max(too_wide, 0))))


def _fit_sizes(expected: Expected, spectra: CrossSpectra) -> tuple[list[Fit], BlinkingMisfit]:
    """Of each shape, and the misfit by which they compare."""
    first = Belief(expected.psf, SIZE)
    start = first.psf.scaled(spectra.layout.width / min(first.psf.fwhm))
    near = first.fit(BlinkingMisfit(spectra, start), start).psf
    misfit = BlinkingMisfit(spectra, near)
    size = {"size": near.parameters["size"]}

    def fit(shape: Psf) -> Fit:
        # A mimic can make up for a wrong size, and then leaves no slope towards the right one.
        start = min(shape, shape.having(size), key=lambda psf: _squares(misfit, psf))
        return Belief(shape, SIZE).fit(misfit, start)

    return [*map(fit, expected.shapes)], misfit


def _is_vague(fit: Fit, misfit: BlinkingMisfit, stated: Psf, bias: float) -> bool:
    """Whether the blinking neither tells the size, nor plainly rules out the `stated` one."""
    size = stated.parameters["size"]
    there, here = (misfit([fit.psf.having({"size": size}), fit.psf]) ** 2).sum(axis=1)
    distance = abs(size - fit.psf.parameters["size"])
    # Where blinking is faint, χ² levels off, and its curvature understates the error.
    error = max(fit.errors["size"], distance / math.sqrt(max(there - here, 1)))
    return math.hypot(error, bias) > max(_VAGUE, distance / _RULED_OUT)


def _likeliest(
    expected: Expected, sized: Sequence[Fit], mean: np.ndarray | None, bias: float
) -> tuple[int, Psf]:
    """The number of the likeliest shape, and that shape at its size.

    `bias` is a further relative error of the blinking's size, which counts against a stated one.
    """
    middle = expected.psf.parameters["size"]
    shown = np.array([fit.psf.parameters["size"] for fit in sized])
    # A stated width that is so far out says nothing.
    errors = np.hypot([fit.errors["size"] for fit in sized], bias)
    is_far = sized and (abs(shown - middle) - _DOUBT * errors).min() > _REACH
    is_stated = expected.is_stated and not is_far
    middle = middle if is_stated else shown.mean()
    shapes = [one.having({"size": middle}) for one in expected.shapes]
    misfits = np.zeros((len(shapes), len(_SCALES)))
    for row, fit, size in zip(misfits, sized, shown, strict=False):
        error = math.hypot(fit.errors["size"], is_stated * math.hypot(_CLOSE / 2, bias))
        row += fit.misfit + ((middle + _SCALES - size) / error) ** 2
    if mean is not None and (spectrum := Spectrum.of(mean, shapes[0].width)):
        coarse = spectrum.misfits(shapes, np.exp(_SCALES[::10]))
        misfits += [np.interp(_SCALES, _SCALES[::10], row) for row in coarse]

    chances = np.array([*expected.shapes.values()])[:, None] * np.exp((misfits.min() - misfits) / 2)
    if is_stated:
        close = gaussian_profile(_SCALES, _CLOSE**2)
        mistaken = gaussian_profile(_SCALES, (_REACH / 2) ** 2)
        chances *= (1 - _MISTAKEN) * close + _MISTAKEN * mistaken
    chosen = int(chances.sum(axis=1).argmax())
    by_scale = chances[chosen] / chances[chosen].sum()
    scale, median = np.interp([_SOFTER, 1 / 2], np.cumsum(by_scale) - by_scale / 2, _SCALES)
    if is_stated and min(abs(scale), abs(median)) < _CLOSE:  # The stated width stands.
        return chosen, [*expected.shapes][chosen]
    is_sure = median - scale < _HARMLESS
    return chosen, shapes[chosen].scaled(math.exp(median if is_sure else scale))
