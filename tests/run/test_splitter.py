"""Two colours side by side on one chip."""

import pickle

import measuring
import numpy as np
import pytest
import tifffile

import colorme
from colorme import cli, simulate

SHAPE = (96, 96)
SEED = 4
ROI = ((46, 82), (10, 46))
CROSS = np.vstack([np.linspace((40, 26), (90, 26), 1800), np.linspace((62, 2), (62, 52), 1800)])
FLIPS = {None: (), "left to right": (-1,), "top to bottom": (-2,), "both ways": (-2, -1)}
CHIP = np.arange(12 * 2 * 8 * 11).reshape(12, 2, 8, 11)


@pytest.fixture(scope="module")
def colours():
    places = CROSS, measuring.second_channel(CROSS, SHAPE, SEED)
    return [simulate.movie(one, SHAPE, 70, rng=n).movie for n, one in enumerate(places)]


@pytest.fixture(scope="module")
def beads():
    return measuring.bead_image(SHAPE, 24, 5000, SEED)


def on_one_chip(pair, mirror, axis=-1):
    return np.concatenate([pair[0], np.flip(pair[1], FLIPS[mirror])], axis)


@pytest.mark.parametrize(
    "split, channel, place",
    [
        ("left-right", 0, np.s_[:, 0, :, :5]),
        ("left-right", 3, np.s_[:, 1, :, 6:]),
        ("top-bottom", 1, np.s_[:, 0, 4:]),
        ("quadrants", 6, np.s_[:, 1, 4:, :5]),
    ],
)
def test_the_parts_of_each_channel_count_fastest(tmp_path, split, channel, place):
    tifffile.imwrite(tmp_path / "a.tif", CHIP.astype("u2"), imagej=True, metadata={"axes": "TCYX"})
    for source, more in ((tmp_path / "a.tif", {}), (CHIP, {"time_axis": 0})):
        options = {"split": split, "channel": channel, "roi": ((1, 4), (2, 5))} | more
        with colorme.open_movie(source, **options) as movie:
            np.testing.assert_array_equal(movie[:], CHIP[place][:, 1:4, 2:5])
            np.testing.assert_array_equal(pickle.loads(pickle.dumps(movie))[:], movie[:])


def test_joined_parts_are_split_once(tmp_path):
    for n in (0, 1):
        tifffile.imwrite(tmp_path / f"{n}.tif", CHIP[:, n].astype("u2"), photometric="minisblack")
    with colorme.open_movie(tmp_path, join=True, split="top-bottom", channel=1) as movie:
        np.testing.assert_array_equal(movie[:], np.concatenate(CHIP.swapaxes(0, 1))[:, 4:])


def test_a_part_must_be_chosen():
    with pytest.raises(colorme.InputError, match="has 2 channels. Choose one with --channel"):
        colorme.open_movie(CHIP[:, 0], split="left-right")
    with pytest.raises(colorme.InputError, match="no channel 2"):
        colorme.open_movie(CHIP[:, 0], split="left-right", channel=2)
    with pytest.raises(colorme.SettingsError, match="left-right, top-bottom, quadrants"):
        colorme.open_movie(CHIP[:, 0], split="halves")


@pytest.fixture(scope="module")
def two_cameras(colours, beads):
    movie = np.stack(colours, 1)
    return colorme.reconstruct(movie, 100, 229, channel=1, time_axis=0, align=beads, roi=ROI)


@pytest.mark.slow
@pytest.mark.parametrize("mirror", FLIPS)
def test_beads_show_the_flip(colours, beads, two_cameras, mirror):
    movie = on_one_chip(colours, mirror)
    options = {"split": "left-right", "align": on_one_chip(beads, mirror), "roi": ROI}
    result = colorme.reconstruct(movie, 100, 229, channel=1, **options)
    peak = two_cameras.intensity.max()
    np.testing.assert_allclose(result.intensity, two_cameras.intensity, atol=0.01 * peak)
    assert result.source.get("mirrored") == mirror
    assert any(f"mirrored {mirror}" in text for text in result.warnings) == bool(mirror)


def test_a_second_camera_may_be_mirrored_too(colours, beads, two_cameras):
    movie = np.stack([colours[0], colours[1][:, ::-1]], 1)
    flipped = np.stack([beads[0], beads[1, ::-1]])
    with colorme.open_movie(movie, channel=1, time_axis=0, roi=ROI) as opened:
        result = colorme.reconstruct(opened, 100, 229, align=flipped)
        covariance = colorme.accumulate(opened)
    np.testing.assert_allclose(result.mean, two_cameras.mean, rtol=1e-3)
    with pytest.raises(colorme.SettingsError, match="mirrored.*not its covariance"):
        colorme.reconstruct(covariance, 100, 229, align=flipped)


def test_the_command_takes_both_colours_and_the_whole_chips_dark_frame(
    colours, beads, two_cameras, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    dark = np.random.default_rng(0).normal(100, 30, (192, 96))
    images = {"movie": on_one_chip(colours, "both ways", -2) + dark, "dark": dark}
    for name, image in (images | {"beads": on_one_chip(beads, "both ways", -2)}).items():
        tifffile.imwrite(f"{name}.tif", image.astype("f4"))
    words = "reconstruct movie.tif --pixel-size 100 --fwhm 229 --split top-bottom --channel all"
    more = "--align beads.tif --offset dark.tif --roi 46:82,10:46 -o out"
    assert cli.main(f"{words} {more}".split()) == 0
    series = colorme.load("out")
    assert series.shape == (1, 1, 2)
    np.testing.assert_allclose(series[0, 0, 1].mean, two_cameras.mean, rtol=1e-3)
    assert "mirrored both ways" in dict(series.summary())["alignment, channel 1"]


def test_a_regular_grid_cannot_show_the_flip(colours):
    grid = np.mgrid[12:90:12, 12:90:12].reshape(2, -1).T
    image = simulate.movie(grid, SHAPE, 1, rng=0, **simulate.DYES["still"] | {"photons": 5000})
    with pytest.raises(colorme.InputError, match="too regularly"):
        colorme.reconstruct(
            on_one_chip(colours, None), 100, 229, split="left-right", channel=1,
            align=np.tile(image.movie[0], 2),
        )  # fmt: skip
