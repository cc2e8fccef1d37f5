"""The offset between odd and even rows, where a scanner takes them in opposite directions.

No lens passes a pattern that changes sign with every row. So the offset is the one whose removal
leaves the least of that pattern in the mean frame.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from ...codes import Code
from ...diagnostics import Diagnostic, corrected, doubtful
from ...estimates import Estimates
from ...optics.optics import Optics
from ...optics.patches import covering_squares, richest_patches
from ..block import Block
from ..camera import Readout
from ..frame_log import FrameLog
from .correction import WITH_DETREND, Correction

if TYPE_CHECKING:
    from ..sums import Sums

_ORDER = 8  # of the difference down the columns, which keeps that pattern alone
_SIDE = 256  # pixels that are looked at
_FURTHEST = 16  # pixels
_SIGNIFICANT = 5  # standard errors
_HARMLESS = 0.1  # pixels


class RowOffset(Correction):
    def remove(self, block: Block) -> Block:
        if offset := block.found.row_offset:
            frames = remove_row_offset(block.frames, offset)
            return replace(block, frames=frames, level=remove_row_offset(block.level_image, offset))
        return block

    def learn(self, sums: "Sums", better: "Sums") -> bool:
        if offset := _offset_left(sums):
            better.log.row_offset = offset
            # Rows that are out of line pass for crosstalk, so that is measured anew.
            better.camera = replace(better.camera, readout=Readout(None))
        return bool(offset)

    def diagnose(self, sums: "Sums", usable: np.ndarray, optics: Optics) -> Iterator[Diagnostic]:
        if offset := sums.log.row_offset:
            yield corrected(
                Code.ROW_OFFSET,
                "Odd and even rows lay {pixels:.2g} pixels apart, as in a bidirectional scan. That "
                "offset was corrected.",
                pixels=abs(offset),
            )
        elif offset := _offset_left(sums):
            yield doubtful(
                Code.ROW_OFFSET,
                "Odd and even rows lie {pixels:.2g} pixels apart, as in a bidirectional scan, "
                f"which blurs the result. {WITH_DETREND} that corrected.",
                pixels=abs(offset),
            )

    def estimates(self, log: FrameLog, pixel_size: float) -> Estimates:
        return {"row_offset": float(log.row_offset)}


def _offset_left(sums: "Sums") -> float:
    return 0.0 if sums.log.row_offset else find_row_offset(sums.mean)


def find_row_offset(mean: np.ndarray) -> float:
    """By how many pixels the odd rows lie to the right of the even ones. Zero, if it is chance."""
    if min(mean.shape) < 2 * _ORDER:
        return 0.0
    rows, columns = richest_patches(mean, covering_squares(mean.shape, _SIDE))[0]
    image = mean[rows.start // 2 * 2 : rows.stop, columns]
    is_odd = np.arange(len(image))[:, None] % 2
    even, odd = (np.diff(image * share, _ORDER, axis=0) for share in (1 - is_odd, is_odd))
    furthest = min(_FURTHEST, image.shape[1] // 4)
    inner = np.s_[:, furthest // 2 + 1 : -(furthest // 2) - 1]

    def comb(offset: float) -> np.ndarray:
        """Its power in each column. The derivative leaves out what a whole row shares."""
        whole = _shifted(even, offset / 2) + _shifted(odd, -offset / 2)
        return np.asarray((np.gradient(whole, axis=1)[inner] ** 2).sum(axis=0))

    size = 2 * image.shape[1]
    one, other = (fft.rfft(np.gradient(part, axis=1), size) for part in (even, odd))
    correlation = fft.irfft((one.conj() * other).sum(axis=0), size)
    offsets = np.arange(-furthest, furthest + 1)
    nearest = int(offsets[correlation[offsets].argmin()])
    before, here, after = correlation[nearest + np.arange(-1, 2)]
    rough = nearest + (before - after) / (2 * (before - 2 * here + after) or 1)
    if abs(rough) < _HARMLESS / 2:
        return 0.0
    from scipy import optimize  # Slow to import, and seldom needed.

    bounds = nearest - 1, nearest + 1
    best = optimize.minimize_scalar(lambda one: comb(one).sum(), bounds=bounds).x
    left = comb(best)
    gain = comb(0).sum() - left.sum()
    is_real = gain > _SIGNIFICANT * math.sqrt((left**2).sum()) and abs(best) >= _HARMLESS
    return round(float(best), 2) if is_real else 0.0


def remove_row_offset(images: np.ndarray, offset: float) -> np.ndarray:
    """Images (..., H, W) in which both kinds of row have moved half way to the other."""
    moved = np.empty(images.shape, np.result_type(images, np.float32))
    for index in np.ndindex(images.shape[:-2]):
        moved[index][0::2] = _shifted(images[index][0::2].astype(moved.dtype), offset / 2)
        moved[index][1::2] = _shifted(images[index][1::2].astype(moved.dtype), -offset / 2)
    if images.ndim == 3:  # A mirrored pixel would share its noise with the original.
        outside = unscanned(images.shape[1:], offset)
        moved[:, outside] = moved[:, outside].mean(axis=0)
    return moved


def unscanned(shape: tuple[int, ...], offset: float) -> np.ndarray:
    """The ends of the rows, for which the corrected frames have no data."""
    if not offset:
        return np.zeros(shape, bool)
    signs = 1 - 2 * (np.arange(shape[0])[:, None] % 2)
    sources = np.arange(shape[1]) + 0.5 - signs * offset / 2
    return np.asarray((sources < 0) | (sources > shape[1]))


def _shifted(rows: np.ndarray, pixels: float) -> np.ndarray:
    """To the right, by a change of phase. Unlike any other interpolation, it keeps noise white."""
    width = rows.shape[1]
    spectra = fft.rfft(np.hstack([rows, rows[:, ::-1]]))
    spectra *= np.exp(-2j * np.pi * pixels * fft.rfftfreq(2 * width)).astype(spectra.dtype)
    return np.asarray(fft.irfft(spectra, 2 * width)[:, :width])
