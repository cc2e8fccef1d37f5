"""A volume's main figures in words."""

from collections.abc import Iterator

import numpy as np

from .fact import Fact, Topic, widths
from .volume_record import VolumeHeader


def volume_facts(volume: VolumeHeader) -> Iterator[Fact]:
    estimates = volume.estimates
    yield Fact(Topic.PLANES, planes_in_words(volume))
    yield Fact(Topic.PIXEL_SIZE, f"{volume.pixel_size:g} nm ({estimates['pixel_size_origin']})")
    voxels = f"{volume.fine_pixel_size:g} nm across and {volume.layer_step:.4g} nm deep"
    yield Fact(Topic.VOXELS, voxels)
    yield Fact(Topic.DEPTHS, depths_in_words(volume))
    yield Fact(Topic.PSF, f"from {estimates['psf_origin']}")
    yield Fact(Topic.PSF_WIDTH, f"{widths(volume.fwhm)} nm ({estimates['fwhm_origin']})")
    yield Fact(Topic.PSF_DEPTH, f"{volume.axial_fwhm:.0f} nm (fitted to the planes)")
    yield Fact(Topic.LIGHT, f"{estimates['total_intensity']:.4g} {volume.unit} a frame")
    yield Fact(Topic.RESIDUAL, f"{estimates['residual']:.1%} of the mean frames' structure")
    beyond = f"{estimates['beyond_share']:.0%} of what the planes show lies outside the stack"
    yield Fact(Topic.BEYOND, beyond)
    shift = float(np.linalg.norm(estimates["plane_shifts"], axis=1).max())
    yield Fact(Topic.DRIFT, f"{shift:.0f} nm, corrected" if shift else "none corrected")
    lost = estimates["bleaching"] or 0
    yield Fact(Topic.BLEACHING, f"{lost:.0%} of the light was lost, and is restored")
    if fit := estimates.get("alignment"):
        yield Fact(Topic.ALIGNMENT, f"to channel 0 by {fit['beads']} beads")
    for text in estimates["mended"]:
        yield Fact(Topic.CORRECTION, text)
    yield Fact(Topic.RESOLUTION, _resolution(volume))


def _resolution(volume: VolumeHeader) -> str:
    if volume.resolution is None:
        return f"withheld: {volume.estimates['resolution']['withheld']}"
    return (
        f"two lines separate from about {volume.resolution:.0f} nm across, "
        f"{volume.depth_resolution:.0f} in depth"
    )


def depths_in_words(volume: VolumeHeader) -> str:
    estimates = volume.estimates
    if estimates.get("true_depths"):
        return f"true ones, for a sample of refractive index {estimates['sample_index']:g}"
    return "the stage's, which are true if the sample has the immersion's refractive index"


def planes_in_words(volume: VolumeHeader) -> str:
    estimates = volume.estimates
    return (
        f"{len(estimates['plane_gains'])} planes of {estimates['frames']} frames, "
        f"{volume.settings['z_step']:g} nm apart"
    )
