"""Doubts about weak data and about the fit, and what they advise."""

import re

import numpy as np
import pytest
import verdicts

import colorme
from colorme import simulate
from colorme.quality.fit_checks import allowed_residual
from colorme.variants import REFINED


def film(dye, frames, **more):
    emitters = simulate.mesh(rng=8)
    return simulate.movie(emitters, frames=frames, rng=8, **simulate.DYES[dye] | more).movie


def advised(result, cure):
    """The cure's words, and the resolution that it promises."""
    assert result.verdict == "doubtful"
    found = re.search(cure + r".* from (\d+) to (\d+) nm", " ".join(result.reasons))
    assert float(found[found.lastindex - 1]) == pytest.approx(result.resolution, abs=1)
    return found[1], float(found[found.lastindex])


@pytest.mark.slow
@pytest.mark.parametrize(
    "dye, frames, refine", [("faint", 80, True), ("still", 50, True), ("dim", 150, False)]
)
def test_the_frames_that_are_advised_give_the_resolution_that_is_promised(dye, frames, refine):
    result = colorme.reconstruct(film(dye, frames), 100, 229, refine=refine)
    count, promised = advised(result, r"About (\d+) frames would take")
    longer = colorme.reconstruct(film(dye, int(count)), 100, 229, refine=refine)
    assert (
        longer.resolution == pytest.approx(promised, rel=0.1) and promised < 0.9 * result.resolution
    )


def test_a_dark_frame_is_advised_where_a_pattern_is_the_limit():
    dark = np.random.default_rng(0).normal(0, 5, (40, 40))
    movie = film("still", 300) + dark
    _, promised = advised(colorme.reconstruct(movie, 100, 229), "A dark frame")
    mended = colorme.reconstruct(movie, 100, 229, offset=dark)
    assert mended.resolution == pytest.approx(promised, rel=0.1)


def test_a_rough_psf_says_how_many_frames_would_measure_it():
    rough = " ".join(colorme.reconstruct(film("dim", 40, fwhm=400), 100).reasons)
    count = int(re.search(r"About ([\d,]+) frames would measure", rough)[1].replace(",", ""))
    assert "weak signal" not in " ".join(
        colorme.reconstruct(film("dim", count, fwhm=400), 100).reasons
    )


@pytest.mark.parametrize("rise", [0, 15])
def test_a_sample_that_rises_out_of_focus_is_a_sound_section(rise):
    emitters = simulate.mesh(rng=8)
    scene = simulate.movie(emitters, frames=300, depth=rise * emitters[:, 0], rng=8)
    result = colorme.reconstruct(scene.movie, 100)
    assert result.verdict == "sound"
    assert ("fades where it leaves" in dict(result.summary())["section"]) == bool(rise)
    assert (result.estimates["width_spread"] > 0.015) == bool(rise)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [254, 512, 10151])
def test_faint_blinking_out_of_focus_is_not_drawn_as_dots(seed):
    """The width is rough here, and its spread does not show."""
    outcome = verdicts.outcome(seed)
    assert outcome.error < outcome.deconvolved + 0.03


@pytest.mark.parametrize(
    "residual, spread, doubted",
    [(0.11, 0.0, True), (0.136, 0.25, False), (0.137, 0.2, True), (0.164, 0.28, True)],
)
def test_an_uneven_focus_excuses_only_a_little_residual(residual, spread, doubted):
    assert (residual > allowed_residual(REFINED, spread)) == doubted
