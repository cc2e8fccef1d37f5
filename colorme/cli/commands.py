"""What each command does and prints."""

from pathlib import Path
from typing import Any

import colorme

from .console import console, table, warn
from .reconstructing import reconstruct

__all__ = ["demo", "info", "measure", "reconstruct", "samples"]


def measure(
    results: list[str], out: str, quiet: bool = False, overwrite: bool = False, **options: Any
) -> int:
    if Path(out).suffix.lower() != ".csv":
        raise colorme.SettingsError(f"The table is a CSV file. End the name {out} in .csv.")
    if Path(out).exists() and not overwrite:
        raise colorme.OutputError(f"{out} exists. Choose another name, or give --overwrite.")
    with console(quiet):
        measurements = colorme.measure_all(results, **options)
    warn(measurements.warnings)
    measurements.save(out, overwrite=overwrite)
    if not quiet:
        print(table([("measured", str(measurements)), ("written to", out)]))
    return 0


def demo(out: str, quiet: bool = False, **options: Any) -> int:
    metrics = colorme.metrics
    simulate = colorme.simulate
    shape = (64, 64)
    scene = simulate.movie(simulate.cell(shape, rng=4), shape, 500, rng=0)
    with console(quiet) as progress:
        result = colorme.reconstruct(scene.movie, 100, 229, out=out, progress=progress, **options)
    warn(result.warnings)
    truth = scene.truth()
    blurred = metrics.image_error((result.mean - 100).repeat(4, 0).repeat(4, 1) / 16, truth)
    floor = metrics.psnr(0 * truth, truth)
    scores = [
        ("simulated", "microtubules, mitochondria and sheets, 500 frames of 64×64 pixels"),
        (
            "image error",
            f"{metrics.image_error(result.intensity, truth):.2f} (mean frame: {blurred:.2f})",
        ),
        (
            "Jaccard",
            f"{metrics.jaccard(metrics.crest(result.intensity), truth):.2f} (of the crest)",
        ),
        (
            "PSNR",
            f"{metrics.psnr(result.intensity, truth):.1f} dB (an empty image scores {floor:.1f})",
        ),
        ("flux", f"{result.intensity.sum() / truth.sum():.1%} of the truth"),
        ("background", f"{result.background.mean():.1f} (truth 100)"),
        ("look at", str(Path(out, "preview.png"))),
    ]
    if not quiet:
        print(table(scores))
    return 0


def samples(out: str, quiet: bool = False, overwrite: bool = False) -> int:
    paths = colorme.write_samples(out, overwrite=overwrite)
    if not quiet:
        print(*paths, sep="\n")
    return 0


def info(movie: str, **wanted: Any) -> int:
    source, unsettled = colorme.survey(movie, **wanted)
    rows = [
        ("format", source["format"]),
        ("axes", source["axes"].replace("?=", "unnamed=")),
        ("type", source["dtype"]),
    ]
    if unsettled is None:
        start, stop = source["frames"]
        (top, bottom), (left, right) = source["roi"]
        count = len(range(start, stop, source["frame_step"]))
        rows.append(
            (
                "frames",
                f"{count} of {bottom - top}×{right - left} pixels",
            )
        )
        rows.append(("time axis", source["time_axis"].replace("?=", "unnamed=")))
    sizes = "×".join(dict.fromkeys(f"{size:g}" for size in source["pixel_size"] if size))
    rows.append(("pixel size", f"{sizes} nm ({source['calibrated_by']})" if sizes else "unknown"))
    for label, stated, unit in (
        ("frame interval", source["frame_interval"], " s"),
        ("NA", source["na"], ""),
        ("wavelength", source["wavelength"], " nm"),
    ):
        values = stated if isinstance(stated, list) else [stated]
        rows.append(
            (label, ", ".join(f"{value:g}{unit}" for value in values if value) or "unknown")
        )
    if source.get("choose", ("",))[0] == "z":
        step = f", {source['z_step']:g} nm apart" if source["z_step"] else ""
        rows.append(("z stack", f"{source['choose'][1]} planes{step}; --volume makes one 3D image"))
    if bursts := source.get("bursts"):
        rows.append(("bursts", _bursts(bursts)))
    if source["format"] == "DeltaVision":
        rows.append(
            ("rows", "as stored, which is upside down against Fiji; --roi counts as stored")
        )
    if date := source["date"]:
        rows.append(("date", date))
    rows += [(f"channel {n}", name) for n, name in enumerate(source["channel_names"]) if name]
    rows += [(f"position {n}", label) for n, label in enumerate(source.get("positions", ()))]
    print(table(rows + ([("not readable yet", unsettled)] if unsettled else [])))
    return 0


def _bursts(bursts: list[list[int]]) -> str:
    lengths = [stop - start for start, stop in bursts]
    span = " to ".join(dict.fromkeys(map(str, (min(lengths), max(lengths)))))
    return f"{len(bursts)} of {span} frames, with pauses between them"
