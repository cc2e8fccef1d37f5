"""The library's entry points for one movie: the whole method, and each stage alone."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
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
from ..quality.trust import examine
from ..read.changes import Unchanged, unchanged
from ..read.movie import Movie, as_movie
from ..read.selection import given_by_the_user
from ..result import Result
from ..settings import choose
from ..steps import memory
from ..steps.align import aligned
from ..steps.assemble import assemble, inner_variance
from ..steps.calibrate import calibrate
from ..steps.intensities import fit_intensities
from ..steps.job import CalibratedMovie, needs_frames_error, plan
from ..steps.pipeline import covariance_sums, run
from ..steps.stages import stages_of
from ..steps.stream import check_size, stream
from ..support.fit import SupportFit
from ..workers.pool import Workers, start_workers
from .execute import solve_single
from .output import fingerprint
from .start import start_run


@dataclass(frozen=True)
class Support:
    """The outcome of step 1, which `find_support` gives and `fit_intensity` takes.

    Attributes
    ----------
    variance : ndarray, shape (qH, qW)
        r, each fine pixel's temporal variance in counts².
    mask : ndarray of bool, shape (qH, qW)
        The support Ω, where r > 0.
    """

    data: CalibratedMovie = field(repr=False)
    fit: SupportFit = field(repr=False)

    @property
    def variance(self) -> np.ndarray:
        """r, in counts² on the fine grid."""
        return inner_variance(self.data, self.fit)

    @property
    def mask(self) -> np.ndarray:
        """Ω, on the fine grid."""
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

    Frames are streamed, so memory grows with a frame's area and not with their number. For several
    channels, planes or positions at once, use `reconstruct_all`.

    Parameters
    ----------
    movie : path, array, Movie or Covariance
        A file, a folder of frames, a pattern, or anything sliceable of shape (T, H, W). A
        `Covariance`, or its file, spares reading the frames again.
    pixel_size : float or str, optional
        Of a camera pixel at the sample, in nm, or with a unit as in ``"0.1 um"``. By default it is
        read from the file.
    fwhm : float, (float, float) or dict, optional
        The PSF's full width at half maximum, in nm. A pair is (rows, columns), and a dict has one
        for each channel. By default it is measured from the blinking.
    out : str or path, optional
        A folder to save the result in. It is checked before the work starts.
    **options
        Those under Other Parameters. `OPTIONS` holds their limits, and `PRESETS` what each preset
        sets. The defaults that are given here are those of ``"structures"``.

    Returns
    -------
    Result
        The intensity in counts a frame, on a grid `upsample` times finer, with its verdict.

    Other Parameters
    ----------------
    channel : int or str, optional
        Which channel to take, from 0 or by name. It is needed if the file has several.
    z : int, optional
        Which z plane to take, likewise.
    position : int, optional
        Which stage position to take, likewise.
    frames : tuple, optional
        (start, stop) or (start, stop, step), as in a slice.
    roi : tuple, optional
        ((top, bottom), (left, right)), in camera pixels.
    join : bool, default False
        Take several stacks as one movie, in natural order.
    time_axis : int or str, optional
        The axis that is time, by number or letter, if the file does not say.
    split : {'left-right', 'top-bottom', 'quadrants'}, optional
        Take the parts of an image splitter's frame as channels. `roi` then counts within a part.
    variable : str, optional
        The array in an HDF5, MATLAB or Zarr file.
    psf : path, array or dict, optional
        An image or a raw z stack of one bead, in place of `fwhm`.
    na : float, optional
        The numerical aperture. With `wavelength`, it stands in for `fwhm`.
    wavelength : float or dict, optional
        Of the emission, in nm.
    align : path or array, optional
        An image of beads in every channel, by which the result is moved onto channel 0. A channel
        that they show to be mirrored is flipped back.
    offset : float, path or array, default 0.0
        The camera's level in the dark, in counts; or a dark frame or stack.
    gain : float, path or array, default 1.0
        Counts for each photon, or a map of them. Results are then in photons.
    upsample : int, default 4
        q, the fine pixels to a camera pixel on each axis.
    drift : {'correct', 'warn', 'ignore'}, default 'correct'
        What to do about drift and the sample's own motion. To correct any, the movie is read twice.
    average : int, optional
        Frames to average, for slow blinking; 1 for none. By default the data choose.
    resolution : bool, default False
        Also compare two halves of the frames, for `Result.agreement`.
    overwrite : bool, default False
        Replace a result that is in `out`.
    report : bool, default False
        Also write ``report.html`` there.
    white : float or sequence of float, optional
        The intensity that gets full colour in the report, or one for each channel.
    workers : int, optional
        Threads. By default there is one for each core. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to work on.
    progress : bool or callable, optional
        True shows bars on standard error. A function is called with (stage, done, total).
    preset : {'structures', 'points', 'paper', 'sparcom'}, default 'structures'
        A set of values for the options below: for continuous structures, for isolated emitters, the
        published COL0RME, or SPARCOM.
    only_blinking : bool, default False
        Draw only what is seen to blink, and never a deconvolution of the mean frame.
    ridge : float, optional
        More gives smoother and more continuous structures. By default the data choose.
    lam : float, default 0.0016
        λ over the λ that empties the support. More is sparser.
    refine : bool, default True
        Refine CEL0's sparse solution by the frames' likelihood.
    detrend : bool, default True
        Remove bleaching, flicker, small motions and the camera's faults.
    noise : {'per-pixel', 'uniform', 'none'}, default 'per-pixel'
        The noise term in CEL0's fit of the covariance.
    overhang : bool, default True
        Let the fine grid reach past the frame, to take the light from outside.
    penalty : {'cel0', 'l1'}, default 'cel0'
        The sparsity penalty.
    weights : {'local', 'global'}, default 'local'
        Whether `lam` is relative to the peak nearby, or to that of the frame.
    cel0_share : float, optional
        CEL0's weight on the ℓ1 support, over the ℓ1 weight. By default the PSF sets it.
    restarts : int, default 0
        Further runs of CEL0, whose supports are united.
    merge : float, default 0.0
        Join support pixels that are closer than this many PSF widths into points.
    guided : bool, default True
        Let step 1's image shape the intensity.
    background : {'smooth', 'constant'}, default 'smooth'
        The background's form.
    mu : float, optional
        The intensity's smoothness in step 2. By default the data choose.
    tolerance : float, default 0.0001
        Of the solvers, relative to the peak.
    max_sweeps : int, default 20000
        Of the support solver.
    tile : int, optional
        The side of a tile in camera pixels. By default it is 128 or 256.

    Raises
    ------
    ColormeError
        If the input cannot be used. The message names the cause and the cure.

    Warns
    -----
    ColormeWarning
        For each fault that was corrected, and each reason not to trust the result.

    References
    ----------
    Stergiopoulou et al., ISBI 2021
        The COL0RME method, doi 10.1109/ISBI48211.2021.9433976.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> result = colorme.reconstruct(scene.movie, pixel_size=100, fwhm=229)
    >>> result.intensity.shape, result.verdict
    ((160, 160), 'sound')
    >>> round(result.intensity.sum() / scene.truth().sum(), 1).item()  # The light is kept.
    1.0
    """
    with start_run(pixel_size, fwhm, out, options) as task, _opened(movie, task.wanted) as source:
        files = Unchanged(source.files if isinstance(source, Movie) else ())
        mark = None
        if task.output and isinstance(source, Movie):
            mark = fingerprint(source, task.job, files)
        result = solve_single(task, files, mark, partial(run, source, task.job, task.pool))
    issue_warnings(result.warnings)
    return result


@documented(ReadOptions)
def accumulate(
    movie: Any,
    *,
    max_lag: int = DEFAULT_MAX_LAG,
    detrend: bool = True,
    drift: DriftMode = "correct",
    average: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | bool | None = None,
    **options: Unpack[ReadOptions],
) -> Covariance:
    """Stream a movie into a `Covariance`, on which many settings can be tried.

    Parameters
    ----------
    movie : path, array or Movie
        A file, a folder of frames, a pattern, or anything sliceable of shape (T, H, W).
    max_lag : int, default 5
        The furthest pair of pixels that is kept, on each axis. 1.3 PSF widths are enough.
    detrend : bool, default True
        Remove bleaching, flicker, small motions and the camera's faults.
    drift : {'correct', 'warn', 'ignore'}, default 'correct'
        What to do about drift and the sample's own motion. To correct any, the movie is read twice.
    average : int, optional
        Frames to average, for slow blinking; 1 for none. By default the data choose.
    workers : int, optional
        Threads. By default there is one for each core. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to work on.
    progress : bool or callable, optional
        True shows bars on standard error. A function is called with (stage, done, total).
    **options
        What to take from the file: ``channel``, ``z``, ``position``, ``frames``, ``roi``, ``join``,
        ``split``, ``time_axis`` and ``variable``, as for `reconstruct`.

    Returns
    -------
    Covariance
        The mean frame, and the covariances of nearby pixels.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> covariance = colorme.accumulate(scene.movie)
    >>> covariance.frames, covariance.mean.shape
    (100, (40, 40))
    >>> smoother = colorme.reconstruct(covariance, pixel_size=100, ridge=0.1)
    """
    settings = choose("structures", {"detrend": detrend, "drift": drift, "average": average})
    max_lag = sums_of(Covariance(max_lag=max_lag)).max_lag
    with (
        as_movie(movie, dict(options)) as frames,
        unchanged(frames.files),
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
    """Step 1 alone: the fine pixels that blink, and their variance.

    Parameters
    ----------
    covariance : Covariance
        From `accumulate`.
    pixel_size : float or str, optional
        Of a camera pixel at the sample, in nm, or with a unit as in ``"0.1 um"``. By default it is
        read from the file.
    fwhm : float, (float, float) or dict, optional
        The PSF's full width at half maximum, in nm. A pair is (rows, columns), and a dict has one
        for each channel. By default it is measured from the blinking.
    preset : {'structures', 'points', 'paper', 'sparcom'}, default 'structures'
        A set of values for the method's options.
    workers : int, optional
        Threads. By default there is one for each core. The result does not depend on it.
    **options
        Those of `reconstruct` for the optics, the camera and the method.

    Returns
    -------
    Support
        Give it to `fit_intensity`, which also issues the warnings.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> support = colorme.find_support(colorme.accumulate(scene.movie), pixel_size=100)
    >>> support.mask.shape
    (160, 160)
    >>> colorme.fit_intensity(support).verdict
    'sound'
    """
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
    """Step 2 alone: the intensities on a support, and the background.

    Parameters
    ----------
    support : Support
        From `find_support`. It is not changed, and can be used again.
    workers : int, optional
        Threads. By default there is one for each core. The result does not depend on it.
    **options
        ``guided``, ``background`` and ``mu``, as for `reconstruct`. Those that are left out stay as
        they were in `find_support`.

    Returns
    -------
    Result
        The same as from `reconstruct`.
    """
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
    drift: DriftMode = "correct",
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | bool | None = None,
    **options: Unpack[ReadOptions],
) -> np.ndarray:
    """A quick look by second-order SOFI. It needs no optics, and is no intensity.

    Covariances between neighbours, which are free of camera noise, give an image at every half
    pixel. That is interpolated.

    Parameters
    ----------
    movie : path, array, Movie or Covariance
        As for `reconstruct`.
    upsample : int, default 4
        q, the fine pixels to a camera pixel on each axis.
    detrend : bool, default True
        Remove bleaching, flicker, small motions and the camera's faults.
    drift : {'correct', 'warn', 'ignore'}, default 'correct'
        What to do about drift and the sample's own motion. To correct any, the movie is read twice.
    workers : int, optional
        Threads. By default there is one for each core. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to work on.
    progress : bool or callable, optional
        True shows bars on standard error. A function is called with (stage, done, total).
    **options
        What to take from the file: ``channel``, ``z``, ``position``, ``frames``, ``roi``, ``join``,
        ``split``, ``time_axis`` and ``variable``, as for `reconstruct`.

    Returns
    -------
    ndarray, shape (qH, qW)
        The neighbours' covariance, in counts².
    """
    upsample = choose("structures", {"upsample": upsample}).upsample
    if not isinstance(movie, Covariance):
        movie = accumulate(
            movie, max_lag=2, detrend=detrend, drift=drift, average=1, workers=workers,
            scheduler=scheduler, progress=progress, **options,
        )  # fmt: skip
    sums = sums_of(movie)
    check_size("The covariance", (sums.frames, *sums.mean.shape))
    if path := sums.corrected_drift():
        issue_warnings([f"The sample drifted by {path.extent:.1f} pixels; that was corrected."])
    return cross_cumulant_image(sums.lags(2), upsample)


def issue_warnings(warning_texts: Iterable[str]) -> None:
    for text in warning_texts:
        warnings.warn(text, ColormeWarning, stacklevel=3)


def _fitting(data: CalibratedMovie, pool: Workers) -> Workers:
    return memory.workers_for_tiles(data.sums.mean.shape, 0, data.optics, data.settings, pool)


@contextmanager
def _opened(source: Any, wanted: dict[str, Any]) -> Iterator[Movie | Covariance]:
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".npz":
        source = Covariance.load(source)
    if not isinstance(source, Covariance):
        with as_movie(source, wanted) as movie:
            yield movie
        return
    if given := given_by_the_user(wanted):
        raise needs_frames_error(given[0])
    yield source
