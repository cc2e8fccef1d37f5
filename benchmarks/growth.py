"""Ten times the planes, windows, positions or files may take twelve times the time, at most.

The frames are tiny and unrefined, so that the runner's own work shows.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
from tables import row

from colorme import simulate

FRAMES = 12
FLAGS = "--pixel-size 100 --fwhm 229 --upsample 1 --no-refine --workers 1 -q"
# The command, with its own CPU time after the imports, and its peak memory in kB.
COMMAND = """
import resource, sys, time
import colorme.run.files
from colorme.cli import main
start = time.process_time()
main(sys.argv[1:])
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
MOVIE = simulate.movie(simulate.filaments((12, 12), 2, rng=0), (12, 12), FRAMES, rng=0).movie
MOVIE = MOVIE.clip(0).astype("u2")


def planes(folder: Path, count: int) -> list[str]:
    times = {"DeltaT": (0.01 * np.arange(FRAMES * count)).tolist()}
    stack = np.repeat(MOVIE[:, None], count, axis=1)
    tifffile.imwrite(folder / "a.ome.tif", stack, metadata={"axes": "TZYX", "Plane": times})
    return ["a.ome.tif", "--z", "all"]


def windows(folder: Path, count: int) -> list[str]:
    (folder / "frames").mkdir()
    for n, frame in enumerate(np.tile(MOVIE, (count, 1, 1))):
        tifffile.imwrite(folder / f"frames/{n}.tif", frame)
    return ["frames", "--window", str(FRAMES)]


def positions(folder: Path, count: int) -> list[str]:
    with tifffile.TiffWriter(folder / "a.ome.tif") as file:
        for _ in range(count):
            file.write(MOVIE, metadata={"axes": "TYX"})
    return ["a.ome.tif", "--position", "all"]


def files(folder: Path, count: int) -> list[str]:
    for n in range(count):
        tifffile.imwrite(folder / f"{n}.tif", MOVIE, metadata={"axes": "TYX"})
    return ["*.tif"]


def cost(write: Callable[[Path, int], list[str]], count: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        words = ["reconstruct", *write(Path(folder), count), *FLAGS.split(), "-o", "out"]
        done = subprocess.run(
            [sys.executable, "-c", COMMAND, *words], cwd=folder, capture_output=True, check=True
        )
    return [*map(float, done.stdout.split())]


if __name__ == "__main__":
    row("300 / 30", "CPU time", "memory", header=True)
    for write in (planes, windows, positions, files):
        (short, little), (long, much) = (cost(write, count) for count in (30, 300))
        times = f"{long / short:.1f}× ({long:.1f} s, {short:.1f} s)"
        row(write.__name__, times, f"{much / little:.2f}×")
