"""Readout crosstalk: each pixel leaks into the next ones of its row or column."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ...codes import Code
from ...diagnostics import Diagnostic, corrected
from ...estimates import CrosstalkEstimate, Estimates
from ...noise.mask import inpainted
from ...optics.optics import Optics
from ..block import Block
from ..camera import Crosstalk, PixelMaps, Readout, flat_fielded_counts
from ..fine_noise import (
    NOISE_SAMPLE,
    SIGNIFICANT,
    SLIGHT,
    TAPS,
    FineNoise,
    chance,
    fine_noise,
    pooled,
)
from ..frame_log import FrameLog
from ..sampling import middle
from .correction import Correction

if TYPE_CHECKING:
    from ..sums import Sums

LINES = "columns", "rows"  # along which each axis runs
_MOST = 0.3  # More is an interpolation's, which leaves too little to restore.


class ReadoutCrosstalk(Correction):
    def remove(self, block: Block) -> Block:
        if crosstalk := block.found.crosstalk:
            return replace(block, frames=remove_crosstalk(block.frames, crosstalk, block.level))
        return block

    def learn(self, sums: "Sums", better: "Sums") -> bool:
        if sums.camera.readout and sums.camera.readout.is_final:
            return False
        crosstalk = revised(sums.log.crosstalk, sums.fine_noise)
        better.camera = replace(better.camera, readout=Readout(crosstalk, is_final=True))
        return crosstalk != sums.log.crosstalk

    def diagnose(self, sums: "Sums", usable: np.ndarray, optics: Optics) -> Iterator[Diagnostic]:
        if smear := _estimate(sums.log.crosstalk):
            yield corrected(
                Code.CROSSTALK,
                "Readout crosstalk was corrected: the camera smears along {along}, where "
                "neighbours shared {correlation:.0%} of their noise.",
                **smear,
            )

    def estimates(self, log: FrameLog, pixel_size: float) -> Estimates:
        return {"smear": _estimate(log.crosstalk)}


def _estimate(crosstalk: Crosstalk | None) -> CrosstalkEstimate | None:
    if crosstalk is None:
        return None
    return {"along": LINES[crosstalk["axis"]], "correlation": crosstalk["correlation"]}


def crosstalk_in(frames: np.ndarray, maps: PixelMaps | None = None) -> Crosstalk | None:
    """From the middle of the frames, so that no more of them need be converted."""
    if maps:
        scale, shift = (middle(image[None], NOISE_SAMPLE)[0] for image in (maps.scale, maps.shift))
        maps = PixelMaps(scale, shift)
    return find_crosstalk(fine_noise(*flat_fielded_counts(middle(frames, NOISE_SAMPLE), maps)))


def readout_of(blocks: Sequence[np.ndarray]) -> Readout:
    """They stand for the whole movie."""
    noise = pooled(map(fine_noise, blocks))
    if crosstalk := find_crosstalk(noise):
        noise = pooled(
            fine_noise(remove_crosstalk(block, crosstalk)) for block in blocks if len(block)
        )
    return Readout(revised(crosstalk, noise), noise, is_final=True)


def crosstalk_axis(noise: FineNoise) -> int | None:
    """The axis whose noise has more correlation than the other's, and over one pixel only.

    Very bright blinking leaks into the finest detail too, but that reaches two pixels.
    """
    correlations = np.array(noise["correlations"])
    least = chance(noise)
    axis = int(abs(correlations[:, 1]).argmax())
    other = correlations[1 - axis]
    excess = correlations[axis] - other
    short = abs(excess[1]) > least and excess[2] < (abs(excess[1]) + least) / 5
    alone = abs(other[1]) < max(abs(excess[1]) / 4, least / 2) or other[2] > other[1] / 4 > 0
    return axis if short and alone else None


def find_crosstalk(noise: FineNoise | None) -> Crosstalk | None:
    if noise is None or (axis := crosstalk_axis(noise)) is None:
        return None
    taps, correlation = _whitening_filter(noise, axis)
    # Where the movie cannot tell, either way restores the same picture, a little shifted.
    forward = bool(noise["skew"][axis] * np.sign(correlation) < 1.5)
    crosstalk: Crosstalk = {
        "axis": axis,
        "correlation": correlation,
        "taps": taps,
        "forward": forward,
    }
    return crosstalk if abs(correlation) <= _MOST else None


def revised(crosstalk: Crosstalk | None, left: FineNoise | None) -> Crosstalk | None:
    """Refine the `crosstalk` from the noise that is `left` after its removal from more frames."""
    if crosstalk is None or left is None:
        return crosstalk or find_crosstalk(left)
    axis = crosstalk["axis"]
    better = crosstalk.copy()
    # Undone the wrong way, it leaves no correlation, but twice the skew.
    against = (
        left["skew"][axis] * np.sign(crosstalk["correlation"]) * (2 * crosstalk["forward"] - 1)
    )
    better["forward"] ^= bool(against > SIGNIFICANT / 2)
    more, correlation = _whitening_filter(left, axis)
    if SIGNIFICANT / math.sqrt(left["samples"]) < abs(correlation) < crosstalk["correlation"] / 4:
        taps = np.convolve(crosstalk["taps"], more)[:TAPS]
        better["taps"] = (taps / taps.sum()).tolist()
        better["correlation"] += correlation
    return better


def _whitening_filter(noise: FineNoise, axis: int) -> tuple[list[float], float]:
    """The taps that make the one axis like the other, and the correlation that they remove."""
    correlations = np.array(noise["correlations"])
    correlations[1 - axis, 1:] *= correlations[1 - axis, 1] > chance(noise) / 2
    spectra = np.maximum(np.fft.hfft(correlations, 16 * TAPS), SLIGHT)
    along = np.fft.ihfft(spectra[axis] / spectra[1 - axis]).real[:TAPS]
    lags = np.arange(TAPS - 1)
    taps = np.r_[1, -np.linalg.solve(along[abs(lags - lags[:, None])], along[1:])]
    return (taps / taps.sum()).tolist(), float(along[1] / along[0])


def remove_crosstalk(
    frames: np.ndarray, crosstalk: Crosstalk, level: np.ndarray | float = 0.0
) -> np.ndarray:
    """`level` was taken from every frame, and stays so. Pixels that never change stay apart."""
    taps = np.r_[crosstalk["taps"][::-1], np.zeros(TAPS - 1)]
    taps = taps if crosstalk["forward"] else taps[::-1]
    live = (frames != frames[0]).any(axis=0)
    if not live.any():
        return frames

    def restored(images: np.ndarray) -> np.ndarray:
        output = np.result_type(images, np.float32)
        return ndimage.correlate1d(
            inpainted(images, live), taps, crosstalk["axis"] - 2, output, "nearest"
        )

    corrected = restored(frames)
    if np.ndim(level):
        corrected += restored(np.asarray(level)) - level
    corrected[:, ~live] = frames[:, ~live]
    return corrected
