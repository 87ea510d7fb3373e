import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

from ..synthesis.test_fits import CITIES

quiet = pytest.mark.filterwarnings("ignore::tropo_xr.errors.RangeWarning")


@pytest.fixture(scope="module")
def cities():
    lat, lon = np.transpose(list(CITIES.values()))
    return tx.links(name=list(CITIES), lat=lat, lon=lon, frequency=30, elevation=26)


@pytest.mark.parametrize("percent", [0.001, 0.1, 1, 4])
def test_components_agree_with_itur(cities, percent):
    import itur

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = itur.atmospheric_attenuation_slant_path(
            cities["lat"].values,
            cities["lon"].values,
            30,
            26,
            percent,
            1,
            return_contributions=True,
        )
    ours = tx.predict(cities, percent)
    for name, values in zip(
        ("gas", "cloud", "rain", "scintillation", "total"), theirs, strict=True
    ):
        np.testing.assert_allclose(ours[name], values.value, rtol=1e-4, err_msg=name)


def test_four_percentages_and_three_elevations():
    links = tx.links(lat=43.6, lon=1.44, frequency=20, elevation=[10, 35, 80])
    found = tx.predict(links, [1, 0.1, 0.01, 2])
    assert found["total"].sizes == {"percent": 4, "site": 3}
    assert found["total"].shape == (4, 3)
    own = tx.predict(links, xr.DataArray([2, 1, 0.01], dims="site"))
    np.testing.assert_allclose(own["total"], found["total"].values[[3, 0, 2], [0, 1, 2]])


def test_what_happens_outside_each_components_range(toulouse):
    found = tx.predict(toulouse, [0.01, 1, 5, 5.01, 50]).isel(site=0)
    assert found["gas"][0] == found["gas"][1] > found["gas"][2]
    assert found["cloud"][0] == found["cloud"][1] > found["cloud"][2]
    assert found["rain"][2] > found["rain"][3] == 0
    with pytest.warns(
        tx.RangeWarning, match=r"percent 0.0001 % \(and 1 more\) is outside 0.001 to 50 %"
    ) as caught:
        beyond = tx.predict(toulouse, [1e-4, 80])
    assert len(caught) == 1
    assert beyond["scintillation"][1] == 0
    with pytest.raises(tx.InputError, match="is it an availability"):
        tx.predict(toulouse, 99.9)


def test_the_whole_world_is_finite():
    world = tx.grid(lat=np.arange(-90, 91), lon=np.arange(-180, 180), frequency=20, elevation=35)
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        found = tx.predict(world, [0.001, 1, 50])
    assert all(
        np.isfinite(found[name]).all() and (found[name] >= 0).all()
        for name in set(found) - set(world)
    )


def test_hard_sites():
    links = tx.links(
        lat=[24.09, 43.6, 43.6, 37, 37],
        lon=[32.9, 1.44, 1.44, 237.6, -122.4],
        altitude=[np.nan, 5, 0.15, 0, 0],
        frequency=[20, 20, 20, 55, 55],
        elevation=[35, 35, 35, 5, 5],
    )
    with pytest.warns(tx.RangeWarning, match="cloud and scintillation are those of the ground"):
        found = tx.predict(links, 0.01)
    assert found["rain"].values[:2].tolist() == [0, 0]
    assert found["gas"][1] < found["gas"][2]
    assert found["total"][3] == found["total"][4]


@pytest.mark.parametrize("worst_month", [False, True])
@pytest.mark.parametrize(
    ("impairment", "percent"), [("total", [0.02, 0.1, 0.7, 1, 3, 20, 40]), ("rain", [0.02, 1, 4.9])]
)
def test_availability_inverts_the_prediction(cities, impairment, percent, worst_month):
    margin = tx.predict(cities, percent, worst_month=worst_month)[impairment]
    found = tx.availability(cities, margin, impairment=impairment, worst_month=worst_month)
    np.testing.assert_allclose(found["outage"], found["percent"].broadcast_like(margin), rtol=1e-6)
    np.testing.assert_allclose(found["availability"] + found["outage"], 100)
    assert (found["bound"] == 0).all()


def test_margins_beyond_the_model_give_stated_bounds(toulouse):
    step = tx.predict(toulouse, [5, 5.000001])["total"].mean().item()
    with pytest.warns(tx.RangeWarning, match="2 of 3 results"):
        found = tx.availability(toulouse, [0, step, 500]).isel(site=0)
    assert found["outage"].values.tolist() == [50, 5, 0.001]
    assert found["bound"].values.tolist() == [-1, 0, 1]


def test_the_worst_month_is_p841s(toulouse):
    np.testing.assert_allclose(
        tx.predict(toulouse, 2.85 * 0.01**0.87, worst_month=True)["total"],
        tx.predict(toulouse, 0.01)["total"],
    )


def test_terrestrial_links_follow_p530():
    from itur.models import itu530

    hop = tx.links(lat=43.6, lon=1.44, frequency=23, path_length=12, tilt=0)
    found = tx.predict(hop, [0.001, 0.1, 1])
    assert set(found) - set(hop) == {"rain"}
    expected = [
        itu530.rain_attenuation(43.6, 1.44, 12, 23, 0, percent, 0).value
        for percent in (0.001, 0.1, 1)
    ]
    np.testing.assert_allclose(found["rain"][:, 0], expected, rtol=1e-6)
    assert tx.availability(hop, expected[1])["outage"].item() == pytest.approx(0.1)


@quiet
def test_a_cell_equals_the_same_point_as_a_link_and_masked_cells_are_nan():
    cells = tx.grid(lat=[-20, 10, 85], lon=[170, 180, -170], frequency=20, satellite_lon=175)
    link = tx.links(lat=10, lon=-170, frequency=20, satellite_lon=175)
    assert cells["lon"].values.tolist() == [170, 180, 190]
    for stage in (
        lambda x: tx.predict(x, [1, 0.1]),
        lambda x: tx.availability(x, [2, 6]),
        tx.parameters,
        lambda x: tx.fade_duration(x, 3, 10),
    ):
        on_grid, on_site = stage(cells), stage(link)
        for name in set(on_site) - set(link):
            np.testing.assert_allclose(
                on_grid[name].sel(lat=10, lon=190), on_site[name].isel(site=0), rtol=1e-12
            )
            assert on_grid[name].sel(lat=85).isnull().all()


@quiet
def test_large_grids_stay_lazy(no_compute):
    with no_compute():
        world = tx.grid(
            lat=np.arange(-60, 60, 0.25), lon=np.arange(0, 90, 0.25), frequency=20, satellite_lon=13
        )
        lazy = [
            tx.predict(world, [1, 0.1])["total"],
            tx.availability(world, 3)["outage"],
            tx.parameters(world)["rain_m"],
        ]
    assert all(len(values.chunksizes["lat"]) > 1 for values in lazy)
    link = tx.links(lat=43.5, lon=1.5, frequency=20, satellite_lon=13)
    np.testing.assert_allclose(
        lazy[0].sel(lat=43.5, lon=1.5), tx.predict(link, [1, 0.1])["total"][:, 0]
    )


def test_a_result_keeps_its_links_and_can_go_on_to_any_stage(three_links):
    first = tx.predict(three_links, 1)
    xr.testing.assert_equal(first["frequency"].drop_vars("percent"), three_links["frequency"])
    xr.testing.assert_identical(tx.predict(first, 0.1), tx.predict(three_links, 0.1))
    assert "total" not in tx.synthesize(tx.availability(first, [5, 6]), "1h", variables="rain")


def test_margins_by_name_and_on_a_masked_grid(three_links):
    named = {"Singapore": 9, "Toulouse": 4, "Muret": 7}
    expected = tx.availability(three_links, xr.DataArray([4, 7, 9], dims="site"))["outage"]
    for margins in (named, pd.Series(named)):
        xr.testing.assert_equal(tx.availability(three_links, margins)["outage"], expected)
    with pytest.raises(tx.InputError, match="no value for some"):
        tx.availability(three_links, {"Toulouse": 4})
    cells = tx.grid(lat=[50, 85], lon=0, frequency=20, satellite_lon=0)
    np.testing.assert_allclose(
        tx.availability(cells, tx.predict(cells, 0.3)["total"])["outage"], [[0.3], [np.nan]]
    )
    assert tx.diversity(three_links.isel(site=0), cells, 3)["outage"].isnull().values.tolist() == [
        [False],
        [True],
    ]
