import numpy as np
import pytest

import colorme
from colorme import simulate
from colorme.steps import memory

PRESETS = ["structures", "points", "paper", "sparcom"]


def test_shapes_and_bookkeeping(frames, result):
    assert result.intensity.shape == result.support.shape == result.variance.shape == (96, 120)
    assert result.background.shape == (24, 30) and result.support.dtype == bool
    np.testing.assert_array_equal(result.support, result.variance > 0)
    assert not result.intensity[~result.support].any() and result.intensity.min() == 0
    assert result.fwhm == 229 and result.warnings == []
    assert result._repr_png_().startswith(b"\x89PNG")


def test_the_last_bit_of_the_frames_does_not_move_the_default_picture(frames, result):
    """Processors round differently."""
    rounded = frames * (1 + 1e-7 * np.random.default_rng(0).standard_normal(frames.shape))
    other = colorme.reconstruct(rounded.astype("f4"), 100, 229).intensity
    assert np.linalg.norm(other - result.intensity) < 1e-3 * np.linalg.norm(other)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["structures", "points", "paper"])
@pytest.mark.parametrize("q", [2, 3, 4, 5])
def test_a_lone_emitter_is_found_where_it_is(q, preset):
    pixel = np.array([8 * q + 1, 11 * q])
    scene = simulate.movie(
        [(pixel + 0.5) / q], (18, 22), 1000, photons=1e4, snr=None, bleach_time=1e9, rng=q
    )
    result = colorme.reconstruct(scene.movie, 100, 229, upsample=q, preset=preset)
    assert np.unravel_index(result.intensity.argmax(), result.support.shape) == tuple(pixel)
    centre = np.average(np.argwhere(result.support), 0, result.intensity[result.support])
    np.testing.assert_allclose(centre, pixel, atol=0.15)
    assert result.intensity.sum() == pytest.approx(scene.photons.sum(), rel=0.05)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_noiseless_emitter_keeps_its_dark_frames(preset):
    spot = simulate.movie(
        [[8.1, 9.4]], (18, 20), 200, photons=1e7, background=0, snr=None, rng=0
    ).movie.mean(0)
    on = np.random.default_rng(0).random(200) < 0.3
    result = colorme.reconstruct(on[:, None, None] * spot, 100, 229, preset=preset)
    assert result.estimates["blank_frames"] == []
    assert result.intensity.sum() == pytest.approx(on.mean() * spot.sum(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("factor", [2.0**-30, 2.0**25])
def test_units_do_not_matter(frames, preset, factor):
    plain, scaled = (
        colorme.reconstruct(frames * k, 100, 229, preset=preset) for k in (1.0, factor)
    )
    np.testing.assert_array_equal(scaled.support, plain.support)
    np.testing.assert_allclose(scaled.intensity / factor, plain.intensity, rtol=1e-3)
    assert scaled.noise_variance / factor**2 == pytest.approx(plain.noise_variance)


def test_offset_and_gain_give_photons(frames, result):
    photons = colorme.reconstruct(frames * 2.5 + 400, 100, 229, offset=400, gain=2.5)
    for name in ("intensity", "variance", "background", "mean"):
        expected = getattr(result, name)
        np.testing.assert_allclose(getattr(photons, name), expected, atol=2e-3 * expected.max())


@pytest.mark.parametrize("preset", ["structures", "paper"])
def test_the_noise_variance_is_found(preset):
    scene = simulate.movie(
        simulate.filaments(count=2, rng=1), background=2500, snr=None, photons=100, rng=1
    )
    result = colorme.reconstruct(scene.movie, 100, 229, preset=preset)
    assert result.noise_variance == pytest.approx(2500, rel=0.06)


def test_a_still_movie_has_an_empty_support_and_says_so(frames, tmp_path):
    with pytest.warns(colorme.ColormeWarning, match="support is empty"):
        result = colorme.reconstruct(np.repeat(frames[:1], 30, axis=0), 100, 229)
    assert not result.intensity.any()
    result.save(tmp_path / "out", report=True)
    assert not colorme.load(tmp_path / "out").support.any()


@pytest.mark.parametrize(
    "spoil, words",
    [
        (lambda movie: movie[0], "single image"),
        (lambda movie: movie[:1], "single image|too few frames"),
        (lambda movie: movie[:5], "too few frames"),
        (lambda movie: movie[:0], "single image|too few frames"),
        (lambda movie: movie[:, :3], "pixels"),
        (lambda movie: movie * 0, "blank"),
        (lambda movie: movie * 1j, "complex"),
        (lambda movie: movie * 1e30, "Scale"),
        (lambda movie: np.where(np.arange(150)[:, None, None] == 99, np.nan, movie), "Frame 99"),
        (lambda movie: np.where(movie == movie.max(), -np.inf, movie), "infinity"),
        (lambda movie: np.ma.masked_greater(movie, 500), "masked"),
        (lambda movie: np.stack([movie, movie], axis=1), "time_axis"),
        (lambda movie: "absent.tif", "does not exist"),
        (lambda movie: None, "real camera counts"),
    ],
)
def test_bad_movies_are_refused(frames, spoil, words):
    with pytest.raises(colorme.InputError, match=words):
        colorme.reconstruct(spoil(frames), 100, 229)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"pixel_size": 0.1, "fwhm": 0.229}, "in nm"),
        ({"fwhm": 0.229}, "in nm"),
        ({"fwhm": 22_900}, "in nm"),
        ({"fwhm": float("nan")}, "fwhm"),
        ({"fwhm": (1, 2, 3)}, "rows, columns"),
        ({"pixel_size": -100}, "pixel_size"),
        ({"pixel_size": None}, "pixel size is unknown"),
        ({"fwhm": None, "na": 1.4}, "wavelength"),
        ({"fwhm": None, "na": 1.4, "wavelength": 0.51}, "nm"),
        ({"upsample": 2.5}, "whole number"),
        ({"preset": "best"}, "structures"),
        ({"lambda_": 1}, "no option"),
        ({"workers": 0}, "workers"),
        ({"frames": (0, 151)}, "0:150"),
        ({"roi": (0, 10, 0, 10)}, "top, bottom"),
    ],
)
def test_bad_options_are_refused(frames, options, words):
    with pytest.raises(colorme.SettingsError, match=words):
        colorme.reconstruct(frames, **{"pixel_size": 100, "fwhm": 229} | options)


def test_frames_and_roi_select_as_slices_do(frames, movie_file):
    chosen = colorme.reconstruct(movie_file, fwhm=229, frames=(10, 120), roi=np.s_[2:20, 5:])
    expected = colorme.reconstruct(frames[10:120, 2:20, 5:], 100, 229)
    np.testing.assert_array_equal(chosen.intensity, expected.intensity)


class Watched:
    """A movie that understands only slices of time, and notes the longest."""

    def __init__(self, frames, shape=None):
        self.frames = frames
        self.shape = shape or frames.shape
        self.dtype = frames.dtype
        self.longest = 0

    def __getitem__(self, time):
        self.longest = max(self.longest, time.stop - time.start)
        return self.frames[time]


def test_frames_are_streamed(frames, result):
    movie = Watched(frames)
    np.testing.assert_array_equal(colorme.reconstruct(movie, 100, 229).intensity, result.intensity)
    assert movie.longest == 64


def test_a_job_too_large_is_refused_before_a_frame_is_read(frames, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 4e9)
    movie = Watched(frames, (1000, 8192, 8192))
    with pytest.raises(colorme.ResourceError, match=r"about \d+\.\d GB.*4.0 GB.*roi"):
        colorme.reconstruct(movie, 100, 229)
    assert movie.longest == 0


@pytest.fixture(scope="module")
def wide_field():
    shape = (90, 101)
    bright = 100 + 500 * np.hanning(shape[1])
    scene = simulate.movie(
        simulate.filaments(shape, 10, spacing=6, rng=0), shape, 300, background=bright, rng=0
    )
    return colorme.accumulate(scene.movie)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, limit",
    [
        ({}, 0.05),
        ({"penalty": "l1", "tolerance": 1e-5, "refine": False}, 0.003),
        ({"background": "constant"}, 0.05),
    ],
)
def test_tiles_leave_no_seams(wide_field, options, limit):
    whole, tiled = (
        colorme.reconstruct(wide_field, 100, 229, tile=side, **options) for side in (200, 40)
    )
    assert np.linalg.norm(tiled.intensity - whole.intensity) < limit * np.linalg.norm(
        whole.intensity
    )
    assert (tiled.support != whole.support).sum() < 0.005 * whole.support.sum()
    change = abs(tiled.background / whole.background - 1)
    assert np.quantile(change, 0.99) < 0.003 and change.max() < 0.015


def test_workers_do_not_change_the_result(wide_field):
    one, three = (colorme.reconstruct(wide_field, 100, 229, tile=50, workers=n) for n in (1, 3))
    np.testing.assert_array_equal(one.intensity, three.intensity)


def test_sofi_is_centred_and_sharper_than_the_mean():
    scene = simulate.movie([[8.375, 10.625]], (18, 22), 500, bleach_time=1e9, rng=0)
    image = colorme.sofi(scene.movie)
    assert np.unravel_index(image.argmax(), image.shape) == (33, 42)
    assert 6 <= (image[33] > image.max() / 2).sum() <= 8  # The PSF is 9.2 fine pixels wide.
