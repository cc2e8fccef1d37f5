"""Volumes of known samples, filmed through a vectorial lens."""

from functools import cache

import numpy as np
import pytest
import stacks
import volumes
from scipy import ndimage
from z_stacks import SIDE, dyes, plain, quick, small

import colorme

FOCI = range(0, 13, 2)
LONG = 128  # frames


def film(sample=None, seed=0, **filming):
    sample = dyes() if sample is None else sample
    return stacks.film(
        sample, np.random.default_rng(seed), SIDE, **{"foci": FOCI, "frames": 60} | filming
    )


def scored(stack, sample=None, **options):
    """The volume, its error, and its light over the true light."""
    optics = {"z_step": 200} if "psf" in options else stacks.OPTICS
    volume = colorme.reconstruct_volume(stack, 100, workers=1, **optics | options)
    true = stacks.truth(dyes() if sample is None else sample, 300, volume.z, SIDE)
    return volume, stacks.volume_error(volume.intensity, true), volume.intensity.sum() / true.sum()


def says(volume, words):
    return any(words in text for text in volume.warnings)


@pytest.mark.slow
def test_light_counts_once_and_the_picture_beats_deconvolution():
    stack = film()
    rival = stacks.deconvolved(stack, np.array(FOCI), np.arange(0, 1201, 100), stacks.lens())
    stack[:, :, 5, 7] += 400  # a hot pixel
    volume, error, light = scored(stack + 1000)
    assert volume.verdict == "sound" and light == pytest.approx(1, abs=0.1)
    assert volume.intensity.shape == (13, 80, 80) and volume.z.tolist() == [*range(0, 1201, 100)]
    true = stacks.truth(dyes(), 300, volume.z, SIDE)
    assert error < 0.65 * stacks.volume_error(rival, true)
    assert stacks.stray_light(volume.intensity, true) < 0.05
    assert not np.any(volume.estimates["plane_shifts"]) and not volume.estimates["bleaching"]


@pytest.mark.slow
def test_crossing_filaments_separate_as_stated():
    volume, other = (volumes.two_lines((350, 0), 300, seed) for seed in (1, 2))
    assert np.mean([volumes.dip_in_depth(one) for one in (volume, other)]) > 0.2
    assert volume.resolution < 150 and 300 < volume.depth_resolution < 450


@pytest.mark.slow
def test_a_mitochondrion_keeps_its_depth(stated_psf):
    assert volumes.mitochondrion_depth(300, seed=1) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_a_filled_nucleus_is_even_and_has_its_light():
    volume, (light, depth, mottle) = volumes.filled_nucleus((10, 26), seed=1)
    assert volume.verdict == "sound"
    assert light == pytest.approx(1, abs=0.15)
    assert depth == pytest.approx(1, abs=0.2)
    assert mottle < 0.3


@pytest.mark.slow
def test_noise_that_neighbours_share_is_no_filled_body(stated_psf):
    rng = np.random.default_rng(0)
    line = stacks.tube(rng, stacks.line((6, -3, 8), (6, 51, 12)))
    stack = stacks.film(line, rng, 48, FOCI, 40, 100)
    volume = plain(stack + 9 * ndimage.gaussian_filter(rng.normal(size=stack.shape), (0, 0, 1, 1)))
    assert volume.intensity[..., 96:].sum() < 0.02 * volume.intensity.sum()


@pytest.mark.slow
def test_a_dense_mesh_is_no_filled_body(stated_psf):
    rng = np.random.default_rng(0)
    mesh = stacks.winding_tubes(rng, 32, 16, (3, 9))
    volume = plain(stacks.film(mesh, rng, 32, FOCI, 40))
    true = stacks.truth(mesh, 300, volume.z, 32)
    assert volume.intensity.sum() / true.sum() == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_bead_serves_whichever_way_it_was_recorded():
    psf = stacks.lens(aberrated=True)
    stack = film(psf=psf)
    _, error, light = scored(stack, psf=psf.bead()[::-1], psf_step=100)
    assert error < 0.4 and light == pytest.approx(1, abs=0.1)


@cache
def through_an_aberrated_lens():
    return scored(film(psf=stacks.lens(aberrated=True), frames=LONG))


@pytest.mark.slow
def test_half_of_the_coma_is_found():
    assert through_an_aberrated_lens()[0].estimates["departures"]["coma_x"] < -0.02


def test_an_aberrated_lens_is_fitted_and_draws_no_copies():
    volume, error, _ = through_an_aberrated_lens()
    assert volume.fwhm > 245 and error < 0.4
    assert not says(volume, "drifted by")
    assert stacks.stray_light(volume.intensity, stacks.truth(dyes(), 300, volume.z, SIDE)) < 0.1


@pytest.mark.slow
def test_a_thin_section_is_used():
    stack = film(psf=stacks.lens().sectioned(5), frames=LONG)
    volume, error, light = scored(stack, section=500, light_sheet=True)
    assert volume.axial_fwhm < 420 and light == pytest.approx(1, abs=0.1)
    assert error < 0.33


@pytest.mark.slow
def test_drift_and_bleaching_are_undone():
    shifts = np.outer(range(7), [0.25, -0.15])
    volume, error, light = scored(film(shifts=shifts, kept=0.9, frames=LONG))
    assert error < 0.4 and light == pytest.approx(1, abs=0.12)
    np.testing.assert_allclose(volume.estimates["plane_shifts"], 100 * shifts, atol=20)
    other = scored(film(seed=1, shifts=shifts, kept=0.9, frames=LONG))[0]
    lost = [one.estimates["bleaching"] for one in (volume, other)]
    assert np.mean(lost) == pytest.approx(1 - 0.9**7, abs=0.08)
    assert says(volume, "drifted by") and says(volume, "The dyes lost")


def test_a_jump_is_undone_unless_drift_is_ignored(stated_psf):
    shifts = np.outer(np.arange(7) > 3, [2, -1.5])
    stack = film(shifts=shifts, frames=24)
    np.testing.assert_allclose(plain(stack).estimates["plane_shifts"], 100 * shifts, atol=40)
    ignored = plain(stack, drift="ignore")
    assert not np.any(ignored.estimates["plane_shifts"]) and says(ignored, "unexplained")


@pytest.mark.slow
@pytest.mark.parametrize("lowest", [-2, -4])
def test_coma_in_planes_out_of_focus_is_not_taken_for_a_jump(lowest):
    psf = stacks.lens(aberrated=True)
    volume = plain(film(foci=range(lowest, 11, 2), frames=40, photons=40, psf=psf))
    assert not np.any(volume.estimates["plane_shifts"]) and not says(volume, "drifted by")


@pytest.mark.slow
def test_light_from_beyond_the_stack_is_left_out(stated_psf):
    above = dyes(15, 17)[:, [0, 2, 1]]
    volume, error, light = scored(film(np.vstack([dyes(), above, above + [0, 5, 0]]), frames=LONG))
    assert error < 0.45 and light == pytest.approx(1, abs=0.15) and says(volume, "beyond the stack")
    alone = quick(film(dyes(14, 16), frames=24))
    assert alone.verdict != "sound" and says(alone, "Record through the sample")


@pytest.mark.slow
@pytest.mark.usefixtures("stated_psf")
class TestVerdicts:
    @pytest.mark.parametrize("noise", [0, 7])
    def test_a_blank_or_dark_plane_is_left_out(self, noise):
        stack = small().copy()
        stack[:, 3] = np.random.default_rng(0).normal(50, noise, stack[:, 3].shape)
        volume = plain(stack)
        assert volume.verdict == "doubtful" and says(volume, "Plane 3 had to be left out")
        assert volume.intensity.sum() == pytest.approx(plain(small()).intensity.sum(), rel=0.1)

    def test_noise_gives_an_empty_volume(self, tmp_path):
        stack = np.random.default_rng(0).poisson(50, (24, 7, 20, 20))
        volume = quick(stack, out=tmp_path / "out", report=True)
        assert not volume.intensity.any() and says(volume, "The volume is empty")
        assert (volume.verdict, volume.resolution, volume.depth_resolution) == (
            "not to be used",
            None,
            None,
        )

    def test_planes_out_of_order_are_not_sound(self):
        volume = plain(small()[:, [3, 0, 5, 2, 6, 1, 4]])
        assert volume.verdict != "sound" and says(volume, "out of order")

    def test_a_fault_of_one_plane_counts(self):
        stack = small().copy()
        stack[:, 2] = np.minimum(stack[:, 2], np.percentile(stack[:, 2], 98))
        assert any(text.startswith("Plane 2: The camera sat") for text in plain(stack).reasons)

    def test_dyes_that_do_not_blink_are_doubted(self):
        stack = np.random.default_rng(0).poisson(np.repeat(film().mean(0, keepdims=True), 24, 0))
        assert says(quick(stack), "No blinking shows")

    def test_few_or_distant_planes_are_told_the_right_step(self):
        assert "about 200 nm apart, and at least 7" in plain(small(), z=[2, 3, 4]).reasons[0]
        distant = plain(small(), z=[0, 2, 4, 6])
        assert says(distant, "400 nm apart") and distant.depth_resolution >= 800
        with pytest.raises(colorme.InputError, match="about 200 nm apart.*--z all"):
            plain(small(), z_step=1100)
        with pytest.raises(colorme.InputError, match="2 planes, and a volume needs at least 3"):
            quick(small()[:, :2])


@pytest.mark.slow
def test_planes_that_hold_nothing_do_no_harm():
    volume = quick(film(foci=range(-6, 13, 2), frames=40))
    assert volume.verdict == "sound" and volume.estimates["plane_verdicts"][0] != "sound"
    assert volume.intensity[:6].sum() < 0.05 * volume.intensity.sum()


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [{"fwhm": 220}, {"wavelength": 490}])
def test_a_width_that_the_planes_contradict_is_corrected(wrong):
    volume, error, _ = scored(film(seed=1), **wrong)
    assert volume.fwhm == pytest.approx(250, rel=0.05) and error < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("index", [stacks.WATER, None])
def test_deep_in_water_there_are_no_ghosts_and_known_depths_are_true(index):
    volume, (*lights, distance, depth, stray) = volumes.deep_in_water(5, 1, sample_index=index)
    assert stray < 0.03
    assert lights == pytest.approx([1, 1], abs=0.15)
    scale = 1 if index else 1.2
    assert distance == pytest.approx(scale, rel=0.1) and depth == pytest.approx(scale, rel=0.2)
    assert dict(volume.summary())["depths"].startswith("true" if index else "the stage's")
    assert not says(volume, "vibration") and not says(volume, "do not blink")


@pytest.mark.slow
def test_light_that_one_side_of_the_focus_keeps_is_not_taken_for_bleaching():
    volume, (*lights, _, _, _) = volumes.deep_in_water(2, 30, sample_index=stacks.WATER)
    assert lights == pytest.approx([1, 1], abs=0.1) and not volume.estimates["bleaching"]


@pytest.mark.slow
def test_rounding_does_not_move_a_plane_that_is_mostly_haze():
    rng = np.random.default_rng(12)
    stack = stacks.film(volumes.cell("tubules", rng), rng, photons=40)
    assert volumes.rounding(stack, workers=1) < 0.002


@pytest.mark.slow
def test_rounding_does_not_move_a_volume():
    assert volumes.rounding(film(seed=2), workers=1) < 0.002


@pytest.mark.slow
def test_a_defocus_that_no_lens_gives_adds_no_light_undoubted():
    line = colorme.simulate.filaments((16, 16), 2, rng=0)
    filming = colorme.simulate.DYES["switchable"] | {"photons": 150, "psf": "airy"}
    films = [
        colorme.simulate.movie(line, (16, 16), 30, depth=600 - 200 * n, rng=n, **filming)
        for n in range(7)
    ]
    volume = quick(np.stack([one.movie for one in films], axis=1))
    light = volume.intensity.sum() / films[3].truth().sum()
    assert light < (1.15 if volume.verdict == "sound" else 1.3)


@pytest.mark.slow
def test_planes_far_beyond_the_sample_raise_no_doubt(stated_psf):
    rng = np.random.default_rng(0)
    stack = stacks.film(stacks.winding_tubes(rng, 40, 10, (4, 8)), rng, 40, range(-30, 16, 3), 20)
    assert quick(stack, z_step=300).verdict == "sound"


@pytest.mark.slow
def test_a_wrong_step_is_doubted():
    assert says(plain(small(), z_step=100), "far from the stated one")


@pytest.mark.slow
def test_tiles_leave_no_seams_and_workers_change_nothing(stated_psf):
    stack = np.pad(small(), [(0, 0), (0, 0), (0, 0), (0, 20)], "symmetric")
    whole = plain(stack).intensity
    stages = set()
    tiled = plain(stack, tile=20, workers=2, progress=lambda stage, *_: stages.add(stage)).intensity
    np.testing.assert_array_equal(tiled, plain(stack, tile=20).intensity)
    assert np.linalg.norm(tiled - whole) < 0.2 * np.linalg.norm(whole) and "volume" in stages


@pytest.mark.slow
def test_planes_of_very_unequal_noise_do_not_make_the_fit_run_away(stated_psf):
    expected = plain(small()).intensity.sum()
    volume = colorme.reconstruct_volume(small(), 100, preset="paper", **stacks.OPTICS)
    assert volume.intensity.sum() == pytest.approx(expected, rel=0.2)


def test_a_fit_that_ran_away_is_not_sound(stated_psf, monkeypatch):
    monkeypatch.setattr("colorme.volume.fit._STEP", 100)
    volume = plain(small())
    assert volume.verdict != "sound" and says(volume, "unexplained")
