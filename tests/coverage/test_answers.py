import numpy as np
import pytest
import shapely
import xarray as xr

import tropo_xr as tx

from .conftest import TERMINAL

REGIONS = {"west": shapely.box(-0.5, 42.5, 2.5, 47.5), "east": shapely.box(2.5, 42.5, 8.5, 47.5)}


@pytest.fixture(scope="module")
def cells():
    beams = tx.beams(satellite_lon=13, beamwidth=0.6, eirp=54, lat=45, lon=[1, 4.5], colours=1)
    return tx.grid(region=REGIONS, resolution=1, beams=beams, **TERMINAL)


def test_served_is_a_weighted_share(cells):
    service = tx.capacity(cells)
    weights = xr.ones_like(cells["elevation"]).cumsum("lon")
    target = float(service["availability"].median())
    assert 0 < (cells["beam"] == "none").mean() < 0.5
    for by in ("region", "beam"):
        found = tx.stats.served(service, target, weights=weights, by=by)
        for name in found[by].values:
            own = weights.where(cells[by] == name, 0)
            expected = [
                100 * (service["availability"] >= target).weighted(own).mean(),
                service["mean_bit_rate"].fillna(0).weighted(own).mean(),
                own.sum(),
            ]
            row = found.sel({by: name})[["served", "mean_bit_rate", "weight"]]
            np.testing.assert_allclose(row.to_array(), expected)
    west = tx.stats.served(service, target, by="region").sel(region="west", drop=True)
    for part in (service.where(cells["region"] == "west"), service.sel(lon=slice(0, 2))):
        xr.testing.assert_allclose(tx.stats.served(part, target), west)


def test_a_place_without_a_beam_is_never_served(cells):
    lit = 100 * (cells["beam"] != "none").mean()
    margin = tx.availability(cells[["frequency", "elevation", "altitude"]], 8)
    assert tx.stats.served(margin, 90, weights=1)["served"] == pytest.approx(lit.item())
    field = tx.synthesize(cells, "1h", step="30min", seed=1)["total"]
    np.testing.assert_allclose(tx.stats.outage_share(field, 99, weights=1), 100 - lit.item())


def test_series_by_group(cells, no_compute):
    run = tx.synthesize(cells, "5d", step="1h", seed=1, chunks={"time": 50})
    with no_compute():
        mean = tx.stats.area_mean(run["total"], by="region")
    total, area = run["total"].compute(), np.cos(np.radians(cells["lat"]))
    east = total.sel(lon=slice(3, None)).weighted(area).mean(["lat", "lon"])
    np.testing.assert_allclose(mean.sel(region="east"), east, rtol=1e-6)
    out = tx.stats.outage_share(run["total"], 1, by="beam").sel(beam="beam-2")
    expected = (total > 1).weighted(area * (cells["beam"] == "beam-2")).mean(["lat", "lon"])
    np.testing.assert_allclose(out, 100 * expected)


def test_the_mean_of_a_long_field_is_the_capacity(cells):
    few = cells.isel(lat=[1, 3], lon=slice(None, None, 2))
    run = tx.synthesize(few, "10y", step="1h", seed=1, distribution="exact")
    carried = tx.stats.area_mean(tx.acm(tx.budget(run)["cnr"])["bit_rate"], by="beam").mean("time")
    expected = tx.stats.served(tx.capacity(few), 99, by="beam")["mean_bit_rate"]
    np.testing.assert_allclose(carried, expected, rtol=0.01)


def test_sites_are_grouped_by_any_label(three_links):
    service = tx.availability(three_links, 8)
    with pytest.raises(tx.InputError, match="any labels with assign_coords"):
        tx.stats.served(service, 99.9, by="country")
    labelled = service.assign_coords(country=("site", ["FR", "FR", "SG"]))
    weights = {"Singapore": 5, "Muret": 3, "Toulouse": 1}
    found = tx.stats.served(labelled, 99.9, by="country", weights=weights)
    assert found["served"].to_series().to_dict() == {"FR": 25, "SG": 0}
    with pytest.raises(tx.InputError, match="from 50 to 99.999"):
        tx.stats.served(service, 0.997)


def test_sites_are_labelled_with_their_regions():
    towns = {
        "lat": [38.7, 38.6, 40.4, 48.9],
        "lon": [-9.1, -9.3, -3.7, 2.3],
    }  # the second is at sea
    with pytest.warns(tx.InputWarning, match="such as 'site-4', lie in no region"):
        links = tx.links(**towns, frequency=20, elevation=35, region=["PT", "ES"])
    found = tx.stats.served(tx.availability(links, 8), 99, by="region")
    assert found["weight"].to_series().to_dict() == {"Portugal": 2, "Spain": 1}


@pytest.mark.slow
def test_time_out_of_view_is_not_served():
    orbits = tx.walker(altitude=780, inclination=86.4, satellites=66, planes=6)
    links = tx.links(lat=[-2, 0], lon=[110, 120], frequency=20, min_elevation=30)
    service = tx.availability(links, 40, orbits=orbits)
    assert (service["availability"] > 99).all()
    assert (service["in_view"] < 40).all()
    for kept in (service, service[["availability", "in_view"]]):
        assert tx.stats.served(kept, 50)["served"] == 0
    total = tx.synthesize(links, "1d", step="1min", seed=1, orbits=orbits)["total"]
    out = tx.stats.outage_share(total, 200)
    assert out.mean() == pytest.approx(100 - service["in_view"].mean().item(), abs=3)
    assert "count as outage" in out.attrs["interpretation"]
    assert tx.stats.outage_share(total, 200, gaps="unknown").max() == 0


@pytest.mark.slow
def test_time_out_of_view_is_taken_off_only_once():
    orbits = tx.walker(altitude=780, inclination=86.4, satellites=66, planes=6)
    links = tx.links(lat=[40], lon=[10], frequency=20, min_elevation=15)
    margin = tx.availability(links, 15, orbits=orbits)
    in_view = margin["in_view"].item()
    assert 55 < in_view < 98
    budget = links.assign(eirp=35, figure_of_merit=17, symbol_rate=200, system_temperature=200)
    for service in (margin, tx.capacity(budget, orbits=orbits)):
        found = tx.stats.served(service, [in_view - 1, in_view + 1])
        assert found["served"].values.ravel().tolist() == [100, 0]


def test_gaps_are_out_if_the_user_says_so(three_links):
    total = tx.synthesize(three_links, "2h", step="1h", seed=1)["total"].compute()
    total[{"site": 0, "time": 1}] = np.nan
    np.testing.assert_allclose(tx.stats.outage_share(total, 99, gaps="unknown"), 0)
    np.testing.assert_allclose(tx.stats.outage_share(total, 99, gaps="out"), [0, 100 / 3])
