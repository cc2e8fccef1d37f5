"""What every format must do alike."""

import pickle
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np
import pytest
import tifffile
import vendors
import zarr
from pylibCZIrw import czi
from test_tiff import read

import colorme

STACK = np.random.default_rng(0).integers(1, 4000, (24, 3, 2, 6, 8), "u2")


@dataclass(frozen=True)
class Format:
    """`axes` are those that it holds besides time. A cut spares `some` frames, or none."""

    suffix: str
    write: Callable
    axes: str = ""
    some: bool = True
    timed: bool = True
    pixel_size: float | None = 100


def imagej(path, stack):
    metadata = {"axes": "TZCYX", "unit": "um", "finterval": vendors.INTERVAL}
    tifffile.imwrite(path, stack, imagej=True, resolution=(10, 10), metadata=metadata)


def ome(path, stack):
    """It was asked for 1 ms."""
    times = np.repeat(np.arange(len(stack)) * vendors.INTERVAL, stack[0, ..., 0, 0].size)
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "TimeIncrement": 0.001}
    metadata = {"axes": "TZCYX", "Plane": {"DeltaT": times.tolist()}, **sizes}
    tifffile.imwrite(path, stack, ome=True, metadata=metadata, photometric="minisblack")


def oni(path, stack):
    tifffile.imwrite(path, stack[:, 0, 0], description='{"PixelSize_um": 0.1}', metadata=None)


def zeiss(path, stack):
    with czi.create_czi(str(path)) as file:
        for place in np.ndindex(stack.shape[:3]):
            file.write(stack[place][..., None], plane=dict(zip("TZC", place, strict=True)))
        file.write_metadata(scale_x=1e-7, scale_y=1e-7)


def hdf5(path, stack):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("movie", data=stack.transpose(2, 0, 1, 3, 4))
        data.attrs["element_size_um"] = np.float32([0.3, 0.1, 0.1])
        for axis, label in zip(data.dims, "ctzyx", strict=True):
            axis.label = label


def named_zarr(path, stack, version=3):
    names = ("y", "x", "channel", "time", "z")
    data = stack.transpose(3, 4, 2, 0, 1).copy()
    labels = (
        {"dimension_names": names} if version == 3 else {"attributes": {"_ARRAY_DIMENSIONS": names}}
    )
    zarr.create_array(path, data=data, zarr_format=version, **labels)


def zipped_zarr(path, stack):
    named_zarr(path.with_suffix("") / "inner.zarr", stack)
    shutil.move(shutil.make_archive(path.with_suffix(""), "zip", path.with_suffix("")), path)
    shutil.rmtree(path.with_suffix(""))


def picasso(path, stack):
    stack.astype(">u2").tofile(path)
    sizes = "Frames: {0}\nHeight: {3}\nWidth: {4}".format(*stack.shape)
    path.with_suffix(".yaml").write_text(
        f"Byte Order: '>'\nData Type: uint16\nPixelsize: 100\n{sizes}"
    )


BARE = {"timed": False, "pixel_size": None}
FORMATS = {
    "ImageJ": Format(".tif", imagej, "ZC"),
    "OME-TIFF": Format(".ome.tif", ome, "ZC"),
    "ONI": Format(".tif", oni, timed=False),
    "ScanImage": Format(".tif", vendors.scanimage, "ZC", pixel_size=None),
    "STK": Format(".stk", vendors.stk, some=False),
    "SPE 2": Format(".spe", partial(vendors.spe, version=2), **BARE),
    "SPE 3": Format(".SPE", vendors.spe, pixel_size=None),
    "SPE 3 without stamps": Format(".spe", partial(vendors.spe, stamps=()), **BARE),
    "SIF": Format(".sif", vendors.sif, pixel_size=None),
    "DV": Format(".dv", vendors.dv, "ZC"),
    "DV, big-endian": Format(".dv", partial(vendors.dv, order=">", sequence=1), "ZC"),
    "DV, by channel": Format(".dv", partial(vendors.dv, sequence=0), "ZC"),
    "LIF": Format(".lif", vendors.lif, "ZC"),
    "ND2": Format(".nd2", vendors.nd2, "C"),
    "ND2, compressed": Format(".nd2", partial(vendors.nd2, packed=True), "C"),
    "ND2, without a loop": Format(".nd2", partial(vendors.nd2, loop=False), "C", timed=False),
    "CZI": Format(".czi", zeiss, "ZC", some=False, timed=False),
    "HDF5": Format(".h5", hdf5, "ZC", some=False, timed=False),
    "Zarr 3": Format(".zarr", named_zarr, "ZC", **BARE),
    "Zarr 2": Format(".zarr", partial(named_zarr, version=2), "ZC", **BARE),
    "zipped Zarr": Format(".ozx", zipped_zarr, "ZC", some=False, **BARE),
    "npy": Format(".npy", lambda path, stack: np.save(path, stack[:, 0, 0]), **BARE),
    "raw": Format(".raw", picasso, timed=False),
}
every_format = pytest.mark.parametrize("kind", FORMATS.values(), ids=FORMATS)
FILES = {name: kind for name, kind in FORMATS.items() if kind.suffix != ".zarr"}
every_file = pytest.mark.parametrize("kind", FILES.values(), ids=FILES)


def written(folder, kind, name="a", frames=slice(None), axes=""):
    stack = STACK[frames, : 3 if "Z" in axes else 1, : 2 if "C" in axes else 1]
    kind.write(folder / f"{name}{kind.suffix}", stack)
    return folder / f"{name}{kind.suffix}"


def cured(source, **options):
    """Do what each refusal says, taking the last of any choice. Gives the frames and options."""
    for _ in range(6):
        try:
            return read(source, **options), options
        except colorme.InputError as error:
            if found := re.search(r"Choose one with --\S+ \((\w+)=\), from 0 to (\d+)", str(error)):
                options[found[1]] = int(found[2])
            elif found := re.search(r"--frames 0:(\d+)", str(error)):
                options["frames"] = 0, int(found[1])
            elif "--join" in str(error):
                options["join"] = True
            else:
                raise
    raise AssertionError(f"The cures go round in a circle: {options}")


@every_format
def test_pixels_and_calibration(tmp_path, kind):
    path = written(tmp_path, kind)
    np.testing.assert_array_equal(read(path), STACK[:, 0, 0])
    with colorme.open_movie(path, frames=(1, 20, 2), roi=((1, 5), (2, 7))) as movie:
        np.testing.assert_array_equal(movie[:], STACK[1:20:2, 0, 0, 1:5, 2:7])
        with pickle.loads(pickle.dumps(movie)) as sent:
            np.testing.assert_array_equal(sent[:], movie[:])
        assert movie.pixel_size == kind.pixel_size
        assert movie.frame_interval == (pytest.approx(2 * vendors.INTERVAL) if kind.timed else None)


@every_format
def test_channels_and_planes_are_asked_for(tmp_path, kind):
    path = written(tmp_path, kind, axes=kind.axes)
    frames, options = cured(path)
    assert options == {
        key: n for key, n in (("z", 2), ("channel", 1)) if key[0].upper() in kind.axes
    }
    np.testing.assert_array_equal(frames, STACK[:, options.get("z", 0), options.get("channel", 0)])
    with colorme.open_movie(path, **options) as movie:
        assert movie.frame_interval == (pytest.approx(vendors.INTERVAL) if kind.timed else None)
    for option in ("channel", "z", "position"):
        with pytest.raises(colorme.InputError, match=f"no {option} 3"):
            read(path, **{**options, option: 3})


@pytest.mark.slow
@every_file
def test_a_cut_is_noticed_on_opening_and_its_whole_frames_are_taken(tmp_path, kind):
    path = written(tmp_path, kind)
    content = path.read_bytes()
    counts = set()
    for size in np.linspace(0, len(content) - 1, 150, dtype=int):
        path.write_bytes(content[:size])
        try:
            colorme.open_movie(path).close()
        except colorme.InputError as error:
            if "--frames" not in str(error):
                continue
        frames, options = cured(path)
        np.testing.assert_array_equal(frames, STACK[: len(frames), 0, 0], f"cut at {size}")
        assert len(frames) == len(STACK) or options, f"cut at {size}"
        counts.add(len(frames))
    assert len(counts) > 15 or not kind.some


@pytest.mark.parametrize("name", ["ImageJ", "ScanImage", "DV", "DV, by channel", "LIF", "ND2"])
def test_a_cut_among_channels(tmp_path, name):
    path = written(tmp_path, FORMATS[name], axes=FORMATS[name].axes)
    share = 0.25 if name == "ImageJ" else 0.8  # Its directory follows the pixels, and is larger.
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    frames, options = cured(path)
    assert 5 < len(frames) < len(STACK)
    np.testing.assert_array_equal(frames, STACK[: len(frames), options.get("z", 0), 1])


@every_format
def test_parts_are_joined_in_order(tmp_path, kind):
    spans = {"cell.1": slice(11), "cell.2": slice(11, 16), "cell.10": slice(16, None)}
    paths = [written(tmp_path, kind, name, span, kind.axes) for name, span in spans.items()]
    for source in (tmp_path, tmp_path / f"cell*{kind.suffix}", paths[::-1]):
        frames, options = cured(source, **{"join": True} if isinstance(source, list) else {})
        np.testing.assert_array_equal(
            frames, STACK[:, options.get("z", 0), options.get("channel", 0)]
        )
        assert bool(colorme.survey(source, join=True)[1]) == bool(kind.axes)


@pytest.mark.parametrize("name", ["SPE 2", "SIF", "DV", "LIF", "npy", "raw"])
def test_a_last_part_that_is_cut(tmp_path, name):
    written(tmp_path, FORMATS[name], "a", slice(12))
    last = written(tmp_path, FORMATS[name], "b", slice(12, None))
    last.write_bytes(last.read_bytes()[:-1])
    with pytest.raises(colorme.InputError, match=f"part {last.name}, it is cut off"):
        read(tmp_path, join=True)
    np.testing.assert_array_equal(cured(tmp_path)[0], STACK[:-1, 0, 0])


@every_format
def test_a_closed_movie_still_reads(tmp_path, kind):
    with colorme.open_movie(written(tmp_path, kind)) as movie:
        before = movie[2:5]
    movie.close()
    np.testing.assert_array_equal(before, STACK[2:5, 0, 0])
    np.testing.assert_array_equal(movie[3:], STACK[3:, 0, 0])


@every_file
def test_a_closed_movie_holds_no_file_and_notices_a_change(tmp_path, kind):
    import psutil

    with colorme.open_movie(path := written(tmp_path, kind)) as movie:
        movie[0]
    movie[0]
    held = [file.path for file in psutil.Process().open_files()]
    assert str(path) not in held or kind.suffix == ".npy"  # NumPy cannot close its maps.
    path.unlink()
    with pytest.raises(colorme.InputError, match=re.escape(path.stem)):
        movie[0]
    written(tmp_path, kind, frames=slice(20))
    with pytest.raises(colorme.InputError, match="has changed"):
        movie[0]
