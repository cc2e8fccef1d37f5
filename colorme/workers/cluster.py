"""Tasks on a Dask cluster."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from ..errors import ResourceError
from ..read.stack import require

T = TypeVar("T")
_PATIENCE = 20  # seconds


class ClusterError(ResourceError):
    """The cluster is gone, and so nothing more can be done."""


@dataclass(frozen=True)
class Cluster:
    client: Any

    @property
    def slots(self) -> int:
        """How many tasks it runs at once."""
        with _cluster_faults():
            return max(1, sum(self._running_client().nthreads().values()))

    def send(self, task: Callable[..., T], *args: Any) -> Callable[[], T]:
        """Begin a task, and give a function that waits for its result."""
        distributed = require("distributed", "dask")
        with _cluster_faults():
            future = self._running_client().submit(_OpaqueCall(task, args), pure=False)

        def result() -> T:
            try:
                with _cluster_faults():
                    while not future.done():
                        self.client.wait_for_workers(1, timeout=_PATIENCE)
                        with suppress(TimeoutError), self.client.as_current():
                            distributed.wait(future, timeout=_PATIENCE)
                    return future.result()  # type: ignore[no-any-return]
            except distributed.KilledWorker as error:
                raise ResourceError(
                    "One task killed every Dask worker that tried it. Give the workers more "
                    "memory, or lower --tile (tile=)."
                ) from error

        return result

    def _running_client(self) -> Any:
        if self.client.status != "running":
            raise CancelledError
        return self.client


class _OpaqueCall:
    """A call that only the worker unpacks, so the scheduler needs neither its arrays nor files."""

    def __init__(self, task: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.packed, self.__name__ = require("cloudpickle", "dask").dumps((task, args)), "colorme"

    def __call__(self) -> Any:
        task, args = pickle.loads(self.packed)
        return task(*args)


@contextmanager
def _cluster_faults() -> Iterator[None]:
    try:
        yield
    except TimeoutError as error:
        raise ClusterError(
            f"The Dask cluster has had no worker for {_PATIENCE} s. Start one with 'dask worker'."
        ) from error
    except (CancelledError, OSError) as error:
        raise ClusterError(
            "The Dask scheduler was lost. Start it again and rerun; finished results are kept."
        ) from error


def connect(address: str) -> Any:
    distributed = require("distributed", "dask")
    try:
        return distributed.Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise ResourceError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from error
