"""The sums on a block's sample, against plain NumPy."""

import numpy as np
import pytest

from colorme.covariance.corrections.sample_tiles import SampleTiles
from colorme.covariance.sampling import rich_sample
from colorme.covariance.trends import trend_basis
from colorme.motion.cells import sums_by_cell


@pytest.mark.parametrize(("shape", "side"), [((16, 24), 8), ((17, 22), 3), ((5, 4), 9)])
def test_the_sums_by_cell_are_those_of_the_products(shape, side):
    rng = np.random.default_rng(0)
    images = rng.normal(size=(5, *shape))
    probes = rng.normal(size=(2, *shape))
    rows, columns = (np.eye(-(-size // side))[np.arange(size) // side] for size in shape)
    dense = np.einsum("nyx,kyx,yr,xc->rcnk", images, probes, rows, columns)
    np.testing.assert_allclose(sums_by_cell(images, probes, side), dense, atol=1e-5)


@pytest.mark.parametrize("shape", [(33, 41), (100, 200), (40, 110)])
def test_the_amplitudes_are_those_of_the_tiles_spectra(shape):
    frames = np.random.default_rng(0).poisson(50, (16, *shape)).astype(np.float32)
    tiles = SampleTiles.of(rich_sample(frames, np.zeros(shape), trend_basis(frames, True)))
    spectra = np.fft.fft2(tiles.cut())[:, :, 3, 5].T
    expected = np.stack([spectra.real, -spectra.imag], axis=-1)
    np.testing.assert_allclose(tiles.amplitudes((3, 5)), expected, atol=1e-3)
