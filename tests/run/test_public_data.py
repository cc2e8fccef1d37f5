import accuracy
import numpy as np
import pytest
import scenes

import colorme
from colorme import metrics

CASES = [("low", 100), ("low", 700), ("high", 100), ("high", 700)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "method, targets",
    [
        ("paper preset", (0.51, 0.66, 0.28, 0.51)),
        ("colorme, unrefined support", (0.75, 0.85, 0.75, 0.85)),
    ],
)
def test_jaccard_on_the_outside_movie(data, method, targets):
    for case, target in zip(CASES, targets, strict=True):
        draws = [scenes.outside_movie(*case, draw) for draw in range(3)]
        supports = [accuracy.image_of(method, movie) for movie, _ in draws]
        assert np.mean([metrics.jaccard(support, draws[0][1]) for support in supports]) >= target


@pytest.mark.slow
def test_the_paper_preset_reaches_the_papers_mean_on_its_scene(data):
    """One draw's score moves by 0.04 with the last bit of its frames, and so with the processor."""
    scores = []
    for draw in range(8):
        movie, truth = scenes.own_movie("low", 700, draw)
        support = colorme.reconstruct(movie, 100, 229, preset="paper").support
        scores.append(metrics.jaccard(support, truth))
    assert np.mean(scores) > 0.66


@pytest.mark.slow
@pytest.mark.parametrize("case, target", list(zip(CASES, (28, 30, 28, 30), strict=True)))
def test_intensities_on_our_simulator(data, case, target):
    scores = []
    for draw in range(4):
        movie, truth = scenes.own_movie(*case, draw)
        result = colorme.reconstruct(movie, 100, 229)
        scores.append(metrics.psnr(result.intensity, truth))
        assert result.background.mean() == pytest.approx(scenes.LEVELS[case[0]][1], rel=0.03)
        assert result.intensity.sum() == pytest.approx(truth.sum(), rel=0.05)
    assert np.mean(scores) >= target


def test_real_microtubules_agree_with_single_molecule_fits(data):
    result = colorme.reconstruct(data / "tubulin/movie.tif", 100, 351.8)
    assert scenes.tubulin_correlation(result.intensity) >= 0.88
    assert (result.intensity[result.support] > 0).mean() > 0.99


def test_strong_bleaching_does_not_fill_the_field(data):
    """Ω takes in faint, soft patches too, so it is the light that must be confined."""
    with pytest.warns(colorme.ColormeWarning, match="saturated"):
        result = colorme.reconstruct(data / "movies/strong_bleaching.tif", 100, 250)
    values = np.sort(result.intensity, axis=None)[::-1]
    assert values[: int(0.15 * values.size)].sum() > 0.75 * values.sum()


@pytest.mark.parametrize("name", ["mt0/movie.tif", "movies/touching_rings.tif"])
def test_a_movie_without_a_background_draws_no_warning(data, name):
    assert colorme.reconstruct(data / name, 100).warnings == []


@pytest.mark.parametrize("name", ["movies/mitochondria.tif", "real/dim_microtubules.tif"])
def test_a_real_movie_that_does_not_blink_is_deconvolved_once_its_psf_is_given(data, name):
    pixel_size, fwhm = scenes.REAL_MOVIES[name]
    with pytest.raises(colorme.InputError, match="too little blinking shows.*--fwhm"):
        colorme.reconstruct(data / name, pixel_size)
    result = colorme.reconstruct(data / name, pixel_size, fwhm)
    assert result.verdict == "doubtful" and "not super-resolved" in result.reasons[0]
    assert result.estimates["measured_fwhm"] is None and result.estimates["residual"] < 0.2


def test_the_whole_mitochondrion_is_drawn(data):
    result = colorme.reconstruct(data / "movies/mitochondria.tif", 80, 220)
    bright = result.mean > result.mean.min() + 0.7 * np.ptp(result.mean)
    assert result.support[2::4, 2::4][bright].all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, least",
    [
        ("real/actin.tif", 0.95),
        ("real/dense_tubulin.tif", 0.88),
        ("real/dim_microtubules.tif", 0.9),
    ],
)
def test_the_halves_of_real_movies_agree(data, name, least):
    pixel_size, fwhm = scenes.REAL_MOVIES[name]
    fwhm = fwhm or colorme.reconstruct(data / name, pixel_size).fwhm
    assert scenes.halves_correlation(data / name, pixel_size, fwhm) >= least


def test_a_calibrated_file_needs_no_option(data):
    result = colorme.reconstruct(data / "movies/bundled_tubes.tif")
    assert (result.pixel_size, result.fwhm) == pytest.approx((100, 258), rel=0.05)


@pytest.mark.parametrize(
    "name, options, shape, pixel_size, wavelength",
    [
        ("formats/one_series_per_page.tif", {}, (501, 30, 30), None, None),
        (
            "formats/181003_multi_pos_time_course_1_MMStack.ome.tif",
            {"position": 1},
            (10, 256, 256),
            5230.4,
            None,
        ),
        ("formats/master", {}, (5, 24, 18), None, None),
        ("formats/master/multifile-Z3.ome.tiff", {}, (5, 24, 18), None, None),
        ("formats/time-series.ome.tif", {}, (7, 167, 439), None, None),
        ("formats/sample.ome.tif", {"z": 3, "channel": 1}, (20, 20, 50), 65, None),
        ("formats/cluster.nd2", {"z": 3, "channel": 1}, (3, 31, 38), 167.8, 700),
        ("formats/CD_s_1_t_3_c_2_z_5.czi", {"z": 3, "channel": 1}, (3, 170, 240), 90.58, 517),
        ("mt0/movie.tif", {}, (1000, 64, 64), None, None),
    ],
)
def test_real_files_open(data, name, options, shape, pixel_size, wavelength):
    with colorme.open_movie(data / name, **options) as movie:
        assert movie[:].shape == shape
        assert movie.pixel_size == (pixel_size and pytest.approx(pixel_size, rel=1e-3))
        assert movie.wavelength == wavelength
    for left_out in options:
        with pytest.raises(colorme.InputError, match=f"--{left_out}"):
            colorme.open_movie(data / name, **options | {left_out: None})


def test_real_files_give_the_planes_of_their_own_readers(data):
    import nd2
    import tifffile

    for name, options, whole, index in (
        ("cluster.nd2", {"z": 3, "channel": 1}, nd2.imread, np.s_[:, 3, 1]),
        ("sample.ome.tif", {"z": 3, "channel": 1}, tifffile.imread, np.s_[:, 3, 1]),
        (
            "181003_multi_pos_time_course_1_MMStack.ome.tif",
            {"position": 1},
            tifffile.imread,
            np.s_[:, 1],
        ),
    ):
        with colorme.open_movie(data / "formats" / name, **options) as movie:
            np.testing.assert_array_equal(movie[:], whole(data / "formats" / name)[index])


def test_a_real_set_with_a_part_renamed(data, tmp_path):
    for part in (data / "formats/master").iterdir():
        (tmp_path / part.name.replace("Z4", "Z4 copy")).write_bytes(part.read_bytes())
    with pytest.raises(colorme.InputError, match="multifile-Z4.ome.tiff"):
        colorme.open_movie(tmp_path / "multifile-Z1.ome.tiff")


@pytest.mark.slow
@pytest.mark.parametrize(
    "case, least", list(zip(scenes.OUTSIDE, (0.93, 0.96, 0.91, 0.92, 0.94, 0.86), strict=True))
)
def test_movies_with_a_real_psf_and_the_pixel_size_alone(data, case, least):
    movie, truth = scenes.rendered_movie(*case)
    assert scenes.correlation(colorme.reconstruct(movie, 100).intensity, truth) >= least


CROWDED = pytest.mark.xfail(strict=True, reason="The background takes 11% of so dense a field.")


@pytest.mark.parametrize("name", ["mitochondria_flat", pytest.param("pores", marks=CROWDED)])
def test_the_measured_psf_gives_the_flux(data, name):
    movie, truth = scenes.rendered_movie(name, 500)
    result = colorme.reconstruct(movie, 100, psf=data / "psf/challenge.tif")
    assert result.intensity.sum() == pytest.approx(truth.sum(), rel=0.1)


def test_haze_does_not_mislead_the_width(data):
    result = colorme.reconstruct(data / "movies/hazy_filaments.tif", 100, 270)
    assert result.estimates["measured_fwhm"] == pytest.approx([270, 270], rel=0.1)
    assert not any("disagrees" in warning for warning in result.warnings)


def test_the_outside_movie_is_drawn_as_thin_as_its_truth(data):
    """A crest's Jaccard index favours a soft picture, so the truth's own is the floor."""
    for case in CASES:
        movie, truth = scenes.outside_movie(*case, 0)
        image = colorme.reconstruct(movie, 100, 229).intensity
        assert scenes.correlation(image, truth) > 0.97
        own, least = (metrics.jaccard(metrics.crest(one), truth) for one in (image, truth))
        assert own > least + 0.15
