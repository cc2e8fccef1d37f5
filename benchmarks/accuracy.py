"""The tables of docs/accuracy.md on filaments, and on the public movies."""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import rivals
import scenes
from tables import row, spread

import colorme
from colorme import metrics, simulate

CASES = list(product(scenes.LEVELS, (20, 50, 100, 700)))
OURS = {  # the options of each
    "colorme, crest": {},
    "colorme, unrefined support": {"refine": False},
    "paper preset": {"preset": "paper"},
    "SPARCOM": {"preset": "sparcom"},
}
METHODS = [*OURS, "SOFI", *(rivals.NAMES if rivals.AVAILABLE else ())]


def image_of(method: str, movie: np.ndarray) -> np.ndarray:
    if method in OURS:
        result = colorme.reconstruct(movie, 100, 229, **OURS[method])
        return metrics.crest(result.intensity) if result.settings["refine"] else result.variance
    return colorme.sofi(movie) if method == "SOFI" else rivals.rival(method, movie)


def jaccard_of(method: str, image: np.ndarray, truth: np.ndarray) -> float:
    """Rivals get the threshold that suits the truth best, and SRRF and eSRRF the best shift too."""
    if method in OURS and method != "SPARCOM":
        return metrics.jaccard(image, truth)
    shifts = product(range(-2, 3), repeat=2) if method in rivals.NAMES else [(0, 0)]
    levels = [0, *np.quantile(image[12:-12, 12:-12], 1 - np.geomspace(0.005, 0.15, 25))]
    return max(
        metrics.jaccard(np.roll(image, shift, (0, 1)) > level, truth)
        for shift, level in product(shifts, levels)
    )


def paper_benchmark(draws: int, rival_draws: int) -> None:
    names = [f"{level} {frames}" for level, frames in CASES]
    row("Jaccard, outside movie", *names, header=True)
    for method in METHODS:
        count = rival_draws if method in rivals.NAMES else draws
        cells = []
        for case in CASES:
            made = (scenes.outside_movie(*case, draw) for draw in range(count))
            cells.append(
                spread(jaccard_of(method, image_of(method, m), truth) for m, truth in made)
            )
        row(method, *cells)
    row("own simulator", *names, header=True)
    columns: dict[str, list[str]] = {}
    for case in CASES:
        scores: dict[str, list[float]] = {}
        for movie, truth in (scenes.own_movie(*case, draw) for draw in range(draws)):
            scores.setdefault("empty image, PSNR dB", []).append(metrics.psnr(0 * truth, truth))
            for method, preset in (("colorme", "structures"), ("paper preset", "paper")):
                result = colorme.reconstruct(movie, 100, 229, preset=preset)
                for name, value in (
                    ("PSNR dB", metrics.psnr(result.intensity, truth)),
                    ("flux %", 100 * result.intensity.sum() / truth.sum()),
                    ("background %", 100 * result.background.mean() / scenes.LEVELS[case[0]][1]),
                ):
                    scores.setdefault(f"{method}, {name}", []).append(value)
        for name, values in scores.items():
            columns.setdefault(name, []).append(spread(values, 1))
    for name, cells in columns.items():
        row(name, *cells)


def other_scenes(draws: int) -> None:
    haze = 300 + 3000 * np.exp(-((np.mgrid[:40, :40] - 15) ** 2).sum(axis=0) / 162)
    drifting = {"drift": (0.9, 1.2), "psf": "gaussian"}  # A lens takes minutes to film so.
    # What the simulator is given, what colorme is given, and what the filaments are given.
    cases: dict[str, tuple[dict, ...]] = {
        "plain": ({}, {}, {}),
        "tubes 10 nm wide": ({}, {}, {"diameter": 10}),
        "tubes 50 nm wide": ({}, {}, {"diameter": 50}),
        "one emitter every 10 nm": ({}, {}, {"spacing": 10}),
        "noise at 10 dB": ({"snr": 10}, {}, {}),
        "noise at 3 dB": ({"snr": 3}, {}, {}),
        "bleaching to a fifth": ({"bleach_time": 310}, {}, {}),
        "lamp flickering by 10%": ({"flicker": 0.1}, {}, {}),
        "uneven background": ({"background": haze}, {}, {}),
        "PSF of 1.8 pixels": ({"fwhm": 180}, {"fwhm": 180}, {}),
        "PSF of 3.5 pixels": ({"fwhm": 350}, {"fwhm": 350}, {}),
        "width given 10% low": ({}, {"fwhm": 206}, {}),
        "width given 10% high": ({}, {"fwhm": 252}, {}),
        "width not given": ({}, {"fwhm": None}, {}),
        "Gaussian PSF": ({"psf": "gaussian"}, {}, {}),
        "q = 2": ({}, {"upsample": 2}, {}),
        "q = 8": ({}, {"upsample": 8}, {}),
        "Gaussian PSF, 1.5 pixels of drift": (drifting, {}, {}),
        'the same, with `drift="warn"`': (drifting, {"drift": "warn"}, {}),
        "150 points, points preset": ({}, {"preset": "points"}, {}),
    }
    row("scene, T = 500", "image error", "flux %", "measured width %", header=True)
    for name, (filming, options, shape) in cases.items():
        scores = []
        for seed in range(100, 100 + draws):
            make = simulate.points if "preset" in options else simulate.filaments
            scene = simulate.movie(make(rng=seed, **shape), rng=seed, **scenes.LENS | filming)
            result = colorme.reconstruct(scene.movie, 100, **{"fwhm": 229} | options)
            q = result.settings["upsample"]
            truth = scene.truth(q)
            width = np.mean(result.estimates["measured_fwhm"])
            error = metrics.image_error(result.intensity, truth, sigma=q / 4, border=3 * q)
            flux = result.intensity.sum() / truth.sum()
            scores.append((error, 100 * flux, 100 * width / filming.get("fwhm", 229)))
        row(name, *map(spread, np.transpose(scores), (2, 1, 1)))


def real_movies(folder: Path) -> None:
    names = "FWHM, nm", "diffraction", "regularisation", "halves", "resolution, nm", "period, nm"
    row("movie", *names, "verdict", header=True)
    results = {}
    for name, (pixel_size, fwhm) in scenes.PUBLIC_MOVIES.items():
        results[name] = result = colorme.reconstruct(folder / name, pixel_size, fwhm)
        widths = "×".join(f"{width:.0f}" for width in np.atleast_1d(result.fwhm))
        row(
            name,
            widths + ", given" * bool(fwhm),
            f"{result.estimates['diffraction']:.2g}",
            f"{result.estimates['strength']:.3f}",
            f"{scenes.halves_correlation(folder / name, pixel_size, result.fwhm):.2f}",
            *(f"{nm:.0f}" if nm else "withheld" for nm in (result.resolution, result.period)),
            result.verdict,
        )
    likeness = scenes.tubulin_correlation(results["tubulin/movie.tif"].intensity)
    print(f"\nTubulin correlates {likeness:.3f} with its localizations.")


def line_pairs(draws: int) -> None:
    distances = range(70, 150, 10)
    row("midpoint / peak", *(f"{d} nm" for d in distances), header=True)
    for frames, snr in ((700, 20), (100, 20), (100, 5)):
        filming = scenes.LENS | {"frames": frames, "snr": snr}
        dips = [
            np.mean([scenes.dip(distance, seed, **filming) for seed in range(draws)])
            for distance in distances
        ]
        row(f"T = {frames}, {snr} dB", *(f"{dip:.2f}" for dip in dips))


def gratings(draws: int) -> None:
    periods = 130, 150, 180, 200, 220, 250, 290
    row("contrast kept", *(f"{period} nm" for period in periods), header=True)
    for dye, frames in (("bright", 500), ("bright", 20), ("switchable", 300), ("dim", 300),
                        ("still", 300)):  # fmt: skip
        filming = simulate.DYES[dye] | scenes.LENS | {"frames": frames}
        kept = [
            np.mean([scenes.kept_contrast(period, 100 + n, **filming)[0] for n in range(draws)])
            for period in periods
        ]
        row(f"{dye}, T = {frames}", *(f"{share:.2f}" for share in kept))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--rival-draws", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    if not rivals.AVAILABLE:
        print("SRRF and eSRRF are left out: install the 'benchmark' extra.")
    other_scenes(min(arguments.draws, 6))
    line_pairs(min(arguments.draws, 4))
    gratings(min(arguments.draws, 2))
    if folder := scenes.data_folder():
        paper_benchmark(arguments.draws, arguments.rival_draws)
        real_movies(folder)
    else:
        print("\nThe paper's benchmark is left out: COLORME_DATA does not name its data.")
