"""Faults of stages and cameras, each done to a clean scene of five filaments."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import ndimage

from colorme import simulate

SHAPE = (48, 48)
OFFSET = 100


@cache
def scene(seed: int = 7, shift: float = 0, fwhm: float = 229) -> simulate.Simulation:
    emitters = simulate.filaments(SHAPE, rng=seed) + [0, shift]
    filming = {"photons": 30, "background": 50, "snr": None, "bleach_time": 1e9}
    return simulate.movie(emitters, SHAPE, 400, fwhm=fwhm, rng=seed, **filming)


def clean() -> np.ndarray:
    return scene().movie + OFFSET


def _noise(deviation: float, *shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(0, deviation, shape)


def _with(where: object, value: object) -> np.ndarray:
    movie = clean()
    movie[where] = value  # type: ignore[index]
    return movie


def shaken(nm: float, bead: float = 0) -> np.ndarray:
    """The light is moved before the camera counts it."""
    emitters = scene().emitters
    spots = np.zeros(SHAPE)
    light = simulate.movie(
        emitters, SHAPE, 400, photons=3e5, background=0, snr=None, bleach_time=1e9, rng=7
    )
    spots[[1, 46], [1, 46]] = bead
    frames = light.movie / 1e4 + ndimage.gaussian_filter(spots, 1.01)
    moves = _noise(nm / 100, 400, 2)
    moved = [
        ndimage.shift(f, d, order=5, mode="mirror") for f, d in zip(frames, moves, strict=True)
    ]
    return np.random.default_rng(1).poisson(np.maximum(moved, 0) + 50) + OFFSET


def swayed(light: np.ndarray, nm: float, lasting: float, rng: np.random.Generator) -> np.ndarray:
    """Frames without noise, moved by so many nm rms: alike over a micron, and `lasting` frames."""
    flow = rng.normal(size=(len(light), 2, *light.shape[1:]))
    flow = ndimage.gaussian_filter(flow, (lasting, 0, 6, 6), mode="wrap")
    places = np.indices(light.shape[1:]) + (flow - flow.mean(axis=0)) * nm / 100 / flow.std()
    moved = [
        ndimage.map_coordinates(frame, at, order=5, mode="mirror")
        for frame, at in zip(light, places, strict=True)
    ]
    return np.maximum(moved, 0)


def living(nm: float, lasting: float = 1) -> np.ndarray:
    filming = {"photons": 1e6, "background": 0, "snr": None, "bleach_time": 1e9}
    light = simulate.movie(scene().emitters, SHAPE, 400, rng=7, **filming).movie * 3e-5
    rng = np.random.default_rng(1)
    return rng.poisson(swayed(light, nm, lasting, rng) + 50) + OFFSET


def smeared(movie: np.ndarray, share: float) -> np.ndarray:
    """Each pixel is read with a share of its left neighbour."""
    return ndimage.correlate1d(movie, np.array([share, 1, 0]) / (1 + share), 2, float, "nearest")


def _stopped() -> np.ndarray:
    inside = np.hypot(*np.mgrid[:48, :48] - 23.5) < 30
    return np.where(inside, clean(), OFFSET + _noise(2, 400, *SHAPE))


def _vesicles() -> np.ndarray:
    paths = 24 + _noise(8, 1, 4, 2) + np.cumsum(_noise(0.3, 400, 4, 2), axis=0)
    squares = ((np.indices(SHAPE) - paths[..., None, None]) ** 2).sum(axis=2)
    return clean() + np.random.default_rng(0).poisson(500 * np.exp(-squares / 2).sum(axis=1))


Case = tuple[Callable[[], np.ndarray], dict[str, str], str]  # the movie, options, and what is said
MENDED: dict[str, Case] = {
    "vibration of 5 nm": (lambda: shaken(5), {}, "vibration of [45]"),
    "vibration of 20 nm": (lambda: shaken(20), {}, "vibration of (18|19|20)"),
    "vibration of 10 nm, with beads": (lambda: shaken(10, 5e4), {}, "vibration of (9|10)"),
    "sway of 10 nm": (lambda: living(10), {}, "local motion of about (8|9|1[012]) nm"),
    "creep of 10 nm": (lambda: living(10, 10), {}, "local motion"),
    "smear of 18% along rows": (lambda: smeared(clean(), 0.18), {}, "smears along rows.* 1[678]%"),
    "a cosmic ray": (lambda: _with(np.s_[200, 5:7, 30:32], 5000), {}, "Spikes.* 200"),
    "row noise": (lambda: clean() + _noise(2, 400, 48, 1), {}, "Row noise of (1.[89]|2)"),
    "column noise": (lambda: clean() + _noise(2, 400, 1, 48), {}, "Column noise of (1.[89]|2)"),
    "a late shutter": (
        lambda: _with(np.s_[:70], OFFSET + _noise(2, 70, *SHAPE)),
        {},
        "Dark.* 0–69",
    ),
    "an early stop": (
        lambda: _with(np.s_[380:], OFFSET + _noise(2, 20, *SHAPE)),
        {},
        "Dark.* 380–399",
    ),
    "zero padding": (lambda: _with(np.s_[..., :3], 0), {}, "144 pixels were masked"),
    "a dead row": (lambda: _with(np.s_[:, 20], 0), {}, "48 pixels were masked"),
    "a field stop": (_stopped, {}, "pixels were masked"),
    "repeated frames": (lambda: np.repeat(clean(), 2, axis=0), {}, "Repeated frames"),
    "a jump": (
        lambda: _with(np.s_[130:], scene(shift=2).movie[130:] + OFFSET),
        {},
        "jumped at frame 130",
    ),
}
RUINOUS = {"denoised", "registered", "smear of 80%", "two channels in turn"}  # of those named
NAMED: dict[str, Case] = {
    "a jump, with drift=warn": (MENDED["a jump"][0], {"drift": "warn"}, "drifted"),
    "denoised": (lambda: ndimage.median_filter(clean(), (1, 3, 3)), {}, "share .* noise"),
    "registered": (
        lambda: ndimage.shift(clean(), (0, 0.5, 0), order=1, mode="nearest"),
        {},
        "share .* noise",
    ),
    "focus lost": (
        lambda: _with(np.s_[200:], scene(fwhm=600).movie[200:] + OFFSET),
        {},
        "focus was lost",
    ),
    "sway of 60 nm": (lambda: living(60), {}, "sways by"),
    "smear of 80%": (lambda: smeared(clean(), 0.8), {}, "along each row.* camera's readout"),
    "vesicles": (_vesicles, {}, "moves"),
    "two channels in turn": (lambda: _with(np.s_[1::2], scene(8).movie[1::2] + OFFSET), {}, "0::2"),
}
