"""The checks of a volume: of its sampling in depth, of its planes, and of its fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..codes import Code
from ..diagnostics import Diagnostic, Severity, corrected, doubtful, unusable
from ..errors import InputError
from ..estimates import Estimates
from ..motion.drift import HARMFUL_SHIFT
from ..optics.depth import NYQUIST_STEP
from ..optics.smoothing import local_mean
from ..spooling import each_image
from ..volume.bleaching import Bleaching

# In axial FWHMs.
_GOOD_STEP = 1 / 3
_LONGEST_STEP = 1.5
_SHALLOWEST = 1.5
_SHARPEST_DEPTH = 0.6

_DEPTH_LOSS = 1.25  # by which depth is sharpened less than width
_MOST_RESIDUAL = 0.1
_NO_FIT = 0.3
_FAR_DEPARTURE = 0.3  # of the logarithm of the PSF's width or depth
_MUCH_BLEACHING = 0.1
_MUCH_BEYOND = 0.25  # of what the planes show
_MOSTLY = 0.5
_DIM = 1 / 4  # of the mean plane's light
_NO_LIGHT = 0.01  # of the volume's
# A plane that holds nothing in focus raises these of itself.
_OF_THE_FOCUS = frozenset({
    Code.EMPTY_SUPPORT, Code.WEAK_BLINKING, Code.WEAK_SIGNAL, Code.NO_BLINKING, Code.NEAR_THE_NOISE,
    Code.NO_BACKGROUND, Code.CROWDED, Code.ROUGH_WIDTH, Code.NOT_CONVERGED, Code.SHARED_NOISE,
    Code.STILL_STRIPES,
})  # fmt: skip
# The volume fits the light that a plane leaves out, and has its own PSF's checks.
_OF_THE_PLANE_ALONE = Code.RESIDUAL, Code.STILL_SPOTS, Code.WIDTH_DISAGREES


@dataclass(frozen=True)
class PlaneFindings:
    """`share` is of the volume's light, near it."""

    number: int
    estimates: Estimates
    diagnostics: tuple[Diagnostic, ...]
    share: float


def check_step(foci: np.ndarray, axial_fwhm: float) -> Iterator[Diagnostic]:
    """It refuses planes that hardly see each other's emitters."""
    z_step = np.diff(foci).max()
    good_step = round(_GOOD_STEP * axial_fwhm, -1)
    values = {"z_step": z_step, "axial_fwhm": axial_fwhm, "good_step": good_step}
    apart = "The planes are {z_step:g} nm apart, and the PSF is {axial_fwhm:.0f} nm deep"
    record = "Record planes about {good_step:.0f} nm apart"
    if z_step > _LONGEST_STEP * axial_fwhm:
        wording = (
            f"{apart}, so much of the sample was never in focus. {record}, or take these one by "
            'one with --z all (z="all") in place of a volume.'
        )
        raise InputError(wording.format_map(values))
    if z_step > NYQUIST_STEP * axial_fwhm:
        wording = f"{apart}. Depths between them are unreliable. {record}."
        yield doubtful(Code.PLANES_APART, wording, **values)
    if np.ptp(foci) < _SHALLOWEST * axial_fwhm:
        yield doubtful(
            Code.FEW_PLANES,
            "The {count} planes span {span:g} nm, and the PSF is {axial_fwhm:.0f} nm deep. That "
            f"cannot tell light within the stack from light beyond it. {record}, "
            "and at least {needed} of them.",
            count=len(foci),
            span=np.ptp(foci),
            needed=math.ceil(_SHALLOWEST / _GOOD_STEP) + 2,
            **values,
        )


def check_lost_planes(errors: Mapping[int, str]) -> Iterator[Diagnostic]:
    if errors:
        yield doubtful(
            Code.LOST_PLANES,
            "{planes} had to be left out, so only the other planes tell what lies there. {error}",
            planes=_Planes(errors),
            error=next(iter(errors.values())),
        )


def check_planes(planes: Sequence[PlaneFindings]) -> Iterator[Diagnostic]:
    """A fault counts in any plane that holds light. A weak signal counts if most light has it."""
    kinds: dict[tuple[Code, bool], list[tuple[PlaneFindings, Diagnostic]]] = {}
    for plane in planes:
        for one in plane.diagnostics:
            is_doubt = one.severity > Severity.CORRECTED
            # In a plane with nothing in focus, the haze of single emitters passes for a fault.
            is_lit = one.severity == Severity.CORRECTED and plane.share * len(planes) > _DIM
            if (is_doubt or is_lit) and one.code not in _OF_THE_PLANE_ALONE:
                kinds.setdefault((one.code, is_doubt), []).append((plane, one))
    for (code, is_doubt), alike in sorted(kinds.items(), key=lambda kind: not kind[0][1]):
        least = _MOSTLY if code in _OF_THE_FOCUS else _NO_LIGHT
        if not is_doubt or sum(plane.share for plane, _ in alike) >= least:
            _, main = max(alike, key=lambda pair: pair[0].share)
            values = {**main.values, "in_planes": _Planes(plane.number for plane, _ in alike)}
            yield replace(main, wording="{in_planes}: " + main.wording, values=values)


class _Planes(list[int]):
    def __str__(self) -> str:
        if len(self) > 2 and (np.diff(self) == 1).all():
            return f"Planes {self[0]} to {self[-1]}"
        return f"Plane{'s' * (len(self) > 1)} {', '.join(map(str, self))}"


def unexplained(drawn: np.ndarray, residual: np.ndarray, weights: np.ndarray, fwhm: float) -> float:
    """The share of the mean frames' structure, at the PSF's scale, that is left in the residual.

    Broad light does not count: the haze of far layers is beyond the model's reach, and is harmless.
    """
    left = 0.0
    whole = 0.0
    for own, rest, weight in zip(*map(each_image, (drawn, residual, weights)), strict=True):
        smooth = local_mean(rest * (weight > 0), fwhm / 2)
        # What the smoothing takes out is mostly noise, and tells how much of that it leaves in.
        noise = np.sum((rest - smooth) ** 2 * (weight > 0)) / (math.pi * fwhm**2)
        shown = local_mean(own * (weight > 0), fwhm / 2) + smooth
        left += np.sum((smooth - local_mean(smooth, fwhm)) ** 2) - noise
        whole += np.sum((shown - local_mean(shown, fwhm)) ** 2) - noise
    return math.sqrt(max(left, 0) / whole) if whole > 0 else float(drawn.any())


def check_fit(
    residual: float, departure: float, beyond: float, from_bead: bool
) -> Iterator[Diagnostic]:
    """`departure` is the PSF's furthest from the stated one."""
    cure = "Check the z step and the pixel size, and that the bead was recorded as the sample was."
    if not from_bead:
        cure = "Check the z step, the pixel size and the NA, or give a bead with --psf (psf=)."
    if residual > _MOST_RESIDUAL:
        doubt = unusable if residual > _NO_FIT else doubtful
        yield doubt(
            Code.VOLUME_RESIDUAL,
            "The volume leaves {residual:.0%} of the mean frames' structure unexplained. The "
            "sample moved, the planes are out of order or show other emitters, or the PSF is not "
            f"the one in use. {cure}",
            residual=residual,
        )
    if departure > _FAR_DEPARTURE:
        yield doubtful(
            Code.DEPTH_PSF_DISAGREES,
            "The planes show a PSF that is far from the stated one. It was fitted to them, but "
            f"depths may be wrong, and structures may have faint copies beside them. {cure}",
        )
    outside = "{share:.0%} of what the planes show lies beyond the stack, and was left out."
    if beyond > _MOSTLY:
        yield doubtful(
            Code.BEYOND_THE_STACK,
            f"{outside} Some of it may be drawn in the outer layers. Record through the sample.",
            share=beyond,
        )
    elif beyond > _MUCH_BEYOND:
        yield corrected(Code.BEYOND_THE_STACK, outside, share=beyond)


def check_emptiness(total: float) -> Iterator[Diagnostic]:
    if not total:
        yield unusable(
            Code.EMPTY_VOLUME,
            "The volume is empty: no plane shows any structure. Check the focus and the region.",
        )


def check_restoring(extent: float, fwhm: float, bleaching: Bleaching) -> Iterator[Diagnostic]:
    """`extent` is that of the drift between the planes that was removed, in nm."""
    if extent >= HARMFUL_SHIFT * fwhm:
        yield corrected(
            Code.DRIFT,
            "The sample drifted by {nm:.0f} nm between the planes; that was removed.",
            nm=extent,
        )
    if (lost := 1 - bleaching.last) > _MUCH_BLEACHING:
        order = "in repeated sweeps" if bleaching.in_sweeps else "plane by plane"
        yield corrected(
            Code.BLEACHING,
            "The dyes lost {share:.0%} of their light while the stack was filmed "
            f"{order}. Intensities are those before that.",
            share=lost,
        )


def check_moved_back(distance: float) -> Iterator[Diagnostic]:
    if distance:
        yield corrected(
            Code.SERIES_DRIFT,
            "The sample drifted by {nm:.0f} nm since the first time point; that was removed.",
            nm=distance,
        )


def resolution_across(planes: Sequence[PlaneFindings]) -> float | None:
    """In nm: that of the planes in which the light lies."""
    stated = [(nm, one.share) for one in planes if (nm := one.estimates["resolution"]["nm"])]
    if not sum(share for _, share in stated):
        return None
    distances, shares = np.transpose(stated)
    return float(np.average(distances, weights=shares))


def resolution_in_depth(across: float, fwhm: float, axial_fwhm: float, z_step: float) -> float:
    """In nm, from which two crossing lines separate. benchmarks/volumes.py checks it."""
    share = np.clip(_DEPTH_LOSS * across / fwhm, _SHARPEST_DEPTH, 1)
    return max(float(share) * axial_fwhm, 2 * z_step * (z_step > NYQUIST_STEP * axial_fwhm))
