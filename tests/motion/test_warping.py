"""Moving frames back keeps their signal, their light and the whiteness of their noise."""

import numpy as np
import pytest
from scipy import ndimage

from colorme._core.warp import FRACTIONS, TAPS, warp_rows
from colorme.motion.drift import Drift
from colorme.motion.flow import Motion
from colorme.motion.steadying import Steadying
from colorme.motion.warping import CELL, cells_of, warped
from colorme.noise.variance import noiseless_level


@pytest.mark.parametrize("shape", [(9, 45), (40, 6), (16, 16)])
def test_the_kernel_is_its_dense_twin(shape):
    rng = np.random.default_rng(0)
    image = rng.random(shape, np.float32)
    nodes = rng.normal(0, 3, np.add(cells_of(shape), 2)).astype("f4")
    filters = np.cumsum(rng.normal(0, 1e-3, (FRACTIONS + 1, TAPS)), axis=0).astype("f4")
    out = np.empty(shape[::-1], np.float32)
    warp_rows(image, nodes, CELL, filters, out)

    rows, columns = np.indices(shape)
    shifts = ndimage.map_coordinates(nodes, (np.indices(shape) + 0.5) / CELL + 0.5, order=1)
    places = np.clip(columns + shifts, 0, shape[1] - 1) + 0.5
    taps = filters[np.rint(places % 1 * FRACTIONS).astype(int)]
    mirrored = np.pad(image, ((0, 0), (TAPS // 2,) * 2), "symmetric")
    values = mirrored[rows[..., None], places.astype(int)[..., None] + np.arange(TAPS)]
    np.testing.assert_allclose(out.T, (taps * values).sum(axis=-1), atol=1e-5)


def test_a_smooth_image_is_moved_by_the_whole_field():
    def wave(y, x):
        return np.sin(0.9 * y + 0.4 * x) * np.cos(0.7 * x)

    def field(y, x):
        return np.stack([2 + 0.05 * x, 0.1 * y - 3])

    middles = (np.indices((16, 16)) + 0.5) * CELL - 0.5
    pixels = np.indices((64, 64))
    moved = warped(wave(*pixels), field(*middles))
    assert abs(moved - wave(*(pixels + field(*pixels))))[12:-16, 12:-16].max() < 0.06


def steadied(frames, travel, noise_of_mean=1e9):
    path = Drift(np.array([0, len(frames)]), np.array([[0, 0], travel]), True)
    usable = np.ones(frames.shape[1:], bool)
    floor = noiseless_level(frames[:10])
    steadying = Steadying.of(Motion(path), frames.mean(axis=0), noise_of_mean, usable, floor)
    return steadying.moved_back(frames, 0.0, np.arange(len(frames))) + floor


def test_shot_noise_stays_white_on_a_bright_line():
    times = np.arange(1000)[:, None, None]
    light = 50 + 1000 * np.exp(-((np.arange(48) - 20 - 4 * times / 1000) ** 2) / 3)
    frames = np.random.default_rng(0).poisson(light * np.ones((32, 1))) + 100.0
    still = steadied(frames, (0, 4))
    noise = (still[1::2] - still[::2]) / still.std(axis=0) / 2**0.5
    assert abs((noise[..., 1:] * noise[..., :-1]).mean(axis=(0, 1))[12:30]).max() < 0.04
    assert (still[..., 8:34] - 150).sum() == pytest.approx((light - 50).sum() * 32, rel=0.005)


def test_the_cameras_pattern_is_not_carried_along():
    rng = np.random.default_rng(0)
    frames = rng.poisson(50, (200, 40, 40)) + rng.normal(0, 5, (40, 40))
    frames[:, 20, 20] += 500
    variance = steadied(frames, (3, 3), 50 / 200).var(axis=0)[:30, :30]
    assert np.median(variance) == pytest.approx(50, rel=0.1)
    assert variance.max() < 100
