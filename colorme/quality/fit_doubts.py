"""Doubts about what the movie could tell, and about how well the model fits it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..optics.calibration import LEEWAY
from ..optics.psf import Optics
from ..settings import Settings
from ..support.fit import Basis
from ..support.thresholds import EVIDENCE
from .doubts import Doubt, Weight
from .separation import advice, least_distance, rounded

_WEAK_EVIDENCE = 7.0
_SLIGHT_GAIN = 0.75  # a resolution, in PSF widths
_POOR_FIT, _POOR_SPARSE_FIT, _NO_FIT = 0.1, 0.2, 0.5
_EXCUSED = 0.4  # of the spread of the PSF's width: a residual that it leaves, and that does no harm
_NEAR_NOISE = 0.1  # of the drawn area
_CROWDED = 0.3  # of the field
_WRONG_WIDTH = 0.15  # where the model cannot follow the measured width
_ROUGH_WIDTH = 0.05  # a standard error


def fit_doubts(
    estimates: dict[str, Any], basis: Basis | None, optics: Optics, freedom: int, settings: Settings
) -> Iterator[Doubt]:
    if not estimates["converged"]:
        text = "The support solver did not converge. Raise max_sweeps, ridge or tolerance."
        yield Doubt(Weight.DOUBTFUL, text)
    deconvolves = settings.refined and not settings.only_blinking
    if estimates["support_fraction"] == 0:
        yield Doubt(
            Weight.RUINOUS,
            "The support is empty: neither blinking nor any sharp structure stands out from the "
            "noise. Check the focus and the region, or record more or brighter frames."
            if deconvolves
            else "The support is empty: no blinking stands out from the noise. Check that the dyes "
            "blink, or record more frames.",
        )
        return
    if deconvolves and not estimates["blinks"]:
        yield Doubt(
            Weight.DOUBTFUL,
            "No blinking shows, so this picture is not super-resolved by blinking. It is a "
            "deconvolution of the mean frame, and only as right as the PSF width. "
            f"{advice(estimates, basis)} Dyes that blink more strongly would do more.",
        )
    elif deconvolves:
        if least_distance(estimates, basis) > _SLIGHT_GAIN * max(estimates["mean_frame_fwhm"]):
            yield Doubt(
                Weight.DOUBTFUL,
                "There is too little blinking and light to resolve much more than the microscope "
                f"does. {advice(estimates, basis)} Brighter dyes would help too.",
            )
    elif estimates["fluctuation"] * freedom**0.5 < _WEAK_EVIDENCE:
        yield Doubt(
            Weight.DOUBTFUL,
            "There is too little blinking to trust this picture: its variance is "
            f"{estimates['fluctuation']:.2g} of the noise's, over {estimates['frames']} frames. "
            f"{advice(estimates, basis)} Brighter dyes would help too.",
        )
    if deconvolves and basis:
        yield from _texture_doubts(estimates, basis)
    yield from _width_doubts(
        estimates, optics, np.log(LEEWAY) if settings.refined else _WRONG_WIDTH
    )
    if estimates["support_fraction"] > _CROWDED and not settings.refined:
        yield Doubt(
            Weight.DOUBTFUL,
            f"The support fills {estimates['support_fraction']:.0%} of the field. The sample is "
            "not sparse, or something other than blinking changes; fine detail is unreliable.",
        )


def _texture_doubts(estimates: dict[str, Any], basis: Basis) -> Iterator[Doubt]:
    share, contrast = basis.faint
    if share > _NEAR_NOISE and contrast < EVIDENCE:
        # The mottle itself adds to the contrast, so twice as much is asked for.
        enough = estimates["frames"] * (2 * EVIDENCE / contrast) ** 2
        yield Doubt(
            Weight.DOUBTFUL,
            f"{share:.0%} of what is drawn is close to the noise. It is drawn with the "
            "noise's mottle, so its gaps, beads and specks may be chance. Record about "
            f"{rounded(enough)} frames, or brighter ones.",
        )
    if basis.unbounded:
        yield Doubt(
            Weight.DOUBTFUL,
            "The sample fills the frame, so no place shows the background. Some of its light is "
            "left out, and what remains may be drawn as a false network. Take a region that "
            "reaches beyond the sample.",
        )


def residual_doubts(share: float, spread: float | None, settings: Settings) -> Iterator[Doubt]:
    """A `spread` of the PSF's width leaves a misfit, which does the section no harm."""
    most = math.hypot(_POOR_FIT, (spread or 0) * _EXCUSED) if settings.refined else _POOR_SPARSE_FIT
    if share > most:
        yield Doubt(
            Weight.RUINOUS if share > _NO_FIT else Weight.DOUBTFUL,
            f"The result leaves {share:.0%} of the mean frame's structure "
            "unexplained. That light moves, does not blink or is out of focus; see the residual.",
        )


def _width_doubts(estimates: dict[str, Any], optics: Optics, leeway: float) -> Iterator[Doubt]:
    measured, error = estimates["measured_fwhm"], estimates["measured_fwhm_error"]
    if not measured:
        return
    if error > _ROUGH_WIDTH and np.allclose(measured, optics.fwhm):
        amount = f"{2 * error:.0%} out" if error < 0.25 else "far out"
        enough = 2 * estimates["frames"] * (error / _ROUGH_WIDTH) ** 2
        yield Doubt(
            Weight.DOUBTFUL,
            f"The PSF width was measured on a weak signal, and may be {amount}. Give it with "
            f"--fwhm (fwhm=) if you know it. About {rounded(enough)} frames would measure it.",
        )
    if max(abs(np.log(np.divide(measured, optics.fwhm)))) > max(leeway, 3 * error):
        widths = "×".join(dict.fromkeys(f"{width:.0f}" for width in measured))
        yield Doubt(
            Weight.DOUBTFUL,
            f"The PSF width in use disagrees with the {widths} nm that the movie shows. Check the "
            "pixel size, or leave fwhm out to use the measured width.",
        )
