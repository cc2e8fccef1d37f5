import numpy as np

from colorme.refine.harmonic import harmonic_surface


def test_the_membrane_is_the_dense_least_squares_surface():
    rng = np.random.default_rng(0)
    image = rng.normal(size=(14, 18))
    known = (rng.random(image.shape) < 0.3) & (np.indices(image.shape).sum(axis=0) % 2 == 0)
    cells = np.arange(7 * 9).reshape(7, 9)
    units = np.eye(cells.size)
    samples = units[cells.repeat(2, 0).repeat(2, 1)[known]]
    steps = [np.diff(units[cells], axis=axis).reshape(-1, cells.size) for axis in (0, 1)]
    matrix = np.vstack([samples, *steps])
    target = np.pad(image[known], (0, len(matrix) - known.sum()))
    dense = np.linalg.lstsq(matrix, target, rcond=None)[0][cells]
    np.testing.assert_allclose(harmonic_surface(image, known, 2)[::2, ::2], dense, atol=1e-5)


def test_a_ramp_goes_on_under_a_body():
    ramp = np.indices((40, 40))[0] // 4 * 1.0
    known = np.pad(np.zeros((24, 24), bool), 8, constant_values=True)
    np.testing.assert_allclose(harmonic_surface(ramp + 100 * ~known, known, 4), ramp, atol=1e-4)
