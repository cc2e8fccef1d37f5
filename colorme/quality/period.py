"""The period of the finest grating that keeps half its contrast under a movie's conditions.

Let I(k) be the Fisher information on a grating's modulation m, for each pixel, and α the
regularisation weight. At half contrast the data term's gradient is I·m/2, and the prior's is
16α/(m/2). The first must be the larger.
"""

import numpy as np

from .._core.roughness import PHASES
from ..optics.gaussian import AIRY_FWHM
from ..optics.information import covariance_information, seen_transfer
from ..optics.optics import Optics
from ..refine.covariance_term import MOST_FRAMES, SHAPE_ERROR
from ..refine.mean_term import MODEL_ERROR
from ..refine.periods import BELOW_PIXELS, CERTAIN, FINEST, MODULATION, SPECTRUM_WINDOW
from ..refine.roughness import RELAXED
from .reconstruction import Reconstruction

_FREQUENCIES = np.linspace(1 / 16, FINEST, 400)  # times the PSF's FWHM


def half_contrast_period(run: Reconstruction) -> float:
    """In nm, in the direction in which the PSF is widest."""
    model = run.support_fit.model
    refinement = run.support_fit.refinement
    width = max(model.fwhm) / model.pixel_size
    blinking = 0.0 if run.blinks is False else run.fluctuation
    ratio = model.core.area * blinking / (1 + SHAPE_ERROR * blinking)
    frames = 1 / (1 / run.sums.independent_frames + 1 / MOST_FRAMES)
    pull = MODULATION**2 / 4 * frames * covariance_information(model, ratio, _FREQUENCIES)
    # A Hann window gathers as much evidence as a square that is two thirds as wide.
    kept = pull * (2 / 3 * SPECTRUM_WINDOW * width) ** 2 > CERTAIN
    if refinement:
        prior = PHASES**2 * refinement.regularisation * refinement.scale
        power = seen_transfer(model, _FREQUENCIES / width, 0.0) ** 2
        signal = refinement.contrast**2 * power
        from_mean = MODULATION**2 / 4 * signal / (MODEL_ERROR * signal + 1) / 2
        passed = _FREQUENCIES < 2 * AIRY_FWHM
        kept &= (pull > RELAXED * prior) & (BELOW_PIXELS * width > _FREQUENCIES)
        kept |= pull + passed * from_mean > prior
    return max(model.fwhm) / float(_FREQUENCIES[kept].max(initial=_FREQUENCIES[0]))


def lens_period(model: Optics) -> float:
    """In nm, the finest that a lens of this FWHM passes at all: wavelength / 2NA."""
    return max(model.fwhm) / (2 * AIRY_FWHM)
