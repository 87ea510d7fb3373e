import pickle
import re

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import signal, special, stats

import tropo_xr as tx
from tropo_xr.records import hourly
from tropo_xr.synthesis.plan import make_plan
from tropo_xr.synthesis.replay.process import Conditioning
from tropo_xr.synthesis.run import recover_run

from .weather import PLACES, gauges

HOUR = np.timedelta64(1, "h")
BUDGET = {"eirp": 50, "figure_of_merit": 15, "symbol_rate": 100}


@pytest.fixture(scope="module")
def links():
    return tx.links(name=["Toulouse", "Paris"], **PLACES, frequency=20, elevation=35)


def replay(links, record=None, **options):
    record = gauges() if record is None else record
    return tx.synthesize(links, replay=record, **{"seed": 1, "trust": 1} | options)


def process(links, record=None, **options):
    return replay(links, record, variables="rain_gaussian", **options)["rain_gaussian"]


def recommended(lag):
    return 0.2708 * np.exp(-9.0186e-4 * abs(lag)) + 0.7292 * np.exp(-5.0990e-5 * abs(lag))


def literal_weights(offsets, step=3600):
    """σΣ⁻¹c, by sums over a fine grid."""
    fine = (np.arange(7 * 120) + 0.5) * step / 120 - 3 * step
    between = recommended(fine[:, None] - fine).reshape(7, 120, 7, 120).mean(axis=(1, 3))
    towards = recommended(fine[:, None] - offsets * step).reshape(7, 120, -1).mean(axis=1)
    return np.sqrt(between[0, 0]) * np.linalg.solve(between, towards).T


def test_the_conditioning_of_hours():
    offsets = np.array([0, 0.25, 0.5])
    np.testing.assert_allclose(
        Conditioning(3600, 1).weights(offsets), literal_weights(offsets), atol=3e-4
    )
    ((rate, weight),) = Conditioning(3600, 1).residual_filters
    assert (rate, weight) == pytest.approx((1.638e-3, 0.414), rel=2e-3)
    weights = [weight for _, weight in Conditioning(3600, 0.78).residual_filters]
    assert weights == pytest.approx([0.476, 0.347], abs=1e-3)
    weights = [weight for _, weight in Conditioning(3600, 1e-6).residual_filters]
    assert weights == pytest.approx([0.3746, 0.7738], abs=1e-4)


def test_scores_rank_the_rain_and_then_the_rain_around(links):
    rain = gauges()[:, 0].values
    around = np.convolve(np.sqrt(rain), np.exp(-abs(np.arange(-48, 49)) / 3), "same")
    ranks = stats.rankdata(stats.rankdata(rain, "dense") * 100 + around)
    run = replay(links, duration="1d")
    found = run["replay_score"][0].where(run["replay_rain"][0].notnull(), drop=True) / 4096
    np.testing.assert_allclose(found, special.ndtri((ranks - 0.5) / len(rain)), atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("step", [5, 45, 675])
def test_undoing_the_closing_and_the_mean_leaves_the_residual(links, step):
    """With the formulas as they are written, for the kernels of short and of long steps."""
    run = replay(links, start="2017", duration=180_000 * step, step=step, variables="rain_gaussian")
    scores = run["replay_score"][0].values / 4096
    windows = np.lib.stride_tricks.sliding_window_view(scores, 7)
    means = (windows @ literal_weights(np.arange(16) / 16).T).ravel()
    sums = np.linspace(-5, 6, 111)
    shares = special.ndtr((sums[:, None] - means[::15]) / 0.4145).mean(axis=1)
    opened = np.interp(run["rain_gaussian"][0], special.ndtri(shares), sums)
    knots = (run["time"].values - run["replay_time"].values[3]) / HOUR * 16
    residual = opened - np.interp(knots, np.arange(len(means)), means)
    persistence = np.exp(-1.638e-3 * step)
    white = signal.lfilter([1, -persistence], 1, residual)[1:] / np.sqrt(1 - persistence**2)
    assert white.std() == pytest.approx(0.4145, rel=0.01)
    assert abs(np.corrcoef(white[1:], white[:-1])[0, 1]) < 0.01
    assert abs(np.corrcoef(white, np.interp(knots, np.arange(len(means)), means)[1:])[0, 1]) < 0.01


@pytest.mark.parametrize(("step", "trust"), [("1h", 1), ("7min", 0.78), ("7min", 0.2)])
def test_the_process_is_standard_normal(links, step, trust):
    """A step of an hour sees only the borders of the record's steps."""
    found = process(links, step=step, trust=trust).values
    levels = np.quantile(found, [0.01, 0.5, 0.95, 0.99])
    np.testing.assert_allclose(levels, special.ndtri([0.01, 0.5, 0.95, 0.99]), atol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("trust", [1, 0.5])
def test_vapour_keeps_its_law_and_goes_with_rain_as_in_a_plain_run(links, trust):
    names = ["rain_gaussian", "vapour_gaussian"]
    runs = [replay(links, step="50min", trust=trust, seed=n, variables=names) for n in range(4)]
    rain, vapour = (np.ravel([run[name].values for run in runs]) for name in names)
    assert vapour.std() == pytest.approx(1, abs=0.04)
    # Σγ·2√(ββ_V) / (β + β_V), of the Recommendation's filters on one noise
    assert np.corrcoef(rain, vapour)[0, 1] == pytest.approx(0.434, abs=0.04)


@pytest.mark.slow
def test_with_seasons_each_month_is_closed_alone(links):
    record = gauges()
    record = record.where(record["time"].dt.month > 3, record / 20)
    plain, seasonal = (process(links, record, step="20min", seasons=s) for s in (False, True))
    shares = [(one > 2.326).groupby("time.quarter").mean(...).values for one in (plain, seasonal)]
    assert shares[0][0] < 0.004
    np.testing.assert_allclose(shares[1], 0.01, rtol=0.15)


@pytest.mark.parametrize("step", ["1s", "7min"])
def test_chunks_windows_and_length_change_no_bit(links, step):
    options = {"start": "2018-06-30T23:00", "step": step, "seasons": True}
    short = replay(links, end="2018-07-01T03" if step == "1s" else "2018-09", **options)["total"]
    long = replay(links, duration="200d", chunks={"time": 777}, variables="total", **options)
    np.testing.assert_array_equal(long["total"][:, 900 : short.shape[1]], short[:, 900:])


@pytest.mark.filterwarnings("ignore:the record to replay has gaps")
def test_rows_at_a_place_share_their_weather_and_a_further_site_changes_none(links):
    record = gauges()
    record[100:130] = np.nan
    twins = tx.links(lat=[48.85, 48.85, 43.6], lon=[2.35, 2.35, 1.44], frequency=30, elevation=35)
    found = process(twins, record, duration="9d", step=60).values
    np.testing.assert_array_equal(found[0], found[1])
    alone = process(links.isel(site=[1]), record, duration="9d", step=60)
    np.testing.assert_allclose(found[0], alone[0], atol=1e-4)


def test_a_task_gets_its_own_scores_alone(links):
    run = replay(links, variables="rain", chunks={"time": 2**20})
    whole = run["replay_score"].nbytes
    assert len(pickle.dumps(make_plan(recover_run(run).recipe))) < whole / 10
    (day,) = dask.optimize(run["rain"].data[:, : 2**20])
    assert len(pickle.dumps(dict(day.dask))) < whole / 5


def test_the_run_is_as_long_as_the_record_unless_told(links):
    times = replay(links, step="1h")["time"].values
    np.testing.assert_array_equal(times, gauges()["time"].values - HOUR)
    assert replay(links, start="2020-12-31", step="1h")["time"].values[-1] == times[-1]
    assert replay(links, end="2016-01-02", step="1h").sizes["time"] == 48
    with pytest.raises(tx.InputError, match="lies before the start"):
        replay(links, start="2030")


def test_gaps_are_drawn_from_the_seed_and_flagged(links):
    record = gauges(days=2200)
    peak = int(record[:9000, 0].argmax("time"))
    record[peak - 2 : peak + 3, 0] = 9
    record[peak, 0] = record[10_000:20_000, 0] = np.nan
    with pytest.warns(tx.InputWarning, match="gaps in up to 18.9 %"):
        first, second = (replay(links, record, seed=seed, step="1h") for seed in (1, 2))
    assert first["filled"].values.tolist() == [1, 0]
    is_gap = first["replay_rain"][0].isnull().values
    scores = np.array([run["replay_score"][0] / 4096 for run in (first, second)])
    np.testing.assert_array_equal(*scores[:, ~is_gap])
    assert abs(np.corrcoef(scores[:, is_gap])[0, 1]) < 0.1
    np.testing.assert_allclose(scores[:, is_gap].std(axis=1), 1, atol=0.06)
    in_storm = first["replay_time"].values == record["time"].values[peak] - HOUR
    assert (scores[:, in_storm] > 1.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
def test_a_store_needs_no_file_and_is_extended(links, tmp_path, name):
    gauges().to_netcdf(tmp_path / "rain.nc")
    options = {"start": "2018", "step": 60, "variables": "rain", "chunks": {"time": 4096}}
    first = replay(links, tmp_path / "rain.nc", duration="9d", **options)
    expected = replay(links, duration="30d", **options)["rain"].values
    (tmp_path / "rain.nc").unlink()
    tx.write(first, tmp_path / name)
    with tx.open_dataset(tmp_path / name) as stored:
        longer = tx.synthesize(stored, "30d", seed=1, replay=stored, **options)
    tx.write(longer, tmp_path / name)
    with tx.open_dataset(tmp_path / name) as stored:
        np.testing.assert_array_equal(stored["rain"], expected)
    assert expected.max() > 1
    with pytest.raises(tx.InputError, match=r"its trust is 1.0, not 0.5"):
        tx.write(replay(links, duration="30d", trust=0.5, **options), tmp_path / name)
    with pytest.raises(tx.InputError, match="holds a different run"):
        tx.write(
            replay(
                links,
                gauges()[::-1].assign_coords(time=gauges()["time"]),
                duration="30d",
                **options,
            ),
            tmp_path / name,
        )


def test_an_earlier_replay_gives_its_record_to_its_own_places(links):
    run = replay(links, duration="20d", step=60)
    again = tx.synthesize(links.isel(site=[1]), "1d", seed=1, replay=run)
    np.testing.assert_array_equal(again["replay_score"][0], run["replay_score"][1])
    with pytest.warns(tx.InputWarning, match="give that run as replay"):
        plain = tx.synthesize(run, "1d")
    assert not {"replay_row", "replay_rain", "replay", "trust"} & {*plain.variables, *plain.attrs}
    with pytest.raises(tx.InputError, match=r"no link at \(40, 1\)"):
        replay(tx.links(lat=40, lon=1, frequency=20, elevation=35), run)


def in_dry_hours(series, record):
    """The share of the highest 1 % of a series that has no rain in its record."""
    deep = series["time"].values[(series > series.quantile(0.99)).values]
    return float((record.sel(time=deep + np.timedelta64(1, "s"), method="bfill") == 0).mean())


def test_moving_links_and_budgets_follow_the_record():
    link = tx.links(lat=43.6, lon=1.44, frequency=20, min_elevation=10, **BUDGET)
    shell = tx.walker(altitude=8000, inclination=45, satellites=24, planes=4)
    run = tx.budget(replay(link, duration="100d", step="10min", orbits=shell))
    assert in_dry_hours(run["rain"][0].compute(), gauges()[:, 0]) < 0.05
    assert run["cnr"].where(run["rain"] > 5).mean() < run["cnr"].mean() - 5


def test_members_share_the_replay(links):
    frequencies = xr.DataArray([20.0, 30], dims="band").broadcast_like(links["lat"])
    both = replay(links.assign(frequency=frequencies), duration="20d", step=60)["rain"]
    alone = replay(links.assign(frequency=30.0), duration="20d", step=60)["rain"]
    np.testing.assert_allclose(both.isel(band=1), alone, rtol=1e-5)


@pytest.mark.slow
def test_the_models_in_force_have_the_same_storms(links, in_force):
    runs = [replay(links, duration="60d", step="10min", models=m) for m in ("2019", "2025")]
    np.testing.assert_allclose(runs[0]["rain"], runs[1]["rain"], rtol=1e-3, atol=1e-3)
    assert runs[1]["cloud"].mean() < runs[0]["cloud"].mean()


def on_grid():
    record = gauges(lat=[0] * 4, lon=[0] * 4)
    axes = {"time": record["time"], "latitude": [44.0, 43], "longitude": [1.0, 2]}
    return xr.DataArray(record.values.reshape(-1, 2, 2), axes, name="tp", attrs=record.attrs)


def test_a_grid_takes_the_nearest_cells(tmp_path):
    elevation = xr.DataArray([[35, np.nan], [35, 35]], {"lat": [43.1, 43.9], "lon": [1.2, 1.8]})
    cells = tx.grid(lat=[43.1, 43.9], lon=[1.2, 1.8], frequency=20, elevation=elevation)
    rain = replay(cells, on_grid(), duration="200d", step="20min")["rain"].compute()
    assert rain.sel(lat=43.1, lon=1.8).isnull().all()
    for lat, lon in ((43.1, 1.2), (43.9, 1.8)):
        own = on_grid().sel(latitude=lat, longitude=lon, method="nearest")
        assert in_dry_hours(rain.sel(lat=lat, lon=lon), own) < 0.05


def test_an_empty_cell_gives_way_to_its_neighbour():
    record = on_grid()
    record[:, 1, 0] = np.nan
    run = replay(tx.links(lat=43.4, lon=1.1, frequency=20, elevation=35), record, duration="1d")
    np.testing.assert_allclose(run["replay_rain"][0].dropna("replay_time"), record[:, 0, 0], 1e-6)
    assert run["filled"] == 1


@pytest.mark.slow
def test_the_report_shows_the_record(links, tmp_path):
    run = replay(links, end="2016-03", step="10min", impairment="rain").sel(site="Paris")
    tx.report.write(run, tmp_path / "page.html", tables=tmp_path / "tables")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert re.search("above the deepest fades.*Daily cycle", page, re.DOTALL)
    assert "nor a forecast" in page
    assert "All months have the same weather" not in page
    assert len((tmp_path / "tables/hours.csv").read_text().splitlines()) == 25


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r[:17_600], "as little as 2.0 years"),
        (lambda r: r[:, 0].drop_vars(["lat", "lon"]), "2 places share a cell"),
        (lambda r: r.where(r > 4, 0), "commoner fades fall in dry weather"),
    ],
)
def test_warnings(links, change, message):
    with pytest.warns(tx.InputWarning, match=message):
        replay(links, change(gauges()), duration="1d")


def test_a_record_of_seasons_beside_a_replay_is_named(links):
    with pytest.warns(tx.InputWarning, match="its own wet and dry years"):
        replay(links, start="2017", duration="1d", seasons=gauges().to_dataset())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: r[::24], {}, "step of 1 day.*3 hours or less"),
        (lambda r: r[:8000], {}, "must last a year"),
        (lambda r: r.where(r["time"].dt.dayofyear < 30), {}, "values for only 148 days"),
        (lambda r: r.where(r["time"].dt.month != 2), {"seasons": True}, "0 days of February"),
        (lambda r: r.where(r < 0, 0), {}, "never has rain"),
        (lambda r: r.where(r < 9, -999), {}, "has -999 mm/h"),
        (lambda r: r.cumsum("time"), {}, "running total"),
        (lambda r: r.expand_dims(model=2), {}, "is on 'model'"),
        (lambda r: r.expand_dims(number=2), {}, "is an ensemble"),
        (lambda r: r.assign_attrs(units="K"), {}, "unknown units"),
        (lambda r: r[:, :1], {}, "no value within 50 km"),
        (lambda r: True, {}, "replay must be a record"),
        (lambda r: r, {"trust": 78}, "trust must be above 0 and at most 1"),
        (lambda r: r, {"edition": "P.1853-1"}, "replays are for the total or the rain"),
    ],
)
def test_refusals(links, change, options, message):
    with pytest.raises(tx.InputError, match=message):
        replay(links, change(gauges()), **options)


def test_the_limit_on_cells_times_steps(links, monkeypatch):
    monkeypatch.setattr(hourly, "MAX_VALUES", 50_000)
    with pytest.raises(tx.InputError, match=r"2 cells.*43,920 steps.*limit of their product"):
        replay(links)
