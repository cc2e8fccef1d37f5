"""How thick a slice of the sample the picture shows, and how much light it leaves out."""

import math

import numpy as np

from ..optics.gaussian import AIRY_FWHM
from ..optics.optics import Optics
from ..optics.pupil import HIGH_APERTURE

_AXIAL_FWHM = 0.886  # of sinc², in wavelengths over n - √(n² - NA²)
_WITHOUT_BLINKING = 0.27  # by which the mean frame alone gives a thicker section


def section_thickness(model: Optics, na: float | None, fluctuation: float) -> float:
    """In nm, the depth over which a line is drawn at least half as bright as in focus.

    An objective is taken to be dry if its `na` is low, and to be of high aperture if it is unknown.
    """
    sine = min(na or HIGH_APERTURE, HIGH_APERTURE)
    axial = _AXIAL_FWHM / AIRY_FWHM * sine / (1 - math.sqrt(1 - sine**2))
    return (
        float(np.mean(model.whole_psf.width) * model.pixel_size)
        * axial
        * (1 + _WITHOUT_BLINKING / (1 + fluctuation))
    )


def background_share(background: np.ndarray, drawn: np.ndarray, usable: np.ndarray) -> float:
    """Of the light above the frame's darkest place, the share that went to the `background`."""
    level = background[usable]
    left_out = float(np.maximum(level - np.percentile(level, 5), 0).sum())
    return left_out / (left_out + float(drawn.sum(where=usable)) or 1.0)
