"""The library's entry points: read → covariance → support → intensity → result."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from . import memory, stages
from .calibration import Given, final_optics, pixel_size_of, stated_optics
from .covariance import DEFAULT_MAX_LAG, Covariance, covariance_of, sums_of
from .errors import ColormeWarning, SettingsError
from .optics import Optics, Width
from .psf_width import Measured, measure_width
from .read import selection
from .read.movie import Movie, borrowed, describe
from .resolution import agreement, ring_correlation
from .result import Result
from .settings import Settings, choose
from .sofi_image import cross_cumulant_image
from .stream import check_size, stream, stream_halves
from .sums import Sums
from .support import lags_needed
from .tiles import trim
from .trust import assess
from .workers import Progress, Workers, hire

_INTENSITY_OPTIONS = ("mu", "background", "guided")


@dataclass(frozen=True)
class Job:
    """Everything but the frames that decides a result."""

    given: Given
    preset: str
    settings: Settings
    resolution: bool = False


@dataclass(frozen=True)
class Support:
    """What `find_support` gives: `variance` (r) and `mask` (Ω) on the fine grid."""

    _sums: Sums = field(repr=False)
    _job: Job = field(repr=False)
    _optics: Optics
    _fwhm_origin: str = field(repr=False)
    _measured: Measured | None = field(repr=False)
    _found: stages.Found = field(repr=False)

    @property
    def variance(self) -> np.ndarray:
        settings = self._job.settings
        inside = trim(self._found.variance, self._found.margin * settings.upsample)
        return inside / np.float32(settings.gain**2)

    @property
    def mask(self) -> np.ndarray:
        return self.variance > 0


def reconstruct(
    movie: Any,
    pixel_size: float | None = None,
    fwhm: Width | None = None,
    *,
    preset: str = "structures",
    resolution: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Turn a movie of blinking dyes into a super-resolved image of intensities.

    Frames are streamed, so memory grows with the frame's area and not with their number.

    Parameters
    ----------
    movie : a path, anything sliceable of shape (T, H, W), or a `Covariance`.
    pixel_size : nm at the sample. By default, what the file states.
    fwhm : the PSF's width in nm, or (rows, columns). By default it is measured from the movie.
    preset : "structures", "points", "paper" or "sparcom".
    resolution : also reconstruct two halves of the frames and compare them. Triples the time.
    workers : threads; by default one a core. The result does not depend on it.
    scheduler : a Dask client or scheduler address, to work there instead.
    progress : called with (stage, done, total).
    **options : `upsample=4`, `drift`, `na` and `wavelength`, the other settings, and the options
        of `open_movie`. `docs/reference.md` lists them all.

    Raises a `ColormeError` on bad input, and issues a `ColormeWarning` for each doubt.
    """
    job, wanted = plan(pixel_size, fwhm, preset, resolution, options)
    with hire(workers, scheduler, progress) as team:
        result = run(movie, wanted, job, team)
    announce(result.warnings)
    return result


def accumulate(
    movie: Any,
    *,
    max_lag: int = DEFAULT_MAX_LAG,
    detrend: bool = True,
    drift: str = "warn",
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Covariance:
    """Stream a movie into a `Covariance`. `options` are those of `open_movie`."""
    settings = Settings(detrend=detrend, drift=drift)
    max_lag = sums_of(Covariance(max_lag=max_lag)).max_lag
    with borrowed(movie, options) as frames, hire(workers, scheduler, progress) as team:
        memory.check_fits(memory.streaming_bytes(frames.shape, frames.dtype.itemsize, max_lag))
        return covariance_of(stream(frames, max_lag, settings.detrend, drift == "correct", team))


def find_support(
    covariance: Covariance,
    pixel_size: float | None = None,
    fwhm: Width | None = None,
    *,
    preset: str = "structures",
    workers: int | None = None,
    **options: Any,
) -> Support:
    """Step 1 alone. The arguments are those of `reconstruct`; `fit_intensity` gives the doubts."""
    if not isinstance(covariance, Covariance):
        raise SettingsError("find_support needs a Covariance. Make one with colorme.accumulate.")
    job, wanted = plan(pixel_size, fwhm, preset, False, options)
    with hire(workers) as team:
        return _support(_checked_sums(covariance, wanted, job), job, team)


def fit_intensity(support: Support, *, workers: int | None = None, **options: Any) -> Result:
    """Step 2 alone. `options` may set `mu`, `background` and `guided` anew."""
    for name in set(options).difference(_INTENSITY_OPTIONS):
        raise SettingsError(
            f"Give {name} to find_support; only {', '.join(_INTENSITY_OPTIONS)} apply here."
        )
    job = replace(support._job, settings=replace(support._job.settings, **options))
    with hire(workers) as team:
        result = _finish(replace(support, _job=job), team)
    announce(result.warnings)
    return result


def sofi(movie: Any, upsample: int = 4, **options: Any) -> np.ndarray:
    """A quick look: second-order SOFI on the fine grid. It needs no optics, and is no intensity.

    Covariances between neighbours, which are free of camera noise, give an image at every half
    pixel; that is interpolated. `movie` is a `Covariance`, or goes to `accumulate` with `options`.
    """
    upsample = Settings(upsample=upsample).upsample
    covariance = movie if isinstance(movie, Covariance) else accumulate(movie, max_lag=2, **options)
    sums = sums_of(covariance)
    check_size("The covariance", (sums.frames, *sums.mean.shape))
    return cross_cumulant_image(sums.lags(2), upsample)


def plan(
    pixel_size: float | None,
    fwhm: Width | None,
    preset: str,
    resolution: bool,
    options: dict[str, Any],
) -> tuple[Job, dict[str, Any]]:
    """Sort options into a job and those for `open_movie`."""
    options = dict(options)
    wanted = {name: options.pop(name) for name in selection.NAMES if name in options}
    na, wavelength = options.pop("na", None), options.pop("wavelength", None)
    given = Given(pixel_size=pixel_size, fwhm=fwhm, na=na, wavelength=wavelength)
    return Job(given, preset, choose(preset, options), bool(resolution)), wanted


def announce(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, ColormeWarning, stacklevel=3)


def run(source: Any, wanted: dict[str, Any], job: Job, workers: Workers) -> Result:
    """`reconstruct`, leaving its doubts in the result."""
    if isinstance(source, Covariance):
        return _finish(_support(_checked_sums(source, wanted, job), job, workers), workers)
    with borrowed(source, wanted) as movie:
        support = _support(_stream(movie, job, workers), job, workers)
        result = replace(_finish(support, workers), _inputs=tuple(movie.files))
        return _with_resolution(result, movie, support, workers) if job.resolution else result


def _stream(movie: Movie, job: Job, workers: Workers) -> Sums:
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
    return stream(movie, max_lag, settings.detrend, settings.drift == "correct", workers)


def _checked_sums(covariance: Covariance, wanted: dict[str, Any], job: Job) -> Sums:
    sums = sums_of(covariance)
    check_size("The covariance", (sums.frames, *sums.mean.shape))
    too_late = [name for name, value in wanted.items() if value is not None]
    if job.settings.detrend != sums.detrend:
        too_late.append(f"detrend={job.settings.detrend}")
    if job.settings.drift == "correct" and not sums.notes["corrected"]:
        path = sums.measure_drift()
        too_late += ['drift="correct"'] if path and path.significant else []
    if too_late:
        raise SettingsError(
            f"{too_late[0]} acts while frames are read, and this covariance was made without it. "
            "Give it to colorme.accumulate."
        )
    if job.resolution:
        raise SettingsError(
            "Measuring resolution needs the frames. Give the movie, not its covariance."
        )
    return sums


def _support(sums: Sums, job: Job, workers: Workers) -> Support:
    source = sums.notes["source"] or {}
    stated = stated_optics(job.given, source)
    # A given width sets the lags, so the result does not depend on how many more were kept.
    max_lag = min(sums.max_lag, lags_needed(stated[0], job.settings)) if stated else sums.max_lag
    measured = measure_width(sums.products_within(max_lag), sums.notes["freedom"])
    optics, origin = final_optics(job.given, source, measured)
    memory.check_fits(memory.solving_bytes(sums.mean.shape, 0, optics, job.settings, workers.count))
    found = stages.find(sums, optics, measured, job.settings, workers)
    return Support(sums, job, optics, origin, measured, found)


def _finish(support: Support, workers: Workers) -> Result:
    sums, job, optics, found = support._sums, support._job, support._optics, support._found
    settings, source = job.settings, sums.notes["source"] or {}
    fitted = stages.fit(sums, found, optics, settings, workers)
    estimates, doubts = assess(sums, found, fitted, optics, support._measured, settings)
    estimates["pixel_size_origin"] = pixel_size_of(job.given, source)[1]
    estimates["fwhm_origin"] = support._fwhm_origin
    border = found.margin * settings.upsample
    intensity, variance = (
        trim(fitted.intensity, border) / np.float32(settings.gain),
        support.variance,
    )
    points = None
    if found.centroids is not None:
        pixels = np.nonzero(variance)
        offsets, step = trim(found.centroids, border)[pixels], optics.pixel_size / settings.upsample
        rows, columns = (pixels[0] + offsets.real) * step, (pixels[1] + offsets.imag) * step
        points = np.stack([columns, rows, intensity[pixels]], axis=1)

    def photons(counts: np.ndarray) -> np.ndarray:
        return (counts / settings.gain).astype(np.float32)

    return Result(
        intensity=intensity,
        support=variance > 0,
        variance=variance,
        background=photons(fitted.background - settings.offset),
        mean=photons(sums.mean - settings.offset),
        residual=photons(sums.mean - fitted.background - fitted.blurred),
        noise_variance=float(np.median(found.noise)) / settings.gain**2,
        pixel_size=optics.pixel_size,
        fwhm=optics.width,
        settings={"preset": job.preset, **asdict(settings)},
        source=source,
        estimates=estimates,
        warnings=doubts,
        points=points,
    )


def _with_resolution(result: Result, movie: Movie, support: Support, workers: Workers) -> Result:
    settings, optics = support._job.settings, support._optics
    images = []
    for half in stream_halves(movie, support._sums, workers):
        check_size(f"Half of {movie.name}", (half.frames, *half.mean.shape))
        found = stages.find(half, optics, support._measured, settings, workers)
        intensity = stages.fit(half, found, optics, settings, workers).intensity
        images.append(trim(intensity, found.margin * settings.upsample))
    rings = ring_correlation(images[0], images[1], optics.pixel_size / settings.upsample)
    return replace(
        result,
        estimates={**result.estimates, "resolution": rings},
        agreement=agreement(images[0], images[1], optics.blur * settings.upsample),
    )
