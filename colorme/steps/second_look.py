"""What the sums cannot tell, from a few short runs of frames that are read again.

The sums keep one point for each block of 64 frames. That is too few to follow bleaching back to
the first frame, or to see any drift in a short movie.
"""

from dataclasses import replace

import numpy as np

from ..covariance import Covariance, drift
from ..covariance.block import BLOCK
from ..intensity.fit import IntensityFit
from ..optics.bands import even_slices
from ..quality.bleaching import fit_bleaching, light_weights
from ..quality.estimating import drift_estimate
from ..quality.movie_checks import MovieFindings
from ..read.movie import Movie, first_frame, part
from ..workers.pool import Workers
from .job import CalibratedMovie

_MOST_RUNS = 16
_SHORTEST_RUN = 3  # frames
_LONGEST_RUN = 8
_DRIFT_POINTS = 4
# The least correlation of one part with the rest. Sparse dyes show other emitters in each.
_SAME_STRUCTURE = 0.85
_SHORT_MOVIE = 3 * BLOCK // 2  # frames


def with_second_look(
    findings: MovieFindings,
    movie: Movie | Covariance,
    data: CalibratedMovie,
    fitted: IntensityFit,
    workers: Workers,
) -> MovieFindings:
    """With the bleaching, and the drift of a short movie. A covariance can tell neither."""
    if not isinstance(movie, Movie):
        return findings
    sums = data.sums
    log = sums.log
    path = sums.corrected_drift()
    numbers = first_frame(movie) + np.arange(len(movie))
    used = np.setdiff1d(numbers, log.blank + log.dark + log.repeated)
    runs = _runs(used)
    weights = light_weights(fitted.blurred, fitted.background, data.usable, data.optics.psf_sigma)
    # A series' path is too coarse to show what the sample does within one block.
    is_short = len(used) <= BLOCK if findings.drift else len(used) < _SHORT_MOVIE
    needs_drift = is_short and data.settings.drift != "ignore"
    lights = []
    thumbnails = []
    for run in runs:
        places = run - numbers[0]
        start, last = places[[0, -1]].tolist()
        mean = workers.call(_mean_of, part(movie, start, last + 1), places - start)
        if maps := sums.camera.maps:
            mean = mean * maps.scale + maps.shift
        if path:
            mean = drift.move_back(mean, path.at(float(run.mean())))
        if needs_drift:
            thumbnails.append(drift.thumbnail(mean))
        lights.append(np.vdot(weights, mean))
    if (overall := np.vdot(weights, sums.mean)) > 0:
        middles = np.array([run.mean() for run in runs])
        bleaching = fit_bleaching(middles, np.divide(lights, overall), used[0], used[-1])
        findings = replace(findings, bleaching=bleaching)
    if needs_drift and (within := _short_drift(thumbnails, runs)):
        estimate = drift_estimate(within, sums, data.optics)
        findings = replace(findings, short_drift=estimate | {"corrected": False})
    return findings


def _mean_of(frames: Movie, places: np.ndarray) -> np.ndarray:
    return frames[:][places].mean(axis=0, dtype=float)


def _runs(used: np.ndarray) -> list[np.ndarray]:
    """Spread evenly from the first frame to the last. None reaches far over frames left out."""
    count = min(_MOST_RUNS, len(used) // _SHORTEST_RUN)
    if len(used) <= count * _LONGEST_RUN:
        runs = [used[one] for one in even_slices(len(used), count)]
    else:
        starts = np.linspace(0, len(used) - _LONGEST_RUN, count).astype(int)
        runs = [used[start : start + _LONGEST_RUN] for start in starts]
    return [run[run < run[0] + 2 * _LONGEST_RUN] for run in runs]


def _short_drift(thumbnails: list[np.ndarray], runs: list[np.ndarray]) -> drift.Drift | None:
    groups = even_slices(len(runs), min(_DRIFT_POINTS, len(runs)))
    pooled = [np.sum(thumbnails[group], axis=0, dtype=float) for group in groups]
    spans = np.array([(runs[group][0][0], runs[group][-1][-1]) for group in groups])
    return drift.measure(pooled, spans, [], _SAME_STRUCTURE)
