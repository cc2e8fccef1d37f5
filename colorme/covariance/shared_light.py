"""Patterns of light that change over the whole frame at once, such as moving bands.

A spinning disk that beats with the exposure gives them, and so does an LED under a rolling shutter.
Such a pattern is a sum of a few images, each times a time series, and those series are projected
out of every pixel. The frame is cut into four tiles, and a series counts only if each tile's can be
told from the others'. They hold other emitters, so blinking cannot pass that test.
"""

import math

import numpy as np
from scipy import fft, ndimage

from ..optics.patches import Patch
from .sampling import PATCH, Sample, motion_weights, taper

FEWEST_TO_SEARCH = 16  # frames
FRAMES_PER_SERIES = 4  # The rest are left to the blinking.
_NARROWEST = 8  # pixels of a tile
_SEARCHED_FRAMES = 8  # in which the frequency is chosen
_PEAK_SURROUNDINGS = 7  # frequencies a side
_CONVINCING = 10  # -ln p, which three tiles must reach
_SPENT = 5  # degrees of freedom: the trends', and the two series that are fitted
_ROUNDS = 2
_ALTERNATING = 0.9  # of a series' power


def find_shared_light(sample: Sample) -> list[np.ndarray]:
    """The series to project out. Motion, and two channels in turn, have checks of their own."""
    tiles = _tiles(sample)
    if tiles is None:
        return []
    found: list[np.ndarray] = []
    while len(found) < len(sample.series) // FRAMES_PER_SERIES:
        amplitudes = _amplitudes(tiles, _sharpest_peak(tiles))
        if not _is_shared(amplitudes):
            # A pattern seldom comes alone, so one that is found pays for a slower, wider search.
            if not found:
                break
            amplitudes = _principal_components(tiles)
            if not _is_shared(amplitudes):
                break
        series = _refined(tiles, _leading_series(np.hstack(list(amplitudes)))[:, 0])
        tiles -= np.einsum("t,nyx->ntyx", series, np.tensordot(series, tiles, (0, 1)))
        found.append(series)
    return [one for one in found if not (_alternates(one) or _is_motion(sample, one))]


def depth_of(sample: Sample, found: list[np.ndarray]) -> float:
    """The rms share by which these series change the structures' light. No offset enters it."""
    if not found:
        return 0.0
    images = np.tensordot(found, sample.series, 1)
    change = np.sqrt((images**2).sum(axis=0) / len(sample.series))
    light = sample.mean - sample.mean.mean()
    return max(float(np.vdot(light, change) / (np.vdot(light, light) + 1e-30)), 0.0)


def _tiles(sample: Sample) -> np.ndarray | None:
    """(4, T, rows, columns), each pixel with the same variance. None if there is too little."""
    count, height, width = sample.series.shape
    most = sample.power.max()
    if count < FEWEST_TO_SEARCH or min(height, width) < 2 * _NARROWEST or not most:
        return None
    places: list[Patch]
    if sample.seams and width == 4 * PATCH:
        places = [np.s_[:, left : left + PATCH] for left in range(0, width, PATCH)]
    else:
        rows = height // 2
        columns = width // 2
        places = [np.s_[y : y + rows, x : x + columns] for y in (0, rows) for x in (0, columns)]
    scale = (np.maximum(sample.power, 1e-9 * most) ** -0.5).astype(np.float32)
    shape = scale[places[0]].shape
    window = np.outer(*map(taper, shape))
    tiles = np.empty((len(places), count, *shape), np.float32)
    for tile, place in zip(tiles, places, strict=True):
        np.multiply(sample.series[:, *place], scale[place] * window, out=tile)
    return tiles


def _power(spectra: np.ndarray) -> np.ndarray:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def _sharpest_peak(tiles: np.ndarray) -> tuple[int, ...]:
    """Independent emitters give a smooth spatial spectrum, however they are arranged."""
    step = tiles.shape[1] // _SEARCHED_FRAMES
    power = _power(fft.rfft2(tiles[:, step // 2 :: step])).sum(axis=(0, 1))
    logarithm = np.log(power + 1e-20)
    about = ndimage.uniform_filter(logarithm, _PEAK_SURROUNDINGS, mode=("wrap", "mirror"))
    return tuple(map(int, np.unravel_index((logarithm - about).argmax(), power.shape)))


def _amplitudes(tiles: np.ndarray, frequency: tuple[int, ...]) -> np.ndarray:
    """(tiles, T, 2): those of this frequency's cosine and sine."""
    down, across = (
        2 * np.pi * cycles * np.arange(size) / size
        for cycles, size in zip(frequency, tiles.shape[2:], strict=True)
    )
    phase = np.add.outer(down, across).astype(np.float32).ravel()
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1)
    return np.asarray(tiles.reshape(*tiles.shape[:2], -1) @ waves)


def _principal_components(tiles: np.ndarray) -> np.ndarray:
    """(tiles, T, 2): each tile's two strongest series, whatever their images."""
    pixels = tiles.reshape(*tiles.shape[:2], -1)
    powers, series = np.linalg.eigh(pixels @ pixels.swapaxes(1, 2))
    return np.asarray(
        series[..., -2:] * np.maximum(powers[:, None, -2:] - powers[:, None, -3:-2], 0)
    )


def _is_shared(amplitudes: np.ndarray) -> bool:
    others = [np.hstack(list(np.delete(amplitudes, n, axis=0))) for n in range(len(amplitudes))]
    evidence = sorted(map(_evidence, amplitudes, _leading_series(np.array(others))))
    return evidence[1] > _CONVINCING


def _leading_series(series: np.ndarray) -> np.ndarray:
    """The two orthonormal columns that span most of these (..., T, N)."""
    return np.linalg.svd(series, full_matrices=False)[0][..., :2]


def _evidence(own: np.ndarray, series: np.ndarray) -> float:
    """-ln p of the regression on two `series`, with Bartlett's count of independent frames."""
    fit = series @ (series.T @ own)
    left = own - fit

    def energy(one: np.ndarray) -> float:
        return float(np.vdot(one, one)) + 1e-20

    def autocorrelation(one: np.ndarray) -> float:
        return float(np.vdot(one[1:], one[:-1])) / energy(one)

    both = max(autocorrelation(fit) * autocorrelation(left), 0)
    independent = (len(own) - _SPENT) * (1 - both) / (1 + both)
    return independent / 2 * math.log(energy(own) / energy(left))


def _refined(tiles: np.ndarray, series: np.ndarray) -> np.ndarray:
    """By a matched filter, from all the frequencies at which its image outweighs the blinking."""
    spectra = fft.rfft2(tiles)
    typical = np.median(_power(spectra), axis=1)
    floor = 1e-20 + ndimage.median_filter(typical, (1, _PEAK_SURROUNDINGS, _PEAK_SURROUNDINGS))
    chance = math.log(floor.size) * floor  # about the highest of so many
    for _ in range(_ROUNDS):
        image = np.tensordot(series, spectra, (0, 1))
        power = _power(image)
        share = (power / (power + 2 * chance)) ** 2
        series = np.einsum("nyx,ntyx->t", image.conj() * share / floor, spectra).real
        series /= np.linalg.norm(series) + 1e-30
    return series


def _alternates(series: np.ndarray) -> bool:
    signs = (-1) ** np.arange(len(series))
    return bool((series @ signs) ** 2 > _ALTERNATING * len(series))


def _is_motion(sample: Sample, series: np.ndarray) -> bool:
    """Whether ȳ's first and second derivatives explain much of the image that goes with it."""
    down, across = np.gradient(sample.mean)
    slopes = np.stack([down, across, *np.gradient(down), np.gradient(across, axis=1)])
    root = np.sqrt(motion_weights(sample.power))
    image = (np.tensordot(series, sample.series, 1) * root).ravel()
    regressors = (slopes * root).reshape(len(slopes), -1).T
    fit = regressors @ np.linalg.lstsq(regressors, image)[0]
    return bool(fit @ fit > image @ image / 4)
