"""The table of docs/recording.md: what each choice at the microscope does to the picture."""

import warnings
from typing import Any

import numpy as np
from scenes import LENS
from scipy import ndimage
from tables import row

import colorme
from colorme import simulate

# Lengths are in nm.
FIELD = 4800
FWHM = 250
GRID = 10
# A dye that is on for 20 ms and off for 40 gives 4 photons a millisecond, over 5 of background.
USUAL = {"pixel": 100, "exposure": 10, "seconds": 3.0, "light": 4.0, "steady": 0.0}
CHANGES: dict[str, dict[str, float]] = {
    "none": {},
    **{f"{round(100 * one)} frames": {"seconds": one} for one in (0.2, 1.0, 10.0)},
    **{f"exposure of {one} ms, in the same 3 s": {"exposure": one} for one in (2, 30, 100)},
    **{f"pixels of {one} nm": {"pixel": one} for one in (60, 160, 240)},
    **{
        f"a dye {name} as bright": {"light": 4 * k}
        for name, k in (("a quarter", 0.25), ("four times", 4))
    },
    **{f"{one:.0%} of its light steady": {"steady": one} for one in (0.9, 1.0)},
}


def film(seed: int, **choices: float) -> tuple[float, float, float, bool]:
    """The image error on one grid for all pixel sizes, both resolutions, and if it is sound."""
    pixel, exposure, seconds, light, steady = (USUAL | choices).values()
    side = round(FIELD / pixel)
    places = simulate.cell((48, 48), rng=seed) * 100
    filming: dict[str, Any] = simulate.DYES["switchable"] | LENS | {
        "photons": light * exposure, "on_time": 20 / exposure, "off_time": 40 / exposure,
        "background": 5 * exposure * (pixel / 100) ** 2, "steady": steady,
    }  # fmt: skip
    frames = round(1000 * seconds / exposure)
    scene = simulate.movie(
        places / pixel, (side, side), frames, pixel_size=pixel, fwhm=FWHM, rng=seed, **filming
    )
    result = colorme.reconstruct(scene.movie, pixel, FWHM, upsample=round(pixel / 20))
    found = result.intensity.repeat(20 // GRID, 0).repeat(20 // GRID, 1) * (GRID / 20) ** 2
    found, truth = (
        ndimage.gaussian_filter(image, 25 / GRID)[30:-30, 30:-30]
        for image in (found, scene.truth(round(pixel / GRID)))
    )
    error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
    return (
        float(error),
        result.resolution or np.nan,
        result.period or np.nan,
        result.verdict == "sound",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    row("change", "image error", "stated resolution, nm", "stated period, nm", "sound", header=True)
    for name, change in CHANGES.items():
        errors, resolutions, periods, sound = np.transpose(
            [film(seed, **change) for seed in range(100, 106)]
        )
        row(
            name,
            f"{errors.mean():.2f}",
            f"{np.nanmean(resolutions):.0f}",
            f"{np.nanmean(periods):.0f}",
            f"{sound.sum():.0f} of 6",
        )
