"""What a run that goes wrong leaves in its folder, for every kind of series."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from studies import QUICK, film, rows_of, write_ome
from z_stacks import PLAIN, small, write_imagej

import colorme

pytestmark = pytest.mark.usefixtures("stated_psf")
FLAT = QUICK | {"fwhm": 229, "refine": False}
DEEP = PLAIN | {"upsample": 1, "z": [1, 2, 3, 4], "roi": ((0, 12), (0, 12))}


def windows(movie, out, **options):
    return colorme.reconstruct_all(movie, window=12, out=out, **FLAT | options)[0]


def volumes(movie, out, **options):
    return colorme.reconstruct_volumes(movie, window=12, out=out, **DEEP | options)[0]


def write_for(run, path, seed=0):
    if run is volumes:
        return write_imagej(path, small(seed))
    return write_ome(path, film(seed, 24))


def check_table(folder):
    """Each row tells of what its folder holds."""
    rows = [row for row in rows_of(folder / "summary.csv") if row["verdict"] != "failed"]
    for row in rows:
        held = colorme.load(folder / row["folder"]).intensity.sum()
        assert float(row["total_intensity"]) == pytest.approx(held, rel=1e-4)
    return len(rows)


@pytest.fixture(params=[windows, volumes])
def run(request):
    return request.param


@pytest.fixture
def movie(run, tmp_path):
    return write_for(run, tmp_path / "a.tif")


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["cut", "rewritten"])
def test_a_movie_that_changes_meanwhile_replaces_nothing(run, movie, tmp_path, harm):
    old = run(movie, out := tmp_path / "out").intensity

    def spoil(_):
        if harm == "cut":
            os.truncate(movie, movie.stat().st_size // 2)
        else:
            with movie.open("r+b") as file:
                file.write(write_for(run, tmp_path / "b.tif", 1).read_bytes())

    with pytest.raises(colorme.InputError, match="a.tif changed while it was being read"):
        run(movie, out, gain=2, overwrite=True, on_outcome=spoil)
    np.testing.assert_array_equal(colorme.load(out).intensity, old)
    assert check_table(out) == 2


def test_one_picture_of_a_movie_that_changes_is_refused(tmp_path):
    path = write_for(windows, tmp_path / "a.tif")

    def touch(*_):
        os.utime(path, (0, path.stat().st_mtime + 9))

    with pytest.raises(colorme.InputError, match="changed while"):
        colorme.reconstruct(path, progress=touch, **FLAT)
    with pytest.raises(colorme.InputError, match="changed while"):
        colorme.accumulate(path, progress=touch)
    (outcome,) = colorme.reconstruct_files([path], tmp_path / "out", progress=touch, **FLAT)
    assert "changed while" in outcome.error


@pytest.mark.slow
def test_a_part_that_fails_never_replaces_a_good_one(run, movie, tmp_path, monkeypatch):
    old = run(movie, out := tmp_path / "out").intensity

    def unplug(_):
        def unreadable(*_):
            raise OSError("the drive is gone")

        patch.setattr("colorme.read.view.View._read_burst", unreadable)

    with (
        monkeypatch.context() as patch,
        pytest.raises(colorme.InputError, match="was kept.*is gone"),
    ):
        run(movie, out, gain=2, overwrite=True, on_outcome=unplug)
    np.testing.assert_array_equal(colorme.load(out).intensity, old)
    assert check_table(out) == 2
    heard = []
    new = run(movie, out, gain=2, overwrite=True, on_outcome=heard.append)
    assert [one.status for one in heard] == ["skipped", "done"]
    assert {one.settings["gain"] for one in new} == {2}


@pytest.mark.slow
def test_overwrite_makes_a_damaged_series_anew(run, movie, tmp_path):
    old = run(movie, out := tmp_path / "out").intensity
    os.truncate(max(out.glob("*/**/intensity.tif")), 500)
    heard = []
    run(movie, out, overwrite=True, on_outcome=heard.append)
    assert [one.status for one in heard] == ["done", "done"]
    np.testing.assert_array_equal(colorme.load(out).intensity, old)
    assert len([*out.glob("*/**/intensity.tif")]) == 2


def test_a_picture_spares_the_volumes_of_a_run_that_was_stopped(tmp_path):
    stored = next(Path(__file__).parents[1].glob("stored/volume-series-2/t0000*"))
    part = shutil.copytree(stored, tmp_path / stored.name)
    colorme.reconstruct(film(), 100, out=tmp_path, **FLAT)
    assert colorme.load(part).intensity.any()


def test_a_series_of_volumes_can_be_saved_onto_its_own_folder(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "stored/volume-series-1", tmp_path / "out")
    series = colorme.load(out)
    before = series.intensity
    for _ in range(2):
        series.save(out, overwrite=True)
        np.testing.assert_array_equal(series.intensity, before)
    np.testing.assert_array_equal(colorme.load(out).intensity, before)
    assert len([*out.glob("t0*")]) == 1


@pytest.mark.slow
@pytest.mark.parametrize("overwrite", [False, True])
def test_of_two_runs_into_one_folder_neither_deletes_the_others_volumes(tmp_path, overwrite):
    movie = write_for(volumes, tmp_path / "a.tif")
    out = tmp_path / "out"
    others = []

    def meanwhile(outcome):
        if not others:
            others.append(volumes(movie, out, gain=2, overwrite=overwrite))
            assert colorme.load(outcome.folder).settings["gain"] == 1

    if overwrite:
        volumes(movie, out, overwrite=True, on_outcome=meanwhile)
    else:
        with pytest.raises(colorme.OutputError, match="already holds"):
            volumes(movie, out, on_outcome=meanwhile)
    assert [one.settings["gain"] for one in colorme.load(out)] == [1 if overwrite else 2] * 2
    assert check_table(out) == 2


def test_a_batchs_table_is_true_wherever_an_overwrite_is_killed(tmp_path):
    paths = [write_ome(tmp_path / f"{n}.tif", film(n)) for n in range(3)]
    colorme.reconstruct_files(paths, out := tmp_path / "out", **FLAT)
    counts = []

    def look(*_):
        counts.append(check_table(out))

    options = FLAT | {"gain": 2, "overwrite": True}
    colorme.reconstruct_files(paths[:2], out, on_outcome=look, progress=look, **options)
    assert [*dict.fromkeys(counts)] == [1, 2, 3]

    def stop(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        colorme.reconstruct_files(paths, out, progress=stop, **options)
    assert check_table(out) == 3


def test_so_is_that_of_several_positions(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        for seed in range(2):
            file.write(film(seed), metadata={"axes": "TYX"})
    options = FLAT | {"position": "all", "out": (out := tmp_path / "out")}
    colorme.reconstruct_all(path, 100, **options)
    counts = []
    colorme.reconstruct_all(
        path,
        100,
        gain=2,
        overwrite=True,
        on_outcome=lambda _: counts.append(check_table(out)),
        **options,
    )
    assert [*counts, check_table(out)] == [0, 1, 2]
