"""What step 1 hands on."""

from dataclasses import dataclass

import numpy as np

from ..optics.optics import Optics
from ..settings import Settings

_CLEAREST = 1e6  # signal over noise, which is stated for a movie that has none


@dataclass(frozen=True)
class MeanFit:
    """A first fit of the mean frame, ȳ ≈ ratio·Ψr + wings + background, on the camera's grid.

    mean : the mean frame, with hot and dead pixels replaced.
    wings : the structures' own light outside the Gaussian PSF.
    ratio : intensity per unit of variance.
    error : the variance of `mean` about the best model: noise, and misfit beyond chance.
    relative_error : `error` relative to the square of the structures' local brightness.
    wing_flux : one number, the wings' flux over that of the Gaussian.
    """

    mean: np.ndarray
    background: np.ndarray
    wings: np.ndarray
    ratio: np.ndarray
    error: np.ndarray
    relative_error: np.ndarray
    wing_flux: float


@dataclass(frozen=True)
class Stripes:
    """`period` is in pixels, and `amplitude` in counts. Unless `still`, faint blinking may hide."""

    period: float
    amplitude: float
    still: bool = True


@dataclass(frozen=True)
class RefinementDiagnostics:
    """The prior and the evidence behind a refinement.

    regularisation, origin : the weight before `ridge` scales it, and what chose it.
    scale : by which `ridge` multiplies it.
    significance : of the whole frame's blinking, in standard errors.
    fluctuation : blinking variance over noise variance, on the structures.
    contrast : their light in the mean frame over its noise and fixed pattern.
    beads : the pixels about sharp spots that do not blink, and were left out.
    clear_contrast : `contrast` as it would be without a fixed pattern, or zero if none shows.
    filled : the share of the drawn light that lies in filled bodies.
    unbounded : whether an even fill covers the frame, so that no place shows the background.
    faint : the share of the drawn area where faint structures are drawn whole; their `contrast`.
    stripes : still ones that were drawn.
    emitters_variance : of a stack's plane, as blurred as the mean frame is.
    """

    regularisation: float
    origin: str
    scale: float
    significance: float
    fluctuation: float
    contrast: float
    beads: np.ndarray
    clear_contrast: float = 0.0
    filled: float = 0.0
    unbounded: bool = False
    faint: tuple[float, float] = (0.0, 0.0)
    stripes: Stripes | None = None
    emitters_variance: np.ndarray | None = None


@dataclass(frozen=True)
class SupportFit:
    """The outcome of step 1. `variance` and `centroids` include the margin.

    model : the PSF that was fitted with.
    chosen : the settings, with the ridge and CEL0's share as used.
    refinement : what a refined support rests on.
    """

    variance: np.ndarray
    noise: np.ndarray
    centroids: np.ndarray | None
    converged: bool
    fit: MeanFit
    model: Optics
    margin: int
    chosen: Settings
    refinement: RefinementDiagnostics | None = None


def signal_to_noise(signal: np.ndarray, noise: np.ndarray) -> float:
    """Σ signal² / Σ signal·noise, which weighs the pixels by their signal."""
    power = float((signal**2).sum())
    below = max(float((signal * noise).sum()), power / _CLEAREST)
    return power / below if below else 0.0
