import numpy as np
import pytest
import tifffile
from hypothesis import settings
from scenes import data_folder

import colorme
from colorme import simulate
from colorme.optics.depth_fit import BlinkingPsf

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    """No test need wait ten seconds for a file that it has locked itself."""
    monkeypatch.setattr("colorme.retrying.PATIENCE", 0.5)


@pytest.fixture(scope="session")
def data():
    folder = data_folder()
    if folder is None:
        pytest.skip("COLORME_DATA does not name the folder of public data")
    return folder


@pytest.fixture(scope="session")
def frames():
    """A small camera movie, not square."""
    scene = simulate.movie(
        simulate.filaments((24, 30), 3, rng=4), (24, 30), 150, photons=100, rng=4
    )
    movie = (scene.movie + 200).astype(np.uint16)
    movie.flags.writeable = False
    return movie


@pytest.fixture(scope="session")
def result(frames):
    return colorme.reconstruct(frames, 100, 229)


@pytest.fixture
def movie_file(tmp_path, frames):
    path = tmp_path / "movie.tif"
    metadata = {"axes": "TYX", "unit": "um", "finterval": 0.01}
    tifffile.imwrite(path, frames, imagej=True, resolution=(10, 10), metadata=metadata)
    return path


@pytest.fixture
def stated_psf(monkeypatch):
    """Volumes take the PSF of a mounted sample as it is, which saves most of their time."""

    def mounted(movies, foci, job, expected, for_each):
        index = expected.psf.psf.pupil.immersion
        psf = expected.psf.having({} if expected.psf.measured else {"sample_index": index})
        return BlinkingPsf(expected, psf)

    monkeypatch.setattr("colorme.steps.volume.fitted_psf", mounted)
    monkeypatch.setattr("colorme.steps.volume_restoring.calibrated", lambda _, spots, *__: spots)
