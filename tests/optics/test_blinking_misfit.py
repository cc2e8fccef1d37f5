"""The blinking's spectra and their misfit, on exact covariances."""

import numpy as np

from colorme.optics.blinking_misfit import BlinkingMisfit
from colorme.optics.cross_spectra import CrossSpectra, Layout
from colorme.optics.psf import Psf

SIDE = 48
REACH = 4
ROUND = Psf((2.8, 2.8))
LOPSIDED = ROUND.having({"coma_x": 0.06})


def spots_of(psf):
    table = psf.image(SIDE, 1)
    places = np.random.default_rng(0).integers(8, SIDE - 8, (40, 2))
    return np.stack([table[SIDE - y : -y - 1, SIDE - x : -x - 1] for y, x in places])


def spectra_of(spots, also=()):
    """The `spots` blink independently, and so does each image in `also`."""
    changes = np.stack([*spots, *also])
    lags = np.zeros((SIDE, REACH + 1, 2 * REACH + 1, SIDE), np.float32)
    for dy in range(REACH + 1):
        for dx in range(-REACH, REACH + 1):
            lags[:, dy, REACH + dx] = (changes * np.roll(changes, (-dy, -dx), (1, 2))).sum(axis=0)
    lags[:, 0, REACH] += 1e-3
    usable = np.ones((SIDE, SIDE), bool)
    return CrossSpectra.of(Layout(2.8, REACH), lags, spots.sum(axis=0), usable, 1000, 1000)


def test_the_true_psf_fits_and_its_mirror_image_does_not():
    misfit = BlinkingMisfit(spectra_of(spots_of(LOPSIDED)), LOPSIDED)
    mirrored = ROUND.having({"coma_x": -0.06})
    true, plain, wrong = (misfit([LOPSIDED, ROUND, mirrored]) ** 2).sum(axis=1)
    assert 10 * true < plain < wrong
    assert misfit.motion(LOPSIDED).share == 0


def test_motion_is_told_from_blinking():
    spots = spots_of(ROUND)
    slopes = np.gradient(spots.sum(axis=0))
    shares = [
        BlinkingMisfit(spectra_of(spots, np.multiply(slopes, rms)), ROUND).motion(ROUND).share
        for rms in (0, 0.5, 1)
    ]
    assert shares[0] == 0 < shares[1] < shares[2]


def test_a_psf_whose_cutoff_the_spectra_cannot_see_is_ruled_out():
    misfit = BlinkingMisfit(spectra_of(spots_of(ROUND)), ROUND)
    seen, unseen = misfit([ROUND.scaled(0.7), ROUND.scaled(0.5)])[:, -1]
    assert seen == 0
    assert unseen > 5
