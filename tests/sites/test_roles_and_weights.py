"""The columns `role` and `weight`, and the interpretation of a table, from the table to the store."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

PATH = {"frequency": 20, "elevation": 35}
PLACES = {"name": ["A", "B"], "lat": [43.6, 48.85], "lon": [1.44, 2.35]}
NETWORK = {"role": ["gateway", "terminal"], "weight": [0, 1200]}
SERIES = {"duration": "2h", "step": 60, "seed": 1}
STAGES = {
    "climate": tx.climate,
    "parameters": tx.parameters,
    "predict": lambda links: tx.predict(links, 1),
    "availability": lambda links: tx.availability(links, 3),
    "capacity": lambda links: tx.capacity(links.assign(clear_sky_cnr=12)),
    "synthesize": lambda links: tx.synthesize(links, **SERIES),
    "budget": lambda links: tx.budget(tx.synthesize(links.assign(clear_sky_cnr=12), **SERIES)),
}


def read(defaults=None, **columns):
    return tx.read_links(pd.DataFrame(PLACES | columns), **PATH, **defaults or {})


def identity(path):
    with xr.open_dataset(path, engine="zarr" if path.is_dir() else "netcdf4") as stored:
        return stored.attrs["run_id"]


def joined():
    plain = tx.links(name="C", lat=45, lon=5, **PATH)
    return xr.concat([tx.links(**PLACES, **PATH, **NETWORK), plain], "site")


def test_a_table_gives_roles_and_weights():
    links = read(Role=["GW", "User terminal"], Population=["", "1200"])
    assert links["role"].values.tolist() == ["gateway", "terminal"]
    np.testing.assert_array_equal(links["weight"], [np.nan, 1200])
    assert "weight from 'Population' (1,200 in all)" in links.attrs["interpretation"]


def test_keywords_fill_empty_cells():
    links = read({"role": "terminal", "weight": 1}, role=["gateway", ""], weight=[5, None])
    assert links["role"].values.tolist() == ["gateway", "terminal"]
    assert links["weight"].values.tolist() == [5, 1]


def test_a_table_without_a_header_names_them(tmp_path):
    (tmp_path / "a.csv").write_text("43.6,1.44,gateway,3\n48.85,2.35,terminal,4\n")
    links = tx.read_links(tmp_path / "a.csv", columns=["lat", "lon", "role", "weight"], **PATH)
    assert (links["role"].values[1], links["weight"].values[1]) == ("terminal", 4)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"role": ["gateway", "backup"]}, "'backup' is neither"),
        ({"weight": ["12 kg", "3 kg"]}, "weight"),
        ({"weight (kg)": [12, 3]}, "ignored"),
        ({"population": [-1, 3]}, "at least 0"),
        ({"Population (2010)": [1, 3], "Population (2020)": [2, 4]}, "ignored"),
    ],
)
def test_a_column_that_means_something_else_is_left_out(columns, said):
    with pytest.warns(tx.InputWarning) as caught:
        links = read(**columns)
    assert said in str(caught[0].message)
    assert not {"role", "weight"} & set(links.variables)


@pytest.mark.parametrize("wrong", [{"role": "backup"}, {"weight": -1}, {"role": ["gateway"] * 3}])
def test_impossible_keywords_are_refused(wrong):
    with pytest.raises(tx.InputError, match=next(iter(wrong))):
        tx.links(**PLACES, **PATH, **wrong)


@pytest.mark.parametrize("stage", STAGES)
def test_each_stage_keeps_them(stage):
    result = STAGES[stage](joined())
    assert result["role"].values.tolist() == ["gateway", "terminal", ""]
    np.testing.assert_array_equal(result["weight"], [0, 1200, np.nan])


@pytest.mark.parametrize("stage", STAGES)
def test_each_stage_keeps_the_interpretation(stage):
    result = STAGES[stage](read(population=[1, 2]))
    assert "weight from 'population' (3 in all)" in result.attrs["interpretation"]


def test_an_exported_table_reads_back(tmp_path):
    tx.export(joined(), tmp_path / "a.csv", variable="frequency")
    links = tx.read_links(tmp_path / "a.csv")
    assert links["role"].values.tolist() == ["gateway", "terminal", ""]
    np.testing.assert_array_equal(links["weight"], [0, 1200, np.nan])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_a_store_without_them_goes_on_with_them(tmp_path, name):
    links, path = joined(), tmp_path / name
    tx.write(tx.synthesize(links.drop_vars(NETWORK), **SERIES), path)
    tx.write(tx.synthesize(links, **SERIES), tmp_path / f"with {name}")
    assert identity(path) == identity(tmp_path / f"with {name}")
    longer = SERIES | {"duration": "4h"}
    tx.write(tx.synthesize(links, **longer), path)
    with tx.open_dataset(path) as stored:
        assert stored.sizes["time"] == 240
        assert stored["role"].values.tolist() == ["gateway", "terminal", ""]
        np.testing.assert_array_equal(stored["weight"], [0, 1200, np.nan])
    with pytest.raises(tx.StoreError, match="its weight differs"):
        tx.write(tx.synthesize(links.assign(weight=links["weight"] + 1), **longer), path)
    tx.write(tx.synthesize(links, **SERIES | {"duration": "5h"}), path)
    assert identity(path) == identity(tmp_path / f"with {name}")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_joined_links_can_be_stored(tmp_path, name):
    tx.write(joined(), tmp_path / name)
    with tx.open_dataset(tmp_path / name) as stored:
        assert tx.predict(stored, 1)["role"].values.tolist() == ["gateway", "terminal", ""]


MASK = pd.Series([10.0, 35.0], pd.Index([0, 180], name="Azimuth (deg)"))


@pytest.mark.parametrize(
    "call",
    [
        lambda: tx.links(lat=51, lon=0, frequency=20, min_elevation=MASK),
        lambda: tx.links(lat=51, lon=0, frequency=20, min_elevation=MASK.to_xarray()),
        lambda: tx.grid(lat=[51], lon=[0], frequency=20, min_elevation=MASK.to_xarray()),
        lambda: tx.read_links(pd.DataFrame(PLACES), frequency=20, min_elevation=MASK),
        lambda: tx.climate(
            tx.links(lat=51, lon=0, frequency=20, min_elevation=10).assign(
                min_elevation=MASK.to_xarray()
            )
        ),
    ],
)
def test_a_horizon_mask_is_refused(call):
    with pytest.raises(tx.InputError, match="no horizon masks"):
        call()
