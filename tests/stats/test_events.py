import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tropo_xr as tx
from tropo_xr.stats.slopes import gaussian_taps

from .random_series import labelled, percent, runs, series

# The gaps are random, and test_gaps.py tests the warning about them.
pytestmark = pytest.mark.filterwarnings("ignore:gaps of the series begin in a fade")

THRESHOLDS, DURATIONS = [3, 0], [0.3, 0, 0.1, 1.25]


@given(series(step=0.1))
def test_durations_of_fades_and_of_the_intervals_between(case):
    values, data = case
    for function, kind, number in (
        (tx.stats.fade_duration, "above", "fades"),
        (tx.stats.interfade_duration, "below", "intervals"),
    ):
        result = function(data, THRESHOLDS, DURATIONS).compute()
        for site, threshold in np.ndindex(len(values), len(THRESHOLDS)):
            found, every = (
                result.isel(site=site, threshold=threshold),
                runs(values[site], THRESHOLDS[threshold]),
            )
            kinds = ["gap", *(run[0] for run in every), "gap"]
            events = [
                (run[2], "gap" in (kinds[i], kinds[i + 2]))
                for i, run in enumerate(every)
                if run[0] == kind
            ]
            lengths = np.array([length for length, cut in events if kind == "above" or not cut])
            longer = [lengths[lengths > round(10 * duration, 6)] for duration in DURATIONS]
            seen = np.isfinite(values[site]).sum()
            empty = 0 if seen else np.nan
            assert found[number].values.tolist() == [len(part) for part in longer]
            assert found["cut_short"] == sum(cut for _, cut in events)
            np.testing.assert_allclose(found["total_time"], [part.sum() / 10 for part in longer])
            np.testing.assert_allclose(
                found["probability"], [percent(len(part), len(lengths), empty) for part in longer]
            )
            np.testing.assert_allclose(
                found["time_share"], [percent(part.sum(), lengths.sum(), empty) for part in longer]
            )
            np.testing.assert_allclose(
                [found["longest"], found["observed_time"]], [lengths.max(initial=0) / 10, seen / 10]
            )


@given(series())
def test_deepest_events(case):
    values, data = case
    result, times = tx.stats.deepest_events(data, 2, count=3).compute(), data["time"].values
    for row, name in zip(values, data["site"].values, strict=True):
        fades = [
            (at, row[at : at + length]) for kind, at, length in runs(row, 2) if kind == "above"
        ]
        deepest = sorted(fades, key=lambda fade: -fade[1].max())[:3]
        table = (
            result.sel(site=name)
            .to_dataframe()
            .dropna()[["peak", "peak_time", "start", "duration"]]
        )
        assert table.to_numpy().tolist() == [
            [f.max(), times[at + f.argmax()], times[at], len(f)] for at, f in deepest
        ]


def plain_slopes(row, taps, lag, threshold, width):
    smooth = np.array(
        [row[at : at + len(taps)].astype(float) @ taps for at in range(len(row) - len(taps) + 1)]
    )
    starts = np.arange(len(smooth) - lag)
    level = (smooth[starts + lag // 2] + smooth[starts + (lag + 1) // 2]) / 2
    slope = (smooth[starts + lag] - smooth[starts]) / lag
    return slope[(abs(level - threshold) < width / 2) & np.isfinite(slope)]


def check_slopes(values, data, cutoff, lag):
    limits, thresholds = (
        np.array([-0.2113, 0.0013, 0.1017]),
        [1.01, 4.02],
    )  # which no sum of halves hits exactly
    result = tx.stats.fade_slope(
        data, thresholds, limits, cutoff=cutoff, interval=lag, width=2
    ).compute()
    for site, index in np.ndindex(len(values), 2):
        found = result.isel(site=site, threshold=index)
        slopes = plain_slopes(values[site], gaussian_taps(cutoff, 1), lag, thresholds[index], 2)
        assert found["samples"] == len(slopes)
        for name, x in (("exceedance", slopes), ("absolute_exceedance", abs(slopes))):
            np.testing.assert_allclose(
                found[name], [percent((x > limit).sum(), len(x)) for limit in limits]
            )
        np.testing.assert_allclose(
            found["standard_deviation"], slopes.std() if len(slopes) else np.nan, atol=1e-7
        )


@pytest.mark.slow
@given(series(), st.sampled_from([0.2, 0.05]), st.integers(1, 6))
def test_slopes(case, cutoff, lag):
    check_slopes(*case, cutoff, lag)


def test_slopes_of_rare_fades_in_a_long_series():
    values = np.full((1, 20_000), -3.0)
    for start in (0, 700, 5110, 5400, 12_000, 19_900):
        values[0, start : start + 100] += np.random.default_rng(start).uniform(3, 9, 100)
    check_slopes(values, labelled(values).chunk(time=5150), 0.02, 10)


@pytest.mark.parametrize(("cutoff", "step"), [(0.02, 1), (0.02, 10), (1, 0.01)])
def test_the_filter_is_3_db_down_at_its_cutoff(cutoff, step):
    taps = gaussian_taps(cutoff, step)
    gain = abs(taps @ np.exp(2j * np.pi * cutoff * step * np.arange(len(taps))))
    assert 20 * np.log10(gain) == pytest.approx(-3.01, abs=0.05)


def test_durations_as_text():
    fades = tx.stats.fade_duration(
        labelled([0, 5, 5, 0, 5, 0], step=60), 3, ["0s", "1 min", np.timedelta64(2, "m")]
    )
    assert fades["duration"].values.tolist() == [0, 60, 120]
    assert fades["fades"].values.ravel().tolist() == [2, 1, 0]
