"""ACM, its throughput and the search for fades, against plain loops."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tropo_xr as tx

# The gaps and the delays are random, and tests/stats/test_gaps.py tests the warnings about them.
pytestmark = pytest.mark.filterwarnings(
    "ignore:gaps of the series begin in a fade", "ignore:the delay .*is rounded up"
)
TABLE = pd.DataFrame(
    {"MODCOD": list("dbacx"), "Es/N0 (dB)": [9.1, 2.3, -1, 5, 6], "Efficiency": [4, 1, 0.5, 2, 1.5]}
)
MODES = [(-1, 0.5), (2.3, 1), (5, 2), (9.1, 4)]


def wandering(seed, chunk):
    random = np.random.default_rng(seed)
    values = np.round(4 + 7 * np.sin(random.normal(0, 0.2, (2, 700)).cumsum(axis=1)), 1)
    values[random.random(values.shape) < 0.01 * (seed % 4)] = np.nan
    series = xr.DataArray(
        values.astype("f4" if seed % 2 else "f8"),
        {"site": ["a", "b"], "time": pd.date_range("2030", periods=700, freq="2s")},
    )
    return series.values.tolist(), (series.T if seed % 3 else series).chunk(time=chunk)


@pytest.mark.slow
@given(
    st.integers(0, 99),
    st.integers(60, 800),
    st.sampled_from([0, 0.5]),
    st.sampled_from([0, 1, 2, 250]),
    st.booleans(),
)
def test_acm_and_throughput(seed, chunk, margin, delay, moves):
    rows, series = wandering(seed, chunk)
    series = series.assign_attrs({"gaps": "out of view"} if moves else {}).assign_coords(
        symbol_rate=("site", [10, 20])
    )
    service, lag = (
        tx.acm(series, modcods=TABLE, margin=margin, delay=delay).compute(),
        -(-delay // 2),
    )
    found = tx.stats.throughput(service.chunk(time=chunk), 90).compute()
    for site, values in zip("ab", rows, strict=True):
        modes, efficiency = [], []
        for now, value in enumerate(values):
            past = values[now - lag] if now >= lag else np.nan
            mode = max(
                (at for at, (need, _) in enumerate(MODES) if past >= need + margin), default=0
            )
            modes.append(-1 if np.isnan(value) else mode)
            efficiency.append(
                np.nan
                if np.isnan(value) and not moves
                else MODES[mode][1] * (value >= MODES[mode][0])
            )
        np.testing.assert_array_equal(service["modcod"].sel(site=site), modes)
        np.testing.assert_array_equal(service["efficiency"].sel(site=site), efficiency)
        own, known = found.sel(site=site), np.array(efficiency)[~np.isnan(efficiency)]
        switches = sum(a != b and min(a, b) >= 0 for a, b in itertools.pairwise(modes))
        assert own["availability"] == pytest.approx(100 * np.mean(known > 0))
        assert own["mean_bit_rate"] == pytest.approx(known.mean() * own["symbol_rate"].item())
        assert own["efficiency"] == max(
            level for level in [0, *known] if np.mean(known >= level) >= 0.9
        )
        assert own["mode_share"].sel(mode="c") == pytest.approx(100 * np.mean(known == 2))
        assert own["switches_per_year"] == pytest.approx(switches * 31_557_600 / (2 * len(known)))


@given(st.integers(0, 99), st.integers(30, 800), st.integers(1, 8))
def test_find_fades(seed, chunk, count):
    rows, series = wandering(seed, chunk)
    expected = []
    for site, values in zip("ab", rows, strict=True):
        start = 0
        for is_fade, run in itertools.groupby(values, lambda value: value > 6.05):
            run = list(run)
            is_whole = (
                0 < start < 700 - len(run)
                and not np.isnan([values[start - 1], values[start + len(run)]]).any()
            )
            if is_fade and is_whole and 7.05 <= max(run) <= 10.95 and 2 <= len(run) <= 60:
                expected.append((start, site, 2 * len(run), max(run)))
            start += len(run)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = tx.stats.find_fades(
            series, above=6.05, peak=(7.05, 10.95), lasting=(4, "2min"), count=count
        )
    starts = series.indexes["time"].get_indexer(found["start"].values)
    assert (
        list(
            zip(starts, *(found[name].values for name in ("site", "duration", "peak")), strict=True)
        )
        == sorted(expected)[:count]
    )
    assert any("hold only" in str(warning.message) for warning in caught) == (len(expected) < count)


def test_the_search_stops_when_it_has_enough(toulouse):
    run, seen = tx.synthesize(toulouse, "1000y", seed=1, variables="rain")["rain"], []
    fade = tx.stats.find_fades(
        run, above=3, peak=10, count=1, progress=lambda *state: seen.append(state)
    ).isel(fade=0)
    assert seen[-1][0] < seen[-1][1] / 100
    assert run.sel(time=fade["peak_time"].values).compute().item() == fade["peak"].item() >= 10


def test_misuse_is_named(toulouse, tmp_path):
    run = tx.budget(tx.synthesize(toulouse.assign(clear_sky_cnr=12), "6h", step=60, seed=1))
    with pytest.warns(tx.InputWarning, match="rounded up to 1 minute"):
        service = tx.acm(run["cnr"], delay="0.25 s")
    for spoilt in (service.isel(mode=slice(5, None)), service.resample(time="1h").mean()):
        with pytest.raises(tx.InputError, match="all of its modes"):
            tx.stats.throughput(spoilt)
    summed = pd.DataFrame(
        {"name": ["A", "B", "Total"], "threshold": [1, 5, 6], "efficiency": [1, 2, 3]}
    )
    with pytest.raises(tx.InputError, match="'Total' looks like a summary"):
        tx.acm(run["cnr"], modcods=summed.assign(threshold=[1, 5, 7]))
    with pytest.warns(tx.InputWarning, match="read as a summary"):
        assert tx.acm(run["cnr"], modcods=summed)["mode"].values.tolist() == ["A", "B"]
    with pytest.raises(tx.InputError, match="falls in a fade"):
        tx.stats.find_fades(run["cnr"], above=3)
    with pytest.warns(tx.InputWarning, match="as a loss"):
        tx.export(run, tmp_path, format="sns3", variable="cnr")
    with pytest.warns(tx.InputWarning, match="'MHz' is not a unit of eirp"):
        assert "eirp" not in tx.read_links(
            pd.DataFrame([{"lat": 45, "lon": 5, "EIRP (MHz)": 50}]), frequency=20, elevation=9
        )
