"""A real Dask cluster of separate processes, on loopback."""

import os
import shutil
import signal
import threading

import dask
import faults
import numpy as np
import pytest
import z_stacks
from distributed import Client, LocalCluster

import colorme
from colorme import cli, simulate
from colorme.workers.pool import start_workers

pytestmark = pytest.mark.xdist_group("cluster")
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def assert_same(one, other):
    np.testing.assert_array_equal(one.variance, other.variance)
    np.testing.assert_allclose(one.intensity, other.intensity, rtol=1e-6)


@pytest.mark.slow
def test_a_movie_of_several_stretches(client):
    # The sample drifts in steps, which is far quicker to film.
    places = (simulate.filaments(rng=2) + step / 10 for step in range(10))
    parts = (simulate.movie(one, frames=170, rng=n).movie for n, one in enumerate(places))
    movie = np.concatenate([*parts])
    for drift in ("ignore", "correct"):
        remote, local = (
            colorme.reconstruct(movie, 100, 229, drift=drift, scheduler=s) for s in (client, None)
        )
        assert_same(remote, local)
    assert local.estimates["drift"]["corrected"]


@pytest.mark.slow
def test_a_smeared_movie_of_slow_blinking(client):
    filming = simulate.DYES["dim"] | {"photons": 5, "on_time": 30, "off_time": 60}
    movie = simulate.movie(simulate.filaments(rng=2), frames=1100, rng=2, **filming).movie
    movie = faults.smeared(movie, 0.2)[..., ::-1]
    remote, local = (colorme.reconstruct(movie, 100, 229, scheduler=s) for s in (client, None))
    assert local.estimates["smear"] and local.estimates["average"] > 1
    np.testing.assert_allclose(remote.intensity, local.intensity, rtol=1e-4)


def test_workers_read_for_themselves(client, movie_file, monkeypatch):
    local = colorme.reconstruct(movie_file, fwhm=229, tile=16)
    monkeypatch.setattr(colorme.Movie, "_read", None)
    assert_same(colorme.reconstruct(movie_file, fwhm=229, tile=16, scheduler=client), local)


def test_an_array_and_an_address(client, frames, result):
    assert_same(colorme.reconstruct(frames, 100, 229, scheduler=client.scheduler.address), result)


def test_windows(client, movie_file):
    remote, local = (
        list(colorme.time_lapse(movie_file, window=50, scheduler=s)) for s in (client, None)
    )
    np.testing.assert_array_equal([r.intensity for r in remote], [r.intensity for r in local])


def test_files(client, movie_file, result, tmp_path):
    files = [str(tmp_path / "absent.tif"), str(movie_file)]
    options = [
        "--fwhm",
        "229",
        "-o",
        str(tmp_path / "out"),
        "--scheduler",
        client.scheduler.address,
    ]
    assert cli.main(["reconstruct", *files, *options]) == 1
    np.testing.assert_array_equal(colorme.load(tmp_path / "out/movie").intensity, result.intensity)


def test_a_worker_killed_in_mid_run(client, movie_file):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(stage, done, total):
        if stage == "support" and done == 1:
            os.kill(victims.pop(), signal.SIGKILL)

    remote = colorme.reconstruct(movie_file, fwhm=229, tile=16, scheduler=client, progress=kill_one)
    assert victims == []
    assert_same(remote, colorme.reconstruct(movie_file, fwhm=229, tile=16))


@pytest.mark.slow
def test_a_file_that_kills_its_worker_is_named_and_the_rest_go_on(
    movie_file, tmp_path, monkeypatch
):
    def run_file(path, *_):
        return os._exit(1) if path.stem == "huge" else colorme.Outcome(path, tmp_path, "done")

    monkeypatch.setattr("colorme.run.files._run_file", run_file)
    paths = [shutil.copy(movie_file, tmp_path / "huge.tif"), movie_file]
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=2, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        huge, other = colorme.reconstruct_files(paths, tmp_path / "out", scheduler=client)
    assert (huge.source.name, huge.status, other.status) == ("huge.tif", "failed", "done")
    assert "more memory" in huge.error


@pytest.mark.slow
def test_a_late_worker_a_task_that_fails_and_a_lost_scheduler(frames, result, monkeypatch, caplog):
    monkeypatch.setattr("colorme.workers.cluster._POLL_SECONDS", 0.2)
    with (
        LocalCluster(n_workers=0, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as empty,
    ):
        threading.Timer(2, cluster.scale, [1]).start()
        assert_same(colorme.reconstruct(frames, 100, 229, scheduler=empty), result)
        assert caplog.text.count("no worker. Waiting") == 1
        with start_workers(1, empty) as pool, pytest.raises(FileNotFoundError):
            pool.call(open, "no such file")
        empty.close()
        with pytest.raises(colorme.ResourceError, match="scheduler was lost"):
            colorme.reconstruct(frames, 100, 229, scheduler=empty)


@pytest.mark.slow
def test_a_volume(client):
    stack = z_stacks.small()[:, 1:6, :16, :16]
    remote, local = (z_stacks.plain(stack, scheduler=one).intensity for one in (client, None))
    np.testing.assert_allclose(remote, local, atol=1e-3 * local.max())
