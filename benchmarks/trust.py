"""The tables of docs/trust.md: verdicts on faulty and on clean movies, and the resolution."""

import warnings
from collections import Counter
from itertools import product

import faults
import numpy as np
import scenes
from tables import row

import colorme
from colorme import metrics, simulate

CLEAN = [  # what the simulator is given
    {}, {"frames": 20}, {"frames": 100}, {"snr": 5}, {"photons": 500, "background": 2500},
    {"fwhm": 180}, {"fwhm": 350}, {"psf": "airy"}, {"bleach_time": 310}, {"flicker": 0.1},
    {"on_time": 10, "off_time": 20}, {"on_time": 1, "off_time": 30}, {"snr": None, "photons": 30},
]  # fmt: skip
CONDITIONS = [  # frames, dB and FWHM, none of which the law was fitted to
    (40, 18, 229), (150, 25, 200), (300, 12, 260), (300, 6, 229), (60, 15, 320), (1000, 18, 300),
]  # fmt: skip


def errors(result: colorme.Result, truth: np.ndarray, background: float) -> tuple[float, float]:
    """Of the result, and of the mean frame."""
    mean = scenes.enlarged(result.mean - background)
    return metrics.image_error(result.intensity, truth), metrics.image_error(mean, truth)


def faulty_movies() -> None:
    row("fault", "image error", "the mean frame's", "verdict", header=True)
    cases = {"none": (faults.clean, {}, "")} | faults.MENDED | faults.NAMED
    for name, (movie, options, _) in cases.items():
        result = colorme.reconstruct(movie(), 100, **options)
        found = errors(result, faults.scene().truth(), faults.OFFSET + 50)
        row(name, *(f"{error:.2f}" for error in found), result.verdict)


def clean_movies() -> None:
    """Every shape under every condition, with the pixel size alone."""
    shapes = {**scenes.SHAPES, "points": lambda seed: simulate.points(rng=seed)}
    tally: Counter[tuple[str, bool, bool]] = Counter()
    notes = []
    for seed, (name, filming) in enumerate(product(shapes, CLEAN), 200):
        scene = simulate.movie(shapes[name](seed), **{"frames": 300, **filming}, rng=seed)
        try:
            result = colorme.reconstruct(scene.movie, 100)
        except colorme.InputError as error:
            tally["refused", True, False] += 1
            notes.append(f"{name} {filming}: {error}")
            continue
        ours, blurred = errors(result, scene.truth(), filming.get("background", 100))
        tally[result.verdict, bool(result.warnings), ours > blurred] += 1
        if result.warnings or ours > blurred:
            notes.append(f"{name} {filming}: {ours:.2f} against {blurred:.2f}; {result.warnings}")
    row("clean movies", "verdict", "any warning", "worse than the mean frame", header=True)
    for (verdict, *flags), number in tally.most_common():
        row(number, verdict, *("yes" if flag else "no" for flag in flags))
    print("", *notes, sep="\n")


def least_distance(**filming: float) -> float:
    """Where the dip between two lines falls to a half, by bisection over two draws."""
    low, high = 50.0, 300.0
    for _ in range(6):
        middle = (low * high) ** 0.5
        dip = np.mean([scenes.dip(middle, seed, **filming) for seed in (201, 202)])
        low, high = (low, middle) if dip < 0.5 else (middle, high)
    return (low * high) ** 0.5


def resolutions() -> None:
    row("T", "dB", "FWHM", "lines separate from", "stated", "ring correlation", header=True)
    for frames, snr, fwhm in CONDITIONS:
        filming = {"frames": frames, "snr": snr, "fwhm": fwhm}
        movie = simulate.movie(simulate.line_pair(distance=150, rng=200), rng=200, **filming).movie
        stated = colorme.reconstruct(movie, 100, fwhm, resolution=True).estimates["resolution"]
        figures = least_distance(**filming), stated["nm"], stated["ring_nm"]
        row(frames, snr, fwhm, *(f"{nm:.0f}" if nm else "withheld" for nm in figures))


if __name__ == "__main__":
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    faulty_movies()
    clean_movies()
    resolutions()
