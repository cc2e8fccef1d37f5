"""What step 1 hands on."""

from dataclasses import dataclass

import numpy as np

from ..optics.psf import Optics
from ..settings import Settings


@dataclass(frozen=True)
class MeanFit:
    """A first fit of the mean frame, ȳ ≈ ratio·Ψr + halo + background, on the camera's grid.

    mean : the mean frame, with hot and dead pixels replaced.
    halo : the structures' own light outside the Gaussian PSF.
    ratio : intensity per unit of variance.
    error : the variance of `mean` about the best model: noise, and misfit beyond chance.
    doubt : `error` relative to the square of the structures' local brightness.
    skirt : one number, the halo's flux over that of the Gaussian.
    """

    mean: np.ndarray
    background: np.ndarray
    halo: np.ndarray
    ratio: np.ndarray
    error: np.ndarray
    doubt: np.ndarray
    skirt: float


@dataclass(frozen=True)
class SupportFit:
    """The outcome of step 1. `variance` and `centroids` include the margin.

    model : the PSF that was fitted with.
    chosen : the settings, with the ridge and CEL0's share as used.
    """

    variance: np.ndarray
    noise: np.ndarray
    centroids: np.ndarray | None
    converged: bool
    fit: MeanFit
    model: Optics
    margin: int
    chosen: Settings
