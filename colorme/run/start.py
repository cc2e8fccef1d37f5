"""The set-up that the entry points share."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..options import OPTIONS
from ..steps.job import Job, plan
from ..workers.pool import Workers, start_workers
from .output import Output


@dataclass(frozen=True)
class Run:
    """What to do with the frames that `wanted` selects, where to put it, and who does it."""

    job: Job
    wanted: dict[str, Any]
    output: Output | None
    pool: Workers
    window: int | None
    step: int | None


@contextmanager
def start_run(
    pixel_size: Any,
    fwhm: Any,
    out: str | os.PathLike[str] | None,
    options: Mapping[str, Any],
    window: int | None = None,
    step: int | None = None,
) -> Iterator[Run]:
    rest = dict(options)
    preset, resolution, overwrite, report, workers, scheduler = (
        rest.pop(name, OPTIONS[name].default)
        for name in ("preset", "resolution", "overwrite", "report", "workers", "scheduler")
    )
    progress = rest.pop("progress", None)
    job, wanted = plan(pixel_size, fwhm, preset, resolution, rest)
    output = None if out is None else Output(Path(out), overwrite, report)
    with start_workers(workers, scheduler, progress) as pool:
        yield Run(job, wanted, output, pool, window, step)
