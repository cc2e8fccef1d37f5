"""A volume's main figures and its methods paragraph, in words."""

from collections.abc import Iterator

import numpy as np

from .methods import CITATION, changed_settings
from .record import reason_titles
from .summary import widths
from .volume_record import VolumeHeader


def volume_facts(volume: VolumeHeader) -> Iterator[tuple[str, str]]:
    estimates = volume.estimates
    titles = "; ".join(reason_titles(volume))
    yield "verdict", f"{volume.verdict}: {titles}" if titles else volume.verdict
    yield "planes", _planes(volume)
    yield "pixel size", f"{volume.pixel_size:g} nm ({estimates['pixel_size_origin']})"
    yield "voxels", f"{volume.fine_pixel_size:g} nm across and {volume.layer_step:.4g} nm deep"
    yield "depths", _depths(volume)
    yield "PSF", f"from {estimates['psf_origin']}"
    yield "PSF width", f"{widths(volume.fwhm)} nm ({estimates['fwhm_origin']})"
    yield "PSF depth", f"{volume.axial_fwhm:.0f} nm (fitted to the planes)"
    yield "light", f"{estimates['total_intensity']:.4g} {volume.unit} a frame"
    yield "residual", f"{estimates['residual']:.1%} of the mean frames' structure"
    yield (
        "beyond",
        f"{estimates['beyond_share']:.0%} of what the planes show lies outside the stack",
    )
    shift = float(np.linalg.norm(estimates["plane_shifts"], axis=1).max())
    yield "drift", f"{shift:.0f} nm, corrected" if shift else "none corrected"
    yield "bleaching", f"{estimates['bleaching'] or 0:.0%} of the light was lost, and is restored"
    if fit := estimates.get("alignment"):
        yield "alignment", f"to channel 0 by {fit['beads']} beads"
    for text in estimates["mended"]:
        yield "mended", text
    if volume.resolution is None:
        yield "resolution", f"withheld: {estimates['resolution']['withheld']}"
    else:
        across = f"about {volume.resolution:.0f} nm across"
        yield (
            "resolution",
            f"two lines separate from {across}, {volume.depth_resolution:.0f} in depth",
        )


def _depths(volume: VolumeHeader) -> str:
    estimates = volume.estimates
    if estimates.get("true_depths"):
        return f"true ones, for a sample of refractive index {estimates['sample_index']:g}"
    return "the stage's, which are true if the sample has the immersion's refractive index"


def _planes(volume: VolumeHeader) -> str:
    estimates = volume.estimates
    return (
        f"{len(estimates['plane_gains'])} planes of {estimates['frames']} frames, "
        f"{volume.settings['z_step']:g} nm apart"
    )


def volume_methods(volume: VolumeHeader) -> str:
    """A paragraph from which another lab could repeat it."""
    estimates = volume.estimates
    changed = [*changed_settings(volume)]
    if section := volume.settings["section"]:
        kind = "a light sheet" if volume.settings["light_sheet"] else "an optical section"
        changed.append(f"{kind} of {section:g} nm")
    return (
        f"A volume was reconstructed from {_planes(volume)}, with colorme {volume.version}, an "
        f"implementation of COL0RME ({CITATION}). The preset was {volume.settings['preset']}, with "
        f"{', '.join(changed) or 'no setting changed'}. Where the emitters are was found from each "
        "plane's covariance, and their light from all mean frames at once, in "
        f"{volume.unit} a frame, on voxels of {volume.fine_pixel_size:g} by "
        f"{volume.layer_step:.4g} nm. Pixels were {volume.pixel_size:g} nm. The PSF was taken from "
        f"{estimates['psf_origin']}, and refined on the planes; it was {widths(volume.fwhm)} nm "
        f"wide and {volume.axial_fwhm:.0f} nm deep. Depths are {_depths(volume)}."
    )
