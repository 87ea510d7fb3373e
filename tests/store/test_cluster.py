"""Real processes on loopback, some of which are killed."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time

import dask
import psutil
import pytest
import xarray as xr
from distributed import Adaptive, Client, LocalCluster

import tropo_xr as tx
from tropo_xr.cli import main
from tropo_xr.store.execution import execute
from tropo_xr.store.job import Job

from .runs import CutOffError, make, stamps, write_part

TABLE = "name,lat,lon\nA,43.6,1.44\nB,43.7,1.5\nC,48.85,2.35\nD,50,8\n"
SYNTH = ["synth", "links.csv", "--frequency", "20", "--elevation", "35", "--variables", "total"]
WORKER = [
    "--nthreads",
    "2",
    "--no-nanny",
    "--no-dashboard",
    "--host",
    "127.0.0.1",
    "--dashboard-address",
    "127.0.0.1:0",
]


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
    process = subprocess.Popen(
        [sys.executable, "-m", *arguments], **{"stderr": subprocess.DEVNULL} | options
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def worker(address):
    return started("dask", "worker", address, *WORKER)


@pytest.fixture(scope="module")
def address():
    port = free_port()
    address, options = (
        f"tcp://127.0.0.1:{port}",
        ("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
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
        run = tx.synthesize(
            links, duration, **{"seed": stored.attrs["seed"], "variables": "total"} | options
        )
        assert stored["total"].shape == run["total"].shape
        assert (stored["total"].data.view("i4") == run["total"].data.view("i4")).all().compute()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
def test_a_scheduler_and_two_workers_write_what_one_thread_does(address, table, name, capsys):
    assert main([*SYNTH, "--duration", "49d", "--scheduler", address, "-o", name]) == 0
    assert "(100 %)" in capsys.readouterr().err
    assert_unbroken(name, table, "49d")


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
        tx.write(run["total"] + 1, "changed.nc")
        tx.write(tx.open_dataset("changed.nc") + 1, "changed.zarr")
        tx.write(tx.open_dataset("changed.zarr") + 1, "changed.zarr", overwrite=True)
    for remote, local in zip(found, dask.compute(*lazy, scheduler="synchronous"), strict=True):
        xr.testing.assert_equal(remote, local)
    xr.testing.assert_equal(tx.open_dataset("changed.zarr")["total"], run["total"] + 1 + 1 + 1)


@pytest.mark.slow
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
            tx.synthesize(table, "30d", seed=1, variables="total", chunks={"time": 2**16}),
            name,
            progress=kill_when_busy,
        )
        assert victim.poll() == -signal.SIGKILL
    assert_unbroken(name, table, "30d")


def test_a_worker_with_another_generator_is_refused_before_anything_is_written(
    address, table, tmp_path
):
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
            client.run(
                set_version, tx.synthesize(table, "1d").attrs["generator_version"], workers=one
            )
    assert [path.name for path in tmp_path.iterdir()] == ["links.csv"]


@pytest.mark.slow
def test_a_large_run_goes_in_few_long_tasks_with_one_plan(address, tmp_path, monkeypatch):
    monkeypatch.setattr("tropo_xr.store.job.Job.check_space", lambda *_, **__: None)
    links = tx.links(
        lat=[40 + number / 100 for number in range(1000)], lon=5, frequency=20, elevation=35
    )
    path, seen = tmp_path / "run.zarr", {}

    def watch(done, total):
        if done:
            seen["keys"] = client.run_on_scheduler(
                lambda dask_scheduler: [str(key) for key in dask_scheduler.tasks]
            )
            seen["total"], seen["chunks"] = total, len(list(path.glob("rain/c/0/[0-9]*")))
            raise CutOffError

    with Client(address) as client, pytest.raises(CutOffError):
        tx.write(tx.synthesize(links, "1y", seed=1, variables="rain"), path, progress=watch)
    assert seen["total"] > 7_500
    assert seen["chunks"] * 2**12 * 1000 >= 2**26  # values, when the first task reports
    assert len(seen["keys"]) < 100
    assert sum(key.startswith("plan-") for key in seen["keys"]) == 1


@pytest.mark.slow
@pytest.mark.parametrize("where", ["cluster", "threads"])
def test_nothing_writes_after_an_interrupted_write_has_returned(address, table, tmp_path, where):
    """The first chunk fails while the second is being written, and that one dawdles."""
    began, ended = tmp_path / "began", tmp_path / "ended"

    def handler(index, slab):
        if index:
            began.touch()
            time.sleep(0.3)
            ended.touch()
        while not began.exists():
            time.sleep(0.01)
        raise KeyError("cut off")

    job = Job.from_dataset(make(table), None)
    with (
        Client(address) if where == "cluster" else dask.config.set(num_workers=2),
        pytest.raises(KeyError, match="cut off"),
        execute(job, [0, 1], handler) as results,
    ):
        list(results)
    assert ended.exists()


def test_an_interrupted_store_can_be_removed_at_once(address, table, tmp_path):
    with Client(address) as client:
        write_part(make(table, "100d", chunks={"time": 2**18}), "run.zarr")
        shutil.rmtree("run.zarr")
        wait_for(
            lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values())
        )
    assert not (tmp_path / "run.zarr").exists()


@pytest.fixture
def empty_cluster():
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as cluster,
        Client(cluster),
    ):
        yield cluster


@pytest.mark.slow
def test_an_adaptive_cluster_is_asked_for_its_maximum_before_any_worker_is_there(
    empty_cluster, table
):
    """As in a batch queue, no worker comes until all have been asked for."""
    asked = []

    class Queueing(Adaptive):
        async def scale_up(self, n):
            asked.append(n)
            if n == 6:
                await super().scale_up(n)

    def stop_when_grown(done, total):
        if len(empty_cluster.scheduler.workers) == 6:
            raise CutOffError

    empty_cluster.adapt(Adaptive=Queueing, maximum=6, interval="50ms")
    fallback = threading.Timer(60, empty_cluster.scale, [1])  # ends the wait if they never are
    fallback.start()
    try:
        with pytest.raises(CutOffError):
            tx.write(make(table, "6d"), "run.zarr", progress=stop_when_grown)
    finally:
        fallback.cancel()
    assert max(asked) == 6


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["run", "derived"])
def test_a_late_worker_without_the_package_is_named(empty_cluster, table, kind):
    script = "import sys; sys.modules['tropo_xr'] = None; import dask.__main__ as d; d.main()"
    command = [sys.executable, "-c", script, "worker", empty_cluster.scheduler_address, *WORKER]
    run = make(table) if kind == "run" else make(table)["total"] + 1
    with contextlib.ExitStack() as stack:

        def join(done, total):
            stack.callback(
                stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill
            )

        with pytest.raises(
            tx.StoreError, match=r"worker tcp.* cannot import tropo_xr.*install the same"
        ):
            tx.write(run, "run.zarr", progress=join)


@pytest.mark.slow
def test_local_workers_listen_on_loopback_only(table, monkeypatch):
    hosts, write = set(), tx.write

    def look_and_write(*arguments, **options):
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            hosts.update(
                c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN
            )
        write(*arguments, **options)

    monkeypatch.setattr(tx, "write", look_and_write)
    assert main([*SYNTH, "--duration", "2d", "--workers", "2", "-o", "run.zarr"]) == 0
    assert hosts == {"127.0.0.1"}
    assert_unbroken("run.zarr", table, "2d")


@pytest.mark.slow
def test_a_client_that_is_killed_or_interrupted_resumes_with_its_stored_seed(table, tmp_path):
    command, store, finished = (
        [*SYNTH, "--duration", "200d", "-q", "-o", "run.zarr"],
        tmp_path / "run.zarr",
        {},
    )

    def chunks():
        return len(list(store.glob("total/c/0/[0-9]*")))

    for more, cause in ((2, signal.SIGKILL), (2, signal.SIGINT)):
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
            assert (client.returncode, message) == (
                130,
                "tropo-xr: interrupted; the same command resumes\n",
            )
        with pytest.raises(tx.StoreError, match="incomplete"):
            tx.open_dataset(store)
        now = {file: stamp for file, stamp in stamps(store).items() if file.name.isdigit()}
        assert finished.items() <= now.items()
        finished = now
    assert main(command) == 0
    assert finished.items() <= stamps(store).items()
    assert_unbroken(store, table, "200d")


@pytest.mark.slow
def test_a_killed_netcdf_writer_resumes(table, tmp_path, capsys):
    command, journal = (
        [*SYNTH, "--duration", "100d", "-o", "run.nc"],
        tmp_path / "run.nc.partial/journal",
    )
    script = "import sys, tropo_xr.store.netcdf.writer as w, tropo_xr.cli as c;"
    script += "w._RECORD_INTERVAL = 0; c.main(sys.argv[1:])"
    with subprocess.Popen(
        [sys.executable, "-c", script, *command], stderr=subprocess.DEVNULL
    ) as client:
        wait_for(lambda: journal.exists() and journal.read_text().count("\n") >= 7)
        client.kill()
    assert not (tmp_path / "run.nc").exists()
    assert main(command) == 0
    assert int(capsys.readouterr().err.split()[0]) >= 3
    assert_unbroken("run.nc", table, "100d")


@pytest.mark.slow
def test_object_storage_resumes_refuses_and_extends(s3, address, table):
    url = "s3://bucket/study/run.zarr"
    short, run, other = (
        make(table, duration, seed=seed) for duration, seed in (("2h", 1), ("3h", 1), ("1h", 2))
    )
    write_part(short, url, **s3)
    with pytest.raises(tx.StoreError, match="incomplete"):
        tx.open_dataset(url, **s3)
    with pytest.raises(tx.StoreError, match="different run"):
        tx.write(other, url, **s3)
    with Client(address):
        tx.write(run, url, verify=True, **s3)
    xr.testing.assert_equal(tx.open_dataset(url, **s3), run)


@pytest.mark.slow
def test_a_writer_on_object_storage_stops_when_another_takes_over(s3, table):
    url = "s3://bucket/contested.zarr"
    first, second = (make(table, duration, seed=seed) for duration, seed in (("6h", 1), ("1h", 2)))

    def take_over(done, total):
        if done == 0:
            tx.write(second, url, overwrite=True, **s3)

    with pytest.raises(tx.StoreError, match="taken over"):
        tx.write(first, url, progress=take_over, **s3)
    xr.testing.assert_equal(tx.open_dataset(url, **s3), second)
