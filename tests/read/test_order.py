"""Numbered files are taken in order, and a missing one is noticed."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from studies import QUICK, film
from z_stacks import plain, small

import colorme
from colorme.read.order import gaps_in
from colorme.read.planes import plane_files


@pytest.mark.parametrize(
    "names",
    [
        "z-800nm z-400nm z0nm z400nm z800nm",
        "z-0.8 z-0.4 z0 z+0.4 z+0.8 z+1.2",
        "z−10 z−5 z0 z5",
        "z_-3 z_-2 z_-1",
        "z-8 z-9 z-10",
        "z0 z133 z267 z400",
        "at_120301 at_120332 at_120419",
        "z0_1000 z1_1010 z2_1030",
    ],
)
def test_planes_follow_their_signed_numbers(tmp_path, names):
    paths = [tmp_path / f"day-1_{name}.tif" for name in names.split()]
    for path in paths:
        tifffile.imwrite(path, np.zeros((10, 5, 5), "u2"))
    assert plane_files(tmp_path / "*.tif", False) == paths
    assert plane_files(sorted(paths), False) == paths
    assert gaps_in(paths) == ""


@pytest.mark.parametrize("names", ["z1 z2 z4 z5", "z-400 z-200 z200 z400", "z0.1 z0.2 z0.5"])
def test_a_missing_plane_is_refused(tmp_path, names):
    for name in names.split():
        tifffile.imwrite(tmp_path / f"{name}.tif", small()[:, 0])
    with pytest.raises(
        colorme.InputError, match="missing between {1}.tif and {2}.tif".format(*names.split())
    ):
        plain(tmp_path)


@pytest.mark.parametrize("name", ["f{}.tif", "img_channel000_position000_time{:09d}_z000.tif"])
def test_missing_frames_are_named(tmp_path, name):
    for number, frame in enumerate(film()):
        if number not in (9, 10, 20):
            tifffile.imwrite(tmp_path / name.format(number), frame)
    said = colorme.reconstruct(tmp_path, 100, 229, refine=False, **QUICK).warnings[0]
    assert f"between {name.format(8)} and {name.format(11)}, and in 1 more place." in said


def test_a_folder_of_frames_that_lacks_a_plane_is_refused(tmp_path):
    for time in range(10):
        for z in (0, 1, 3):
            name = f"img_channel000_position000_time{time:09d}_z{z:03d}.tif"
            tifffile.imwrite(tmp_path / name, film()[time])
    with pytest.raises(colorme.InputError, match="Frames are missing"):
        colorme.open_movie(tmp_path, z=0)


def test_a_missing_part_of_a_joined_movie_is_named(tmp_path):
    for number in (1, 2, 4):
        tifffile.imwrite(Path(tmp_path, f"part{number}.tif"), film(number))
    said = colorme.reconstruct(tmp_path, 100, 229, join=True, refine=False, **QUICK).warnings[0]
    assert "A part is missing between part2.tif and part4.tif" in said
