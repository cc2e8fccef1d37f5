"""What a file states of its planes' places and of the immersion."""

import nd2
import numpy as np
import pytest
import stacks
import tifffile
import vendors
from studies import write_ome
from z_stacks import SIDE, dyes, plain, small, write_imagej

import colorme
from colorme import cli
from colorme.read.opening import OpenFiles
from colorme.read.planes import open_planes

pytestmark = pytest.mark.usefixtures("stated_psf")
EVEN = 200.0 * np.arange(7)


def placed(folder, stack, positions, **metadata):
    """In an OME-TIFF that gives each plane's position, which is in nm here."""
    each = np.tile(positions / 1000 + 2500, len(stack)).tolist()
    planes = {"PositionZ": each, "PositionZUnit": ["µm"] * len(each)}
    return write_ome(folder / "a.ome.tif", stack, None, "TZYX", Plane=planes, **metadata)


@pytest.mark.slow
@pytest.mark.parametrize("step", [None, 1.0, 0.01])
def test_the_planes_positions_go_before_a_step_that_they_contradict(tmp_path, step):
    path = placed(tmp_path, small(), EVEN, **{"PhysicalSizeZ": step} if step else {})
    volume, expected = plain(path, z_step=None), plain(small())
    np.testing.assert_array_equal(volume.z, expected.z)
    np.testing.assert_array_equal(volume.intensity, expected.intensity)


@pytest.mark.slow
@pytest.mark.parametrize("positions", [EVEN + [0, 25, -25, 0, 25, 0, -25], 0 * EVEN])
def test_a_step_stands_if_the_positions_are_only_coarse_or_still(tmp_path, positions):
    volume = plain(placed(tmp_path, small(), positions, PhysicalSizeZ=0.2), z_step=None)
    np.testing.assert_array_equal(volume.intensity, plain(small()).intensity)


def test_uneven_planes_are_taken_where_they_lie(tmp_path):
    foci = np.array([0, 1, 2, 3, 6, 9, 12])
    stack = stacks.film(dyes(), np.random.default_rng(0), SIDE, foci, 24)
    volume = plain(placed(tmp_path, stack, 100 * foci, PhysicalSizeZ=0.2), z_step=None)
    true = stacks.truth(dyes(), 300, volume.z, SIDE).sum(axis=(1, 2))
    drawn = np.average(volume.z, weights=volume.intensity.sum(axis=(1, 2)))
    assert drawn == pytest.approx(np.average(volume.z, weights=true), abs=30)


@pytest.mark.slow
@pytest.mark.parametrize("z_step", [None, 200])
def test_a_stack_from_the_top_is_not_mirrored(tmp_path, z_step):
    stack = stacks.film(dyes(3, 5), np.random.default_rng(0), SIDE, range(12, -1, -2), 24)
    volume = plain(placed(tmp_path, stack, EVEN[::-1]), z_step=z_step, out=tmp_path / "out")
    assert volume.z.tolist() == [*range(-1200, 1, 100)]
    assert -900 <= volume.z[volume.intensity.sum(axis=(1, 2)).argmax()] <= -700
    np.testing.assert_array_equal(colorme.load(tmp_path / "out").intensity, volume.intensity)


def test_planes_that_go_to_and_fro_are_refused(tmp_path):
    with pytest.raises(colorme.InputError, match="order of their depth"):
        plain(placed(tmp_path, small(), EVEN[[0, 2, 1, 3, 4, 5, 6]]))


@pytest.mark.parametrize("spacing", [1.0, 0.01])
def test_a_step_that_looks_like_a_default_is_refused(tmp_path, spacing):
    path = write_imagej(tmp_path / "a.tif", small(), spacing=spacing)
    with pytest.raises(colorme.SettingsError, match="a default.*--z-step"):
        plain(path, z_step=None)
    assert plain(path).z[-1] == 1200


def test_the_immersion_is_read(tmp_path):
    path = placed(tmp_path, small(), EVEN)
    settings = '<ObjectiveSettings ID="Objective:0" RefractiveIndex="1.406"/><Pixels'
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("<Pixels", settings).encode())
    assert plain(path).estimates["psf_origin"].endswith("refractive index 1.406")


def test_a_deltavision_file_gives_its_planes_positions(tmp_path):
    vendors.dv(tmp_path / "a.dv", np.ones((12, 3, 1, 8, 8)))
    with OpenFiles() as opened:
        planes = open_planes(opened, tmp_path / "a.dv", {}, None, None)
        assert planes.foci(None).tolist() == [0, 1000, 2000]


@pytest.mark.parametrize(
    "name, step, index", [("cluster.nd2", 500, 1.0), ("CD_s_1_t_3_c_2_z_5.czi", 320, 1.33)]
)
def test_real_files_give_their_step_and_immersion(data, name, step, index):
    source = colorme.survey(data / "formats" / name, channel=0, z=0)[0]
    assert source["z_step"] == step
    assert source["refractive_index"] == index


def test_micro_manager_gives_its_focus(data):
    path = data / "formats/181003_multi_pos_time_course_1_MMStack.ome.tif"
    assert colorme.survey(path, position=0)[0]["focus"] == 101.15


def test_an_nd2_whose_step_is_unknown_states_none(data, monkeypatch):
    with nd2.ND2File(data / "formats/cluster.nd2") as file:
        metadata = file.metadata
    metadata.channels[0].volume.axesCalibrated = True, True, False
    monkeypatch.setattr(nd2.ND2File, "metadata", metadata)
    assert colorme.survey(data / "formats/cluster.nd2", channel=0, z=0)[0]["z_step"] is None


@pytest.mark.parametrize("planes, step", [(3, 250), (1, None)])
def test_an_lsm_file_gives_its_step(tmp_path, planes, step):
    vendors.lsm(tmp_path / "a.lsm", np.ones((12, planes, 8, 8)))
    assert colorme.survey(tmp_path / "a.lsm", z=0)[0]["z_step"] == step


def test_info_mentions_volumes(tmp_path, capsys):
    cli.main(["info", str(write_imagej(tmp_path / "a.tif", small()))])
    assert "7 planes, 200 nm apart; --volume" in capsys.readouterr().out
