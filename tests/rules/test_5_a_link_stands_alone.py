"""Add, drop and reorder other rows: a link's climate, predictions and checks stay."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

from . import calls
from .calls import CALLS, DOWNLINK, ON_LINKS
from .surface import FUNCTIONS, assert_same, outcome

EXEMPT = {
    "network_outage": "its answer is that of all rows together",
    "synthesize": "the rows share their weather, by guarantee 4; their laws are those of `parameters`",
    "report.plot_sites": "it draws all rows",
}
OTHER_ROWS = {
    "a desert": {"lat": 24.09, "lon": 32.9, "elevation": 35},
    "given values": {
        "lat": 50,
        "lon": 10,
        "elevation": 20,
        "rain_rate": 90,
        "point_rain_probability": 9,
        "altitude": 1,
    },
    "a terrestrial link": {"lat": 48, "lon": 2, "path_length": 10},
    "a moving link": {"lat": 10, "lon": 10, "min_elevation": 10},
}


def beside(links, values):
    """In reverse, after another row."""
    other = tx.links(
        name="other",
        frequency=12,
        **{
            name: 20
            for name in ("eirp", "figure_of_merit", "symbol_rate", "distance")
            if "eirp" in links and (name != "distance" or "min_elevation" not in values)
        },
        **values,
    )
    given = {
        name
        for dataset in (links, other)
        for name in dataset.data_vars
        if "checksums" not in dataset[name].attrs
    }
    columns = {
        name: np.append(
            other.get(name, np.nan),
            np.broadcast_to(links.get(name, np.nan), links.sizes["site"])[::-1],
        )
        for name in (*given - {"elevation", "altitude"}, "lat", "lon")
    }
    columns |= {
        name: [values[name], *[np.nan] * links.sizes["site"]]
        for name in {"elevation", "altitude"} & set(values)
    }
    return tx.links(name=["other", *links["site"].values[::-1]], **columns)


@pytest.mark.filterwarnings("ignore::tropo_xr.errors.RangeWarning")
@pytest.mark.parametrize("row", OTHER_ROWS)
@pytest.mark.parametrize("name", [name for name in ON_LINKS if name not in EXEMPT])
def test_another_row_changes_nothing(name, row):
    arguments = CALLS[name].arguments()
    links = arguments.pop(CALLS[name].subject)
    alone = FUNCTIONS[name](links.sel(site=["C"]), **arguments)
    if row == "a moving link" and name in ("predict", "availability", "capacity"):
        arguments["orbits"] = calls.shell()
    found, said = outcome(FUNCTIONS[name], beside(links, OTHER_ROWS[row]), **arguments)
    if found is None:  # the refusal is of the other row
        assert "site 'other'" in said[0] or "a link here" in said[0]
        return
    if name == "parameters" and row == "a terrestrial link":  # with which only rain is fitted
        alone = alone[[key for key in alone if key.startswith("rain_")]]
    assert_same(found.sel(site=["C"]), alone, rtol=1e-9)


@pytest.mark.slow
def test_moving_links_and_their_budgets_stand_alone():
    links = calls.moving(frequency=[12, 50, 20], **DOWNLINK | {"system_temperature": 400})
    for percent in (1, 0.1):
        found, alone = (
            tx.budget(tx.predict(some, percent, orbits=calls.shell()))
            for some in (links, links.isel(site=[2]))
        )
        assert_same(found.isel(site=[2]), alone[["total", "cnr"]], rtol=1e-12)


def middle_east(factor, **attrs):
    lat, lon, days = np.arange(24, 42), np.arange(28, 53), pd.date_range("2001", periods=365)
    year = (
        tx.maps.open_dataset("p837_monthly")["monthly_rainfall"]
        .sum("month")
        .interp(lat=lat, lon=lon)
    )
    daily = (factor * year / 365.25).expand_dims(time=days).drop_attrs()
    return daily.assign_attrs(units="mm", **attrs).to_dataset(name="tp")


def check(how, links, file):
    if how == "climate":
        return outcome(tx.climate, links, maps=file)
    return outcome(
        tx.synthesize, links, start="2001", end="2001", step="1h", seasons=file, variables="rain"
    )


CITIES = {
    "name": ["Cairo", "Riyadh", "Doha", "Istanbul"],
    "lat": [30, 24.7, 25.3, 41],
    "lon": [31.2, 46.7, 51.5, 29],
}


@pytest.mark.slow
@pytest.mark.parametrize("how", ["climate", "record"])
def test_dry_sites_do_not_switch_off_the_check_of_a_period(how):
    links, hourly = (
        tx.links(**CITIES, frequency=20, elevation=35),
        middle_east(1 / 24, GRIB_stepType="accum"),
    )
    verdicts = [check(how, links.isel(site=rows), hourly) for rows in ([0, 1, 2, 3], [3], [0])]
    assert all(result is None and "likely per hour" in said[0] for result, said in verdicts)
    assert len({said[0] for _, said in verdicts}) == 1


@pytest.mark.parametrize("how", ["climate", "record"])
def test_one_odd_site_is_named_in_any_company(how):
    links = tx.links(
        **CITIES, frequency=20, elevation=35, point_rain_probability=[1, np.nan, np.nan, np.nan]
    )
    file = middle_east(1)
    file["tp"] = file["tp"].where((file["lat"] < 40) | (file["lon"] > 30), file["tp"] / 10)
    for rows in ([0, 1, 2, 3], [3]):
        assert (
            "over 5 times from ITU's at (41, 29)" in check(how, links.isel(site=rows), file).said[0]
        )
    assert not check(how, links.isel(site=[1, 2]), file).said


def test_a_row_with_months_of_its_own_leaves_the_others_on_the_map():
    own = tx.climate(calls.links(name=list("DEF")), maps=calls.months(5))[
        ["monthly_rainfall", "frequency", "satellite_lon"]
    ]
    both = xr.concat([own, calls.links()[["frequency", "satellite_lon"]]], "site", data_vars="all")
    assert_same(
        tx.predict(both, 0.1)["total"].sel(site=list("ABC")),
        tx.predict(calls.links(), 0.1)["total"],
    )
