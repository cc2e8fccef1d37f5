"""Local motion of a living sample."""

import faults
import numpy as np
import pytest
import scenes
import stacks

import colorme
from colorme import metrics, simulate
from colorme.covariance.corrections.nonrigid_motion import remove_nonrigid_motion
from colorme.covariance.sampling import detrended, rich_sample
from colorme.covariance.trends import trend_basis


def held_still(frames):
    level = np.zeros(frames.shape[1:])
    basis = trend_basis(frames, True)
    return remove_nonrigid_motion(frames, level, basis, rich_sample(frames, level, basis))


@pytest.mark.parametrize("fwhm", [150, 229, 500])
@pytest.mark.parametrize("name", ["tubules", "sheets", "mesh"])
def test_a_still_sample_is_left_alone(name, fwhm):
    frames = simulate.movie(scenes.SHAPES[name](3), frames=64, fwhm=fwhm, rng=3).movie
    still, variance = held_still(frames)
    assert still is frames and variance == 0


def test_a_large_frame_is_held_still_all_over():
    shape = (150, 140)
    rng = np.random.default_rng(2)
    filming = simulate.DYES["still"] | {"photons": 1e6, "background": 0}
    emitters = simulate.filaments(shape, 25, spacing=6, rng=2)
    light = simulate.movie(emitters, shape, 32, rng=2, **filming).movie / 100
    noise = rng.normal(0, 5, light.shape)
    moving = (faults.swayed(light, 10, 1, rng) + noise).astype("f4")
    still, variance = held_still(moving)
    basis = trend_basis(moving, True)
    before, after = (detrended(one - light - noise, basis).var(axis=0) for one in (moving, still))
    assert variance**0.5 == pytest.approx(0.1, rel=0.25)
    for quarter in (np.s_[8:75, 8:70], np.s_[75:-8, 8:70], np.s_[8:75, 70:-8], np.s_[75:-8, 70:-8]):
        assert after[quarter].sum() < 0.1 * before[quarter].sum()


@pytest.mark.slow
def test_a_swaying_filament_is_not_drawn_double(monkeypatch):
    def error():
        image = colorme.reconstruct(faults.living(10), 100, 229).intensity
        return metrics.image_error(image, faults.scene().truth())

    mended = error()
    monkeypatch.setattr(
        "colorme.covariance.corrections.nonrigid_motion.remove_nonrigid_motion",
        lambda frames, *_: (frames, 0.0),
    )
    assert mended < error() - 0.15


def test_motion_that_outweighs_the_blinking_is_doubted():
    filming = simulate.DYES["still"] | {"photons": 1e6, "background": 0}
    light = simulate.movie(simulate.filaments(rng=2), frames=200, rng=2, **filming).movie / 1e4
    rng = np.random.default_rng(0)
    result = colorme.reconstruct(rng.poisson(faults.swayed(light, 10, 1, rng) + 50), 100, 229)
    assert result.verdict == "doubtful" and "sways by" in " ".join(result.reasons)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_blinking_of_emitters_out_of_focus_is_no_motion(seed):
    rng = np.random.default_rng(seed)
    dyes = stacks.winding_tubes(rng, 64, 30, (5, 19))
    dyes = dyes[np.hypot(*(dyes[:, 1:] - 32).T) < 22]
    stack = stacks.film(dyes, rng, 64, [0, 24], 60)
    assert [held_still(stack[:, plane])[1] for plane in (0, 1)] == [0, 0]
