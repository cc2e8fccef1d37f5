"""What each command does and prints."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import SettingsError
from .read.movie import borrowed, survey
from .summary import facts


def reconstruct(
    movies: list[str],
    out: str,
    overwrite: bool = False,
    report: bool = False,
    resolution: bool = False,
    quiet: bool = False,
    pixel_size: float | None = None,
    fwhm: Any = None,
    preset: str = "structures",
    window: int | None = None,
    step: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> int:
    from .batch import Output, fingerprint, run_files, run_windows
    from .pipeline import plan, run
    from .result import FILES
    from .storage import check_target
    from .workers import hire

    if step is not None and window is None:
        raise SettingsError("--step is the distance between windows. Give --window too.")
    job, wanted = plan(pixel_size, fwhm, preset, resolution, options)
    output, say = Output(Path(out), overwrite, report), _silent if quiet else print
    with _progress_bar(quiet) as progress, hire(workers, scheduler, progress) as team:
        if len(movies) > 1:
            failures = 0
            for outcome in run_files(
                list(map(Path, movies)), wanted, window, step, job, output, team
            ):
                _warn(outcome.warnings, f"{outcome.source}: ")
                if outcome.error:
                    failures += 1
                    print(f"colorme: {outcome.source}: {outcome.error}", file=sys.stderr)
                else:
                    say(f"{outcome.status}: {outcome.source} -> {outcome.folder}")
            return int(failures > 0)
        with borrowed(movies[0], wanted) as movie:
            if window is None:
                check_target(output.folder, FILES, overwrite, movie.files)
                result = run(movie, {}, job, team)
                output.save(result, fingerprint(movie, job))
                _warn(result.warnings)
            else:
                for result, computed in run_windows(movie, window, step, job, output, team):
                    frames = "frames {}:{}".format(*result.source["frames"])
                    _warn(result.warnings, f"{frames}: ")
                    say(f"{'done' if computed else 'skipped'}: {frames}")
    say(_table([*facts(result), ("written to", out)]))
    return 0


def demo(
    out: str,
    overwrite: bool = False,
    report: bool = False,
    resolution: bool = False,
    quiet: bool = False,
) -> int:
    from . import metrics, simulate
    from .pipeline import plan, run
    from .result import FILES
    from .storage import check_target
    from .workers import hire

    check_target(Path(out), FILES, overwrite)
    shape = (64, 64)
    scene = simulate.movie(simulate.filaments(shape, 7, rng=0), shape, 500, rng=0)
    with _progress_bar(quiet) as progress, hire(None, None, progress) as team:
        result = run(scene.movie, {}, plan(100, 229, "structures", resolution, {})[0], team)
    result.save(out, overwrite=overwrite, report=report)
    _warn(result.warnings)
    truth = scene.truth()
    floor = metrics.psnr(0 * truth, truth)
    scores = [
        ("simulated", "7 microtubules, 500 frames of 64×64 pixels"),
        ("Jaccard", f"{metrics.jaccard(result.support, truth):.2f}"),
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


def info(movie: str, **wanted: Any) -> int:
    source, unsettled = survey(movie, wanted)
    rows = [("format", source["format"]), ("axes", source["axes"]), ("type", source["dtype"])]
    if unsettled is None:
        (start, stop), ((top, bottom), (left, right)) = source["frames"], source["roi"]
        rows.append(("frames", f"{stop - start} of {bottom - top}×{right - left} pixels"))
        rows.append(("time axis", source["time_axis"]))
    sizes = "×".join(dict.fromkeys(f"{size:g}" for size in source["pixel_size"] if size))
    rows.append(("pixel size", f"{sizes} nm ({source['calibrated_by']})" if sizes else "unknown"))
    for label, key, unit in (
        ("frame interval", "frame_interval", " s"),
        ("NA", "na", ""),
        ("wavelength", "wavelength", " nm"),
    ):
        values = source[key] if isinstance(source[key], list) else [source[key]]
        rows.append(
            (label, ", ".join(f"{value:g}{unit}" for value in values if value) or "unknown")
        )
    print(_table(rows + ([("not readable yet", unsettled)] if unsettled else [])))
    return 0


def _table(rows: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:{width}}  {value}" for label, value in rows)


def _warn(doubts: Iterable[str], about: str = "") -> None:
    for doubt in doubts:
        print(f"warning: {about}{doubt}", file=sys.stderr)


def _silent(*_: object) -> None:
    pass


@contextmanager
def _progress_bar(quiet: bool) -> Iterator[Any]:
    """One bar for each stage, on a terminal only."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    bars: dict[str, tqdm] = {}

    def show(stage: str, done: int, total: int) -> None:
        if stage not in bars:
            bars[stage] = tqdm(desc=stage, total=total, leave=False)
        bars[stage].update(done - bars[stage].n)
        if done >= total:
            bars.pop(stage).close()

    try:
        yield show
    finally:
        for bar in bars.values():
            bar.close()
