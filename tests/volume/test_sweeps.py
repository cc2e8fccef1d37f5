"""Bleaching follows the order in which a stack's planes were filmed."""

import numpy as np
import pytest
import stacks
from studies import write_ome
from z_stacks import SIDE, dyes, plain

from colorme.volume.bleaching import _bleaching

FRAMES = 48
PLANES = 7


def filmed(order, lost):
    """The stack, each frame's number in time, and each plane's mean share of the first light."""
    numbers = np.arange(FRAMES * PLANES).reshape(FRAMES, PLANES, order=order)
    left = (1 - lost) ** (numbers / numbers.size)
    stack = stacks.film(dyes(), np.random.default_rng(5), SIDE, range(0, 13, 2), FRAMES)
    return (
        stacks.BACKGROUND + (stack - stacks.BACKGROUND) * left[..., None, None],
        numbers,
        left.mean(0),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "order, lost, words", [("C", 0.4, "in repeated sweeps"), ("F", 0.85, "plane by plane")]
)
@pytest.mark.parametrize("timed", [True, False])
def test_the_order_is_told_by_the_times_or_else_by_the_light(
    tmp_path, stated_psf, monkeypatch, order, lost, words, timed
):
    stack, numbers, gains = filmed(order, lost)
    if timed:
        stack = write_ome(tmp_path / "a.ome.tif", stack, 0.02 * numbers.ravel(), "TZYX")
        monkeypatch.delattr("colorme.volume.bleaching.pose")  # The light has no say.
    volume = plain(stack)
    assert words in " ".join(volume.warnings)
    assert volume.estimates["bleaching"] == pytest.approx(lost, abs=0.06)
    np.testing.assert_allclose(volume.estimates["plane_gains"], gains, atol=0.06)


@pytest.mark.parametrize("order", "CF")
def test_gains_count_the_frames_taken_and_not_the_pauses(order):
    numbers = np.arange(1000 * PLANES).reshape(1000, PLANES, order=order)[:, ::-1]
    light = np.exp(-2 * numbers / numbers.size)
    seconds = numbers + 1e4 * (numbers // 1000) * (order == "F")
    found = _bleaching(np.log(light[0] / light[-1]), seconds[[0, -1]].T, all_lit=True)
    np.testing.assert_allclose(found.gains, light.mean(axis=0), rtol=0.005)


def test_under_a_light_sheet_the_planes_bleach_apart(stated_psf):
    stack = stacks.film(dyes(), np.random.default_rng(5), SIDE, range(0, 13, 2), FRAMES)
    left = 0.7 ** np.linspace(0, 1, FRAMES)[:, None, None, None]
    stack = stacks.BACKGROUND + (stack - stacks.BACKGROUND) * left
    flat = stack.swapaxes(0, 1).reshape(-1, SIDE, SIDE)
    volume = plain(flat, plane_frames=FRAMES, section=3000, light_sheet=True)
    np.testing.assert_allclose(volume.estimates["plane_gains"], left.mean(), atol=0.06)
