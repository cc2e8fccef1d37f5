"""Drift under the default settings."""

import numpy as np
import pytest
from studies import EMITTERS, QUICK, SHAPE, film

import colorme
from colorme import metrics, simulate

BRIGHT = {"photons": 1000}


def stepping(travel, frames=128, **filming):
    """Frames in runs of 8, from a start at the emitters' own place."""
    runs = frames // 8
    places = (tuple(np.multiply(travel, (n + 0.5) / runs)) for n in range(runs))
    return np.concatenate([film(n, 8, place, **filming) for n, place in enumerate(places)])


@pytest.fixture(scope="module")
def drifting():
    return stepping((1.5, 2), **BRIGHT)


@pytest.fixture(scope="module")
def corrected(drifting):
    return colorme.reconstruct(drifting, 100, 229, workers=1)


def error_of(result):
    truth = simulate.rasterize(EMITTERS, SHAPE)
    inner = np.s_[12:-12, 12:-12]
    return metrics.image_error(
        result.intensity * truth[inner].sum() / result.intensity[inner].sum(), truth
    )


@pytest.mark.slow
def test_a_fast_drift_is_corrected_within_its_blocks_too(corrected):
    still = colorme.reconstruct(stepping((0, 0), **BRIGHT), 100, 229, workers=1)
    assert corrected.verdict == "sound"
    assert error_of(corrected) < error_of(still) + 0.06


@pytest.mark.slow
def test_the_strip_that_left_the_frame_is_empty_and_a_region_over_it_says_so(corrected):
    assert corrected.estimates["seen"] == [[0, 23], [0, 22]]
    assert not corrected.intensity[:, 88:].any()
    assert corrected.intensity[:, 84:88].any()
    assert corrected.estimates["masked_pixels"] == 0
    assert "strip that left the frame" in " ".join(corrected.warnings)
    regions = [colorme.Shape(str(x), "rectangle", [(500, 500), (x, 1500)]) for x in (2200, 2300)]
    inside, over = colorme.measure_all(corrected, regions).rows
    assert inside["warnings"] is None
    assert "strip" in over["warnings"]


@pytest.mark.slow
def test_a_drift_of_pixels_within_one_block_is_corrected():
    still, moved = (
        colorme.reconstruct(stepping(far, **BRIGHT), 100, 229) for far in ((0, 0), (0, 3))
    )
    assert moved.estimates["drift"]["corrected"]
    assert error_of(moved) < error_of(still) + 0.06


@pytest.mark.slow
@pytest.mark.parametrize("travel", [0, 0.25])
def test_a_movie_that_is_all_but_still_keeps_its_picture(travel):
    movie = stepping((0, travel), 256, **BRIGHT)
    for window in (None, 128):
        (default,), (warned,) = (
            colorme.reconstruct_all(movie, 100, 229, window=window, **QUICK, **options)
            for options in ({}, {"drift": "warn"})
        )
        np.testing.assert_array_equal(default.intensity, warned.intensity)
        if window is None:
            assert default[0, 0, 0].estimates["drift"]["significant"] == bool(travel)


def test_a_covariance_is_corrected_only_if_it_was_gathered_in_one_call(drifting):
    def result_of(covariance):
        return colorme.reconstruct(covariance, 100, 229, **QUICK)

    assert result_of(colorme.accumulate(drifting)).verdict == "sound"
    later = film(frames=128, shift=(1.5, 2), **BRIGHT)
    for covariance in (
        colorme.Covariance().add(drifting),
        colorme.accumulate(drifting).add(later),
        colorme.accumulate(drifting).merge(colorme.accumulate(later)),
    ):
        assert "A covariance cannot be moved back" in result_of(covariance).reasons[0]


def test_sofi_says_so_and_the_published_method_leaves_it(drifting):
    with pytest.warns(colorme.ColormeWarning, match="drifted by 2.. pixels; that was corrected"):
        colorme.sofi(drifting)
    published = colorme.reconstruct(drifting, 100, 229, preset="sparcom", **QUICK)
    assert not published.estimates["drift"]["corrected"]


@pytest.mark.slow
def test_padding_beside_a_dense_sample_costs_it_no_light():
    mesh = simulate.filaments((40, 40), 40, rng=2)
    movie = simulate.movie(
        mesh, frames=100, fwhm=266, psf="airy", rng=0, **simulate.DYES["switchable"]
    ).movie
    movie[:, 34:] = movie[:, :, 32:] = 0
    padded, cropped = (
        colorme.reconstruct(one, 100, 266, **QUICK) for one in (movie, movie[:, :34, :32])
    )
    assert padded.intensity.sum() == pytest.approx(cropped.intensity.sum(), rel=0.05)


def spots(places, seed):
    """Twenty frames in which these dyes are on."""
    steady = {"steady": 1, "snr": None, "photons": 3000, "rng": seed}
    return simulate.movie(np.array(places), SHAPE, 20, **steady).movie


def test_dyes_that_take_turns_are_not_moved_onto_each_other_but_a_lone_bead_is():
    def moved(*windows):
        movie = np.concatenate([spots(places, n) for n, places in enumerate(windows)])
        (series,) = colorme.reconstruct_all(movie, 100, 229, window=20, **QUICK)
        return "moved" in series[-1, 0, 0].estimates

    assert not moved([(10, 9), (10, 9), (15, 17)], [(13, 8), (13, 8), (7, 15)])
    assert moved(*([(10 + n, 9.5)] for n in range(3)))


def test_the_empty_strip_of_a_series_is_not_taken_for_bleaching():
    mesh = simulate.filaments((60, 60), 30, rng=1) - 15
    filming = simulate.DYES["switchable"] | {"photons": 300, "bleach_time": 1e9}
    windows = (simulate.movie(mesh + (0, 2 * n), SHAPE, 20, rng=n, **filming) for n in range(4))
    movie = np.concatenate([one.movie for one in windows])
    (moved,), (left,) = (
        colorme.reconstruct_all(movie, 100, 229, window=20, drift=drift, **QUICK)
        for drift in ("correct", "warn")
    )
    assert not moved[3, 0, 0].intensity[:, -10:].any()
    label = "bleaching, channel 0"
    assert dict(moved.summary())[label] == dict(left.summary())[label]
