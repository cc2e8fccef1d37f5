"""Regions hold the pixels that ImageJ counts.

ImageJ 1.53t wrote the random shapes in imagej/RoiSet.zip, opened them again, and filled each into
one of the masks beside it.
"""

from pathlib import Path

import numpy as np
import pytest
from studies import QUICK, film

import colorme
from colorme.measure.regions import pixels_within

FOLDER = Path(__file__).parent / "imagej"


@pytest.mark.parametrize("pixel_size", [100, 107.3])
def test_every_kind_of_region_holds_imagejs_pixels(pixel_size):
    result = colorme.reconstruct(film(), pixel_size, 229, refine=False, **QUICK)
    shapes = colorme.read_shapes(FOLDER / "RoiSet.zip", result, drawn_on="result")
    with np.load(FOLDER / "masks.npz") as masks:
        assert [shape.name for shape in shapes] == masks.files
        for shape, expected in zip(shapes, masks.values(), strict=True):
            found = np.zeros_like(expected)
            box, inside = pixels_within(shape, result)
            found[box] = inside
            np.testing.assert_array_equal(found, expected, shape.name)
