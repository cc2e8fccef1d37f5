"""A volume, a line to a stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..covariance.drift import move_back, step_between, thumbnail
from ..errors import InputError
from ..optics.calibration import pixel_size_of
from ..optics.depth import DepthPsf, LensPsf
from ..optics.given_depth import FEWEST_PLANES
from ..optics.tiles import Tile, tile_side
from ..read.movie import Movie, describe
from ..result.volume import Volume
from ..volume.bleaching import possible_bleaching
from ..volume.drift import pairwise_shifts
from ..volume.layers import Layers
from ..volume.planes import Planes
from ..volume.tile import DepthModel, TileFit, solve_tile, tile_bytes, volume_tiles
from ..workers.machine import release_freed_memory
from ..workers.pool import Workers
from . import memory
from .job import Job
from .pipeline import run
from .volume_assembly import Solved, VolumeJob, assemble_volume
from .volume_calibration import Restoring, calibrate_stack
from .volume_planes import ForEach, gather_planes, width_in_focus, width_of_plane


@dataclass(frozen=True, eq=False)
class Anchor:
    """What other volumes of the series have settled.

    shifts : of the planes in nm, by this time point's first channel.
    first : the mean frames of the first time point.
    """

    shifts: np.ndarray | None = None
    first: np.ndarray | None = None


def run_volume(
    movies: Sequence[Movie], asked: VolumeJob, anchor: Anchor, for_each: ForEach, workers: Workers
) -> Volume:
    settings = asked.job.settings
    pixel_size, _ = pixel_size_of(asked.job.given, describe(movies[0]))
    _check_memory(movies, asked)
    job, psf = _with_width(movies, asked, pixel_size, for_each)  # one PSF for all the planes
    results = gather_planes(for_each("planes", run, movies, job), len(movies))  # step 1: where
    if len(results.headers) < FEWEST_PLANES:
        raise InputError(
            f"Only {len(results.headers)} of the planes gave a picture, and a volume needs "
            f"{FEWEST_PLANES}. {next(iter(results.errors.values()))}"
        )
    release_freed_memory()
    usable = results.usable
    layers = Layers.of(usable, asked.z_step, asked.per_plane, psf.axial_fwhm)
    found = [one.estimates if (one := results.headers.get(n)) else None for n in range(len(movies))]
    bleachings = possible_bleaching(found, _times(movies, asked), not asked.depth.light_sheet)
    moves = settings.drift != "ignore" and anchor.shifts is None
    shifts = (
        pairwise_shifts(results.planes.means, psf.fwhm / pixel_size)
        if moves
        else np.zeros((len(results.headers), 2))
    )
    if anchor.shifts is not None:
        shifts = anchor.shifts[usable] / pixel_size
    calibration, restoring, model = calibrate_stack(
        results.planes, shifts, bleachings, psf, layers, pixel_size, moves, workers
    )
    moved = _since_the_start(results.planes, restoring, anchor) if moves else np.zeros(2)
    if settings.drift == "correct":
        restoring = replace(restoring, shifts=restoring.shifts + moved)
    planes = results.planes.restored(restoring.shifts, restoring.gains, in_place=True)
    model = replace(model, only_blinking=settings.only_blinking)
    side = tile_side(planes.shape, settings)
    fit = _fit_tiles(planes, model, side, workers)  # step 2: how much, and how deep
    solved = Solved(results, planes, layers, psf, calibration, restoring, moved, fit)
    return assemble_volume(solved, asked, movies)


def _times(movies: Sequence[Movie], asked: VolumeJob) -> np.ndarray | None:
    """(Z, 2): when each plane's first and last frames were taken, if one clock tells them apart."""
    sources = [describe(movie) for movie in movies]
    if asked.depth.plane_frames:
        return np.array([one["frames"] for one in sources], float)
    if any(one["times"] is None or one["path"] != sources[0]["path"] for one in sources):
        return None
    times = np.array([one["times"] for one in sources])
    return times if np.ptp(times[:, 0]) and np.ptp(times, axis=1).all() else None


def _check_memory(movies: Sequence[Movie], asked: VolumeJob) -> None:
    """For the planes' pictures, the volume, and a few camera images of each plane."""
    _, height, width = movies[0].shape
    fine = asked.job.settings.upsample**2 * (1 + asked.per_plane)
    memory.check_fits(4 * len(movies) * height * width * (fine + 10))


def _with_width(
    movies: Sequence[Movie], asked: VolumeJob, pixel_size: float, for_each: ForEach
) -> tuple[Job, DepthPsf]:
    """A real lens is wider than theory says, and a plane with nothing in focus cannot tell."""
    psf = asked.psf
    given = replace(asked.job.given.of_channel(describe(movies[0])), in_focus=True)
    job = replace(asked.job, given=given)
    if not isinstance(psf, LensPsf) or given.fwhm is not None:
        return job, psf
    job = replace(job, given=replace(given, fwhm=psf.fwhm))
    width = width_in_focus([*for_each("PSF width", width_of_plane, movies, job)])
    if width is None or width * pixel_size <= psf.fwhm:
        return job, psf
    psf = psf.widened_to(width * pixel_size)
    return replace(job, given=replace(given, fwhm=psf.fwhm)), psf


def _since_the_start(planes: Planes, restoring: Restoring, anchor: Anchor) -> np.ndarray:
    """In pixels, how far the sample lies from where it lay at the first time point."""
    if anchor.first is None:
        return np.zeros(2)
    means = map(move_back, planes.means, restoring.shifts)
    return step_between(thumbnail(anchor.first.sum(axis=0)), thumbnail(np.sum([*means], axis=0)))


def _fit_tiles(planes: Planes, model: DepthModel, side: int, workers: Workers) -> TileFit:
    q = planes.upsample
    tiles = volume_tiles(planes.shape, model.spots.fwhm, side)
    kept = model.layers.kept
    intensity = np.empty((kept.stop - kept.start, *planes.pictures.shape[1:]), np.float32)
    whole = TileFit(intensity, *np.empty((3, *planes.means.shape), np.float32))

    def paste(tile: Tile, fit: TileFit) -> None:
        for name, images in vars(whole).items():
            for image, part in zip(images, getattr(fit, name), strict=True):
                tile.paste(image, part, q if images is intensity else 1)

    def arguments(tile: Tile) -> tuple[Any, ...]:
        return planes.within(*tile.slices), model, workers.alone().progress

    each = tile_bytes(tiles, len(model.layers.numbers), q)
    crew = memory.limit_workers(workers, len(tiles), 0, whole.intensity.nbytes, each)
    for _ in crew.map("volume", solve_tile, tiles, arguments, paste):
        pass
    return whole
