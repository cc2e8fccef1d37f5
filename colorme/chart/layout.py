"""What the test chart holds. Lengths are in PSF widths, and places are (row, column)."""

import math
from dataclasses import dataclass

import numpy as np

_CELL = 6.5
_ELEMENT = 4.5  # the side of what a cell holds
_BORDER = 1.0
SIDE = 4 * _CELL + 2 * _BORDER
_DISTANCES = 0.3, 0.45, 0.6, 0.9
_PERIODS = 0.6, 0.8, 1.0, 1.3
_DIAMETERS = 0.5, 0.7, 1.0, 1.4
_PUNCTA = 2  # in a square PSF width
_SLANT = math.radians(12)  # so that no line follows the pixels


@dataclass(frozen=True)
class Element:
    """Its `emitters` (N, 2), and a `label` that belongs at the place `below` them."""

    emitters: np.ndarray
    label: str
    below: tuple[float, float]


def elements(fwhm: float, density: int) -> list[Element]:
    """In rows: line pairs, gratings, rings, and an even patch beside random puncta.

    `fwhm` is in nm, for the labels. `density` counts the emitters in a square PSF width of the
    patch. The rest get so many that all are about as bright under the PSF.
    """
    found = []
    rows = (
        ("pair", _DISTANCES, _pair),
        ("period", _PERIODS, _grating),
        ("ring", _DIAMETERS, _rings),
    )
    for row, (name, sizes, shape) in enumerate(rows):
        for column, size in enumerate(sizes):
            nm = float(f"{size * fwhm:.2g}")
            emitters = _slanted(shape(nm / fwhm, density))
            found.append(_placed(emitters, f"{name} {nm:g}", row, column))
    wide = np.array([_ELEMENT, _ELEMENT + _CELL])
    found.append(_placed(_patch(wide, density), "even patch", 3, 0.5))
    found.append(_placed(_puncta(wide, density), "random puncta", 3, 2.5))
    return found


def _placed(emitters: np.ndarray, label: str, row: int, column: float) -> Element:
    centre = _BORDER + _CELL * (np.array([row, column]) + 0.5)
    return Element(emitters + centre, label, (centre[0] + _CELL / 2, centre[1]))


def _slanted(places: np.ndarray) -> np.ndarray:
    cosine = math.cos(_SLANT)
    sine = math.sin(_SLANT)
    return places @ np.array([[cosine, -sine], [sine, cosine]])


def _spaced(length: float, count: float) -> np.ndarray:
    """About so many even places along a length, whose middle is zero."""
    whole = max(round(count), 1)
    return ((np.arange(whole) + 0.5) / whole - 0.5) * length


def _lattice(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(rows, columns), axis=-1).reshape(-1, 2)


def _pair(distance: float, density: int) -> np.ndarray:
    along = _spaced(_ELEMENT, _ELEMENT * density * math.hypot(1, distance) / 2)
    return _lattice(along, _spaced(2 * distance, 2))


def _grating(period: float, density: int) -> np.ndarray:
    lines = round(_ELEMENT / period)
    return _lattice(_spaced(_ELEMENT, _ELEMENT * density * period), _spaced(lines * period, lines))


def _rings(diameter: float, density: int) -> np.ndarray:
    """Four, so that chance shows."""
    angles = _spaced(2 * math.pi, density * (1 + diameter) ** 2 / 2)
    ring = diameter / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    centres = _spaced(2 * (_ELEMENT - max(_DIAMETERS)), 2)
    return (_lattice(centres, centres)[:, None] + ring).reshape(-1, 2)


def _patch(size: np.ndarray, density: int) -> np.ndarray:
    rows, columns = (_spaced(length, length * math.sqrt(density)) for length in size)
    return _lattice(rows, columns)


def _puncta(size: np.ndarray, density: int) -> np.ndarray:
    """Each is several emitters in one place, as all emitters are alike."""
    count = round(_PUNCTA * size.prod())
    places = (np.random.default_rng(0).random((count, 2)) - 0.5) * size
    return places.repeat(density // _PUNCTA, axis=0)
