"""A movie into sums, in as many passes as its faults need."""

from collections.abc import Sequence

import numpy as np

from ..covariance import DEFAULT_MAX_LAG, averaging
from ..covariance.block import BLOCK
from ..covariance.camera import Readout
from ..covariance.corrections.chain import CORRECTIONS
from ..covariance.corrections.crosstalk import readout_of
from ..covariance.sums import Sums
from ..errors import InputError, SettingsError
from ..motion.drift import Drift
from ..motion.places import Box
from ..optics.bands import even_slices
from ..optics.calibration import stated_optics
from ..optics.optics import TYPICAL
from ..read.movie import Movie, describe, first_frame, part
from ..read.stack import FEWEST_FRAMES, flag_and_keyword
from ..settings import Settings
from ..support.sparse import lags_needed
from ..workers.pool import Workers
from . import memory
from .job import Job
from .passes import empty_like, one_pass, read_into, read_noise_sample
from .steady import steadied

_NARROWEST = 4  # pixels
_READOUT_SAMPLES = 4  # runs of frames


def check_size(name: str, shape: tuple[int, ...]) -> None:
    if shape[0] < FEWEST_FRAMES:
        raise InputError(
            f"{name} has too few frames: {shape[0]} usable, where a covariance needs at least "
            f"{FEWEST_FRAMES}. Record a few hundred in which the dyes blink."
        )
    if min(shape[1:]) < _NARROWEST:
        raise InputError(
            f"{name} has frames of {shape[1]}×{shape[2]} pixels; they need {_NARROWEST} a side. "
            "Check that its axes are (T, H, W)."
        )


def accumulate_for(movie: Movie, job: Job, workers: Workers, path: Drift | None = None) -> Sums:
    """Stream with the lags that a job needs, if it fits in memory."""
    settings = job.settings
    source = describe(movie)
    check_size(movie.name, movie.shape)
    stated = stated_optics(job.given, source)
    optics = stated[0] if stated else TYPICAL
    max_lag = lags_needed(optics, settings) if stated else DEFAULT_MAX_LAG
    # Averaging and merging act on the products.
    plain = settings.average in (None, 1) and not workers.cluster
    lazy_products = plain and memory.worth_lazy_products(movie.shape, max_lag)
    kept = 1 if lazy_products else max_lag
    copies = 1 + 2 * job.resolution
    memory.check_fits(memory.streaming_bytes(movie.shape, movie.dtype.itemsize, kept, copies))
    if job.resolution:
        memory.check_fits(2 * memory.frame_bytes(movie.shape[1:], max_lag, settings))
    # It refuses what cannot fit, and lets processes start while the frames are read.
    memory.workers_for_tiles(movie.shape[1:], kept, optics, settings, workers)
    needs_halves = settings.variant.has_prior and job.regularisation is None
    empty = Sums(
        max_lag, settings.detrend, job.camera(source, movie.shape[1:]), halves=needs_halves
    )
    empty.lazy_products = lazy_products
    return stream(movie, empty, settings, workers, path, job.moving)


def stream(
    movie: Movie,
    empty: Sums,
    settings: Settings,
    workers: Workers,
    path: Drift | None = None,
    moving: Sequence[Box] = (),
) -> Sums:
    """A fault that shows only at the end takes another pass. So does motion."""
    check_size(movie.name, movie.shape)
    sums = one_pass(movie, empty_like(empty), workers)
    while better := _knowing_its_faults(sums):
        del sums
        sums = one_pass(movie, better, workers)
    if sums.log.blank:
        check_size(f"{movie.name}, without its blank frames,", (sums.frames, *movie.shape[1:]))
    if settings.drift != "ignore":
        sums = steadied(movie, sums, path, moving, settings.drift == "correct", workers)
    if (average := settings.average or _choose_average(movie, sums, workers)) > 1:
        if sums.frames < FEWEST_FRAMES * average:
            raise SettingsError(
                f"{sums.frames} frames give fewer than {FEWEST_FRAMES} averages of {average}. "
                f"Lower {flag_and_keyword('average')} to {sums.frames // FEWEST_FRAMES} or less."
            )
        slow = one_pass(movie, empty_like(sums, lazy_products=False), workers, average)
        slow.count_as_averages(average)
        sums.take_covariance(slow)
    sums.log.source = describe(movie)
    return sums


def _knowing_its_faults(sums: Sums) -> Sums | None:
    """Empty sums that correct the faults which only a whole pass shows. None if there are none."""
    if not (sums.detrend and sums.frames):
        return None
    better = empty_like(sums)
    learnt = [correction.learn(sums, better) for correction in CORRECTIONS]
    return better if any(learnt) else None


def stream_halves(movie: Movie, like: Sums, workers: Workers) -> list[Sums]:
    """Sums over two disjoint sets of frames, which take turns so that both see the same sample."""
    average = like.log.averaged
    check_size(f"Half of {movie.name}", (len(movie) // 2, *movie.shape[1:]))
    average = min(average, len(movie) // 2 // FEWEST_FRAMES)
    halves = [empty_like(like, halves=False, lazy_products=False) for _ in range(2)]
    turns = 2 * -(-len(movie) // (2 * BLOCK * average))
    for turn, run in enumerate(even_slices(len(movie), turns)):
        workers.report("halves", turn, turns)
        read_into(halves[turn % 2], part(movie, run.start, run.stop), workers, None, average)
    workers.report("halves", turns, turns)
    for half in halves:
        half.count_as_averages(average)
    return halves


def measure_readout(movie: Movie, workers: Workers) -> Readout:
    """From a few runs of frames, spread over the movie. The first is read last, as it is kept."""
    runs = min(_READOUT_SAMPLES, -(-len(movie) // BLOCK))
    starts = (len(movie) * n // runs for n in reversed(range(runs)))
    return readout_of(
        [workers.call(read_noise_sample, part(movie, at, at + BLOCK // 2)) for at in starts]
    )


def _choose_average(movie: Movie, sums: Sums, workers: Workers) -> int:
    most = averaging.most_average(sums) if sums.detrend else 1
    if most == 1:
        return 1
    log = sums.log
    place = averaging.trial_patch(sums.mean)
    first = part(movie, 0, averaging.LONGEST)
    patch = workers.call(_patch_of, first, place, float(sums.mean[place].min()))
    unwanted = np.isin(
        first_frame(movie) + np.arange(len(patch)), log.blank + log.dark + log.repeated
    )
    patch = patch[~unwanted]
    if any(log.typical_shared_light()):
        patch = averaging.without_shared_light(patch)
    return averaging.best_average(patch, most, log.crosstalk)


def _patch_of(movie: Movie, place: tuple[slice, slice], level: float) -> np.ndarray:
    blocks = (movie[at : at + BLOCK, *place] - level for at in range(0, len(movie), BLOCK))
    return np.concatenate([block.astype(np.float32) for block in blocks])
