"""The list of all checks, and the verdict that they add up to."""

from dataclasses import dataclass

from ..estimates import AlignmentEstimate, ResolutionEstimate
from ..optics.calibration import GivenOptics
from ..verdicts import DOUBTFUL, SOUND, UNUSABLE, worst_verdict
from .corrections import check_corrections
from .diagnostics import Diagnostic, Severity
from .fit_checks import (
    check_beads,
    check_convergence,
    check_crowding,
    check_residual,
    check_signal,
    check_stripes,
    empty_support,
)
from .movie_checks import MovieFindings, check_drift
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

_VERDICTS = {Severity.DOUBTFUL: DOUBTFUL, Severity.UNUSABLE: UNUSABLE}


@dataclass(frozen=True)
class Assessment:
    """`diagnostics` are in the order of the checks, and `reasons` have the gravest first."""

    verdict: str
    diagnostics: list[Diagnostic]
    reasons: list[Diagnostic]
    corrections: list[Diagnostic]
    resolution: ResolutionEstimate


def assess(
    run: Reconstruction,
    movie: MovieFindings,
    given: GivenOptics,
    alignment: AlignmentEstimate | None,
) -> Assessment:
    resolution = stated_resolution(run)
    assert resolution["nm"] is not None
    diagnostics = _diagnose(run, movie, given, alignment, resolution["nm"])
    verdict, reasons = judged(diagnostics)
    corrections = [one for one in diagnostics if one.severity == Severity.CORRECTED]
    if verdict == UNUSABLE:
        resolution |= withheld("the result is not to be used")
    return Assessment(verdict, diagnostics, reasons, corrections, resolution)


def judged(diagnostics: list[Diagnostic]) -> tuple[str, list[Diagnostic]]:
    """The verdict, and the reasons for it with the gravest first."""
    reasons = [one for one in diagnostics if one.severity in _VERDICTS]
    reasons.sort(key=lambda one: -one.severity)
    return worst_verdict([SOUND, *(_VERDICTS[one.severity] for one in reasons)]), reasons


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
    found += check_corrections(run)
    found += check_own_width(run.optics, given)
    found += check_beads(run)
    found += movie.faults
    found += check_drift(movie, run.sums, run.optics, run.settings)
    found += check_convergence(run)
    if run.support_fraction:
        found += check_stripes(run)
        found += check_signal(run)
        found += check_width(run, given)
        found += check_focus(run)
        found += check_crowding(run)
        found += check_residual(run)
    else:
        found.append(empty_support(run))
    found += check_width_pair(given, run.sums.log.source)
    found += check_alignment(alignment, resolution)
    return found
