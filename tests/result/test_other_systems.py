"""What Windows and macOS do to files, imitated."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

import colorme
from colorme import cli, storage


def refuse(monkeypatch, times, names=("rename", "replace")):
    """Each move is refused so many times, as while a virus scanner holds a file."""
    refusals = {}

    def refusing(move):
        def call(source, target):
            refusals[source] = refusals.get(source, 0) + 1
            if refusals[source] <= times:
                raise PermissionError(13, "Access is denied")
            move(source, target)

        return call

    for name in names:
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def test_refused_moves_are_tried_again(frames, tmp_path, monkeypatch):
    refuse(monkeypatch, 1)
    for gain in (1, 2):
        options = {"window": 70, "out": tmp_path / "out", "overwrite": True, "gain": gain}
        first, _ = colorme.time_lapse(frames[:140], 100, 229, **options)
    np.testing.assert_array_equal(
        colorme.load(tmp_path / "out")[0, 0, 0].intensity, first.intensity
    )
    colorme.accumulate(frames).save(tmp_path / "sums.npz")
    assert not [*tmp_path.rglob(".*")]


@pytest.mark.parametrize("existed", [False, True])
def test_a_result_that_cannot_be_moved_is_kept(result, tmp_path, monkeypatch, existed):
    if existed:
        result.save(tmp_path / "out", report=False)
    with monkeypatch.context() as patch:
        refuse(patch, 99)
        with pytest.raises(colorme.OutputError, match="finished work is kept") as caught:
            result.save(tmp_path / "out", overwrite=True)
    (kept,) = tmp_path.rglob(".partial-*")
    assert str(kept) in str(caught.value)
    monkeypatch.setattr("psutil.pid_exists", lambda _: False)
    storage.remove_abandoned(kept.parent)
    np.testing.assert_array_equal(colorme.load(kept).intensity, result.intensity)
    result.save(tmp_path / "out", overwrite=True)
    assert not kept.exists()


def test_so_is_a_single_file(frames, tmp_path, monkeypatch):
    refuse(monkeypatch, 99)
    with pytest.raises(colorme.OutputError, match="finished work is kept"):
        colorme.accumulate(frames).save(tmp_path / "sums.npz")
    (kept,) = tmp_path.iterdir()
    assert colorme.Covariance.load(kept).frames == len(frames)


def test_the_twins_that_macos_writes_do_not_block_overwriting(frames, tmp_path, monkeypatch):
    write = tifffile.TiffWriter

    def with_twin(path, **options):
        path.with_name(f"._{path.name}").write_bytes(bytes(4096))
        return write(path, **options)

    def with_its_twin(source, target, replace=os.replace):
        replace(source, target)
        if (twin := source.with_name(f"._{source.name}")).exists():
            replace(twin, target.with_name(f"._{target.name}"))

    monkeypatch.setattr(tifffile, "TiffWriter", with_twin)
    monkeypatch.setattr(os, "replace", with_its_twin)
    for gain in (1, 2):
        options = {"overwrite": True, "gain": gain}
        colorme.reconstruct(frames, 100, 229, out=tmp_path / "one", **options)
        [*colorme.time_lapse(frames, 100, 229, window=70, out=tmp_path / "series", **options)]
    assert colorme.load(tmp_path / "one").settings["gain"] == 2
    assert colorme.load(tmp_path / "series")[0, 0, 0].settings["gain"] == 2
    assert "._" not in (tmp_path / "one/result.json").read_text()


@pytest.fixture
def bracketed(frames, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("exp [2024]/a[1].tif", "exp [2024]/b.tif", "exp 2/c.tif"):
        Path(name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(name, frames[:40].astype("f4"))


@pytest.mark.parametrize(
    "pattern, names",
    [
        ("exp [2024]/*.tif", ["a[1].tif", "b.tif"]),
        ("exp [2024]/[b-c].tif", ["b.tif"]),
        ("*/a[1]*.tif", ["a[1].tif"]),
        ("exp [23]/*.tif", ["c.tif"]),
    ],
)
def test_brackets_in_a_name_are_no_set(bracketed, pattern, names):
    for path in (pattern, Path(pattern).absolute()):
        assert [one.name for one in colorme.find_movies([path])] == names


def test_a_missing_file_among_brackets_is_no_pattern(bracketed):
    with pytest.raises(colorme.InputError, match="does not exist"):
        colorme.open_movie("exp [2024]/x.tif")


def test_a_folder_of_cells_is_first_told_to_take_each_and_that_works(bracketed, capsys):
    options = ["--pixel-size", "100", "--fwhm", "229", "-o", "out [1]"]
    assert cli.main(["reconstruct", "exp [2024]", *options]) == 1
    before, pattern, after = capsys.readouterr().err.split('"')
    assert "--join" not in before and "Only if" in after and "--join" in after
    assert cli.main(["reconstruct", pattern, *options]) == 0
    assert len([*Path("out [1]").glob("*/result.json")]) == 2
