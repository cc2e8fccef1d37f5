"""The bleaching, from a few runs of frames that are read again once the picture is known."""

from dataclasses import replace

import numpy as np

from ..covariance import Covariance
from ..intensity.fit import IntensityFit
from ..quality.bleaching import fit_bleaching, light_weights
from ..quality.findings import MovieFindings
from ..read.movie import Movie
from ..workers.pool import Workers
from .job import CalibratedMovie
from .runs import means_of, middles, runs_of, used_frames


def with_bleaching(
    findings: MovieFindings,
    movie: Movie | Covariance,
    data: CalibratedMovie,
    fitted: IntensityFit,
    workers: Workers,
) -> MovieFindings:
    """A covariance cannot tell it."""
    weights = light_weights(fitted.blurred, fitted.background, data.usable, data.optics.psf_sigma)
    overall = np.vdot(weights, data.sums.mean)
    if not (isinstance(movie, Movie) and overall > 0):
        return findings
    used = used_frames(movie, data.sums)
    runs = runs_of(used)
    lights = [np.vdot(weights, mean) for mean in means_of(movie, runs, data.sums, workers)]
    bleaching = fit_bleaching(middles(runs), np.divide(lights, overall), used[0], used[-1])
    return replace(findings, bleaching=bleaching)
