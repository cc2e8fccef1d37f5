"""How many workers fit in memory, and refusing a job that cannot, before it starts."""

from dataclasses import replace

from ..covariance import DEFAULT_MAX_LAG
from ..covariance.block import BLOCK
from ..covariance.sums import STRETCH
from ..errors import ResourceError
from ..optics.optics import Optics
from ..optics.tiles import layout
from ..settings import Settings
from ..workers.machine import available_bytes, release_freed_memory
from ..workers.pool import Workers
from ..workers.processes import PROCESS_BYTES

_WORTH_PROCESSES = 2**21  # pixels to solve; fewer lose less to Python's lock than a start costs
_LARGE_PRODUCTS = 3 * 10**8  # bytes


def worth_lazy_products(shape: tuple[int, ...], max_lag: int) -> bool:
    """Whether a movie is one block, and its products are large enough to be worked out anew."""
    return shape[0] <= BLOCK and shape[1] * shape[2] * _lag_bytes(max_lag) > _LARGE_PRODUCTS


def streaming_bytes(shape: tuple[int, ...], itemsize: int, max_lag: int, copies: int = 1) -> int:
    """The sums, a block being read, one being counted, and a converted copy of that."""
    converted = 0 if itemsize == 2 else 4
    copies += shape[0] > STRETCH
    per_pixel = (
        copies * _lag_bytes(max_lag) + min(shape[0], BLOCK) * (2 * itemsize + converted) + 32
    )
    return shape[1] * shape[2] * per_pixel


def blocks_ahead(shape: tuple[int, ...], itemsize: int, workers: Workers) -> int:
    """How many are checked while one is counted. The checks are a third of the work."""
    each = BLOCK * shape[1] * shape[2] * (itemsize + 8)  # Correcting makes two float32 copies.
    return min((workers.count + 1) // 3, available_bytes() // (4 * each))


def frame_bytes(shape: tuple[int, ...], max_lag: int, settings: Settings) -> int:
    """The sums, and a few fine and camera images."""
    return shape[0] * shape[1] * (_lag_bytes(max_lag) + 9 * settings.upsample**2 + 180)


def tile_bytes(shape: tuple[int, ...], optics: Optics, settings: Settings) -> int:
    tiles = layout(shape, optics, settings)
    fine = settings.upsample**2
    area = max((tile.y.stop - tile.y.start) * (tile.x.stop - tile.x.start) for tile in tiles)
    return area * fine * (130 if settings.guided else 1000)


def workers_for_tiles(
    shape: tuple[int, ...], max_lag: int, optics: Optics, settings: Settings, workers: Workers
) -> Workers:
    shared = frame_bytes(shape, max_lag, settings)
    each = tile_bytes(shape, optics, settings)
    tasks = len(layout(shape, optics, settings))
    return limit_workers(workers, tasks, shape[0] * shape[1], shared, each)


def limit_workers(workers: Workers, tasks: int, pixels: int, shared: int, each: int) -> Workers:
    """The workers that fit beside `shared` bytes, at `each` a task. Processes start if they pay."""
    busy = min(workers.count, tasks)
    check_fits(shared + each * (1 if workers.count_is_default else busy))
    room = available_bytes() - shared
    if room < busy * each:
        return replace(workers, count=max(room // each, 1), limited=True)
    # Two threads seldom want the lock at once.
    if pixels >= _WORTH_PROCESSES and busy > 2:
        start_processes(workers, busy - 1, shared + busy * each)
    return workers


def start_processes(workers: Workers, count: int, needed: int) -> None:
    """Up to `count`, as far as they fit beside the bytes that are `needed` for the work."""
    if workers.processes and not workers.cluster and count > 0:
        spare = (available_bytes() - needed) // (2 * PROCESS_BYTES)
        workers.processes.enlist(min(count, spare), "colorme.steps.pipeline")


def release_memory(shape: tuple[int, ...]) -> None:
    """Between the steps on a large frame, whose freed images would otherwise add up."""
    if worth_lazy_products((1, *shape), DEFAULT_MAX_LAG):
        release_freed_memory()


def how_many_fit(each: int) -> int:
    return available_bytes() // each


def check_fits(needed: int) -> None:
    free = available_bytes()
    if needed > free:
        raise ResourceError(
            f"This needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB are free. "
            "Take a region with --roi (roi=), or lower --upsample, --tile or --workers."
        )


def _lag_bytes(max_lag: int) -> int:
    return 4 * (max_lag + 1) * (2 * max_lag + 1)
