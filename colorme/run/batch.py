"""The entry point for many files.

It imports little, so that processes start while this one is still importing the method.
"""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from ..errors import SettingsError
from ..options import BatchOptions, Widths, Window, documented
from ..read.patterns import find_movies
from ..workers.pool import head_start

if TYPE_CHECKING:
    from .outcome import Outcome


@documented(BatchOptions)
def reconstruct_files(
    paths: Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    pixel_size: float | str | None = None,
    fwhm: Widths | None = None,
    *,
    window: Window = None,
    step: int | None = None,
    comparable: bool = False,
    on_outcome: Callable[["Outcome"], None] | None = None,
    **options: Unpack[BatchOptions],
) -> list["Outcome"]:
    """Reconstruct each of many files. A bad file does not stop the rest.

    Files that were finished with the same settings and the same version of colorme are skipped.
    Small files run side by side. The reports share a white for each channel.

    Parameters
    ----------
    paths : iterable of str or path
        Patterns are expanded as by `find_movies`.
    out : str or path
        Each file gets a folder in it, and a row in its ``summary.csv``.
    pixel_size : float or str, optional
        Of a camera pixel at the sample, in nm, or with a unit as in ``"0.1 um"``. By default it is
        read from the file.
    fwhm : float, (float, float) or dict, optional
        The PSF's full width at half maximum, in nm. A pair is (rows, columns), and a dict has one
        for each channel. By default it is measured from the blinking.
    window : int or 'auto', optional
        Make a time lapse, with so many frames in each image.
    step : int, optional
        Frames from one window to the next. By default, windows do not overlap.
    comparable : bool, default False
        Give all files one PSF and regularisation weight for each channel: the medians of their own.
        The files' order does not matter. Each is read once more.
    on_outcome : callable, optional
        Called with each file's `Outcome` as it ends, in the files' order.
    **options
        Those of `reconstruct`. Here ``channel``, ``z`` and ``position`` may also be lists,
        or ``"all"``. With ``volume=True`` each file is a z stack, as for `reconstruct_volumes`.

    Returns
    -------
    list of Outcome
        One for each file.

    Examples
    --------
    >>> import colorme
    >>> _ = colorme.write_samples("samples")
    >>> outcomes = colorme.reconstruct_files(["samples/day1/*.tif"], "results", pixel_size=100)
    >>> [(outcome.source.name, outcome.status) for outcome in outcomes]
    [('cell1.tif', 'done'), ('cell2.tif', 'done')]
    """
    if isinstance(paths, str | os.PathLike):
        raise SettingsError("Give reconstruct_files a list of paths, not one path.")
    movies = find_movies(paths)
    local_tasks = 0 if options.get("scheduler") else len(movies)
    with head_start(local_tasks, options.get("workers"), "colorme.run.files") as processes:
        from .files import finish_batch, run_files
        from .start import start_run

        outcomes = []
        task = None
        try:
            with start_run(pixel_size, fwhm, out, options, window, step, processes) as task:
                for outcome in run_files(movies, task, comparable):
                    outcomes.append(outcome)
                    if on_outcome:
                        on_outcome(outcome)
        finally:  # Also of a batch that was stopped, once its workers have.
            if task:
                finish_batch(Path(out), outcomes, task)
    return outcomes
