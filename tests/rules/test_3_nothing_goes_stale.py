"""Edit each variable of a stage's result: later stages follow, or warn. A value set by hand stays."""

import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.base import checksums
from tropo_xr.base.glossary import PER_LINK, TABLES
from tropo_xr.sites.origins import INPUTS

from . import calls
from .calls import CALLS, DOWNLINK, ON_LINKS
from .surface import FUNCTIONS, assert_same, content, outcome

OWN_CLIMATE = {"maps": calls.months(5, 295)}
STAGES = {
    "links": lambda links: links,
    "climate": tx.climate,
    "own climate": lambda links: tx.climate(links, **OWN_CLIMATE),
    "parameters": tx.parameters,
    "first edition": lambda links: tx.parameters(links, edition="P.1853-1"),
    "run": lambda links: tx.synthesize(links, "1h", seed=1, seasons=True, distribution="exact"),
    "2025": lambda links: tx.parameters(tx.climate(links, models="2025")),
}


def edited(variable):
    """As users do it, by arithmetic that keeps the attributes."""
    return variable * (
        1.01 if "temperature" in variable.name or variable.name in ("lat", "lon") else 0.9
    )


@pytest.mark.slow
@pytest.mark.parametrize("stage", STAGES)
def test_every_variable_is_followed_or_named(stage, request):
    if stage == "2025":
        request.getfixturevalue("in_force")
    links = calls.links(satellite_lon=70)
    result = STAGES[stage](links)
    settings = {
        "edition": result.attrs.get("edition", "P.1853-2"),
        "models": result.attrs.get("models"),
    }
    names = [name for name in (*PER_LINK, *TABLES) if name in result.variables and name != "filled"]
    for name in (name for name in names if not name.endswith("_error")):
        new = edited(result[name])
        found, said = outcome(tx.parameters, result.assign({name: new}), **settings)
        np.testing.assert_array_equal(found[name].broadcast_like(new), new, err_msg=name)
        if stage == "own climate" and name in ("lat", "lon"):
            assert "tx.climate(links, maps=...) renews" in said[0]
            found = tx.parameters(tx.climate(result.assign({name: new}), **OWN_CLIMATE))
        else:
            assert not [text for text in said if "stale" in text], name

        given = {key: links[key].values for key in ("lat", "lon", "frequency", "satellite_lon")}
        by_hand = new.drop_attrs().reset_coords(drop=True)
        plain = tx.links(
            name=links["site"].values, **given | ({name: new.values} if name in given else {})
        )
        plain = plain if name in given else plain.assign({name: by_hand})
        if stage == "own climate":
            plain = outcome(tx.climate, plain, **OWN_CLIMATE).result
            if name == "monthly_temperature":
                plain["temperature"] = edited(result["temperature"]).drop_attrs()
        expected = outcome(tx.parameters, plain, **settings).result
        assert_same(
            found,
            expected.drop_vars(["map_percent", *(set(expected) - set(found))], errors="ignore"),
            rtol=1e-6,
        )


def test_every_variable_that_a_stage_works_out_is_tracked():
    measured = {"cloud": xr.DataArray([2.0, 1, 0.5], {"percent": [1, 5, 10]})}
    results = [STAGES[stage](calls.links()) for stage in ("climate", "first edition", "run")]
    results += [tx.parameters(calls.links(), measured=measured), tx.budget(calls.run())]
    worked_out = {
        name for result in results for name in result.data_vars if name in (*PER_LINK, *TABLES)
    }
    given = {
        "frequency",
        "satellite_lon",
        "tilt",
        "antenna_diameter",
        "antenna_efficiency",
        "cloud_measured",
        *DOWNLINK,
    }
    assert worked_out - given <= set(INPUTS)


@pytest.mark.filterwarnings("ignore::tropo_xr.errors.RangeWarning")
@pytest.mark.parametrize("name", ON_LINKS)
def test_every_function_on_links_follows_an_edit(name):
    call = CALLS[name]
    arguments = call.arguments()
    links = arguments.pop(call.subject)
    change = {"frequency": links["frequency"] * 1.3, "lat": links["lat"] + 2}
    found = FUNCTIONS[name](tx.parameters(links).assign(change), **arguments)
    given = [key for key in links.data_vars if key not in INPUTS]
    expected = FUNCTIONS[name](tx.parameters(links[given].assign(change)), **arguments)
    if name == "track":  # which hands the climate on as it is, to stages that renew it
        assert_same(found, expected[["elevation", "distance", "altitude"]])
    elif isinstance(found, xr.Dataset):
        assert_same(found, expected)
    else:
        assert content(found) == content(expected)


ON_RUNS = [
    name
    for name, call in CALLS.items()
    if call.base and call.subject in ("run", "signal", "dataset", "gateways", "up")
]


@pytest.mark.slow
@pytest.mark.parametrize("name", ON_RUNS)
def test_every_function_on_a_run_names_stale_series(name):
    arguments = CALLS[name].arguments()
    run = arguments.pop(CALLS[name].subject)
    _, said = outcome(FUNCTIONS[name], run.assign(frequency=run["frequency"] + 5), **arguments)
    assert [text for text in said if "total" in text and "tx.synthesize renews" in text]


def test_every_other_function_takes_what_cannot_be_stale():
    on_arrays = {name for name in FUNCTIONS if name.startswith("stats.")} | {
        "acm",
        "report.plot_map",
    }
    from_scratch = {
        "beams",
        "read_beams",
        "links",
        "grid",
        "read_links",
        "table",
        "compute",
        "walker",
        "read_orbits",
        "open_dataset",
    }
    assert {name for name in FUNCTIONS if not name.startswith("maps.")} == {
        *ON_LINKS,
        *ON_RUNS,
        *on_arrays,
        "today",  # see test_today_follows_an_edit_of_the_future
        "report.write_coverage",  # see tests/coverage/test_page.py
        *from_scratch,
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lazy", "window", "in memory", "stored", "prediction"])
def test_each_edit_of_a_result_is_followed_or_named(kind):
    links = calls.links(**DOWNLINK)
    result = tx.synthesize(links, "20d", step="1h", seed=1)
    if kind == "stored":
        tx.write(result, "run.zarr", precision=0.01)
        result = tx.open_dataset("run.zarr")
    result = {
        "window": lambda: result.isel(site=[1, 0], time=slice(5, None)),
        "in memory": result.compute,
        "prediction": lambda: tx.predict(links, [1, 0.1]),
    }.get(kind, lambda: result)()
    before = tx.budget(result)["cnr"].compute()
    for name in result.data_vars:
        found, said = outcome(tx.budget, result.assign({name: result[name] * 0.9 + 0.01}))
        assert said or not found["cnr"].equals(before), name
    assert "stale" in outcome(tx.budget, result.assign(rain_rate=80)).said[0]


def test_a_stale_cnr_is_named_and_renewed():
    stronger = tx.budget(calls.run().isel(time=slice(50))).assign(eirp=61)
    with pytest.warns(tx.InputWarning, match="tx.budget renews it"):
        tx.export(stronger, "old.csv", variable="cnr")
    tx.export(tx.budget(stronger), "new.csv", variable="cnr")
    np.testing.assert_allclose(tx.budget(stronger)["cnr"], stronger["cnr"] + 3, atol=1e-4)


@pytest.mark.filterwarnings("ignore:bit_rate is not efficiency")
def test_an_edited_efficiency_is_named():
    service = tx.acm(calls.cnr())
    with pytest.warns(tx.InputWarning, match="edit both alike"):
        tx.stats.throughput(service.assign(efficiency=service["efficiency"] * 0.9))
    both = service.assign({name: service[name] * 0.9 for name in ("efficiency", "mode_efficiency")})
    np.testing.assert_allclose(
        tx.stats.throughput(both)["mean_efficiency"], both["efficiency"].mean("time"), rtol=1e-5
    )


def stored_and_opened(parameters):
    tx.write(parameters, "parameters.nc")
    return tx.open_dataset("parameters.nc")


def of_an_earlier_release(parameters):
    for variable in parameters.variables.values():
        variable.attrs.pop("checksums", None)
    return parameters


HISTORIES = {
    "some rows": lambda found: found.isel(site=[2, 0]),
    "one row": lambda found: found.sel(site="C"),
    "stored": stored_and_opened,
    "through a prediction": lambda found: tx.predict(found, 1),
    "joined": lambda found: xr.concat(
        [tx.parameters(calls.links(name=list("DEF"), lat=[5, 6, 7])), found], "site"
    ),
    "renamed": lambda found: found.assign_coords(site=list("XYZ")),
    "single precision": lambda found: found.astype(np.float32),
    "lazy": lambda found: found.chunk(site=2),
    "of an earlier release": of_an_earlier_release,
}


@pytest.mark.parametrize("most_links", [checksums.MOST_LINKS, 0], ids=["by link", "as a whole"])
@pytest.mark.parametrize("history", HISTORIES)
def test_whatever_was_done_before_no_edit_is_missed_and_none_imagined(
    history, most_links, monkeypatch
):
    monkeypatch.setattr(checksums, "MOST_LINKS", most_links)
    earlier = HISTORIES[history](tx.parameters(calls.links()))
    assert not outcome(tx.parameters, earlier).said

    later = earlier.assign(frequency=earlier["frequency"] + 10)
    expected = tx.parameters(later[["frequency", "satellite_lon"]].compute())
    found, said = outcome(tx.parameters, later)
    if said:
        assert most_links == 0 or history not in (
            "some rows",
            "one row",
            "stored",
            "through a prediction",
        )
        links = later  # noqa: F841
        found = tx.parameters(eval(said[0].split("; ")[1].partition(" renews")[0]))
    assert_same(found, expected, rtol=1e-4)


@pytest.mark.parametrize("most_links", [checksums.MOST_LINKS, 0], ids=["by link", "as a whole"])
def test_a_value_set_by_hand_outlives_later_edits(most_links, monkeypatch):
    monkeypatch.setattr(checksums, "MOST_LINKS", most_links)
    climate = tx.climate(calls.links())
    wetter = tx.parameters(
        climate.assign(rain_rate=climate["rain_rate"] * 1.2, rain_height=climate["rain_height"] + 1)
    )
    moved = tx.parameters(wetter.assign(lat=wetter["lat"] + 3))
    by_hand = {name: wetter[name].values for name in ("rain_rate", "rain_height")}
    assert_same(moved, tx.parameters(calls.links(lat=moved["lat"].values, **by_hand)))
    assert moved["rain_rate"].attrs["source"] == "given"


def test_given_and_mapped_rows_of_one_variable_are_told_apart():
    climate = tx.climate(calls.links(rain_rate=[np.nan, 55, np.nan]))
    climate["rain_rate"].loc["C"] = 44
    moved = tx.climate(tx.climate(climate).assign(lat=("site", [10, 11, 12])))
    assert_same(moved, tx.climate(calls.links(lat=[10, 11, 12], rain_rate=[np.nan, 55, 44])))


@pytest.mark.slow
@pytest.mark.parametrize("side", [4, 40, 320], ids=["by cell", "as a whole", "lazy"])
def test_a_grid_and_its_mask_follow_the_satellite(side):
    axes = {
        "lat": np.linspace(0, 60, side),
        "lon": np.linspace(-60, 60, side),
        "frequency": 20,
        "min_elevation": 20,
    }
    turned = tx.climate(tx.grid(**axes, satellite_lon=-30)).assign(satellite_lon=30.0)
    expected = tx.predict(tx.grid(**axes, satellite_lon=30), 1)["total"]
    assert 0 < expected.isnull().mean() < 1
    assert_same(tx.predict(turned, 1)["total"], expected)


def test_a_sweep_of_one_value_renews_each_member():
    dishes = xr.DataArray([1.0, 9.0], dims="dish")
    found = tx.predict(tx.parameters(calls.links()).assign(antenna_diameter=dishes), 1)
    assert_same(
        found["total"].isel(dish=1), tx.predict(calls.links(antenna_diameter=9), 1)["total"]
    )


def test_the_direction_follows_a_new_system_temperature():
    prediction = tx.predict(calls.links(clear_sky_cnr=15), 0.1)
    again = tx.budget(tx.budget(prediction).assign(system_temperature=200))
    assert_same(again, tx.budget(prediction.assign(system_temperature=200))[["cnr", "uplink"]])
    assert not again["uplink"].any()


def joined(**options):
    links = calls.links(satellite_lon=70)
    return xr.concat(
        [tx.climate(links.isel(site=[at]), **options) for at in range(links.sizes["site"])], "site"
    )


@pytest.mark.slow
@pytest.mark.parametrize("earlier", [{}, OWN_CLIMATE])
@pytest.mark.parametrize("are_renamed", [False, True])
def test_new_maps_reach_links_that_were_joined_or_renamed(earlier, are_renamed):
    links, wetter = joined(**earlier), calls.months(3, 299)
    expected = tx.climate(calls.links(satellite_lon=70), maps=wetter)
    if are_renamed:
        links, expected = (
            one.assign_coords(site=[f"{name}2" for name in one["site"].values])
            for one in (links, expected)
        )
    assert_same(tx.climate(links, maps=wetter), expected)


@pytest.mark.slow
def test_a_link_that_moves_after_it_was_joined_names_the_users_maps():
    links = joined(**OWN_CLIMATE)
    moved = links.assign_coords(lat=links["lat"] + [0, 2, 0])
    doubt, cure = outcome(tx.predict, moved, 0.1)[1][:2]
    assert "monthly_rainfall" in cure
    assert "'monthly_rainfall'" in doubt
    assert "'rain_rate'" in doubt
    renewed = tx.climate(
        eval(doubt[doubt.index("links.drop_vars") : doubt.index(" renews")], {"links": moved}),
        **OWN_CLIMATE,
    )
    plain = (
        calls.links(satellite_lon=70)
        .assign_coords(lat=moved["lat"])
        .drop_vars(["altitude", "elevation"], errors="ignore")
    )
    assert_same(
        renewed[["rain_rate", "rain_height"]],
        tx.climate(plain, **OWN_CLIMATE)[["rain_rate", "rain_height"]],
    )


def test_a_value_in_doubt_does_not_hold_back_other_links():
    climate = tx.climate(calls.links(satellite_lon=70), **OWN_CLIMATE)
    wetter = climate.assign(monthly_rainfall=1.2 * climate["monthly_rainfall"])
    by_hand = wetter.copy(deep=True)
    by_hand["rain_rate"][0] = 60
    found, said = outcome(tx.climate, by_hand)
    assert "rain_rate no longer fits" in said[0]
    assert found["rain_rate"].values.tolist() == [60, *tx.climate(wetter)["rain_rate"].values[1:]]


def test_a_measured_curve_cannot_follow_its_link():
    curve = xr.DataArray(
        [[4.0, 9, 27]], {"site": calls.links()["site"].values[:1], "percent": [1, 0.1, 0.01]}
    )
    fitted = tx.parameters(calls.links(), measured={"rain": curve})
    tx.parameters(
        fitted.assign(frequency=("site", [fitted["frequency"].values[0], 40, 40]))
    )  # which have no curve
    with pytest.warns(
        tx.InputWarning, match="rain_measured was given for another frequency"
    ) as caught:
        tx.synthesize(fitted.assign(frequency=40), "1h", seed=1)
    cure = str(caught[0].message).partition("; ")[2].partition(" goes")[0]
    found = tx.parameters(eval(cure, {"links": fitted.assign(frequency=40)}))
    assert_same(found["rain_m"], tx.parameters(calls.links().assign(frequency=40))["rain_m"])


@pytest.mark.slow
def test_a_predicted_budget_is_the_same_from_any_stage():
    links = calls.links(clear_sky_cnr=6, symbol_rate=200, system_temperature=200)
    assert_same(
        tx.capacity(tx.parameters(links))["mean_bit_rate"], tx.capacity(links)["mean_bit_rate"]
    )
    assert_same(
        *(tx.budget(tx.predict(stage, 1))["cnr"] for stage in (links, tx.parameters(links)))
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_lazy", [False, True])
def test_an_edited_bit_rate_is_named(is_lazy):
    run = tx.synthesize(calls.links(clear_sky_cnr=15, symbol_rate=200), "1h", seed=1)
    service = tx.acm(tx.budget(run if is_lazy else run.compute())["cnr"])
    with pytest.warns(tx.InputWarning, match="bit_rate is not efficiency times symbol_rate"):
        tx.stats.throughput(service.assign(bit_rate=0.9 * service["bit_rate"])).compute()
    framed = service.assign(bit_rate=0.9 * service["bit_rate"]).assign_coords(
        symbol_rate=0.9 * service["symbol_rate"]
    )
    rates = (tx.stats.throughput(one)["mean_bit_rate"].values for one in (framed, service))
    np.testing.assert_allclose(next(rates), 0.9 * next(rates))


def test_a_new_budget_names_the_service_of_the_old_one():
    run = tx.budget(tx.synthesize(calls.links(clear_sky_cnr=15), "1h", seed=1))
    with pytest.warns(tx.InputWarning, match="tx.acm renews them"):
        tx.budget(run.assign(tx.acm(run["cnr"])).assign(clear_sky_cnr=5))


def scattered(count, **values):
    places = np.random.default_rng(0).uniform([30, -10], [55, 30], (count, 2)).T
    return tx.links(lat=places[0], lon=places[1], satellite_lon=10, **{"frequency": 20} | values)


@pytest.mark.parametrize("count", [12, 1001, pytest.param(20_000, marks=pytest.mark.slow)])
def test_edits_are_followed_alike_for_any_number_of_links(count):
    """Some rows in another order, with one rain rate set by hand, on another band."""
    rows = np.arange(count - 1, 1, -2)
    links = tx.parameters(scattered(count)).isel(site=rows)
    links["rain_rate"][1] = 80
    by_hand = np.full(count, np.nan)
    by_hand[rows[1]] = 80
    expected = tx.parameters(scattered(count, frequency=30, rain_rate=by_hand)).isel(site=rows)
    assert_same(tx.parameters(links.assign(frequency=30)), expected)


def test_a_lazy_grid_is_known_for_ours_in_its_run(monkeypatch):
    monkeypatch.setattr("tropo_xr.sites.grids._LAZY_CELLS", 1)
    axes = {"lat": [43, 44], "lon": [1, 2], "satellite_lon": 10}
    run = tx.synthesize(tx.parameters(tx.grid(**axes, frequency=20)), "1h", seed=1)
    found = tx.parameters(run.isel(lat=[1]).assign(frequency=30))
    assert_same(found["rain_m"], tx.parameters(tx.grid(**axes, frequency=30))["rain_m"][1:])


def test_parameters_follow_another_method_for_the_rain_rate():
    found = tx.climate(tx.parameters(calls.links()), rain_rate_method="annex1")
    expected = tx.parameters(tx.climate(calls.links(), rain_rate_method="annex1"))
    assert_same(found, expected)
    assert (expected["rain_m"] != tx.parameters(calls.links())["rain_m"]).all()


def test_a_run_that_drops_the_users_months_is_not_taken_for_an_edit():
    climate = tx.climate(calls.links(altitude=0.3), **OWN_CLIMATE)
    run = tx.synthesize(climate, "1h", seed=1)
    assert_same(tx.predict(run, 0.1)["total"], tx.predict(climate, 0.1)["total"])


CHANGE = {"maps": calls.warming(), "period": 2031, "baseline": 2030}


@pytest.mark.parametrize("present", [{}, OWN_CLIMATE, {"rain_rate_method": "annex1"}])
def test_today_is_what_the_links_were(present):
    links = tx.climate(calls.links(rain_height=[np.nan, 4, np.nan]), **present)
    future = tx.climate(links, **CHANGE)
    for later in (future, tx.predict(tx.parameters(future), 1)):
        for options in ({}, {"by": "month"}):
            found, expected = (tx.predict(one, 0.1, **options) for one in (tx.today(later), links))
            assert_same(found["total"], expected["total"])
    assert (tx.predict(future, 0.1)["total"] > tx.predict(links, 0.1)["total"]).all()


def test_today_follows_an_edit_of_the_future():
    future = tx.parameters(tx.climate(calls.links(), **CHANGE))
    found = tx.today(future.assign(frequency=30, lat=future["lat"] + 1))
    expected = tx.parameters(calls.links(30, lat=future["lat"].values + 1))
    assert_same(
        found[["rain_rate", "rain_m", "oxygen"]], expected[["rain_rate", "rain_m", "oxygen"]]
    )


def test_today_of_an_ensemble_keeps_what_was_set_by_hand():
    links = calls.links(rain_rate=[80, np.nan, np.nan])
    future = tx.climate(links, maps={"A": calls.months(4, 295), "B": calls.months(5, 299)})
    assert "model" not in tx.today(future).dims
    assert_same(tx.predict(tx.today(future), 0.1)["total"], tx.predict(links, 0.1)["total"])
    with pytest.warns(tx.InputWarning, match="has not been changed"):
        assert_same(tx.today(links), links)


def test_drop_attrs_makes_parameters_the_users_own():
    fitted = tx.parameters(calls.links())
    assert_same(tx.parameters(fitted.drop_attrs().assign(frequency=30))["rain_m"], fitted["rain_m"])


def test_today_leaves_links_that_were_joined_later_as_they_are():
    gauged = tx.climate(calls.links(name=list("DEF"), lat=[5, 6, 7], rain_rate=70))
    found, said = outcome(
        tx.today, xr.concat([tx.climate(calls.links(), **CHANGE), gauged], "site")
    )
    assert "rain_rate no longer fits" in said[0]
    expected = [*tx.climate(calls.links())["rain_rate"].values, 70, 70, 70]
    np.testing.assert_allclose(found["rain_rate"], expected)


def test_today_needs_no_attributes():
    found = tx.today(tx.climate(calls.links(), **CHANGE).drop_attrs())
    monthly = (
        outcome(tx.predict, links, 0.1, by="month").result for links in (found, calls.links())
    )
    assert_same(*(one["total"] for one in monthly))


def even_map(rain_rate):
    axes = {"lat": [0, 50], "lon": [0, 110]}
    return {"rain_rate": xr.DataArray(np.full((2, 2), rain_rate), axes, attrs={"units": "mm/h"})}


def test_a_joined_value_that_new_maps_cannot_replace_is_named():
    others = tx.climate(calls.links(name=list("DEF"), lat=[5, 6, 7]), maps=even_map(40.0))
    links = xr.concat([tx.climate(calls.links()), others], "site")
    found, said = outcome(tx.climate, links, maps=even_map(80.0))
    np.testing.assert_allclose(found["rain_rate"], [80, 80, 80, 40, 40, 40])
    assert "rain_rate no longer fits" in said[0]


def test_edits_of_chunked_links_are_followed_in_a_run():
    chunked = tx.parameters(calls.links()).chunk(site=2).assign(frequency=40.0)
    run = tx.synthesize(chunked, "1h", seed=1)
    assert_same(run["rain_m"], tx.parameters(calls.links(40))["rain_m"])


def test_a_value_set_by_hand_in_chunked_links_outlives_new_maps():
    climate = tx.climate(calls.links())
    by_hand = climate.assign(rain_rate=climate["rain_rate"].copy(data=[80.0, 81, 82])).chunk(site=2)
    for links in (by_hand, outcome(tx.synthesize, by_hand, "1h", seed=1).result):
        for maps in (even_map(40.0), calls.months(5, 295)):
            found = outcome(tx.climate, links, maps=maps).result
            np.testing.assert_array_equal(found["rain_rate"], [80, 81, 82])


@pytest.mark.parametrize(
    "edit",
    [
        lambda rain: rain.shift(time=3, fill_value=0),
        lambda rain: rain.copy(data=rain.data[::-1]),
        lambda rain: rain.astype(int),
    ],
)
def test_any_edit_of_a_lazy_component_is_named(edit):
    run = tx.synthesize(calls.links(**DOWNLINK), "1d", step="1min", seed=1)
    with pytest.warns(tx.InputWarning, match="total is not the sum"):
        tx.budget(run.assign(rain=edit(run["rain"])))


def test_masking_all_series_alike_is_no_edit():
    run = tx.synthesize(calls.links(**DOWNLINK), "1d", step="1min", seed=1)
    is_kept = run["total"] > 0.5
    masked = run.assign(
        {name: one.where(is_kept) for name, one in run.items() if "time" in one.dims}
    )
    assert_same(tx.budget(masked)["cnr"], tx.budget(run)["cnr"].where(is_kept))


def test_an_empty_set_of_maps():
    with pytest.warns(tx.InputWarning, match="maps is an empty list"):
        assert_same(tx.climate(calls.links(), maps=[]), tx.climate(calls.links()))
    with pytest.raises(tx.InputError, match="maps has none"):
        tx.climate(calls.links(), maps={}, period=2031, baseline=2030)


def test_a_value_set_after_the_change_holds_for_today_too():
    future = tx.climate(calls.links(), **CHANGE)
    in_part = future.copy(deep=True)
    in_part["rain_rate"][0] = 70
    of_itu = tx.climate(calls.links())["rain_rate"].values
    for links, expected in ((future.assign(rain_rate=70), 70), (in_part, [70, *of_itu[1:]])):
        with pytest.warns(tx.InputWarning, match="rain_rate was set by hand after the change"):
            np.testing.assert_allclose(tx.today(links)["rain_rate"], expected)


def test_today_of_one_member_of_an_ensemble():
    future = tx.climate(calls.links(), maps={"A": calls.months(4, 295), "B": calls.months(5, 299)})
    found = tx.today(future.sel(model="B"))
    assert "model" not in found.coords
    assert_same(tx.predict(found, 0.1)["total"], tx.predict(calls.links(), 0.1)["total"])


def test_a_changed_link_that_moves_is_changed_anew_from_today():
    moved = tx.climate(calls.links(), **CHANGE).assign(lat=("site", [2.0, 3, 40]))
    assert "tx.climate(tx.today(links), maps=...) renews" in outcome(tx.predict, moved, 1).said[0]
    expected = tx.climate(calls.links(lat=[2, 3, 40]), **CHANGE)
    assert_same(tx.climate(tx.today(moved), **CHANGE), expected)


def test_today_restores_a_changed_value_that_was_dropped():
    future = tx.climate(calls.links(rain_rate=70), **CHANGE)
    np.testing.assert_array_equal(tx.today(future.drop_vars("rain_rate"))["rain_rate"], 70)
