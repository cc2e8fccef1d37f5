"""The PSF, against the simulator's lenses, and as a bead shows it."""

import json
from dataclasses import asdict

import lenses
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import colorme
from colorme import simulate
from colorme.optics.bead import measure_bead
from colorme.optics.field import Field
from colorme.optics.psf import Psf
from colorme.optics.pupil import Pupil
from colorme.optics.tiles import Span

LOPSIDED = {
    "psf": "diffraction",
    "aberrations": {"coma": 0.07, "astigmatism": 0.05, "defocus": 0.06},
}


def filmed(**lens):
    """One emitter at the middle of 25×25 pixels, for each photon."""
    quiet = simulate.DYES["still"] | {"photons": 3e9, "background": 0} | lens
    scene = simulate.movie([[12.5, 12.5]], (25, 25), 1, rng=0, **quiet)
    return scene.movie[0] / scene.photons[0]


def difference(psf, spot):
    """Relative to the spot's peak, and whatever the middle is taken to be."""
    fine = psf.image(96 + 8, 1 / 8)
    moved = (fine[y : y + 193 : 8, x : x + 193 : 8] for y, x in np.ndindex(17, 17))
    return min(abs(one - spot).max() for one in moved) / spot.max()


@pytest.mark.parametrize("diffraction", [0, 0.5, 0.85, 1])
def test_a_perfect_psf_has_its_width_and_its_light(diffraction):
    psf = Psf((3.0, 4.0), diffraction)
    assert psf.fwhm == pytest.approx((3, 4), rel=0.005)
    assert 0.97 < psf.image(40, 1).sum() < 1.002


def test_without_diffraction_it_is_a_gaussian_and_all_core():
    sigmas, flux = Psf((2.3548, 4.7096), 0).core
    assert sigmas == pytest.approx((1, 2), rel=0.002)
    assert flux == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(
    "theirs, ours",
    [({}, {}), ({"coma": 0.08}, {"coma_x": 0.08}), ({"spherical": 0.07}, {"spherical": 0.07})],
)
def test_a_scalar_pupil_gives_the_simulators_spot(theirs, ours):
    spot = filmed(psf="diffraction", aberrations=theirs)
    candidates = (ours, {name: -size for name, size in ours.items()})
    assert min(difference(Psf((2.29, 2.29)).having(one), spot) for one in candidates) < 0.04


def test_a_high_na_over_water_is_a_fifth_wider_than_its_airy_pattern():
    psf = Psf.of_objective(Pupil(1.4), 6.0)
    assert psf.fwhm[0] == pytest.approx(2.64, abs=0.03)
    assert difference(psf, filmed(**lenses.OIL)) < 0.05


def test_a_defocus_is_the_simulators_depth():
    psf = Psf.of_objective(Pupil(1.4), 6.0)
    signed = (psf.having({"defocus": sign * 2.0 / psf.depth_of_a_wave}) for sign in (1, -1))
    spot = filmed(depth=200, **lenses.OIL)
    assert min(difference(one, spot) for one in signed) < 0.1
    assert difference(psf, spot) > 0.3


def test_a_lopsided_bead_is_used_as_it_is_less_its_noise():
    spot = filmed(**LOPSIDED)
    ghost = 0.9 * spot + 0.1 * ndimage.shift(spot, (2, -3))  # No pupil gives this.
    raw = np.random.default_rng(0).poisson(1e5 * np.pad(ghost, 8) + 100).astype(float)
    raw[4, 9] += 800  # A hot pixel.
    psf = measure_bead(raw[None], None).psf
    assert difference(psf, ghost / ghost.sum() * psf.image(12, 1).sum()) < 0.03
    far = psf.image(20, 1)[np.hypot(*(np.indices((41, 41)) - 20)) > 13]
    assert abs(far).max() < 2e-4  # The hot pixel held 8e-3, and the noise 4e-4 at its most.
    assert Psf.from_stored(json.loads(json.dumps(asdict(psf)))) == psf


@pytest.mark.parametrize("name", [*lenses.BEADS, "challenge"])
def test_every_real_bead_is_accepted(name, data):
    stack = tifffile.imread(data / f"psf/{name}.tif").astype(float)
    assert 0.2 < measure_bead(stack, None).psf.core[1] < 0.8


@pytest.mark.parametrize("offset", [0, 1e-4, 0.1])
def test_a_beads_far_tail_is_its_light_and_a_flat_offset_is_not(offset):
    core = Psf((2.8, 2.8), 0).image(22, 1)
    tail = (np.hypot(*np.mgrid[-22:23, -22:23]) ** 2 + 36) ** -1.5
    spot = 0.7 * core + 0.3 * tail / tail.sum()
    psf = measure_bead(spot[None, 8:-8, 8:-8] + offset, None).psf
    assert psf.image(0, 1).item() == pytest.approx(spot.max(), rel=0.04)


def test_two_beads_are_refused():
    spot = np.pad(filmed(), 8)
    with pytest.raises(colorme.InputError, match="one whole bead"):
        measure_bead(1e5 * (spot + 0.5 * np.roll(spot, 9, 1))[None], None)


def test_a_field_keeps_each_patchs_psf_and_is_smooth_between_them():
    patches = [np.s_[0:100, left : left + 100] for left in (0, 100, 200)]
    field = Field(patches, [Psf((2.5, 2.5)).having({"coma_x": size}) for size in (0, 0.04, 0.08)])
    places = (np.s_[0:100, left : left + 100] for left in range(0, 201, 10))
    comas = [field.at(place).parameters["coma_x"] for place in places]
    assert comas[::10] == pytest.approx([0, 0.04, 0.08], abs=1e-4)
    assert np.diff(comas).min() >= 0 and np.diff(comas).max() < 0.02


def test_the_shares_of_tiles_that_fade_into_each_other_add_up_to_one():
    total = np.zeros(4 * (60 + 2 * 3))
    for span in (Span(0, 0, 20, 30), Span(8, 20, 40, 50), Span(28, 40, 60, 60)):
        share = span.share(4, 3, 4.0)
        total[4 * span.start :][: len(share)] += share
        assert abs(np.diff(share)).max() < 0.06
    np.testing.assert_allclose(total, 1)
