"""The whole method, a line to a stage."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from ..covariance import Covariance, sums_of
from ..covariance.flat_field import flat_fielded
from ..covariance.sums import Sums
from ..errors import InputError
from ..motion.drift import NO_DRIFT, Drift
from ..motion.places import Box, moved_boxes
from ..optics.calibration import BATCH, FIRST_WINDOW, disagrees
from ..optics.tiles import trim
from ..quality.motion_checks import suggest_windows
from ..quality.resolution import agreement, ring_correlation
from ..quality.separation import withheld
from ..quality.trust import examine
from ..read.movie import Movie, describe, first_frame, part
from ..result import Result
from ..workers.pool import Workers
from . import memory
from .align import aligned
from .assemble import assemble, diagnosed
from .bleaching import with_bleaching
from .calibrate import calibrate
from .fewer_frames import helped_by, in_place_of_all, is_mostly_lost, middle_frames, with_places
from .intensities import fit_intensities
from .job import CalibratedMovie, Job, SharedModel, check_covariance
from .refined_support import initial_estimates_of
from .regularisation import choose_regularisation
from .stages import stages_of
from .stream import accumulate_for, check_size, stream_halves


def run(
    source: Movie | Covariance,
    job: Job,
    workers: Workers,
    path: Drift | None = None,
    offset: np.ndarray | None = None,
) -> Result:
    """Reconstruct, leaving the warnings in the result.

    `path` is a drift that is known already, about the `offset` by which the result is moved back.
    """
    if isinstance(source, Movie):
        _check_movie(source, job)
    stages = stages_of(job.settings)
    sums = covariance_sums(source, job, workers, path)  # the mean frame ȳ and the covariance R
    lost = sums.log.flow["lost"] if sums.log.flow else []
    if is_mostly_lost(sums) and (brief := _brief_picture(source, sums, lost, job, workers)):
        return aligned(_with_advice(in_place_of_all(brief, sums), job), job.alignment, offset)
    data = calibrate(sums, job, workers, stages.fit_psf)  # the pixel size and the PSF
    if _needs_own_psf(data):
        del sums, data
        return run(source, job.on_its_own(), workers, path, offset)
    workers = memory.workers_for_tiles(sums.mean.shape, 0, data.optics, data.settings, workers)
    # The movie's faults. A copy keeps any frames that step 1 lets go of.
    findings = workers.start_now(examine, copy(sums), data.usable, data.optics, data.settings)
    support = stages.find_support(data, workers)  # step 1: r and Ω from R
    intensity = fit_intensities(data, support, workers)  # step 2: x on Ω, and b, from ȳ
    found = with_bleaching(findings(), source, data, intensity, workers)
    brief = _brief_picture(source, sums, found.lost, _with_model_of(data), workers)
    if brief:  # where motion was not followed
        found = helped_by(found, brief, lost)
    result = assemble(data, found, support, intensity, in_place=True)  # units and the verdict
    if brief:
        result = with_places(result, brief, found.brief)
    if isinstance(source, Movie):
        result = replace(result, _inputs=tuple(source.files))
        if job.resolution:
            result = compare_halves(result, source, data, workers)
    result = _with_advice(result, job)
    return aligned(result, job.alignment, offset)  # onto the first channel and frame


def _with_advice(result: Result, job: Job) -> Result:
    motion = result.estimates["motion"]
    is_a_whole_movie = not (job.is_part or job.given.in_focus)
    if not (is_a_whole_movie and motion and (motion["corrected"] or motion["brief"])):
        return result
    return diagnosed(result, [*result._diagnostics, suggest_windows()])


def _with_model_of(data: CalibratedMovie) -> Job:
    model = SharedModel(data.optics.fwhm, data.model.psf, None, BATCH)
    return replace(data.job.sharing(model, data.sums.log.source), resolution=False)


def _brief_picture(
    movie: Movie | Covariance, sums: Sums, lost: list[Box], job: Job, workers: Workers
) -> Result | None:
    """Of the middle frames. A volume's plane needs all its own."""
    is_wanted = job.settings.drift == "correct" and job.settings.variant.has_prior
    if not (lost and is_wanted and isinstance(movie, Movie)) or job.given.in_focus:
        return None
    if (span := middle_frames(len(movie))) is None:
        return None
    middle = part(movie, span.start, span.stop)
    job = replace(job, settings=replace(job.settings, average=1), alignment=None, is_part=True)
    path = NO_DRIFT
    place = None
    if drift := sums.corrected_drift():
        own = range(first_frame(movie) + span.start, first_frame(movie) + span.stop)
        path, place = drift.about(own, first_frame(middle))
        lost = moved_boxes(lost, place, movie.shape[1:])
    job = replace(job, moving=lost)
    with suppress(InputError):  # Those frames may be blank.
        brief = run(middle, job, workers, path, place)
        return brief if brief.intensity.any() else None
    return None


def choose_model(movie: Movie, job: Job, workers: Workers) -> SharedModel:
    """The PSF and the regularisation weight that `run` would choose, without drawing anything."""
    sums = accumulate_for(movie, job, workers)
    data = calibrate(sums, job, workers, stages_of(job.settings).fit_psf)
    regularisation = None
    if job.settings.variant.has_prior:
        initial = initial_estimates_of(data, workers)
        regularisation, _ = choose_regularisation(data, initial, workers)
    psf = data.model.psf if data.fitted else None
    return SharedModel(data.optics.fwhm, psf, regularisation, BATCH)


def _check_movie(movie: Movie, job: Job) -> None:
    source = describe(movie)
    if job.alignment:
        job.alignment.of_channel(source)  # It refuses beads that do not suit.
    if source["burst_length"] and source["bursts"]:
        raise InputError(
            f"{movie.name} has {len(source['bursts'])} bursts of {source['burst_length']} frames, "
            "which give a picture each. Use time_lapse or reconstruct_all, or take one burst with "
            f"frames=(0, {source['burst_length']})."
        )


def _needs_own_psf(data: CalibratedMovie) -> bool:
    borrowed = data.job.given.borrowed_from == FIRST_WINDOW
    return borrowed and disagrees(
        data.measured, data.optics, data.settings.variant.most_width_error
    )


def covariance_sums(
    source: Movie | Covariance, job: Job, workers: Workers, path: Drift | None = None
) -> Sums:
    if isinstance(source, Movie):
        return accumulate_for(source, job, workers, path)
    sums = sums_of(source)
    check_size("The covariance", (sums.frames, *sums.mean.shape))
    check_covariance(sums, job)
    maps = job.camera(sums.log.source, sums.mean.shape).maps
    return flat_fielded(sums, maps) if maps else sums


def compare_halves(result: Result, movie: Movie, data: CalibratedMovie, workers: Workers) -> Result:
    """With the agreement of two reconstructions, each from half of the frames."""
    q = data.settings.upsample
    job = replace(data.job, regularisation=result.estimates["strength"])
    images = []
    for sums in stream_halves(movie, data.sums, workers):
        check_size(f"Half of {movie.name}", (sums.frames, *sums.mean.shape))
        half = replace(data, sums=sums, job=job)
        support = stages_of(job.settings).find_support(half, workers)
        images.append(trim(fit_intensities(half, support, workers).intensity, support.margin * q))
    first, second = images
    resolution = result.estimates["resolution"] | ring_correlation(
        first, second, result.fine_pixel_size
    )
    if resolution["ring_nm"] is None and not resolution["withheld"]:
        resolution |= withheld("the two halves of the frames do not agree")
    return replace(
        result,
        estimates=result.estimates | {"resolution": resolution},
        agreement=agreement(first, second, data.optics.psf_sigma * q),
    )
