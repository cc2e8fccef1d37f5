"""What each command does and prints."""

import logging
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import colorme

from .values import AXES


def reconstruct(movies: list[str], out: str, quiet: bool = False, **options: Any) -> int:
    if "step" in options and "window" not in options:
        raise colorme.SettingsError("--step is the distance between windows. Give --window too.")
    paths: list[Any] = [movies] if options.get("join") else colorme.find_movies(movies)
    say = _silent if quiet else print
    said = set[str]()

    def tell(outcome: "colorme.Outcome") -> None:
        texts = [f"{outcome.source}: {text}" for text in outcome.warnings]
        _warn(text for text in texts if text not in said)
        said.update(texts)
        if outcome.error:
            print(f"colorme: {outcome.source}: {outcome.error}", file=sys.stderr)
            return
        for one in outcome.parts or [outcome]:
            announce(one, f"{outcome.source} -> {one.folder}")

    def announce(outcome: "colorme.Outcome", what: str) -> None:
        say(f"{', '.join(filter(None, (outcome.status, outcome.verdict)))}: {what}")
        if quiet and outcome.verdict == colorme.VERDICTS[-1]:
            _warn([f"{outcome.folder} is not to be used."])

    with _console(quiet) as progress:
        options |= {"out": out, "progress": progress}
        if len(paths) > 1:
            outcomes = colorme.reconstruct_files(paths, on_outcome=tell, **options)
            verdicts = Counter(
                one.verdict or "failed" for one in outcomes if one.verdict or one.error
            )
            say(
                f"{', '.join(f'{n} {name}' for name, n in verdicts.items())}; the table is in {out}"
            )
            return int(any(outcome.error for outcome in outcomes))
        if any(options.get(name) == "all" for name in AXES):
            every = colorme.reconstruct_all(paths[0], on_outcome=tell, **options)
            rows = []
            for series in every:
                if len(every) > 1:
                    rows.append(("position", str(series[0, 0, 0].source["position"])))
                rows += series.summary()
        elif "window" in options:
            windows: list[colorme.Outcome] = []
            for result in colorme.time_lapse(paths[0], on_outcome=windows.append, **options):
                frames = "frames {}:{}".format(*result.source["frames"])
                _warn(result.warnings, f"{frames}: ")
                announce(windows[-1], frames)
            rows = colorme.load(out).summary()
        else:
            result = colorme.reconstruct(paths[0], **options)
            _warn(result.warnings)
            rows = result.summary()
    say(_table([*rows, ("written to", out)]))
    return 0


def demo(out: str, quiet: bool = False, **options: Any) -> int:
    metrics = colorme.metrics
    simulate = colorme.simulate
    shape = (64, 64)
    scene = simulate.movie(simulate.cell(shape, rng=4), shape, 500, rng=0)
    with _console(quiet) as progress:
        result = colorme.reconstruct(scene.movie, 100, 229, out=out, progress=progress, **options)
    _warn(result.warnings)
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
        print(_table(scores))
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
    rows += [(f"position {n}", label) for n, label in enumerate(source.get("positions", ()))]
    print(_table(rows + ([("not readable yet", unsettled)] if unsettled else [])))
    return 0


def _table(rows: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:{width}}  {value}" for label, value in rows)


def _warn(warning_texts: Iterable[str], about: str = "") -> None:
    for text in warning_texts:
        print(f"warning: {about}{text}", file=sys.stderr)


def _silent(*_: object) -> None:
    pass


@contextmanager
def _console(quiet: bool) -> Iterator[bool]:
    """Says whether to show progress. Warnings are printed from the results instead."""
    logger = logging.getLogger("colorme")
    handler = logging.StreamHandler(sys.stderr)
    with warnings.catch_warnings(), ExitStack() as cleanup:
        warnings.simplefilter("ignore", colorme.ColormeWarning)
        if not quiet:
            cleanup.callback(logger.setLevel, logger.level)
            cleanup.callback(logger.removeHandler, handler)
            logger.setLevel(logging.INFO)
            logger.addHandler(handler)
        yield not quiet and sys.stderr.isatty()
