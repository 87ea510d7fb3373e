import datetime

import numpy as np
import pandas as pd
import pytest

import tropo_xr as tx
from tropo_xr.base.durations import parse_duration, parse_end, parse_time


@pytest.mark.parametrize(
    ("seconds", "spellings"),
    [
        (
            30 * 86_400,
            [
                "30d",
                "30 days",
                " 30 D ",
                "P30D",
                datetime.timedelta(30),
                np.timedelta64(30, "D"),
                pd.Timedelta("30D"),
            ],
        ),
        (365.25 * 86_400, ["1y", "1 year", "P1Y"]),
        (5400, ["PT1H30M", "1h30m", "1.5 hours", "1,5 h", "90 min", "01:30:00", 5400]),
        (0.1, ["0.1s", "100 ms", 0.1]),
    ],
)
def test_durations(seconds, spellings):
    assert {parse_duration("duration", text) for text in spellings} == {round(seconds * 1e6)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1m", "ambiguous"),
        ("P1M", "ambiguous"),
        ("1,000 s", "ambiguous"),
        ("30", "no unit"),
        ("-1d", "above zero"),
        ("0s", "above zero"),
        ("3 dais", "did you mean"),
        (np.nan, "must be"),
    ],
)
def test_bad_durations(text, message):
    with pytest.raises(tx.InputError, match=message):
        parse_duration("duration", text)


def test_dates():
    zone = datetime.timezone(datetime.timedelta(hours=2))
    spellings = [
        "2030-01-31",
        "31/01/2030",
        "31 Jan 2030",
        "2030-01-31T02:00+02:00",
        "2030-01-31 02:00 UTC+2",
        "2030-01-31T00:00Z",
    ]
    spellings += [
        datetime.date(2030, 1, 31),
        datetime.datetime(2030, 1, 31, 2, tzinfo=zone),
        np.datetime64("2030-01-31"),
    ]
    assert {parse_time("start", text) for text in spellings} == {
        np.datetime64("2030-01-31", "us").view("i8")
    }
    for text, message in (
        ("01/02/2030", "ambiguous"),
        ("today", "no year"),
        ("2030-02-30", "not a date"),
    ):
        with pytest.raises(tx.InputError, match=message):
            parse_time("start", text)


@pytest.mark.parametrize(
    ("end", "first_left_out"),
    [
        ("2100", "2101-01-01"),
        ("2500", "2501-01-01"),
        ("2096-02", "2096-03-01"),
        ("2100-07-14", "2100-07-15"),
        ("14/07/2100", "2100-07-15"),
        ("2100-07-14T12", "2100-07-14T13"),
        ("2100-07-14 12:30", "2100-07-14T12:31"),
        ("2100-07-14T12:30+02:00", "2100-07-14T10:31"),
        ("2100-07-14T12:30:00Z", "2100-07-14T12:30:01"),
        (datetime.date(2100, 7, 14), "2100-07-15"),
        (np.datetime64("2100-07-14T12:30"), "2100-07-14T12:30:00.000001"),
    ],
)
def test_an_end_lasts_as_long_as_it_is_precise(end, first_left_out):
    assert parse_end("end", end) == np.datetime64(first_left_out, "us").astype(int)


@pytest.mark.parametrize("end", ["2030", "2030-02", "2030-02-03", "2030-02-03T04:07"])
def test_a_run_ends_where_sel_does(toulouse, end):
    options = {"start": "2029-12-31T00:03", "step": "7min", "seed": 1}
    expected = tx.synthesize(toulouse, "2y", **options).sel(time=slice(end))
    assert (
        tx.synthesize(toulouse, end=end, **options).indexes["time"].equals(expected.indexes["time"])
    )
    with pytest.raises(tx.InputError, match="lies before the start"):
        tx.synthesize(toulouse, end=end, start="2031")
