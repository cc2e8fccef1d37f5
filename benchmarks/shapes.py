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
from scipy import ndimage
from tables import row

import colorme
from colorme import metrics, simulate

_MUSICAL_THRESHOLDS = (-1.0, -0.5, 0.0, 0.5)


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


def dye_errors(draws: int) -> None:
    names = "tubules", "filled", "shells", "rings", "mesh"
    row("dye", *names, "mean", "ratio", "sound", header=True)
    for dye, filming in simulate.DYES.items():
        errors, verdicts = np.zeros((len(names), 2)), []
        for (n, name), seed in product(enumerate(names), range(100, 100 + draws)):
            scene = simulate.movie(scenes.SHAPES[name](seed), frames=300, rng=seed, **filming)
            result = colorme.reconstruct(scene.movie, 100, 229)
            plain = rivals.richardson_lucy(result.mean, 229, filming["background"])
            errors[n] += [
                metrics.image_error(one, scene.truth()) / draws for one in (result.intensity, plain)
            ]
            verdicts.append(result.verdict == "sound")
        means = errors.mean(axis=0)
        cells = ("{:.2f} / {:.2f}".format(*pair) for pair in (*errors, means))
        row(dye, *cells, f"{means[0] / means[1]:.2f}", f"{np.mean(verdicts):.0%}")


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

    figure, ticks = Figure((11, 6.7), layout="constrained"), {"xticks": [], "yticks": []}
    top, bottom = figure.subfigures(2, height_ratios=(1.65, 1))
    grid = iter([*top.subplots(1, 2, subplot_kw=ticks), *bottom.subplots(1, 5, subplot_kw=ticks)])
    for name, title, bar in (
        ("real/actin.tif", "actin", 5),
        ("real/dim_microtubules.tif", "no blinking", 5),
        ("tubulin/movie.tif", "tubulin", 1),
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
    shape_errors(arguments.draws)
    dye_errors(min(arguments.draws, 4))
    if folder := scenes.data_folder():
        rendered_movies(folder)
        if arguments.picture:
            picture(arguments.picture, folder)
    else:
        print("\nThe other movies are left out: COLORME_DATA does not name their folder.")
