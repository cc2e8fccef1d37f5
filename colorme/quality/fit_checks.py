"""Checks of what the movie could tell, and of how well the model fits it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..codes import Code
from ..diagnostics import Diagnostic, corrected, doubtful, unusable
from ..motion.places import Box, within
from ..support.thresholds import DETECTION_Z
from ..variants import Variant
from .reconstruction import Reconstruction
from .separation import advice, least_distance, rounded

_WEAK_BLINKING = 7.0  # the fluctuation times the root of the degrees of freedom
_SLIGHT_GAIN = 0.75  # a resolution, in PSF widths
_NO_FIT = 0.5  # a residual
_NEAR_NOISE = 0.1  # of the drawn area
_FEW_BEADS = 0.15  # of the field, with their surroundings


def check_convergence(run: Reconstruction) -> Iterator[Diagnostic]:
    if not run.support_fit.converged:
        yield doubtful(
            Code.NOT_CONVERGED,
            "The support solver did not converge. Raise max_sweeps, ridge or tolerance.",
        )


def empty_support(run: Reconstruction) -> Diagnostic:
    if run.settings.deconvolves:
        text = (
            "The support is empty: neither blinking nor any sharp structure stands out from the "
            "noise. Check the focus and the region, or record more or brighter frames."
        )
    else:
        text = (
            "The support is empty: no blinking stands out from the noise. Check that the dyes "
            "blink, or record more frames."
        )
    return unusable(Code.EMPTY_SUPPORT, text)


def check_signal(run: Reconstruction) -> Iterator[Diagnostic]:
    if run.settings.deconvolves:
        yield from _check_resolution_gain(run)
        yield from _check_false_texture(run)
    elif run.fluctuation * run.sums.log.degrees_of_freedom**0.5 < _WEAK_BLINKING:
        cure, gain = advice(run)
        yield doubtful(
            Code.WEAK_BLINKING,
            "There is too little blinking to trust this picture: its variance is "
            "{fluctuation:.2g} of the noise's, over {frames} frames. "
            f"{cure} Brighter dyes would help too.",
            fluctuation=run.fluctuation,
            frames=run.sums.frames,
            **gain,
        )


def check_stripes(run: Reconstruction) -> Iterator[Diagnostic]:
    refinement = run.support_fit.refinement
    if refinement is None or (stripes := refinement.stripes) is None:
        return
    cure = (
        "Film an evenly fluorescent slide, subtract the dark level, and scale its mean to the "
        "counts for each photon, or to 1. Give that flat field with --gain (gain=), and the dark "
        "level with --offset (offset=)."
    )
    if "gain" in run.pixel_maps:
        cure = "The gain map lacks them. Record that flat field anew, with this movie's settings."
    blinking = "do not blink"
    if not stripes.still:
        blinking = "show no blinking, though these dyes blink too faintly to be sure"
        cure += " If the slide shows no stripes, they are the sample's."
    yield doubtful(
        Code.STILL_STRIPES,
        "Still stripes of ±{counts:.3g} counts or more, {period:.2g} pixels "
        f"apart, cross the frame and {blinking}. They are drawn as filaments, but are probably the "
        f"microscope's, such as a spinning disk's tracks. {cure}",
        counts=stripes.amplitude,
        period=stripes.period,
    )


def check_crowding(run: Reconstruction) -> Iterator[Diagnostic]:
    if run.support_fraction > run.settings.variant.most_support:
        yield doubtful(
            Code.CROWDED,
            "The support fills {share:.0%} of the field. The sample is not sparse, "
            "or something other than blinking changes; fine detail is unreliable.",
            share=run.support_fraction,
        )


def check_beads(run: Reconstruction) -> Iterator[Diagnostic]:
    if _few_beads(run) is not None:
        yield corrected(
            Code.STILL_SPOTS,
            "Spots that do not blink, such as beads, were left out. The residual shows them.",
        )


def check_residual(run: Reconstruction, redrawn: list[Box]) -> Iterator[Diagnostic]:
    """A few beads leave the picture right, however much of the light they hold.

    The `redrawn` places are taken from another picture.
    """
    excused = within(redrawn, run.usable.shape)
    if (beads := _few_beads(run)) is not None:
        # A bright bead bends the background about it too.
        excused |= ndimage.binary_dilation(beads, iterations=round(3 * run.optics.psf_sigma))
    residual = run.residual
    if excused.any():
        rest = run.usable & ~excused
        residual = run.residual_within(rest) if rest.any() else 0.0
    width_spread = run.measured.spread if run.measured else 0.0
    if residual > allowed_residual(run.settings.variant, width_spread):
        doubt = unusable if residual > _NO_FIT else doubtful
        yield doubt(
            Code.RESIDUAL,
            "The result leaves {residual:.0%} of the mean frame's structure unexplained. That "
            "light moves, does not blink or is out of focus; see the residual.",
            residual=residual,
        )


def allowed_residual(variant: Variant, width_spread: float) -> float:
    """A PSF whose width varies leaves a residual, which does the optical section no harm."""
    return math.hypot(variant.most_residual, variant.excused_spread * width_spread)


def _few_beads(run: Reconstruction) -> np.ndarray | None:
    refinement = run.support_fit.refinement
    return refinement.beads if refinement and 0 < refinement.beads.mean() < _FEW_BEADS else None


def _check_resolution_gain(run: Reconstruction) -> Iterator[Diagnostic]:
    cure, gain = advice(run)
    if not run.blinks:
        yield doubtful(
            Code.NO_BLINKING,
            "No blinking shows, so this picture is not super-resolved by blinking. It is a "
            f"deconvolution of the mean frame, and only as right as the PSF width. {cure} "
            "Dyes that blink more strongly would do more.",
            **gain,
        )
    elif least_distance(run) > _SLIGHT_GAIN * max(run.support_fit.model.fwhm):
        yield doubtful(
            Code.WEAK_SIGNAL,
            "There is too little blinking and light to resolve much more than the microscope "
            f"does. {cure} Brighter dyes would help too.",
            **gain,
        )


def _check_false_texture(run: Reconstruction) -> Iterator[Diagnostic]:
    refinement = run.support_fit.refinement
    assert refinement is not None
    share, contrast = refinement.faint
    if share > _NEAR_NOISE and contrast < DETECTION_Z:
        # The noise itself adds to the contrast, so twice as much is asked for.
        enough = run.sums.frames * (2 * DETECTION_Z / contrast) ** 2
        yield doubtful(
            Code.NEAR_THE_NOISE,
            "{share:.0%} of what is drawn is close to the noise. It is drawn with the noise's "
            "mottle, so its gaps, beads and specks may be chance. Record about "
            "{enough_frames:,} frames, or brighter ones.",
            share=share,
            enough_frames=rounded(enough),
        )
    if refinement.unbounded:
        yield doubtful(
            Code.NO_BACKGROUND,
            "The sample fills the frame, so no place shows the background. Some of its light is "
            "left out, and what remains may be drawn as a false network. Take a region that "
            "reaches beyond the sample.",
        )
