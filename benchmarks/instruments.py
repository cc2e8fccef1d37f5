"""The faults of spinning disks, rolling shutters, scanners and saturated cameras, done to cells."""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from unittest import mock

import numpy as np
from tables import row

import colorme
from colorme import metrics, simulate

SIDE = 64
FRAMES = 200
_BRIGHT = 1e4  # times the light, so that its shot noise is negligible until the camera adds it
DYES = {
    "switchable": {"photons": 40, "background": 200},
    "mostly steady": {"photons": 100, "background": 50, "steady": 0.9},
}
_CHECKS = {
    "colorme.covariance.corrections.shared_light.find_shared_light": [],
    "colorme.covariance.corrections.row_offset.find_row_offset": 0.0,
    "colorme.covariance.corrections.one_bit.harmful_firing": 0.0,
    "colorme.steps.refined_support.find_stripes": None,
    "colorme.covariance.saturation.saturates": False,
}


@cache
def scene(seed: int, dye: str, side: int = SIDE) -> tuple[np.ndarray, np.ndarray]:
    """The light on the camera, filmed through a lens; and the truth."""
    bright = {name: DYES[dye][name] * _BRIGHT for name in ("photons", "background")}
    film = simulate.movie(
        simulate.cell((side, side), rng=seed), (side, side), FRAMES, psf="diffraction", snr=None,
        bleach_time=1e9, rng=seed, **DYES[dye] | bright,
    )  # fmt: skip
    return film.movie / _BRIGHT, film.truth() / _BRIGHT


def counted(light: np.ndarray, seed: int = 0) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return rng.poisson(light.clip(0)) + rng.normal(0, 1.6, light.shape)


def bands(
    light: np.ndarray, depth: float, period: float, slant: float = 0.45, beat: float | None = None
) -> np.ndarray:
    """A gain for each pixel of each frame. The bands move `beat` periods a frame, or at random."""
    down, across = np.indices(light.shape[1:])
    phases = np.random.default_rng(1).random(len(light))
    if beat is not None:
        phases = beat * np.arange(len(light))
    place = (np.cos(slant) * down + np.sin(slant) * across) / period
    return 1 + depth * np.sin(2 * np.pi * (place + phases[:, None, None]))


def combed(light: np.ndarray, offset: float) -> np.ndarray:
    """With the odd rows so many pixels to the right of the even ones."""
    width = light.shape[2]
    signs = 2 * (np.arange(light.shape[1])[:, None] % 2) - 1
    spectra = np.fft.rfft(np.dstack([light, light[..., ::-1]]))
    turns = signs * offset / 2 * np.fft.rfftfreq(2 * width)
    return np.fft.irfft(spectra * np.exp(-2j * np.pi * turns))[..., :width]


def clipped(movie: np.ndarray, percent: float) -> np.ndarray:
    return np.minimum(movie, np.percentile(movie, 100 - percent))


def _pulsed(light: np.ndarray) -> np.ndarray:
    return 1 + 0.05 * np.sign(bands(light, 1, 30, 0) - 1)


FAULTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": counted,
    "a disk's bands of 1%": lambda light: counted(light * bands(light, 0.01, 8)),
    "a disk's bands of 3%": lambda light: counted(light * bands(light, 0.03, 8)),
    "the same, beating slowly": lambda light: counted(light * bands(light, 0.03, 8, beat=0.03)),
    "a disk's bands of 10%": lambda light: counted(light * bands(light, 0.1, 8)),
    "a rolling shutter's of 5%": lambda light: counted(light * bands(light, 0.05, 100, 0)),
    "square pulses of 5%": lambda light: counted(light * _pulsed(light)),
    "rows 0.6 pixels apart": lambda light: counted(combed(light, 0.6)),
    "rows 2 pixels apart": lambda light: counted(combed(light, 2)),
    "still stripes of 10%": lambda light: counted(light * bands(light, 0.1, 6, beat=0)),
    "1% of the values clipped": lambda light: clipped(counted(light), 1),
}


def faults(seeds: range) -> None:
    row("fault", *(f"{dye}: {what}" for dye in DYES for what in ("error", "sound")), header=True)
    for name, fault in FAULTS.items():
        cells = []
        for dye in DYES:
            scenes = [scene(seed, dye) for seed in seeds]
            results = [colorme.reconstruct(fault(light), 100, 229) for light, _ in scenes]
            pairs = zip(results, scenes, strict=True)
            error = np.mean(
                [metrics.image_error(one.intensity, truth) for one, (_, truth) in pairs]
            )
            cells += [f"{error:.2f}", sum(one.verdict == "sound" for one in results)]
        row(name, *cells)


def cost() -> None:
    """Of the checks on clean movies: the best of nine times, taken in turns with and without."""

    def timed(movie: np.ndarray, checked: bool) -> tuple[float, np.ndarray]:
        with ExitStack() as patches:
            for name, nothing in () if checked else _CHECKS.items():
                patches.enter_context(mock.patch(name, lambda *_, found=nothing: found))
            start = time.perf_counter()
            result = colorme.reconstruct(movie, 100, 229, workers=1)
            return time.perf_counter() - start, result.intensity

    row("clean movie", "time, over that without the checks", "the same picture", header=True)
    for side, frames in ((40, 100), (40, 1000), (128, 200), (128, 2000)):
        light = scene(0, "switchable", side)[0]
        movie = counted(np.resize(light, (frames, side, side))).astype(np.uint16)
        runs = [(timed(movie, True), timed(movie, False)) for _ in range(9)]
        checked, plain = (min(pair[n][0] for pair in runs) for n in (0, 1))
        same = np.array_equal(runs[0][0][1], runs[0][1][1])
        row(f"{side}×{side}×{frames}", f"{checked / plain:.3f}", "yes" if same else "no")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cost", action="store_true", help="time the checks on clean movies")
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    if parser.parse_args().cost:
        cost()
    else:
        faults(range(11, 17))
