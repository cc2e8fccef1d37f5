"""The entry points for z stacks."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from ..errors import SettingsError
from ..options import Choice, VolumeOptions, VolumesOptions, Widths, Window, documented
from ..read.changes import Unchanged
from ..read.movie import Movie, files_of
from ..read.opening import OpenFiles
from ..result import Volume, VolumeSeries
from .api import issue_warnings
from .execute import solve_single
from .outcome import Outcome
from .parts import Wanted, is_several
from .positions import run_and_warn
from .start import start_run
from .volume_solver import open_channel


@documented(VolumeOptions)
def reconstruct_volume(
    stack: Any,
    pixel_size: float | str | None = None,
    fwhm: Widths | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    **options: Unpack[VolumeOptions],
) -> Volume:
    """Make a 3D image with real intensities from a short movie at each plane of a z stack.

    It needs the step between the planes, and the PSF in depth: ``na`` and ``wavelength``, or a
    bead's z stack as ``psf``. What the file states need not be given. Volumes have been checked on
    simulations alone.

    Parameters
    ----------
    stack : path, array or list of path
        A file with axes of time and z, or anything sliceable of shape (T, Z, H, W). Or a flat
        stack, with ``plane_frames``. Or a list, folder or pattern with a file for each plane.
    pixel_size : float or str, optional
        Of a camera pixel at the sample, in nm, or with a unit as in ``"0.1 um"``. By default it is
        read from the file.
    fwhm : float, (float, float) or dict, optional
        The PSF's width in focus, in nm. It is then fitted to the planes.
    out : str or path, optional
        A folder in which to save the volume.
    **options
        Those of `reconstruct`, but for ``resolution``; and those of the stack: ``z_step``,
        ``plane_frames``, ``refractive_index``, ``sample_index``, ``section``, ``light_sheet`` and
        ``psf_step``. Here ``z`` is a list of the planes to take, and ``frames`` selects from each
        plane's.

    Returns
    -------
    Volume
        The intensity in counts a frame, with its depths and its verdict.

    Raises
    ------
    ColormeError
        If the input cannot be used. The message names the cause and the cure.

    Warns
    -----
    ColormeWarning
        For each fault that was corrected, and each reason not to trust the volume.

    Examples
    --------
    >>> import numpy as np
    >>> import colorme
    >>> line = colorme.simulate.filaments((20, 20), 1, rng=0)
    >>> film = colorme.simulate.movie
    >>> planes = [
    ...     film(line, (20, 20), 60, psf="diffraction", depth=600 - z, rng=z).movie
    ...     for z in range(0, 1400, 200)
    ... ]
    >>> stack = np.stack(planes, axis=1)  # (T, Z, H, W)
    >>> volume = colorme.reconstruct_volume(stack, 100, z_step=200, na=1.35, wavelength=600)
    >>> volume.intensity.shape
    (13, 80, 80)
    >>> volume.z[volume.intensity.sum(axis=(1, 2)).argmax()].item()
    600.0
    """
    with start_run(pixel_size, fwhm, out, {**options, "volume": True}) as task:
        wanted = _with_time_axis(stack, task.wanted)
        several = "There are several volumes here. Use reconstruct_volumes."
        if is_several(wanted.get("channel")) or is_several(wanted.get("position")):
            raise SettingsError(several)
        with OpenFiles() as opened:
            channel = open_channel(opened, stack, wanted, task)
            if len(channel.times) > 1:
                raise SettingsError(several)
            files = Unchanged(files_of(channel.times[0]))
            volume = solve_single(task, files, channel.mark(files), partial(channel.solve, task))
    issue_warnings(volume.warnings)
    return volume


@documented(VolumesOptions)
def reconstruct_volumes(
    stack: Any,
    pixel_size: float | str | None = None,
    fwhm: Widths | None = None,
    *,
    channel: Choice = None,
    z: Choice = None,
    position: Choice = None,
    window: Window = None,
    step: int | None = None,
    out: str | os.PathLike[str] | None = None,
    on_outcome: Callable[[Outcome], None] | None = None,
    **options: Unpack[VolumesOptions],
) -> list[VolumeSeries]:
    """Make the volumes of several channels, positions or time points of one z stack.

    The channels share their voxels and their drift. A volume that fails draws a warning, and is
    among the `VolumeSeries.failures`. Only if all fail is the error raised.

    Parameters
    ----------
    stack : path, array or list of path
        As for `reconstruct_volume`.
    pixel_size : float or str, optional
        Of a camera pixel at the sample, in nm. By default it is read from the file.
    fwhm : float, (float, float) or dict, optional
        The PSF's width in focus, in nm. A dict has one for each channel.
    channel : int, str, list or 'all', optional
        Which channels to take, from 0 or by name.
    z : list, optional
        Which planes to take. By default, all.
    position : int, list or 'all', optional
        Which stage positions to take.
    window : int or 'auto', optional
        Each plane's frames at one time point. A flat stack's time points need ``planes`` instead.
    step : int, optional
        Frames from one window to the next. By default, windows do not overlap.
    out : str or path, optional
        A folder in which each volume is saved as it finishes. Those already there are skipped. At
        the end, ``intensity.tif`` is a hyperstack of them all.
    on_outcome : callable, optional
        Called with each volume's `Outcome` as it ends.
    **options
        Those of `reconstruct_volume`, and ``planes``.

    Returns
    -------
    list of VolumeSeries
        One for each position that gave any volume.
    """
    place = {"channel": channel, "z": z, "position": position, "volume": True}
    with start_run(pixel_size, fwhm, out, {**options, **place}, window, step) as task:
        task = replace(task, wanted=_with_time_axis(stack, task.wanted))
        return run_and_warn(stack, task, on_outcome)


def _with_time_axis(stack: Any, wanted: Wanted) -> Wanted:
    """In memory, (T, Z, H, W) is the contract, unless the array names its axes."""
    if isinstance(stack, Movie):
        raise SettingsError("The movie is already open on one plane. Give its file or array.")
    is_bare = len(getattr(stack, "shape", ())) > 3 and not hasattr(stack, "dims")
    return wanted | {"time_axis": 0} if is_bare and wanted.get("time_axis") is None else wanted
