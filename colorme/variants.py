"""The two variants of the method, and every number in which they differ.

The unrefined variant is the published pipeline: CEL0's support goes to step 2 as it is. The refined
variant fits the frames' likelihood between the two steps. `choose_variant` alone decides between
them, and `steps/stages.py` lists the functions that each one runs.
"""

import math
from dataclasses import dataclass

MAX_WIDTH_RATIO = 1.25  # A stated PSF width can be so far from the true one; more is a mistake.


@dataclass(frozen=True, kw_only=True)
class Variant:
    """Lengths are in camera pixels, or in sigmas of the PSF where they say so.

    support_from : what the support is found from, for the report's methods paragraph.
    has_prior : whether a roughness prior lets the mean frame draw what blinks too faintly.
    models_wings : whether the variance and the FWHM are stated for the whole PSF, or for its core.
    least_lag : the shortest reach of the covariances that step 1 can work with.
    solver_upsample : the q at which step 1 works, if that is not the user's.
    largest_tile : the side of a large frame's tiles.
    overlap, large_tile_overlap : in sigmas, by which tiles overlap. What a tile's edge changes has
        died out by then. Large tiles have few seams, so each may show a little more.
    patch_side : of the squares that share one unknown in step 2.
    anchors_guide : whether step 1 has seen the mean frame, so that step 2 must stay near it.
    most_residual, excused_spread : a residual is doubted above the hypotenuse of the first, and of
        the second times the spread of the PSF's width.
    most_width_error : |log(measured FWHM / FWHM in use)| that the model can follow.
    most_support : the share of the field that the support may fill.
    """

    support_from: str
    has_prior: bool
    models_wings: bool
    least_lag: int
    solver_upsample: int | None
    largest_tile: int
    overlap: int
    large_tile_overlap: int
    patch_side: int
    anchors_guide: bool
    most_residual: float
    excused_spread: float
    most_width_error: float
    most_support: float


REFINED = Variant(
    support_from="the covariance of the frames, and refined by their likelihood,",
    has_prior=True,
    models_wings=True,
    least_lag=4,
    solver_upsample=4,
    largest_tile=256,
    overlap=10,
    large_tile_overlap=6,
    patch_side=4,
    anchors_guide=True,
    most_residual=0.1,
    excused_spread=0.4,
    most_width_error=math.log(MAX_WIDTH_RATIO),
    most_support=1,
)
UNREFINED = Variant(
    support_from="the covariance of the frames",
    has_prior=False,
    models_wings=False,
    least_lag=2,
    solver_upsample=None,
    largest_tile=128,
    overlap=11,
    large_tile_overlap=11,
    patch_side=2,
    anchors_guide=False,
    most_residual=0.2,
    excused_spread=0,
    most_width_error=0.15,
    most_support=0.3,
)


def choose_variant(refine: bool, merge: float) -> Variant:
    """Points are merged from CEL0's support, so they are never refined."""
    return REFINED if refine and not merge else UNREFINED
