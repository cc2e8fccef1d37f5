"""Whole cells: filled with label, faint, and thick."""

import warnings
from typing import Any

import numpy as np
import scenes
from scipy import ndimage
from tables import row

import colorme
from colorme import metrics, simulate

_DEPTHS = np.array([0, 200, 400, 600])  # nm


def filled_disc(
    radius: int, dye: str, seed: int, frames: int = 100, density: float = 6, **filming: Any
) -> simulate.Simulation:
    """`density` dyes to a pixel, in a frame that leaves 10 pixels about them."""
    side = 2 * radius + 20
    dyes = np.random.default_rng(seed).uniform(0, side, (round(density * side**2), 2))
    dyes = dyes[np.hypot(*(dyes - side / 2).T) < radius]
    return simulate.movie(dyes, (side, side), frames, **simulate.DYES[dye] | filming, rng=seed)


def faint_filaments(
    photons: float, seed: int, frames: int = 20, **filming: Any
) -> simulate.Simulation:
    """Mostly steady dyes, 4 nm apart on five filaments, over a background of 50."""
    dye = simulate.DYES["mostly steady"] | {"photons": photons} | filming
    emitters = simulate.filaments(count=5, spacing=4, rng=seed)
    return simulate.movie(emitters, frames=frames, **dye, rng=seed)


def smoothed_mean(movie: np.ndarray) -> np.ndarray:
    """On the fine grid, blurred by half a pixel."""
    fine = ndimage.zoom(movie.mean(axis=0), 4, order=1, grid_mode=True, mode="nearest")
    return ndimage.gaussian_filter(fine, 2)


def depth_response(dye: str) -> tuple[np.ndarray, np.ndarray, colorme.Result]:
    """Depths in nm, how bright a line is drawn at each beside the one in focus, and the result."""
    rng = np.random.default_rng(0)
    line = np.repeat(range(len(_DEPTHS)), 600)
    emitters = np.stack([rng.uniform(4, 28, len(line)), 6 + 12 * line], axis=1)
    filming = simulate.DYES[dye] | scenes.LENS | {"depth": _DEPTHS[line]}
    result = colorme.reconstruct(
        simulate.movie(emitters, (32, 48), 300, **filming, rng=0).movie, 100, 229
    )
    light = result.intensity[32:96].sum(axis=0).reshape(len(_DEPTHS), -1)[:, 18:30].sum(axis=1)
    return _DEPTHS, light / light[0], result


def filled_bodies() -> None:
    row("disc", "dye", "light", "in the middle", "image error", "the mean frame's", header=True)
    for radius, dye in [
        *((radius, "mostly steady") for radius in (8, 13, 36)),
        *((24, dye) for dye in ("switchable", "dim", "still")),
    ]:
        scene = filled_disc(radius, dye, seed=100, frames=200, **scenes.LENS)
        image = colorme.reconstruct(scene.movie, 100, 229).intensity
        truth = scene.truth()
        middle = (slice(len(truth) // 2 - radius, len(truth) // 2 + radius),) * 2
        plain = scenes.enlarged(scene.movie.mean(axis=0) - 50)
        lights = image.sum() / truth.sum(), image[middle].sum() / truth[middle].sum()
        errors = (metrics.image_error(one, truth) for one in (image, plain))
        row(f"{radius / 5:g} µm", dye, *(f"{figure:.2f}" for figure in (*lights, *errors)))


def faint_samples(draws: int) -> None:
    names = "drawn", "correlation", "the smoothed mean frame's", "filaments in the support", "light"
    row("photons", *names, header=True)
    for photons in (0.5, 0.8, 1.2, 2):
        scores = []
        drawn = 0
        for seed in range(100, 100 + draws):
            scene = faint_filaments(photons, seed, **scenes.LENS)
            image = colorme.reconstruct(scene.movie, 100, 229).intensity
            truth = scene.truth()
            drawn += bool(image.any())
            ours = scenes.correlation(image, truth) if image.any() else 0
            plain = scenes.correlation(smoothed_mean(scene.movie), truth)
            scores.append(
                (ours, plain, *np.divide((truth[image > 0].sum(), image.sum()), truth.sum()))
            )
        row(photons, f"{drawn} of {draws}", *(f"{score:.2f}" for score in np.mean(scores, axis=0)))


def sections() -> None:
    row("dye", *(f"{depth} nm" for depth in _DEPTHS[1:]), "section, nm", "stated", header=True)
    for dye in ("bright", "switchable", "dim", "still"):
        depths, kept, result = depth_response(dye)
        widths = 2 * np.interp(-0.5, -kept, depths), result.section
        row(dye, *(f"{share:.2f}" for share in kept[1:]), *(f"{nm:.0f}" for nm in widths))


if __name__ == "__main__":
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    filled_bodies()
    faint_samples(8)
    sections()
