import dataclasses
import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import colorme

STORED = Path(__file__).parents[1] / "stored"


def assert_same(one, other):
    for field in dataclasses.fields(one):
        if not field.name.startswith("_"):
            np.testing.assert_equal(
                getattr(one, field.name), getattr(other, field.name), field.name
            )


def test_a_result_comes_back_whole(tmp_path, movie_file):
    result = colorme.reconstruct(movie_file, fwhm=(229, 235))
    result.save(tmp_path / "new/out")
    assert_same(colorme.load(tmp_path / "new/out"), result)


def test_another_reader_finds_the_values_and_the_scale(tmp_path, movie_file):
    result = colorme.reconstruct(movie_file, fwhm=229)
    result.save(tmp_path / "out")
    for name, per_micron in (
        ("intensity", 40),
        ("variance", 40),
        ("support", 40),
        ("background", 10),
    ):
        with Image.open(tmp_path / f"out/{name}.tif") as image:
            np.testing.assert_array_equal(np.asarray(image), getattr(result, name))
            assert image.mode == ("L" if name == "support" else "F")
            assert (image.tag_v2[282], image.tag_v2[283]) == (per_micron, per_micron)
            assert {"unit=um", "finterval=1.5"} <= set(image.tag_v2[270].split())


def test_version_1_files_still_open():
    result = colorme.load(STORED / "result-1")
    assert result.intensity.shape == (24, 32) and result.fwhm == 229
    assert result.intensity.sum() == pytest.approx(result.points[:, 2].sum())
    assert result.agreement.shape == (24, 32) and result.resolution > 0
    assert result.period is None and "period" not in dict(result.summary())
    covariance = colorme.Covariance.load(STORED / "covariance-1.npz")
    assert covariance.frames == 200
    np.testing.assert_allclose(covariance.mean, result.mean, rtol=1e-6)
    again = colorme.reconstruct(covariance, 100, 229, preset="points", upsample=2)
    np.testing.assert_allclose(again.points, result.points, rtol=0.05)


def test_a_version_2_covariance_and_a_version_1_series_still_open():
    series = colorme.load(STORED / "series-1")
    assert (series.shape, series.channels, series.frame_interval) == ((1, 1, 2), ["GFP", "RFP"], 2)
    np.testing.assert_array_equal(
        series.intensity[0, 0], tifffile.imread(STORED / "series-1/intensity.tif")
    )
    again = colorme.reconstruct(STORED / "covariance-2.npz", fwhm=229, upsample=2)
    np.testing.assert_array_equal(again.mean, series[0, 0, 0].mean)
    assert again.estimates["strength_origin"] == "the usual value"
    assert again.estimates["dark_frames"] == list(range(10))
    assert again.intensity.sum() == pytest.approx(series[0, 0, 0].intensity.sum(), rel=0.05)


def test_a_version_3_covariance_opens_with_its_halves():
    result = colorme.reconstruct(STORED / "covariance-3.npz", 100, 229)
    assert result.estimates["strength_origin"] == "two halves of the frames"
    assert (result.estimates["frames"], result.mean.mean()) == (100, pytest.approx(493.0095))


def test_a_version_4_covariance_opens_with_what_was_mended():
    estimates = colorme.reconstruct(STORED / "covariance-4.npz", 100, 229).estimates
    assert (estimates["frames"], estimates["average"]) == (400, 4)
    assert estimates["smear"]["along"] == "rows" and estimates["blinks"]


def test_a_version_5_covariance_opens_with_what_was_mended():
    mended = colorme.reconstruct(STORED / "covariance-5.npz", 100, 229).estimates["mended"]
    assert [text[:29] for text in mended] == [
        "Odd and even rows lay 2 pixel",
        "Moving bands or flicker, whic",
    ]


def test_newer_and_damaged_files_are_refused(tmp_path, result):
    result.save(tmp_path / "out")
    manifest = json.loads((tmp_path / "out/result.json").read_text())
    (tmp_path / "out/variance.tif").write_bytes((tmp_path / "out/variance.tif").read_bytes()[:999])
    with pytest.raises(colorme.InputError, match="not a whole"):
        colorme.load(tmp_path / "out")
    (tmp_path / "out/result.json").write_text(json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(colorme.InputError, match="Upgrade"):
        colorme.load(tmp_path / "out")
    (tmp_path / "cut.npz").write_bytes((STORED / "covariance-1.npz").read_bytes()[:2000])
    with pytest.raises(colorme.InputError, match="not a whole"):
        colorme.Covariance.load(tmp_path / "cut.npz")


def test_overwriting_is_asked_for_and_spares_other_files(tmp_path, result):
    (tmp_path / "notes.txt").write_text("mine")
    result.save(tmp_path, report=True)
    with pytest.raises(colorme.OutputError, match="overwrite"):
        result.save(tmp_path)
    newer = dataclasses.replace(result, intensity=result.intensity * 2)
    newer.save(tmp_path, overwrite=True)
    assert_same(colorme.load(tmp_path), newer)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "report.html").exists() and not list(tmp_path.glob(".*"))


def test_the_input_is_never_overwritten(tmp_path, movie_file):
    source = movie_file.rename(tmp_path / "mean.tif")
    before = source.read_bytes()
    with pytest.raises(colorme.OutputError, match="change the input"):
        colorme.reconstruct(source, fwhm=229).save(tmp_path, overwrite=True)
    assert source.read_bytes() == before


@pytest.mark.parametrize(
    "trouble", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
)
def test_a_failed_write_leaves_nothing_and_harms_nothing(tmp_path, result, monkeypatch, trouble):
    result.save(tmp_path / "old")
    write = tifffile.TiffWriter.write
    calls = []

    def failing(*args, **options):
        calls.append(write(*args, **options))
        if len(calls) % 3 == 0:
            raise trouble

    monkeypatch.setattr(tifffile.TiffWriter, "write", failing)
    for name in ("old", "new"):
        with pytest.raises((colorme.OutputError, KeyboardInterrupt)):
            dataclasses.replace(result, intensity=result.intensity * 2).save(
                tmp_path / name, overwrite=True
            )
    assert os.listdir(tmp_path) == ["old"]
    assert_same(colorme.load(tmp_path / "old"), result)


DIE_AT_A_RENAME = """
import dataclasses, os, sys, colorme
old, left = colorme.load(sys.argv[1]), int(sys.argv[2])
def dying(rename):
    def wrapper(*args):
        global left
        left -= 1
        return os._exit(9) if left < 0 else rename(*args)
    return wrapper
os.rename, os.replace = dying(os.rename), dying(os.replace)
doubled = {name: 2 * getattr(old, name) for name in ("intensity", "residual", "noise_variance")}
dataclasses.replace(old, **doubled).save(sys.argv[1], overwrite=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize("renames", [0, 1, 3, 8])
def test_a_kill_leaves_the_old_result_or_the_new_one(tmp_path, result, renames):
    result.save(tmp_path)
    assert (
        subprocess.run([sys.executable, "-c", DIE_AT_A_RENAME, tmp_path, str(renames)]).returncode
        == 9
    )
    found = colorme.load(tmp_path)
    factor = 2 if renames else 1
    for name in ("intensity", "residual", "noise_variance"):
        np.testing.assert_array_equal(getattr(found, name), factor * getattr(result, name))
    assert (tmp_path / "result.json").exists() == (renames == 0)
    result.save(tmp_path, overwrite=True)
    assert_same(colorme.load(tmp_path), result)
    assert not list(tmp_path.glob(".*"))


def test_a_version_1_time_lapse_holds_whole_windows():
    names = json.loads((STORED / "time-lapse-1/time_lapse.json").read_text())["windows"]
    windows = [colorme.load(STORED / "time-lapse-1" / name).intensity for name in names]
    np.testing.assert_array_equal(windows, tifffile.imread(STORED / "time-lapse-1/intensity.tif"))


def test_a_saved_covariance_keeps_the_keys_of_its_format(frames, tmp_path):
    def keys(path):
        with np.load(path) as stored:
            return set(json.loads(str(stored["header"]))["notes"])

    colorme.accumulate(frames).save(tmp_path / "new.npz")
    assert keys(tmp_path / "new.npz") == keys(STORED / "covariance-6.npz")


@pytest.mark.parametrize("preset", ["paper", "sparcom"])
def test_the_published_presets_keep_their_results(preset):
    with np.load(STORED / "published-presets-0.1.0.npz") as stored:
        found = colorme.reconstruct(stored["movie"], 100, 229, preset=preset, upsample=2).intensity
        np.testing.assert_allclose(found, stored[preset], atol=5e-3 * found.max())


def test_fine_images_are_compressed_and_a_series_hyperstack_is_not(movie_file, tmp_path):
    first, *_ = colorme.time_lapse(movie_file, fwhm=229, window=50, out=tmp_path / "out")
    for name in ("intensity", "variance", "support"):
        path = tmp_path / f"out/frames_000000/{name}.tif"
        image = getattr(first, name)
        assert path.stat().st_size < image.nbytes / 2
        np.testing.assert_array_equal(np.asarray(Image.open(path)), image)
    # ImageJ opens as a virtual stack what lies in one piece.
    np.testing.assert_array_equal(
        tifffile.memmap(tmp_path / "out/intensity.tif")[0], first.intensity
    )


@pytest.mark.parametrize("lost", [1, 40, 2000])
def test_a_compressed_image_that_is_cut_is_refused(result, tmp_path, lost):
    result.save(tmp_path / "out")
    path = tmp_path / "out/intensity.tif"
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(colorme.InputError, match="not a whole"):
        colorme.load(tmp_path / "out")


def test_a_covariance_is_stored_as_earlier_releases_read_it(frames, tmp_path):
    covariance = colorme.accumulate(frames[..., :20])
    covariance.save(tmp_path / "c.npz")
    with np.load(tmp_path / "c.npz") as stored:
        assert stored["products"].shape[-1] == stored["half_products"].shape[-1] == 24
    np.testing.assert_array_equal(colorme.Covariance.load(tmp_path / "c.npz").lags, covariance.lags)


@pytest.mark.parametrize("room", [100, 2000, 5000])
def test_a_full_disk_is_named(tmp_path, result, room):
    resource = pytest.importorskip(
        "resource", reason="Windows has no limit on a file's size to set"
    )
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(colorme.OutputError, match="quota on it is full"):
            result.save(tmp_path / "out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == []
