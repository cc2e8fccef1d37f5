"""From the refined r, which is nowhere zero, to the support Ω on the grid that was asked for.

Ω leaves out what is faint beside its surroundings, and what the evidence does not carry. A lone,
clean line also loses its flanks, which show only how unsure its course is; their light goes to its
crest. Other structures stay whole. Lengths here are in fine pixels, `PHASES` to a camera pixel.
"""

from functools import reduce

import numpy as np
from scipy import ndimage

from .._core.banded import gather
from .._core.resample import BLOCK
from .._core.roughness import PHASES
from ..optics.phases import smooth, smooth_frame
from ..optics.tiles import trim

_EVIDENCE = 4.0  # standard errors of the refined r, as for CEL0
# A line is thin, and then lone, as its overlap with itself falls between two blurs by these ratios.
# They lie between those of a soft line and those of a band 150 nm wide, or of a mesh.
_THIN, _LONE = (1.08, 1.19), (1.5, 1.9)
_THIN_PER_EVIDENCE = 0.055  # for each factor of e: where the data are good, a width is real
_CLEAN = (0.795, 0.845)  # coherence of the gradients: spots, beaded lines and bundles have less
_PEDESTAL = 0.12  # of a line's level: a patch of so much, wider than the PSF, stays whole
_STEEP = 0.48  # of a ridge, three pixels to either side
_CREST = 1.09  # times its surroundings: that keeps two fine pixels of a line, sharp or soft
_RIDGE = 0.87  # of the highest value nearby is always kept, so that no line is broken
_FINER = 0.7  # of the crest, which is all that is kept of a line on a very fine grid
_SLIT = 0.6  # of a line's level: a dip that stays above it is not cut into a hole
_DARK = 0.42  # of a line's level; with more on either side, a flank is the rim of something wider


def outline(
    variance: np.ndarray,
    sparse: np.ndarray,
    evidence: np.ndarray,
    margin: int,
    blur: float,
    faint: float,
    q: int,
) -> np.ndarray:
    """r on Ω, with q fine pixels to a camera pixel. `variance` and `sparse` have `PHASES`.

    evidence : a camera image, with the margin, of r over its standard error.
    faint : the share of the level within a PSF width that r must reach.
    """
    unit, width = float(variance.max()) or 1.0, variance.shape[1]
    # Light from outside piles up in the margin, where it would pass for a line.
    border = margin * PHASES
    image = np.pad(trim(variance, border) / np.float32(unit), border, "symmetric")
    image = np.pad(image, ((0, 0), (0, -width % (PHASES * BLOCK))))
    around, reach = smooth(image, 1.25), 2 * round(2 * blur) + 1
    level = _repeated(ndimage.maximum_filter(_per_pixel(around, np.maximum), reach))
    rim = np.maximum(reduce(np.minimum, _sides(image, round(5 * blur))) - _DARK * level, 0)
    even = smooth(image, 0.42)
    flank = np.minimum(
        np.maximum(_CREST * (1 + faint) * around - 2 * rim, _DARK * level),
        _RIDGE * _grow(even, 2, np.maximum),
    )
    radius = round(5 * blur)
    wide = _grow(_grow(even, radius, np.minimum), radius, np.maximum) > _PEDESTAL * level
    lone, ridges = _lone_lines(image, evidence) * ~wide, _ridges(even) & (even > _PEDESTAL * level)
    chosen = even > np.maximum(flank * lone * ~ridges, faint * level)
    chosen |= _grow(_grow(chosen, 1, np.maximum), 1, np.minimum) & (even > _SLIT * level)
    kept = image * chosen
    kept *= 1 + smooth((image - kept) / (smooth(kept, 0.7) + 0.1 * smooth(image, 0.7) + 1e-20), 0.7)
    outside = variance / np.float32(unit)
    trim(outside, border)[:] = trim(kept[:, :width], border)
    kept[:, :width] = outside
    found = ndimage.maximum_filter(_per_pixel(sparse, np.maximum) > 0, reach + 2)
    inside = regrid(found * np.minimum(evidence / _EVIDENCE, 2), 1, q) * q**2 > 1
    out = regrid(kept[:, :width], PHASES, q)
    if PHASES % q:  # Regridding widens a line, and on a finer grid it touches a narrower band.
        share = faint + _FINER * max(1 - PHASES / q, 0.03) ** 0.25 * lone
        crest = out > regrid(
            (share * np.minimum(_grow(kept, 2, np.maximum), 2 * even))[:, :width], PHASES, q
        )
        whole, left = (smooth_frame(regrid(part, q, 1), blur) for part in (out, out * crest))
        gain = np.minimum((whole + 1e-20) / (left + 1e-20), 2).astype(np.float32)
        out = out * crest * gain.repeat(q, 0).repeat(q, 1)
    return out * inside * np.float32(unit)


def _lone_lines(image: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """From 0 to 1, by coherence, and by how fast blurring cuts the image's overlap with itself."""
    blurs = smooth(image, 1.0), smooth(image, 2.7)
    sharp, soft = (_per_pixel(image * blurred, np.add) for blurred in blurs)
    coarse = _per_pixel(image, np.add)
    wide = coarse * smooth(coarse, 2.5) / PHASES**2
    sharp, soft, wide = (smooth(overlap, 3.0) + 1e-30 for overlap in (sharp, soft, wide))
    evidence = np.pad(evidence, ((0, 0), (0, coarse.shape[1] - evidence.shape[1])))
    evidence = smooth(coarse * evidence, 3.0) / (smooth(coarse, 3.0) + 1e-30)
    thinness = sharp / soft - _THIN_PER_EVIDENCE * np.log(evidence + 1)
    share = np.interp(thinness, _THIN, (0, 1)) * np.interp(soft / wide, _LONE, (0, 1))
    down, across = np.gradient(np.sqrt(blurs[0]))
    parts = down**2 - across**2, 2 * down * across, down**2 + across**2
    straight, slanted, total = (_per_pixel(part, np.add) for part in parts)
    coherence = smooth(np.hypot(straight, slanted), 4.0) / (smooth(total, 4.0) + 1e-30)
    share *= np.interp(coherence, _CLEAN, (0, 1))
    return _repeated(share.astype(np.float32))


def _ridges(image: np.ndarray) -> np.ndarray:
    """The pixels that top their neighbours where the image falls away: two ways, or one steeply."""
    pairs = zip(_sides(image, 1), _sides(image, 3), strict=True)
    tops = [
        (near <= 1.0001 * image)
        * np.add(far < _RIDGE * image, far < _STEEP * image, dtype=np.uint8)
        for near, far in pairs
    ]
    return reduce(np.add, tops) >= 2


def _sides(image: np.ndarray, distance: int) -> list[np.ndarray]:
    """For each of four directions, the larger of the two values at that distance."""
    padded, slant = np.pad(image, distance), round(distance / 2**0.5)

    def shifted(dy: int, dx: int) -> np.ndarray:
        return padded[distance + dy :, distance + dx :][: len(image), : image.shape[1]]

    steps = (distance, 0), (0, distance), (slant, slant), (slant, -slant)
    return [np.maximum(shifted(dy, dx), shifted(-dy, -dx)) for dy, dx in steps]


def regrid(image: np.ndarray, old: int, new: int) -> np.ndarray:
    """Share each sample out among the samples of another grid. Inside, the sum is kept."""
    if old == new:
        return image
    for _ in range(2):
        edges = np.arange(len(image) // old * new + 1) * old / new
        first = np.floor(edges[:-1]).astype(np.intp) - 1
        offsets = first[:, None] + np.arange(-(-old // new) + 3) + 0.5
        below, above = (
            _spread(edge[:, None] - offsets, new > old) for edge in (edges[:-1], edges[1:])
        )
        out = np.zeros((len(first), image.shape[1]), np.float32)
        padded = np.pad(image.astype(np.float32, copy=False), ((1, 1), (0, 0)), "edge")
        gather(first + 1, (above - below).astype(np.float32), np.ascontiguousarray(padded), out)
        image = out.T
    return image


def _spread(offset: np.ndarray, smooth: bool) -> np.ndarray:
    """The share of a sample that lies below `offset`: of a box, or for a finer grid of a tent."""
    if not smooth:
        return np.clip(offset + 0.5, 0, 1)
    offset = np.clip(offset, -1, 1)
    return 0.5 + offset - offset * abs(offset) / 2


def _grow(image: np.ndarray, radius: int, combine: np.ufunc) -> np.ndarray:
    """The maximum or minimum over the square about each pixel."""
    grown, side = np.pad(image, radius, "edge"), 2 * radius + 1
    for _ in range(2):
        covered = 1
        while covered < side:
            step = min(covered, side - covered)
            grown, covered = combine(grown[step:], grown[:-step]), covered + step
        grown = grown.T
    return grown


def _per_pixel(fine: np.ndarray, combine: np.ufunc) -> np.ndarray:
    rows = combine.reduce(fine.reshape(-1, PHASES, fine.shape[1]), axis=1)
    return reduce(combine, (rows[:, n::PHASES] for n in range(PHASES)))


def _repeated(image: np.ndarray) -> np.ndarray:
    return np.repeat(np.repeat(image, PHASES, axis=1), PHASES, axis=0)
