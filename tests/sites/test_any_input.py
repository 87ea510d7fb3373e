"""Whatever a parser is given, it returns or raises an InputError. Good files are spoilt in a few places each."""

import contextlib
import io
import json
import tempfile
import zipfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tropo_xr as tx
from tropo_xr.base.durations import parse_duration, parse_end, parse_time
from tropo_xr.orbits.given import read_track
from tropo_xr.service.modcods import read_modcods
from tropo_xr.synthesis.exceedance_table import read_exceedance
from tropo_xr.tables.time_tables import read_log

from ..rules.calls import TLE, signed

pytestmark = pytest.mark.filterwarnings(
    "ignore::tropo_xr.errors.InputWarning", "ignore::tropo_xr.errors.RangeWarning"
)

OMM = {
    "OBJECT_NAME": "A", "NORAD_CAT_ID": 7, "EPOCH": "2030-001T00:00:00", "MEAN_MOTION": 15.06, "ECCENTRICITY": 0.001,
    "INCLINATION": 53, "RA_OF_ASC_NODE": 0, "ARG_OF_PERICENTER": 0, "MEAN_ANOMALY": 0, "BSTAR": 1e-4,
}  # fmt: skip
POINT = {
    "type": "Feature",
    "properties": {"name": "A"},
    "geometry": {"type": "Point", "coordinates": [1.4, 43.6, 9]},
}
KML = "<kml><Placemark><name>A</name><Point><coordinates>1.44,43.6,150</coordinates></Point></Placemark></kml>"
SECTION = "A-To-Sat\n---\nTime (UTCG)   Elevation (deg)   Range (km)\n1 Jan 2030 00:0{}:00.000   26.8   1072.0\n"
PIECES = [
    *"\n\r\t\0 ,;:\"'-+./()[]{}<>=#%°′″−٣²é\ufeffeETZNW019", "", "nan", "inf", "1e999", "1e-999", "9" * 30, "9" * 5000,
    "null", "true", "[]", "{}", "0/0", "time", "lat", " since ", "(ms)", "(km)", "1e18", "-1", "0000", "-To-", "&#0;",
]  # fmt: skip


def links(path):
    return tx.read_links(path, frequency=20, elevation=35)


def orbits(path):
    link = tx.links(lat=45, lon=5, altitude=0, frequency=20, min_elevation=10)
    return tx.track(link, tx.read_orbits(path), "3h", step="1h").compute(scheduler="synchronous")


def with_checksums(path):
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
    sums = (
        sum(int(c) if c in "0123456789" else c == "-" for c in line[:68]) % 10 for line in lines
    )
    mended = (
        line[:68] + str(total) if len(line) > 60 else line
        for line, total in zip(lines, sums, strict=True)
    )
    path.write_text("\n".join(mended), encoding="utf-8")
    return orbits(path)


def zipped(text):
    with io.BytesIO() as packed:
        with zipfile.ZipFile(packed, "w") as archive:
            archive.writestr(zipfile.ZipInfo("doc.kml"), text)
        return packed.getvalue()


FILES = {
    "links.csv": (
        links,
        "name,lat,lon,altitude (m),EIRP (W)\nA,43.6,1.44,150,90\nB,48.1,-2.5,20,80\n",
    ),
    "angles.csv": (links, "name;lat;lon\nA;43°36′12″N;1°26,4′E\nB;N 48 06 00;0023000W\n"),
    "links.txt": (links, "# name lat lon\nA   43.6   1.44\nB   48.1   -2.5\n"),
    "links.geojson": (links, json.dumps({"type": "FeatureCollection", "features": [POINT]})),
    "links.kml": (links, KML),
    "links.kmz": (links, zipped(KML)),
    "a.tle": (with_checksums, signed(TLE)),
    "omm.json": (orbits, json.dumps([OMM])),
    "omm.csv": (orbits, f"{','.join(OMM)}\n{','.join(map(str, OMM.values()))}\n"),
    "omm.kvn": (
        orbits,
        "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in OMM.items()),
    ),
    "omm.xml": (
        orbits,
        f"<omm><segment>{''.join(f'<{k}>{v}</{k}>' for k, v in OMM.items())}</segment></omm>",
    ),
    "track.csv": (
        read_track,
        "site,time,el,range,satellite\nA,2030-01-01T00:03,27,1057,S\nA,2030-01-01T00:04,35,886,S",
    ),
    "track.txt": (read_track, SECTION.format(1) + "\n" + SECTION.format(2)),
    "unix.csv": (read_track, "time (s since 2030-01-01),elevation (rad)\n0,0.4\n60,0.5\n"),
    "log.csv": (
        read_log,
        "Date,Time,Level (dBm)\n13/01/2030,23:00:00,-60.0\n13/01/2030,23:01:00,-61.5\n",
    ),
    "parts.csv": (read_log, "Year,Month,Day,Hour,loss\n2030,1,1,0,2\n2030,1,1,1,3\n"),
    "modcods.csv": (
        read_modcods,
        "Modulation,Bits per symbol,Code rate,Eb/No\nQPSK,2,1/2,1.0\n8PSK,3,2/3,3.6\n",
    ),
    "curve.csv": (
        lambda path: read_exceedance(path, "rain", ["A"]),
        "percent,attenuation\n1,4\n0.1,9\n0.01,27\n",
    ),
}
EDITS = st.lists(
    st.tuples(
        st.integers(0, 999), st.sampled_from([0, 0, 1, 1, 2, 9, 999]), st.sampled_from(PIECES)
    ),
    min_size=1,
    max_size=3,
)


def spoilt(good, edits):
    """Each edit replaces some bytes with a piece."""
    data = good.encode() if isinstance(good, str) else good
    for at, length, piece in edits:
        at %= len(data) + 1
        data = data[:at] + piece.encode() + data[at + length :]
    return data


def read(name, edits):
    reader, good = FILES[name]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(spoilt(good, edits))
        return reader(Path(folder, name))


@pytest.mark.parametrize("name", FILES)
def test_the_unspoilt_file_is_read(name):
    assert read(name, []) is not None


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
@given(edits=EDITS)
@settings(max_examples=settings().max_examples // 3)
def test_a_spoilt_file(name, edits):
    with contextlib.suppress(tx.InputError):
        assert read(name, edits) is not None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parse", "good"),
    [
        (parse_duration, "1d 2.5h"),
        (parse_duration, "PT10M"),
        (parse_time, "2030-01-01T00:03+02:00"),
        (parse_end, "2030"),
    ],
)
@given(edits=EDITS)
def test_a_spoilt_time(parse, good, edits):
    with contextlib.suppress(tx.InputError):
        assert isinstance(parse("time", spoilt(good, edits).decode(errors="replace")), int)


def test_nested_placemarks_are_read_once(tmp_path):
    (tmp_path / "a.kml").write_text(
        KML.replace("<kml>", "<kml>" + "<Folder>" * 5000).replace(
            "</kml>", "</Folder>" * 5000 + "</kml>"
        )
    )
    assert links(tmp_path / "a.kml")["lat"].values.tolist() == [43.6]


def test_an_archive_whose_members_lie_before_its_start():
    with pytest.raises(tx.InputError, match="is damaged"):
        read("links.kmz", [(4, 2, "\n")])
