from itertools import pairwise

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import colorme
from colorme import Covariance

cuts = st.lists(st.integers(0, 150), max_size=5).map(lambda inner: [0, *sorted(inner), 150])


def assert_equals_numpy(covariance, movie):
    flat = movie.reshape(len(movie), -1).astype(float)
    lags = covariance.lags
    expected = dense.to_lags(np.cov(flat.T), movie.shape[1:], lags.shape[1] - 1)
    np.testing.assert_allclose(lags, expected, atol=2e-5 * expected.max())
    np.testing.assert_allclose(covariance.mean.ravel(), flat.mean(axis=0), rtol=0, atol=1e-4)


@given(cuts, st.integers(2, 9), st.integers(1, 11), st.integers(2, 19))
def test_any_chunking_gives_numpy_cov(cuts, max_lag, height, width):
    movie = np.random.default_rng(0).normal(5, 2, (150, height, width)).astype(np.float32)
    added, merged = (Covariance(max_lag=max_lag, detrend=False) for _ in range(2))
    for start, stop in pairwise(cuts):
        added.add(movie[start:stop])
        merged.merge(Covariance(max_lag=max_lag, detrend=False).add(movie[start:stop]))
    assert_equals_numpy(added, movie)
    assert_equals_numpy(merged, movie)


@pytest.mark.parametrize(
    "dtype, offset",
    [("u2", 65_000), (">u2", 65_000), ("u1", 200), ("i2", -30_000), ("u4", 4e9), ("f8", 1e9)],
)
def test_a_large_offset_loses_nothing(dtype, offset):
    movie = (np.random.default_rng(1).poisson(3, (200, 6, 9)) + offset).astype(dtype)
    assert_equals_numpy(Covariance(detrend=False).add(movie), movie)


@pytest.mark.parametrize("shape", [(4, 1100), (200, 5)])
def test_strips_and_bands_join_up(shape):
    movie = np.random.default_rng(2).poisson(30, (70, *shape)).astype(np.uint16)
    assert_equals_numpy(colorme.accumulate(movie, detrend=False, workers=3), movie)


def test_detrending_removes_a_ramp_from_each_block():
    movie = np.random.default_rng(3).normal(size=(100, 6, 7)) + np.arange(100)[:, None, None]
    blocks = [movie[:64].reshape(64, -1), movie[64:].reshape(36, -1)]
    ramps = [np.vander(np.arange(len(block)), 2) for block in blocks]
    left = np.vstack([b - r @ np.linalg.lstsq(r, b)[0] for b, r in zip(blocks, ramps, strict=True)])
    expected = dense.to_lags(left.T @ left / 96, (6, 7), 5)
    np.testing.assert_allclose(Covariance().add(movie).lags, expected, atol=1e-4)


@given(cuts=cuts)
def test_chunks_and_looks_do_not_change_a_detrended_covariance(frames, cuts):
    covariance = Covariance()
    buffer = np.empty_like(frames)
    for start, stop in pairwise(cuts):
        buffer[: stop - start] = frames[start:stop]
        assert covariance.add(buffer[: stop - start]).mean.size in (0, frames[0].size)
    np.testing.assert_array_equal(covariance.lags, colorme.accumulate(frames).lags)


@pytest.mark.parametrize("cut", [100, 512, 1030])
def test_a_long_movie_survives_looks_saving_and_merging(tmp_path, cut):
    movie = np.random.default_rng(4).normal(5, 2, (1600, 5, 6)).astype(np.float32)
    first = Covariance(detrend=False).add(movie[:cut])
    assert_equals_numpy(first, movie[:cut])
    first.save(tmp_path / "c.npz")
    assert_equals_numpy(Covariance.load(tmp_path / "c.npz").add(movie[cut:]), movie)
    whole = colorme.accumulate(movie, detrend=False)
    np.testing.assert_array_equal(first.add(movie[cut:]).lags, whole.lags)
    assert_equals_numpy(first.merge(whole), np.vstack([movie, movie]))


def test_a_saved_covariance_solves_as_the_movie_does(tmp_path, movie_file, result):
    colorme.accumulate(movie_file).save(tmp_path / "c.npz")
    loaded = Covariance.load(tmp_path / "c.npz")
    np.testing.assert_array_equal(colorme.reconstruct(loaded, fwhm=229).intensity, result.intensity)
    assert colorme.reconstruct(loaded, fwhm=229, lam=0.05).support.sum() < result.support.sum()
    with pytest.raises(colorme.OutputError, match="exists"):
        loaded.save(tmp_path / "c.npz")


def test_the_stages_alone_give_the_same_result(frames, result):
    support = colorme.find_support(colorme.accumulate(frames), 100, 229)
    np.testing.assert_array_equal(support.mask, result.support)
    np.testing.assert_array_equal(colorme.fit_intensity(support).intensity, result.intensity)
    assert np.ptp(colorme.fit_intensity(support, background="constant").background) == 0
    with pytest.raises(colorme.SettingsError, match="find_support"):
        colorme.fit_intensity(support, lam=0.1)


def test_mismatches_are_refused(frames):
    covariance = Covariance().add(frames)
    with pytest.raises(colorme.InputError, match="shape"):
        covariance.add(frames[:, :10])
    with pytest.raises(colorme.SettingsError, match="max_lag"):
        covariance.merge(Covariance(max_lag=3))
    with pytest.raises(colorme.SettingsError, match="detrend=False"):
        colorme.reconstruct(covariance, 100, 229, preset="paper")
    with pytest.raises(colorme.SettingsError, match="frames"):
        colorme.reconstruct(covariance, 100, 229, frames=(0, 50))


def test_blank_frames_are_named_and_left_out(frames, result):
    with pytest.warns(colorme.ColormeWarning, match="Blank frames.* 7, 71–73"):
        gapped = colorme.reconstruct(np.insert(frames, [7, 70, 70, 70], 0, axis=0), 100, 229)
    np.testing.assert_array_equal(gapped.intensity, result.intensity)
