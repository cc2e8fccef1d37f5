"""Wide structures, short movies and real PSFs: draw what is there, and no more."""

import numpy as np
import pytest
import scenes
import tifffile
from scipy import ndimage

import colorme
from colorme import metrics, simulate


def film(emitters, *size, **options):
    scene = simulate.movie(emitters, *size, rng=5, **options)
    return colorme.reconstruct(scene.movie, 100, 229), scene.truth()


@pytest.mark.slow
@pytest.mark.parametrize("frames", [20, 100, 500])
@pytest.mark.parametrize("name", ["filled", "sheets"])
def test_a_filled_region_is_covered_whole_and_evenly(name, frames):
    result, truth = film(scenes.SHAPES[name](3), frames=frames)
    even = ndimage.gaussian_filter(truth, 3)
    inner = ndimage.binary_erosion(even > 0.4 * np.median(even[truth > 0]), iterations=4)
    inner[:12] = inner[-12:] = inner[:, :12] = inner[:, -12:] = False
    assert result.support[inner].mean() > 0.98
    assert np.std(result.intensity[inner] / even[inner]) < 0.3
    assert result.intensity.sum() == pytest.approx(truth.sum(), rel=0.06)


def test_slow_blinking_is_not_drawn_as_lace():
    result, truth = film(scenes.SHAPES["filled"](3), frames=200, on_time=20, off_time=40)
    assert metrics.image_error(result.intensity, truth) < 0.22


@pytest.mark.parametrize("frames, limit", [(500, 0.2), (20, 0.3)])
def test_thin_and_filled_structures_in_one_field(frames, limit):
    result, truth = film(simulate.cell((48, 48), rng=3), (48, 48), frames=frames)
    assert metrics.image_error(result.intensity, truth) < limit


def test_small_rings_keep_their_holes():
    emitters = simulate.rings(diameters=(130, 130), rng=0)
    result, _ = film(emitters)
    centres = emitters.reshape(-1, 100, 2).mean(axis=1)
    middle, rim = (
        ndimage.map_coordinates(result.intensity, 4 * places.T - 0.5, order=1).mean()
        for places in (centres, emitters)
    )
    assert middle < 0.3 * rim


def test_stripes_are_told_from_an_even_fill():
    columns = np.random.default_rng(0).uniform(5, 35, 3600)
    rows = np.random.default_rng(1).uniform(18, 22, 3600)
    contrasts = []
    for placed in (np.round(columns / 1.5) * 1.5, columns):
        profile = film(np.stack([rows, placed], axis=1))[0].intensity[74:86, 32:128].mean(axis=0)
        contrasts.append(abs(np.fft.rfft(profile)[16]) / profile.sum())
    assert contrasts[0] > 0.2 and contrasts[1] < 0.03


def test_random_points_do_not_become_a_network():
    result, _ = film(simulate.points(count=300, rng=0))
    parts, count = ndimage.label(result.intensity > 0.05 * result.intensity.max())
    assert count > 150 and np.bincount(parts.ravel())[1:].max() < 60


def test_a_crossing_is_not_broken():
    along = np.random.default_rng(0).uniform(-15, 15, (2, 1200))
    lines = [
        20 + np.outer(t, (np.sin(a), np.cos(a))) for t, a in zip(along, (0.3, 1.2), strict=True)
    ]
    result, _ = film(np.vstack(lines), snr=10)
    parts, _ = ndimage.label(result.support, np.ones((3, 3)))
    assert np.bincount(parts[result.support]).max() > 0.97 * result.support.sum()


@pytest.mark.parametrize("seed", [2, 7])
def test_blinking_haze_is_background_and_does_not_widen_the_psf(seed):
    lines = simulate.movie(simulate.filaments(count=2, rng=seed - 1), snr=None, rng=1)
    haze = simulate.movie(simulate.points(count=3000, rng=seed), fwhm=800, photons=6000, rng=seed)
    result = colorme.reconstruct(lines.movie + haze.movie, 100)
    truth = lines.truth()
    assert result.fwhm == pytest.approx(229, rel=0.05)
    assert metrics.image_error(result.intensity, truth) < 0.25
    away = ~ndimage.binary_dilation(truth > 0, iterations=8)
    assert result.intensity[away].max() < 0.1 * np.median(truth[truth > 0])


def test_a_fixed_pattern_gives_no_dots():
    scene = simulate.movie(scenes.SHAPES["filled"](3), frames=100, background=3000, rng=0)
    gains = np.random.default_rng(0).normal(1, 0.01, (40, 40))
    result = colorme.reconstruct(scene.movie * gains, 100, 229)
    truth = scene.truth()
    assert metrics.image_error(result.intensity, truth) < 0.2
    assert (
        result.intensity[~ndimage.binary_dilation(truth > 0, iterations=8)].sum()
        < 0.01 * truth.sum()
    )


def test_a_larger_ridge_smooths_and_a_larger_lam_thins(frames, result):
    soft, sparse = (
        colorme.reconstruct(frames, 100, 229, **o) for o in ({"ridge": 0.5}, {"lam": 0.6})
    )
    assert soft.intensity.max() < 0.9 * result.intensity.max()
    assert sparse.support.sum() < 0.9 * result.support.sum()


@pytest.mark.parametrize("max_lag", [2, 3])
def test_a_covariance_with_few_lags_is_refined_too(max_lag):
    scene = simulate.movie(scenes.SHAPES["filled"](3), rng=0)
    result = colorme.reconstruct(colorme.accumulate(scene.movie, max_lag=max_lag), 100, 229)
    assert metrics.image_error(result.intensity, scene.truth()) < 0.2


def skirted_psf():
    squares = ((np.indices((41, 41)) - 20.2) ** 2).sum(axis=0)
    return sum(share / v * np.exp(-squares / (2 * v)) for share, v in ((0.7, 1.1), (0.3, 20)))


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["structures", "points"])
def test_a_measured_psf_recovers_the_light_in_its_skirt(tmp_path, preset):
    emitters = simulate.points(count=40, rng=0) * 0.6 + 8
    scene = simulate.movie(emitters, psf=skirted_psf(), rng=0)
    planes = [ndimage.gaussian_filter(skirted_psf(), abs(z)) for z in range(-3, 4)]
    raw = np.random.default_rng(0).poisson(300 + 3e4 * np.pad(planes, ((0, 0), (9, 30), (20, 9))))
    raw[:, 2, 3] = 60_000
    tifffile.imwrite(tmp_path / "bead.tif", raw.astype("u2"))
    for psf in (skirted_psf(), tmp_path / "bead.tif"):
        result = colorme.reconstruct(scene.movie, 100, psf=psf, preset=preset)
        assert result.intensity.sum() == pytest.approx(scene.truth().sum(), rel=0.07)
    plain = colorme.reconstruct(scene.movie, 100, preset=preset)
    if preset == "points":
        assert plain.intensity.sum() < 0.85 * scene.truth().sum()
    else:  # The movie shows the skirt too.
        assert plain.intensity.sum() == pytest.approx(scene.truth().sum(), rel=0.07)


@pytest.mark.parametrize(
    "psf, words",
    [
        (np.ones((20, 20)), "flat"),
        (np.minimum(skirted_psf(), 0.1), "saturated"),
        (skirted_psf() + np.roll(skirted_psf(), 7, 0), "one whole bead"),
        (skirted_psf()[19:], "one whole bead"),
        (np.ones((2, 3, 20, 20)), "one channel"),
        ("absent.tif", "does not exist"),
    ],
)
def test_a_bad_psf_is_refused(frames, psf, words):
    with pytest.raises(colorme.InputError, match=words):
        colorme.reconstruct(frames, 100, psf=psf)
    with pytest.raises(colorme.SettingsError, match="Leave out fwhm"):
        colorme.reconstruct(frames, 100, 229, psf=psf)
    with pytest.raises(colorme.SettingsError, match="Leave out na"):
        colorme.reconstruct(frames, 100, na=1.4, psf=psf)
