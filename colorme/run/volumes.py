"""The entry points for z stacks."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from ..errors import ColormeError, SettingsError
from ..options import Choice, VolumeOptions, VolumesOptions, Widths, documented
from ..read.movie import Movie, name_and_source
from ..read.planes import plane_files
from ..result.record import Failure
from ..result.volume import Volume
from ..result.volume_series import VolumeSeries
from ..verdicts import worst_verdict
from .api import issue_warnings
from .experiment import gather_positions
from .outcome import SKIPPED, Attempt, Outcome, attempt, failed, joined
from .parts import Wanted, columns_of, is_several, positions_of
from .start import Run, start_run
from .volume_run import open_channel, run_series, run_single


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
        with open_channel(stack, wanted, task) as channel:
            if len(channel.times) > 1:
                raise SettingsError(several)
            volume, _ = run_single(channel, task, skips=False)
    assert isinstance(volume, Volume)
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
    window: int | None = None,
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
    window : int, optional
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
    warning_texts: list[str] = []

    def hear(outcome: Outcome) -> None:
        warning_texts.extend(filter(None, (*outcome.warnings, outcome.error)))
        if on_outcome:
            on_outcome(outcome)

    with start_run(pixel_size, fwhm, out, {**options, **place}, window, step) as task:
        every = _run_positions(
            stack, replace(task, wanted=_with_time_axis(stack, task.wanted)), hear
        )
    issue_warnings(dict.fromkeys(warning_texts))
    return every


def run_volume_file(path: Path, task: Run) -> Outcome:
    """One file of a batch. Its folder holds a single volume, if that is all that it gives."""
    assert task.output is not None
    wanted = task.wanted
    if not (is_several(wanted.get("channel")) or is_several(wanted.get("position"))):
        with open_channel(path, wanted, task) as channel:
            if len(channel.times) == 1 and task.window is None:
                return replace(run_single(channel, task, skips=True)[1], source=path)
    parts: list[Outcome] = []
    every = _run_positions(path, task, parts.append)
    return joined(path, task.output.folder, parts, worst_verdict(one.verdict for one in every))


def _with_time_axis(stack: Any, wanted: Wanted) -> Wanted:
    """In memory, (T, Z, H, W) is the contract, unless the array names its axes."""
    if isinstance(stack, Movie):
        raise SettingsError("The movie is already open on one plane. Give its file or array.")
    is_bare = len(getattr(stack, "shape", ())) > 3 and not hasattr(stack, "dims")
    return wanted | {"time_axis": 0} if is_bare and wanted.get("time_axis") is None else wanted


def _run_positions(stack: Any, task: Run, hear: Callable[[Outcome], None]) -> list[VolumeSeries]:
    """Any one plane tells which positions and channels there are."""
    files = plane_files(stack, bool(task.wanted.get("join")))
    sample = files[0] if files else stack
    one_plane = task.wanted | {
        "z": None if files or (task.depth and task.depth.plane_frames) else 0
    }

    def run(position: int | None, own: Run) -> VolumeSeries:
        columns, _ = columns_of(sample, one_plane | {"position": position})
        return run_series(stack, [one | {"z": task.wanted.get("z")} for one in columns], own, hear)

    if not is_several(task.wanted.get("position")):
        return [run(task.wanted.get("position"), task)]
    positions, passed_over = positions_of(sample, one_plane)
    name, found = name_and_source(sample, bool(task.wanted.get("join")))
    path = found if isinstance(found, Path) else Path()
    top = task.output.folder if task.output else Path()

    def attempts() -> Iterator[Attempt]:
        for n in positions:
            own = replace(task, output=task.output and task.output.within(f"position_{n}"))
            series = attempt(run, n, own)
            folder = top / f"position_{n}"
            outcome = Outcome(path, folder, SKIPPED)
            if isinstance(series, ColormeError):
                failure = Failure(str(series), {"name": name, "path": str(path), "position": n})
                outcome = failed(path, folder, series, [f"position {n}"], (failure,))
            yield series, outcome

    for text in passed_over:
        hear(Outcome(path, top, SKIPPED, None, (text,)))
    return gather_positions(attempts(), positions, task, hear)
