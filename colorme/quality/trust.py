"""The list of all checks."""

from dataclasses import dataclass

import numpy as np

from ..covariance.sums import Sums
from ..diagnostics import Diagnostic, Severity
from ..estimates import AlignmentEstimate, ResolutionEstimate
from ..optics.calibration import GivenOptics
from ..optics.optics import Optics
from ..settings import Settings
from .estimating import drift_estimate
from .findings import MovieFindings
from .fit_checks import (
    check_beads,
    check_convergence,
    check_crowding,
    check_residual,
    check_signal,
    check_stripes,
    empty_support,
)
from .motion_checks import check_drift, check_flow, lost_places
from .movie_checks import movie_faults
from .optics_checks import (
    check_alignment,
    check_focus,
    check_own_width,
    check_sampling,
    check_width,
    check_width_pair,
)
from .reconstruction import Reconstruction
from .separation import stated_resolution, withheld


@dataclass(frozen=True)
class Assessment:
    """`diagnostics` are in the order of the checks."""

    diagnostics: list[Diagnostic]
    resolution: ResolutionEstimate


def examine(sums: Sums, usable: np.ndarray, optics: Optics, settings: Settings) -> MovieFindings:
    """It needs no picture, so it can run beside step 1."""
    path = None if settings.drift == "ignore" else sums.corrected_drift() or sums.measure_drift()
    return MovieFindings(
        movie_faults(sums, usable, optics, settings),
        drift_estimate(path, sums, optics) if path else None,
        lost_places(sums, optics),
    )


def assess(
    run: Reconstruction,
    movie: MovieFindings,
    given: GivenOptics,
    alignment: AlignmentEstimate | None,
) -> Assessment:
    resolution = stated_resolution(run)
    assert resolution["nm"] is not None
    diagnostics = _diagnose(run, movie, given, alignment, resolution["nm"])
    if any(one.severity == Severity.UNUSABLE for one in diagnostics):
        resolution |= withheld("the result is not to be used")
    return Assessment(diagnostics, resolution)


def _diagnose(
    run: Reconstruction,
    movie: MovieFindings,
    given: GivenOptics,
    alignment: AlignmentEstimate | None,
    resolution: float,
) -> list[Diagnostic]:
    """Every check, in the order in which its warning is shown."""
    found: list[Diagnostic] = []
    # The width that an unusable movie shows is not the PSF's, so advice on it would mislead.
    if not any(fault.severity == Severity.UNUSABLE for fault in movie.faults):
        found += check_sampling(run.optics)
    found += movie.faults
    found += check_own_width(run.optics, given)
    found += check_beads(run)
    found += check_drift(movie, run.sums, run.optics, run.settings)
    found += check_flow(movie, run.sums, run.optics)
    found += check_convergence(run)
    if run.support_fraction:
        found += check_stripes(run)
        found += check_signal(run)
        found += check_width(run, given)
        found += check_focus(run)
        found += check_crowding(run)
        found += check_residual(run, movie.brief)
    else:
        found.append(empty_support(run))
    found += check_width_pair(given, run.sums.log.source)
    found += check_alignment(alignment, resolution)
    return found
