"""The tables of docs/accuracy.md on real lenses, and the README's."""

import argparse
import warnings
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import rivals
import scenes
import shapes
import tifffile
from scipy import ndimage, optimize
from tables import row

import colorme
from colorme import metrics, simulate

_IN_FOLDER = "blue", "blue_split", "na149", "red", "red_slanted", "red_split"
BEADS = *(f"beads/{name}" for name in _IN_FOLDER), "bead"
BEAD_WIDTH = 280  # nm, to which each is scaled
OIL = {"psf": "vectorial", "na": 1.4, "refractive_index": 1.518, "fwhm": 220.5}  # at 600 nm
OBJECTIVES = {
    "none": {},
    "spherical, 0.07": {"spherical": 0.07},
    "coma, 0.08": {"coma": 0.08},
    "coma, 0.05, and astigmatism, 0.07": {"coma": 0.05, "astigmatism": 0.07},
}
BLINKING = simulate.DYES["switchable"] | {"photons": 100}
_THREE = "tubules", "shells", "rings"
_INNER = np.s_[12:-12, 12:-12]


@cache
def real_lens(name: str) -> dict[str, Any]:
    """Keywords of `simulate.movie` for a real bead's sharpest plane, smoothed in its far wings."""
    stack = tifffile.imread(f"{scenes.data_folder()}/psf/{name}.tif").astype(float)
    smooth = ndimage.gaussian_filter(stack, (0, 1, 1))
    plane, *peak = np.unravel_index(smooth.argmax(), stack.shape)
    image = np.pad(stack[plane] - np.median(stack[plane]), 40)
    image = image[tuple(slice(at, at + 81) for at in peak)]
    width = np.sqrt((ndimage.zoom(image, 4) > image.max() / 2).sum() / np.pi) / 2
    distance = np.hypot(*(np.indices(image.shape) - 40)) / width
    far = np.clip(distance - 2, 0, 1)
    image = (1 - far) * image + far * ndimage.gaussian_filter(image, width / 2)
    image = np.maximum(image, 0) * np.clip(6 - distance, 0, 1)
    reach = min(int(6 * width) + 1, 39)
    return {
        "psf": image[40 - reach : 41 + reach, 40 - reach : 41 + reach],
        "psf_pixel_size": BEAD_WIDTH / width,
    }


def bead_of(lens: dict[str, Any]) -> np.ndarray:
    """One bright bead, as the camera sees it."""
    quiet = simulate.DYES["still"] | {"photons": 1e6}
    return simulate.movie([[20.4, 20.7]], (41, 41), 1, rng=0, **quiet | lens).movie[0]


def light_of(image: np.ndarray, truth: np.ndarray) -> float:
    return float(image[_INNER].sum() / truth[_INNER].sum())


def shape_error(image: np.ndarray, truth: np.ndarray) -> float:
    """The image error after matching the light and the place: a lopsided PSF has no middle."""
    scaled = image / (light_of(image, truth) or 1)

    def error(move: np.ndarray) -> float:
        return metrics.image_error(ndimage.shift(scaled, move, order=1), truth)

    options = {"xatol": 0.1, "fatol": 1e-3, "initial_simplex": np.eye(3, 2)}
    return float(optimize.minimize(error, [0, 0], method="Nelder-Mead", options=options).fun)


def film(shape: str, seed: int, **filming: Any) -> simulate.Simulation:
    return simulate.movie(scenes.SHAPES[shape](seed), rng=seed, **{"frames": 300} | filming)


def scores(scene: simulate.Simulation, lens: dict[str, Any], **stated: Any) -> list[float]:
    """The errors with what is `stated`, with a bead, and of deconvolution; and both lights."""
    truth = scene.truth()
    images = [
        colorme.reconstruct(scene.movie, 100, **given).intensity
        for given in (stated, {"psf": bead_of(lens)})
    ]
    plain = rivals.richardson_lucy(scene.movie.mean(axis=0), background=50, **{"fwhm": 0} | lens)
    errors = [shape_error(one, truth) for one in (*images, plain)]
    return errors + [light_of(one, truth) for one in images]


def headline() -> None:
    """Each of seven structures is filmed through another bead."""
    row("", "colorme", "with a bead", "Richardson–Lucy", "eSRRF", "MUSICAL", header=True)
    bright = simulate.DYES["bright"]
    cases = {
        "bright dyes, 300 frames": bright,
        "the same, 20 frames": bright | {"frames": 20},
        "dim dyes": simulate.DYES["dim"],
        "mostly steady dyes": simulate.DYES["mostly steady"],
        "dyes that do not blink": simulate.DYES["still"],
    }
    for name, dye in cases.items():
        errors = []
        for shape, bead in zip(scenes.SHAPES, BEADS, strict=False):
            scene = film(shape, 200, **dye | real_lens(bead))
            errors.append(scores(scene, real_lens(bead), fwhm=BEAD_WIDTH)[:3])
            if dye["photons"] == bright["photons"]:
                for _, images in shapes.rival_images(scene.movie, BEAD_WIDTH):
                    errors[-1].append(shapes.least_error(images, scene.truth()))
        row(name, *(f"{one:.2f}" for one in np.mean(errors, axis=0)))


def real_beads() -> None:
    names = "colorme", "with its bead", "Richardson–Lucy", "light", "with its bead"
    row("bead", *names, header=True)
    for bead in BEADS:
        lens = real_lens(bead)
        found = [scores(film(shape, 201, **BLINKING | lens), lens) for shape in _THREE]
        row(bead.removeprefix("beads/"), *(f"{one:.2f}" for one in np.mean(found, axis=0)))


def objectives() -> None:
    names = "colorme", "with its bead", "Richardson–Lucy"
    row("aberrations, waves rms", "dye", *names, header=True)
    for (name, faults), dye in product(OBJECTIVES.items(), ("switchable", "mostly steady")):
        lens = OIL | {"aberrations": faults}
        movies = (film(shape, 202, **simulate.DYES[dye] | lens) for shape in _THREE)
        found = [scores(scene, lens, na=1.4, wavelength=600)[:3] for scene in movies]
        row(name, dye, *(f"{one:.2f}" for one in np.mean(found, axis=0)))


def focus() -> None:
    names = "error", "light", "the frame's", "stated focus, nm", "sound"
    row("nm from the focus", *names, header=True)
    first = None
    for depth in (0, 100, 150, 200, 250, 350):
        found = []
        for shape in _THREE:
            scene = film(shape, 203, depth=depth, **BLINKING | OIL)
            result = colorme.reconstruct(scene.movie, 100, na=1.4, wavelength=600)
            truth = scene.truth()
            raw = (result.mean - 50)[3:-3, 3:-3].sum() / truth[_INNER].sum()
            own = shape_error(result.intensity, truth), light_of(result.intensity, truth), raw
            found.append([*own, result.estimates["focus_nm"], result.verdict == "sound"])
        error, *lights, stated, sound = np.array(found, float).mean(axis=0)
        first = first or lights
        shares = (f"{one:.2f}" for one in np.divide(lights, first))
        row(
            depth,
            f"{error:.2f}",
            *shares,
            f"{stated:.0f}".replace("nan", "none"),
            f"{round(3 * sound)} of 3",
        )


def tilted(strength: float, seed: int, columns: int = 9) -> tuple[np.ndarray, np.ndarray]:
    """A movie and its truth. From left to right, the coma and the depth change sign."""
    frames = np.zeros((300, 100, 40 * columns + 20))
    truth = np.zeros((400, 4 * frames.shape[2]))
    rng = np.random.default_rng(seed)
    for column, top in product(range(columns), (0, 40)):
        place = strength * (2 * column / (columns - 1) - 1)
        lens = OIL | {"aberrations": {"coma": 0.08 * place}, "depth": 150 * place, "depth_step": 1}
        quiet = BLINKING | {"background": 0, "read_noise": 0}
        scene = simulate.movie(simulate.rings(rng=rng) + 10, (60, 60), 300, rng=rng, **quiet | lens)
        frames[:, top : top + 60, 40 * column : 40 * column + 60] += scene.movie
        truth[4 * top : 4 * top + 240, 160 * column : 160 * column + 240] += scene.truth()
    return frames + rng.poisson(50, frames.shape), truth


def across_the_field() -> None:
    row("error / light", "left", "middle", "right", header=True)
    for name, strength in (("a good lens in focus", 0), ("coma and a tilt", 1)):
        movie, truth = tilted(strength, 204)
        thirds = (
            np.split(one[40:-40, 40:-40], 3, axis=1)
            for one in (colorme.reconstruct(movie, 100).intensity, truth)
        )
        pairs = zip(*thirds, strict=True)
        row(name, *(f"{shape_error(*pair):.2f} / {light_of(*pair):.2f}" for pair in pairs))


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    objectives()
    focus()
    across_the_field()
    if scenes.data_folder():
        real_beads()
        headline()
    else:
        print("\nThe real beads are left out: COLORME_DATA does not name their folder.")
