"""Fine periods that the covariance holds and the prior would flatten.

A grating finer than the lens's cutoff shows in no single pixel, so the prior takes it for noise. It
does show in the local spectrum of the score, which is the likelihood's gradient by log x. Where it
does, the prior is relaxed across the grating's lines, and stays as it was along them. Nothing is
added to the picture: only the data term can raise the grating.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .._core import halving
from ..optics.gaussian import Gaussian
from ..optics.information import FREQUENCIES, RATIOS, information_table
from ..optics.phases import interleaved
from ..support.thresholds import SIGNIFICANT_Z
from .mean_term import MODEL_ERROR
from .refine import Refinement
from .windows import Windows

SPECTRUM_WINDOW = 9  # PSF widths
MODULATION = 1.5  # of a typical grating: that of a cosine is 1, and that of thin lines 2
CONVINCING = SIGNIFICANT_Z**2  # log Bayes factor for one period, over a neighbourhood of windows
CERTAIN = CONVINCING * 3 / 2  # From here, the prior is relaxed in full.
_NEIGHBOURHOOD = 5  # windows a side
FINEST = 1.6  # cycles in a PSF width. Beyond, the score is mostly the model's own error.
BELOW_PIXELS = 0.8  # cycles a pixel. Nearer to 1, that error repeats from pixel to pixel.
_BANDS = 5  # of frequency, from the lens's cutoff to that
# Just within its cutoff a lens passes next to nothing, so one more band lies there.
_COARSEST = 1 - (FINEST - 1) / _BANDS
_LEVEL = 0.07  # a squared slope of the light, relative, over the PSF's sigma. More is an edge.


@dataclass(frozen=True)
class LocalSpectra:
    """Of each window (the first two axes) at each of the frequencies `fy`, `fx`, in cycles a pixel.

    significance : the score's squared size, over its expected value without a grating.
    expected : what a typical grating adds to that.
    """

    fy: np.ndarray
    fx: np.ndarray
    significance: np.ndarray
    expected: np.ndarray


def find_periods(refined: Refinement) -> np.ndarray | None:
    """(3, H, W): where there is a grating, n·nᵀ for its normal n, as `Roughness` holds a tensor.

    It is scaled by how sure the grating is, from 0 to 1. None if there is none.
    """
    optics = refined.forward.optics
    width = float(np.mean(optics.fwhm)) / optics.pixel_size
    hop = fft.next_fast_len(max(round(SPECTRUM_WINDOW * width / 2), 4), real=True)
    windows = Windows(refined.grid.shape, hop)
    spectra = _local_spectra(refined, windows, width)
    if spectra is None:
        return None
    tested = _level_directions(refined, windows, spectra)
    gain = spectra.expected / (1 + spectra.expected)
    logarithms = spectra.significance * gain - np.log1p(spectra.expected)
    factors = np.exp(np.minimum(logarithms, 4 * CONVINCING)) * tested  # Bayes factors

    # Cristae repeat at one distance in every direction, so windows pool their evidence by bands.
    place = (np.hypot(spectra.fy, spectra.fx) * width - 1) / (FINEST - 1) * _BANDS - 0.5
    bands = np.maximum(1 - abs(place[:, None] - np.arange(-1, _BANDS)), 0).astype(np.float32)
    own = np.log((factors @ bands + 1) / (tested @ bands + 1))
    either = np.logaddexp(0, own) - np.log(2)  # Half of the windows may hold the grating.
    pooled = _NEIGHBOURHOOD**2 * ndimage.uniform_filter(
        either, (_NEIGHBOURHOOD, _NEIGHBOURHOOD, 1), mode="constant"
    )
    confidence = np.interp(np.maximum(pooled, own), (CONVINCING, CERTAIN), (0, 1))
    confidence *= np.clip(own / 2, 0, 1)
    if not confidence.any():
        return None

    peak = (factors * (confidence @ bands.T)).argmax(axis=-1)
    angle = np.arctan2(spectra.fx[peak], spectra.fy[peak]) - np.pi / 4
    falling = np.cos(angle)
    rising = -np.sin(angle)
    return windows.blend(
        confidence.max(axis=-1) * np.stack([falling**2, rising**2, falling * rising])
    )


def _local_spectra(refined: Refinement, windows: Windows, width: float) -> LocalSpectra | None:
    """On the half-pixel grid. None if no window could show a grating."""
    side = 4 * windows.hop
    fy, fx = np.broadcast_arrays(fft.fftfreq(side, 1 / 2)[:, None], fft.rfftfreq(side, 1 / 2))
    radius = np.hypot(fy, fx) * width
    beyond = (radius > _COARSEST) & (radius < min(FINEST, BELOW_PIXELS * width))
    table = information_table(refined.forward.optics) * 2 * refined.covariance.weight
    ratio = refined.covariance.signal_to_noise(refined.point)
    step = np.log2(np.maximum(ratio, RATIOS[0]) / RATIOS[0])
    # The score's deviation goes with the root of the information; here, of that at the cutoff.
    at_cutoff = table[:, np.searchsorted(FREQUENCIES, 1)]
    information = np.exp(np.interp(step, range(len(RATIOS)), np.log(at_cutoff))).astype(np.float32)
    information *= refined.grid.has_data
    total = windows.sums(information)
    if not beyond.any() or MODULATION**2 * total.max() < CONVINCING:
        return None
    typical = np.rint(windows.sums(information * step) / (total + 1e-30))
    rows = np.minimum(typical, len(RATIOS) - 1).astype(int)

    # The half-pixel grid has dimmed the fine periods, which the score by its samples undoes.
    dimming = Gaussian(halving.VARIANCE, halving.VARIANCE).transfer(fy, fx)
    shapes = [np.interp(radius, FREQUENCIES, row) for row in np.log(table / at_cutoff[:, None])]
    correlations = fft.irfft2(np.exp(shapes) / dimming**2).astype(np.float32)
    emitters = refined.point["emitters"].square
    sharpness = interleaved(4 * emitters / (refined.model.in_focus.midpoint(emitters) + 1e-20))
    deviation = sharpness * np.sqrt(information).repeat(2, 0).repeat(2, 1)
    # The picture's own detail spreads the score's noise, which falls steeply, to finer periods.
    tapered = windows.cut(deviation, 2)
    overlap = fft.irfft2(abs(fft.rfft2(tapered)) ** 2)
    variance = np.maximum(fft.rfft2(overlap * correlations[rows]).real[..., beyond] / 2, 1e-20)

    score = interleaved(refined.covariance.gradient(refined.point)["emitters"] * emitters)
    score = score * refined.grid.has_data.repeat(2, 0).repeat(2, 1)
    power = abs(fft.rfft2(windows.cut(score, 2))) ** 2
    significance = power[..., beyond] / variance
    # The likelihood allows for errors of the model, so the score's variance may be less than it
    # predicts.
    level = np.median(significance, axis=-1) / np.log(2)
    level = ndimage.uniform_filter(level * total, 3) / (ndimage.uniform_filter(total, 3) + 1e-30)
    # At the finest periods that does not hold, and an evenly filled body would get stripes.
    least = np.interp(radius[beyond], ((1 + FINEST) / 2, FINEST), (0.5, 1)).astype(np.float32)
    level = np.maximum(level[..., None], least)
    # A grating is a peak in the spectrum. A line that is not yet sharp is a ridge, which goes on.
    level = np.maximum(level, _further_out(power, fy[beyond], fx[beyond]) / variance)
    # A grating counts under the window, and the noise under its square.
    response = windows.cut(deviation**2, 2).sum((2, 3)) / ((tapered**2).sum((2, 3)) + 1e-30)
    gain = response[..., None] * dimming[beyond].astype(np.float32)
    expected = (MODULATION / 2 * gain) ** 2 * variance
    # Edges and uneven labels modulate the emitters by as much as the model errs.
    level = level + expected * MODEL_ERROR / MODULATION**2
    return LocalSpectra(fy[beyond], fx[beyond], significance / level, expected / level)


def _further_out(power: np.ndarray, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
    """The `power` in each frequency's direction, just outside a Hann window's main lobe."""
    side = power.shape[-2]
    stretch = side / 2 + 2 / np.hypot(fy, fx)  # from cycles a pixel to bins, and two bins more
    rows = np.rint(fy * stretch).astype(int) % side
    columns = np.minimum(np.rint(fx * stretch).astype(int), side // 2)
    return power[..., rows, columns]


def _level_directions(refined: Refinement, windows: Windows, spectra: LocalSpectra) -> np.ndarray:
    """Whether the light is level along each frequency. An edge would pass for stripes beside it."""
    light = refined.mean.lights(refined.point)[0]
    down, across = np.gradient(light)
    has_data = refined.grid.has_data
    tensor = np.stack(
        [windows.sums(has_data * part) for part in (down**2, across**2, 2 * down * across)], axis=-1
    )
    directions = np.stack([spectra.fy**2, spectra.fx**2, spectra.fy * spectra.fx])
    directions /= directions[0] + directions[1]
    most = _LEVEL / refined.model.psf_sigma**2 * windows.sums(has_data * light**2)
    return np.asarray(tensor @ directions.astype(np.float32) < most[..., None])
