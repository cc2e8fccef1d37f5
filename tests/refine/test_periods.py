"""Fine periods are kept where the data hold them, and nowhere else; `period` says how fine."""

import numpy as np
import pytest
import scenes

import colorme
from colorme import metrics, simulate
from colorme.optics.phases import by_phase
from colorme.refine.nesterov import Unknown
from colorme.refine.padded_grid import PaddedGrid
from colorme.refine.refine import Refinement
from colorme.refine.roughness import RELAXED, Roughness


def filming(dye, frames=300):
    return simulate.DYES[dye] | scenes.LENS | {"frames": frames}


@pytest.mark.parametrize("dye, frames, period", [("switchable", 300, 180), ("bright", 500, 150)])
def test_a_grating_that_the_lens_does_not_pass_keeps_half_its_contrast(dye, frames, period):
    kept, result = scenes.kept_contrast(period, 7, **filming(dye, frames))
    assert 0.5 < kept < 1.1
    assert "finer than the lens's own 223 nm" in dict(result.summary())["period"]
    assert "no finer" not in dict(result.summary())["period"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "dye, frames", [("bright", 500), ("bright", 20), ("switchable", 300), ("still", 300)]
)
def test_the_stated_period_is_within_15_percent(dye, frames):
    period = scenes.kept_contrast(200, 8, **filming(dye, frames))[1].period
    wider, finer = (
        scenes.kept_contrast(period / k, 8, **filming(dye, frames))[0] for k in (0.85, 1.15)
    )
    assert finer < 0.5 < wider


@pytest.mark.slow
def test_the_stated_period_holds_for_a_faint_grating_under_a_wide_psf():
    few = filming("switchable", 60) | {"fwhm": 320}
    period = scenes.kept_contrast(300, 301, **few)[1].period
    wider, finer = (scenes.kept_contrast(period / k, 301, **few)[0] for k in (0.85, 1.15))
    assert finer < 0.5 < wider


@pytest.mark.parametrize("period", [220, 232])
def test_a_grating_at_the_cutoff_is_kept_too(period):
    assert scenes.kept_contrast(period, 8, **filming("bright", 20))[0] > 0.8


def test_still_dyes_are_said_to_pass_no_finer_period_than_the_lens():
    kept, result = scenes.kept_contrast(180, 7, **filming("still"))
    assert abs(kept) < 0.1 and result.period > result.estimates["resolution"]["lens_period_nm"]
    assert "no finer than the lens's own" in dict(result.summary())["period"]


def assert_prior_is_not_relaxed(movie, monkeypatch):
    found = colorme.reconstruct(movie, 100, 229).intensity
    monkeypatch.setattr(Refinement, "relax_for_gratings", lambda *_: None)
    np.testing.assert_array_equal(found, colorme.reconstruct(movie, 100, 229).intensity)


@pytest.mark.slow
@pytest.mark.parametrize("dye", ["bright", "switchable", "dim"])
def test_an_even_band_gains_no_stripes(dye, monkeypatch):
    scene = simulate.movie(scenes.even_band(3), (24, 24), rng=3, **filming(dye))
    assert_prior_is_not_relaxed(scene.movie, monkeypatch)


def test_crossing_filaments_gain_no_beads(monkeypatch):
    emitters = simulate.filaments((80, 80), 9, spacing=6, rng=1)
    scene = simulate.movie(emitters, (80, 80), rng=1, **filming("bright"))
    assert_prior_is_not_relaxed(scene.movie, monkeypatch)


def test_cristae_show():
    scene = simulate.movie(scenes.SHAPES["striped"](5), rng=5, **scenes.LENS)
    result = colorme.reconstruct(scene.movie, 100, 229)
    assert metrics.image_error(result.intensity, scene.truth()) < 0.42


@pytest.mark.parametrize("sign", [1, -1])
def test_the_prior_is_relaxed_across_a_grating_and_not_along_it(sign):
    grid = PaddedGrid(np.ones((12, 12), bool), 2)
    rows, columns = np.indices(np.multiply(grid.shape, 4))

    flat = {"emitters": Unknown(by_phase(np.full(rows.shape, 10.0)))}

    def point(slope):
        return {"emitters": Unknown(by_phase(10 + 0.01 * (rows + slope * columns)))}

    def penalties(normal):
        roughness = Roughness(grid, 1.0, np.ones(grid.shape, np.float32), 1)
        if normal is not None:
            roughness.relax_across(normal[:, None, None] * np.ones(grid.shape))
        roughness.refit(flat)
        values = [roughness.value(point(slope)) for slope in (sign, -sign)]
        return np.array(values) - roughness.value(flat)

    falling = np.array([sign > 0, sign < 0, 0], float)
    assert penalties(falling) / penalties(None) == pytest.approx([RELAXED, 1], rel=0.02)
