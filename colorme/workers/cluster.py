"""Tasks on a Dask cluster."""

import logging
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ..errors import ResourceError
from ..read.stack import require

T = TypeVar("T")
_POLL_SECONDS = 10  # seconds between looks at whether it has workers


class ClusterError(ResourceError):
    """The cluster is gone, and so nothing more can be done."""


@dataclass(frozen=True)
class Cluster:
    client: Any
    _without_workers: threading.Event = field(default_factory=threading.Event)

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
            with _cluster_faults():
                while not future.done():
                    with suppress(TimeoutError), self._running_client().as_current():
                        distributed.wait(future, timeout=_POLL_SECONDS)
                    self._warn_if_no_worker()
                error = future.exception()
                if error is None:
                    return future.result()  # type: ignore[no-any-return]
            if isinstance(error, distributed.KilledWorker):
                raise ResourceError(
                    "One task killed every Dask worker that tried it. Give the workers more "
                    "memory, or lower --tile (tile=)."
                ) from error
            raise error  # The task's own, as it would be here.

        return result

    def _warn_if_no_worker(self) -> None:
        """A batch queue may take any time to start a worker, so there is no giving up."""
        if self._running_client().nthreads():
            self._without_workers.clear()
        elif not self._without_workers.is_set():
            self._without_workers.set()
            logging.getLogger("colorme").warning(
                "The Dask cluster has no worker. Waiting for one: start it with 'dask worker' "
                "unless a queue will, or stop with Ctrl-C."
            )

    def _running_client(self) -> Any:
        if self.client.status != "running":
            raise CancelledError
        return self.client


class _OpaqueCall:
    """A call that only the worker unpacks, so the scheduler needs neither its arrays nor files."""

    def __init__(self, task: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.packed = require("cloudpickle", "dask").dumps((task, args))
        self.__name__ = "colorme"

    def __call__(self) -> Any:
        task, args = pickle.loads(self.packed)
        return task(*args)


@contextmanager
def _cluster_faults() -> Iterator[None]:
    try:
        yield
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
