"""`tx.compute` gives what `dask.compute` gives, in any blocks and after any interruption."""

import os
import re
import signal
import subprocess
import sys
import time

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st

import tropo_xr as tx
from tropo_xr.cli import main
from tropo_xr.cluster import checkpoint, sweeps
from tropo_xr.cluster.folds import Fold, FoldInput, FoldLayer, PartialFold, missing_blocks


def run_of(seed=1, chunk=400):
    links = tx.links(
        lat=[1.3, 1.5, 3.1],
        lon=103.8,
        frequency=30,
        elevation=40,
        clear_sky_cnr=12,
        symbol_rate=100,
    )
    return tx.synthesize(links, "4d", step=10, seed=seed, chunks={"time": chunk})


def few(run):
    return [
        tx.stats.exceeded(run["total"], [1, 0.1]),
        tx.stats.fade_duration(run["total"], 4),
        tx.stats.fade_slope(run["rain"], 2),
        tx.stats.gateway_diversity(run["total"], 3, hysteresis=0.5, delay=30),
    ]


def every(run):
    total = run["total"]
    window = total.isel(time=slice(1234, 9999))
    members = xr.concat([total, total + 1], "member")
    return {
        "few": few(run),
        "exceedance": tx.stats.exceedance(total, [2, 5], confidence=95),
        "events": (tx.stats.deepest_events(window, 2), tx.stats.interfade_duration(window, 3)),
        "groups": (tx.stats.joint_exceedance(members, 2), tx.stats.diversity_gain(total, 1)),
        "pair": tx.stats.differential_attenuation(total[0], total[1], between=(1, 9), difference=1),
        "share": tx.stats.exceeded(tx.stats.outage_share(total, 3), 10),
        "hours": tx.stats.exceeded(tx.stats.resample(total, "1h", how="max"), 10),
        "service": tx.stats.throughput(tx.acm(tx.budget(run)["cnr"], delay=20)),
        "after another": tx.stats.exceedance(window - tx.stats.exceeded(window, 50), 1),
        "after a mean": tx.stats.exceedance(window - window.mean("time"), 1),
        "after a sum": tx.stats.exceedance(window.cumsum("time"), 1000),
        "no statistic": (window.max(), 7, "text"),
    }


def assert_identical(found, expected):
    if isinstance(expected, dict):
        found, expected = list(found.values()), list(expected.values())
    if isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_identical(*pair)
    elif isinstance(expected, xr.DataArray | xr.Dataset):
        xr.testing.assert_identical(found, expected)
        assert not dask.is_dask_collection(found)
    else:
        assert found == expected


@pytest.fixture(scope="module")
def expected():
    return dask.compute(*few(run_of()))


@pytest.mark.parametrize("source", ["run", "a.zarr", "a.nc"])
def test_every_statistic(source, tmp_path):
    run = run_of(chunk=2000)
    if source != "run":
        tx.write(run, tmp_path / source)
        run = tx.open_dataset(tmp_path / source)
    lazy = every(run)
    assert_identical(tx.compute(lazy), dask.compute(lazy))


def test_no_task_is_made_for_each_chunk():
    lazy, calls = few(run_of()), []
    tx.compute(lazy, progress=lambda *counts: calls.append(counts))
    layers = [layer for one in lazy for layer in one.__dask_graph__().layers.values()]
    assert not any(layer.is_materialized() for layer in layers if isinstance(layer, FoldLayer))
    assert (calls[0], calls[-1]) == ((0, 87), (87, 87))


@given(st.integers(1, 700), st.sampled_from([1, 8, 64]), st.sampled_from([1, 8, 64]), st.randoms())
def test_blocks_in_any_order_give_the_tree_of_the_graph(chunks, before, after, random):
    def merge(*states):
        return states[0] if len(states) == 1 else f"({' '.join(states)})"

    def state_of(block):
        return str(block.start) if block.size == 1 else merge(*map(state_of, block.children))

    fold = Fold(None, merge, str)
    partial, blocks = PartialFold.of(fold), list(missing_blocks([], chunks, before))
    for block in random.sample(blocks, random.randint(0, len(blocks))):
        partial = partial.added(fold, block, state_of(block))
    for block in reversed(list(missing_blocks(partial.done, chunks, after))):
        partial = partial.added(fold, block, state_of(block))
    layer = FoldLayer("fold", fold, FoldInput("x", 1, 0, (1,) * chunks), "x")
    graph = {("x", at): str(at) for at in range(chunks)} | dict(layer)
    assert partial.results(fold) == dask.get(graph, ("fold", 0))


def interrupt(lazy, path, after=30):
    def progress(done, total):
        if done >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tx.compute(*lazy, progress=progress, checkpoint=path)


def test_an_interrupted_study_goes_on_in_other_blocks(tmp_path, expected, monkeypatch):
    interrupt(few(run_of()), tmp_path / "study")
    monkeypatch.setattr(sweeps, "_LONGEST_LOCAL_TASK", 1)
    done = []
    with dask.config.set(scheduler="synchronous"):
        found = tx.compute(
            *few(run_of()), checkpoint=tmp_path / "study", progress=lambda n, _: done.append(n)
        )
    assert 30 <= done[0] < 87
    assert_identical(found, expected)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_killed_study_goes_on_on_a_cluster_that_loses_a_worker(tmp_path, expected):
    script = f"""
import os, tropo_xr as tx, tropo_xr.cluster.checkpoint as c, {__name__} as t
c._INTERVAL, c._SHARE = 0, 1e9
tx.compute(*t.few(t.run_of()), checkpoint={str(tmp_path / "study")!r}, progress=lambda n, _: n > 20 and os._exit(9))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    done = []
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, threads_per_worker=1, **options) as client:
        victim = min(client.run(os.getpid).values())

        def progress(count, total):
            done.append(count)
            if len(done) == 5:
                os.kill(victim, signal.SIGKILL)

        found = tx.compute(*few(run_of()), checkpoint=tmp_path / "study", progress=progress)
        persisted = tx.stats.exceeded(run_of()["total"].persist(), [1, 0.1])
        assert_identical(tx.compute(persisted), expected[:1])
    assert done[0] > 20
    assert_identical(found, expected)


def test_a_checkpoint_is_of_one_study_alone(tmp_path):
    interrupt(few(run_of()), path := tmp_path / "study")
    before = path.read_bytes()
    for other in (
        few(run_of(seed=2)),
        few(run_of())[:2],
        [tx.stats.exceeded(run_of()["total"], 2)],
    ):
        with pytest.raises(tx.StoreError, match="another study"):
            tx.compute(*other, checkpoint=path)
    assert path.read_bytes() == before
    for content in (b"my notes", before[:-99], b""):
        path.write_bytes(content)
        with pytest.raises(tx.StoreError, match="is no checkpoint, or is damaged; delete it"):
            tx.compute(*few(run_of()), checkpoint=path)
        assert path.read_bytes() == content


@pytest.mark.parametrize("writer", ["0.1.0", f"{tx.__version__}+0123456789ab"])
def test_a_checkpoint_of_other_code_is_refused_and_kept(tmp_path, monkeypatch, expected, writer):
    path = tmp_path / "study"
    with monkeypatch.context() as other:
        other.setattr(checkpoint, "code_version", lambda: writer)
        interrupt(few(run_of()), path)
    before = path.read_bytes()
    with pytest.raises(tx.StoreError, match=f"another version, tropo-xr {re.escape(writer)},"):
        tx.compute(*few(run_of()), checkpoint=path)
    assert path.read_bytes() == before

    monkeypatch.setattr(checkpoint, "code_version", lambda: writer)
    done = []
    found = tx.compute(*few(run_of()), checkpoint=path, progress=lambda n, _: done.append(n))
    assert done[0] >= 30
    assert_identical(found, expected)


def test_a_checkpoint_names_no_code_but_our_tuples():
    for kind in ("os:system", "tropo_xr.cli:main"):
        with pytest.raises(ValueError, match="it names"):
            checkpoint._restored([kind, ["x"]], {})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_a_store_is_known_by_what_it_holds(tmp_path, name, expected):
    store, path = tmp_path / name, tmp_path / "study"

    def study():
        return [tx.stats.exceeded(tx.open_dataset(store)["total"], [1, 0.1])]

    tx.write(run_of()[["total"]], store)
    interrupt(study(), path, after=1)
    assert_identical(tx.compute(*study(), checkpoint=path), expected[:1])
    interrupt(study(), path, after=1)
    time.sleep(0.02)
    tx.write(run_of(seed=2)[["total"]], store, overwrite=True)
    with pytest.raises(tx.StoreError, match="another study"):
        tx.compute(*study(), checkpoint=path)


def test_a_file_that_cannot_be_identified_gets_no_checkpoint(tmp_path, expected):
    tx.write(run_of(), tmp_path / "a.zarr")
    plain = tx.stats.exceeded(xr.open_zarr(tmp_path / "a.zarr")["total"], [1, 0.1])
    with pytest.raises(
        tx.InputError, match="still holds the same data; open a store with tx.open_dataset"
    ):
        tx.compute(plain, checkpoint=tmp_path / "study")
    np.testing.assert_array_equal(tx.compute(plain)[0], expected[0])


@pytest.mark.slow
def test_a_report_that_is_repeated_keeps_its_seed_and_its_work(tmp_path, monkeypatch, capsys):
    (tmp_path / "a.csv").write_text("name,lat,lon,frequency,elevation\nA,1.3,103.8,20,35\n")
    line = (
        f"report {tmp_path}/a.csv --duration 60d --variables rain -q -o {tmp_path}/a.html".split()
    )
    blocks, real = [], sweeps.Sweep.states

    def states(sweep, token, block):
        blocks.append(block)
        if len(blocks) == 3:
            time.sleep(0.5)  # so that the others have been taken in
            raise KeyboardInterrupt
        return real(sweep, token, block)

    monkeypatch.setattr(sweeps.Sweep, "states", states)
    with dask.config.set(num_workers=1):
        assert main(line) != 0
        [left] = tmp_path.glob("a.html.seed-*.checkpoint")
        assert main([*line, "--margin", "5"]) == 1
        assert "--overwrite" in capsys.readouterr().err
        assert main(line) == 0
    assert left.name.split(".")[2].replace("-", " ") in capsys.readouterr().out.replace("\n", "")
    assert [block.start for block in blocks].count(0) == 1
    assert not left.exists()


def test_a_series_beside_its_own_statistic():
    total = run_of(chunk=9000)["total"]
    both = xr.Dataset({"total": total, "level": tx.stats.exceeded(total, 1)})
    assert_identical(tx.compute(both)[0], both.compute())
