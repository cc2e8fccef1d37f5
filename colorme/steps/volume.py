"""A volume, a line to a stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..motion.drift import move_back, step_between, thumbnail
from ..optics.depth import DepthPsf
from ..optics.given_depth import FEWEST_PLANES
from ..optics.tiles import Tile, tile_side
from ..read.movie import Movie, describe
from ..result.volume import Volume
from ..spooling import Allocator, each_image, in_memory, on_disk
from ..volume.bleaching import possible_bleaching
from ..volume.bodies import with_bodies
from ..volume.drift import pairwise_shifts
from ..volume.imaging import Spots
from ..volume.layers import Layers
from ..volume.planes import Planes
from ..volume.tile import DepthModel, TileFit, solve_tile, tile_bytes, volume_tiles
from ..workers.machine import release_freed_memory
from ..workers.pool import Workers
from . import memory
from .pipeline import run
from .volume_assembly import Solved, VolumeJob, assemble_volume
from .volume_planes import gather_planes
from .volume_psf import ForEach, fitted_psf, with_psf
from .volume_restoring import Restoring, find_restoring

_LARGE = 5 * 10**8  # bytes


@dataclass(frozen=True, eq=False)
class Anchor:
    """What other volumes of the series have settled.

    shifts : of the planes in nm, by this time point's first channel.
    first : the mean frames of the first time point.
    z : the layers' depths.
    """

    shifts: np.ndarray | None = None
    first: np.ndarray | None = None
    z: np.ndarray | None = None


def run_volume(
    movies: Sequence[Movie],
    asked: VolumeJob,
    anchor: Anchor,
    for_each: ForEach,
    workers: Workers,
    folder: Path | None,
) -> Volume:
    """If it is to be saved in a `folder`, its largest arrays may lie on that disk."""
    settings = asked.job.settings
    new = _allocator(movies, asked, folder)
    blinking = fitted_psf(movies, asked.foci, asked.job, asked.expected, for_each)
    psf = blinking.psf
    pixel_size = psf.pixel_size
    jobs = [with_psf(asked.job, psf.in_focus(one), pixel_size) for one in asked.foci]
    pictures = for_each("planes", run, movies, jobs)  # step 1: where
    results = gather_planes(pictures, len(movies), new)
    if len(results.headers) < FEWEST_PLANES:
        raise InputError(
            f"Only {len(results.headers)} of the planes gave a picture, and a volume needs "
            f"{FEWEST_PLANES}. {next(iter(results.errors.values()))}"
        )
    release_freed_memory()
    usable = results.usable

    def layers_under(psf: DepthPsf) -> tuple[np.ndarray, Layers]:
        z, places = _layer_depths(asked, psf, anchor)
        return z, Layers.of(places, asked.foci[usable], psf.axial_fwhm)

    spots = Spots(psf, layers_under(psf)[1])
    raw = with_bodies(results.planes, results.variances, spots, new)
    found = [one.estimates if (one := results.headers.get(n)) else None for n in range(len(movies))]
    bleachings = possible_bleaching(found, _times(movies, asked), not asked.depth.light_sheet)
    moves = settings.drift != "ignore" and anchor.shifts is None
    shifts = (
        pairwise_shifts(raw.means, psf.fwhm / pixel_size)
        if moves
        else np.zeros((len(results.headers), 2))
    )
    if anchor.shifts is not None:
        shifts = anchor.shifts[usable] / pixel_size
    restoring, model = find_restoring(raw, shifts, bleachings, spots, blinking, moves, workers)
    z, layers = layers_under(model.spots.psf)
    spots = replace(model.spots, layers=layers)
    model = replace(model, spots=spots)
    moved = np.zeros(2)
    if moves and settings.drift == "correct":
        moved = _since_the_start(raw, restoring, anchor)
        restoring = replace(restoring, shifts=restoring.shifts + moved)
    planes = raw.restored(restoring.shifts, restoring.gains, in_place=True)
    model = replace(model, only_blinking=settings.only_blinking)
    side = tile_side(planes.shape, settings)
    fit = _fit_tiles(planes, model, side, workers, new)  # step 2: how much, and how deep
    solved = Solved(results, planes, spots, z, restoring, moved, fit)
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


def _allocator(movies: Sequence[Movie], asked: VolumeJob, folder: Path | None) -> Allocator:
    """For the planes' pictures and the volume. It refuses what cannot fit."""
    _, height, width = movies[0].shape
    stack = 4 * len(movies) * height * width
    fine = stack * asked.job.settings.upsample**2 * (1 + asked.per_plane)
    if folder is None or fine < _LARGE:
        memory.check_fits(fine + 10 * stack)
        return in_memory
    return on_disk(folder, 2 * fine + 12 * stack)


def _layer_depths(asked: VolumeJob, psf: DepthPsf, anchor: Anchor) -> tuple[np.ndarray, np.ndarray]:
    """As users see them, and as the stage's places. They are true ones if the index is known."""
    foci = asked.foci
    places = np.linspace(foci[0], foci[-1], (len(foci) - 1) * asked.per_plane + 1)
    if not asked.expected.knows_index:
        return places, places
    wider = np.r_[0, places[1:], places[-1] + np.ptp(places)]
    true = psf.true_depths(wider)
    first, last = np.interp(foci[[0, -1]], wider, true)
    z = np.linspace(first, last, len(places))
    z = z if anchor.z is None else anchor.z
    return z, np.interp(z, true, wider)


def _since_the_start(planes: Planes, restoring: Restoring, anchor: Anchor) -> np.ndarray:
    """In pixels, how far the sample lies from where it lay at the first time point."""
    if anchor.first is None:
        return np.zeros(2)
    now = reduce(np.add, map(move_back, each_image(planes.means), restoring.shifts))
    return step_between(thumbnail(reduce(np.add, each_image(anchor.first))), thumbnail(now))


def _fit_tiles(
    planes: Planes, model: DepthModel, side: int, workers: Workers, new: Allocator
) -> TileFit:
    q = planes.upsample
    tiles = volume_tiles(planes.shape, model.spots, side)
    kept = model.layers.kept
    intensity = new((kept.stop - kept.start, *planes.pictures.shape[1:]))
    whole = TileFit(intensity, *(new(planes.means.shape) for _ in range(3)))

    def paste(tile: Tile, fit: TileFit) -> None:
        for name, images in vars(whole).items():
            for image, part in zip(each_image(images), getattr(fit, name), strict=True):
                tile.paste(image, part, q if images is intensity else 1)

    def arguments(tile: Tile) -> tuple[Any, ...]:
        return planes.within(*tile.slices), model, workers.alone().progress

    each = tile_bytes(tiles, len(model.layers.places), q)
    crew = memory.limit_workers(
        workers, len(tiles), 0, whole.intensity.nbytes * (new is in_memory), each
    )
    for _ in crew.map("volume", solve_tile, tiles, arguments, paste):
        pass
    return whole
