"""Whatever the package's Datasets hold comes back, here and in plain xarray."""

import contextlib

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

FORMATS = pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
HALF = np.timedelta64(500, "ms")


def assorted(time):
    count = np.arange(len(time))
    bounds = da.from_array(np.stack([time - HALF, time + HALF], axis=1), chunks=(5, 2))
    return xr.Dataset(
        {
            "total": (
                ("site", "time"),
                [count / 7, -count / 3],
                {"units": "dB", "cell_methods": "time: mean"},
            ),
            "serving": (("site", "time"), np.array([count - 1, 0 * count], np.int32)),
            "steps": ("time", (2**62 + count), {"units": "dB"}),
            "visible": (("time", "site"), np.stack([count % 2 == 0, count < 0], axis=1)),
            "peak_time": ("time", np.where(count == 1, np.datetime64("NaT"), time + HALF)),
            "lasting": ("time", count * HALF),
            "epoch": ("satellite", np.array(["2026-04-27T01:02:03.456789", "NaT"], "M8[us]")),
            "elements": (("satellite", "line"), [["1 25544U", "2 25544"], ["", "Ås"]]),
        },
        coords={
            "time": ("time", time, {"bounds": "time_bounds"}),
            "time_bounds": (("time", "bounds"), bounds),
            "site": ["A", "B"],
            "satellite": ["ISS", "東京"],
            "month": ("time", count % 12 + 1),
            "season": ("time", np.where(count % 2, "DJF", "summer")),
            "weight": (("time", "satellite"), np.stack([count, count / 2], axis=1)),
        },
    )


@pytest.mark.slow
@FORMATS
@pytest.mark.parametrize("spacing", ["s", "MS", "regular at both ends"])
def test_every_kind_of_variable_comes_back(tmp_path, name, spacing, monkeypatch):
    monkeypatch.setattr("tropo_xr.store.encoding.CHUNK_VALUES", 16)
    time = pd.date_range(
        "2030-01-01", periods=13, freq="MS" if spacing == "MS" else "s"
    ).values.copy()
    time[5] += HALF * (spacing == "regular at both ends")
    dataset, path = assorted(time), tmp_path / name
    for _ in range(2):
        tx.write(dataset, path)
    with tx.open_dataset(path) as stored, xr.open_dataset(path, decode_coords="all") as plain:
        xr.testing.assert_equal(stored, dataset)
        xr.testing.assert_equal(plain, dataset)
        assert stored["time"].attrs["bounds"] == "time_bounds"
        assert stored["time_bounds"].chunks
        for key in ("total", "serving", "steps", "visible", "month"):
            assert (stored[key].dtype, stored[key].attrs) == (
                dataset[key].dtype,
                dataset[key].attrs,
            )
        tx.write(stored, tmp_path / f"rounded-{name}", precision=0.1)
    with tx.open_dataset(tmp_path / f"rounded-{name}") as rounded:
        xr.testing.assert_equal(rounded.drop_vars("total"), dataset.drop_vars("total"))


@FORMATS
def test_a_coordinate_along_a_long_run_is_written_without_loading_time(tmp_path, toulouse, name):
    run = tx.synthesize(toulouse, "49d", seed=1, variables="rain")[["rain"]]
    wet = run.assign_coords(wet=(run["rain"][0] > 0).variable)
    tx.write(wet, tmp_path / name)
    with tx.open_dataset(tmp_path / name) as stored:
        assert stored["wet"].chunks
        xr.testing.assert_equal(stored.sel(time="2000-02-18"), wet.sel(time="2000-02-18"))


def test_what_cannot_be_stored_is_named(tmp_path):
    time = pd.date_range("2030", periods=3, freq="s").values
    for values, name, message in (
        (np.ones(3, complex), "a.zarr", "complex128 cannot be stored"),
        (np.ones(3, np.float16), "a.nc", "cannot hold x as float16"),
        (time + np.timedelta64(1, "ns"), "a.zarr", "finer than a microsecond"),
    ):
        with pytest.raises(tx.InputError, match=message):
            tx.write(xr.Dataset({"x": ("time", values)}, {"time": time}), tmp_path / name)
    assert not list(tmp_path.iterdir())
    tx.write(
        xr.Dataset({"x": ("time", values)}, {"time": time})["x"].dt.round("us").rename("x"),
        tmp_path / "a.zarr",
    )
    np.testing.assert_array_equal(tx.open_dataset(tmp_path / "a.zarr")["x"], time)


@pytest.mark.slow
@pytest.mark.parametrize("state", ["longer", "the same", "unfinished"])
@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
def test_a_budget_that_is_added_to_a_run_is_stored(tmp_path, three_links, name, state):
    def stop(done, total):
        if done and state == "unfinished":
            raise KeyboardInterrupt

    path, options = tmp_path / name, {"step": "1min", "seed": 1, "chunks": {"time": 100}}
    with contextlib.suppress(KeyboardInterrupt):
        tx.write(tx.synthesize(three_links, "5h", **options), path, progress=stop)
    links = three_links.assign(clear_sky_cnr=("site", [9, 10, 11]), uplink=True)
    run = tx.synthesize(links, "9h" if state == "longer" else "5h", **options)
    tx.write(run, path)
    with tx.open_dataset(path) as stored:
        xr.testing.assert_equal(tx.budget(stored)["cnr"], tx.budget(run)["cnr"])
    with pytest.raises(tx.StoreError, match="its clear_sky_cnr differs"):
        tx.write(tx.synthesize(links.assign(clear_sky_cnr=12), "9h", **options), path)


def test_a_stored_track_that_has_lost_chunks_is_refused(tmp_path):
    link = tx.links(lat=43.6, lon=1.44, frequency=20, min_elevation=5)
    shell = tx.walker(altitude=4000, inclination=50, satellites=24, planes=4)
    track = tx.track(link, shell, "5h", step="1min")
    tx.write(track, tmp_path / "track.zarr")
    run = tx.synthesize(link, "5h", step="1min", track=tmp_path / "track.zarr")
    np.testing.assert_allclose(run["elevation"], track["elevation"], atol=1e-3)
    (tmp_path / "track.zarr/elevation/c/0/0").unlink()
    with pytest.raises(tx.StoreError, match="incomplete"):
        tx.synthesize(link, "5h", step="1min", track=tmp_path / "track.zarr")
