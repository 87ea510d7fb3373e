"""The studies give as data what the commands and the page show."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.studies.fades import FoundFades
from tropo_xr.studies.prediction import study_prediction
from tropo_xr.studies.survey import survey_run

PLACES = {"name": ["A", "B"], "lat": [10, 10.1], "lon": [20, 20.1], "frequency": 20}


@pytest.fixture(scope="module")
def links():
    return tx.links(**PLACES, elevation=35)


@pytest.fixture(scope="module")
def run(links):
    return tx.synthesize(links, "60d", step="5min", seed=1).compute()


def test_a_survey_holds_the_runs_own_numbers(run):
    survey = survey_run(run, sites=["B"], margin=3)
    total, measured = run["total"], survey.measured
    np.testing.assert_array_equal(measured.deepest.peak, total.max("time"))
    np.testing.assert_array_equal(measured.deepest.peak_time, total.idxmax("time"))
    np.testing.assert_allclose(measured.availability.availability, 100 * (total <= 3).mean("time"))
    one_is_up = 100 * (total <= 3).any("site").mean().item()
    assert measured.spares[0].instant.availability.sel(spares=1) == pytest.approx(one_is_up)
    assert [curves.site for curves in survey.plots.exceedance] == ["B"]
    assert survey.plots.day.series.max() == survey.fade.peak


def test_a_prediction_stands_beside_todays(links):
    dates = pd.date_range("2000", "2001-12", freq="MS")
    warming = xr.DataArray(np.repeat([295.0, 298.0], 12), {"time": dates}, attrs={"units": "K"})
    years = {"baseline": (2000, 2000), "period": (2001, 2001)}
    future = tx.climate(links, maps={"temperature": warming}, **years)
    both = study_prediction(future, percent=[0.1]).beside_today()
    np.testing.assert_allclose(both["today_total"], tx.predict(links, [0.1])["total"])
    assert (both["total"] > both["today_total"]).all()
    assert study_prediction(links, percent=[0.1]).today is None


def test_each_trace_holds_its_fade_and_the_padding(run):
    found = FoundFades(run, run["total"], tx.stats.find_fades(run["total"], above=4, count=2))
    traces = list(found.traces(padding=600_000_000))
    assert len(traces) == 2
    for trace, row in zip(traces, found.table().itertuples(), strict=True):
        assert (trace.place, trace.run["total"].max()) == (row.site, row.peak)
        assert trace.run.sizes["time"] == (row.duration + 1200) / 300


def test_studies_load_no_plotting():
    script = "import sys, tropo_xr.studies.survey, tropo_xr.cli.commands;"
    script += "print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
