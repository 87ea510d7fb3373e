"""A statistic goes by what one of our results is, and not by what it is called."""

import dask
import numpy as np
import pytest

import tropo_xr as tx

NAMES = ["mine", "availability", "service_availability", "outage", "total", "cnr", "fade", None]


@pytest.fixture(scope="module")
def service():
    beams = tx.beams(satellite_lon=13, beamwidth=0.6, eirp=54, lat=45, lon=1)
    terminal = {"antenna_diameter": 0.75, "system_temperature": 200, "symbol_rate": 200}
    cells = tx.grid(lat=[45, 46], lon=[0, 2, 14, 16], frequency=20, beams=beams, **terminal)
    assert (cells["beam"] == "none").mean() == 0.5
    return tx.capacity(cells).compute()


@pytest.fixture(scope="module", params=["in memory", "lazy"])
def run(three_links, request):
    links = three_links.assign(clear_sky_cnr=15)
    lazy = tx.budget(tx.synthesize(links, "30d", step="5min", seed=1))
    return lazy if request.param == "lazy" else lazy.compute()


def mean(values):
    return tx.stats.area_mean(values, weights=1).values.item()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("quantity", ["availability", "mean_efficiency", "mean_bit_rate"])
def test_a_place_without_a_beam_has_no_service_under_any_name(service, quantity, name):
    values = service[quantity].rename(name).assign_attrs(long_name="something else")
    assert mean(values) == pytest.approx(np.nansum(values) / values.size)


def test_a_service_availability_of_an_earlier_release(service):
    values = service["availability"].drop_attrs(deep=False).rename("service_availability")
    assert mean(values) == pytest.approx(np.nansum(values) / values.size)


def test_the_mean_of_an_array_that_is_named_for_what_it_has_become(service):
    outage = (100 - service["availability"]).rename("unavailability")
    assert mean(outage) == pytest.approx(np.nanmean(outage))
    minutes = (outage * 5259.6).rename("minutes_a_year")
    assert minutes.median() > 50
    assert mean(minutes) == pytest.approx(np.nanmean(minutes))
    back = (100 - outage.assign_attrs(quantity="outage")).rename("availability")
    assert mean(back) == pytest.approx(np.nansum(back) / back.size)


@pytest.mark.parametrize("name", NAMES)
def test_a_level_is_one_under_any_name(run, name):
    with pytest.warns(tx.InputWarning, match="is a level"):
        tx.stats.fade_duration(run["cnr"].rename(name).assign_attrs(long_name="rain fade"), 5)
    # A warning would be an error.
    tx.stats.fade_duration(run["total"].rename(name).assign_attrs(long_name="received level"), 5)


def test_a_series_that_was_turned_upside_down_and_named_so(run):
    fades = tx.stats.find_fades((15 - run["cnr"]).rename("fade"), above=2, count=2)
    assert (fades["peak"] > 2).all()
    with pytest.warns(tx.InputWarning, match="cnr is a level"):
        tx.stats.fade_duration((15 - run["total"]).rename("cnr"), 5)


def test_arithmetic_on_a_lazy_series_is_not_computed_to_tell_what_it_is(run):
    def never(*_, **__):
        raise AssertionError("the series was computed")

    cnr = run["cnr"].chunk()
    with dask.config.set(scheduler=never):
        tx.stats.fade_duration((cnr.mean("time") - cnr).rename("fade"), 5)
        with pytest.warns(tx.InputWarning, match="cnr is a level"):
            tx.stats.fade_duration((15 - run["total"].chunk()).rename("cnr"), 5)


def test_acm_takes_a_level_whose_arithmetic_no_longer_shows(run):
    as_if_stored = (15 - run["total"]).rename("cnr").compute().chunk()
    without_fades = (4 - run["total"].clip(max=0.5)).rename("cnr")
    for cnr in (as_if_stored, without_fades):
        found = tx.acm(cnr)["efficiency"]  # a warning would be an error
        np.testing.assert_array_equal(found, tx.acm(cnr.drop_attrs())["efficiency"])


def test_a_trace_of_a_series_that_was_turned_upside_down(run, tmp_path):
    options = {"format": "opensand", "tick": "5min", "overwrite": True}
    in_view = run["time"] > run["time"][0]
    fade = (15 - run["cnr"]).where(in_view).rename("fade").assign_attrs(gaps="out of view")
    with pytest.warns(tx.InputWarning, match="written as a loss of 200 dB"):
        first, *_ = tx.export(fade, tmp_path, **options)
    assert first.read_text().startswith("0 200.0000\n")
    for level in ((15 - run["total"]).rename("cnr"), run["cnr"].rename("mine")):
        with pytest.warns(tx.InputWarning, match="reads its trace as a loss"):
            tx.export(level, tmp_path, **options)
