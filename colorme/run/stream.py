"""One pass over a movie, into sums."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..covariance import DEFAULT_MAX_LAG, averaging, trace
from ..covariance.camera import Readout
from ..covariance.drift import Drift, sharpness
from ..covariance.readout import find_smear, fine_noise, glimpse, revised
from ..covariance.sums import BLOCK, STRETCH, Sums
from ..errors import InputError, SettingsError
from ..optics.calibration import stated_optics
from ..optics.psf import Optics
from ..read.movie import Movie, describe, first_frame, part
from ..read.stack import spell
from ..settings import Settings
from ..support.sparse import lags_needed
from . import memory
from .job import Job
from .workers import Workers

FEWEST_FRAMES = 10
_NARROWEST = 4  # pixels
_SLIGHT = 0.5  # pixels of drift, whose removal sharpens less than interpolation softens
_LOOKS = 4
_ROWS_PER_BAND = 64  # Each band reads a few rows of the next, so they must not be thin.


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
    settings, source = job.settings, describe(movie)
    check_size(movie.name, movie.shape)
    stated = stated_optics(job.given, source)
    optics = stated[0] if stated else Optics(1.0, (3.0, 3.0))  # A typical width, for the estimate.
    max_lag = lags_needed(optics, settings) if stated else DEFAULT_MAX_LAG
    copies = 1 + (settings.drift == "correct") + 2 * job.resolution
    memory.check_fits(
        max(
            memory.streaming_bytes(movie.shape, movie.dtype.itemsize, max_lag, copies),
            memory.solving_bytes(movie.shape[1:], max_lag, optics, settings, workers.count)
            * (1 + job.resolution),
        )
    )
    chooses = settings.refined and job.strength is None
    empty = Sums(max_lag, settings.detrend, job.camera(source, movie.shape[1:]), halves=chooses)
    return stream(movie, empty, settings, workers, path)


def stream(
    movie: Movie, empty: Sums, settings: Settings, workers: Workers, path: Drift | None = None
) -> Sums:
    """What shows only at the end takes another pass: so does drift, unless its `path` is given."""
    check_size(movie.name, movie.shape)
    told = empty.camera.readout is not None
    sums = _pass(movie, empty, path, workers)
    frames = sums.frame_trace()
    dark, repeated = trace.dark_frames(frames), trace.repeated_frames(frames)
    left = sums.frames - len({*dark, *repeated})
    unwanted = sums.detrend and (dark or repeated) and left >= FEWEST_FRAMES
    smear = sums.log.smear if told else revised(sums.log.smear, sums.fine_noise)
    if unwanted or smear != sums.log.smear:
        sums = _like(sums)
        if unwanted:
            sums.log.dark, sums.log.repeated = dark, repeated
        if not told:
            sums.camera = replace(sums.camera, readout=Readout(smear))
        sums = _pass(movie, sums, path, workers)
    if sums.log.blank:
        check_size(f"{movie.name}, without its blank frames,", (sums.frames, *movie.shape[1:]))
    correct = settings.drift == "correct"
    if correct and path is None and (path := sums.measure_drift()) and path.significant:
        corrected = _pass(movie, _like(sums), path, workers)
        if sharpness(corrected.mean) > sharpness(sums.mean) or path.extent < _SLIGHT:
            sums = corrected
        else:
            sums.log.correction_failed = True
    if (average := settings.average or _choose_average(movie, sums, workers)) > 1:
        if sums.frames < FEWEST_FRAMES * average:
            raise SettingsError(
                f"{sums.frames} frames give fewer than {FEWEST_FRAMES} averages of {average}. "
                f"Lower {spell('average')} to {sums.frames // FEWEST_FRAMES} or less."
            )
        slow = _pass(movie, _like(sums), sums.corrected_drift(), workers, average)
        slow.count_as_averages(average)
        sums.take_covariance(slow)
    sums.log.source = describe(movie)
    return sums


def stream_halves(movie: Movie, like: Sums, workers: Workers) -> list[Sums]:
    """Sums over two disjoint sets of frames, which take turns so that both see the same sample."""
    path, average = like.corrected_drift(), like.log.averaged
    check_size(f"Half of {movie.name}", (len(movie) // 2, *movie.shape[1:]))
    average = min(average, len(movie) // 2 // FEWEST_FRAMES)
    halves = [_like(like, halves=False) for _ in range(2)]
    turns = 2 * -(-len(movie) // (2 * BLOCK * average))
    edges = [len(movie) * n // turns for n in range(turns + 1)]
    for turn, (start, stop) in enumerate(pairwise(edges)):
        workers.report("halves", turn, turns)
        _read_into(halves[turn % 2], part(movie, start, stop), path, workers, None, average)
    workers.report("halves", turns, turns)
    for half in halves:
        half.count_as_averages(average)
    return halves


def look_at_readout(movie: Movie, workers: Workers) -> Readout:
    """From a few runs of frames, spread over the movie. The first is read last, as it is kept."""
    runs = min(_LOOKS, -(-len(movie) // BLOCK))
    starts = (len(movie) * n // runs for n in reversed(range(runs)))
    return Readout.of([workers.call(_glimpse, part(movie, at, at + BLOCK // 2)) for at in starts])


def _glimpse(movie: Movie) -> np.ndarray:
    return glimpse(movie[:])


def _choose_average(movie: Movie, sums: Sums, workers: Workers) -> int:
    most = averaging.most_average(sums) if sums.detrend else 1
    if most == 1:
        return 1
    log, place = sums.log, averaging.richest_patch(sums.mean)
    first = part(movie, 0, averaging.LONGEST)
    patch = workers.call(_patch_of, first, place, float(sums.mean[place].min()))
    unwanted = np.isin(
        first_frame(movie) + np.arange(len(patch)), log.blank + log.dark + log.repeated
    )
    return averaging.best_average(patch[~unwanted], most, sums)


def _patch_of(movie: Movie, place: tuple[slice, slice], level: float) -> np.ndarray:
    blocks = (movie[at : at + BLOCK, *place] - level for at in range(0, len(movie), BLOCK))
    return np.concatenate([block.astype(np.float32) for block in blocks])


def _like(other: Sums, halves: bool = True) -> Sums:
    """Empty sums that leave out the same frames, and mend the readout alike."""
    camera = other.camera
    if other.log.count and not camera.readout:
        camera = replace(camera, readout=Readout(other.log.smear))
    sums = Sums(other.max_lag, other.detrend, camera, halves and other.keeps_halves)
    sums.log.dark, sums.log.repeated = list(other.log.dark), list(other.log.repeated)
    return sums


def _pass(movie: Movie, sums: Sums, path: Drift | None, workers: Workers, average: int = 1) -> Sums:
    stage, stretch = "frames" if average == 1 else "averages", STRETCH * average
    if workers.client is None:
        _read_into(sums, movie, path, workers, stage, average)
    else:
        if sums.detrend and not sums.camera.readout:  # Every task must mend it alike.
            smear = find_smear(fine_noise(workers.call(_glimpse, part(movie, 0, BLOCK))))
            sums.camera = replace(sums.camera, readout=Readout(smear))
        starts, empty = range(0, len(movie) // average * average, stretch), _like(sums)
        jobs = (
            (_like(empty), part(movie, start, start + stretch), path, Workers(), None, average)
            for start in starts
        )
        for partial_sums in workers.map(stage, _read_into, jobs, len(starts)):
            partial_sums.log.dark, partial_sums.log.repeated = [], []
            sums.merge(partial_sums)
    sums.log.corrected = path.stored() if path else None
    return sums


def _read_into(
    sums: Sums,
    movie: Movie,
    path: Drift | None,
    workers: Workers,
    stage: str | None,
    average: int = 1,
) -> Sums:
    sums.log.next, unwanted = first_frame(movie), {*sums.log.dark, *sums.log.repeated}
    bands = (
        max(1, min(4 * workers.count, movie.shape[1] // _ROWS_PER_BAND)) if workers.threads else 1
    )
    flush = partial(sums.flush, workers.map_here, bands, path)

    # A last average of fewer frames would be noisier than the rest.
    step, count = -(-BLOCK // average) * average, len(movie) // average * average

    def read(start: int) -> tuple[np.ndarray, np.ndarray]:
        frames, numbers = sums.screen(movie[start : min(start + step, count)], unwanted)
        if average == 1:
            return frames, numbers
        return averaging.averages(frames, numbers, (numbers - first_frame(movie)) // average)

    upcoming = workers.start(read, 0)
    for start in range(0, count, step):
        block = upcoming()
        if start + step < count:
            upcoming = workers.start(read, start + step)
        # No block may span a jump of the stage.
        for jump in path.jumps if path else ():
            if len(block[1]) and block[1][0] <= jump <= block[1][-1]:
                cut = int(np.searchsorted(block[1], jump))
                sums.feed((block[0][:cut], block[1][:cut]), flush)
                flush()
                block = block[0][cut:], block[1][cut:]
        sums.feed(block, flush)
        del block
        if stage:
            workers.report(stage, min(start + step, count), count)
    flush()
    sums.close()
    return sums
