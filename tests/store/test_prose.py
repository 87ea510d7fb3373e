"""What is written and resumed depends on no text for people, and on no name that a user gives."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx

from .freeze import FOLDER
from .runs import make, stamps, write_part

PROSE = ("source", "long_name", "comment", "history", "title", "map_sources")


def reworded(dataset):
    dataset = dataset.copy()
    for holder in (dataset, *dataset.variables.values()):
        holder.attrs = holder.attrs | dict.fromkeys(PROSE, "in my own words")
    return dataset


@pytest.fixture(scope="module")
def link():
    return tx.links(lat=43.6, lon=1.44, frequency=20, elevation=35)


@pytest.fixture(scope="module")
def moving():
    budget = {"eirp": 40, "figure_of_merit": 15, "symbol_rate": 100}
    link = tx.links(lat=43.6, lon=1.44, frequency=20, min_elevation=25, **budget)
    shell = tx.walker(altitude=780, inclination=86.4, satellites=66, planes=6)
    run = tx.budget(tx.synthesize(link, "1h", step="1min", seed=1, orbits=shell)).compute()
    assert 0 < run["total"].isnull().mean() < 1
    return run


def test_a_reworded_run_resumes_and_extends_its_store(link, tmp_path):
    path = tmp_path / "run.zarr"
    write_part(make(link), path)
    begun = stamps(path)
    tx.write(reworded(make(link)), path)
    assert begun.items() < stamps(path).items()
    first = path / "total/c/0/0"
    written = stamps(path)[first]
    longer = make(link, "4h")
    tx.write(reworded(longer), path)
    assert stamps(path)[first] == written
    xr.testing.assert_equal(tx.open_dataset(path), longer)


def test_a_reworded_netcdf_store_is_extended(tmp_path):
    cells = tx.grid(lat=[43, 44], lon=[1, 2], frequency=20, elevation=35)
    short, longer = (make(cells, length, step="1min") for length in ("1h", "2h"))
    tx.write(short, tmp_path / "run.nc")
    with netCDF4.Dataset(tmp_path / "run.nc", "a") as file:
        for holder in (file, *file.variables.values()):
            holder.setncatts(dict.fromkeys(PROSE, "in my own words"))
    with tx.open_dataset(tmp_path / "run.nc") as stored:
        xr.testing.assert_equal(stored, short)  # and so without the reference system
    tx.write(longer, tmp_path / "run.nc")
    with tx.open_dataset(tmp_path / "run.nc") as stored:
        xr.testing.assert_equal(stored, longer)


def test_a_users_reference_system_is_kept_whatever_it_is_called(tmp_path):
    attrs = {"long_name": "WGS 84, as tropo-xr stores it", "grid_mapping_name": "mercator"}
    field = xr.Dataset(
        {"a": (("lat", "lon"), np.ones((2, 2)))},
        {"lat": [1.0, 2.0], "lon": [3.0, 4.0], "crs": ((), 0, attrs)},
    )
    tx.write(field, tmp_path / "field.nc")
    with tx.open_dataset(tmp_path / "field.nc") as stored:
        assert stored["crs"].attrs == attrs


def test_another_dask_name_gives_the_same_store(link, tmp_path):
    run = make(link)
    renamed = run["total"].copy(data=run["total"].data.map_blocks(np.copy, name="mine"))
    tx.write(run.assign(total=renamed), tmp_path / "run.zarr")
    xr.testing.assert_equal(tx.open_dataset(tmp_path / "run.zarr"), run)


@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
def test_a_store_without_its_set_of_models_is_extended_and_gains_it(link, tmp_path, name):
    tx.write(make(link), tmp_path / name)
    longer = make(link, "4h").assign(model_set=2019.0)
    tx.write(longer, tmp_path / name)
    with tx.open_dataset(tmp_path / name) as stored:
        xr.testing.assert_equal(stored, longer)


def test_a_loss_is_blocked_out_of_view_under_any_name(moving, tmp_path):
    with pytest.warns(tx.InputWarning, match="written as a loss of 200 dB"):
        (trace,) = tx.export(moving["total"].rename("cnr"), tmp_path, format="opensand")
    np.testing.assert_allclose(np.loadtxt(trace)[:, 1], moving["total"][0].fillna(200), atol=1e-4)


def test_a_level_is_no_loss_under_any_name(moving, tmp_path):
    with (
        pytest.warns(tx.InputWarning, match="reads its trace as a loss"),
        pytest.raises(tx.InputError, match="has gaps"),
    ):
        tx.export(moving["cnr"].rename("total"), tmp_path, format="opensand")


def test_the_series_of_a_released_store_say_what_they_are(tmp_path):
    with tx.open_dataset(FOLDER / "format-1-orbits.nc") as stored:
        assert stored["total"].attrs["quantity"] == "total"
        angles = stored["elevation"].sel(site=["GEO"]).rename("total")
        with pytest.warns(tx.InputWarning, match="reads its trace as a loss"):
            tx.export(angles, tmp_path, format="opensand")
