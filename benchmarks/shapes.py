"""The tables of docs/accuracy.md on structures of every width, and the README's picture."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import rivals
import scenes
import tifffile
from scipy import ndimage
from tables import row

import colorme
from colorme import metrics, simulate

_MUSICAL_THRESHOLDS = (-1.0, -0.5, 0.0, 0.5)
_ORGANELLES = (8, "filled"), (12, "shell")  # seeds for which they do not overlap


def rival_images(movie: np.ndarray, fwhm: float) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Each installed rival's candidates, of which the truth picks the best."""
    if rivals.AVAILABLE:
        yield "eSRRF", [rivals.rival("eSRRF", movie)]
    if rivals.HAS_MUSICAL:
        images = []
        for threshold in _MUSICAL_THRESHOLDS:
            with suppress(IndexError):  # It fails where no singular value is under the threshold.
                images.append(rivals.musical(movie, fwhm, threshold))
        yield "MUSICAL", [image for image in images if np.isfinite(image).all()]


def shifted(images: list[np.ndarray]) -> Iterator[np.ndarray]:
    for image, shift in product(images, product(range(-2, 3), repeat=2)):
        yield np.roll(image, shift, (0, 1))


def least_error(images: list[np.ndarray], truth: np.ndarray) -> float:
    """With the shift, scale and offset that suit the truth, for values that are not intensities."""
    blurred = ndimage.gaussian_filter(truth, 1)[12:-12, 12:-12]
    best = max(scenes.correlation(image, truth) for image in shifted(images))
    return float(np.sqrt((1 - best**2) * blurred.var() / (blurred**2).mean()))


def shape_errors(draws: int) -> None:
    row("T", "image error", *scenes.SHAPES, "mean of seven", header=True)
    for frames in (500, 100, 20):
        errors: dict[str, dict[str, list[float]]] = {}
        for (name, shape), seed in product(scenes.SHAPES.items(), range(100, 100 + draws)):
            scene = simulate.movie(shape(seed), frames=frames, rng=seed)
            mean, truth = scene.movie.mean(axis=0), scene.truth()
            images = {
                "colorme": colorme.reconstruct(scene.movie, 100, 229).intensity,
                "Richardson–Lucy": rivals.richardson_lucy(mean, 229, 100),
                "mean frame": scenes.enlarged(mean - 100),
            }
            found = {method: metrics.image_error(image, truth) for method, image in images.items()}
            for method, candidates in rival_images(scene.movie, 229) if seed == 100 else ():
                found[method] = least_error(candidates, truth)
            for method, error in found.items():
                errors.setdefault(method, {}).setdefault(name, []).append(error)
        for method, by_scene in errors.items():
            means = [np.mean(values) for values in by_scene.values()]
            row(frames, method, *(f"{mean:.2f}" for mean in means), f"{np.mean(means[:7]):.3f}")


def rendered_movies(folder: Path) -> None:
    row("movie", "T", "colorme", "mean frame", "flux %", "with psf, flux %", header=True)
    for name, frames in scenes.OUTSIDE:
        movie, truth = scenes.rendered_movie(name, frames)
        found, fluxes = colorme.reconstruct(movie, 100).intensity, ["", ""]
        if name != "star":  # Its weights are relative, and its PSF is another.
            known = colorme.reconstruct(movie, 100, psf=folder / "psf/challenge.tif").intensity
            fluxes = [f"{100 * image.sum() / truth.sum():.0f}" for image in (found, known)]
        images = found, scenes.enlarged(movie.mean(axis=0))
        row(name, frames, *(f"{scenes.correlation(one, truth):.3f}" for one in images), *fluxes)


def picture(path: Path, folder: Path) -> None:
    from matplotlib.figure import Figure

    emitters = [simulate.mitochondria(count=2, label=label, rng=n) for n, label in _ORGANELLES]
    scene = simulate.movie(np.vstack([*emitters, simulate.filaments(count=2, rng=5)]), rng=5)
    fits = np.loadtxt(folder / "tubulin/localizations.csv", delimiter=",")
    rows = [
        (scene.movie, 229, "simulated: the truth", scene.truth()),
        (
            tifffile.imread(folder / "tubulin/movie.tif"),
            352,
            "real: single-molecule fits",
            simulate.rasterize(fits, (30, 30)),
        ),
    ]
    figure = Figure((11, 5), layout="constrained")
    grid = figure.subplots(2, 5, subplot_kw={"xticks": [], "yticks": []})
    for line, (movie, fwhm, title, truth) in zip(grid, rows, strict=True):
        truth, side = ndimage.gaussian_filter(truth, 0.7), movie.shape[1] / 10
        panels = {title: truth, "mean frame": movie.mean(axis=0)}
        for method, images in rival_images(movie, fwhm):
            panels[method] = max(shifted(images), key=lambda one: scenes.correlation(one, truth))
        panels["colorme"] = colorme.reconstruct(movie, 100).intensity
        for axes, (name, image) in zip(line, panels.items(), strict=False):
            edge = len(image) // 10  # The rivals leave a border of zeros.
            low, top = image[edge:-edge, edge:-edge].min(), np.quantile(image, 0.998)
            extent = 0, side, side, 0
            axes.imshow(image, "inferno", vmin=low, vmax=top, extent=extent, interpolation="none")
            axes.set_title(name)
        line[0].plot([0.15, 1.15], [0.95 * side] * 2, "w", linewidth=3)
        line[0].text(0.15, 0.92 * side, "1 µm", color="w")
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--picture", type=Path, help="also draw the methods side by side")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    if not (rivals.AVAILABLE and rivals.HAS_MUSICAL):
        print("Some rivals are left out: install the 'benchmark' extra.")
    shape_errors(arguments.draws)
    if folder := scenes.data_folder():
        rendered_movies(folder)
        if arguments.picture:
            picture(arguments.picture, folder)
    else:
        print("\nThe other movies are left out: COLORME_DATA does not name their folder.")
