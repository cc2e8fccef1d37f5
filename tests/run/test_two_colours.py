import measuring
import numpy as np
import pytest
import tifffile

import colorme
from colorme import cli, simulate

SHAPE = (128, 128)
SEED = 4
REGION = {"roi": ((70, 106), (20, 56)), "time_axis": 0}
CROSS = np.vstack([np.linspace((60, 38), (116, 38), 2000), np.linspace((88, 10), (88, 66), 2000)])


@pytest.fixture(scope="module")
def two():
    """The same cross in two colours, which the optics have put apart."""
    places = (CROSS, 240), (measuring.second_channel(CROSS, SHAPE, SEED), 290)
    return np.stack([simulate.movie(one, SHAPE, 120, fwhm=w, rng=w).movie for one, w in places], 1)


@pytest.fixture(scope="module")
def beads():
    return measuring.bead_image(SHAPE, 30, 5000, SEED)


def centres(result):
    lines = ((1000, 900), (2600, 900)), ((2700, 1000), (2700, 2600))
    return np.array([colorme.profile(result, *line).peaks[0].centre for line in lines])


def test_aligned_colours_overlap_and_keep_their_light_and_width(two, beads):
    apart, together = (
        colorme.reconstruct_all(
            two, 100, "240/290", channel="all", align=one, resolution=True, **REGION
        )[0]
        for one in (None, beads)
    )
    first = together[0, 0, 0]
    before = apart[0, 0, 1]
    after = together[0, 0, 1]
    np.testing.assert_array_equal(first.intensity, apart[0, 0, 0].intensity)
    assert abs(centres(before) - centres(first)).max() > 100
    assert abs(centres(after) - centres(first)).max() < 15
    assert after.estimates["alignment"]["residual"] < 15 and after.verdict == "sound"
    assert "alignment, channel 1" in dict(together.summary())
    assert dict(apart.summary())["alignment"].startswith("none")
    strips = [one.intensity[24:40].sum(axis=0) for one in (before, after)]
    assert strips[1].sum() == pytest.approx(strips[0].sum(), rel=0.05)
    spreads = [np.cov(np.arange(len(one)), aweights=one) ** 0.5 for one in strips]
    assert spreads[1] == pytest.approx(spreads[0], rel=0.06)
    assert not after.intensity[~after.support].any() and after.intensity.min() == 0
    for name in ("mean", "agreement"):
        crests = [getattr(one, name)[:12].sum(axis=0).argmax() for one in (first, after)]
        assert abs(crests[0] - crests[1]) <= 4 * (name == "agreement") + 1


def test_each_of_three_channels_gets_its_own_map(two, beads):
    """The third channel lies on the first, so its map moves nothing."""
    movie = two[:40, [0, 1, 0]]
    (series,) = colorme.reconstruct_all(
        movie, 100, "240/290/240", channel="all", align=beads[[0, 1, 0]], **REGION
    )
    first, second, third = series
    np.testing.assert_allclose(third.estimates["alignment"]["matrix"], np.eye(2, 3), atol=1e-6)
    np.testing.assert_allclose(third.mean, first.mean, rtol=1e-4)
    assert abs(second.estimates["alignment"]["matrix"] - np.eye(2, 3)).max() > 1


def test_points_move_with_their_picture(two, beads):
    result = colorme.reconstruct(two, 100, 290, channel=1, align=beads, preset="points", **REGION)
    upright = result.points[result.points[:, 1] < 1200]
    assert np.median(upright[:, 0]) == pytest.approx(1800, abs=15)


@pytest.mark.slow
@pytest.mark.parametrize("side, count, seed", [(256, 40, 0), (256, 200, 1), (1500, 12, 3)])
def test_the_map_is_within_15_nm(side, count, seed):
    assert max(measuring.alignment_errors(side, count, 5000, seed)) < 15


def test_a_map_that_is_unsure_where_it_is_used_is_doubted(two):
    corner = np.mgrid[6:30:12, 90:126:12].reshape(2, -1).T
    bead = simulate.DYES["still"] | {"photons": 4000}
    beads = np.concatenate(
        [simulate.movie(corner + n / 3, SHAPE, 1, rng=n, **bead).movie for n in (0, 1)]
    )
    result = colorme.reconstruct(two, 100, 290, channel=1, align=beads, **REGION)
    assert result.verdict == "doubtful" and "aligned only to about" in result.reasons[-1]
    assert result.summary()[0] == ("verdict", "doubtful: the channels are poorly aligned")


@pytest.mark.parametrize(
    "change, options, words",
    [
        (lambda b: b[0], {"channel": 1}, "has one channel"),
        (lambda b: b[:, :126], {"channel": 1}, "126×128 pixels.*128×128"),
        (lambda b: np.stack([b[0], b[1].T]), {"channel": 1}, "No affine map.*mirrored or not"),
        (lambda b: np.random.default_rng(0).poisson(50, b.shape), {"channel": 1}, "the 0 beads"),
    ],
)
def test_beads_that_do_not_suit_are_refused(two, beads, change, options, words):
    with pytest.raises(colorme.InputError, match=words):
        colorme.reconstruct(two, 100, 290, align=change(beads), **options, **REGION)


def test_aligning_needs_a_channel_that_the_beads_have(two, beads):
    with pytest.raises(colorme.SettingsError, match="several channels.*--channel"):
        colorme.reconstruct(two[:, 1], 100, 290, align=beads)
    with pytest.raises(colorme.InputError, match="beads' image has no channel 2"):
        colorme.reconstruct(two[:20, [0, 1, 1]], 100, 290, align=beads, channel=2, **REGION)


@pytest.mark.slow
def test_a_psf_for_each_channel(two, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite(
        "two.tif", two[:40, :, 70:100, 20:50].astype("f4"), imagej=True, metadata={"axes": "TCYX"}
    )
    bead = simulate.DYES["still"] | {"photons": 1e6, "shape": (25, 25), "frames": 1}
    spots = [simulate.movie([[12.5, 12.5]], fwhm=w, rng=w, **bead).movie[0] for w in (240, 290)]
    tifffile.imwrite("both.tif", np.float32(spots), imagej=True)
    tifffile.imwrite("a.tif", spots[0]), tifffile.imwrite("b.tif", spots[1])
    line = "reconstruct two.tif --pixel-size 100 --channel all -o out --overwrite -q "
    for given in (
        "--fwhm 240/0.29um",
        "--psf both.tif",
        "--psf a.tif,b.tif",
        "--na 1.2 --wavelength 514/621",
    ):
        assert cli.main((line + given).split()) == 0
        assert [one.fwhm for one in colorme.load("out")] == pytest.approx([240, 290], rel=0.02)
    assert colorme.reconstruct("two.tif", 100, {1: 280}, channel=1).fwhm == 280
    with pytest.raises(
        colorme.SettingsError, match="given for channels 1, but this movie is channel 0"
    ):
        colorme.reconstruct("two.tif", 100, {1: 280}, channel=0)
    with pytest.warns(colorme.ColormeWarning, match="rows and columns.*write 240/290"):
        colorme.reconstruct_all("two.tif", 100, "240,290", channel="all")
    alone = colorme.reconstruct(two[:40, 0, 70:100, 20:50], 100, "240,250")
    assert not any("rows and columns" in text for text in alone.warnings)
