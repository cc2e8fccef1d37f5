"""The tables of docs/accuracy.md on structures of every width, and the README's picture."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import rivals
import scenes
from scipy import ndimage
from tables import row

import colorme
from colorme import metrics, simulate

_MUSICAL_THRESHOLDS = (-1.0, -0.5, 0.0, 0.5)
_FIVE_SHAPES = "tubules", "filled", "shells", "rings", "mesh"
WRONG_PSFS = {  # the lens's aberrations, and the FWHM that colorme is given
    "none": ({}, 229),
    "width given 10% low": ({}, 206),
    "width given 10% high": ({}, 252),
    "spherical aberration": ({"spherical": 0.07}, 229),
    "astigmatism": ({"astigmatism": 0.07}, 229),
}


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


def shape_errors(draws: int, lens: dict[str, Any], with_rivals: bool) -> None:
    row("T", "image error", *scenes.SHAPES, "mean of seven", header=True)
    for frames in (500, 100, 20):
        errors: dict[str, dict[str, list[float]]] = {}
        for (name, shape), seed in product(scenes.SHAPES.items(), range(100, 100 + draws)):
            scene = simulate.movie(shape(seed), frames=frames, rng=seed, **lens)
            mean = scene.movie.mean(axis=0)
            truth = scene.truth()
            images = {
                "colorme": colorme.reconstruct(scene.movie, 100, 229).intensity,
                "Richardson–Lucy": rivals.richardson_lucy(mean, 229, 100, **lens),
                "mean frame": scenes.enlarged(mean - 100),
            }
            found = {method: metrics.image_error(image, truth) for method, image in images.items()}
            if with_rivals and seed == 100:
                for method, candidates in rival_images(scene.movie, 229):
                    found[method] = least_error(candidates, truth)
            for method, error in found.items():
                errors.setdefault(method, {}).setdefault(name, []).append(error)
        for method, by_scene in errors.items():
            means = [np.mean(values) for values in by_scene.values()]
            row(frames, method, *(f"{mean:.2f}" for mean in means), f"{np.mean(means[:7]):.3f}")


def beside_deconvolution(
    shape: str, dye: str, seed: int, lens: dict[str, Any], given: float = 229
) -> tuple[float, float, float, bool]:
    """Both image errors, the share of the light that colorme finds, and whether it is sound."""
    filming = simulate.DYES[dye]
    scene = simulate.movie(scenes.SHAPES[shape](seed), frames=300, rng=seed, **filming, **lens)
    result = colorme.reconstruct(scene.movie, 100, given)
    truth = scene.truth()
    plain = rivals.richardson_lucy(result.mean, 229, filming["background"], **lens)
    errors = metrics.image_error(result.intensity, truth), metrics.image_error(plain, truth)
    return *errors, result.intensity.sum() / truth.sum(), result.verdict == "sound"


def dye_errors(draws: int) -> None:
    row("dye", *_FIVE_SHAPES, "mean", "ratio", "flux %", "sound", header=True)
    for dye in simulate.DYES:
        scores = [
            [beside_deconvolution(shape, dye, 100 + n, scenes.LENS) for n in range(draws)]
            for shape in _FIVE_SHAPES
        ]
        by_shape = np.mean(scores, axis=1)
        ours, plain, flux, sound = means = by_shape.mean(axis=0)
        cells = ("{:.2f} / {:.2f}".format(*one) for one in (*by_shape, means))
        row(dye, *cells, f"{ours / plain:.2f}", f"{100 * flux:.0f}", f"{sound:.0%}")


def wrong_psf_errors() -> None:
    dyes = "switchable", "dim", "mostly steady", "still"
    row("what is wrong", *dyes, "flux %", header=True)
    for name, (aberrations, given) in WRONG_PSFS.items():
        lens = scenes.LENS | {"aberrations": aberrations}
        scores = [
            [beside_deconvolution(shape, dye, 110, lens, given) for shape in _FIVE_SHAPES]
            for dye in dyes
        ]
        by_dye = np.mean(scores, axis=1)
        cells = ("{:.2f} / {:.2f}".format(*one) for one in by_dye)
        row(name, *cells, f"{100 * by_dye[:, 2].mean():.0f}")


def rendered_movies(folder: Path) -> None:
    row("movie", "T", "colorme", "mean frame", "flux %", "with psf, flux %", header=True)
    for name, frames in scenes.OUTSIDE:
        movie, truth = scenes.rendered_movie(name, frames)
        found = colorme.reconstruct(movie, 100).intensity
        fluxes = ["", ""]
        if name != "star":  # Its weights are relative, and its PSF is another.
            known = colorme.reconstruct(movie, 100, psf=folder / "psf/challenge.tif").intensity
            fluxes = [f"{100 * image.sum() / truth.sum():.0f}" for image in (found, known)]
        images = found, scenes.enlarged(movie.mean(axis=0))
        row(name, frames, *(f"{scenes.correlation(one, truth):.3f}" for one in images), *fluxes)


def picture(path: Path, folder: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((11, 7), layout="constrained")
    ticks = {"xticks": [], "yticks": []}
    top, bottom = figure.subfigures(2, height_ratios=(1.3, 1))
    grid = iter([*top.subplots(1, 3, subplot_kw=ticks), *bottom.subplots(1, 4, subplot_kw=ticks)])
    for name, title, bar in (
        ("tubulin/movie.tif", "tubulin", 1),
        ("real/dense_tubulin.tif", "dense tubulin", 1),
        ("real/dim_microtubules.tif", "no blinking", 5),
    ):
        result = colorme.reconstruct(folder / name, *scenes.REAL_MOVIES[name])
        height, width = np.multiply(result.mean.shape, result.pixel_size / 1000)
        images = {
            f"{title}: mean frame": result.mean,
            f"colorme: {result.verdict}": result.intensity,
        }
        if title == "tubulin":
            fits = np.loadtxt(folder / "tubulin/localizations.csv", delimiter=",")
            images["single-molecule fits"] = ndimage.gaussian_filter(
                simulate.rasterize(fits, (30, 30)), 0.7
            )
        for (label, image), axes in zip(images.items(), grid, strict=False):
            low, high = np.quantile(image, (0.01, 0.998))
            axes.imshow(image, "inferno", vmin=low, vmax=high, extent=(0, width, height, 0))
            axes.set_title(label)
            if image is result.mean:
                axes.plot(np.add(0.04 * width, [0, bar]), [0.95 * height] * 2, "w", linewidth=3)
                axes.text(0.04 * width, 0.91 * height, f"{bar} µm", color="w")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--picture", type=Path, help="also draw the README's picture")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    if not (rivals.AVAILABLE and rivals.HAS_MUSICAL):
        print("Some rivals are left out: install the 'benchmark' extra.")
    shape_errors(arguments.draws, scenes.LENS, with_rivals=True)
    shape_errors(arguments.draws, {"psf": "gaussian"}, with_rivals=False)
    dye_errors(min(arguments.draws, 4))
    wrong_psf_errors()
    if folder := scenes.data_folder():
        rendered_movies(folder)
        if arguments.picture:
            picture(arguments.picture, folder)
    else:
        print("\nThe other movies are left out: COLORME_DATA does not name their folder.")
