"""The set-up that the entry points share."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import SettingsError
from ..formats import RESULT, VOLUME
from ..optics.calibration import stated_optics
from ..optics.given_depth import NAMES as DEPTH_NAMES
from ..optics.given_depth import GivenDepth, given_depth
from ..options import OPTIONS, Window
from ..read.movie import Movie, describe
from ..read.source import Source
from ..read.stack import flag_and_keyword
from ..result.report.white import typed_whites
from ..steps.job import Job, SharedModel, plan
from ..workers.pool import Workers, start_workers
from ..workers.processes import Processes
from .output import Output


@dataclass(frozen=True)
class BatchModels:
    """The model that each channel of a batch shares."""

    by_name: bool
    models: dict[str, SharedModel]

    @staticmethod
    def key(source: Source, by_name: bool) -> str:
        return str(source["channel_name"] if by_name else source["channel"] or 0)


@dataclass(frozen=True)
class Run:
    """What to do with the frames that `wanted` selects, where to put it, and who does it.

    white : for each channel of the reports, if it was typed.
    depth : the options of the stack, if volumes are wanted.
    """

    job: Job
    wanted: dict[str, Any]
    output: Output | None
    pool: Workers
    window: Window
    step: int | None
    white: tuple[float, ...] = ()
    models: BatchModels | None = None
    depth: GivenDepth | None = None

    def job_for(self, movie: Movie) -> Job:
        """It refuses optics that are missing for this movie, before any work."""
        source = describe(movie)
        stated_optics(self.job.given, source)
        batch = self.models
        model = batch and batch.models.get(batch.key(source, batch.by_name))
        return self.job.sharing(model, source) if model else self.job


@contextmanager
def start_run(
    pixel_size: Any,
    fwhm: Any,
    out: str | os.PathLike[str] | None,
    options: Mapping[str, Any],
    window: Window = None,
    step: int | None = None,
    processes: Processes | None = None,
) -> Iterator[Run]:
    rest = dict(options)
    preset, resolution, overwrite, report, workers, scheduler = (
        rest.pop(name, OPTIONS[name].default)
        for name in ("preset", "resolution", "overwrite", "report", "workers", "scheduler")
    )
    progress = rest.pop("progress", None)
    white = typed_whites(rest.pop("white", None))
    if white and not (report and out is not None):
        raise SettingsError("The white is that of the reports. Give --report (report=True) too.")
    depth = _depth_of(rest, resolution)
    job, wanted = plan(pixel_size, fwhm, preset, resolution, rest, depth is not None)
    stored_as = RESULT if depth is None else VOLUME
    output = None if out is None else Output(Path(out), stored_as, overwrite, report)
    with start_workers(workers, scheduler, progress, processes) as pool:
        yield Run(job, wanted, output, pool, window, step, white, depth=depth)


def _depth_of(options: dict[str, Any], resolution: bool) -> GivenDepth | None:
    """It takes the options of volumes out of `options`."""
    own = {name: options.pop(name) for name in DEPTH_NAMES if name in options}
    if not options.pop("volume", False):
        for name in (name for name, value in own.items() if value not in (None, False)):
            raise SettingsError(
                f"{flag_and_keyword(name)} is for volumes. Give --volume too, or use "
                "reconstruct_volume."
            )
        return None
    if resolution:
        raise SettingsError(
            "Halves are not compared for a volume, which states its own resolution. Leave out "
            f"{flag_and_keyword('resolution')}."
        )
    return given_depth(own | {"psf": options.get("psf")})
