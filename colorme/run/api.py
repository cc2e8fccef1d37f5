"""The library's entry points for one movie: the whole method, and each stage alone."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ..covariance import DEFAULT_MAX_LAG, Covariance, covariance_of, sums_of
from ..covariance.sofi import cross_cumulant_image
from ..covariance.sums import Sums
from ..errors import ColormeWarning, SettingsError
from ..options import (
    DriftMode,
    IntensityOptions,
    Options,
    Preset,
    Progress,
    ReadOptions,
    RunOptions,
    Widths,
    documented,
)
from ..quality.movie_checks import examine
from ..read.movie import Movie, as_movie
from ..result import Result
from ..settings import choose
from ..steps import memory
from ..steps.align import aligned
from ..steps.assemble import assemble, inner_variance
from ..steps.calibrate import calibrate
from ..steps.intensities import fit_intensities
from ..steps.job import Calibrated, plan, too_late
from ..steps.pipeline import covariance_sums, run
from ..steps.stages import stages_of
from ..steps.stream import check_size, stream
from ..support.fit import SupportFit
from ..workers.pool import Workers, start_workers
from .output import fingerprint
from .start import start_run


@dataclass(frozen=True)
class Support:
    """What `find_support` gives: `variance` (r) and `mask` (Ω) on the fine grid."""

    data: Calibrated = field(repr=False)
    fit: SupportFit = field(repr=False)

    @property
    def variance(self) -> np.ndarray:
        return inner_variance(self.data, self.fit)

    @property
    def mask(self) -> np.ndarray:
        return self.variance > 0


@documented(RunOptions)
def reconstruct(
    movie: Any,
    pixel_size: float | str | None = None,
    fwhm: Widths | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Turn a movie of blinking dyes into a super-resolved image of intensities.

    Frames are streamed, so memory grows with the frame's area and not with their number. Raises a
    `ColormeError` on bad input, and issues a `ColormeWarning` for each doubt.

    Parameters
    ----------
    movie : a path, anything sliceable of shape (T, H, W), or a `Covariance` or its file.
    out : a folder to save the result in. It is checked before the work starts.
    progress : called with (stage, done, total); or True, for bars on standard error.
    """
    with start_run(pixel_size, fwhm, out, options) as task, _opened(movie, task.wanted) as source:
        if task.output:
            task.output.check(source.files if isinstance(source, Movie) else ())
        result = run(source, task.job, task.pool)
        if task.output:
            mark = fingerprint(source, task.job) if isinstance(source, Movie) else None
            task.output.save(result, mark, task.pool.count)
    issue_warnings(result.warnings)
    return result


@documented(ReadOptions)
def accumulate(
    movie: Any,
    *,
    max_lag: int = DEFAULT_MAX_LAG,
    detrend: bool = True,
    drift: DriftMode = "warn",
    average: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | bool | None = None,
    **options: Unpack[ReadOptions],
) -> Covariance:
    """Stream a movie into a `Covariance`, which explains `max_lag`."""
    settings = choose("structures", {"detrend": detrend, "drift": drift, "average": average})
    max_lag = sums_of(Covariance(max_lag=max_lag)).max_lag
    with (
        as_movie(movie, dict(options)) as frames,
        start_workers(workers, scheduler, progress) as pool,
    ):
        memory.check_fits(memory.streaming_bytes(frames.shape, frames.dtype.itemsize, max_lag))
        return covariance_of(stream(frames, Sums(max_lag, settings.detrend), settings, pool))


@documented(Options)
def find_support(
    covariance: Covariance,
    pixel_size: float | str | None = None,
    fwhm: Widths | None = None,
    *,
    preset: Preset = "structures",
    workers: int | None = None,
    **options: Unpack[Options],
) -> Support:
    """Step 1 alone. `fit_intensity` gives the doubts."""
    if not isinstance(covariance, Covariance):
        raise SettingsError("find_support needs a Covariance. Make one with colorme.accumulate.")
    job, wanted = plan(pixel_size, fwhm, preset, False, options)
    with _opened(covariance, wanted) as source, start_workers(workers) as pool:
        stages = stages_of(job.settings)
        data = calibrate(covariance_sums(source, job, pool), job, pool, stages.fit_psf)
        return Support(data, stages.find_support(data, _fitting(data, pool)))


@documented(IntensityOptions)
def fit_intensity(
    support: Support, *, workers: int | None = None, **options: Unpack[IntensityOptions]
) -> Result:
    """Step 2 alone. Options that are left out stay as they were in `find_support`."""
    names = IntensityOptions.__annotations__
    for name in set(options).difference(names):
        raise SettingsError(f"Give {name} to find_support; only {', '.join(names)} apply here.")
    job = replace(support.data.job, settings=replace(support.data.settings, **options))
    data = replace(support.data, job=job)
    with start_workers(workers) as pool:
        findings = examine(data.sums, data.usable, data.optics, data.settings)
        fitted = fit_intensities(data, support.fit, _fitting(data, pool))
        result = assemble(data, findings, support.fit, fitted, in_place=False)
        result = aligned(result, job.alignment)
    issue_warnings(result.warnings)
    return result


@documented(ReadOptions)
def sofi(
    movie: Any,
    upsample: int = 4,
    *,
    detrend: bool = True,
    drift: DriftMode = "warn",
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | bool | None = None,
    **options: Unpack[ReadOptions],
) -> np.ndarray:
    """A quick look: second-order SOFI on the fine grid. It needs no optics, and is no intensity.

    Covariances between neighbours, which are free of camera noise, give an image at every half
    pixel; that is interpolated. `movie` may be a `Covariance`.
    """
    upsample = choose("structures", {"upsample": upsample}).upsample
    if not isinstance(movie, Covariance):
        movie = accumulate(
            movie, max_lag=2, detrend=detrend, drift=drift, average=1, workers=workers,
            scheduler=scheduler, progress=progress, **options,
        )  # fmt: skip
    sums = sums_of(movie)
    check_size("The covariance", (sums.frames, *sums.mean.shape))
    return cross_cumulant_image(sums.lags(2), upsample)


def issue_warnings(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, ColormeWarning, stacklevel=3)


def _fitting(data: Calibrated, pool: Workers) -> Workers:
    return memory.workers_for_tiles(data.sums.mean.shape, 0, data.optics, data.settings, pool)


@contextmanager
def _opened(source: Any, wanted: dict[str, Any]) -> Iterator[Movie | Covariance]:
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".npz":
        source = Covariance.load(source)
    if not isinstance(source, Covariance):
        with as_movie(source, wanted) as movie:
            yield movie
        return
    for name, value in wanted.items():
        if value is not None and value is not False:
            raise too_late(name)
    yield source
