"""Element sets and tracks as catalogues and other programs write them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.tables import time_tables

pytestmark = pytest.mark.filterwarnings("ignore:the track runs from")
START = "2030-01-01"


@pytest.fixture
def cases(shared):
    return shared / "cases/satcom"


def station(name="A", **values):
    return tx.links(
        name=name, **{"lat": 43.6, "lon": 1.44, "frequency": 20, "min_elevation": 10} | values
    )


def along(track, links=None, duration="50min"):
    links = station() if links is None else links
    return tx.synthesize(links, duration, start=START, track=track, seed=1)


def saved(path, text):
    path.write_text(text)
    return path


@pytest.mark.slow
def test_a_geostationary_satellite_keeps_station(cases):
    seen = tx.track(station(), tx.read_orbits(cases / "s1_geo.tle", drag=False), "10y", step="1h")[
        "elevation"
    ][:, -999:]
    fixed = tx.links(lat=43.6, lon=1.44, frequency=20, satellite_lon=13)
    np.testing.assert_allclose(seen, tx.climate(fixed)["elevation"].item(), atol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("year", [2030, 2041, 2075])
def test_a_high_apogee_flies_at_any_date(cases, year):
    orbits = tx.read_orbits(cases / "r5_high_apogee.tle", drag=False)
    distance = tx.track(station(min_elevation=5), orbits, "60d", start=str(year), step="1h")[
        "distance"
    ]
    apogee = 1.78 * (398_600.4 / (0.378 * 2 * np.pi / 86_400) ** 2) ** (1 / 3)
    assert apogee - 6400 < distance.max() < apogee


@pytest.mark.slow
def test_satellites_that_decay_leave_service_whatever_the_chunks(cases):
    orbits = tx.read_orbits(cases / "r1_two_decaying.tle")
    with pytest.warns(tx.InputWarning, match="2 of 6 satellites") as caught:
        whole = tx.track(station(), orbits, "25d", step=60)
    assert len(caught) == 1
    with pytest.warns(tx.InputWarning):
        cut = tx.synthesize(station(), "25d", orbits=orbits, step=60, seed=1, chunks={"time": 7001})
    np.testing.assert_array_equal(whole["elevation"], cut["elevation"])
    late = {"time": slice("2030-01-24", None)}
    lasting = tx.track(station(), orbits.isel(satellite=slice(4)), "25d", step=60)
    np.testing.assert_allclose(
        whole["elevation"].sel(late), lasting["elevation"].sel(late), atol=0.01
    )
    assert whole["elevation"].count() > lasting["elevation"].count()


def test_satellites_that_share_a_number_are_all_kept(cases):
    found, expected = (
        tx.read_orbits(cases / name) for name in ("w1_two_shells.tle", "w1_control.tle")
    )
    for name in ("mean_motion", "mean_anomaly", "right_ascension"):
        np.testing.assert_array_equal(found[name], expected[name])


def test_other_forms_of_elements(cases, tmp_path):
    assert tx.read_orbits(cases / "r2_count_line.txt")["satellite"].values.tolist() == [
        "S-0",
        "S-1",
        "S-2",
        "S-3",
    ]
    text = (
        (cases / "r4_omm.kvn")
        .read_text()
        .replace("\nEPOCH = 2030-01-01T00:00:00", "\nEPOCH = 2007-064T10:34:41")
    )
    orbit = tx.read_orbits(saved(tmp_path / "a.kvn", text.replace("= 53", "= 53 [deg]")))
    assert orbit["epoch"] == np.datetime64("2007-03-05T10:34:41")
    assert (orbit["inclination"], orbit["eccentricity"]) == (53, 0.001)


@pytest.mark.slow
def test_a_moving_run_has_the_same_bits_in_any_chunks():
    shell = tx.walker(altitude=550, inclination=53, satellites=360, planes=20)
    first, second = (
        tx.synthesize(station(), "4h", orbits=shell, seed=1, chunks={"time": n})
        for n in (701, 14_400)
    )
    xr.testing.assert_equal(first, second)


def test_a_range_in_metres_is_refused_until_it_says_so(cases, tmp_path):
    with pytest.raises(tx.InputError, match=r"metres or km; name the column 'range \(m\)'"):
        along(cases / "s2_range_in_metres.csv")
    named = tx.table(cases / "s2_range_in_metres.csv", columns={"range": "range (m)"})
    xr.testing.assert_allclose(
        along(named)["distance"], along(cases / "s2_control.csv")["distance"], atol=0.06
    )
    links = pd.DataFrame({"lat": [45], "lon": 5, "Slant range": 38_000_000})
    with pytest.warns(tx.InputWarning, match="metres or in km.*is not used"):
        assert "distance" not in tx.read_links(links, frequency=20, elevation=35)
    named = tx.read_links(
        links, frequency=20, elevation=35, columns={"Slant range": "distance (m)"}
    )
    assert named["distance"] == 38_000


def test_a_section_belongs_to_its_station(cases):
    both = along(cases / "s3_two_stations.txt", station(["B", "A"], lat=[48, 43.6]))["elevation"]
    xr.testing.assert_equal(both.sel(site=["A"]), along(cases / "s3_control.txt")["elevation"])
    assert both.count("time").values.tolist() == [241, 121]
    assert along(cases / "s3_two_stations.txt")["elevation"].count() == 121


def test_two_satellites_at_once_are_refused(cases, tmp_path):
    with pytest.raises(tx.InputError, match="2 satellites in turn.*keep only the rows"):
        along(cases / "w2_two_satellites.txt")
    first, _, third = (cases / "w2_two_satellites.txt").read_text().split("\n\n")[:3]
    assert along(saved(tmp_path / "a.txt", f"{first}\n\n{third}"))["elevation"].count() == 2 * 241


def test_the_satellites_angles_are_named(cases):
    with pytest.raises(tx.InputError, match="the satellite's angles to the station"):
        along(cases / "r6_satellite_to_station.txt")


@pytest.mark.filterwarnings("ignore:.*(ignored|not used)")
@pytest.mark.parametrize("name", ["r7_spaced_time.txt", "r8_alt_and_elevation.csv"])
def test_other_layouts(cases, name):
    elevation = along(cases / name)["elevation"]
    assert elevation.count() == 241
    assert elevation.max() == pytest.approx(66.13)


TIMES = {
    "Time (EpSec)": ("180", "240"),
    "time (min)": ("3", "4"),
    "seconds since 2030-01-01 00:03": ("0", "60"),
    "unix time": ("1893456180", "1893456240"),
    "timestamp": ("1893456180000", "1893456240000"),
    "MJD": ("62502.00208333333", "62502.00277777778"),
    "Date,Time": ("2030-01-01,00:03:00", "2030-01-01,00:04:00"),
    "Date (dd/mm/yyyy),UTC": ("01/01/2030,0:03", "01/01/2030,0:04"),
    "Year,Month,Day,Hour,Minute": ("2030,1,1,0,3", "2030,1,1,0,4"),
    "time": ("2030-01-01T02:03+02:00", "2030-01-01T02:04+02:00"),
}


@pytest.mark.slow
@pytest.mark.parametrize("title", TIMES)
@pytest.mark.parametrize("is_long", [False, True])
def test_ways_to_give_a_time(tmp_path, monkeypatch, title, is_long):
    if is_long:
        monkeypatch.setattr(time_tables, "_LONG", 0)
    first, second = TIMES[title]
    path = saved(tmp_path / "a.csv", f"{title},El (deg)\n{first},20\n{second},26\n")
    elevation = along(path, duration="5min")["elevation"].values[0]
    np.testing.assert_allclose(elevation[180:241], np.linspace(20, 26, 61), atol=1e-4)
    assert np.isfinite(elevation).sum() == 61


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("time,el\n180,20\n240,26", r"no unit; give it a title such as 'time \(s\)'"),
        ("time,el\n01/02/2030 00:03,20\n01/02/2030 00:04,26", r"add \(dd/mm/yyyy\)"),
        ("time,el\n00:03:00,20\n00:04:00,26", "has no date"),
        ("local time,el\n2030-01-01 00:03,20\n2030-01-01 00:04,26", "time"),
        ("time,el\n2030-01-01 00:03 CET,20\n2030-01-01 00:04 CET,26", "names a zone"),
    ],
)
def test_a_time_in_doubt_is_refused(tmp_path, rows, cause):
    with pytest.raises(tx.InputError, match=cause):
        along(saved(tmp_path / "a.csv", rows))


@pytest.mark.slow
def test_sites_with_times_of_their_own_are_refused_before_they_are_spread():
    sites = np.repeat(np.arange(2000), 10)
    track = pd.DataFrame({"site": sites, "time (s)": np.arange(sites.size), "elevation": 30.0})
    with pytest.raises(tx.InputError, match="40,000,000 pairs of a site and a time"):
        along(track)


def report(sections):
    def section(title, minute):
        rows = "".join(
            f"1 Jan 2030 00:{minute:02}:{second:02}.000,200,30,900\n" for second in range(60)
        )
        return (
            f'\n"{title}"\n\n"Time (UTCG)","Azimuth (deg)","Elevation (deg)","Range (km)"\n{rows}'
        )

    return "".join(section(title, 2 * at) for at, title in enumerate(sections))


@pytest.mark.slow
@pytest.mark.parametrize("is_long", [False, True])
def test_sections_of_a_csv_report(tmp_path, monkeypatch, is_long):
    if is_long:
        monkeypatch.setattr(time_tables, "_LONG", 0)
    path = saved(tmp_path / "a.csv", report(["A to S_1"] * 5 + ["A to S_2", "B to S_1"]))
    assert along(path, station(["A", "B"], lat=[43.6, 48]))["elevation"].count(
        "time"
    ).values.tolist() == [360, 60]


@pytest.mark.filterwarnings("ignore:.*ignored")
def test_an_observer_table_of_horizons(tmp_path):
    rows = [f" 2030-Jan-01 00:0{minute},N,m, 234.4,    {20 + minute}.0," for minute in range(3)]
    head = [
        "*" * 40,
        "Table format    : Comma Separated Values",
        " Date__(UT)__HR:MN, , ,Azi_(a-app), Elev_(a-app),",
    ]
    text = "\n".join(
        [
            *head,
            "*" * 40,
            "$$SOE",
            *rows,
            "$$EOE",
            "*" * 40,
            "Column meaning:",
            "1 au = 149597870.7 km",
        ]
    )
    np.testing.assert_allclose(
        along(saved(tmp_path / "a.txt", text))["elevation"][0, :121], np.linspace(20, 22, 121)
    )
    with pytest.raises(tx.InputError, match="at 2030-01-01 00:01:00"):
        along(saved(tmp_path / "a.txt", text.replace("21.0", "92.3")))


def test_a_prediction_on_a_drifting_satellite_says_so(cases):
    orbits = tx.read_orbits(cases / "s1_geo.tle")
    with pytest.warns(
        tx.RangeWarning, match="elevations of 2029-12-22 to 2030-01-10, and they drift"
    ):
        tx.predict(
            station(),
            1,
            orbits=orbits.assign(
                mean_motion=orbits["mean_motion"] - 0.01, mean_anomaly=orbits["mean_anomaly"] + 40
            ),
        )
    assert tx.predict(station(), 1, orbits=orbits)["in_view"] == 100


def test_dates_that_start_like_a_footnote_are_all_read(tmp_path):
    rows = "".join(f"1 Jan 2030 23:0{minute}:00,{minute}\n" for minute in range(4))
    log = time_tables.read_log(
        saved(tmp_path / "a.csv", f"time,loss\n{rows}* measured\n(4 rows)\n")
    )
    assert log["loss"].values.tolist() == [0, 1, 2, 3]
