"""Sharing out the windows of a series: whole, or tile by tile."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ..covariance import DEFAULT_MAX_LAG
from ..covariance.drift import Drift
from ..optics.psf import TYPICAL
from ..optics.tiles import layout
from ..read.movie import Movie, is_transferable
from ..result import Result
from ..steps import memory
from ..steps.job import Job
from ..steps.pipeline import run
from ..workers.pool import Workers

_ENOUGH_TILES = 8  # tiles for each worker, which then have no need of several windows in memory


def fit_side_by_side(window: Movie, count: int, job: Job, pool: Workers) -> bool:
    """Whether each worker should take a whole window. Processes are started if they would pay."""
    shape = window.shape[1:]
    settings = job.settings
    if not pool.threads or pool.cluster or _tiles(window, job) > _ENOUGH_TILES * pool.count:
        return False
    each = memory.frame_bytes(shape, DEFAULT_MAX_LAG, settings) * (2 + job.resolution)
    each += memory.tile_bytes(shape, TYPICAL, settings)
    each += memory.streaming_bytes(window.shape, window.dtype.itemsize, 0)
    if fits := memory.fits(each * min(count, pool.count)):
        pixels = count * shape[0] * shape[1] if is_transferable(window) else 0
        memory.limit_workers(pool, count, pixels, 0, each)
    return fits


def _tiles(window: Movie, job: Job) -> int:
    return len(layout(window.shape[1:], TYPICAL, job.settings))


def solve_windows(
    windows: list[Movie],
    job: Job,
    path: Drift | None,
    pool: Workers,
    keep: Callable[..., Result],
) -> Iterator[Result]:
    """keep(window, result) for each in order, which may be told the threads that are free for it.

    A whole window needs no step of the method to wait for another, so it shares out best.
    """
    whole = len(windows) if pool.cluster else 0
    alone = pool.alone()
    if windows and fit_side_by_side(windows[0], len(windows), job, pool):
        tiles = _tiles(windows[0], job)
        left = len(windows) % pool.count
        # A last few would leave workers idle.
        too_few = left == 1 or 2 * left <= min(pool.count, tiles)
        whole = len(windows) - left if too_few else len(windows)
    if whole:
        here = pool if is_transferable(windows[0]) else replace(pool, processes=None)
        yield from here.map(
            "windows", run, windows[:whole], lambda one: (one, job, alone, path), keep
        )
    for window in windows[whole:]:
        yield keep(window, run(window, job, pool, path), pool.count)
