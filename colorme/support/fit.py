"""What step 1 hands on."""

from dataclasses import dataclass

import numpy as np

from ..optics.psf import Optics
from ..settings import Settings
from .background import MeanFit


@dataclass(frozen=True)
class SupportFit:
    """The outcome of step 1. `variance` and `centroids` include the margin.

    mean_optics : the PSF with which the mean frame is fitted.
    chosen : the settings, with the ridge and CEL0's share as used.
    """

    variance: np.ndarray
    noise: np.ndarray
    centroids: np.ndarray | None
    converged: bool
    fit: MeanFit
    mean_optics: Optics
    margin: int
    chosen: Settings
