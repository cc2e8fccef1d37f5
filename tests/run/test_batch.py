import numpy as np
import pytest

import colorme


def test_a_batch_gives_an_outcome_for_each_file(tmp_path, movie_file, result):
    paths = [movie_file, tmp_path / "absent.tif"]
    heard = []
    done, failed = colorme.reconstruct_files(
        paths, tmp_path / "out", fwhm=229, on_outcome=heard.append
    )
    assert (done.status, failed.status, heard) == ("done", "failed", [done, failed])
    assert "does not exist" in failed.error
    np.testing.assert_array_equal(colorme.load(done.folder).intensity, result.intensity)
    assert colorme.reconstruct_files(paths, tmp_path / "out", fwhm=229)[0].status == "skipped"


def test_one_path_is_not_a_batch(tmp_path, movie_file):
    with pytest.raises(colorme.SettingsError, match="list of paths"):
        colorme.reconstruct_files(movie_file, tmp_path / "out")
