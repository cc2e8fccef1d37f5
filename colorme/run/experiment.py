"""Every channel, plane and position of a file in one call."""

import os
from collections.abc import Callable
from typing import Any, Unpack

from ..errors import SettingsError
from ..options import Choice, ExperimentOptions, Widths, Window, documented
from ..read.movie import Movie
from ..result import Series
from .comparable import with_batch_models
from .outcome import Outcome
from .positions import run_and_warn
from .start import start_run


@documented(ExperimentOptions)
def reconstruct_all(
    movie: Any,
    pixel_size: float | str | None = None,
    fwhm: Widths | None = None,
    *,
    channel: Choice = None,
    z: Choice = None,
    position: Choice = None,
    window: Window = None,
    step: int | None = None,
    comparable: bool = False,
    out: str | os.PathLike[str] | None = None,
    on_outcome: Callable[[Outcome], None] | None = None,
    **options: Unpack[ExperimentOptions],
) -> list[Series]:
    """Reconstruct several channels, planes or positions of one file.

    Each channel and plane has its own PSF, and all share one drift. One that gives no result, such
    as a blank plane, draws a warning and is among the `Series.failures`. Only if all fail is the
    error raised.

    Parameters
    ----------
    movie : path or array
        A file, a folder, a pattern, or an array whose `time_axis` is given.
    pixel_size : float or str, optional
        Of a camera pixel at the sample, in nm, or with a unit as in ``"0.1 um"``. By default it is
        read from the file.
    fwhm : float, (float, float) or dict, optional
        The PSF's full width at half maximum, in nm. A pair is (rows, columns), and a dict has one
        for each channel. By default it is measured from the blinking.
    channel : int, str, list or 'all', optional
        Which channels to take, from 0 or by name.
    z : int, list or 'all', optional
        Which z planes to take.
    position : int, list or 'all', optional
        Which stage positions to take.
    window : int or 'auto', optional
        Make a time lapse, with so many frames in each image. None reaches across a pause.
    step : int, optional
        Frames from one window to the next. By default, windows do not overlap.
    comparable : bool, default False
        Give all positions, planes and windows one PSF and regularisation weight for each channel.
    out : str or path, optional
        A folder in which each result is saved as it finishes. Those already there are skipped. At
        the end, ``intensity.tif`` is a hyperstack of them all.
    on_outcome : callable, optional
        Called with each result's `Outcome` as it ends.
    **options
        Those of `reconstruct`.

    Returns
    -------
    list of Series
        One for each position that gave any result.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> two = scene.movie[:, None].repeat(2, axis=1)  # (T, C, H, W)
    >>> (series,) = colorme.reconstruct_all(two, 100, 229, channel="all", time_axis=0)
    >>> series.intensity.shape
    (1, 1, 2, 160, 160)
    """
    if isinstance(movie, Movie):
        raise SettingsError("The movie is already open on one channel. Give its file or array.")
    place = {"channel": channel, "z": z, "position": position}
    with start_run(pixel_size, fwhm, out, {**options, **place}, window, step) as task:
        if comparable:
            task = with_batch_models([movie], task)
        return run_and_warn(movie, task, on_outcome)
