"""The prior's strength, and the halves of the frames that choose it."""

from itertools import pairwise

import numpy as np
import pytest
import scenes

import colorme
from colorme import Covariance, metrics, simulate
from colorme.covariance.halves import patches
from colorme.refine.regularisation import USUAL_REGULARISATION


def chosen(result):
    return result.estimates["strength"], result.estimates["strength_origin"]


@pytest.mark.parametrize("shape", [(9, 30), (50, 131)])
def test_the_halves_are_covariances_of_their_own_frames(shape):
    movie = np.random.default_rng(0).normal(1e4, 5, (150, *shape))
    sums = Covariance(detrend=False).add(movie[:7]).add(movie[7:])._sums.settled()
    parts = [movie[start:stop] for start, stop in pairwise((0, 32, 64, 96, 128, 139, 150))]
    for side, runs in enumerate(((0, 3, 4), (1, 2, 5))):
        centred = np.concatenate([parts[n] - parts[n].mean(axis=0) for n in runs])
        for place, among in patches(shape):
            lags, mean = sums.half(side, among)
            own = centred[:, *place]
            expected = (own[:, :-1, 2:] * own[:, 1:, :-2]).sum(axis=0) / (75 - 3)
            np.testing.assert_allclose(lags[:-1, 1, 4 - 2, 2:], expected, atol=1e-3)
            assert not lags[-1, 1].any() and not lags[:, 1, 4 - 2, :2].any()
            whole = np.concatenate([parts[n] for n in runs]).mean(axis=0)
            np.testing.assert_allclose(mean, whole[place], atol=1e-3)


def test_the_halves_follow_a_corrected_drift():
    movie = simulate.movie(simulate.points(count=40, rng=0), frames=400, drift=(2, -3), rng=0).movie
    sums = colorme.accumulate(movie, drift="correct")._sums
    totals = sums.halves.totals.sum(axis=0)
    counts = sums.halves.counts[:, 0].sum()
    assert sums.log.corrected
    np.testing.assert_allclose(totals / counts, sums.mean, atol=1e-3 * sums.mean.max())


def test_an_even_fill_gets_a_stronger_prior_than_a_mesh():
    fill, mesh = (
        colorme.reconstruct(simulate.movie(scenes.SHAPES[name](41), rng=41).movie, 100, 229)
        for name in ("filled", "mesh")
    )
    assert chosen(fill)[0] > 1.5 * chosen(mesh)[0]
    assert chosen(fill)[1] == "two halves of the frames"


@pytest.mark.parametrize("dye", ["switchable", "bright", "sparse"])
def test_an_even_band_is_not_drawn_as_filaments(dye):
    scene = simulate.movie(scenes.even_band(41), (24, 24), rng=41, **simulate.DYES[dye])
    result = colorme.reconstruct(scene.movie, 100, 229)
    assert scenes.ripple(result.intensity) < scenes.ripple(scene.truth()) + 0.06


def test_a_fixed_pattern_that_both_halves_share_is_not_drawn_as_texture():
    scene = simulate.movie(scenes.SHAPES["filled"](3), frames=300, rng=0, **simulate.DYES["still"])
    movie = scene.movie * np.random.default_rng(0).normal(1, 0.02, (40, 40))
    assert metrics.image_error(colorme.reconstruct(movie, 100, 229).intensity, scene.truth()) < 0.3


def test_the_patch_with_the_sample_chooses():
    emitters = simulate.filaments(count=3, rng=2)
    scene = simulate.movie(emitters + [0, 80], (40, 120), 100, rng=2)
    assert chosen(colorme.reconstruct(scene.movie, 100, 229))[1] == "two halves of the frames"


def test_windows_share_the_first_ones_choice_also_when_resumed(movie_file, tmp_path):
    def windows():
        return colorme.time_lapse(movie_file, fwhm=229, window=50, out=tmp_path / "out")

    next(windows())
    strengths, origins = zip(*map(chosen, windows()), strict=True)
    assert len(set(strengths)) == 1 and strengths[0] != USUAL_REGULARISATION
    assert origins == ("two halves of the frames", "the first window", "the first window")


def test_a_saved_covariance_keeps_its_halves(frames, result, tmp_path):
    colorme.accumulate(frames).save(tmp_path / "c.npz")
    assert chosen(colorme.reconstruct(tmp_path / "c.npz", 100, 229)) == chosen(result)


def test_too_few_frames_for_halves_get_the_usual_strength(frames):
    assert chosen(colorme.reconstruct(frames[:12], 100, 229)) == (
        USUAL_REGULARISATION,
        "the usual value",
    )
