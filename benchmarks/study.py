"""The tables of docs/studies.md. All movies are filmed through a lens."""

import argparse
import itertools
import math
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scenes
import tifffile
from tables import row, spread

import colorme
from colorme import metrics, simulate

SEED = 700  # The first. Those that the limits were chosen on lie below.
WHOLE = colorme.Shape("whole", "rectangle", [(0, 0), (4000, 4000)])


def film(emitters: np.ndarray, frames: int, seed: int, dye: str = "switchable", **more: Any) -> Any:
    return simulate.movie(
        emitters, frames=frames, rng=seed, **simulate.DYES[dye] | scenes.LENS | more
    )


def shapes() -> list[tuple[int, np.ndarray]]:
    return [(seed, make(seed)) for seed, make in enumerate(scenes.SHAPES.values(), SEED)]


def write_bursts(path: Path, bursts: list[np.ndarray], every: float = 60) -> Path:
    """An OME-TIFF with each frame's time. A burst is (T, H, W) or (T, C, H, W)."""
    movie = np.concatenate(bursts).astype("f4")
    times = np.concatenate([every * n + 0.01 * np.arange(len(one)) for n, one in enumerate(bursts)])
    planes = {"DeltaT": times.repeat(movie[0].size // math.prod(movie.shape[-2:])).tolist()}
    axes = "TYX" if movie.ndim == 3 else "TCYX"
    tifffile.imwrite(path, movie, metadata={"axes": axes, "Plane": planes})
    return path


def bleaching() -> None:
    row(
        "dye",
        "frames",
        "bleaching",
        "read",
        "total / unbleached",
        "initial / unbleached",
        header=True,
    )
    for dye, frames, life in (
        ("switchable", 20, 50), ("switchable", 100, 1e9), ("switchable", 100, 100),
        ("dim", 300, 300), ("sparse", 500, 500), ("bright", 2000, 500),
    ):  # fmt: skip
        readings = []
        for seed, emitters in shapes():
            bleached, steady = (
                colorme.reconstruct(
                    film(emitters, frames, seed, dye, bleach_time=one).movie, 100, 229
                ).estimates
                for one in (life, 1e9)
            )
            light = np.divide(
                [bleached["total_intensity"], bleached["initial_intensity"]],
                steady["total_intensity"],
            )
            readings.append([bleached["bleaching"], *light])
        row(
            dye,
            frames,
            f"{1 - np.exp(-(frames - 1) / life):.2f}",
            *map(spread, np.transpose(readings)),
        )


def drift(folder: Path) -> None:
    dyes = "bright", "switchable", "dim", "sparse", "still"
    row(
        "movie",
        "travel, nm",
        "noticed",
        "travel read, nm",
        "left after correcting, nm",
        header=True,
    )
    for frames, travel in itertools.product((12, 50), (0, 150)):
        found = []
        for (seed, emitters), dye in itertools.product(shapes(), dyes):
            movie = film(
                emitters, frames, seed, dye, drift=(0.6 * travel / 100, 0.8 * travel / 100)
            ).movie
            motion = colorme.reconstruct(movie, 100, 229).estimates["motion"]
            found.append((motion and motion["travel"]) or np.nan)
        _drift_row(f"one of {frames} frames", travel, found, [])
    for travel in (0, 150):
        found = []
        left = []
        for (seed, emitters), dye in itertools.product(shapes(), dyes):
            rng = np.random.default_rng(seed)
            places = rng.normal(size=(5, 2))
            places = (
                (places - places[0])
                * travel
                / 100
                / np.linalg.norm(places - places[0], axis=1).max()
            )
            bursts = [
                film(emitters + at, 30, 10 * seed + n, dye).movie for n, at in enumerate(places)
            ]
            path = write_bursts(folder / "bursts.ome.tif", bursts)
            (series,) = colorme.reconstruct_all(path, 100, 229, window=30, upsample=2, drift="warn")
            doubted = any("drifted" in text for text in series.warnings)
            found.append(float(dict(series.summary())["drift"].split()[0]) if doubted else np.nan)
            if doubted and travel:
                (series,) = colorme.reconstruct_all(path, 100, 229, window=30, upsample=2)
                path_taken = series[0, 0, 0].estimates["drift"]
                taken = [
                    np.interp(30 * np.arange(5) + 15, path_taken["frames"], one)
                    for one in np.transpose(path_taken["shifts"])
                ]
                left.append(np.linalg.norm(np.transpose(taken) - 100 * places, axis=1).max())
        _drift_row("five bursts of 30", travel, found, left)


def _drift_row(name: str, travel: int, found: list[float], left: list[float]) -> None:
    read = [one for one in found if np.isfinite(one)]
    cells = spread(read, 0) if read else "", spread(left, 0) if left else ""
    row(name, travel, f"{len(read)} of {len(found)}", *cells)


def comparable(folder: Path) -> None:
    filmed = [
        film(emitters, 100, seed, photons=photons)
        for (seed, emitters), photons in zip(shapes(), itertools.cycle((15, 150)))
    ]
    paths = [folder / f"{n}.npy" for n in range(len(filmed))]
    for path, scene in zip(paths, filmed, strict=True):
        np.save(path, scene.movie)
    row("batch", "PSF, nm", "as fitted, nm", "weight", "image error", "light / truth", header=True)
    for shared in (False, True):
        outcomes = colorme.reconstruct_files(paths, folder / str(shared), 100, comparable=shared)
        results = [colorme.load(one.folder) for one in outcomes]
        pairs = [
            (result.intensity, scene.truth()) for result, scene in zip(results, filmed, strict=True)
        ]
        row(
            "`--comparable`" if shared else "each on its own",
            spread((np.mean(one.fwhm) for one in results), 1),
            spread((np.mean(one.estimates["mean_frame_fwhm"]) for one in results), 1),
            spread((one.estimates["strength"] for one in results), 3),
            spread(itertools.starmap(metrics.image_error, pairs), 3),
            spread(picture.sum() / truth.sum() for picture, truth in pairs),
        )


def two_colours() -> None:
    row("the second colour", "Pearson", "Manders", header=True)
    cases: dict[str, list[tuple[float, float]]] = {}
    for seed in range(SEED, SEED + 8):
        own, other = (simulate.cell(rng=seed + more) for more in (0, 100))
        first = colorme.reconstruct(film(own, 100, seed).movie, 100)
        for name, emitters in {"on the same structures": own, "on other structures": other}.items():
            second = colorme.reconstruct(film(emitters, 100, seed + 200).movie, 100)
            found = colorme.measure_all(colorme.Series.of([first, second]), WHOLE).rows[1]
            cases.setdefault(name, []).append((found["pearson"], found["manders_own"]))
    for name, readings in cases.items():
        row(name, *map(spread, np.transpose(readings)))
    row("two lines apart by, nm", "offset read, nm", header=True)
    across = colorme.Shape("across", "line", [(1400, 2000), (2600, 2000)])
    for apart in (0, 20, 80):
        readings = []
        for seed in range(SEED, SEED + 8):
            line = np.column_stack([np.linspace(0, 40, 800), np.full(800, 20 + seed % 8 / 8)])
            movies = (film(line + (0, n * apart / 100), 100, seed + 200 * n).movie for n in (0, 1))
            both = colorme.Series.of([colorme.reconstruct(movie, 100) for movie in movies])
            readings.append(colorme.measure_all(both, across).rows[-1]["offset_nm"])
        row(apart, spread(readings, 0))


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    with tempfile.TemporaryDirectory() as scratch:
        comparable(Path(scratch))
        two_colours()
        bleaching()
        drift(Path(scratch))
