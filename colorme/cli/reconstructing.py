"""`colorme reconstruct`: which of the library's calls it makes, and what it prints."""

import sys
from collections import Counter
from contextlib import suppress
from typing import Any

import colorme

from .console import console, table, warn
from .values import is_several

Rows = list[tuple[str, str]]


class _Teller:
    """It prints each outcome, and each of a movie's warnings once."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.failures = 0
        self._said = set[str]()

    def say(self, text: str) -> None:
        if not self.quiet:
            print(text)

    def warn(self, warning_texts: tuple[str, ...] | list[str], about: str) -> None:
        texts = [f"{about}{text}" for text in warning_texts]
        warn(text for text in texts if text not in self._said)
        self._said.update(texts)

    def outcome(self, outcome: "colorme.Outcome") -> None:
        self.warn(outcome.warnings, f"{outcome.source}: ")
        for one in outcome.parts or [outcome]:
            self.status(one, f"{outcome.source} -> {one.folder}")

    def status(self, outcome: "colorme.Outcome", what: str) -> None:
        if outcome.error:
            self.failures += 1
            print(f"colorme: {outcome.source}: {outcome.error}", file=sys.stderr)
            return
        self.say(f"{', '.join(filter(None, (outcome.status, outcome.verdict)))}: {what}")
        if self.quiet and outcome.verdict == colorme.VERDICTS[-1]:
            warn([f"{outcome.folder} is not to be used."])


def reconstruct(
    movies: list[str],
    out: str,
    quiet: bool = False,
    comparable: bool = False,
    batch: bool = False,
    **options: Any,
) -> int:
    if "step" in options and "window" not in options:
        raise colorme.SettingsError("--step is the distance between windows. Give --window too.")
    paths: list[Any] = [movies] if options.get("join") else colorme.find_movies(movies)
    tell = _Teller(quiet)
    with console(quiet) as progress:
        options |= {"out": out, "progress": progress}
        if options.get("volume") and not batch and _is_a_file_for_each_plane(paths, options):
            paths = [paths]
        if batch or len(paths) > 1:
            _batch(paths, tell, options | {"comparable": comparable})
            return int(tell.failures > 0)
        rows = _one_movie(paths[0], tell, options, comparable)
    tell.say(table([*rows, ("written to", out)]))
    return int(tell.failures > 0)


def _batch(paths: list[Any], tell: _Teller, options: dict[str, Any]) -> None:
    outcomes = colorme.reconstruct_files(paths, on_outcome=tell.outcome, **options)
    verdicts = Counter(
        f"{one.verdict} but with a part that failed"
        if one.verdict and one.error
        else one.verdict or "failed"
        for one in outcomes
        if one.verdict or one.error
    )
    counts = ", ".join(f"{n} {name}" for name, n in verdicts.items())
    tell.say(f"{counts}; the table is in {options['out']}")


def _one_movie(movie: Any, tell: _Teller, options: dict[str, Any], comparable: bool) -> Rows:
    kind = colorme.kind_of_run(movie, **options)
    if options.pop("volume", False) and comparable:
        raise colorme.SettingsError("Volumes cannot share a model. Leave out --comparable.")
    if kind == "time lapse":
        return _time_lapse(movie, tell, options)
    if kind == "series":
        every = colorme.reconstruct_all(
            movie, on_outcome=tell.outcome, comparable=comparable, **options
        )
        return _series_rows(every, tell, options)
    if kind == "volume series":
        volumes = colorme.reconstruct_volumes(movie, on_outcome=tell.outcome, **options)
        return _series_rows(volumes, tell, options)
    call = colorme.reconstruct_volume if kind == "volume" else colorme.reconstruct
    result = call(movie, **options)
    warn(result.warnings)
    return result.summary()


def _series_rows(every: list[Any], tell: _Teller, options: dict[str, Any]) -> Rows:
    rows = []
    for series in every:
        about = ""
        if is_several(options.get("position")):
            position = next(iter(series)).source["position"] or 0
            rows.append(("position", str(position)))
            about = f"position {position}: "
        tell.warn(series.warnings, about)
        rows += series.summary()
    return rows


def _is_a_file_for_each_plane(paths: list[Any], options: dict[str, Any]) -> bool:
    """Or else they are a batch of z stacks. A file that cannot be read does not decide it."""
    if len(paths) < 2 or "plane_frames" in options:
        return False
    axis = {name: options[name] for name in ("time_axis", "variable") if name in options}
    for path in paths:
        with suppress(colorme.ColormeError):
            source, _ = colorme.survey(path, **axis)
            axes = [axis for axis in source["axes"].split() if axis[0] not in "CSP"]
            return len(axes) < 4
    return False


def _time_lapse(movie: Any, tell: _Teller, options: dict[str, Any]) -> Rows:
    heard: list[colorme.Outcome] = []

    def hear(outcome: "colorme.Outcome") -> None:
        heard.append(outcome)
        if outcome.error:
            tell.status(outcome, "")

    try:
        for result in colorme.time_lapse(movie, on_outcome=hear, **options):
            frames = "frames {}:{}".format(*result.frames)
            warn(result.warnings, f"{frames}: ")
            tell.status(heard[-1], frames)
    except colorme.ColormeError as error:
        if not any(outcome.error == str(error) for outcome in heard):
            raise
    series = colorme.load(options["out"])
    warn(series.warnings)
    return series.summary()  # type: ignore[no-any-return]
