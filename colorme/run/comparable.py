"""One PSF and one regularisation weight for each channel of a batch: the medians of its movies'.

A median does not depend on the movies' order, and one bad movie does not move it far.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ColormeError
from ..optics.calibration import BATCH
from ..optics.psf import Psf
from ..read.changes import Unchanged
from ..read.channels import match_by_name
from ..read.movie import Movie, describe, files_of, name_and_source, open_movie, part, shared_movie
from ..read.opening import OpenFiles
from ..read.source import Source
from ..steps.job import Job, SharedModel
from ..steps.pipeline import choose_model
from ..storage import replacing_file
from ..workers.pool import Workers
from .outcome import attempt
from .output import fingerprint
from .parts import Wanted, columns_of, positions_of
from .side_by_side import Load, side_by_side
from .start import BatchModels, Run
from .windows import lay_windows

_CACHE = ".comparable-"


@dataclass(frozen=True, eq=False)
class _FirstWindow:
    """Of one position, plane and channel. `wanted` opens it."""

    movie: Any
    wanted: Wanted
    source: Source
    load: Load
    mark: str | None


def with_batch_models(movies: Sequence[Any], task: Run) -> Run:
    """Each movie is read once more for this, unless an earlier run has left the answer."""
    firsts = [one for movie in movies for one in _first_windows(movie, task)]
    by_name = match_by_name(first.source["channel_names"] for first in firsts)
    cache = _cache_path(firsts, task)
    models = _stored(cache) if cache else {}
    if not models:
        chosen = defaultdict(list)
        for first, model in zip(firsts, _choices(firsts, task), strict=True):
            if isinstance(model, SharedModel):
                chosen[BatchModels.key(first.source, by_name)].append(model)
        models = {key: _median(own) for key, own in chosen.items()}
        if cache and models:
            _store(cache, models)
    return replace(task, models=BatchModels(by_name, models))


def _first_windows(movie: Any, task: Run) -> Iterator[_FirstWindow]:
    """What cannot be read will be named when its turn comes."""
    with suppress(ColormeError), OpenFiles() as opened:
        _, movie = name_and_source(movie, bool(task.wanted.get("join")))
        for position in positions_of(opened, movie, task.wanted)[0]:
            with suppress(ColormeError):
                columns, _ = columns_of(opened, movie, task.wanted | {"position": position})
                movies = [shared_movie(opened, movie, wanted) for wanted in columns]
                files = Unchanged(files_of(movies))
                for frames, wanted in zip(movies, columns, strict=True):
                    yield _first_window(movie, wanted, frames, task, files)


def _first_window(
    movie: Any, wanted: Wanted, frames: Movie, task: Run, files: Unchanged
) -> _FirstWindow:
    span = lay_windows([frames], task.window, task.step).spans[0]
    window = part(frames, span.start, span.stop)
    source = describe(window)
    load = replace(Load.of(window, task.job), transferable=bool(window.files))
    wanted = wanted | {"frames": (*source["frames"], source["frame_step"])}
    return _FirstWindow(movie, wanted, source, load, fingerprint(window, task.job, files))


def _choices(firsts: list[_FirstWindow], task: Run) -> Iterator[SharedModel | ColormeError]:
    def arguments(first: _FirstWindow, workers: Workers) -> tuple[Any, ...]:
        return _choose, first.movie, first.wanted, task.job, workers

    loads = {first: first.load for first in firsts}
    return side_by_side("comparing", attempt, loads, task.pool, arguments, on_cluster=True)


def _choose(movie: Any, wanted: Wanted, job: Job, workers: Workers) -> SharedModel:
    with open_movie(movie, **wanted) as frames:
        return choose_model(frames, job, workers)


def _median(models: list[SharedModel]) -> SharedModel:
    """The lens of the movie with the median width. Each movie finds its own focus."""
    by_width = sorted(models, key=lambda model: (float(np.mean(model.fwhm)), repr(model)))
    weights = [model.regularisation for model in models if model.regularisation]
    weight = float(np.exp(np.median(np.log(weights)))) if weights else None
    return replace(by_width[(len(models) - 1) // 2], regularisation=weight)


def _cache_path(firsts: list[_FirstWindow], task: Run) -> Path | None:
    marks = [first.mark or "" for first in firsts]
    if task.output is None or not all(marks):
        return None
    digest = hashlib.sha256("".join(sorted(marks)).encode()).hexdigest()[:16]
    return task.output.folder / f"{_CACHE}{digest}.json"


def _stored(path: Path) -> dict[str, SharedModel]:
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        stored = json.loads(path.read_text()).items()
        return {
            key: SharedModel(
                tuple(one["fwhm"]),
                one["psf"] and Psf.from_stored(one["psf"]),
                one["regularisation"],
                BATCH,
            )
            for key, one in stored
        }
    return {}


def _store(path: Path, models: dict[str, SharedModel]) -> None:
    with replacing_file(path, overwrite=True) as file:
        file.write(json.dumps({key: asdict(model) for key, model in models.items()}).encode())
    for other in path.parent.iterdir():
        if other.name.startswith(_CACHE) and other != path:
            with suppress(OSError):
                other.unlink()
