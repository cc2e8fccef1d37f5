import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import colorme
from colorme import cli, simulate
from colorme.read.units import typed_lengths


@pytest.mark.slow
def test_every_channel_and_plane_makes_one_hyperstack(tmp_path, frames):
    wide = simulate.movie(
        simulate.filaments((24, 30), 3, rng=1), (24, 30), 150, fwhm=300, rng=1
    ).movie
    stack = np.stack([np.stack([frames, wide], 1), np.stack([frames[:, ::-1], wide], 1)], 1)
    metadata = {"axes": "TZCYX", "PhysicalSizeZ": 0.4, "Channel": {"Name": ["GFP", "RFP"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", stack.astype("f4"), metadata=metadata)
    line = (
        f"reconstruct {tmp_path}/a.ome.tif --pixel-size 100nm --channel all --z all --position all"
    )
    assert cli.main([*line.split(), "--window", "75", "-o", str(tmp_path / "out")]) == 0
    series = colorme.load(tmp_path / "out/position_0")
    assert (series.shape, series.channels) == ((2, 2, 2), ["GFP", "RFP"])
    assert [series[1, 0, c].fwhm for c in (0, 1)] == pytest.approx([229, 300], rel=0.06)
    np.testing.assert_allclose(series[1, 1, 0].mean, frames[75:, ::-1].mean(axis=0), rtol=1e-5)
    with tifffile.TiffFile(tmp_path / "out/position_0/intensity.tif") as file:
        np.testing.assert_array_equal(file.asarray(), series.intensity)
        assert file.series[0].axes == "TZCYX" and file.imagej_metadata["spacing"] == 0.4
        assert (
            file.imagej_metadata["mode"] == "composite"
            and file.imagej_metadata["Labels"][1] == "RFP"
        )


def test_channels_share_one_drift():
    lit = simulate.movie(simulate.filaments(rng=0), frames=200, drift=(0, 2), rng=0).movie
    faint = simulate.movie(simulate.points(count=3, rng=0), frames=200, drift=(0, 2), rng=0).movie
    options = {"time_axis": 0, "channel": "all", "drift": "correct"}
    one, other = colorme.reconstruct_all(np.stack([lit, faint], 1), 100, 229, **options)[0]
    assert (
        one.estimates["drift"]["corrected"] and one.estimates["drift"] == other.estimates["drift"]
    )


def test_a_released_time_lapse_loads_as_a_series():
    folder = Path(__file__).parents[1] / "stored/time-lapse-1"
    series = colorme.load(folder)
    np.testing.assert_array_equal(
        series.intensity[:, 0, 0], tifffile.imread(folder / "intensity.tif")
    )
    assert (series.verdict, series.frame_interval) == ("not judged", 1)


def test_overlapping_windows_read_each_frame_once(frames):
    class Counted:
        shape = frames.shape
        dtype = frames.dtype
        read = 0

        def __getitem__(self, time):
            self.read += time.stop - time.start
            return frames[time]

    movie = Counted()
    first, _, last = colorme.time_lapse(movie, 100, 229, window=90, step=30)
    assert movie.read == 150
    np.testing.assert_array_equal(
        first.intensity, colorme.reconstruct(frames[:90], 100, 229).intensity
    )
    np.testing.assert_array_equal(last.mean, colorme.reconstruct(frames[60:], 100, 229).mean)


@pytest.mark.parametrize(
    "text, pair, nm",
    [
        ("100nm", False, 100), ("0,1 µm", False, 100), ("107,5", False, 107.5),
        (".1um", False, 100),
        ("229,240", True, (229, 240)), ("229,240 nm", True, (229, 240)), ("0,229µm", True, 229),
        ("0.2,0.3um", True, (200, 300)), ("229,5nm", True, 229.5),
    ],
)  # fmt: skip
def test_lengths_as_people_type_them(text, pair, nm):
    assert typed_lengths("fwhm", text, pair) == pytest.approx(nm)
    with pytest.raises(colorme.SettingsError, match="not a length"):
        typed_lengths("fwhm", text + " px", pair)


def test_the_command_takes_a_covariance_and_writes_a_thunderstorm_table(tmp_path, movie_file):
    colorme.accumulate(movie_file).save(tmp_path / "c.npz")
    assert cli.main(f"reconstruct {tmp_path}/c.npz --preset points -o {tmp_path}/out".split()) == 0
    header, *rows = (tmp_path / "out/thunderstorm.csv").read_text().splitlines()
    assert header == '"id","frame","x [nm]","y [nm]","intensity [ADU]"'
    np.testing.assert_allclose(
        np.loadtxt(rows, delimiter=",")[:, 2:],
        colorme.load(tmp_path / "out").points,
        atol=0.01,
        rtol=1e-5,
    )


def test_a_run_that_finds_another_there_does_not_replace_it(tmp_path, frames, result):
    def meanwhile(stage, done, total):
        if stage == "intensity" and done == total:
            result.save(tmp_path / "out")

    with pytest.raises(colorme.OutputError, match="already holds"):
        colorme.reconstruct(frames, 100, 229, upsample=2, out=tmp_path / "out", progress=meanwhile)
    assert colorme.load(tmp_path / "out").settings["upsample"] == 4


def test_a_movie_of_the_same_name_gets_a_folder_of_its_own(tmp_path, movie_file):
    (tmp_path / "day2").mkdir()
    paths = movie_file, shutil.copy(movie_file, tmp_path / "day2"), movie_file
    outcomes = [colorme.reconstruct_files([path], tmp_path / "out")[0] for path in paths]
    assert [one.status for one in outcomes] == ["done", "done", "skipped"]
    assert outcomes[0].folder != outcomes[1].folder


@pytest.mark.slow
def test_overwriting_spares_the_users_files_and_leaves_nothing_stale(tmp_path, movie_file):
    out = tmp_path / "out"
    list(colorme.time_lapse(movie_file, window=50, out=out))
    for name in ("points.csv", "report.html"):
        (out / name).write_text("mine")
    list(colorme.time_lapse(movie_file, window=75, out=out, overwrite=True))
    assert sorted(path.name for path in out.glob("frames_*")) == ["frames_000000", "frames_000075"]
    colorme.reconstruct(movie_file, out=out, overwrite=True)
    files = json.loads((out / "result.json").read_text())["files"]
    assert {path.name for path in out.iterdir()} == {
        *files,
        "result.json",
        "points.csv",
        "report.html",
    }
    with pytest.raises(colorme.OutputError, match="report.html that is not part"):
        colorme.load(out).save(out, overwrite=True, report=True)
    assert (out / "points.csv").read_text() == (out / "report.html").read_text() == "mine"


def test_raw_faults_become_sentences(tmp_path, frames, result, capsys, monkeypatch):
    colorme.reconstruct(frames, 100, 229, progress=True)
    assert "support" in capsys.readouterr().err
    result.save(tmp_path / "out")
    (tmp_path / "out/mean.tif").write_bytes(b"II*\0")
    with pytest.raises(colorme.InputError, match="not a whole"):
        colorme.load(tmp_path / "out")

    def locked(*_):
        raise PermissionError(13, "in use")

    monkeypatch.setattr("os.replace", locked)
    with pytest.raises(colorme.OutputError, match="Close the program"):
        result.save(tmp_path / "out", overwrite=True)
