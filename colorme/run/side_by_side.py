"""Sharing out files, positions or windows: each whole to one worker, or in turn to all.

A whole one needs no step of the method to wait for another, so it shares out best.
"""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, TypeVar

from ..covariance import DEFAULT_MAX_LAG
from ..optics.optics import TYPICAL
from ..optics.tiles import layout
from ..read.movie import Movie, is_transferable
from ..steps import memory
from ..steps.job import Job
from ..workers.pool import Workers
from ..workers.processes import TASKS_PER_PROCESS

S = TypeVar("S")
_ENOUGH_TILES = 8  # tiles for each worker, which then have no need of several frames in memory
_FEW_VALUES = 2**18  # pixels times frames
_FEW_PIXELS = 2**16  # The PSF's fit, which holds Python's lock, is a fifth of such a solve.


@dataclass(frozen=True)
class Load:
    """The work in one item: so many `solves`, one after another, of such a size.

    transferable : whether another process can have its frames.
    is_tiny : whether a solve mostly holds Python's lock, so that further threads only slow it.
    """

    solves: int
    pixels: int
    tiles: int
    bytes: int
    transferable: bool
    is_tiny: bool

    @classmethod
    def of(cls, window: Movie, job: Job, solves: int = 1) -> "Load":
        shape = window.shape[1:]
        settings = job.settings
        each = memory.frame_bytes(shape, DEFAULT_MAX_LAG, settings) * (2 + job.resolution)
        each += memory.tile_bytes(shape, TYPICAL, settings)
        each += memory.streaming_bytes(window.shape, window.dtype.itemsize, 0)
        tiles = len(layout(shape, TYPICAL, settings))
        is_tiny = tiles == 1 and math.prod(window.shape) < _FEW_VALUES
        return cls(solves, shape[0] * shape[1], tiles, each, is_transferable(window), is_tiny)


NO_LOAD = Load(0, 0, 1, 0, True, True)  # that of a file which will be refused at once
ALL_WORKERS = Load(1, 0, sys.maxsize, 0, False, False)  # that of an item that runs alone


def side_by_side(
    stage: str,
    task: Callable[..., Any],
    loads: dict[S, Load],
    pool: Workers,
    arguments: Callable[[S, Workers], tuple[Any, ...]],
    keep: Callable[..., Any] = lambda _, result, threads=1: result,
    on_cluster: bool = False,
) -> Iterator[Any]:
    """keep(item, task(*arguments(item, workers))) for each item in order.

    The workers are the `pool` itself if the task runs in the calling thread. `keep` is then also
    told how many threads are free for it. A cluster takes whole items only if `on_cluster`.
    """
    if pool.cluster and on_cluster:
        yield from pool.map(stage, task, [*loads], lambda one: arguments(one, Workers()), keep)
        return
    alone = pool.alone()
    for _, group in groupby(loads, lambda item: _is_small(loads[item], pool)):
        items = [*group]
        own = [loads[item] for item in items]
        crew = enlist(own, pool)
        whole = _how_many_whole(own, crew) if crew else 0
        if crew and whole:
            yield from crew.map(stage, task, items[:whole], lambda one: arguments(one, alone), keep)
        for item in items[whole:]:
            load = loads[item]
            one_thread = load.is_tiny and load.solves == 1
            workers = replace(pool, count=1, threads=None) if one_thread else pool
            yield keep(item, task(*arguments(item, workers)), workers.count)


def enlist(loads: Sequence[Load], pool: Workers) -> Workers | None:
    """As many workers as fit in memory with an item each, and None if that is under two.

    Processes start if they would pay.
    """
    if not (pool.threads and loads) or pool.cluster:
        return None
    if not all(_is_small(load, pool) for load in loads):
        return None
    each = max(1, *(load.bytes for load in loads))
    count = min(pool.count, memory.how_many_fit(each))
    if count < 2:
        return None
    crew = replace(pool, count=count, limited=count < pool.count)
    if not all(load.transferable for load in loads):
        crew = replace(crew, processes=None)
    busy = min(count, len(loads))
    memory.limit_workers(crew, busy, sum(load.solves * load.pixels for load in loads), 0, each)
    if all(load.tiles == 1 or load.pixels <= _FEW_PIXELS for load in loads):
        wanted = min(busy, sum(load.solves for load in loads) // TASKS_PER_PROCESS)
        memory.start_processes(crew, wanted - 1, busy * each)
    if not all(load.is_tiny for load in loads):
        return crew
    return replace(crew, one_here=True) if crew.processes and crew.processes.enlisted else None


def _is_small(load: Load, pool: Workers) -> bool:
    return load.tiles <= _ENOUGH_TILES * pool.count


def _how_many_whole(loads: Sequence[Load], crew: Workers) -> int:
    """A last few would leave workers idle, where their tiles or windows could be shared out."""
    left = len(loads) % crew.count
    pieces = loads[-1].tiles * loads[-1].solves
    too_few = len(loads) == 1 or 2 * left <= min(crew.count, pieces)
    return len(loads) - left if too_few else len(loads)
