"""A series is the old run or the new one, wherever an overwrite stops."""

import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import colorme

QUICK = {"fwhm": 229, "window": 50, "upsample": 2, "workers": 1, "roi": ((0, 12), (0, 12))}


def windows(movie, out, **options):
    outcomes = []
    list(colorme.time_lapse(movie, out=out, on_outcome=outcomes.append, **QUICK | options))
    return [one.status for one in outcomes]


def hyperstack(movie, out, **options):
    outcomes = []
    colorme.reconstruct_all(movie, out=out, on_outcome=outcomes.append, **QUICK | options)
    return [one.status for one in outcomes]


def gain_in(folder):
    series = colorme.load(folder)
    (gain,) = {result.settings["gain"] for result in series}
    if not (folder / ".committed").exists():
        stack = tifffile.imread(folder / "intensity.tif")
        np.testing.assert_array_equal(stack, series.intensity.squeeze())
    if (folder / "summary.csv").exists():
        totals = np.genfromtxt(
            folder / "summary.csv", delimiter=",", names=True, encoding="utf-8-sig"
        )
        np.testing.assert_allclose(
            totals["total_intensity"], series.intensity.sum((1, 2, 3, 4)), 1e-5
        )
    return gain


def listing(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*")}


def stop_at(monkeypatch, step):
    """As if the process were killed before it moves a file for the `step`th time."""
    calls = itertools.count()

    def stopping(move):
        def call(*paths):
            if next(calls) == step:
                raise KeyboardInterrupt
            move(*paths)

        return call

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, stopping(getattr(os, name)))


@pytest.mark.slow
@pytest.mark.parametrize("run", [windows, hyperstack])
def test_an_overwrite_stopped_at_any_step_loads_as_one_run_and_resumes(
    tmp_path, movie_file, monkeypatch, run
):
    run(movie_file, old := tmp_path / "old")
    (mine := next(old.rglob("frames_000000")) / "notes.txt").write_text("mine")
    seen = set()
    for step in itertools.count():
        out = shutil.copytree(old, tmp_path / str(step))
        with monkeypatch.context() as patch:
            stop_at(patch, step)
            try:
                run(movie_file, out, gain=10, overwrite=True)
                break
            except KeyboardInterrupt:
                pass
        gain = gain_in(out)
        finished = sum(
            colorme.load(one.parent).settings["gain"] == 10
            for one in out.rglob("frames_*/result.json")
        )
        # Once a result is saved, the flag is not needed again.
        statuses = run(movie_file, out, gain=10, overwrite=step % 2 == 0 or not finished)
        assert statuses.count("skipped") == finished and gain_in(out) == 10
        assert listing(out) == listing(old) and (out / mine.relative_to(old)).read_text() == "mine"
        seen.add((gain, finished))
    assert seen == {(1, 0), (1, 1), (1, 2), (1, 3), (10, 3)}


@pytest.mark.slow
def test_what_may_follow_a_stopped_overwrite(tmp_path, movie_file):
    windows(movie_file, out := tmp_path / "out")
    whole = listing(out)
    with pytest.raises(colorme.InputError):
        windows(movie_file, out, window=999, overwrite=True)
    assert listing(out) == whole
    for finish in ("series", "result"):
        other = colorme.time_lapse(movie_file, out=out, overwrite=True, **QUICK | {"window": 30})
        next(other), next(other), other.close()
        with pytest.raises(colorme.OutputError, match="was stopped.*--overwrite"):
            windows(movie_file, out)
        if finish == "series":
            assert windows(movie_file, out, gain=3, overwrite=True) == ["done"] * 3
            assert listing(out) == whole and gain_in(out) == 3
    colorme.reconstruct(movie_file, out=out, overwrite=True)
    assert all(path.is_file() and path.name[0] != "." for path in out.iterdir())


def test_a_run_without_overwrite_spares_an_unfinished_one(tmp_path, movie_file):
    options = {"frames": (7, 150), "overwrite": True, **QUICK}
    next(colorme.time_lapse(movie_file, out=tmp_path / "out", **options))
    windows(movie_file, tmp_path / "out")
    assert colorme.load(tmp_path / "out/frames_000007").source["frames"] == [7, 57]


def test_saving_a_series_over_another_and_over_itself(tmp_path, movie_file, monkeypatch):
    (old,), (new,) = (colorme.reconstruct_all(movie_file, gain=g, **QUICK) for g in (1, 10))
    old.save(out := tmp_path / "out")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_at(patch, 4)
        new.save(out, overwrite=True)
    assert gain_in(out) == 1
    for _ in range(2):
        (loaded := colorme.load(out)).save(out, overwrite=True)
        np.testing.assert_array_equal(loaded.intensity, old.intensity)
    assert gain_in(out) == 1 and not any(out.glob(".*"))


@pytest.mark.parametrize("run", [windows, hyperstack])
def test_the_times_in_the_files_follow_both_steps(tmp_path, movie_file, run):
    run(movie_file, tmp_path / "out", frames=(0, 150, 2), step=20)
    paths = tmp_path / "out/intensity.tif", next(tmp_path.glob("out/**/frames_000040/mean.tif"))
    times = [tifffile.tiffcomment(path).split("finterval=")[1].split()[0] for path in paths]
    assert [*map(float, times)] == pytest.approx([0.4, 1.0])
    assert colorme.load(tmp_path / "out").frame_interval == pytest.approx(0.4)


@pytest.mark.parametrize("name", ["series-1", "time-lapse-1"])
def test_a_released_series_stays_whole_while_it_is_replaced(tmp_path, movie_file, name):
    out = shutil.copytree(Path(__file__).parents[1] / "stored" / name, tmp_path / "out")
    before = colorme.load(out).intensity
    next(colorme.time_lapse(movie_file, out=out, overwrite=True, **QUICK))
    np.testing.assert_array_equal(colorme.load(out).intensity, before)
    assert windows(movie_file, out) == ["skipped", "done", "done"]
    assert colorme.load(out).shape == (3, 1, 1) and not any(out.glob(".*"))
