"""An offset and a gain for each pixel."""

import numpy as np
import pytest
import tifffile

import colorme
from colorme import metrics, simulate
from colorme.cli import main
from colorme.covariance import sums_of
from colorme.covariance.camera import PixelMaps
from colorme.covariance.flat_field import flat_fielded
from colorme.read.inspection import read_image

RNG = np.random.default_rng(0)
OFFSET = RNG.normal(100, 8, (40, 48))
GAIN = RNG.normal(2, 0.15, (40, 48))
ROI = (4, 36), (8, 44)


@pytest.fixture(scope="module")
def photons():
    emitters = simulate.filaments((40, 48), rng=5)
    return simulate.movie(emitters, (40, 48), 200, rng=5, **simulate.DYES["dim"]).movie


@pytest.fixture(scope="module")
def counts(photons):
    return (photons * GAIN + OFFSET).astype("f4")


@pytest.mark.slow
@pytest.mark.parametrize("roi", [None, ROI])
@pytest.mark.parametrize("stored", [False, True])
def test_maps_give_the_picture_of_a_perfect_camera(photons, counts, roi, stored):
    perfect = colorme.reconstruct(photons, 100, 229, roi=roi)
    source, where = (colorme.accumulate(counts, roi=roi), {}) if stored else (counts, {"roi": roi})
    mapped = colorme.reconstruct(source, 100, 229, offset=OFFSET, gain=GAIN, **where)
    plain = colorme.reconstruct(source, 100, 229, offset=100, gain=2, **where)
    np.testing.assert_allclose(mapped.mean, perfect.mean, atol=1e-3)
    errors = [metrics.image_error(one.intensity, perfect.intensity) for one in (mapped, plain)]
    assert errors[0] < 0.02 and errors[1] > 0.15
    assert mapped.estimates["pixel_maps"] == ["offset", "gain"]
    assert mapped.settings["gain"] == np.median(GAIN)


def test_either_may_be_a_number_and_a_map_may_fit_the_roi(photons):
    inside = np.s_[4:36, 8:44]
    for movie, maps in (
        (photons * 2 + OFFSET, {"offset": OFFSET[inside], "gain": 2}),
        (photons * GAIN + 100, {"offset": 100, "gain": GAIN.tolist()}),
    ):
        found = colorme.reconstruct(movie, 100, 229, roi=ROI, **maps).mean
        np.testing.assert_allclose(found, photons.mean(axis=0)[inside], atol=1e-3)


def test_the_command_averages_a_dark_stack_and_notices_another(photons, counts, tmp_path, capsys):
    dark = OFFSET + np.array([-3, 0, 1, 2] * 10)[:, None, None]
    for name, image in {"movie": counts, "dark": dark, "gain": GAIN}.items():
        tifffile.imwrite(tmp_path / f"{name}.tif", image.astype("f4"))
    files = [str(tmp_path / name) for name in ("movie.tif", "dark.tif", "gain.tif", "out")]
    line = ["reconstruct", files[0], "--offset", files[1], "--gain", files[2], "-o", files[3]]
    line += ["--pixel-size", "100", "--fwhm", "229", "--window", "100"]
    assert main(line) == 0 and main(line) == 0
    last = colorme.load(tmp_path / "out/frames_000100")
    np.testing.assert_allclose(last.mean, photons[100:].mean(axis=0), atol=1e-3)
    tifffile.imwrite(files[2], GAIN[::-1].astype("f4"))
    assert main(line) == 1 and "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    "maps, words",
    [
        ({"offset": OFFSET.T}, "offset.* is 48×40 pixels, and the frames are 40×48. Give a dark"),
        ({"gain": GAIN[:9], "roi": ROI}, "gain.* is 9×48.* 40×48 or, within the roi, 32×36"),
        ({"gain": GAIN * (np.arange(48) != 7)}, "gain holds 0 at row 0, column 7"),
        ({"offset": OFFSET * np.nan}, "offset holds nan"),
        ({"offset": "nowhere.tif"}, "offset must be a number or a dark.* no file"),
        ({"gain": [1, 2, 3]}, "gain must be a number or a gain map"),
    ],
)
def test_a_wrong_map_is_refused_by_name(counts, maps, words):
    with pytest.raises(colorme.ColormeError, match=words):
        colorme.reconstruct(counts, 100, 229, **maps)


@pytest.mark.slow
def test_a_covariance_that_was_moved_cannot_take_maps():
    movie = simulate.movie(simulate.filaments(rng=3), frames=300, drift=(0, 2), rng=3).movie
    with pytest.raises(colorme.SettingsError, match="Give the movie"):
        colorme.reconstruct(colorme.accumulate(movie, drift="correct"), 100, offset=OFFSET[:, :40])


@pytest.mark.parametrize("axes", ["ZYX", "CYX", "TYX"])
def test_every_plane_of_an_imagej_stack_is_read(tmp_path, frames, axes):
    tifffile.imwrite(tmp_path / "a.tif", frames[:9], imagej=True, metadata={"axes": axes})
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif")[0], frames[:9])


def test_a_flat_fielded_covariance_is_that_of_flat_fielded_frames(counts):
    maps = PixelMaps(scale=2 / GAIN, shift=100 - 2 / GAIN * OFFSET)
    raw, corrected = (
        sums_of(colorme.accumulate(movie, detrend=False))
        for movie in (counts, counts * maps.scale + maps.shift)
    )
    expected = corrected.lags(5)
    found = flat_fielded(raw, maps).lags(5)
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())
