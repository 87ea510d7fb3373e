import errno
import json
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.store.job import Job
from tropo_xr.store.location import Location

from .runs import make, snapshot, stamps, write_part

FORMATS = pytest.mark.parametrize("name", ["run.zarr", "run.nc"])


@FORMATS
@pytest.mark.parametrize("kind", ["sites", "grid", "fast", "exact"])
def test_what_is_written_comes_back_here_and_in_plain_xarray(tmp_path, name, kind):
    links = tx.links(
        name=["São Paulo", "NA", "東京"],
        lat=[-23.5, 0, 35.7],
        lon=[-46.6, 0, 139.7],
        frequency=20,
        elevation=35,
    )
    run = {
        "sites": lambda: tx.synthesize(links, "3h", start="2500-01-01", chunks={"time": 8192}),
        "grid": lambda: make(
            tx.grid(lat=[60, 70, 80], lon=[175, -175], frequency=20, satellite_lon=180)
        ),
        "fast": lambda: make(links, "50s", step="0.01s", start="2030-01-01T00:00:00.005"),
        "exact": lambda: make(links, distribution="exact"),
    }[kind]()
    tx.write(run, tmp_path / name)
    with tx.open_dataset(tmp_path / name) as stored:
        assert stored["total"].chunks
        xr.testing.assert_equal(stored, run)
        assert run.attrs.items() <= stored.attrs.items()
        assert stored["total"].attrs == run["total"].attrs
    with xr.open_dataset(
        tmp_path / name, decode_times=xr.coders.CFDatetimeCoder(time_unit="us")
    ) as plain:
        np.testing.assert_array_equal(plain["total"], run["total"])
        np.testing.assert_array_equal(plain["time"], run["time"])


@pytest.mark.slow
def test_netcdf_passes_the_cf_checker_but_for_decibels(tmp_path, three_links):
    cells = tx.grid(lat=[40, 41], lon=[0, 1], frequency=20, satellite_lon=13)
    datasets = [
        *(tx.synthesize(links, "1h") for links in (three_links, cells)),
        tx.predict(cells, [1, 0.1]),
    ]
    for number, dataset in enumerate(datasets):
        tx.write(dataset, tmp_path / f"{number}.nc")
    checker = Path(sys.executable).with_name("compliance-checker")
    options = ["-t", "cf:1.11", "-c", "strict", "-f", "json_new", "-o", "report.json"]
    subprocess.run([checker, *options, "0.nc", "1.nc", "2.nc"], cwd=tmp_path, check=False)
    reports = json.loads((tmp_path / "report.json").read_text())
    assert len(reports) == 3
    for report in reports.values():
        checks = report["cf:1.11"]["all_priorities"]
        assert len(checks) > 20
        assert [
            text
            for check in checks
            for text in check["msgs"]
            if '"dB" are not recognized' not in text
        ] == []


@pytest.mark.slow
@FORMATS
def test_changed_series_and_predictions_are_written_as_they_are(tmp_path, three_links, name):
    run = make(three_links)
    changed = run.assign(total=run["total"] + 1).isel(time=slice(100, 9000), site=[2, 0])
    events = tx.stats.deepest_events(run["total"], 1).compute()
    for number, dataset in enumerate(
        (changed, run.compute(), tx.predict(three_links, [1, 0.1]), events)
    ):
        tx.write(dataset, tmp_path / f"{number}{name}")
        with tx.open_dataset(tmp_path / f"{number}{name}") as stored:
            xr.testing.assert_equal(stored, dataset)


@FORMATS
def test_precision_shrinks_a_store_within_its_error(tmp_path, three_links, name):
    run, sizes = make(three_links, "4d", chunks=None), []
    for folder, precision in (("lossless", None), ("rounded", 0.001)):
        tx.write(run, tmp_path / folder / name, precision=precision)
        sizes.append(
            sum(file.stat().st_size for file in (tmp_path / folder).rglob("*") if file.is_file())
        )
    with tx.open_dataset(tmp_path / "rounded" / name) as stored:
        assert 0 < abs(stored["total"] - run["total"]).max() <= 0.0005
    assert sizes[1] < 0.6 * sizes[0]


@FORMATS
@pytest.mark.parametrize("overwrite", [False, True])
def test_an_interrupted_write_is_refused_and_then_resumed(tmp_path, three_links, name, overwrite):
    run, path, counts = make(three_links, "12h", variables="rain"), tmp_path / name, []
    write_part(run, path, overwrite=overwrite)
    with pytest.raises(tx.StoreError, match=r"incomplete.*%.*same command"):
        tx.open_dataset(path)
    if name == "run.zarr":
        part = tx.open_dataset(path, allow_incomplete=True)["rain"]
        assert part[:, :2048].notnull().all()
        assert part[:, -1].isnull().all()
        assert xr.open_zarr(path)["rain"][:, -1].isnull().all()
    else:
        assert not path.exists()
    before = stamps(path)
    tx.write(run, path, overwrite=overwrite, progress=lambda done, total: counts.append(done))
    assert counts[0] >= 2
    assert before.items() <= stamps(path).items()
    xr.testing.assert_equal(tx.open_dataset(path), run)
    assert [file.name for file in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("length", [0, 500])
def test_a_truncated_chunk_is_found_and_redone_alone(tmp_path, three_links, length):
    run, path = make(three_links, variables=["total", "rain"]), tmp_path / "run.zarr"
    tx.write(run, path)
    chunk = path / "total/c/0/3"
    chunk.write_bytes(chunk.read_bytes()[:length])
    with pytest.raises(tx.StoreError, match="1 of 6 chunks"):
        tx.open_dataset(path)
    assert tx.open_dataset(path, allow_incomplete=True)["total"].isnull().sum() == 3 * 2048
    before = stamps(path)
    tx.write(run, path)
    assert {file.name for file, stamp in stamps(path).items() if stamp != before[file]} == {"3"}
    xr.testing.assert_equal(tx.open_dataset(path), run)


@FORMATS
def test_a_longer_duration_extends_and_a_shorter_is_refused(tmp_path, three_links, name):
    path = tmp_path / name
    tx.write(make(three_links), path)
    before = {
        file: stamp
        for file, stamp in stamps(path).items()
        if file.name in "01234" and "time" not in file.parts
    }
    longer = make(three_links, "8h", chunks=None)
    tx.write(longer, path)
    assert before.items() <= stamps(path).items()
    with pytest.raises(tx.StoreError, match="more than"):
        tx.write(make(three_links), path)
    xr.testing.assert_equal(tx.open_dataset(path), longer)


@FORMATS
def test_a_different_run_needs_overwrite(tmp_path, three_links, name):
    first, path = make(three_links), tmp_path / name
    tx.write(first, path)
    before = snapshot(tmp_path)
    for second, message in (
        (make(three_links.assign(frequency=three_links["frequency"] + 1)), "differs"),
        (make(three_links, seed=2), "seed is 1"),
        (make(three_links, step=2), "every 1 s"),
        (make(three_links, start="2001"), "from 2000"),
        (make(three_links, variables="rain"), "its series are"),
    ):
        with pytest.raises(tx.StoreError, match=f"different run.*{message}.*--overwrite"):
            tx.write(second, path)
    assert snapshot(tmp_path) == before
    tx.write(second, path, overwrite=True)
    xr.testing.assert_equal(tx.open_dataset(path), second)


@FORMATS
def test_overwrite_never_deletes_what_is_not_ours(tmp_path, toulouse, name):
    (tmp_path / name).mkdir()
    (tmp_path / name / "thesis.tex").write_text("years of work")
    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    for path in (tmp_path / name, tmp_path / "other.zarr"):
        with pytest.raises(tx.StoreError, match="choose another path"):
            tx.write(make(toulouse), path, overwrite=True)
    assert (tmp_path / name / "thesis.tex").read_text() == "years of work"
    assert xr.open_zarr(tmp_path / "other.zarr", consolidated=False)["a"] == 1


def test_overwrite_keeps_files_that_were_put_into_a_store(tmp_path, toulouse):
    tx.write(make(toulouse), tmp_path / "run.zarr")
    (tmp_path / "run.zarr/notes.txt").write_text("mine")
    tx.write(make(toulouse, seed=2), tmp_path / "run.zarr", overwrite=True)
    assert (tmp_path / "run.zarr/notes.txt").read_text() == "mine"


@pytest.mark.slow
@FORMATS
def test_a_second_writer_is_refused(tmp_path, toulouse, name):
    def intrude(done, total):
        with pytest.raises(tx.StoreError, match="another process is writing"):
            tx.write(make(toulouse, seed=2), tmp_path / name, overwrite=True)

    tx.write(make(toulouse), tmp_path / name, progress=intrude)
    xr.testing.assert_equal(tx.open_dataset(tmp_path / name), make(toulouse))


@FORMATS
def test_a_run_that_cannot_fit_is_refused_with_its_size(tmp_path, three_links, name, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(10**9, 0, 10**9))
    with pytest.raises(tx.StoreError, match=r"needs at least \d.* GB.* has 1 GB free"):
        tx.write(tx.synthesize(three_links, "10y"), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_full_disk_loses_nothing(tmp_path, three_links, monkeypatch):
    run, write = make(three_links), Location.write

    def until_full(self, key, *parts, **options):
        if key.endswith("c/0/4"):
            raise OSError(errno.ENOSPC, "No space left on device", key)
        write(self, key, *parts, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Location, "write", until_full)
        with pytest.raises(OSError, match="No space left"):
            tx.write(run, tmp_path / "run.zarr")
    tx.write(run, tmp_path / "run.zarr")
    xr.testing.assert_equal(tx.open_dataset(tmp_path / "run.zarr"), run)


@pytest.mark.slow
@FORMATS
def test_a_long_store_is_written_and_opened_without_its_time_axis_in_memory(
    tmp_path, toulouse, name
):
    run = make(toulouse, "120d", variables="rain", chunks={"time": 2**19})
    labels = 8 * run.sizes["time"]  # bytes
    run["rain"][0, 0].compute()  # loads the kernels
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"):
            tx.write(run, tmp_path / name)
        stored = tx.open_dataset(tmp_path / name)
        Job.from_dataset(stored, None)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < labels * 0.75
    xr.testing.assert_equal(stored.sel(time="2000-02-20"), run.sel(time="2000-02-20"))


def test_stores_of_other_programs_and_of_later_formats_are_named_as_such(tmp_path, toulouse):
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "other.nc")
    tx.write(make(toulouse), tmp_path / "later.zarr")
    root = tmp_path / "later.zarr/zarr.json"
    root.write_text(root.read_text().replace('"store_format": 1', '"store_format": 99'))
    for name, message in (
        ("other.nc", "not a tropo-xr store"),
        ("later.zarr", "newer"),
        ("absent.zarr", "does not exist"),
    ):
        with pytest.raises(tx.StoreError, match=message):
            tx.open_dataset(tmp_path / name)
