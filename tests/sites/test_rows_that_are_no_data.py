"""Totals, units, comments and statistics among the rows of a table."""

import numpy as np
import pandas as pd
import pytest

import tropo_xr as tx

HEADER, ROWS = "name,lat,lon,frequency\n", "A,43.6,1.4,20\nB,48,2,20\n"
MOVING = {"lat": 45, "lon": 9, "frequency": 19, "min_elevation": 5}
CURVE = {"percent": [0.01, 0.1, 1], "attenuation": [30, 12, 3]}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return tmp_path / "a.csv"

    return save


@pytest.mark.parametrize(
    "rows",
    [
        ROWS + "Total,,,40\n",
        ROWS + "Grand total (2 sites):,-,-,-\n",
        ROWS + "Sum,91.6,3.4,40\n",
        ROWS + "Mean,45.8,1.7,20\nTotal,,,\n",
        ROWS.replace("B,", "Subtotal,,,20\nB,"),
    ],
)
def test_a_row_of_totals_is_no_link(saved, rows):
    for table in (saved(HEADER + rows), pd.read_csv(saved(HEADER + rows))):
        with pytest.warns(tx.InputWarning, match="read as a summary"):
            assert tx.read_links(table, elevation=35)["lat"].values.tolist() == [43.6, 48]


def test_a_site_may_be_called_total(saved):
    links = tx.read_links(saved(HEADER + ROWS + "Total HQ,48.9,2.2,20\n"), elevation=35)
    assert links["site"].values.tolist() == ["A", "B", "Total HQ"]


@pytest.mark.parametrize(
    "units", ["-,deg,deg,GHz", "-,-,-,-", ",-,-,-", "(-),(-),(-),(-)", "–,–,–,GHz"]
)
def test_a_row_of_units_may_have_dashes(saved, units):
    links = tx.read_links(saved(f"{HEADER}{units}\n{ROWS}"), elevation=35)
    assert links["lat"].values.tolist() == [43.6, 48]


@pytest.mark.parametrize("delimiter", [", ", "; ", "\t", "  "])
@pytest.mark.parametrize(
    "comment", ["att = attenuation (dB); p = time (%)", "attenuation by percent of a year"]
)
def test_a_comment_that_mentions_the_columns_is_not_their_header(saved, delimiter, comment):
    rows = [("# Time exceeded (%)", "att_rain (dB)"), *zip(*CURVE.values(), strict=True)]
    lines = [f"# {comment}", *(delimiter.join(map(str, row)) for row in rows)]
    links = tx.links(lat=42, lon=13.6, frequency=30, elevation=40)
    fitted = tx.parameters(links, measured={"rain": saved("\n".join(lines))})
    assert fitted["rain_measured"].values.tolist() == [CURVE["attenuation"]]


def passes():
    header = '"Time (UTCG)","Azimuth (deg)","Elevation (deg)","Range (km)"'
    for hour, highest in enumerate((20, 40, 15)):
        yield header
        for minute, elevation in enumerate((10, highest, 10)):
            yield f"1 Jan 2030 0{hour}:0{minute}:00.000,{100 + 30 * minute},{elevation},1500"
        yield f"\nSection Statistics\nMean Elevation,,,{(20 + highest) / 3:.3f},\n"


def test_a_run_follows_the_sections_of_a_report_to_their_end(saved):
    run = tx.synthesize(tx.links(**MOVING), track=saved("\n".join(passes())), step=60, seed=1)
    assert run["time"].values[-1] == np.datetime64("2030-01-01T02:02")
    elevation = run["elevation"].values[0]
    expected = [10, 20, 10, 10, 40, 10, 10, 15, 10]
    np.testing.assert_allclose(elevation[~np.isnan(elevation)], expected, atol=1e-4)
