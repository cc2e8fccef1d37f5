"""The work of laying out a run grows no faster than the run, and what is too large is refused."""

import os
import pickle
import zipfile

import numpy as np
import psutil
import pytest
import tifffile
from studies import QUICK, film
from vendors import lif
from writers import micromanager_set
from z_stacks import PLAIN, write_imagej

import colorme
from colorme.read import movie, opening

FLAT = QUICK | {"fwhm": 229, "refine": False}


class Begun(Exception):
    """The run has been laid out, and would now read its frames."""


def stop(*_):
    raise Begun


@pytest.fixture
def openings(monkeypatch):
    opened = []
    open_stack = opening.open_stack

    def counted(source, selection):
        opened.append(source)
        return open_stack(source, selection)

    monkeypatch.setattr(opening, "open_stack", counted)
    return opened


def noise(*shape):
    return np.random.default_rng(0).poisson(50, shape).astype("u2")


@pytest.mark.parametrize("volume", [False, True])
@pytest.mark.parametrize("channel", ["all", "red"])
def test_a_file_is_opened_no_more_often_for_more_planes(tmp_path, openings, volume, channel):
    counts = []
    for planes in (4, 40):
        path = tmp_path / f"{planes}.ome.tif"
        metadata = {"axes": "TZCYX", "Channel": {"Name": ["green", "red"]}}
        tifffile.imwrite(path, noise(10, planes, 2, 8, 8), metadata=metadata)
        openings.clear()
        with pytest.raises(Begun):
            if volume:
                colorme.reconstruct_volumes(path, 100, channel=channel, progress=stop, **PLAIN)
            else:
                colorme.reconstruct_all(path, 100, channel=channel, z="all", progress=stop, **FLAT)
        counts.append(len(openings))
    assert 0 < counts[0] == counts[1]


def ome_tiff(folder, movies):
    with tifffile.TiffWriter(path := folder / "a.ome.tif") as file:
        for one in movies:
            file.write(one, metadata={"axes": "TYX"})
    return path


def micromanager(folder, movies):
    return [micromanager_set(folder, one, 12, n) for n, one in enumerate(movies)][0][0]


def leica(folder, movies):
    lif(path := folder / "a.lif", *(one[:, None, None] for one in movies))
    return path


def zeiss(folder, movies):
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(path := folder / "a.czi")) as file:
        for n, one in enumerate(movies):
            for t, frame in enumerate(one):
                file.write(frame[..., None], (100 * n, 0), {"T": t}, scene=n)
    return path


def plate(folder, movies):
    root = pytest.importorskip("zarr").open_group(path := folder / "a.zarr", mode="w")
    root.attrs["plate"] = {"wells": [{"path": f"A/{n}"} for n in range(len(movies))]}
    for n, one in enumerate(movies):
        image = root.create_group(f"A/{n}/0")
        image.create_array("0", data=one)
        image.attrs["multiscales"] = [{"axes": list("tyx"), "datasets": [{"path": "0"}]}]
    return path


@pytest.mark.parametrize("write", [ome_tiff, micromanager, leica, zeiss, plate])
def test_a_file_is_opened_no_more_often_for_more_positions(tmp_path, openings, write):
    counts = []
    for positions in (2, 5):
        (folder := tmp_path / str(positions)).mkdir()
        path = write(folder, [((n + 1) * film()).astype("u2") for n in range(positions)])
        openings.clear()
        every = colorme.reconstruct_all(path, 100, position="all", **FLAT)
        counts.append(len(openings))
    assert counts[0] == counts[1]
    means = [series[0, 0, 0].mean.mean() / film().mean() for series in every]
    assert means == pytest.approx([1, 2, 3, 4, 5], rel=0.01)


def test_nor_is_a_file_whose_positions_lie_on_an_axis(tmp_path, openings):
    counts = []
    for positions in (2, 5):
        np.save(path := tmp_path / f"{positions}.npy", np.stack([film()] * positions))
        openings.clear()
        colorme.reconstruct_all(path, 100, position="all", time_axis=1, **FLAT)
        counts.append(len(openings))
    assert counts[0] == counts[1]


def test_a_file_for_each_plane_does_not_keep_them_all_open(tmp_path):
    paths = [write_imagej(tmp_path / f"z{n}.tif", noise(10, 8, 8), "TYX") for n in range(100)]
    held = []

    def look(*_):
        held.extend(one for one in psutil.Process().open_files() if one.path.endswith(".tif"))
        raise Begun

    with pytest.raises(Begun):
        colorme.reconstruct_volume(paths, progress=look, **PLAIN)
    assert 0 < len(held) < 50


def test_a_worker_opens_a_file_once_for_all_its_windows(tmp_path, openings, monkeypatch):
    path = write_imagej(tmp_path / "a.tif", film(), "TYX")
    with colorme.open_movie(path) as whole:
        sent = [pickle.dumps(movie.part(whole, start, start + 10)) for start in (0, 10, 20)]
    monkeypatch.setattr(opening.IN_A_WORKER, "is_set", lambda: True)
    openings.clear()
    np.testing.assert_array_equal(np.vstack([pickle.loads(one)[:] for one in sent]), film())
    opening._kept_files.cache_clear()
    assert len(openings) == 1


def test_windows_do_not_each_look_at_every_frame_s_file(tmp_path, monkeypatch):
    looks = []
    stat = os.stat
    monkeypatch.setattr(os, "stat", lambda path, **k: looks.append(path) or stat(path, **k))
    counts = []
    for windows in (2, 6):
        (folder := tmp_path / str(windows)).mkdir()
        for n, frame in enumerate(film(frames=10 * windows)):
            tifffile.imwrite(folder / f"i{n}.tif", frame)
        looks.clear()
        list(colorme.time_lapse(folder, 100, window=10, out=tmp_path / f"out{windows}", **FLAT))
        counts.append(sum(str(one).endswith("i15.tif") for one in looks))
    assert 0 < counts[1] <= counts[0]


def test_too_many_windows_are_refused():
    frames = np.broadcast_to(np.uint16(1), (5_000_000, 8, 8))
    with pytest.raises(colorme.InputError, match="4,999,991 images.*limit.*100,000.*--step"):
        next(colorme.time_lapse(frames, 100, 229, window=10, step=1))


def test_too_many_planes_are_refused():
    stack = np.broadcast_to(np.uint16(1), (10, 900_000, 8, 8))
    words = "900,000 z planes.*limit.*2,000"
    with pytest.raises(colorme.InputError, match=words):
        colorme.reconstruct_volume(stack, 100, **PLAIN)
    with pytest.raises(colorme.InputError, match=words):
        colorme.reconstruct_all(stack, 100, z="all", time_axis=0, **FLAT)
    with pytest.raises(colorme.InputError, match=words):
        colorme.reconstruct_volume(stack.reshape(-1, 8, 8), 100, plane_frames=10, **PLAIN)


def test_a_zip_of_shapes_that_unpacks_to_too_much_is_refused(tmp_path, result):
    with zipfile.ZipFile(tmp_path / "RoiSet.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.roi", bytes(10**8 + 1), compresslevel=1)
    with pytest.raises(colorme.InputError, match="^RoiSet.zip unpacks to more than.*100 MB"):
        colorme.read_shapes(tmp_path / "RoiSet.zip", result)
