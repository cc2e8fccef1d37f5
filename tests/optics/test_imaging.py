import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from colorme._core.descent import row_sums
from colorme.optics.gram import Coordinates, Gram
from colorme.optics.imaging import Axis, Imaging

sigmas = st.floats(0.5, 1.6)
imagings = st.builds(
    Imaging.of,
    st.tuples(st.integers(3, 7), st.integers(3, 8)),
    st.tuples(sigmas, sigmas),
    st.integers(1, 5),
    st.integers(0, 1),
)
seeds = st.integers(0, 1000).map(np.random.default_rng)


def shape_of(imaging):
    return imaging.y.pixels, imaging.x.pixels


@pytest.mark.parametrize("q", [2, 3, 4, 5])
def test_psi_is_a_gaussian_summed_over_pixels(q):
    axis = Axis(12, 1.1, q, margin=2)
    centres = (np.arange(axis.size) + 0.5) / q - 2
    expected = np.diff(stats.norm.cdf(np.arange(13)[:, None], centres, 1.1), axis=0)
    np.testing.assert_allclose(dense.axis_matrix(axis), expected, atol=1e-4)
    assert dense.axis_matrix(axis)[:, axis.size // 2].sum() == pytest.approx(1)


@given(imagings, seeds)
def test_blur_is_psi_and_has_its_adjoint(imaging, rng):
    fine = rng.normal(size=imaging.fine_shape)
    frame = rng.normal(size=shape_of(imaging))
    np.testing.assert_allclose(
        imaging.blur(fine).ravel(), dense.psi(imaging) @ fine.ravel(), atol=1e-12
    )
    assert np.vdot(imaging.blur(fine), frame) == pytest.approx(
        np.vdot(fine, imaging.blur_adjoint(frame))
    )


@given(imagings, st.integers(1, 4), seeds)
def test_covariance_is_khatri_rao_and_has_its_adjoint(imaging, max_lag, rng):
    shape = shape_of(imaging)
    psi = dense.psi(imaging)
    variance = rng.normal(size=imaging.fine_shape)
    modelled = imaging.covariance(variance, max_lag)
    expected = dense.to_lags(psi * variance.ravel() @ psi.T, shape, max_lag)
    np.testing.assert_allclose(modelled, expected, atol=1e-12)

    lags = dense.to_lags(rng.normal(size=(len(psi),) * 2), shape, max_lag)
    # A pair is held once, but stands twice in the symmetric matrix.
    product = 2 * np.vdot(modelled, lags) - np.vdot(modelled[:, 0, max_lag], lags[:, 0, max_lag])
    assert product == pytest.approx(np.vdot(variance, imaging.covariance_adjoint(lags)))


@given(imagings, st.integers(2, 4), st.booleans(), seeds)
def test_gram_kernels_match_the_dense_matrix(imaging, max_lag, diagonal, rng):
    gram = Gram(imaging, max_lag, diagonal)
    columns, _ = dense.khatri_rao(imaging, max_lag, diagonal)
    flat = np.flatnonzero(rng.random(columns.shape[1]) < 0.3)
    expected = columns[:, flat].T @ columns[:, flat] / gram.unit
    where = Coordinates.of(flat, gram.shape)
    values = rng.random(len(flat), np.float32)
    np.testing.assert_allclose(gram.times(where, values), expected @ values, atol=2e-3)
    np.testing.assert_allclose(gram.norms().ravel()[flat], expected.diagonal(), atol=1e-5)
    rows = flat // gram.shape[1]
    crowding = row_sums(gram.factors, where.starts, where.columns)
    np.testing.assert_allclose(
        crowding, (expected * (rows[:, None] == rows)).sum(axis=1), atol=1e-3
    )
