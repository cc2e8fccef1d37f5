"""A bead's z stack as a `DepthPsf`: the nearest pupil, and all that its planes show beyond that."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..errors import InputError
from .bead import PUPIL_ERROR, above_the_noise, locate_bead
from .belief import Belief
from .depth import DepthPsf
from .depth_fit import ANY_STACK
from .psf import HIGHEST, RADIUS, Table, distances_within, waves

_CURE = "Record one bead from about 1 µm below its focus to 1 µm above, in steps of 100 nm or less."
_NEAR = 4  # widths, within which the pupil is fitted
_FITTED_PLANES = 13  # at most, within 1.5 axial FWHMs
_FREEDOM = ANY_STACK | {"stretch": 0.5}  # Its NA may be unknown.
del _FREEDOM["sample_index"]


def bead_in_depth(planes: np.ndarray, step: float, lens: DepthPsf) -> DepthPsf:
    """From raw `planes` that lie `step` nm apart. The `lens` has their pixels, width and medium."""
    width = float(np.mean(lens.psf.fwhm))
    _, pixel, dark = locate_bead(planes)
    planes = planes - dark
    near = math.ceil(width)
    top, left = (max(at - near, 0) for at in pixel)
    core = planes[:, top : pixel[0] + near + 1, left : pixel[1] + near + 1]
    peak = ndimage.center_of_mass(np.maximum(core - core.max() / 2, 0) ** 2)
    centre = np.add(peak[1:], (top, left))
    images = _about(planes, centre, math.ceil(_NEAR * width))
    low, high = _half_heights(images[:, distances_within(images.shape[1] // 2) <= width / 2].sum(1))
    defocus = (np.arange(len(planes)) - (low + high) / 2) * step
    axial = (high - low) * step
    lens = lens.having({"stretch": math.log(axial / lens.axial_fwhm)})
    within = np.flatnonzero(abs(defocus) < 1.5 * axial)
    used = within[:: math.ceil(len(within) / _FITTED_PLANES)]
    psf = _nearest_pupil(images[used] / np.nanmax(images), defocus[used], lens)

    # The tables lie about the pupil's own axis.
    radius = math.ceil(RADIUS * width)
    images = _about(planes, centre - psf.in_focus(0).centre.ravel(), radius)
    model = _images(psf, defocus, radius, centred=False)
    known = ~np.isnan(images[used])
    light = np.sum(images[used][known]) / np.sum(model[used][known])
    rests = (above_the_noise(one, width) for one in images / light - model)
    moves = defocus / psf.unit * (1 if psf.upward else -1)
    tables = (
        Table(tuple(rest.ravel().round(7).tolist()), 1 / psf.psf.unit, float(move))
        for rest, move in zip(rests, moves, strict=True)
    )
    psf = replace(psf, measured=tuple(tables))
    zero = np.zeros(1)
    return replace(psf, within=psf.transfers(0, zero, zero, zero).real.item())


def _nearest_pupil(images: np.ndarray, defocus: np.ndarray, lens: DepthPsf) -> DepthPsf:
    known = ~np.isnan(images)
    error = PUPIL_ERROR * float(np.mean(lens.psf.fwhm))

    def errors(psf: DepthPsf) -> np.ndarray:
        model = _images(psf, defocus, images.shape[1] // 2, centred=True)
        columns = np.stack([model, *np.gradient(model), np.ones_like(model)])[:, known].T
        return np.asarray(images[known] - columns @ np.linalg.lstsq(columns, images[known])[0])

    def misfit(psfs: Sequence[DepthPsf]) -> np.ndarray:
        return np.stack([*map(errors, psfs)]) / error

    # Its file does not say which way its focus moved.
    fits = (Belief(one, _FREEDOM).fit(misfit, one) for one in (lens, lens.mirrored()))
    return min(fits, key=lambda fit: fit.misfit).psf


def _images(psf: DepthPsf, defocus: np.ndarray, radius: int, centred: bool) -> np.ndarray:
    width = min(psf.psf.width)
    period = radius + 2 * RADIUS * width
    count = math.ceil(HIGHEST / width * period)
    f = np.arange(-count, count + 1) / period
    transfers = psf.transfers(0, defocus, f, f)
    if centred:
        transfers *= psf.in_focus(0).centring(f, f)
    along = waves(-np.arange(-radius, radius + 1), f) / period
    return np.asarray((along @ transfers @ along.T).real, float)


def _about(planes: np.ndarray, centre: np.ndarray, radius: int) -> np.ndarray:
    """Moved by the sampling theorem, which does not widen them. They are NaN beyond the image."""
    places = centre[:, None] + np.arange(-radius, radius + 1)
    rows, columns = (
        np.where(abs(at - (size - 1) / 2) <= size / 2, np.sinc(at - np.arange(size)), np.nan)
        for at, size in zip(places[..., None], planes.shape[1:], strict=True)
    )
    return np.asarray(rows @ planes @ columns.T)


def _half_heights(peaks: np.ndarray) -> tuple[float, float]:
    """The planes, on either side of the focus, at which the bead is half as bright."""
    focus = int(peaks.argmax())
    distances = []
    for side in (peaks[focus::-1], peaks[focus:]):
        falling = np.minimum.accumulate(side)
        if falling[-1] > side[0] / 2:
            raise InputError(f"The bead's z stack does not pass through the whole focus. {_CURE}")
        last = int(np.argmax(falling <= side[0] / 2))
        distances.append(last - (side[0] / 2 - falling[last]) / (falling[last - 1] - falling[last]))
    if sum(distances) < 2:
        raise InputError(f"The bead's z stack has too few planes within its focus. {_CURE}")
    return focus - distances[0], focus + distances[1]
