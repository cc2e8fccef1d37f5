"""One pass over a movie, into sums."""

from functools import partial
from itertools import pairwise

import numpy as np

from ..covariance import DEFAULT_MAX_LAG, trace
from ..covariance.drift import Drift, sharpness
from ..covariance.sums import BLOCK, STRETCH, Sums
from ..errors import InputError
from ..optics.calibration import stated_optics
from ..optics.psf import Optics
from ..read.movie import Movie, describe, first_frame, part
from ..support.sparse import lags_needed
from . import memory
from .job import Job
from .workers import Workers

FEWEST_FRAMES = 10
_NARROWEST = 4  # pixels
_SLIGHT = 0.5  # pixels of drift, whose removal sharpens less than interpolation softens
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
    return stream(movie, max_lag, settings.detrend, settings.drift == "correct", workers, path)


def stream(
    movie: Movie,
    max_lag: int,
    detrend: bool,
    correct: bool,
    workers: Workers,
    path: Drift | None = None,
) -> Sums:
    """Dark or repeated frames take a second pass, and so does drift unless its `path` is given."""
    check_size(movie.name, movie.shape)
    sums = _pass(movie, Sums(max_lag, detrend), path, workers)
    frames = sums.frame_trace()
    dark, repeated = trace.dark_frames(frames), trace.repeated_frames(frames)
    if detrend and (dark or repeated) and sums.frames - len({*dark, *repeated}) >= FEWEST_FRAMES:
        sums = Sums(max_lag, detrend)
        sums.log.dark, sums.log.repeated = dark, repeated
        sums = _pass(movie, sums, path, workers)
    if sums.log.blank:
        check_size(f"{movie.name}, without its blank frames,", (sums.frames, *movie.shape[1:]))
    if correct and path is None and (path := sums.measure_drift()) and path.significant:
        corrected = _pass(movie, _like(sums), path, workers)
        if sharpness(corrected.mean) > sharpness(sums.mean) or path.extent < _SLIGHT:
            sums = corrected
        else:
            sums.log.correction_failed = True
    sums.log.source = describe(movie)
    return sums


def stream_halves(movie: Movie, like: Sums, workers: Workers) -> list[Sums]:
    """Sums over two disjoint sets of frames, which take turns so that both see the same sample."""
    check_size(f"Half of {movie.name}", (len(movie) // 2, *movie.shape[1:]))
    path = like.corrected_drift()
    halves = [_like(like) for _ in range(2)]
    turns = 2 * -(-len(movie) // (2 * BLOCK))
    edges = [len(movie) * n // turns for n in range(turns + 1)]
    for turn, (start, stop) in enumerate(pairwise(edges)):
        workers.report("halves", turn, turns)
        _read_into(halves[turn % 2], part(movie, start, stop), path, workers, None)
    workers.report("halves", turns, turns)
    return halves


def _like(other: Sums) -> Sums:
    """Empty sums that leave out the same frames."""
    sums = Sums(other.max_lag, other.detrend)
    sums.log.dark, sums.log.repeated = list(other.log.dark), list(other.log.repeated)
    return sums


def _pass(movie: Movie, sums: Sums, path: Drift | None, workers: Workers) -> Sums:
    if workers.client is None:
        _read_into(sums, movie, path, workers, "frames")
    else:
        starts, empty = range(0, len(movie), STRETCH), _like(sums)
        jobs = (
            (_like(empty), part(movie, start, start + STRETCH), path, Workers(), None)
            for start in starts
        )
        for partial_sums in workers.map("frames", _read_into, jobs, len(starts)):
            partial_sums.log.dark, partial_sums.log.repeated = [], []
            sums.merge(partial_sums)
    sums.log.corrected = path.stored() if path else None
    return sums


def _read_into(
    sums: Sums, movie: Movie, path: Drift | None, workers: Workers, stage: str | None
) -> Sums:
    sums.log.next, unwanted = first_frame(movie), {*sums.log.dark, *sums.log.repeated}
    bands = (
        max(1, min(4 * workers.count, movie.shape[1] // _ROWS_PER_BAND)) if workers.threads else 1
    )
    flush = partial(sums.flush, workers.map_here, bands, path)

    def read(start: int) -> tuple[np.ndarray, np.ndarray]:
        return sums.screen(movie[start : start + BLOCK], unwanted)

    upcoming = workers.start(read, 0)
    for start in range(0, len(movie), BLOCK):
        block = upcoming()
        if start + BLOCK < len(movie):
            upcoming = workers.start(read, start + BLOCK)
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
            workers.report(stage, min(start + BLOCK, len(movie)), len(movie))
    flush()
    sums.close()
    return sums
