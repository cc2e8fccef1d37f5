"""Spinning disks, rolling shutters, scanners and saturated cameras."""

import instruments
import numpy as np
import pytest
from instruments import bands, combed, counted
from scipy import ndimage

import colorme
from colorme import metrics, simulate
from colorme.covariance import sums_of
from colorme.covariance.corrections.row_offset import find_row_offset, remove_row_offset
from colorme.covariance.saturation import clipped_pixels, unclipped_mean

LIGHT, TRUTH = instruments.scene(2, "switchable", 48)


def solved(movie, **options):
    return colorme.reconstruct(movie, 100, 229, workers=1, **options)


def error_of(result, truth=TRUTH):
    return metrics.image_error(result.intensity, truth)


def series_removed(movie):
    return [count for count, _ in sums_of(colorme.Covariance().add(movie)).log.shared_light]


@pytest.fixture(scope="module")
def clean():
    return solved(counted(LIGHT))


def test_a_clean_movie_is_left_alone(clean):
    assert clean.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "pattern", [(0.03, 8), (0.03, 8, 0.45, 0.03), (0.05, 100, 0), (0.05, 7, 0)], ids=str
)
def test_moving_bands_are_removed_and_named(pattern):
    light, truth = instruments.scene(3, "mostly steady", 48)
    banded = counted(light * bands(light, *pattern))
    result = solved(banded)
    assert error_of(result, truth) < error_of(solved(counted(light)), truth) + 0.03
    assert result.verdict == "sound" and result.warnings[0].startswith("Moving bands")


def test_a_last_block_too_short_to_correct_gives_only_its_mean():
    movie = counted(LIGHT * bands(LIGHT, 0.1, 8))
    whole, blocks = (colorme.accumulate(movie[:count]) for count in (200, 192))
    np.testing.assert_allclose(whole.lags, blocks.lags, atol=1e-2)
    np.testing.assert_allclose(whole.mean, movie.mean(axis=0), rtol=1e-5)


def test_bands_are_found_on_the_patches_of_a_large_frame():
    light = np.pad(LIGHT[:64], ((0, 0), (0, 110), (0, 110)), "edge")
    assert series_removed(counted(light * bands(light, 0.03, 300, 0)))[0] >= 1
    assert series_removed(counted(light * bands(light, 0.03, 9))) == [2]


def test_a_shared_pattern_need_not_be_periodic():
    light = instruments.scene(3, "mostly steady", 48)[0][:64]
    rng = np.random.default_rng(0)
    speckle = ndimage.gaussian_filter(rng.normal(size=(2, 48, 48)), (0, 2, 2))
    gain = 1 + np.tensordot(rng.normal(0, 0.04, (64, 2)), speckle / speckle.std(), 1)
    assert series_removed(counted(light * gain)) == [2]


@pytest.mark.parametrize("on_time", [2, 30])
@pytest.mark.parametrize("emitters", [[[20, 20]], simulate.filaments(rng=1)], ids=["one", "many"])
def test_blinking_is_not_taken_for_bands(emitters, on_time):
    film = simulate.movie(emitters, frames=256, on_time=on_time, off_time=2 * on_time, rng=1)
    assert series_removed(film.movie) == [0] * 4


def test_nor_is_an_emitter_whose_wings_fill_the_frame():
    filming = {"photons": 1e9, "background": 0, "snr": None, "psf": "diffraction", "fwhm": 500}
    film = simulate.movie([[19.6, 20.3]], frames=64, rng=1, **filming)
    assert series_removed(film.movie) == [0]


def test_slow_blinking_outlives_the_bands_over_it():
    film = simulate.movie(simulate.filaments(rng=1), frames=256, photons=20, on_time=30, rng=1)
    assert max(series_removed(film.movie * bands(film.movie, 0.1, 8))) == 2


def test_row_noise_beside_bands_is_still_row_noise():
    rows = np.random.default_rng(5).normal(0, 6, (len(LIGHT), 48, 1))
    result = solved(counted(LIGHT * bands(LIGHT, 0.05, 8)) + rows)
    assert [text[:9] for text in result.warnings] == ["Row noise", "Moving ba"]
    assert result.verdict == "sound"


@pytest.mark.parametrize("frames", [40, 64, 72, 90])
def test_too_many_patterns_are_doubted(frames):
    """Sharp edges take many harmonics. A short last block finds fewer, or none."""
    light = instruments.scene(3, "mostly steady", 48)[0][:frames]
    gain = 1 + 0.12 * np.sign(bands(light, 1, 40) - 1)
    assert "too many patterns" in " ".join(solved(counted(30 * light * gain)).reasons)


def test_three_channels_in_turn_are_not_passed_off_as_bands():
    movie = counted(LIGHT)
    movie[1::3] = movie[1::3, ::-1]
    movie[2::3] = movie[2::3, :, ::-1]
    assert "--frames 0::N" in " ".join(solved(movie).reasons)
    assert solved(movie, frames=(0, None, 3)).verdict == "sound"


def test_still_stripes_are_named_and_a_flat_field_cures_them(clean):
    stripes = bands(LIGHT[:1], 0.1, 6, beat=0)[0]
    movie = counted(LIGHT * stripes)
    (reason,) = solved(movie).reasons
    assert "Still stripes" in reason and "do not blink" in reason
    assert "flat field with --gain" in reason
    cured = solved(movie, gain=stripes)
    assert cured.verdict == "sound" and error_of(cured) < error_of(clean) + 0.03
    assert "The gain map lacks them" in solved(movie, gain=np.ones((48, 48))).reasons[0]


def test_still_stripes_are_named_beside_dyes_that_hardly_blink():
    light = instruments.scene(3, "mostly steady", 48)[0]
    stripes = bands(light[:1], 0.1, 6, beat=0)[0]
    movie = counted(light * stripes)
    (reason,) = solved(movie).reasons
    assert "Still stripes" in reason and "too faintly to be sure" in reason
    assert solved(movie, gain=stripes).verdict == "sound"


def test_still_stripes_are_left_out_beside_bright_dyes():
    film = simulate.movie(
        simulate.cell((48, 48), rng=4), (48, 48), 200, psf="diffraction", snr=None, rng=4
    )
    result = solved(film.movie * bands(film.movie, 0.1, 6, beat=0))
    empty = ndimage.distance_transform_edt(film.truth() == 0) > 12
    assert empty.mean() > 0.2 and result.intensity[empty].sum() < 0.002 * result.intensity.sum()


@pytest.mark.parametrize(
    ("dye", "radius", "filaments"),
    [("switchable", 99, 0), ("mostly steady", 99, 0), ("mostly steady", 15, 0), ("bright", 99, 1)],
)
def test_a_periodic_sample_is_not_taken_for_stripes(dye, radius, filaments):
    places = np.random.default_rng(0).uniform(-4, 44, (9000, 2))
    places = places[(places @ [0.8, 0.6] % 6 < 2) & (np.hypot(*(places - 20).T) < radius)]
    if filaments:
        places = np.vstack([places[::3], simulate.filaments(rng=6)])
    film = simulate.movie(places, frames=200, rng=0, **simulate.DYES[dye])
    assert "stripes" not in " ".join(solved(film.movie).warnings)


def test_nor_is_a_lattice_whose_glow_fills_the_gaps():
    dye = simulate.DYES["mostly steady"]
    film = simulate.movie(simulate.rings(rng=1), frames=100, psf="diffraction", rng=1, **dye)
    assert "stripes" not in " ".join(solved(film.movie).warnings)


@pytest.mark.parametrize("offset", [0, 0.3, -1, 2, 5.5])
def test_the_offset_between_rows_is_measured(offset):
    assert find_row_offset(counted(combed(LIGHT, offset)).mean(axis=0)) == pytest.approx(
        offset, abs=0.04
    )


def test_noise_and_alternating_gains_show_no_offset():
    gains = 1 + 0.1 * (np.arange(48)[:, None] % 2)
    noises = np.random.default_rng(0).normal(size=(30, 48, 48))
    assert not any(map(find_row_offset, [LIGHT.mean(axis=0) * gains, *noises]))


def test_moving_rows_by_half_a_pixel_keeps_their_noise_white():
    moved = remove_row_offset(np.random.default_rng(0).normal(size=(200, 8, 64)), 1)[..., 4:-4]
    assert moved.var() == pytest.approx(1, abs=0.03)
    assert abs((moved[..., 1:] * moved[..., :-1]).mean()) < 0.03


def test_a_bidirectional_scan_is_corrected_and_named(clean):
    movie = counted(combed(LIGHT, 2))
    result = solved(movie)
    assert result.verdict == "sound" and error_of(result) < error_of(clean) + 0.02
    (warning,) = result.warnings
    assert "rows lay 2 pixels apart" in warning and "bidirectional" in warning
    assert "bidirectional" in " ".join(solved(colorme.Covariance().add(movie)).reasons)
    for window in colorme.time_lapse(movie, 100, 229, window=100):
        assert window.warnings == [warning]


@pytest.mark.parametrize("percent", [1, 3])
def test_saturated_spots_keep_the_light_that_the_frames_do(percent):
    movie = counted(LIGHT)
    cut = instruments.clipped(movie, percent)
    result = solved(cut)
    over = movie.mean(axis=0) > cut.max()
    kept = (cut.mean(axis=0) - 200)[over].sum() / (movie.mean(axis=0) - 200)[over].sum()
    fine = over.repeat(4, 0).repeat(4, 1)
    assert 0.9 * kept < result.intensity[fine].sum() / TRUTH[fine].sum() < 1.1
    assert "saturated" in result.reasons[0] and not result.estimates["mended"]


@pytest.mark.slow
def test_clipping_does_not_make_a_lens_pass_for_a_gaussian():
    movie = counted(instruments.scene(11, "mostly steady")[0])
    assert solved(instruments.clipped(movie, 1)).estimates["diffraction"] == 1


def test_the_mean_of_a_clipped_pixel_is_estimated():
    true = np.linspace(400, 1040, 32) + np.zeros((16, 1))
    frames = np.minimum(true + np.random.default_rng(0).normal(0, 40, (512, 16, 32)), 1000)
    sums = sums_of(colorme.accumulate(frames))
    estimate = unclipped_mean(sums, clipped_pixels(sums))
    assert abs(sums.mean - true)[:, -1].mean() > 40 > 8 > abs(estimate - true)[:, -1].mean()


def test_a_saturated_bead_is_still_left_out():
    bead = 1e5 * ndimage.gaussian_filter(np.pad([[1.0]], ((8, 39), (39, 8))), 1)
    result = solved(np.minimum(counted(LIGHT + bead), 4095))
    near = np.s_[24:44, 148:168]
    assert result.intensity[near].sum() - TRUTH[near].sum() < 0.05 * bead.sum()


@pytest.mark.slow
@pytest.mark.parametrize("photons, verdict", [(0.2, "corrected"), (1, "too dim")])
def test_one_bit_frames_are_linearised_and_named(photons, verdict):
    filming = {"background": 0.01, "snr": None, "on_time": 20, "off_time": 40, "bleach_time": 1e9}
    emitters = simulate.filaments((24, 24), 2, rng=1)
    film = simulate.movie(emitters, (24, 24), 2000, photons=photons, rng=1, **filming)
    bits = film.movie > 0
    result = solved(bits)
    (warning,) = [text for text in result.warnings if "one-bit frames saturate" in text]
    assert (warning in result.reasons) == (verdict == "too dim")
    assert bits.sum() < 0.85 * film.movie.sum()
    assert result.mean.sum() == pytest.approx(film.movie.mean(axis=0).sum(), rel=0.12)
    assert "one-bit frames saturate" in solved(colorme.Covariance().add(bits)).reasons[0]


def test_maps_that_were_given_are_not_advised_again():
    film = simulate.movie(simulate.filaments(rng=1), frames=100, rng=1, **simulate.DYES["still"])
    movie = film.movie + np.random.default_rng(0).normal(0, 8, (40, 40))
    maps = {"offset": np.zeros((40, 40)), "gain": np.ones((40, 40))}
    assert "A dark frame and a gain map, given as offset and gain," in solved(movie).reasons[0]
    assert "A gain map, given as gain," in solved(movie, offset=maps["offset"]).reasons[0]
    assert "given as" not in solved(movie, **maps).reasons[0]


@pytest.mark.parametrize("size, cure", [(10, "too small"), (6500, "Divide that")])
def test_the_cure_for_a_pixel_size_points_the_right_way(size, cure):
    film = simulate.movie(simulate.filaments(rng=1), frames=100, rng=1)
    reason = colorme.reconstruct(film.movie, size).reasons[0]
    assert cure in reason and ("Divide" in reason) == (size > 100)


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1)])
def test_a_bright_line_through_the_middle_is_no_vibration(axes):
    filming = simulate.DYES["bright"] | {"psf": "diffraction", "frames": 200}
    movie = simulate.movie(simulate.line_pair(distance=90, rng=1), rng=2, **filming).movie
    said = " ".join(solved(movie.transpose(axes)).warnings)
    assert "vibration" not in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "dye"),
    [("rows 0.6 pixels apart", "switchable"), ("square pulses of 5%", "mostly steady")],
)
def test_what_a_correction_leaves_does_not_pass_for_a_narrow_psf(fault, dye):
    light, truth = instruments.scene(3, dye)
    clean = error_of(solved(counted(light)), truth)
    assert error_of(solved(instruments.FAULTS[fault](light)), truth) < clean + 0.02
