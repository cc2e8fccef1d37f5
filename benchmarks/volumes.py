"""The tables of docs/volumes.md. `--speed` prints the last alone, and needs Linux."""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scenes
import speed
import stacks
import tifffile
from tables import row

import colorme

FOCI = np.arange(0, 25, 2)


def cell(name: str, rng: np.random.Generator, side: int = 40) -> np.ndarray:
    if name == "tubules":
        return stacks.winding_tubes(rng, side, side // 4, (5, 19))
    return stacks.winding_tubes(rng, side, 3, (7, 17), radius=2.5, density=70)


def accuracy() -> None:
    heads = "error", "deconvolution's", "light", "stray light", "verdicts"
    row("true PSF", "colorme is given", *heads, header=True)
    lenses = {"a clean lens": stacks.lens(), "an aberrated lens": stacks.lens(True)}
    if scenes.data_folder():
        lenses["a measured one"] = stacks.challenge()
    for title, psf in lenses.items():
        rng = np.random.default_rng(11)
        ways: dict[str, dict[str, Any]] = {
            "NA and wavelength": stacks.OPTICS,
            "its bead": {"z_step": 200, "psf": psf.bead(), "psf_step": 100},
        }
        scores: dict[str, list[Any]] = {way: [] for way in ways}
        rivals = []
        for dyes in (cell("tubules", rng), cell("mitochondria", rng)):
            for photons in (300, 40):
                stack = stacks.film(dyes, rng, photons=photons, psf=psf)
                for way, optics in ways.items():
                    volume = colorme.reconstruct_volume(stack, 100, **optics)
                    image = volume.intensity
                    true = stacks.truth(dyes, photons, volume.z, 40)
                    error = stacks.volume_error(image, true)
                    light = image.sum() / true.sum()
                    scores[way].append(
                        (error, light, stacks.stray_light(image, true), volume.verdict)
                    )
                rival = stacks.deconvolved(stack, FOCI, volume.z, psf)
                rivals.append(stacks.volume_error(rival, true))
        for way, own in scores.items():
            errors, lights, strays, verdicts = zip(*own, strict=True)
            light = f"{min(lights):.2f} to {max(lights):.2f}"
            sound = f"{verdicts.count('sound')} of 4 sound"
            row(title, way, _listed(errors), _listed(rivals), light, f"{max(strays):.0%}", sound)


def _listed(values: Any) -> str:
    return " ".join(f"{one:.2f}" for one in values)


def two_lines(apart: tuple[float, float], photons: float, seed: int) -> colorme.Volume:
    """They are so many nm `apart` in depth, where they cross, or across, side by side."""
    rng = np.random.default_rng(seed)
    deep, wide = np.divide(apart, 200)
    middle = rng.uniform(7.5, 8.5)
    first = stacks.line((middle - deep, -3, 12 - wide), (middle - deep, 27, 12 - wide))
    second = stacks.line((middle + deep, 12, -3), (middle + deep, 12, 27))
    if wide:
        second = stacks.line((middle, -3, 12 + wide), (middle, 27, 12 + wide))
    dyes = np.vstack([stacks.tube(rng, first), stacks.tube(rng, second)])
    stack = stacks.film(dyes, rng, 24, range(0, 17, 2), photons=photons)
    return colorme.reconstruct_volume(stack, 100, **stacks.OPTICS)


def dip(profile: np.ndarray) -> float:
    """Between two peaks, over the lower of them. It is 0 if there is one."""
    rims = np.minimum(np.maximum.accumulate(profile), np.maximum.accumulate(profile[::-1])[::-1])
    return float(((rims - profile) / rims.clip(1e-30))[rims > profile.max() / 3].max())


def dip_in_depth(volume: colorme.Volume) -> float:
    """In a column of 150 nm through the crossing."""
    return dip(volume.intensity[:, 45:51, 45:51].sum(axis=(1, 2)))


def dip_across(volume: colorme.Volume) -> float:
    return dip(volume.intensity[:, 16:-16].sum(axis=(0, 1)))


def separation() -> None:
    row("photons", "stated: across, deep", "dip there", "dip at 350 nm deep", header=True)
    for photons in (300, 40, 10):
        crossing = [two_lines((350, 0), photons, seed) for seed in range(20, 23)]
        across, deep = np.mean([(one.resolution, one.depth_resolution) for one in crossing], axis=0)
        dips = (
            [dip_across(two_lines((0, across), photons, seed)) for seed in range(20, 23)],
            [dip_in_depth(two_lines((deep, 0), photons, seed)) for seed in range(20, 23)],
        )
        stated = f"{across:.0f} nm, {deep:.0f} nm"
        row(photons, stated, ", ".join(map(_listed, dips)), _listed(map(dip_in_depth, crossing)))


def mitochondrion_depth(photons: float, seed: int, filled: bool = False) -> float:
    """The drawn standard deviation in depth of one of 600 nm, over the true one."""
    rng = np.random.default_rng(seed)
    axis = stacks.line((9, -4, 11), (9, 28, 13))
    radii = 3 * np.sqrt(np.linspace(0.05, 0.95, 10)) if filled else [3]
    dyes = np.vstack([stacks.tube(rng, axis, one, 80 / len(radii)) for one in radii])
    stack = stacks.film(dyes, rng, 24, range(0, 19, 2), photons=photons)
    volume = colorme.reconstruct_volume(stack, 100, **stacks.OPTICS)
    spreads = []
    for image in (volume.intensity, stacks.truth(dyes, photons, volume.z, 24)):
        light = image[:, 12:-12].sum(axis=(1, 2))
        spreads.append(np.cov(volume.z, aweights=light, ddof=0) ** 0.5)
    return float(spreads[0] / spreads[1])


def depths() -> None:
    row("a mitochondrion of 600 nm", "photons", "its depth, over the true one", header=True)
    for filled in (False, True):
        for photons in (300, 40):
            ratios = [mitochondrion_depth(photons, seed, filled) for seed in range(20, 23)]
            row("filled" if filled else "hollow", photons, _listed(ratios))


def filled_nucleus(
    radii: tuple[float, float], seed: int, photons: float = 60
) -> tuple[colorme.Volume, list[float]]:
    """The figures are its light and its depth over the true ones, and how its inner half varies."""
    rng = np.random.default_rng(seed)
    side = round(2 * radii[1]) + 24
    dyes = stacks.nucleus(rng, radii, side)
    stack = stacks.film_dense(dyes, rng, side, range(0, round(2 * radii[0]) + 13, 3), 40, photons)
    volume = colorme.reconstruct_volume(stack, 100, **stacks.OPTICS | {"z_step": 300})
    image = volume.intensity
    true = stacks.truth(dyes, photons, volume.z, side)
    depths = [np.cov(volume.z, aweights=one.sum(axis=(1, 2))) ** 0.5 for one in (image, true)]
    across = ((np.arange(4 * side) + 0.5) / 4 - side / 2) / radii[1]
    deep = (volume.z / 100 - 6) / radii[0] - 1
    inner = image[deep[:, None, None] ** 2 + across[:, None] ** 2 + across**2 < 0.8**2]
    return volume, [image.sum() / true.sum(), depths[0] / depths[1], inner.std() / inner.mean()]


def nuclei() -> None:
    row("a filled body, µm", "light", "depth", "mottle", "verdict", header=True)
    for deep, across in ((15, 15), (16, 40), (25, 50)):
        volume, figures = filled_nucleus((deep, across), 40)
        size = f"{across / 5:g} across, {deep / 5:g} deep"
        row(size, *(f"{one:.2f}" for one in figures), volume.verdict)


def deep_in_water(height: float, seed: int, **options: Any) -> tuple[colorme.Volume, list[float]]:
    """Two puncta 800 nm apart in depth, and a hollow sphere of 1 µm, `height` µm deep.

    The figures are each punctum's light, their distance and the sphere's depth over the true ones,
    and the stray light.
    """
    rng = np.random.default_rng(seed)
    puncta = rng.normal(0, 0.25, (120, 3)) + np.repeat([[10, 8, 8], [18, 8, 24]], 60, axis=0)
    sphere = rng.normal(size=(700, 3))
    sphere = 5 * sphere / np.linalg.norm(sphere, axis=1, keepdims=True) + [14, 22, 16]
    filming = {"foci": range(0, 29, 2), "frames": 64}
    stack = stacks.film_in_water(np.vstack([puncta, sphere]), 10 * height, rng, 32, **filming)
    volume = colorme.reconstruct_volume(stack, 100, **stacks.OPTICS | options)
    image = volume.intensity
    profiles = [image[:, 24:40, at - 8 : at + 8].sum(axis=(1, 2)) for at in (32, 96)]
    places = [np.average(volume.z, weights=one**2) for one in profiles]
    ball = image[:, 60:116, 36:92].sum(axis=(1, 2))
    stray = 1 - (np.sum(profiles) + ball.sum()) / image.sum()
    depth = np.cov(volume.z, aweights=ball, ddof=0) ** 0.5 / (500 / 3**0.5)
    lights = [one.sum() / (60 * 100) for one in profiles]
    return volume, [*lights, (places[1] - places[0]) / 800, float(depth), stray]


def water() -> None:
    heads = "puncta's light", "their distance", "sphere's depth", "stray light", "verdict"
    row("deep in water", "`sample_index`", *heads, header=True)
    for height in (2, 5, 10):
        for index in (stacks.WATER, None):
            volume, (*lights, distance, depth, stray) = deep_in_water(
                height, 30, sample_index=index
            )
            figures = _listed(lights), f"{distance:.2f}", f"{depth:.2f}", f"{stray:.0%}"
            row(f"{height} µm", index or "fitted", *figures, volume.verdict)


def rounding(stack: np.ndarray, **options: Any) -> float:
    """By what share a change of a millionth in each count moves the volume."""
    moved = stack * (1 + 1e-6 * np.random.default_rng(0).normal(size=stack.shape))
    one, other = (
        colorme.reconstruct_volume(own, 100, **stacks.OPTICS | options).intensity
        for own in (stack, moved)
    )
    return float(np.linalg.norm(one - other) / np.linalg.norm(one))


def repeatability() -> None:
    row("sample", "photons", "a change of a millionth moves it by", header=True)
    for name in ("tubules", "mitochondria"):
        for photons in (300, 40):
            rng = np.random.default_rng(12)
            row(
                name, photons, f"{rounding(stacks.film(cell(name, rng), rng, photons=photons)):.2%}"
            )


def large_stack(path: Path, side: int = 512) -> Path:
    """15 planes of 50 frames, from mirror images of a small stack."""
    rng = np.random.default_rng(0)
    small = stacks.film(cell("tubules", rng, 64), rng, 64, range(-2, 27, 2), 50) + 100
    ends = (0, side - 64)
    stack = np.pad(small, [(0, 0), (0, 0), ends, ends], "symmetric")
    stack = (stack + rng.integers(0, 8, stack.shape, "u1")).astype(
        "u2"
    )  # Equal peaks look saturated.
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "TZYX"})
    return path


def time_and_memory() -> None:
    row("512×512, 15 planes of 50 frames", "time", "memory", header=True)
    optics = "--na", stacks.NA, "--wavelength", 100 * stacks.WAVELENGTH
    with tempfile.TemporaryDirectory() as folder:
        path = large_stack(Path(folder, "stack.tif"))
        planes = speed.reconstruct(path, *optics, "--z", "all", repeats=1)
        volume = speed.reconstruct(path, *optics, "--volume", "--z-step", 200, repeats=1)
    row("`--volume` / `--z all`", speed.ratio(volume[0], planes[0]), f"{volume[1]:.2f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", action="store_true")
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    if not parser.parse_args().speed:
        accuracy()
        separation()
        depths()
        nuclei()
        water()
        repeatability()
    time_and_memory()
