import sys

import dask.array
import h5py
import numpy as np
import pytest
import zarr
from pylibCZIrw import czi
from scipy import io
from test_tiff import read

import colorme


def test_lazy_arrays_give_the_same_result(tmp_path, frames, result):
    np.save(tmp_path / "a.npy", frames)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for movie in (
            np.load(tmp_path / "a.npy", mmap_mode="r"),
            file.create_dataset("movie", data=frames),
            zarr.array(frames, chunks=(40, 16, 16)),
            dask.array.from_array(frames, chunks=50),
            np.asfortranarray(frames),
            list(frames),
        ):
            np.testing.assert_array_equal(
                colorme.reconstruct(movie, 100, 229).intensity, result.intensity
            )


def test_npy_with_time_last_needs_the_axis(tmp_path, frames):
    np.save(tmp_path / "first.npy", frames)
    np.testing.assert_array_equal(read(tmp_path / "first.npy"), frames)
    np.save(tmp_path / "last.npy", np.moveaxis(frames, 0, 2))
    with pytest.raises(colorme.InputError, match="--time-axis"):
        read(tmp_path / "last.npy")
    np.testing.assert_array_equal(read(tmp_path / "last.npy", time_axis=2), frames)


def test_a_cut_off_npy(tmp_path, frames):
    path = tmp_path / "a.npy"
    np.save(path, frames)
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(colorme.InputError, match="69 whole frames"):
        read(path)
    np.testing.assert_array_equal(read(path, frames=(0, 69)), frames[:69])


def test_hdf5_variables(tmp_path, frames):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/raw"] = frames
        file["run/both"] = np.stack([frames, frames + 1], 1)
    with pytest.raises(colorme.InputError, match="--variable.*run/both.*run/raw"):
        read(tmp_path / "a.h5")
    np.testing.assert_array_equal(read(tmp_path / "a.h5", variable="/run/raw"), frames)
    both = read(tmp_path / "a.h5", variable="run/both", time_axis=0, channel=1)
    np.testing.assert_array_equal(both, frames + 1)


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab_axes_are_matlabs(tmp_path, frames, version):
    path = tmp_path / "a.mat"
    stack = np.moveaxis(frames, 0, 2)
    if version == 5:
        io.savemat(path, {"stack": stack, "exposure": 0.01})
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            file["stack"] = stack.T
    with pytest.raises(colorme.InputError, match=r"\(24, 30, 150\).*--time-axis"):
        read(path)
    np.testing.assert_array_equal(read(path, time_axis=2), frames)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr(tmp_path, frames, zarr_format):
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="w", zarr_format=zarr_format)
    group.create_array("full", data=np.stack([frames, frames + 1], 1))
    axes = [{"name": "t", "type": "time", "unit": "millisecond"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    scale = [{"type": "scale", "scale": [20, 1, 0.1, 0.1]}]
    metadata = {
        "multiscales": [
            {"axes": axes, "datasets": [{"path": "full", "coordinateTransformations": scale}]}
        ]
    }
    group.attrs.update({"ome": metadata} if zarr_format == 3 else metadata)
    with pytest.raises(colorme.InputError, match="2 channels"):
        read(tmp_path / "a.ome.zarr")
    with colorme.open_movie(tmp_path / "a.ome.zarr", channel=1) as movie:
        np.testing.assert_array_equal(movie[:], frames + 1)
        assert (movie.pixel_size, movie.frame_interval) == (100, 0.02)


def test_czi(tmp_path, frames):
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for t, c, scene in np.ndindex(12, 2, 2):
            plane = (frames[t] + c + 2 * scene)[..., None]
            file.write(plane, (100 * scene, 0), {"T": t, "C": c}, scene=scene)
        file.write_metadata(scale_x=1e-7, scale_y=1e-7)
    with pytest.raises(colorme.InputError, match="--position"):
        read(tmp_path / "a.czi", channel=0)
    with colorme.open_movie(tmp_path / "a.czi", channel=1, position=1) as movie:
        np.testing.assert_array_equal(movie[:], frames[:12] + 3)
        assert movie.pixel_size == 100


@pytest.mark.parametrize(
    "name, module", [("a.nd2", "nd2"), ("a.czi", "pylibCZIrw.czi"), ("a.h5", "h5py")]
)
def test_a_missing_reader_says_what_to_install(tmp_path, monkeypatch, name, module):
    (tmp_path / name).write_bytes(b"content")
    with pytest.raises(colorme.InputError, match="Cannot read"):
        read(tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(colorme.ResourceError, match=f"pip install {module.split('.')[0]}"):
        read(tmp_path / name)


@pytest.mark.parametrize("suffix", [".zarr", ".ozx"])
def test_a_file_that_only_has_zarrs_suffix_is_in_no_known_format(tmp_path, suffix):
    (tmp_path / f"movie{suffix}").write_text("rubbish")
    with pytest.raises(colorme.InputError, match="no known format"):
        colorme.open_movie(tmp_path / f"movie{suffix}")
