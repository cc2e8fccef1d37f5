import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from colorme.optics.morphology import dilated, eroded, opened


@given(st.integers(1, 20), st.integers(1, 20), st.sampled_from([1, 3, 5, 9, 29]), st.booleans())
def test_they_are_grey_morphology(height, width, side, binary):
    image = np.random.default_rng(side).random((height, width))
    image = image > 0.8 if binary else image
    twins = ndimage.maximum_filter, ndimage.minimum_filter, ndimage.grey_opening
    for ours, twin in zip((dilated, eroded, opened), twins, strict=True):
        np.testing.assert_array_equal(ours(image, side), twin(image, size=side, mode="nearest"))
