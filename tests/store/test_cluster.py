"""Real processes on loopback, some of which are killed."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time

import dask
import psutil
import pytest
import xarray as xr
from distributed import Client

import tropo_xr as tx
from tropo_xr.cli import main

from .test_round_trip import CutOffError, stamps, write_part

TABLE = "name,lat,lon\nA,43.6,1.44\nB,43.7,1.5\nC,48.85,2.35\nD,50,8\n"
SYNTH = ["synth", "links.csv", "--frequency", "20", "--elevation", "35", "--variables", "total"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.002)


@contextlib.contextmanager
def started(*arguments, **options):
    process = subprocess.Popen([sys.executable, "-m", *arguments], **{"stderr": subprocess.DEVNULL} | options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def worker(address):
    options = (
        "--nthreads",
        "2",
        "--no-nanny",
        "--no-dashboard",
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    return started("dask", "worker", address, *options)


@pytest.fixture(scope="module")
def address():
    port = free_port()
    address, options = f"tcp://127.0.0.1:{port}", ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with (
        started("dask", "scheduler", "--host", "127.0.0.1", "--port", str(port), *options),
        worker(address),
        worker(address),
    ):
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.csv").write_text(TABLE)
    return tx.read_links("links.csv", frequency=20, elevation=35)


def assert_unbroken(path, links, duration, **options):
    with dask.config.set(scheduler="synchronous"), tx.open_dataset(path) as stored:
        run = tx.synthesize(links, duration, **{"seed": stored.attrs["seed"], "variables": "total"} | options)
        assert stored["total"].shape == run["total"].shape
        assert (stored["total"].data.view("i4") == run["total"].data.view("i4")).all().compute()


@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
def test_a_scheduler_and_two_workers_write_what_one_thread_does(address, table, name, capsys):
    assert main([*SYNTH, "--duration", "50d", "--scheduler", address, "-o", name]) == 0
    assert "(100 %)" in capsys.readouterr().err
    assert_unbroken(name, table, "50d")


def test_any_active_client_computes_statistics_grids_and_changed_series(address, table):
    run = tx.synthesize(table, "1d", seed=1, chunks={"time": 10_000})
    cells = tx.grid(lat=[40, 41], lon=[0, 1], frequency=20, elevation=35)
    lazy = [
        tx.stats.gateway_diversity(run["total"], 1, delay=5),
        tx.stats.fade_duration(run["total"], 1),
        tx.predict(cells.chunk(lat=1), 1),
    ]
    with Client(address):
        found = dask.compute(*lazy)
        tx.write(run["total"] + 1, "changed.zarr")
    for remote, local in zip(found, dask.compute(*lazy, scheduler="synchronous"), strict=True):
        xr.testing.assert_equal(remote, local)
    xr.testing.assert_equal(tx.open_dataset("changed.zarr")["total"], run["total"] + 1)


@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
def test_a_killed_worker_changes_nothing(address, table, name):
    with Client(address) as client, worker(address) as victim:
        client.wait_for_workers(3, timeout=120)
        (its_address,) = [key for key, pid in client.run(os.getpid).items() if pid == victim.pid]

        def kill_when_busy(done, total):
            if done >= 10 and victim.poll() is None and client.processing()[its_address]:
                victim.kill()
                victim.wait()

        tx.write(
            tx.synthesize(table, "60d", seed=1, variables="total", chunks={"time": 2**16}),
            name,
            progress=kill_when_busy,
        )
        assert victim.poll() == -signal.SIGKILL
    assert_unbroken(name, table, "60d")


def test_a_worker_with_another_generator_is_refused_before_anything_is_written(address, table, tmp_path):
    def set_version(version):
        import tropo_xr.synthesis.plan

        tropo_xr.synthesis.plan.GENERATOR_VERSION = version

    with Client(address) as client:
        one = list(client.nthreads())[:1]
        client.run(set_version, 99, workers=one)
        try:
            with pytest.raises(tx.StoreError, match="has generator version 99"):
                tx.write(tx.synthesize(table, "1d"), "run.zarr")
        finally:
            client.run(set_version, tx.synthesize(table, "1d").attrs["generator_version"], workers=one)
    assert [path.name for path in tmp_path.iterdir()] == ["links.csv"]


def test_ten_thousand_site_years_go_in_bounded_batches_with_one_plan(address, tmp_path, monkeypatch):
    monkeypatch.setattr("tropo_xr.store.job.Job.check_space", lambda *_, **__: None)
    links = tx.links(lat=[40 + number / 100 for number in range(1000)], lon=5, frequency=20, elevation=35)
    sizes = []

    def watch(done, total):
        sizes.append(client.run_on_scheduler(lambda dask_scheduler: [str(key) for key in dask_scheduler.tasks]))
        if done == 40:
            assert total > 75_000
            raise CutOffError

    with Client(address) as client, pytest.raises(CutOffError):
        tx.write(tx.synthesize(links, "10y", seed=1, variables="rain"), tmp_path / "run.zarr", progress=watch)
    assert max(map(len, sizes)) < 100
    assert len({key for keys in sizes for key in keys if key.startswith("plan-")}) == 1


def test_local_workers_listen_on_loopback_only(table, monkeypatch):
    hosts, write = set(), tx.write

    def look_and_write(*arguments, **options):
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            hosts.update(c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN)
        write(*arguments, **options)

    monkeypatch.setattr(tx, "write", look_and_write)
    assert main([*SYNTH, "--duration", "30d", "--workers", "2", "-o", "run.zarr"]) == 0
    assert hosts == {"127.0.0.1"}
    assert_unbroken("run.zarr", table, "30d")


def test_a_client_that_is_killed_or_interrupted_resumes_with_its_stored_seed(table, tmp_path):
    command, store, finished = [*SYNTH, "--duration", "1y", "-q", "-o", "run.zarr"], tmp_path / "run.zarr", {}

    def chunks():
        return len(list(store.glob("total/c/0/[0-9]*")))

    for more, cause in ((0, signal.SIGKILL), (3, signal.SIGKILL), (3, signal.SIGINT), (5, signal.SIGKILL)):
        goal = chunks() + more
        with started(
            "tropo_xr",
            *command,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as client:
            wait_for(lambda goal=goal: (store / "zarr.json").exists() and chunks() >= goal)
            client.send_signal(cause)
            message = client.communicate()[1]
        if cause == signal.SIGINT:
            assert (client.returncode, message) == (130, "tropo-xr: interrupted; the same command resumes\n")
        with pytest.raises(tx.StoreError, match="incomplete"):
            tx.open_dataset(store)
        now = {file: stamp for file, stamp in stamps(store).items() if file.name.isdigit()}
        assert finished.items() <= now.items()
        finished = now
    assert main(command) == 0
    assert finished.items() <= stamps(store).items()
    assert_unbroken(store, table, "1y")


def test_a_killed_netcdf_writer_resumes(table, tmp_path, capsys):
    command, journal = [*SYNTH, "--duration", "200d", "-o", "run.nc"], tmp_path / "run.nc.partial/journal"
    script = (
        "import sys, tropo_xr.store.netcdf_writer as w, tropo_xr.cli as c; w._RECORD_INTERVAL = 0; c.main(sys.argv[1:])"
    )
    for lines in (1, 8):
        with subprocess.Popen([sys.executable, "-c", script, *command], stderr=subprocess.DEVNULL) as client:
            wait_for(lambda lines=lines: journal.exists() and journal.read_text().count("\n") >= lines)
            client.kill()
        assert not (tmp_path / "run.nc").exists()
    assert main(command) == 0
    assert int(capsys.readouterr().err.split()[0]) >= 3
    assert_unbroken("run.nc", table, "200d")


@pytest.fixture(scope="module")
def s3():
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {"endpoint_url": "http://{}:{}".format(*server.get_host_and_port()), "key": "test", "secret": "test"}
    options["client_kwargs"] = {"region_name": "eu-west-1"}
    s3fs.S3FileSystem(**options).mkdir("bucket")
    yield {"storage_options": options}
    server.stop()


def test_object_storage_resumes_refuses_and_extends(s3, address, table):
    url = "s3://bucket/study/run.zarr"
    short, run, other = (
        tx.synthesize(table, duration, seed=seed, variables="total", chunks={"time": 4096})
        for duration, seed in (("1d", 1), ("30h", 1), ("2h", 2))
    )
    write_part(short, url, **s3)
    with pytest.raises(tx.StoreError, match="incomplete"):
        tx.open_dataset(url, **s3)
    with pytest.raises(tx.StoreError, match="different run"):
        tx.write(other, url, **s3)
    with Client(address):
        tx.write(run, url, **s3)
    xr.testing.assert_equal(tx.open_dataset(url, **s3), run)


def test_a_writer_on_object_storage_stops_when_another_takes_over(s3, table):
    url = "s3://bucket/contested.zarr"
    first, second = (tx.synthesize(table, "1d", seed=seed, variables="total", chunks={"time": 4096}) for seed in (1, 2))

    def take_over(done, total):
        if done == 1:
            tx.write(second, url, overwrite=True, **s3)

    with dask.config.set(num_workers=1), pytest.raises(tx.StoreError, match="taken over"):
        tx.write(first, url, progress=take_over, **s3)
    xr.testing.assert_equal(tx.open_dataset(url, **s3), second)
