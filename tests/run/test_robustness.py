"""One set of defaults on movies that break the method's assumptions."""

import numpy as np
import pytest
from scipy import ndimage

import colorme
from colorme import metrics, simulate

EMITTERS = simulate.filaments(rng=11)


def film(emitters=EMITTERS, *size, **options):
    return simulate.movie(emitters, *size, rng=11, **options)


def solve(movie, fwhm=229, **options):
    return colorme.reconstruct(movie, 100, fwhm, **options)


def error(result, scene):
    return metrics.image_error(result.intensity, scene.truth())


@pytest.fixture(scope="module")
def clean():
    return film()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"bleach_time": 500 / np.log(5)},
        {"flicker": 0.1},
        {"flicker": 0.1, "background": 2500, "photons": 500},
        {"snr": None, "photons": 50},
    ],
    ids=["bleaching", "flicker", "flicker on a high background", "shot noise"],
)
def test_changing_light_and_noise(options):
    scene = film(**options)
    result = solve(scene.movie)
    assert error(result, scene) < 0.2
    assert result.intensity.sum() == pytest.approx(scene.truth().sum(), rel=0.05)


def test_faint_flicker_in_a_sparse_field():
    scene = film(simulate.filaments((96, 96), 2, rng=11), (96, 96), flicker=0.03)
    for dtype in ("f4", "f8"):
        assert error(solve(scene.movie.astype(dtype)), scene) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_bleaching_does_not_pass_for_blinking(seed):
    still = film(simulate.filaments(rng=30 + seed)).movie.mean(axis=0).clip(0)
    movie = np.random.default_rng(seed).poisson(still * np.geomspace(1, 0.2, 500)[:, None, None])
    assert solve(movie, only_blinking=True).support.mean() < 0.001
    assert "No blinking shows" in solve(movie).reasons[0]


def test_a_lone_emitter_with_wide_rings_is_not_taken_for_the_lamp():
    scene = film([[20.3, 27.6]], (48, 48), psf="airy", fwhm=350, photons=1e5, snr=None)
    assert solve(scene.movie, 350).intensity.sum() > 0.8 * scene.photons.sum()


def test_hot_and_noisy_pixels(clean):
    rng = np.random.default_rng(0)
    movie = clean.movie.copy()
    rows, columns = rng.integers(0, 40, (2, 16))
    movie[:, rows[:8], columns[:8]] += 30_000
    movie[:, rows[8:], columns[8:]] += rng.normal(0, 3000, (500, 8))
    result = solve(movie)
    assert error(result, clean) < 0.2
    assert result.intensity.sum() == pytest.approx(clean.truth().sum(), rel=0.05)


def test_only_blinking_leaves_out_what_does_not_blink(clean):
    rng = np.random.default_rng(1)
    still = rng.poisson(100 + 3 * clean.movie.mean(axis=0).clip(0), (500, 40, 40))
    for movie in (still, rng.normal(100, 5, (500, 40, 40)), rng.poisson(0.1, (100, 64, 64))):
        with pytest.warns(colorme.ColormeWarning, match="support is empty|too little blinking"):
            assert solve(movie, only_blinking=True).support.mean() < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("snr", [None, 30, 20])
def test_a_dim_structure_beside_a_bright_one(snr):
    bright = EMITTERS[EMITTERS[:, 1] < 38]
    dim = EMITTERS[EMITTERS[:, 1] > 2] + [0, 40]
    photons = np.repeat([1000, 100], [len(bright), len(dim)])
    scene = film(np.vstack([bright, dim]), (40, 80), photons=photons, snr=snr)
    result = solve(scene.movie)
    truth = scene.truth()[:, 160:]
    assert metrics.jaccard(metrics.crest(result.intensity)[:, 160:], truth) >= 0.7
    assert result.intensity[:, 160:].sum() == pytest.approx(truth.sum(), rel=0.05)


def test_a_bright_spot_changes_nothing_far_from_it(clean):
    spot = film([[5.3, 5.6]], photons=3e5, background=0, snr=None, bleach_time=1e9).movie
    far = np.s_[72:, 72:]
    before = solve(clean.movie)
    after = solve(clean.movie + spot)
    # The whole frame shares one strength, so the little that it moves is undone.
    change = after.estimates["strength"] / before.estimates["strength"]
    assert change == pytest.approx(1, abs=0.25)
    after = solve(clean.movie + spot, ridge=before.estimates["ridge"] / change)
    assert (before.support != after.support)[far].sum() <= 0.02 * before.support[far].sum()
    assert after.intensity[far].sum() == pytest.approx(before.intensity[far].sum(), rel=0.005)


def test_the_border_has_no_rim(clean):
    result = solve(clean.movie)
    truth = clean.truth()
    assert metrics.jaccard(metrics.crest(result.intensity), truth, border=0) >= 0.75
    depth = np.minimum.outer(*[np.minimum(np.arange(160), np.arange(160)[::-1])] * 2)
    for ring in (depth // 3 == n for n in range(4)):
        assert result.intensity[ring].sum() == pytest.approx(truth[ring].sum(), rel=0.15)


def test_an_uneven_background():
    rows, columns = np.mgrid[:40, :40]
    haze = 300 + 3000 * np.exp(-((rows - 12) ** 2 + (columns - 25) ** 2) / 162)
    scene = film(background=haze)
    result = solve(scene.movie)
    assert error(result, scene) < 0.2
    assert np.sqrt(np.mean((result.background - haze) ** 2)) < 0.05 * haze.mean()
    assert result.intensity.sum() == pytest.approx(scene.truth().sum(), rel=0.05)


def test_mu_rises_with_the_noise(clean):
    assert solve(film(snr=3).movie).estimates["mu"] > 1.1 * solve(clean.movie).estimates["mu"]


@pytest.mark.slow
@pytest.mark.parametrize("fwhm, most", [(180, 0.2), (280, 0.2), (350, 0.32), ((200, 300), 0.2)])
def test_psf_widths(fwhm, most):
    scene = film(fwhm=fwhm)
    assert error(solve(scene.movie, fwhm), scene) < most


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_width_given_wrong(clean, factor):
    assert error(solve(clean.movie, 229 * factor), clean) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("q", range(2, 9))
def test_upsampling(clean, q):
    result = solve(clean.movie, upsample=q)
    assert metrics.image_error(result.intensity, clean.truth(q), sigma=q / 4, border=3 * q) < 0.22
    assert result.intensity.sum() == pytest.approx(clean.truth().sum(), rel=0.02)


def test_an_airy_pattern_costs_little(clean):
    scene = film(psf="airy")
    result = solve(scene.movie)
    assert error(result, scene) <= error(solve(clean.movie), clean) + 0.05
    assert result.intensity.sum() == pytest.approx(scene.truth().sum(), rel=0.05)


NEAR = pytest.mark.xfail(strict=True, reason="So near a skirt is drawn as a thicker structure.")


@pytest.mark.parametrize("widening", [pytest.param(1.7, marks=NEAR), 2.5])
def test_a_skirt_on_the_psf_counts_as_the_emitters_light(clean, widening):
    result = solve(0.8 * clean.movie + 0.2 * film(fwhm=229 * widening).movie)
    assert error(result, clean) < 0.2
    assert result.intensity.sum() == pytest.approx(clean.truth().sum(), rel=0.03)
    assert result.estimates["halo"] == pytest.approx(0.2, abs=0.06)
    assert solve(clean.movie).estimates["halo"] == 0


def test_a_blurred_copy_of_the_sample_is_background(clean):
    glow = ndimage.gaussian_filter(clean.movie.mean(axis=0), 5)
    scene = film(background=glow)
    result = solve(scene.movie)
    assert error(result, scene) < 0.2
    assert result.background.mean() == pytest.approx(glow.mean(), rel=0.05)


def test_filaments_at_several_depths_are_not_thickened():
    scenes = [
        simulate.movie(simulate.filaments(count=1, rng=n), fwhm=fwhm, snr=None, rng=n)
        for n, fwhm in enumerate((215, 229, 245, 260, 220))
    ]
    movie = sum(scene.movie for scene in scenes)
    truth = sum(scene.truth() for scene in scenes)
    assert metrics.image_error(solve(movie).intensity, truth) < 0.27


def test_heavy_noise_does_not_overrule_the_given_width():
    scene = film(snr=3, psf="diffraction")
    result = solve(scene.movie)
    assert result.estimates["mean_frame_fwhm"] == [229, 229]
    assert error(result, scene) < 0.27
    with pytest.warns(colorme.ColormeWarning, match="measured on a weak signal"):
        solve(scene.movie[:110], None)


@pytest.mark.parametrize("shift", [0, 0.125])
def test_lines_100_nm_apart_separate(shift):
    movie = film(simulate.line_pair(distance=100, rng=1) + [0, shift], frames=700).movie
    profile = solve(movie).intensity[30:130].mean(axis=0)
    midpoint = np.interp(79.5 + 4 * shift, np.arange(160), profile)
    assert midpoint < 0.5 * min(profile[:80].max(), profile[81:].max())


def test_a_carpet_of_points_loses_little_to_the_background():
    rng = np.random.default_rng(0)
    scene = film(np.mgrid[2:39:3, 2:39:3].reshape(2, -1).T + rng.uniform(-0.7, 0.7, (169, 2)))
    flux = solve(scene.movie, preset="points").intensity.sum()
    assert flux == pytest.approx(scene.truth().sum(), rel=0.1)


def test_isolated_emitters(tmp_path):
    scene = film(simulate.points(rng=11))
    result = solve(scene.movie, preset="points")
    assert metrics.jaccard(result.support, scene.truth()) >= 0.85
    result.save(tmp_path / "out")
    table = np.genfromtxt(tmp_path / "out/points.csv", delimiter=",", names=True)
    found = np.stack([table["y_nm"], table["x_nm"]], axis=1)
    distances = np.linalg.norm(found[:, None] - 100 * scene.emitters, axis=2)
    assert np.median(distances.min(axis=1)) < 10
    assert np.median(table["intensity"] / scene.photons[distances.argmin(axis=1)]) == pytest.approx(
        1, abs=0.05
    )
    np.testing.assert_array_equal(colorme.load(tmp_path / "out").points, result.points)
