"""The PSF of a z stack, from the blinking in its richest part."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..optics.calibration import GivenOptics
from ..optics.cross_spectra import CrossSpectra, Layout
from ..optics.depth_fit import BlinkingPsf, ExpectedDepth, fit_depth_psf
from ..optics.optics import Optics
from ..optics.patches import Patch, covering_squares
from ..optics.psf import Psf
from ..optics.smoothing import local_mean
from ..read.movie import Movie, patch_of
from ..read.stack import FEWEST_FRAMES
from ..refine.regularisation import USUAL_REGULARISATION
from ..workers.pool import Workers
from .calibrate import shows_blinking, usable_and_linear
from .job import Job
from .stream import accumulate_for

_PATCH = 40  # PSF widths a side
_MOST_PLANES = 21

# It runs a task on each of some movies with its own job, and gives its result or its error.
ForEach = Callable[[str, Callable[..., object], Sequence[Movie], Sequence[Job]], Iterator[object]]


@dataclass(frozen=True, eq=False)
class _Blinking:
    """Of one plane. `frames` are the independent ones, and the degrees of freedom."""

    lags: np.ndarray
    mean: np.ndarray
    usable: np.ndarray
    frames: tuple[float, int]
    shows: bool
    has_moved_rows: bool


def with_psf(job: Job, psf: Psf, pixel_size: float) -> Job:
    """For a plane. All are drawn under one weight, or their pictures would not compare."""
    fwhm = Optics.of(psf, pixel_size).fwhm
    given = GivenOptics(pixel_size=job.given.pixel_size, fwhm=fwhm, borrowed=psf, in_focus=True)
    return replace(job, given=given, regularisation=USUAL_REGULARISATION)


def fitted_psf(
    movies: Sequence[Movie], foci: np.ndarray, job: Job, expected: ExpectedDepth, for_each: ForEach
) -> BlinkingPsf:
    """Where nothing blinks, the expected one stands."""
    stated = expected.psf
    psf = stated.in_focus(stated.middle)
    jobs = [with_psf(job, psf, stated.pixel_size)] * len(movies)
    candidates = _candidates(movies[0], psf)
    contrasts = [
        one if isinstance(one, np.ndarray) else np.zeros(len(candidates))
        for one in for_each("contrast", _contrasts, movies, jobs)
    ]
    count = min(len(movies), _MOST_PLANES)
    totals = np.lib.stride_tricks.sliding_window_view(contrasts, count, axis=0).sum(axis=-1)
    first, place = divmod(int(totals.argmax()), len(candidates))
    chosen = [patch_of(one, candidates[place]) for one in movies[first : first + count]]
    found = for_each("PSF", _blinking, chosen, jobs[:count])
    planes = {first + n: one for n, one in enumerate(found) if isinstance(one, _Blinking)}
    if len(planes) < 2 or not any(one.shows for one in planes.values()):
        return BlinkingPsf(expected, stated)
    usable = np.all([one.usable for one in planes.values() if one.shows], axis=0)
    guide = np.mean([one.mean for one in planes.values()], axis=0)
    guide = np.maximum(guide - np.percentile(guide[usable], 5), 0) * usable
    reach = next(iter(planes.values())).lags.shape[1] - 1
    layout = Layout(min(psf.fwhm), reach, not any(one.has_moved_rows for one in planes.values()))
    spectra = {
        n: CrossSpectra.of(layout, one.lags, one.mean, usable, *one.frames, guide)
        for n, one in planes.items()
    }
    spectra = {n: one for n, one in spectra.items() if one.powers[0, 0]}
    return fit_depth_psf(expected, [*spectra.values()], foci[[*spectra]])


def _candidates(movie: Movie, psf: Psf) -> list[Patch]:
    return covering_squares(movie.shape[1:], round(_PATCH * max(psf.fwhm)))


def _contrasts(movie: Movie, job: Job, _: Workers) -> np.ndarray:
    """Of the detail in focus, on each of the `_candidates`, in the first frames."""
    psf = job.given.borrowed
    assert psf is not None
    mean = np.nan_to_num(movie[:FEWEST_FRAMES].mean(axis=0, dtype=float), posinf=0, neginf=0)
    detail = local_mean(mean, max(psf.fwhm) / 2) - local_mean(mean, max(psf.fwhm))
    return np.array([abs(detail[patch]).mean() for patch in _candidates(movie, psf)])


def _blinking(movie: Movie, job: Job, workers: Workers) -> _Blinking:
    psf = job.given.borrowed
    assert psf is not None
    sums = accumulate_for(movie, job, workers)
    _, linear = usable_and_linear(sums)
    shows = shows_blinking(sums, linear, Optics.of(psf, 1.0).psf_sigma)
    frames = sums.independent_frames, sums.log.degrees_of_freedom
    return _Blinking(
        sums.lags(sums.max_lag), sums.mean, linear, frames, shows, bool(sums.log.row_offset)
    )
