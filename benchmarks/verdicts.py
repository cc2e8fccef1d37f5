"""The verdict against the outcome, over seeded draws of sample, dye, microscope and fault."""

import argparse
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing import Pool
from typing import Any

import faults
import numpy as np
import rivals
import scenes
from scipy import ndimage
from tables import row

import colorme
from colorme import metrics, simulate

DYES = simulate.DYES | {
    "slow": simulate.DYES["dim"] | {"photons": 5, "on_time": 30, "off_time": 60},
    "brisk": simulate.DYES["dim"] | {"photons": 100, "on_time": 0.3, "off_time": 0.6},
}
FRAMES = 20, 50, 100, 300, 1000, 2000
WIDTHS = 150, 200, 229, 300, 400, 500
DEPTHS = 0, 0, 150, 300  # nm rms, as the sample rises and falls
FAULTS = "none", "none", "none", "sway", "creep", "smear", "pattern"
VERDICTS = "sound", "doubtful", "not to be used"
_BRIGHT = 1e4  # times the light, so that its shot noise is negligible until the camera adds it


@dataclass(frozen=True)
class Outcome:
    """The image errors of the result, of deconvolution and of the mean frame.

    in_section : those of the first two, against the emitters within the stated section.
    """

    conditions: dict[str, Any]
    verdict: str
    error: float
    deconvolved: float
    blurred: float
    in_section: tuple[float, float]

    @property
    def loss_at_best(self) -> float:
        """The result's error less deconvolution's, each against the truth that suits it."""
        return min(self.error, self.in_section[0]) - min(self.deconvolved, self.in_section[1])


def draw(seed: int) -> tuple[dict[str, Any], np.ndarray, Callable[[float], np.ndarray]]:
    """The conditions, their movie, and its truth within a section of any thickness in nm."""
    rng = np.random.default_rng(seed)
    choices = {
        "shape": scenes.SHAPES, "dye": DYES, "frames": FRAMES, "fwhm": WIDTHS, "depth": DEPTHS,
        "fault": FAULTS, "measure": (False, True),
    }  # fmt: skip
    case: dict[str, Any] = {name: [*one][rng.integers(len(one))] for name, one in choices.items()}
    emitters = scenes.SHAPES[case["shape"]](seed)
    dye = DYES[case["dye"]]
    relief = ndimage.gaussian_filter(rng.normal(size=(40, 40)), 5, mode="wrap")
    relief = (relief - relief.mean()) * case["depth"] / relief.std()
    quiet = {"photons": _BRIGHT * dye["photons"], "background": 0, "read_noise": 0}
    filming = dye | scenes.LENS | quiet
    depth = ndimage.map_coordinates(relief, emitters.T, order=1, mode="nearest")
    scene = simulate.movie(
        emitters, frames=case["frames"], fwhm=case["fwhm"], depth=depth, rng=seed, **filming
    )
    light = scene.movie / _BRIGHT
    size = rng.random()
    if case["fault"] in ("sway", "creep"):
        case["nm"] = nm = round(5 * 10**size)
        light = faults.swayed(light, nm, 1 if case["fault"] == "sway" else 10, rng)
    movie = rng.poisson(light + dye["background"]) + rng.normal(0, dye["read_noise"], light.shape)
    if case["fault"] == "smear":
        movie = faults.smeared(movie, 0.05 + 0.25 * size)
    if case["fault"] == "pattern":  # An sCMOS, without its maps.
        movie = movie * rng.normal(1, 0.02 * size, (40, 40)) + rng.normal(0, 2 * size, (40, 40))

    def truth(section: float) -> np.ndarray:
        photons = scene.photons / _BRIGHT * 0.5 ** ((2 * depth / section) ** 2)
        image = simulate.rasterize(emitters, (40, 40), weights=photons)
        return ndimage.gaussian_filter(image, case.get("nm", 0) / 25)

    return case, movie, truth


def reconstructed(case: dict[str, Any], movie: np.ndarray) -> colorme.Result:
    """With the PSF's width given, unless it is to be measured and can be."""
    with warnings.catch_warnings(action="ignore", category=colorme.ColormeWarning):
        try:
            return colorme.reconstruct(
                movie, 100, None if case["measure"] else case["fwhm"], workers=1
            )
        except colorme.InputError:
            return colorme.reconstruct(movie, 100, case["fwhm"], workers=1)


def outcome(seed: int) -> Outcome:
    case, movie, truth = draw(seed)
    result = reconstructed(case, movie)
    mean = movie.mean(axis=0)
    background = DYES[case["dye"]]["background"]
    images = (
        result.intensity,
        rivals.richardson_lucy(mean, case["fwhm"], background, **scenes.LENS),
        scenes.enlarged(mean - background),
    )
    case["blinks"] = result.estimates["blinks"]
    whole = truth(math.inf)
    section = truth(result.section)
    errors = [metrics.image_error(one, whole) for one in images]
    ours, theirs = (metrics.image_error(one, section) for one in images[:2])
    return Outcome(case, result.verdict, *errors, (ours, theirs))


def table(outcomes: list[Outcome]) -> None:
    better = [
        o for o in outcomes if o.conditions["fault"] == "none" and o.error < 0.8 * o.deconvolved
    ]
    groups = {
        "all": outcomes,
        "worse than the mean frame": [o for o in outcomes if o.error > o.blurred],
        "over 0.03 worse than deconvolution": [
            o for o in outcomes if o.error > o.deconvolved + 0.03
        ],
        "the same, where each may be scored on the section instead": [
            o for o in outcomes if o.loss_at_best > 0.03
        ],
        "without a fault, and a fifth better than deconvolution": better,
        "the same, where blinking shows": [o for o in better if o.conditions["blinks"]],
    }
    row("results", *VERDICTS, header=True)
    for name, group in groups.items():
        row(name, *(sum(one.verdict == verdict for one in group) for verdict in VERDICTS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=(21_000, 21_600), metavar="N")
    with Pool() as pool:
        table(pool.map(outcome, range(*parser.parse_args().seeds), 4))
