"""What is done otherwise for a large frame, tried on a small one."""

import threading
import time
import tracemalloc

import faults
import numpy as np
import pytest

import colorme
from colorme import simulate
from colorme.optics import bands
from colorme.optics.optics import Optics
from colorme.refine import tile
from colorme.refine.refine import Refinement
from colorme.settings import choose
from colorme.steps import memory, refined_support

SHAPE = (150, 70)


@pytest.fixture(scope="module")
def short():
    return simulate.movie(simulate.filaments(SHAPE, 8, spacing=6, rng=1), SHAPE, 30, rng=1).movie


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault, options",
    [
        (None, {}),
        (None, {"resolution": True}),
        (None, {"average": 2}),
        (None, {"drift": "correct"}),
        (None, {"preset": "points", "detrend": False}),
        ("smear", {}),
        ("repeat", {}),
    ],
)
def test_frames_that_are_held_give_what_their_products_do(short, monkeypatch, fault, options):
    movie = {"smear": faults.smeared(short, 0.2), "repeat": short[[0, *range(30)]]}.get(
        fault, short
    )
    stored = colorme.reconstruct(movie, 100, tile=64, **options)
    monkeypatch.setattr(memory, "_LARGE_PRODUCTS", 0)
    held = colorme.reconstruct(movie, 100, tile=64, **options)
    np.testing.assert_array_equal(held.intensity, stored.intensity)
    assert held.estimates == stored.estimates


@pytest.mark.slow
def test_holding_them_spares_their_products(short, monkeypatch):
    def peak():
        tracemalloc.start()
        try:
            colorme.reconstruct(movie, 100, 500, tile=32, workers=1, refine=False, upsample=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    movie = np.tile(short[:12], (1, 3, 1))
    stored = peak()
    monkeypatch.setattr(memory, "_LARGE_PRODUCTS", 0)
    assert peak() < 0.7 * stored


@pytest.mark.slow
def test_bands_leave_no_seams_whoever_works_on_them(short, monkeypatch):
    movie = np.concatenate([short, short[::-1, ::-1], np.roll(short, 9, 0)], axis=1)
    whole = colorme.reconstruct(movie, 100, 229)
    monkeypatch.setattr(bands, "_ROWS", 50)
    one, three = (colorme.reconstruct(movie, 100, 229, workers=n) for n in (1, 3))
    np.testing.assert_array_equal(one.intensity, three.intensity)
    assert (
        0 < np.linalg.norm(one.intensity - whole.intensity) < 0.005 * np.linalg.norm(one.intensity)
    )
    np.testing.assert_allclose(one.background, whole.background, atol=0.002 * whole.mean.max())


def test_the_default_workers_fit_the_memory_and_those_asked_for_must(short, monkeypatch):
    settings = choose("structures", {"tile": 32})
    solve = refined_support.refine_tile
    each = memory.tile_bytes(SHAPE, Optics(100, (229, 229)), settings)
    room = memory.frame_bytes(SHAPE, 0, settings) + 2.5 * each
    monkeypatch.setattr(memory, "available_bytes", lambda: int(room))
    monkeypatch.setattr("colorme.workers.pool.usable_cores", lambda: 8)
    covariance = colorme.Covariance().add(short)
    busy = set()
    counts = []
    lock = threading.Lock()

    def watched(*args):
        with lock:
            busy.add(threading.get_ident())
            counts.append(len(busy))
        time.sleep(0.05)
        found = solve(*args)
        busy.remove(threading.get_ident())
        return found

    monkeypatch.setattr(refined_support, "refine_tile", watched)
    colorme.reconstruct(covariance, 100, 229, tile=32)
    assert max(counts) == 2
    with pytest.raises(colorme.ResourceError, match="--workers"):
        colorme.reconstruct(covariance, 100, 229, tile=32, workers=8)


@pytest.mark.slow
@pytest.mark.parametrize("dye", ["bright", "faint"])
def test_an_empty_tile_stops_early_and_changes_nothing(monkeypatch, dye):
    scene = simulate.movie(simulate.filaments(rng=3), (40, 192), 300, rng=3, **simulate.DYES[dye])
    rounds = []
    solve = Refinement.solve
    monkeypatch.setattr(Refinement, "solve", lambda *args: rounds.append(args[2]) or solve(*args))
    quick = colorme.reconstruct(scene.movie, 100, 229, tile=64, workers=1)
    assert rounds[-4:] == [1, tile.ROUNDS - 1, 1, 1]
    monkeypatch.setattr(tile, "plainly_empty", lambda *_: False)
    full = colorme.reconstruct(scene.movie, 100, 229, tile=64)
    np.testing.assert_array_equal(quick.support, full.support)
    np.testing.assert_allclose(quick.intensity, full.intensity, rtol=0.01)
    np.testing.assert_allclose(quick.background, full.background, rtol=0.01)


def test_large_tiles_leave_no_seams():
    shape = (60, 280)
    bright = 100 + 500 * np.hanning(280)
    emitters = simulate.filaments(shape, 20, spacing=6, rng=0)
    covariance = colorme.accumulate(
        simulate.movie(emitters, shape, 100, background=bright, rng=0).movie
    )
    whole, tiled = (colorme.reconstruct(covariance, 100, 229, tile=side) for side in (280, 256))
    assert (
        0
        < np.linalg.norm(tiled.intensity - whole.intensity)
        < 0.02 * np.linalg.norm(whole.intensity)
    )
    assert (tiled.support != whole.support).sum() < 0.005 * whole.support.sum()


def test_tiles_that_are_all_padding_stay_empty(short):
    padded = colorme.reconstruct(np.pad(short + 500, ((0, 0), (0, 0), (0, 200))), 100, 229, tile=64)
    plain = colorme.reconstruct(short + 500, 100, 229, tile=64)
    assert not padded.support[:, 4 * SHAPE[1] + 4 :].any()
    assert padded.intensity.sum() == pytest.approx(plain.intensity.sum(), rel=0.02)


@pytest.mark.parametrize("rows, fwhm, limit", [(800, 229, 0.25), (64, 160, 0.2), (64, 130, 0.2)])
def test_a_field_without_noise_that_is_partly_dark(rows, fwhm, limit):
    """Here any error in the far tails of the model's blurs shows."""
    filming = {"fwhm": fwhm, "background": 0, "snr": None, "rng": 0}
    scene = simulate.movie(simulate.filaments(rng=0), (rows, 40), 30, **filming)
    result = colorme.reconstruct(scene.movie, 100, fwhm)
    assert colorme.metrics.image_error(result.intensity, scene.truth()) < limit
