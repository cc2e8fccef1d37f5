"""The tables of docs/measuring.md: readings against the truth, and the alignment of two colours."""

import warnings
from typing import Any

import numpy as np
from scenes import LENS
from tables import row

import colorme
from colorme import simulate

FIELD = 40  # pixels of 100 nm
FILMS: dict[str, dict[str, Any]] = {
    "500 frames": {"frames": 500},
    "100 frames": {"frames": 100},
    "switchable dye, 300 frames": {"frames": 300, **simulate.DYES["switchable"]},
    "100 frames at 12 dB": {"frames": 100, "snr": 12},
    "500 frames, on a sheet": {"frames": 500, "sheet": 0.5},
}
BANDS = (150, 200, 300, 400)
PAIRS = (120, 150, 200, 300)
PHOTONS = 60, 20, 7


def profiles(
    size: float, pair: bool, seed: int, sheet: float = 0, given: float | None = None, **filming: Any
) -> list[colorme.Profile]:
    """At nine places along a band or a pair of lines at a random angle.

    sheet : the density of label over 2 µm about it, as a share of that in the band.
    given : the PSF's width, unless it is to be measured.
    """
    rng = np.random.default_rng(seed)
    turn = rng.uniform(0, np.pi)
    count = 4800 if pair else round(18 * size)
    along, across = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    offsets = rng.choice([-0.5, 0.5], count) if pair else rng.uniform(-0.5, 0.5, count)
    offsets = np.append(offsets * size, rng.uniform(-1000, 1000, round(18 * 2000 * sheet)))
    emitters = np.outer(rng.uniform(-30, 30, len(offsets)), along) + np.outer(offsets / 100, across)
    filming = LENS | filming
    movie = simulate.movie(emitters + FIELD / 2, (FIELD, FIELD), rng=rng, **filming).movie
    result = colorme.reconstruct(movie, 100, given, workers=1)
    return [
        colorme.profile(result, *((middle + end * across)[::-1] for end in (-500, 500)))
        for middle in 50 * FIELD + np.outer(np.linspace(-1200, 1200, 9), along)
    ]


def lengths(lines: list[colorme.Profile], pair: bool) -> np.ndarray:
    """The width or the distance that each line reads. NaN is a miscount."""
    found = np.full(len(lines), np.nan)
    for n, line in enumerate(lines):
        if len(line.peaks) == 1 + pair:
            found[n] = line.distances[0] if pair else line.peaks[0].width
    return found


def dim_peaks(size: float, photons: float, seed: int) -> list[colorme.Peak]:
    filming = simulate.DYES["dim"] | {"photons": photons, "frames": 200}
    lines = profiles(size, False, seed, given=229, **filming)
    return [peak for line in lines for peak in line.peaks]


def readings() -> None:
    for kind, sizes in (("band", BANDS), ("pair", PAIRS)):
        pair = kind == "pair"
        row(kind, *(f"{size} nm" for size in sizes), header=True)
        for name, filming in FILMS.items():
            if pair and "sheet" in filming:
                continue
            cells = []
            for size in sizes:
                lines = [one for n in range(100, 110) for one in profiles(size, pair, n, **filming)]
                found = lengths(lines, pair)
                mean = "none" if np.isnan(found).all() else f"{np.nanmean(found):.0f}"
                cells.append(f"{mean}, {np.mean(abs(found / size - 1) <= 0.15):.0%}")
            row(name, *cells)


def brightness() -> None:
    sizes = 130, 150, 175, 220
    row("photons", *(f"{size} nm" for size in sizes), "bounds", "that fail", header=True)
    for photons in PHOTONS:
        cells = []
        holds = []
        for size in sizes:
            peaks = [peak for n in range(100, 106) for peak in dim_peaks(size, photons, n)]
            mean = np.mean([peak.width for peak in peaks])
            bounds = [peak.width for peak in peaks if peak.at_most]
            cells.append(f"at most {mean:.0f}" if 2 * len(bounds) > len(peaks) else f"{mean:.0f}")
            holds += [bound >= size for bound in bounds]
        row(photons, *cells, len(holds), holds.count(False))


def second_channel(places: np.ndarray, shape: tuple[int, int], seed: int) -> np.ndarray:
    """Shifted by up to 4 pixels, turned by up to a degree and magnified by up to 1%."""
    rng = np.random.default_rng(seed)
    centre = np.divide(shape, 2)
    turn = np.radians(rng.uniform(-1, 1))
    scale = rng.uniform(0.99, 1.01)
    linear = scale * np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    return (places - centre) @ linear.T + centre + rng.uniform(-4, 4, 2)


def bead_image(shape: tuple[int, int], count: int, photons: float, seed: int) -> np.ndarray:
    """(2, H, W). A tenth of each channel's beads do not show in the other."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 1, (count, 2)) * shape
    filming = simulate.DYES["still"] | {"photons": 3 * photons, "spread": 0.3}
    images = [
        simulate.movie(one[rng.random(count) > 0.1], shape, 1, fwhm=fwhm, rng=rng, **filming).movie
        for one, fwhm in ((places, 240), (second_channel(places, shape, seed), 290))
    ]
    return np.concatenate(images)


def alignment_errors(side: int, count: int, photons: float, seed: int) -> tuple[float, float]:
    """The stated residual, and the map's true rms error over the frame, in nm."""
    shape = side, side
    movie = simulate.movie(simulate.filaments((16, 16), rng=0), (16, 16), 30, rng=0).movie
    frames = np.pad(movie, ((0, 0), (0, side - 16), (0, side - 16)))
    options = {"time_axis": 0, "channel": 1, "roi": ((0, 16), (0, 16))}
    beads = bead_image(shape, count, photons, seed)
    result = colorme.reconstruct(np.stack([frames] * 2, 1), 100, 229, align=beads, **options)
    fit = result.estimates["alignment"]
    grid = np.mgrid[0:side:9j, 0:side:9j].reshape(2, -1).T
    mapped = np.column_stack([grid, np.ones(len(grid))]) @ np.transpose(fit["matrix"])
    misses = np.hypot(*(mapped - second_channel(grid, shape, seed)).T)
    return fit["residual"], 100 * float(np.sqrt(np.mean(misses**2)))


def alignments() -> None:
    row(
        "frame", "beads", "photons", "stated residual, nm", "true error, nm", "refused", header=True
    )
    for case in (
        (128, 20, 5000),
        (256, 40, 20_000),
        (256, 40, 5000),
        (2048, 30, 5000),
        (256, 40, 1500),
    ):
        errors = []
        for seed in range(100, 120):
            try:
                errors.append(alignment_errors(*case, seed))
            except colorme.InputError:
                continue
        spans = (f"{one.mean():.1f}, at most {one.max():.1f}" for one in np.transpose(errors))
        row(f"{case[0]}×{case[0]}", case[1], f"{case[2]:,}", *spans, f"{20 - len(errors)} of 20")


if __name__ == "__main__":
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    readings()
    brightness()
    alignments()
