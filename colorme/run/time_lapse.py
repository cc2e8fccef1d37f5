"""One result for each window of frames."""

import os
from collections.abc import Callable, Iterator
from typing import Any, Unpack

from ..errors import ColormeError
from ..options import RunOptions, Widths, Window, documented
from ..read.movie import as_movie
from ..result import Result
from ..result.report.white import share_white
from .api import issue_warnings
from .execute import SeriesRun
from .outcome import Outcome
from .start import start_run
from .window_solver import WindowSolver


@documented(RunOptions)
def time_lapse(
    movie: Any,
    pixel_size: float | str | None = None,
    fwhm: Widths | None = None,
    *,
    window: Window = None,
    step: int | None = None,
    out: str | os.PathLike[str] | None = None,
    on_outcome: Callable[[Outcome], None] | None = None,
    **options: Unpack[RunOptions],
) -> Iterator[Result]:
    """Reconstruct each window of frames in turn.

    Work is done a little ahead of the iterator. Windows share the first one's PSF and
    regularisation weight, unless their PSF is plainly another. None reaches across a pause between
    bursts. At the end come the warnings of the series as a whole: of drift, of bleaching, and of
    frames that did not fill a window.

    Parameters
    ----------
    movie : path, array or Movie
        A file, a folder of frames, a pattern, or anything sliceable of shape (T, H, W).
    pixel_size : float or str, optional
        Of a camera pixel at the sample, in nm, or with a unit as in ``"0.1 um"``. By default it is
        read from the file.
    fwhm : float, (float, float) or dict, optional
        The PSF's full width at half maximum, in nm. A pair is (rows, columns), and a dict has one
        for each channel. By default it is measured from the blinking.
    window : int or 'auto', optional
        Frames in each image, or as many as the sample's motion allows. By default, each burst is
        one window.
    step : int, optional
        Frames from one window to the next. By default, windows do not overlap.
    out : str or path, optional
        A folder in which each window is saved as it finishes. Those already there are loaded
        instead. At the end, ``intensity.tif`` holds them all.
    on_outcome : callable, optional
        Called with the `Outcome` of each saved window, just before it is yielded.
    **options
        Those of `reconstruct`.

    Yields
    ------
    Result
        One for each window, in order.

    Raises
    ------
    ColormeError
        If a window gave no result. The others are yielded and saved first.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> [result.frames for result in colorme.time_lapse(scene.movie, 100, 229, window=50)]
    [(0, 50), (50, 100)]
    """
    with (
        start_run(pixel_size, fwhm, out, options, window, step) as task,
        as_movie(movie, task.wanted) as frames,
    ):
        windows = SeriesRun(WindowSolver([frames], None, task), task)
        errors = []
        for result, outcome in windows.solve(hold=False):
            if task.output and on_outcome:
                on_outcome(outcome)
            if isinstance(result, ColormeError):
                errors.append(_named(result, outcome))
                continue
            issue_warnings(result.warnings)
            yield result
        issue_warnings(windows.finish().warnings)
        if task.output:
            share_white([task.output.folder], task.white)
        if errors:
            raise errors[0]


def _named(error: ColormeError, outcome: Outcome) -> ColormeError:
    error.args = (outcome.error,)
    return error
