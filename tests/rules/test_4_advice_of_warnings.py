"""Follow the advice of each warning: the result is right, and the warning is gone.

The source is searched for warnings that name an option or a call. Each needs a case here, or a reason.
Any warning that a case does not expect is an error, as in all the tests.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

from ..marks import cases
from . import advice, calls
from .advice import NO_ADVICE, command, hour, link
from .calls import saved
from .surface import assert_same

# A case is given `warned`, which must meet a warning with each of its words, and returns the call's result.
CASES, follows = advice.registry()
STALE = "tests/rules/test_3_nothing_goes_stale.py"
LOST = "tests/coverage/test_lost_outlines.py"
SLOW = {
    "a_margin_for_a_page_with_a_budget",
    "a_record_of_another_climate",
    "a_lost_symbol_rate",
    "a_fade_at_the_end",
    "records_of_a_run",
    "time_out_of_view_that_is_lost",
}
# Words of a warning → the test that follows its advice, or why none does
ELSEWHERE = {
    "is not used without replay": NO_ADVICE,
    "has dates of its own": NO_ADVICE,
    "is not used {reason}": NO_ADVICE,
    "not used {_WITHOUT_BUDGET}": NO_ADVICE,
    "is 0 for a whole year": "tests/records/test_climate_files.py::test_a_sea_that_was_summed_to_zero",
    "is lost or damaged, and other": "tests/store/test_safety.py::test_a_store_survives_the_loss",
    "shares its place with another site": "tests/store/test_traces.py::test_sns3_gets_both_directions",
    "outlines of the regions were lost": f"{LOST}::test_what_needs_the_outlines_warns",
    "so {if_lost}": f"{LOST}::test_lost_beams_are_named",
    "handover of the orbits was lost": "tests/orbits/test_tracking.py::test_a_lost_handover_rule",
    "separate runs": "tests/network/test_storms.py::test_sites_that_share_their_storms",
    "no longer {fit}": f"{STALE}::test_whatever_was_done_before_no_edit_is_missed",
    "came from your maps before": f"{STALE}::test_every_variable_is_followed_or_named",
    "masked with where": "tests/coverage/test_weights.py::test_masked_moving_links",
    "has been changed already": f"{STALE}::test_a_changed_link_that_moves_is_changed_anew",
    "was given for another frequency": f"{STALE}::test_a_measured_curve_cannot_follow_its_link",
}
BUDGET = {"elevation": 35, "clear_sky_cnr": 15, "symbol_rate": 200}
SPOTS = {"satellite_lon": 13, "beamwidth": 1, "eirp": 60}


def test_every_warning_with_advice_is_followed():
    advice.assert_all_are_followed(advice.warnings(), CASES, ELSEWHERE)


def under(beams, lat=45):
    terminal = {"figure_of_merit": 17, "symbol_rate": 200, "system_temperature": 200}
    return tx.links(name="A", lat=lat, lon=2, frequency=20, beams=beams, **terminal)


@follows("has no column 'colour'", "has colours, but contours give no C/I")
def beams_without_colours(warned):
    centres = {"lat": [44, 48], "lon": [2, 2]}
    beams = tx.beams(**SPOTS, **centres, colours=1)
    expected = under(beams)["interference"]
    warned(tx.read_beams, pd.DataFrame(centres), **SPOTS)
    coloured = tx.read_beams(pd.DataFrame(centres), **SPOTS, colours=1)
    np.testing.assert_allclose(under(coloured)["interference"], expected)

    tx.export(beams, "beams.geojson")
    warned(tx.read_beams, "beams.geojson", satellite_lon=13)
    tx.export(beams, "beams.csv")
    np.testing.assert_allclose(under(tx.read_beams("beams.csv"))["interference"], expected)


@follows("moved after the beams gave them")
def links_that_move_under_beams(warned):
    beams = tx.beams(**SPOTS, lat=[45], lon=[2])
    moved = under(beams).assign_coords(lat=("site", [48.0]))
    stale = warned(tx.capacity, moved)
    anew = tx.capacity(under(tx.read_beams(moved), lat=48))
    assert anew["eirp"] == under(beams, lat=48)["eirp"] < stale["eirp"] - 1


@follows("left out the distant territories")
def distant_territories(warned):
    path = {"region": "France", "frequency": 20, "elevation": 35}
    assert warned(tx.grid, **path, resolution=2)["lat"].min() > 0
    reunion = tx.grid(**path, lat=[-21.5, -21], lon=[55.25, 55.75])
    assert (reunion["region"] == "France").any()


@follows(
    "lost its symbol_rate when links were combined; give it with assign_coords",
    "there is no bit_rate",
)
def a_lost_symbol_rate(warned):
    links = xr.concat([link(**BUDGET), link(**BUDGET, name="B", lat=48)], "site")
    cnr = tx.budget(hour(links.assign(symbol_rate=("site", [200, 100]))))["cnr"]
    best = cnr.max("site")
    warned(tx.acm, best)
    warned(tx.end_to_end, best, cnr.sel(site="A"))
    best = best.assign_coords(symbol_rate=200)
    for series in (best, tx.end_to_end(best, cnr.sel(site="A"))["cnr"]):
        service = tx.acm(series).compute()
        np.testing.assert_allclose(service["bit_rate"], 200 * service["efficiency"], rtol=1e-6)


@follows("is an attenuation, and was taken as Es/N0")
def an_attenuation_for_a_level(warned):
    run = hour(link(**BUDGET), duration="30d", step="10min").compute()
    warned(tx.acm, run["total"])
    for cnr in (tx.budget(run)["cnr"], 15 - run["total"]):
        efficiency = tx.acm(cnr, modcods=calls.MODCODS)["efficiency"]
        reached = sum(cnr.values >= threshold for threshold in calls.MODCODS["threshold"])
        np.testing.assert_array_equal(efficiency, reached)


@follows("the links were edited after", "tx.budget renews it", "tx.acm renews them")
def stale_results(warned):
    higher = link(**BUDGET, frequency=30)
    run, prediction = (
        result.assign(frequency=("site", [30.0]))
        for result in (hour(link(**BUDGET)), tx.predict(link(**BUDGET), 1))
    )
    warned(tx.budget, run)
    assert_same(tx.budget(hour(run))["cnr"], tx.budget(hour(higher))["cnr"])
    warned(tx.budget, prediction)
    assert_same(
        tx.budget(tx.predict(prediction, 1))["cnr"], tx.budget(tx.predict(higher, 1))["cnr"]
    )

    run = tx.budget(hour(link(**BUDGET)))
    weaker = run.assign(tx.acm(run["cnr"])).assign(clear_sky_cnr=5)
    warned(tx.export, weaker, "stale.csv", variable="cnr")
    renewed = warned(tx.budget, weaker)
    renewed = renewed.assign(tx.acm(renewed["cnr"]).drop_vars("mode", errors="ignore"))
    tx.export(renewed, "renewed.csv", variable="cnr")
    expected = tx.budget(hour(link(**BUDGET | {"clear_sky_cnr": 5})))["cnr"]
    np.testing.assert_allclose(pd.read_csv("renewed.csv")["A"], expected[0], atol=1e-4)
    np.testing.assert_array_equal(renewed["efficiency"], tx.acm(expected)["efficiency"])


@follows("edit both alike", "edit symbol_rate")
def an_edited_service(warned):
    cnr = tx.budget(hour(link(**BUDGET)))["cnr"].compute()
    service = tx.acm(cnr, modcods=calls.MODCODS)
    expected = 0.9 * service["bit_rate"].mean("time")

    def less(*names):
        return service.assign({name: 0.9 * service[name] for name in names})

    for name in ("efficiency", "bit_rate"):
        warned(lambda edited: tx.stats.throughput(edited).compute(), less(name))
    table = calls.MODCODS.assign(efficiency=0.9 * calls.MODCODS["efficiency"])
    for mended in (
        less("efficiency", "mode_efficiency", "bit_rate"),
        less("bit_rate", "symbol_rate"),
        tx.acm(cnr, modcods=table),
    ):
        found = tx.stats.throughput(mended)["mean_bit_rate"]
        np.testing.assert_allclose(found, expected, rtol=1e-5)


@follows("holds the margin against the attenuation")
def a_margin_beside_a_budget(warned):
    """An uplink that needs 5 dB of its 15 has a margin of 10 dB beyond clear sky."""
    uplink = link(**BUDGET)
    warned(tx.availability, uplink, 10)
    needs = pd.DataFrame({"threshold": [5], "efficiency": [1]})
    prediction = tx.budget(tx.predict(uplink, 1))
    clear_sky = (prediction["cnr"] + prediction["total"]).item() - 15
    for control in (0, 3):
        found = tx.capacity(uplink.assign(power_control=control), modcods=needs)
        expected = tx.availability(link(), 10 + clear_sky + control)
        assert 100 - found["availability"].item() == pytest.approx(
            expected["outage"].item(), rel=0.01
        )
    warned(tx.availability, link(elevation=35, power_control=3), 10)


@follows("since the cells' budget says who is served")
def a_margin_for_a_page_with_a_budget(warned):
    cells = calls.cells(**calls.DOWNLINK)
    warned(tx.report.write_coverage, cells, "a.html", margin=3)
    tx.report.write_coverage(cells, "b.html", acm={"margin": 3})
    rate = tx.stats.served(tx.capacity(cells, margin=3), 99.7)["mean_bit_rate"].item()
    assert f">{rate:.0f}<" in Path("b.html").read_text("utf-8")
    assert f">{rate:.0f}<" not in Path("a.html").read_text("utf-8")


@follows("takes rain_rate from ITU's map", "so the months are ITU's")
def months_of_ones_own(warned):
    climate = tx.climate(link(), maps=calls.months(6, 295))
    months = climate[["monthly_rainfall", "monthly_temperature"]].drop_attrs()
    by_hand = link().assign(months.reset_coords(drop=True))
    warned(tx.predict, by_hand, 0.1)
    found = tx.predict(tx.climate(by_hand, rain_rate_method="annex1"), 0.1)
    assert_same(found["rain"], tx.predict(climate, 0.1)["rain"])

    warned(hour, hour(climate), seasons=True)
    assert hour(climate, seasons=True)["monthly_rainfall"].sum() == pytest.approx(6 * 365.25)


@follows("has readings from one part of the day")
def daily_means_that_look_like_readings(warned):
    days = pd.date_range("2001", "2001-12-31")
    attrs = {"units": "K", "GRIB_stepType": "instant"}
    axes = {"time": days, "lat": [43, 44], "lon": [1, 2]}
    means = xr.DataArray(np.full((365, 2, 2), 288.0), axes, name="t2m", attrs=attrs)
    warned(tx.climate, link(), maps=means)
    found = tx.climate(link(), maps=means.assign_attrs(cell_methods="time: mean"))
    assert found["temperature"].item() == pytest.approx(288)


@follows("never have rain, though the record does", "so scales their measured curves")
def a_record_of_another_climate(warned):
    record, options = calls.months(6, 290), {"start": "2030-06", "duration": "100d", "step": "1h"}
    desert = link(elevation=35, point_rain_probability=0)
    warned(hour, desert, seasons=record, **options)
    climate = tx.climate(desert.drop_vars("point_rain_probability"), maps=record)
    assert hour(climate, seasons=record, **options)["rain"].max() > 1

    curve = {"rain": xr.DataArray([2.0, 9, 27], {"percent": [1, 0.1, 0.01]})}
    warned(hour, tx.parameters(link(), measured=curve), seasons=record, **options)
    fitted = tx.parameters(tx.climate(link(), maps=record), measured=curve)
    found, unscaled = (hour(fitted, seasons=one, **options)["rain"] for one in (record, True))
    assert_same(found, unscaled, rtol=2e-3)


@follows(
    "a replay has its own wet and dry years", "give that run as replay", "give that run as seasons"
)
def records_of_a_run(warned):
    options = {"start": "2030-06", "duration": "20d", "step": "1h", "variables": "rain"}
    gauge, record = calls.hours(), calls.months(2)
    warned(hour, replay=gauge, seasons=record, **options)
    replayed = hour(replay=gauge, seasons=True, **options)
    assert "record_rainfall" not in replayed
    warned(hour, replayed, seasons=True, **options)
    assert_same(hour(replayed, replay=replayed, seasons=True, **options)["rain"], replayed["rain"])

    seasonal = hour(seasons=record, **options)
    warned(hour, seasonal, **options)
    assert_same(hour(seasonal, seasons=seasonal, **options)["rain"], seasonal["rain"])


@follows("and they drift in that time")
def a_drifting_satellite(warned):
    """It is 200 km above the geostationary orbit, and so loses 2.5° a day."""
    orbits = tx.walker(altitude=35_986, inclination=0, satellites=1, planes=1, epoch="2030-01-01")
    lon = np.arange(-180, 180, 10)
    ring = tx.links(lat=0, lon=lon, frequency=20, min_elevation=5)
    first = tx.track(ring, orbits, "1h", step="1h", start="2030-01-01")["elevation"][:, 0]
    below = ring.isel(site=[int(np.nanargmax(first.values))])
    warned(tx.predict, below, 1, orbits=orbits)
    run = hour(below, orbits=orbits, start="2030-01-21", step="1h")
    assert 20 < run["elevation"].max() < 45


@follows("is a level, which falls in a fade")
def a_level_for_an_attenuation(warned):
    times = pd.date_range("2030", periods=5, freq="min")
    cnr = xr.DataArray([12, 12, 5, 12, 12.0], {"time": times}, name="cnr")
    warned(tx.stats.fade_duration, cnr, 9, durations=0)
    for below, seconds in {True: 60, False: 240}.items():
        found = tx.stats.fade_duration(cnr, 9, durations=0, below=below)
        assert found["total_time"].item() == seconds


@follows("gaps of the series begin in a fade")
def a_modem_that_loses_lock(warned):
    times = pd.date_range("2030", periods=10, freq="min")
    log = pd.Series([12, 12, 12, 4, np.nan, np.nan, 4, 12, 12, 12], times)
    warned(tx.acm, log)
    for gaps, percent in {"out": 80, "unknown": 100}.items():
        assert tx.stats.throughput(tx.acm(log, gaps=gaps))["availability"] == percent


@follows("has new times but no in_view", "as after to_series()")
def time_out_of_view_that_is_lost(warned):
    run = hour(calls.moving(**calls.DOWNLINK), orbits=calls.shell(4)).compute()
    cnr, in_view = tx.budget(run)["cnr"][2], 100 * run["elevation"][2].notnull().mean().item()
    assert 10 < in_view < 90

    def available(series, **options):
        return tx.stats.throughput(tx.acm(series, **options))["availability"].item()

    warned(tx.acm, cnr.resample(time="10min").min())
    warned(tx.acm, tx.stats.resample(cnr, "10min").drop_vars("in_view"))
    assert in_view - 100 / 30 < available(tx.stats.resample(cnr, "10min", how="min")) <= in_view
    assert available(cnr.resample(time="1min").min(), gaps="out") == pytest.approx(in_view)
    warned(tx.acm, cnr.to_series())
    assert available(cnr.to_series(), gaps="out") == pytest.approx(in_view)


@follows("though it is named like a density", "were taken as per km²")
def weights_of_doubtful_units(warned):
    service = tx.availability(calls.cells(), 6).compute()
    raster = xr.DataArray(np.full((2, 2), 5.0), {"lat": [43, 44], "lon": [0, 1]})
    km2 = tx.stats.served(service, 99)["weight"].item()
    for doubtful in (raster.rename("density"), raster.assign_attrs(units="population density")):
        warned(tx.stats.served, service, 99, weights=doubtful)
        for units, total in {"count": 20, "km-2": 5 * km2}.items():
            found = tx.stats.served(service, 99, weights=doubtful, weight_units=units)
            assert found["weight"].item() == pytest.approx(total, rel=1e-3)


@follows("unlike its other")
def a_stub_of_a_year(warned):
    options = {"start": "2001", "step": "1h", "variables": "total"}
    total = hour(duration="2y", **options)["total"].compute()
    whole = warned(tx.stats.exceedance, total, 1, by="year").isel(year=[0, 1])
    for cut in (total.sel(time=slice("2002")), hour(duration=None, end="2002", **options)["total"]):
        assert_same(tx.stats.exceedance(cut, 1, by="year"), whole)


@follows("tx.stats.deepest_events has them too")
def a_fade_at_the_end(warned):
    times = pd.date_range("2030", periods=6, freq="min")
    loss = xr.DataArray([0, 5, 0, 0, 6, 9.0], {"time": times})
    assert warned(tx.stats.find_fades, loss, above=3, count=2)["peak"].values.tolist() == [5]
    assert tx.stats.deepest_events(loss, 3, count=2)["peak"].values.tolist() == [9, 5]


@follows("counts its times")
def a_log_that_counts_its_times(warned):
    saved("log.csv", "time (s),loss\n0,0\n60,7\n120,0\n")
    search = "fades log.csv --above 3 --count 1 -q --overwrite -o out"
    warned.met.append(command(search))
    assert "counts its times" not in command(f"{search} --start 2030-05-01")
    assert pd.Timestamp(pd.read_csv("out/fades.csv")["start"][0]) == pd.Timestamp(
        "2030-05-01 00:01"
    )


@follows("is wrong, give its encoding")
def another_encoding(warned):
    path = saved("a.csv", "name,lat,lon\nŁódź,51.8,19.5\n", "cp1250")
    warned(tx.read_links, path, frequency=20, elevation=35)
    assert tx.read_links(path, frequency=20, elevation=35, encoding="cp1250")["site"] == "Łódź"


class Warned:
    """Makes a call that must warn, and keeps the messages."""

    def __init__(self):
        self.met = []

    def __call__(self, function, *arguments, **keywords):
        with pytest.warns((tx.InputWarning, tx.RangeWarning)) as caught:
            result = function(*arguments, **keywords)
        self.met += [str(warning.message) for warning in caught]
        return result


@pytest.mark.parametrize("name", cases(CASES, lambda name: name not in SLOW))
def test_the_advice_gives_the_right_result(name):
    words, case = CASES[name]
    warned = Warned()
    case(warned)
    assert not [word for word in words if word not in " ".join(warned.met)]
