"""Patterns of light that change over the whole frame at once, such as moving bands.

A spinning disk that beats with the exposure gives them, and so does an LED under a rolling shutter.
Such a pattern is a sum of a few images, each times a time series, and those series are projected
out of every pixel. The frame is cut into four tiles, and a series counts only if each tile's can be
told from the others'. They hold other emitters, so blinking cannot pass that test.
"""

import math
import statistics
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft, ndimage, special

from ...codes import Code
from ...diagnostics import Diagnostic, corrected, doubtful
from ...estimates import Estimates
from ...motion.cells import motion_weights
from ...optics.optics import Optics
from ..block import BLOCK, Block
from ..frame_log import FrameLog
from ..sampling import Sample
from .correction import Correction
from .sample_tiles import SampleTiles

if TYPE_CHECKING:
    from ..sums import Sums

FEWEST_TO_SEARCH = 16  # frames
DEEPEST = 0.15  # rms, of bands. Blinking, and channels or planes in turn, change the light by more.
_FRAMES_PER_SERIES = 4  # The rest are left to the blinking.
_SEARCHED_FRAMES = 8  # in which the frequency is chosen
_PEAK_SURROUNDINGS = 7  # frequencies a side
_CONVINCING = math.exp(-10)  # a p-value, which three tiles must reach
_EXCESS = 1.5  # times its power when it is run backwards, likewise
_TRENDS = 3  # degrees of freedom
_NEARLY_ALL = 0.9  # of a power, or of the series that a search may find


class SharedLight(Correction):
    def remove(self, block: Block) -> Block:
        shared = find_shared_light(block.sample)
        block.found.shared_light.append([len(shared), depth_of(block.sample, shared)])
        return block.without(shared)

    def diagnose(self, sums: "Sums", usable: np.ndarray, optics: Optics) -> Iterator[Diagnostic]:
        log = sums.log
        found, depth = log.typical_shared_light()
        if not found:
            return
        # One block's search may end early, be of fewer frames, or leave a series to motion.
        patterns = statistics.median_high(count for count, _ in log.shared_light if count)
        if depth > DEEPEST:
            yield doubtful(
                Code.WHOLE_FRAME_CHANGES,
                "The whole frame changes by {depth:.0%} rms from one frame to the next. That was "
                "removed as moving bands of light. If instead N channels or planes take turns, "
                "take one with --frames 0::N (frames=(0, None, N)).",
                depth=depth,
            )
        elif patterns < _NEARLY_ALL * most_series(min(log.count // log.averaged, BLOCK)):
            yield corrected(
                Code.MOVING_BANDS,
                "Moving bands or flicker, which the whole frame shares, were removed. A spinning "
                "disk or a pulsed lamp gives them.",
                depth=depth,
            )
        else:
            yield doubtful(
                Code.MOVING_BANDS,
                "Moving bands of light cross the frame, in too many patterns to remove them all. "
                "The rest passes for blinking. Make the exposure a whole number of the spinning "
                "disk's turns, or of the lamp's pulses.",
                depth=depth,
            )

    def estimates(self, log: FrameLog, pixel_size: float) -> Estimates:
        return {"shared_light": log.typical_shared_light()[1]}


def find_shared_light(sample: Sample) -> list[np.ndarray]:
    """The series to project out. Those of motion or of two channels are left to their checks."""
    count = len(sample.series)
    if count < FEWEST_TO_SEARCH or (tiles := SampleTiles.of(sample)) is None:
        return []
    found: list[np.ndarray] = []
    while len(found) < most_series(count):
        series = _periodic_series(tiles)
        if series is None and found:  # A pattern seldom comes alone, which pays for a wider search.
            series = _strongest_series(tiles.cut())
        if series is None:
            break
        tiles = tiles.without(series)
        found.append(series)
    return [one for one in found if not (_alternates(one) or _is_motion(sample, one))]


def most_series(frames: int) -> int:
    """The search stops at so many."""
    return frames // _FRAMES_PER_SERIES


def depth_of(sample: Sample, found: list[np.ndarray]) -> float:
    """The rms share by which these series change the structures' light. No offset enters it."""
    if not found:
        return 0.0
    images = np.tensordot(found, sample.series, 1)
    change = np.sqrt((images**2).sum(axis=0) / len(sample.series))
    light = sample.mean - sample.mean.mean()
    return max(float(np.vdot(light, change) / (np.vdot(light, light) + 1e-30)), 0.0)


def _power(spectra: np.ndarray) -> np.ndarray:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def _sharpest_peak(tiles: SampleTiles) -> tuple[int, ...]:
    """Independent emitters give a smooth spatial spectrum, however they are arranged."""
    step = len(tiles.series) // _SEARCHED_FRAMES
    power = _power(fft.rfft2(tiles.cut(np.s_[step // 2 :: step]))).sum(axis=(0, 1))
    logarithm = np.log(power + 1e-20)
    about = ndimage.uniform_filter(logarithm, _PEAK_SURROUNDINGS, mode=("wrap", "mirror"))
    return tuple(map(int, np.unravel_index((logarithm - about).argmax(), power.shape)))


def _periodic_series(tiles: SampleTiles) -> np.ndarray | None:
    """That of the spatial frequency which stands out most, if the tiles share it."""
    amplitudes = tiles.amplitudes(_sharpest_peak(tiles))
    count, places, _ = amplitudes.shape
    unconvinced = 0
    for place in range(places):
        others = np.delete(amplitudes, place, axis=1).reshape(count, -1)
        regressors = np.linalg.svd(others, full_matrices=False)[0][:, :2]
        unconvinced += _chance(amplitudes[:, place], regressors) > _CONVINCING
        if unconvinced > 1:
            return None
    return np.asarray(np.linalg.svd(amplitudes.reshape(count, -1), full_matrices=False)[0][:, 0])


def _strongest_series(tiles: np.ndarray) -> np.ndarray | None:
    """Whatever its image, if the tiles share it. Blinking has as much of it run backwards."""
    pixels = tiles.reshape(*tiles.shape[:2], -1)
    products = pixels @ pixels.swapaxes(1, 2)
    whole = products.sum(axis=0)
    powers, basis = np.linalg.eigh(whole)
    left = basis[:, powers > powers[-1] / 10**4]  # what has not been projected out

    def strongest(products: np.ndarray) -> np.ndarray:
        """A slow one could be any tile's blinking."""
        return min(np.linalg.eigh(products)[1].T[::-1], key=lambda one: _autocorrelation(one) > 0.5)

    excess = []
    for own in products:
        series = strongest(whole - own)
        backwards = left @ (left.T @ series[::-1])
        excess.append(
            series @ own @ series * _energy(backwards) / (backwards @ own @ backwards + 1e-20)
        )
    return strongest(whole) if sorted(excess)[1] > _EXCESS else None


def _chance(own: np.ndarray, regressors: np.ndarray) -> float:
    """The p-value of the regression, with Bartlett's count of independent frames."""
    fit = regressors @ (regressors.T @ own)
    left = own - fit
    both = max(_autocorrelation(fit) * _autocorrelation(left), 0)
    frames, count = regressors.shape
    independent = (frames - count - _TRENDS) * (1 - both) / (1 + both)
    unexplained = min(_energy(left) / _energy(own), 1)
    return float(special.betainc(independent / 2, count / 2, unexplained))


def _energy(series: np.ndarray) -> float:
    return float(np.vdot(series, series)) + 1e-20


def _autocorrelation(series: np.ndarray) -> float:
    return float(np.vdot(series[1:], series[:-1])) / _energy(series)


def _alternates(series: np.ndarray) -> bool:
    signs = (-1) ** np.arange(len(series))
    return bool((series @ signs) ** 2 > _NEARLY_ALL * len(series))


def _is_motion(sample: Sample, series: np.ndarray) -> bool:
    """Whether ȳ's first and second derivatives explain much of the image that goes with it."""
    down, across = np.gradient(sample.mean)
    slopes = np.stack([down, across, *np.gradient(down), np.gradient(across, axis=1)])
    root = np.sqrt(motion_weights(sample.power))
    image = (np.tensordot(series, sample.series, 1) * root).ravel()
    regressors = (slopes * root).reshape(len(slopes), -1).T
    fit = regressors @ np.linalg.lstsq(regressors, image)[0]
    return bool(fit @ fit > image @ image / 4)
