"""The table of docs/speed.md. Every ratio is between measurements of this one run. Linux only."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import kernels
import numpy as np
import rivals
import tifffile

import colorme
from colorme import simulate

COMMAND = [sys.executable, "-m", "colorme"]
# A child starts with its parent's peak memory, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""


def process(*command: object, repeats: int = 1, **environment: str) -> tuple[float, float]:
    """The least seconds, and that run's peak GB, of a whole process."""
    line = [sys.executable, "-c", MEASURE, *map(str, command)]
    outputs = [subprocess.check_output(line, env=os.environ | environment) for _ in range(repeats)]
    seconds, peak = min(tuple(map(float, output.split())) for output in outputs)
    return seconds, peak / 1e9


def reconstruct(
    path: Path, *options: object, repeats: int = 3, **environment: str
) -> tuple[float, float]:
    fixed = ["--pixel-size", 100, "--fwhm", 229, "-o", path.with_suffix(""), "--overwrite", "-q"]
    return process(*COMMAND, "reconstruct", path, *fixed, *options, repeats=repeats, **environment)


def write(folder: Path, base: np.ndarray, side: int, count: int) -> Path:
    """A movie of any size from mirror images and repeats of `base`."""
    path, extra = folder / f"{side}x{count}.tif", (0, max(0, side - base.shape[1]))
    frames = (np.pad(base[t % len(base)], extra, "symmetric")[:side, :side] for t in range(count))
    tifffile.imwrite(path, frames, shape=(count, side, side), dtype=base.dtype, bigtiff=True)
    os.sync()
    return path


def stage_times(path: Path) -> str:
    marks = {"start": time.perf_counter()}
    result = colorme.reconstruct(
        path, 100, 229, progress=lambda stage, *_: marks.update({stage: time.perf_counter()})
    )
    result.save(path.with_suffix(""), overwrite=True)
    marks["checks and saving"] = time.perf_counter()
    spans = zip(list(marks)[1:], np.diff(list(marks.values())), strict=True)
    return ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in spans)


def measurements(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    small = simulate.movie(simulate.filaments(rng=0), frames=700, rng=0).movie
    seconds = kernels.best_time(lambda: colorme.reconstruct(small, 100, 229))
    yield "40×40×700 in memory", f"{seconds:.2f} s"
    yield from kernels.solver_ratios(small)

    emitters = simulate.filaments((256, 256), 38, spacing=6, rng=0)
    base = np.clip(simulate.movie(emitters, (256, 256), 1000, rng=0).movie + 1000, 0, 65535).astype(
        "u2"
    )
    path = write(folder, base, 512, 1000)
    yield from kernels.covariance_rates(tifffile.imread(path, key=range(64)))
    reading = f"import tifffile; tifffile.imread({str(path)!r}).var(0, dtype='f4')"
    plain, _ = process(sys.executable, "-c", reading, repeats=3)
    (two, peak), (one, _) = (reconstruct(path, "--workers", n) for n in (2, 1))
    yield "512×512×1000 / imread and var", f"{two / plain:.1f}× ({two:.1f} s, {plain:.2f} s)"
    yield "its peak memory", f"{peak:.2f} GB"
    yield "its support", f"{colorme.load(path.with_suffix('')).support.mean():.1%} of the fine grid"
    yield "its stages", stage_times(path)
    yield "one worker / two, 512×512", f"{one / two:.2f}× ({one:.1f} s, {two:.1f} s)"

    (short, low), (_, high) = (
        reconstruct(write(folder, base, 256, count)) for count in (1000, 10_000)
    )
    yield (
        "memory, 256×256: 10,000 frames / 1,000",
        f"{high / low:.2f}× ({high:.2f} GB, {low:.2f} GB)",
    )
    path = write(folder, base, 810, 1000)
    (wide, _), (one, _) = (reconstruct(path, "--workers", n, repeats=2) for n in (2, 1))
    yield "one worker / two, 810×810", f"{one / wide:.2f}× ({one:.1f} s, {wide:.1f} s)"
    yield "time, 810×810 / 256×256", f"{wide / short:.1f}× ({wide:.1f} s, {short:.1f} s)"

    path = write(folder, base[:, 64:, 64:], 128, 500)
    ours, _ = reconstruct(path)
    cold, _ = reconstruct(path, repeats=1, NUMBA_CACHE_DIR=str(folder / "cache"))
    yield "compiling, on the first run", f"{cold - ours:.0f} s"
    yield "`colorme --help`", f"{process(*COMMAND, '--help', repeats=3)[0]:.2f} s"
    if quick:
        return
    for name in rivals.NAMES:
        if not rivals.AVAILABLE:
            yield name, "not measured: install the 'benchmark' extra"
            continue
        theirs, _ = process(sys.executable, rivals.__file__, name, path)
        yield (
            f"{name} / colorme, 128×128×500",
            f"{theirs / ours:.0f}× ({theirs:.0f} s, {ours:.2f} s)",
        )
    seconds, peak = reconstruct(write(folder, base, 2048, 1000), repeats=1)
    yield "2048×2048×1000", f"{peak:.1f} GB, {seconds:.0f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="skip NanoPyx and the 8 GB movie")
    quick = parser.parse_args().quick
    print("| what | measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for label, figure in measurements(Path(scratch), quick):
            print(f"| {label} | {figure} |", flush=True)
