"""Living samples: the picture under a flow, beside a lone mover, and what is said of still ones."""

import warnings
from itertools import product
from typing import Any

import numpy as np
import scenes
from lenses import BLINKING, OIL, shape_error
from scipy import ndimage
from tables import row

import colorme
from colorme import simulate

DYES = {"switchable": BLINKING, "mostly steady": simulate.DYES["mostly steady"]}
OPTICS = {"na": 1.4, "wavelength": 600}
_ROWS = 5, 15, 28, 35  # of four filaments. The second moves.


def moving(
    emitters: np.ndarray, travel: np.ndarray, seed: int, frames: int = 100, **filming: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Each emitter goes so many pixels at an even speed. The truth is that of the middle time."""
    film = simulate.movie(emitters - travel / 2, frames=frames, drift=travel, rng=seed, **filming)
    return film.movie, simulate.rasterize(emitters, film.movie.shape[1:], weights=film.photons)


def flowing(name: str, nm: float, seed: int, **filming: Any) -> tuple[np.ndarray, np.ndarray]:
    """By so many nm rms in all, alike over about a micron."""
    emitters = scenes.SHAPES[name](seed)
    noise = np.random.default_rng(seed).normal(size=(2, 80, 80))
    flow = ndimage.gaussian_filter(noise, (0, 8, 8), mode="wrap")[:, :40, :40]
    flow *= nm / 100 / np.sqrt((flow**2).sum(axis=0).mean())
    travel = [ndimage.map_coordinates(one, emitters.T, order=1, mode="nearest") for one in flow]
    return moving(emitters, np.transpose(travel), seed, **filming)


def lone_mover(nm: float, seed: int, **filming: Any) -> np.ndarray:
    rng = np.random.default_rng(seed)
    rows = np.repeat(_ROWS, 500)
    across = rows + rng.uniform(-0.12, 0.12, len(rows))
    emitters = np.column_stack([across, rng.uniform(3, 37, len(rows))])
    return moving(emitters, np.outer(rows == _ROWS[1], [nm / 100, 0]), seed, **filming)[0]


def widths_of_the_mover(result: colorme.Result) -> list[float]:
    return [peak.width for peak in colorme.profile(result, (2000, 850), (2000, 2200)).peaks]


def flows() -> None:
    names = "error", "not corrected", "its middle 20 frames", "light"
    row("dye", "travel, nm", *names, header=True)
    for dye, nm in product(DYES, (0, 150, 300)):
        scores = []
        for seed, name in enumerate(scenes.SHAPES, 300):
            movie, truth = flowing(name, nm, seed, **DYES[dye] | OIL)
            ways = (movie, "correct"), (movie, "ignore"), (movie[40:60], "correct")
            images = [
                colorme.reconstruct(one, 100, **OPTICS, drift=drift).intensity
                for one, drift in ways
            ]
            light = images[0][16:-16, 16:-16].sum() / truth[16:-16, 16:-16].sum()
            scores.append([*(shape_error(image, truth) for image in images), light])
        row(dye, nm, *(f"{score:.2f}" for score in np.mean(scores, axis=0)))


def lone_movers() -> None:
    row("travel, nm", "width, nm", "not corrected", "frames drawn", "speed read", header=True)
    for nm in (0, 150, 300, 600, 1200, 2400):
        movie = lone_mover(nm, 310, **BLINKING | OIL)
        results = [
            colorme.reconstruct(movie, 100, **OPTICS, drift=one) for one in ("correct", "ignore")
        ]
        widths = (
            ", ".join(f"{width:.0f}" for width in widths_of_the_mover(one)) for one in results
        )
        motion = results[0].estimates["motion"]
        frames = np.ptp(motion and motion["brief_frames"] or (0, len(movie)))
        speed = motion and motion["nm_per_frame"]
        row(nm, *widths, frames, f"{speed * len(movie) / nm:.0%}" if speed and nm else "")


def still_movies() -> None:
    row("still movies", "how many", "with a word about motion", header=True)
    timings = {"fast": {}, "slow": {"on_time": 20, "off_time": 200}}
    for name, timing in timings.items():
        said = []
        cases = product(scenes.SHAPES.values(), simulate.DYES.values(), (20, 100))
        for seed, (shape, dye, frames) in enumerate(cases, 400):
            movie = simulate.movie(shape(seed), frames=frames, rng=seed, **dye | timing).movie
            said.append(colorme.reconstruct(movie, 100, 229, upsample=2).estimates["motion"])
        row(f"{name} blinking", len(said), sum(map(bool, said)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    flows()
    lone_movers()
    still_movies()
