"""A series as a whole: bursts, drift, bleaching, a changing PSF, and parts that fail."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from studies import EMITTERS, QUICK, SHAPE, blank, burst_times, film, rows_of, write_ome

import colorme
from colorme import cli, metrics, simulate
from colorme.read.movie import open_movie
from colorme.run.windows import lay_windows

STORED = Path(__file__).parents[1] / "stored"


def command(*words):
    return cli.main(["reconstruct", *map(str, words), "--upsample=2", "--workers=1"])


def imagej(path):
    with tifffile.TiffFile(path) as file:
        return file.imagej_metadata


@pytest.mark.parametrize(
    "lengths, window, step, spans, note",
    [
        ((30, 30), 20, None, [(0, 20), (30, 50)], "Frames 20:30, 50:60 were not used"),
        ((30, 30), 20, 10, [(0, 20), (10, 30), (30, 50), (40, 60)], ""),
        ((30, 29, 30), 30, None, [(0, 30), (30, 59), (59, 89)], "1 of the 3 bursts had fewer"),
        ((30, 30), 500, None, [(0, 30), (30, 60)], "2 of the 2 bursts had fewer"),
        ((12, 40), 40, None, [(12, 52)], "Frames 0:12 were not used"),
        ((50,), 30, None, [(0, 30)], "Frames 30:50 were not used"),
        ((50,), 10, 30, [(0, 10), (30, 40)], ""),
    ],
)
def test_no_window_straddles_a_pause(tmp_path, lengths, window, step, spans, note):
    path = write_ome(tmp_path / "a.ome.tif", blank(sum(lengths)), burst_times(*lengths))
    with open_movie(path) as movie:
        windows = lay_windows([movie], window, step)
    assert [(span.start, span.stop) for span in windows.spans] == spans
    assert note in " ".join(windows.notes) and bool(windows.notes) == bool(note)


def test_the_true_times_are_everywhere(tmp_path, capsys):
    path = write_ome(tmp_path / "a.ome.tif", film(frames=90), burst_times(30, 30, 30))
    whole = colorme.reconstruct(path, **QUICK)
    assert whole.verdict == "doubtful" and "3 bursts" in whole.reasons[0]
    assert "--window 30" in whole.reasons[0]
    assert command(path, "--window=30", "-o", tmp_path / "out") == 0
    assert "from 0 s to 120 s, 60 s apart" in capsys.readouterr().out
    series = colorme.load(tmp_path / "out")
    assert (series.times.tolist(), series.frame_interval) == ([0, 60, 120], 60)
    assert series.verdict == "sound" and [one.time for one in series] == [0, 60, 120]
    assert imagej(tmp_path / "out/intensity.tif")["finterval"] == 60
    assert imagej(tmp_path / "out/frames_000030/mean.tif")["finterval"] == 0.3
    assert [row["seconds"] for row in rows_of(tmp_path / "out/summary.csv")] == ["0", "60", "120"]
    assert colorme.region_intensity(series, [(0, 0), (900, 900)]).seconds.tolist() == [0, 60, 120]
    colorme.save_figure(series, tmp_path / "a.png", window=1)
    colorme.save_figure(whole, tmp_path / "b.png")
    with Image.open(tmp_path / "a.png") as timed, Image.open(tmp_path / "b.png") as plain:
        assert "frames 30:60, at 60 s" in timed.text["Comment"]
        assert timed.height == plain.height  # Each has one line: its time, or its verdict.


def test_a_short_pause_is_only_noted_and_uneven_windows_get_labels(tmp_path):
    path = write_ome(tmp_path / "a.ome.tif", film(frames=90), burst_times(60, 30, every=1))
    whole = colorme.reconstruct(path, **QUICK)
    assert whole.verdict == "sound" and "2 bursts, with 0.4 s of pauses" in whole.warnings[0]
    (series,) = colorme.reconstruct_all(path, window=30, out=tmp_path / "out", **QUICK)
    stack = imagej(tmp_path / "out/intensity.tif")
    assert series.frame_interval is None and "finterval" not in stack
    assert stack["Labels"] == [f"channel 0, {time} s" for time in (0, 0.3, 1)]


@pytest.mark.slow
def test_bursts_on_z_are_a_time_lapse_by_the_cure_that_is_named(tmp_path, capsys):
    stack = np.stack([film(n, 12, (0, 0.4 * n)) for n in range(10)])
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "TZYX", "finterval": 30})
    line = path, "--pixel-size=100", "--fwhm=229", "-o", tmp_path / "out"
    assert command(*line) == 1 and "--time-axis Z" in capsys.readouterr().err
    smear = colorme.reconstruct(path, 100, 229, z=0, **QUICK)
    assert any("each time point" in text and "--time-axis Z" in text for text in smear.warnings)
    with pytest.raises(colorme.InputError, match="10 bursts of 12 frames.*time_lapse"):
        colorme.reconstruct(path, 100, 229, time_axis="Z")
    assert command(*line, "--time-axis=Z", "--frames=0:36", "--drift=warn") == 0
    series = colorme.load(tmp_path / "out")
    assert series.shape == (3, 1, 1) and series.times.tolist() == [0, 30, 60]
    np.testing.assert_allclose(series[2, 0, 0].mean, stack[2].mean(axis=0), rtol=1e-5)
    (outcome,) = colorme.reconstruct_files(
        [path], tmp_path / "batch", 100, 229, time_axis="Z", frames=(0, 24), **QUICK
    )
    assert len(outcome.parts) == 2


def test_a_drift_within_a_short_movie_is_followed_and_sparse_blinking_is_not(data):
    moving = colorme.reconstruct(film(drift=(0, 1.5)), 100, 229, **QUICK)
    assert moving.estimates["motion"]["travel"] == pytest.approx(150, rel=0.2)
    real = colorme.reconstruct(data / "tubulin/movie.tif", 100, 350, frames=(80, 100), **QUICK)
    assert real.estimates["motion"] is None


@pytest.mark.slow
def test_a_creep_over_the_series_is_doubted_and_the_cure_works(tmp_path, capsys):
    shifts = (0, 0), (0.2, 0), (0.5, 0.5), (-1, 2)
    movie = np.concatenate([film(n, 30, one, photons=1000) for n, one in enumerate(shifts)])
    path = write_ome(tmp_path / "a.ome.tif", movie, burst_times(*[30] * 4))
    assert command(path, "--window=30", "--drift=warn", "-o", tmp_path / "out") == 0
    out, err = capsys.readouterr()
    assert "doubtful in 2 of 4" in out and "over the series" in err and "--drift correct" in err
    drifting = colorme.load(tmp_path / "out")
    verdicts = ["sound", "sound", "doubtful", "doubtful"]
    assert [one.verdict for one in drifting] == drifting.verdicts.ravel().tolist() == verdicts
    rows = rows_of(tmp_path / "out/summary.csv")
    assert [row["verdict"] for row in rows] == verdicts
    assert [int(row["drift_nm"]) for row in rows] == pytest.approx([0, 20, 71, 224], abs=12)
    drifting.save(tmp_path / "copy")
    assert colorme.load(tmp_path / "copy")[3, 0, 0].reasons == drifting[3, 0, 0].reasons

    (steady,) = colorme.reconstruct_all(path, window=30, workers=1)
    assert (
        steady.verdict == "sound" and "nm corrected; then none" in dict(steady.summary())["drift"]
    )
    truth = simulate.rasterize(EMITTERS, SHAPE)
    errors = [
        metrics.image_error(one.intensity * truth.sum() / steady[0, 0, 0].intensity.sum(), truth)
        for one in steady
    ]
    assert max(errors) < errors[0] + 0.04
    edge = colorme.Shape("edge", "rectangle", [(2000, 500), (2400, 1500)])
    assert "strip" in colorme.measure_all(steady, edge).rows[3]["warnings"]


@pytest.mark.slow
def test_neither_a_still_channel_nor_a_blank_burst_misleads_about_the_drift(tmp_path):
    moving = np.concatenate([blank(), film(), film(1, 30, (0, 0.1)), film(2, 30, (0, 1.5))])
    still = np.concatenate([film(n + 3)[:, ::-1] for n in range(4)])
    path = write_ome(tmp_path / "a.ome.tif", np.stack([still, moving], 1), burst_times(*[30] * 4))
    options = {"fwhm": 229, "window": 30, **QUICK}
    colorme.reconstruct_all(path, channel="all", drift="warn", out=tmp_path / "out", **options)
    distances = [int(row["drift_nm"]) for row in rows_of(tmp_path / "out/summary.csv")[::2]]
    assert distances == pytest.approx([0, 0, 10, 150], abs=10)
    (series,) = colorme.reconstruct_all(path, channel="all", **options)
    assert series[3, 0, 1].estimates["drift"]["extent"] == pytest.approx(150, abs=10)
    assert "moved" not in series[3, 0, 0].estimates
    assert "The channels moved apart" in series[3, 0, 0].reasons[-1]


@pytest.mark.slow
def test_a_drift_is_corrected_by_frames_that_are_taken_in_steps():
    movie = film(frames=400, drift=(0, 3))
    options = {"window": 50, "frames": (0, None, 2), **QUICK}
    (series,) = colorme.reconstruct_all(movie, 100, 229, **options)
    assert not series.warnings and "corrected" in dict(series.summary())["drift"]
    assert series.verdict == "sound"  # So is the drift within each window.


def test_a_bright_movie_keeps_its_pixels_when_half_a_pixel_is_corrected():
    rings = simulate.rings(rng=1)
    dye = simulate.DYES["bright"] | {"psf": "airy"}
    parts = [
        simulate.movie(rings + at, frames=n, rng=n, **dye).movie for at, n in ((0, 64), (1.5, 192))
    ]
    result = colorme.reconstruct(np.concatenate(parts), 100, drift="correct", **QUICK)
    assert result.estimates["drift"]["corrected"] and result.estimates["masked_pixels"] == 0


def test_an_old_series_is_checked_when_it_is_opened(tmp_path):
    movie = np.concatenate([film(), film(1, 30, (0, 2))])
    colorme.reconstruct_all(movie, 100, 229, window=30, drift="warn", out=tmp_path, **QUICK)
    record = json.loads((tmp_path / "series.json").read_text())
    del record["timeline"]
    (tmp_path / "series.json").write_text(json.dumps(record))
    assert colorme.load(tmp_path).verdicts.ravel().tolist() == ["sound", "doubtful"]


def test_the_iterator_ends_with_the_series_warnings():
    movie = film(frames=100, bleach_time=100)
    with pytest.warns(colorme.ColormeWarning) as caught:
        assert len([*colorme.time_lapse(movie, 100, 229, window=40, **QUICK)]) == 2
    texts = " ".join(str(one.message) for one in caught)
    assert "Frames 80:100 were not used" in texts and "The light falls by 3" in texts


def test_a_window_with_plainly_another_psf_gets_its_own():
    blurred = film(frames=60, fwhm=420)
    sharp = film(frames=60)
    (series,) = colorme.reconstruct_all(np.concatenate([blurred, sharp]), 100, window=60, **QUICK)
    first, second = series
    np.testing.assert_allclose(
        second.intensity, colorme.reconstruct(sharp, 100, **QUICK).intensity, atol=0.01
    )
    assert second.verdict == "sound" and "so it was given its own" in second.warnings[0]
    assert first.verdict == "doubtful" and "The focus changed" in first.reasons[-1]
    assert not any("leave fwhm out" in text for one in series for text in one.warnings)


@pytest.mark.parametrize(
    "option, axes, words", [("z", "TZYX", "Plane 0"), ("channel", "TCYX", "Channel 0")]
)
def test_a_blank_plane_or_channel_is_named_and_the_rest_go_on(
    tmp_path, capsys, option, axes, words
):
    path = write_ome(tmp_path / "a.ome.tif", np.stack([blank(), film()], 1), axes=axes)
    line = path, f"--{option}=all", "-o", tmp_path / "out"
    for status in ("done", "skipped"):
        assert command(*line) == 1
        out, err = capsys.readouterr()
        assert f"{words}: The PSF width cannot be measured" in err and f"{status}, sound" in out
    lost, kept = rows_of(tmp_path / "out/summary.csv")
    column = "plane" if option == "z" else option
    assert [(row[column], row["verdict"]) for row in (lost, kept)] == [
        ("0", "failed"),
        ("1", "sound"),
    ]
    series = colorme.load(tmp_path / "out")
    assert [*series.failures] == [(0, 0, 0)] and len([*series]) == 1
    assert series.verdicts.ravel().tolist() == ["not to be used", "sound"]
    with pytest.raises(colorme.InputError, match="has no result. The PSF"):
        series[0, 0, 0]
    stack = tifffile.imread(tmp_path / "out/intensity.tif")
    assert not stack[0].any() and stack[1].any()
    assert imagej(tmp_path / "out/intensity.tif")["Labels"][0].endswith("failed")
    assert np.isnan(colorme.region_intensity(series, [(0, 0), (900, 900)]).total.flat[0])
    assert command(*line, "--fwhm=229", "--overwrite") == 0
    assert not colorme.load(tmp_path / "out").failures


def test_a_blank_position_is_named_in_a_run_and_in_a_batch(tmp_path, capsys):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for movie in (blank(), film()):
            file.write(movie, metadata={"axes": "TYX"})
    line = "--position=all", "--pixel-size=100", "-o"
    assert command(tmp_path / "a.ome.tif", *line, tmp_path / "one") == 1
    assert command(tmp_path / "a.ome.tif", tmp_path / "absent.tif", *line, tmp_path / "two") == 1
    assert capsys.readouterr().err.count("a.ome.tif: Position 0: The PSF") == 2
    for folder in ("one", "two"):
        rows = rows_of(tmp_path / folder / "summary.csv")[:2]
        assert [(row["position"], row["verdict"]) for row in rows] == [
            ("1", "sound"),
            ("0", "failed"),
        ]


def test_a_series_whose_first_part_failed_is_not_replaced_by_a_movie_of_the_same_name(tmp_path):
    stack = np.stack([blank(), film()], 1)
    options = {"channel": "all", "overwrite": True, **QUICK}
    folders = {
        colorme.reconstruct_files(
            [write_ome(tmp_path / group / "a.ome.tif", stack)], tmp_path / "out", **options
        )[0].folder
        for group in ("control", "treated")
    }
    assert len(folders) == 2


def test_a_blank_first_window_lends_no_psf_and_stops_nothing(tmp_path, capsys):
    path = write_ome(tmp_path / "a.ome.tif", np.concatenate([blank(), film(), film(1)]))
    assert command(path, "--window=30", "-o", tmp_path / "out") == 1
    assert "Frames 0:30: The PSF" in capsys.readouterr().err
    origins = [one.estimates["fwhm_origin"] for one in colorme.load(tmp_path / "out")]
    assert origins == ["measured from the movie", "the first window"]
    windows = colorme.time_lapse(path, window=30, frames=(0, 60), **QUICK)
    assert next(windows).frames == (30, 60)
    with pytest.raises(colorme.InputError, match="Frames 0:30: The PSF"):
        next(windows)


def test_if_every_part_fails_the_error_is_raised_and_nothing_is_written(tmp_path):
    heard = []
    options = {"channel": "all", "time_axis": 0, "on_outcome": heard.append}
    with pytest.raises(colorme.InputError, match="^The PSF width cannot"):
        colorme.reconstruct_all(np.stack([blank()] * 2, 1), 100, out=tmp_path / "out", **options)
    assert not heard and not (tmp_path / "out").exists()


def test_channels_by_a_list_or_by_name(tmp_path):
    stack = np.stack([film(), blank(), film(1)], 1)
    path = write_ome(tmp_path / "a.ome.tif", stack, Channel={"Name": ["GFP", "BF", "RFP"]})
    assert command(path, "--channel=rfp,0", "--fwhm=229//240", "-o", tmp_path / "out") == 0
    series = colorme.load(tmp_path / "out")
    assert series.channels == ["RFP", "GFP"] and [one.fwhm for one in series] == [240, 229]
    assert [row["channel"] for row in rows_of(tmp_path / "out/summary.csv")] == ["2", "0"]
    with pytest.raises(colorme.SettingsError, match="none is repeated"):
        colorme.reconstruct_all(path, channel=["GFP", 0])


@pytest.mark.parametrize("name, shape", [("series-2", (2, 1, 2)), ("time-lapse-2", (3, 1, 1))])
def test_version_2_series_open_with_their_failures(tmp_path, name, shape):
    series = colorme.load(STORED / name)
    stack = tifffile.imread(STORED / name / "intensity.tif")
    np.testing.assert_array_equal(series.intensity.squeeze(), stack)
    assert series.shape == shape and series.times.tolist() == [0, 60, 120][: shape[0]]
    assert "holds NaN" in series.failures[1, 0, shape[2] - 1]
    out = shutil.copytree(STORED / name, tmp_path / "out")
    colorme.load(out).save(out, overwrite=True)
    assert colorme.load(out).failures == series.failures
