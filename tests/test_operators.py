"""The public operators, against dense matrices that are built from the formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import colorme
from colorme import operators

shapes = st.tuples(st.integers(1, 7), st.integers(1, 8))
widths = st.tuples(st.floats(120, 400), st.floats(120, 400))
upsamples = st.integers(1, 4)
pair_options = st.fixed_dictionaries({"max_lag": st.integers(1, 8), "diagonal": st.booleans()})
generators = st.integers(0, 1000).map(np.random.default_rng)


def dense_psi(shape, fwhm, q):
    def along(pixels, width):
        centres = (np.arange(q * pixels) + 0.5) / q
        edges = np.arange(pixels + 1)[:, None]
        return np.diff(stats.norm.cdf(edges, centres, width / 235.482), axis=0)

    return np.kron(*map(along, shape, fwhm))


def assert_adjoint(operator, rng):
    left = rng.normal(size=operator.shape[0])
    right = rng.normal(size=operator.shape[1])
    assert left @ (operator @ right) == pytest.approx(right @ (operator.T @ left), abs=1e-12)


@given(shapes, widths, upsamples, generators)
def test_psi_is_the_dense_matrix_and_has_its_adjoint(shape, fwhm, q, rng):
    operator = operators.psi(shape, 100, fwhm, upsample=q)
    columns = np.eye(operator.shape[1])
    # The kernels cut the PSF 3.7 sigmas or more from the nearest edge of a pixel.
    cut_tails = sum(2 * stats.norm.sf(3.7 - 0.5 * 235.482 / width) for width in fwhm)
    expected = dense_psi(shape, fwhm, q)
    np.testing.assert_allclose(
        operator @ columns, expected, atol=cut_tails * max(expected.max(), 0.5)
    )
    assert_adjoint(operator, rng)


@given(shapes, widths, upsamples, pair_options, generators)
def test_khatri_rao_is_the_dense_matrix_and_has_its_adjoint(shape, fwhm, q, pairs, rng):
    operator = operators.khatri_rao(shape, 100, fwhm, upsample=q, **pairs)
    psi = operators.psi(shape, 100, fwhm, upsample=q) @ np.eye(operator.shape[1])
    first, second = operators.pixel_pairs(shape, **pairs).T
    rows = linalg.khatri_rao(psi, psi)[first * len(psi) + second]
    variance = rng.normal(size=operator.shape[1])
    expected = np.where(first == second, 1, np.sqrt(2)) * (rows @ variance)
    np.testing.assert_allclose(operator @ variance, expected, atol=1e-12)
    assert_adjoint(operator, rng)


@given(shapes, pair_options)
def test_each_pair_within_reach_stands_once(shape, pairs):
    places = np.argwhere(np.ones(shape))
    near = abs(places[:, None] - places).max(axis=2) <= pairs["max_lag"]
    expected = np.argwhere(np.triu(near, 0 if pairs["diagonal"] else 1))
    assert sorted(operators.pixel_pairs(shape, **pairs).tolist()) == expected.tolist()


@pytest.mark.parametrize("diagonal", [True, False])
def test_the_covariance_vector_matches_the_rows_and_keeps_the_norm(frames, diagonal):
    crop = frames[:, :5, :6]
    matrix = np.cov(crop.reshape(len(crop), -1).T)
    covariance = colorme.accumulate(crop, detrend=False, max_lag=6)
    vector = operators.covariance_vector(covariance, diagonal=diagonal)
    first, second = operators.pixel_pairs((5, 6), diagonal=diagonal).T
    expected = np.where(first == second, 1, np.sqrt(2)) * matrix[first, second]
    np.testing.assert_allclose(vector, expected, atol=1e-5 * matrix.max())
    kept = matrix if diagonal else matrix - np.diag(matrix.diagonal())
    assert np.linalg.norm(vector) == pytest.approx(np.linalg.norm(kept), rel=1e-5)


def test_bad_arguments_are_refused_by_name(frames):
    covariance = colorme.accumulate(frames)
    refusals = {
        "one frame's": lambda: operators.psi(frames.shape, 100, 229),
        "in nm": lambda: operators.psi((9, 9), 0.1, 0.229),
        "upsample": lambda: operators.khatri_rao((9, 9), 100, 229, upsample=0),
        "max_lag must": lambda: operators.khatri_rao((9, 9), 100, 229, max_lag=0),
        "max_lag=6 to colorme": lambda: operators.covariance_vector(covariance, max_lag=6),
        "holds frames": lambda: operators.covariance_vector(colorme.Covariance()),
    }
    for words, call in refusals.items():
        with pytest.raises(colorme.SettingsError, match=words):
            call()
    assert operators.covariance_vector(colorme.accumulate(frames, max_lag=6), max_lag=6).any()
