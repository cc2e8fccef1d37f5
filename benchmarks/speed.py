"""The tables of docs/speed.md. Every ratio is between measurements of this one run. Linux only."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import kernels
import numpy as np
import rivals
import sharing
import tifffile
from tables import row

import colorme
from colorme import simulate

OVERLAPPING = ("--window", 200, "--step", 50)
WINDOWS = ("--window", 20)
# A child starts with its parent's peak memory, so a small process in between does the measuring.
# The system keeps the peak of one process only, so that of several together is sampled.
MEASURE = """
import contextlib, psutil, resource, subprocess, sys, threading, time
def sample():
    global peak
    while not time.sleep(0.25):
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(one.memory_info().rss for one in psutil.Process().children(True)))
peak, start = 0, time.perf_counter()
threading.Thread(target=sample, daemon=True).start()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
seconds = time.perf_counter() - start
print(seconds, max(peak, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024))
"""


def process(*command: object, repeats: int = 1, **environment: str) -> tuple[float, float]:
    """The least seconds, and that run's peak GB, of a whole process."""
    line = [sys.executable, "-c", MEASURE, *map(str, command)]
    outputs = [subprocess.check_output(line, env=os.environ | environment) for _ in range(repeats)]
    seconds, peak = min(tuple(map(float, output.split())) for output in outputs)
    return seconds, peak / 1e9


def reconstruct(
    path: Path, *options: object, python: str = sys.executable, repeats: int = 3, **environment: str
) -> tuple[float, float]:
    """With the pixel size alone. `-P` keeps a checkout in the working folder out of `python`."""
    out = path.with_suffix(".ours" if python == sys.executable else ".other")
    command = python, "-P", "-m", "colorme", "reconstruct", path, "--pixel-size", 100, "-o", out
    try:
        return process(*command, "--overwrite", "-q", *options, repeats=repeats, **environment)
    finally:
        shutil.rmtree(out, ignore_errors=True)


def film(kind: str, psf: str = "gaussian") -> np.ndarray:
    """1,000 frames of 128×128. They do not bleach, so that they can begin anywhere."""
    shape = 128, 128
    if kind == "cell":
        emitters = simulate.cell(shape, rng=0)
        fwhm = 320
    else:
        emitters = simulate.filaments(shape, 19, spacing=6, rng=0)
        fwhm = 229
    movie = simulate.movie(emitters, shape, 1000, fwhm=fwhm, psf=psf, bleach_time=1e9, rng=0).movie
    return np.clip(movie / 4 + 1000, 0, 65535).astype("u2")


def write(path: Path, base: np.ndarray, side: int, count: int = 1000, row_noise: float = 0) -> Path:
    """A movie of any size from mirror images of `base`, each of which starts at another frame."""
    copies = range(-(-side // base.shape[1]))
    rng = np.random.default_rng(0)

    def frame(t: int) -> np.ndarray:
        def copy(row: int, column: int) -> np.ndarray:
            late = 67 * (row * len(copies) + column)
            return base[(t + late) % len(base), :: (-1) ** row, :: (-1) ** column]

        whole = np.block([[copy(row, column) for column in copies] for row in copies])[:side, :side]
        return (whole + rng.normal(0, row_noise, (side, 1)).round()).astype(base.dtype)

    frames = map(frame, range(count))
    tifffile.imwrite(path, frames, shape=(count, side, side), dtype=base.dtype, bigtiff=True)
    os.sync()
    return path


def stage_times(path: Path) -> str:
    marks = {"start": time.perf_counter()}
    result = colorme.reconstruct(
        path, 100, progress=lambda stage, *_: marks.update({stage: time.perf_counter()})
    )
    result.save(path.with_suffix(""), overwrite=True)
    marks["checks and saving"] = time.perf_counter()
    spans = zip(list(marks)[1:], np.diff(list(marks.values())), strict=True)
    return ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in spans)


def ratio(one: float, other: float, unit: str = "s") -> str:
    return f"{one / other:.{2 * (one < 10 * other)}f}× ({one:.3g} {unit}, {other:.3g} {unit})"


def whole_runs(runs: dict[str, tuple[Any, ...]], pythons: list[str]) -> None:
    row("movie", "time", "memory", *["this / other release"] * (len(pythons) - 1), header=True)
    for name, arguments in runs.items():
        turns = [
            [reconstruct(*arguments, python=one, repeats=1) for one in pythons] for _ in range(3)
        ]
        (seconds, peak), *others = (min(column) for column in zip(*turns, strict=True))
        row(name, f"{seconds:.1f} s", f"{peak:.2f} GB", *(ratio(seconds, one[0]) for one in others))


def cores(runs: dict[str, tuple[Any, ...]]) -> None:
    heads = "one worker / two", "serial", "locked", "locked, with processes"
    row("movie", *heads, header=True)
    for name, (path, *options) in runs.items():
        turns = [
            [reconstruct(path, *options, "--workers", n, repeats=1)[0] for n in (1, 2)]
            for _ in range(3)
        ]
        cells = ["not measured: install the 'benchmark' extra"]
        if sharing.AVAILABLE:
            found = sharing.shares(path, *options[1:])
            parts = found.serial, found.locked, found.locked - found.movable
            cells = [f"{part:.1%}" for part in parts]
        row(name, ratio(*np.min(turns, axis=0)), *cells)


def batch(folder: Path) -> None:
    """Beside the most that the machine allows: two commands at once, with half the files each."""
    paths = [folder / f"small{n}.tif" for n in range(24)]
    filming = simulate.DYES["switchable"] | {"psf": "diffraction"}
    for n, path in enumerate(paths):
        movie = simulate.movie(simulate.cell(rng=n), frames=100, rng=n, **filming).movie
        tifffile.imwrite(path, movie.clip(0).astype("u2"))

    def at_once(workers: int, *shares: list[Path]) -> float:
        command = [sys.executable, "-P", "-m", "colorme", "reconstruct", "--pixel-size=100", "-q"]
        outs = [folder / f"batch-{workers}-{len(shares)}-{n}" for n in range(len(shares))]
        for out in outs:
            shutil.rmtree(out, ignore_errors=True)
        start = time.perf_counter()
        runs = [
            subprocess.Popen(
                [*command, f"--workers={workers}", "-o", out, *share], stderr=subprocess.DEVNULL
            )
            for out, share in zip(outs, shares, strict=True)
        ]
        statuses = [run.wait() for run in runs]
        if any(statuses):
            raise RuntimeError("A batch failed.")
        return time.perf_counter() - start

    turns = [
        (at_once(1, paths), at_once(2, paths), at_once(1, paths[::2], paths[1::2]))
        for _ in range(7)
    ]
    images = [
        [colorme.load(folder / f"batch-{workers}-1-0" / path.stem).intensity for path in paths]
        for workers in (1, 2)
    ]
    row("24 files of 40×40×100", "best of 7", "median of 7", header=True)
    best = np.min(turns, axis=0)
    usual = np.median(turns, axis=0)
    for n, name in enumerate(("one worker / two", "one worker / two commands"), 1):
        row(name, ratio(best[0], best[n]), ratio(usual[0], usual[n]))
    row("the results are identical", *["yes" if np.array_equal(*images) else "NO"] * 2)


def drift(folder: Path, base: np.ndarray) -> None:
    """What the default correction costs, beside only looking for drift."""
    still = write(folder / "still.tif", base, 512)
    moving = folder / "moving.tif"
    frames = enumerate(tifffile.memmap(still))
    rolled = (np.roll(frame, t // 250, axis=1) for t, frame in frames)
    tifffile.imwrite(moving, rolled, shape=(1000, 512, 512), dtype=base.dtype, bigtiff=True)
    runs = {
        "still, 64×64×100": (write(folder / "tiny.tif", base, 64, 100),),
        "still, 512×512×1000": (still,),
        "the same, `--window 500`": (still, "--window", 500),
        "still, 128×128×1000, `--window 100`": (
            write(folder / "few.tif", base, 128),
            "--window",
            100,
        ),
        "3 pixels of drift, 512×512×1000": (moving,),
    }
    row("movie", "default / `--drift warn`", header=True)
    for name, arguments in runs.items():
        turns = [
            [reconstruct(*arguments, *more, repeats=1)[0] for more in ((), ("--drift", "warn"))]
            for _ in range(5)
        ]
        row(name, ratio(*np.min(turns, axis=0)))


def measurements(folder: Path, quick: bool, other: str | None) -> None:
    bases = {kind: film(kind) for kind in ("cell", "filaments")}
    cell, filaments = (write(folder / f"{kind}.tif", base, 512) for kind, base in bases.items())
    crop = write(folder / "crop.tif", bases["cell"], 128, 500)
    pythons = [sys.executable, other] if other else [sys.executable]
    for python in pythons:
        reconstruct(crop, python=python, repeats=1)  # It warms the cache of kernels.
    cells = {
        "cell, 512×512×1000": (cell,),
        "cell, 1024×1024×20": (write(folder / "wide.tif", bases["cell"], 1024, 20),),
        "cell, 512×512×200, `--window 20`": (
            write(folder / "short.tif", bases["cell"], 512, 200),
            *WINDOWS,
        ),
    }
    lens = film("cell", "airy")
    others = {
        "cell, 512×512×1000, Airy pattern": (write(folder / "lens.tif", lens, 512),),
        "cell, 1024×1024×20, Airy pattern": (write(folder / "wide_lens.tif", lens, 1024, 20),),
        "cell, 512×512×1000, with row noise": (
            write(folder / "rows.tif", bases["cell"], 512, 1000, 30),
        ),
        "filaments, 512×512×1000": (filaments,),
        "the same at q = 8": (filaments, "--upsample", 8),
        "filaments, 256×256×1000, `--window 200 --step 50`": (
            write(folder / "lapse.tif", bases["filaments"], 256),
            *OVERLAPPING,
        ),
    }
    whole_runs(cells | others, pythons)
    cores(cells)
    batch(folder)
    drift(folder, bases["cell"])

    row("what", "measured", header=True)
    row("the cell's stages", stage_times(cell))
    reading = f"import tifffile; tifffile.imread({str(filaments)!r}).var(0, dtype='f4')"
    plain, _ = process(sys.executable, "-c", reading, repeats=3)
    row("filaments / imread and var", ratio(reconstruct(filaments, repeats=2)[0], plain))
    long, short = (
        reconstruct(write(folder / "long.tif", bases["filaments"], 128, count), repeats=1)[1]
        for count in (20_000, 1000)
    )
    row("memory, 128×128: 20,000 frames / 1,000", ratio(long, short, "GB"))
    small = simulate.movie(simulate.filaments(rng=0), frames=700, rng=0).movie
    seconds = kernels.best_time(lambda: colorme.reconstruct(small, 100))
    row("40×40×700 in memory", f"{seconds:.2f} s")
    for label, figure in (
        *kernels.kernel_rates(tifffile.imread(filaments, key=range(64))),
        *kernels.solver_ratios(small),
    ):
        row(label, figure)
    ours, _ = reconstruct(crop)
    cold, _ = reconstruct(crop, repeats=1, NUMBA_CACHE_DIR=str(folder / "cache"))
    row("compiling, on the first run", f"{cold - ours:.0f} s")
    row("`colorme --help`", f"{process(sys.executable, '-m', 'colorme', '--help')[0]:.2f} s")
    if quick:
        return
    camera = write(folder / "camera.tif", bases["cell"], 2048, 20)
    for workers in (1, 2, 4):
        seconds, peak = reconstruct(camera, "--workers", workers, repeats=1)
        row(f"cell, 2048×2048×20, `--workers {workers}`", f"{seconds:.0f} s, {peak:.2f} GB")
    for name in rivals.NAMES:
        if rivals.AVAILABLE:
            theirs, _ = process(sys.executable, rivals.__file__, name, crop)
            row(f"{name} / colorme, cell, 128×128×500", ratio(theirs, ours))
        else:
            row(name, "not measured: install the 'benchmark' extra")
    seconds, peak = reconstruct(write(folder / "large.tif", bases["cell"], 2048), repeats=1)
    row("cell, 2048×2048×1000", f"{seconds:.0f} s, {peak:.1f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="skip NanoPyx and the largest frames")
    parser.add_argument("--beside", metavar="PYTHON", help="also time the release installed there")
    parser.add_argument("--batch", action="store_true", help="time only the batch of small files")
    parser.add_argument("--drift", action="store_true", help="time only the correction of drift")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.batch:
            batch(Path(scratch))
        elif arguments.drift:
            drift(Path(scratch), film("cell"))
        else:
            measurements(Path(scratch), arguments.quick, arguments.beside)
