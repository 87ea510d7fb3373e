"""Statistics by hour and by season, and on the calendars of models, against xarray's groups."""

import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx

# The sample before the gap is random, and test_gaps.py tests the warning about it.
pytestmark = pytest.mark.filterwarnings("ignore:gaps of the series begin in a fade")


def series(step, size, calendar="standard", start="2031-11-20T05:10"):
    times = xr.date_range(start, periods=size, freq=step, calendar=calendar)
    values = np.random.default_rng(1).exponential(size=(2, size)).round(2)
    values[0, 50:90] = np.nan
    return xr.DataArray(values, {"time": times}, ("site", "time"), attrs={"units": "dB"})


def percent_above(data, level, group):
    return 100 * (data > level).where(data.notnull()).groupby(group).mean()


@pytest.mark.parametrize("confidence", [None, 95])
@pytest.mark.parametrize(("by", "step"), [("hour", "7s"), ("hour", "1h"), ("season", "35min")])
def test_hours_and_seasons(by, step, confidence):
    data = series(step, 20_000)
    options = {"by": by, "confidence": confidence}
    found, levels = tx.compute(
        tx.stats.exceedance(data.chunk(time=3001), 1.5, **options),
        tx.stats.exceeded(data.chunk(time=3001), 10, **options),
    )
    expected = percent_above(data, 1.5, f"time.{by}").sel({by: found[by]})
    assert found[by].values.tolist() in (list(range(24)), ["DJF", "MAM", "JJA", "SON"])
    np.testing.assert_allclose(found, expected.transpose(*found.dims))
    quantiles = data.groupby(f"time.{by}").quantile(0.9, method="inverted_cdf")
    np.testing.assert_allclose(
        levels, quantiles.sel({by: found[by]}).transpose(*levels.dims), atol=0.011
    )
    if confidence:
        truth = 100 * np.exp(-1.505)
        assert ((found["lower"] < truth) & (truth < found["upper"])).mean() > 0.85


def test_only_what_the_series_reaches_is_given():
    assert tx.stats.exceedance(series("1min", 120), 1, by="hour")["hour"].values.tolist() == [
        5,
        6,
        7,
    ]
    found = tx.stats.exceedance(series("1D", 120), 1, by="season")
    assert found["season"].values.tolist() == ["DJF", "MAM", "SON"]
    with pytest.raises(tx.InputError, match="by hour need a step of 1 hour or less"):
        tx.stats.exceedance(series("3h", 120), 1, by="hour")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the calendar")
@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "julian"])
def test_the_calendars_of_models(calendar):
    data = series("6h", 1440 * 2, calendar, "2299-01-01" if calendar == "noleap" else "2031-01-01")
    data = data.isel(time=data["time"].dt.year < data["time"].dt.year[0] + 2)
    expected = percent_above(data, 1.5, "time.season")
    found = tx.stats.exceedance(data, 1.5, by="season")
    np.testing.assert_allclose(found, expected.sel(season=found["season"]).transpose(*found.dims))
    found = tx.stats.exceedance(data, 1.5, by="year")
    np.testing.assert_allclose(found, percent_above(data, 1.5, "time.year").transpose(*found.dims))


def test_a_missing_leap_day_keeps_the_dates_of_fades():
    data = series("1h", 24 * 30, "noleap", "2032-02-15")[1]
    data[-1] = 99
    deepest = tx.stats.deepest_events(data, 5, count=1)
    assert deepest["peak_time"] == np.datetime64("2032-03-16T23")
    assert tx.stats.exceedance(data, 1.5) == pytest.approx(100 * (data > 1.5).mean())
    with pytest.warns(tx.InputWarning, match="count its days from 2032-01-01"):
        tx.stats.fade_duration(series("1h", 99, "360_day", "2032-02-30"), 2)
