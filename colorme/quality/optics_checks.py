"""Checks of the PSF's width, and of the channels' alignment."""

from collections.abc import Iterator

import numpy as np

from ..codes import Code
from ..diagnostics import Diagnostic, corrected, doubtful, note
from ..estimates import AlignmentEstimate
from ..optics.calibration import BATCH, GivenOptics, disagrees
from ..optics.optics import Optics
from ..read.source import Source, axis_sizes
from .reconstruction import Reconstruction
from .separation import rounded

_UNDERSAMPLED_PSF = 1.5  # pixels
_ROUGH_WIDTH = 0.05  # a relative standard error
_LEAST_CORE = 0.24  # of the light: what a lens leaves about 350 nm from its focus
# In nm and in pixels. An objective whose PSF is wider in focus is used with larger pixels.
_WIDEST_IN_FOCUS = 550
_WIDEST_SAMPLED = 5
_HARMLESS_MISALIGNMENT = 1 / 3  # of the resolution


class _Widths(list[float]):
    """For rows and columns. Equal ones are written once."""

    def __str__(self) -> str:
        return "×".join(dict.fromkeys(f"{width:.0f}" for width in self))


def check_sampling(optics: Optics) -> Iterator[Diagnostic]:
    pixels = min(optics.fwhm) / optics.pixel_size
    if pixels < _UNDERSAMPLED_PSF:
        yield doubtful(
            Code.UNDERSAMPLED,
            "The PSF is undersampled: {pixels:.2g} pixels wide, where 2 are wanted. Positions "
            "within a pixel are unreliable; record without binning or at higher magnification.",
            pixels=pixels,
        )


def check_width(run: Reconstruction, given: GivenOptics) -> Iterator[Diagnostic]:
    measured = run.measured_fwhm
    if run.measured is None or measured is None:
        return
    error = run.measured.error
    if error > _ROUGH_WIDTH and np.allclose(measured, run.optics.fwhm):
        amount = "{error:.0%} out" if error < 0.25 else "far out"
        enough = 2 * run.sums.frames * (error / _ROUGH_WIDTH) ** 2
        yield doubtful(
            Code.ROUGH_WIDTH,
            f"The PSF width was measured on a weak signal, and may be {amount}. Give it with "
            "--fwhm (fwhm=) if you know it. About {enough_frames:,} frames would measure it.",
            error=2 * error,
            enough_frames=rounded(enough),
        )
    if disagrees(run.measured, run.optics, run.settings.variant.most_width_error):
        advice = "Check the pixel size and the focus, or leave fwhm out to use the measured width."
        if given.borrowed_from == BATCH:
            advice = (
                "It is the batch's, so this movie has another focus or lens than the rest. Leave "
                "it out, or reconstruct it without --comparable (comparable=)."
            )
        yield doubtful(
            Code.WIDTH_DISAGREES,
            "The PSF width in use disagrees with the {fwhm} nm that the movie shows. " + advice,
            fwhm=_Widths(measured),
        )


def check_focus(run: Reconstruction) -> Iterator[Diagnostic]:
    """Far from the focus, too little of the light is sharp to tell the PSF, or to draw with it."""
    fitted = run.fitted
    if fitted is None or fitted.shown is None:
        return
    model = run.support_fit.model
    width = min(model.fwhm)
    is_blunt = fitted.departure is not None and model.core_flux < _LEAST_CORE
    is_measured = run.measured_fwhm is not None and np.allclose(run.measured_fwhm, run.optics.fwhm)
    is_wide = is_measured and width > max(_WIDEST_IN_FOCUS, _WIDEST_SAMPLED * model.pixel_size)
    if not (is_blunt or is_wide):
        return
    sign = "only {core_share:.0%} of its light is in its core"
    cure = "Focus anew, and record again."
    if not is_blunt:
        sign = "it is {fwhm:.0f} nm wide"
        cure += " If the lens's own PSF is so wide, give that width with --fwhm (fwhm=)."
    yield doubtful(
        Code.OUT_OF_FOCUS,
        f"By its PSF, the sample is far out of focus or the lens badly aberrated: {sign}. Shapes "
        f"and light may both be wrong. {cure}",
        core_share=model.core_flux,
        fwhm=width,
    )


def check_own_width(optics: Optics, given: GivenOptics) -> Iterator[Diagnostic]:
    if given.declined is not None:
        yield corrected(
            Code.OWN_WIDTH,
            "This window's PSF is {fwhm} nm wide, and the first window's {first_fwhm} nm, so it "
            "was given its own.",
            fwhm=_Widths(optics.fwhm),
            first_fwhm=_Widths(np.broadcast_to(given.declined, 2)),
        )


def check_width_pair(given: GivenOptics, source: Source) -> Iterator[Diagnostic]:
    """Two widths are easily meant for two channels."""
    if given.fwhm is None or np.shape(given.fwhm) != (2,) or given.borrowed_from:
        return
    if source.get("channel") is not None and 2 in axis_sizes(source):
        rows, columns = np.array(given.fwhm)
        yield note(
            Code.WIDTH_PAIR,
            "The PSF width {rows:g},{columns:g} was taken as rows and columns, in every channel. "
            "For one width in each channel, write {rows:g}/{columns:g}.",
            rows=rows,
            columns=columns,
        )


def check_alignment(alignment: AlignmentEstimate | None, resolution: float) -> Iterator[Diagnostic]:
    if alignment is None:
        return
    error = max(alignment["residual"], alignment["corner_error"])
    if error >= _HARMLESS_MISALIGNMENT * resolution:
        yield doubtful(
            Code.POOR_ALIGNMENT,
            "The channels are aligned only to about {nm:.0f} nm. Record more and brighter "
            "beads, over the whole frame.",
            nm=error,
        )
