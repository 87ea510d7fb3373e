import json

import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx


def test_every_format_gives_the_same_elements(shared):
    tle, *others = (
        tx.read_orbits(shared / f"orbits/iridium-next.{suffix}")
        for suffix in ("tle", "json", "csv")
    )
    for other in others:
        xr.testing.assert_allclose(
            *(o.drop_vars(["epoch", "propagator"]) for o in (tle, other)), atol=1e-7
        )
        assert abs(tle["epoch"] - other["epoch"]).max() < np.timedelta64(1, "ms")
    first, other = (
        tx.read_orbits(shared / f"orbits/sample-omm.{suffix}") for suffix in ("xml", "csv")
    )
    xr.testing.assert_equal(first, other)
    assert first["drag_term"] == -0.22483e-4
    assert tx.read_orbits(shared / "orbits/alpha5.tle")["satellite"] == "270000"
    assert tx.read_orbits(shared / "orbits/six-digit.json")["satellite"][0] == "UNKNOWN (270000)"


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("iss.tle", lambda text: text.replace(" 51.6", " 52.6"), r"line 3 \(ISS.*checksum"),
        ("iss.tle", lambda text: text.rstrip()[:-9], r"line 3 \(ISS.*60 characters"),
        ("iss.tle", lambda text: "\n".join(text.splitlines()[:2]), "lacks its second line"),
        ("iss.tle", lambda text: "\n".join(text.splitlines()[::2]), "lacks its first line"),
        ("iss.tle", lambda text: "<html>", "not valid XML"),
        ("iss.tle", lambda text: "No GP data found", "is it TLE or OMM"),
        ("sample-omm.csv", lambda text: text.rstrip()[:-30], "is it cut"),
        (
            "sample-omm.csv",
            lambda text: text.replace(".1845686", "1.8"),
            "'VANGUARD 1': eccentricity is 1.8",
        ),
        ("sample-omm.xml", lambda text: text.replace(">SGP4<", ">DSST<"), "only SGP4's"),
        (
            "sample-omm.json",
            lambda text: json.dumps([json.loads(text)[0] | {"BSTAR": None}]),
            "no number for BSTAR",
        ),
    ],
)
def test_a_bad_set_is_named(shared, tmp_path, name, spoil, message):
    (tmp_path / name).write_text(spoil((shared / "orbits" / name).read_text()))
    with pytest.raises(tx.InputError, match=message):
        tx.read_orbits(tmp_path / name)


def test_nothing_flies_on_in_silence(shared):
    link, path = (
        tx.links(lat=45, lon=5, frequency=20, min_elevation=25),
        shared / "orbits/starlink-sample.tle",
    )
    orbits = tx.read_orbits(path)
    with pytest.raises(tx.InputError, match="which last 30 days.*drag=False"):
        tx.track(link, orbits, "1d", start="2027-01-01")
    assert (
        tx.track(link, tx.read_orbits(path, drag=False), "1h", start="2036-01-01")[
            "elevation"
        ].max()
        > 25
    )
    with pytest.warns(
        tx.InputWarning, match=r"\d of 302 satellites, such as 'STARLINK-\d+', are out of service"
    ):
        tx.track(link, orbits, "20d")


def test_a_walker_shell():
    star = tx.walker(
        altitude=780, inclination=86.4, satellites=66, planes=6, phasing=2, pattern="star"
    )
    assert np.unique(star["right_ascension"]).tolist() == [0, 30, 60, 90, 120, 150]
    np.testing.assert_allclose(star["mean_anomaly"][[1, 11]], [360 / 11, 720 / 66])
    assert 1440 / star["mean_motion"][0] == pytest.approx(100.45, abs=0.01)
    with pytest.raises(tx.InputError, match="equal planes"):
        tx.walker(altitude=780, inclination=86.4, satellites=66, planes=7)


def passes(folder, rows, header="time,elevation,satellite"):
    start, columns = np.datetime64("2026-04-27T01:00:00"), header.count(",")
    lines = [",".join(map(str, [start + seconds, *cells[:columns]])) for seconds, *cells in rows]
    (folder / "track.csv").write_text("\n".join([header, *lines]))
    link = tx.links(lat=43.6, lon=1.44, frequency=20, min_elevation=10)
    return tx.synthesize(link, rows[-1][0], track=folder / "track.csv", seed=1)["elevation"].values[
        0
    ]


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_track_of_satellites_in_turn_is_not_read_as_one(tmp_path, count):
    rows = [(10 * k, 20 + 31 * (k % count) % 50 + k / 10, f"SAT-{k % count}") for k in range(30)]
    with pytest.raises(
        tx.InputError,
        match=f"{count} satellites in turn from 2026-04-27T01:00:00; keep only the rows",
    ):
        passes(tmp_path, rows)
    with pytest.warns(tx.InputWarning, match="jumps to and fro"):
        passes(tmp_path, rows, "time,elevation")
    assert passes(tmp_path, rows[::count])[10] == pytest.approx(20.1)


@pytest.mark.parametrize("title", ["satellite", "Satellite Name", "NORAD ID", "serving"])
def test_a_named_handover_is_not_interpolated(tmp_path, title):
    rows = [
        (0, 30, "A 1.5"),
        (10, 20, "A 1.5"),
        (20, 80, 7),
        (30, 60, ""),
        (40, 70, "C"),
        (50, 50, "C"),
    ]
    assert passes(tmp_path, rows, f"time,elevation,{title}")[5::10].tolist() == [25, 20, 70, 60, 60]
