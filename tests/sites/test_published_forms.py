"""Station lists in the forms that their owners publish."""

import csv
import io
import json
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import event, given, settings
from hypothesis import strategies as st

import tropo_xr as tx

pytestmark = pytest.mark.filterwarnings("ignore::tropo_xr.errors.InputWarning")
PATH = {"frequency": 20, "elevation": 30}
TWO = [[-23.5125, -46.625], [48.5, 2.25]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "sites").write_bytes(content.encode() if isinstance(content, str) else content)
        return tx.read_links(tmp_path / "sites", **PATH | options)

    return read


def places(links):
    return np.stack([links["lat"], links["lon"]], axis=1)


@pytest.mark.parametrize(
    ("name", "options", "totals"),
    [
        ("a1_degrees_header.csv", {}, [15.14, 5.89, 25.05]),
        ("a1_degrees_unit_row.csv", {}, [15.14]),
        ("a5_unit_row_range.csv", {}, [16.62]),
        ("a5_unit_row_symbol.csv", {}, [16.62]),
        ("a6_no_header.txt", {"columns": ["-", "name", "lat", "lon", "-"]}, [15.14, 5.89]),
        ("a6_spaces.txt", {"columns": ["lat", "lon", "-"]}, [15.14, 5.89]),
        ("a7_points.geojson", {}, [15.14]),
    ],
)
def test_totals_of_the_hard_cases(shared, name, options, totals):
    links = tx.read_links(shared / "cases/inputs" / name, **PATH, **options)
    np.testing.assert_allclose(tx.predict(links, 0.01)["total"], totals, atol=0.005)


def test_the_other_hard_cases(shared):
    def case(name, **options):
        return tx.read_links(shared / "cases/inputs" / name, **options)

    for name in ("a2_split_dms.csv", "a2_split_dms_deg.csv"):
        assert places(case(name, **PATH)).tolist() == [[25.75, -80.5], [13.5, 144.75]]
    with pytest.warns(tx.InputWarning, match="row 7.*as notes"):
        assert case("a3_footnote.csv", **PATH)["site"].values.tolist() == ["Firtown", "Gumtown"]
    with pytest.warns(tx.InputWarning, match="numbered 2"):
        assert case("a4_repeated_city.csv", **PATH)["site"].values.tolist() == [
            "Firtown (1)",
            "Firtown (2)",
        ]
    for name in ("a6_no_header.txt", "a6_spaces.txt"):
        with pytest.raises(tx.InputError, match="columns=.*--columns"):
            case(name, **PATH)
    hop = case("a8_two_ends.csv")
    assert (places(hop).tolist(), hop["tilt"].item(), hop["site"].item()) == (
        [[45.02, 10]],
        90,
        "hop1",
    )
    assert tx.predict(hop, 0.01)["rain"].item() == pytest.approx(16.00, abs=0.005)
    assert case("a9_rounding_zero.csv", **PATH)["altitude"].values.tolist() == [0, 0]
    length = xr.load_dataset(shared / "cases/inputs/a10_length_in_metres.nc")["length"]
    assert tx.links(lat=45, lon=10, frequency=25, path_length=length)["path_length"].item() == 0.7
    weather = case("c1_unused_weather.csv", **PATH)
    with pytest.warns(
        tx.InputWarning, match="predict does not use the given pressure, vapour_density"
    ):
        tx.predict(weather, 0.01)


KML = """<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>All</name>
<Placemark><name>A</name><Point><coordinates>-46.625,-23.5125,0</coordinates></Point></Placemark><Folder>
<Placemark><name>B</name><Point><coordinates> 2.25, 48.5,30 </coordinates></Point></Placemark></Folder>
<Placemark><Polygon/></Placemark></Document></kml>"""


def zipped(text):
    with zipfile.ZipFile(raw := io.BytesIO(), "w") as archive:
        archive.writestr("doc.kml", text)
    return raw.getvalue()


def feature(geometry, coordinates, **properties):
    return {
        "type": "Feature",
        "geometry": {"type": geometry, "coordinates": coordinates},
        "properties": properties,
    }


FRAME = pd.DataFrame(TWO, columns=["lat", "lon"])
FORMS = {
    "letters": "LATD,LATM,LATS,LATH,LONGD,LONGM,LONGS,LONGH\n23,30,45,S,46,37,30,W\n48,30,0,N,2,15,,E",
    "underscores": "lat_d,lat_m,lat_s,lat_ns,lon_d,lon_m,lon_s,lon_ew\n23,30,45,s,46,37,30,w\n48,30,0,n,2,15,0,e",
    "signed degrees": "lat deg,lat min,lon deg,lon min\n-23,30.75,-46,-37.5\n48,30,2,15",
    "bare parts": "Latitude,Min,N/S,Longitude,Min,E/W\n23,30.75,South,46,37.5,West\n48,30,North,2,15,East",
    "hemisphere first": "NS,lat,EW,lon\nS,23.5125,W,46.625\nN,48.5,E,2.25",
    "unnamed hemispheres": "lat,,lon,\n23.5125,S,46.625,W\n48.5,N,2.25,E",
    "minus and hemisphere": "lat,lat dir,lon,lon dir\n-23.5125,S,-46.625,W\n48.5,N,2.25,E",
    "merged titles": "Latitude;;;Longitude;;\nDeg;Min;Dir;Deg;Min;Dir\n23;30,75;S;46;37,5;W\n48;30;N;2;15;E",
    "signs as titles": "Lat °,Lat ',Lat '',Lon °,Lon ',Lon ''\n-23,30,45,-46,37,30\n48,30,0,2,15,0",
    "packed": "lat,lon\n233045S,0463730W\n4830N,00215E",
    "commas": "lat;N/S;lon\n23,5125;S;-46,625\n48,5;N;2,25",
    "dashes": "lat,lon\n23-30-45S,46-37-30W\n48-30-00N,2-15-00E",
    "words": "lat,lon\n23 deg 30 min 45 sec south,West 46.625\n48.5 degrees,2.25 degs",
    "capital S": "lat,lon\n23d30m45S,46d37m30sW\n48d30m00s,2d15m",
    "west positive": "lat,lon (°W)\n-23.5125,46.625\n48.5,-2.25",
    "twice": "lat (DMS),lon (DMS),lat,lon\n23 30 45 S,46 37 30 W,-23.5125,-46.625\n48 30 N,2 15 E,48.5,2.25",
    "source line": "lat,lon\n-23.5125,-46.625\n48.5,2.25\nSource: a survey, 2019, 2020\nRevised",
    "prose": "name,lat,lon\nA,-23.5125,-46.625\n*B,48.5,2.25\nAll positions were rounded by us",
    "symbols, then units": "lat,lon,f\nφ,λ,f\n(degrees),(degrees),(GHz)\n-23.5125,-46.625,20\n48.5,2.25,20",
    "spaces": "# lat lon\n-23.5125 \t-46.625\n 48.5 2.25",
    "lined up": "Site name   Lat deg  Lon deg\n---  ---  ---\nSão Paulo    -23.5125  -46.625\nA b c   48.5  2.25",
    "markdown": "| lat | lon |\n|---|---|\n| -23.5125 | -46.625 |\n| 48.5 | 2.25 |",
    "JSON records": FRAME.to_json(orient="records"),
    "JSON lines": FRAME.to_json(orient="records", lines=True),
    "JSON columns": FRAME.to_json(),
    "JSON split": FRAME.to_json(orient="split"),
    "JSON by name": FRAME.to_json(orient="index"),
    "JSON nested": json.dumps(
        {"n": 2, "items": [{"location": {"latitude": y, "lng": x}} for y, x in TWO]}
    ),
    "GeoJSON": json.dumps(
        {"type": "FeatureCollection", "features": [feature("Point", [x, y, 0]) for y, x in TWO]}
    ),
    "KML": KML,
    "KMZ": zipped(KML),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    np.testing.assert_allclose(places(read(FORMS[form])), TWO, atol=1e-9)


def test_just_south_of_the_equator(read, tmp_path):
    assert read("lat deg,lat min,lon\n-0,30,-78\n0,-15,-78")["lat"].values.tolist() == [-0.5, -0.25]
    book = openpyxl.Workbook()
    for row in (
        ["Site", "Latitude", None, None, "Longitude"],
        [None, "°", "'", "N/S", "°", "'"],
        ["A", 0, 30, "S", 9, 45],
    ):
        book.active.append(row)
    book.save(tmp_path / "merged.xlsx")
    assert places(tx.read_links(tmp_path / "merged.xlsx", **PATH)).tolist() == [[-0.5, 9.75]]


def test_columns_of_units(read):
    links = read(
        "lat,lon,Frequency,Frequency unit,Elevation,Unit\n48,2,19700,MHz,100,ft\n47,2,30,GHz,90,m"
    )
    assert links["frequency"].values.tolist() == [19.7, 30]
    assert links["altitude"].values.tolist() == [0.03048, 0.09]


def test_hops(read):
    by_ends = read(
        "Tx Lat,Tx Lon,Rx Lat,Rx Lon,Pol\n-17,179.98,-17,-179.96,Horizontal", elevation=None
    )
    np.testing.assert_allclose(places(by_ends), [[-17, -179.99]], atol=1e-5)
    assert by_ends["path_length"].item() == pytest.approx(
        0.06 * 111.195 * np.cos(np.radians(17)), rel=1e-5
    )
    assert by_ends["tilt"] == 0
    with pytest.warns(tx.InputWarning, match="read as metres"):
        assert (
            read("lat1,lon1,lat2,lon2,length\n45,10,45.006,10,700", elevation=None)["path_length"]
            == 0.7
        )
    with pytest.warns(tx.InputWarning, match="though the ends are 4.45 km apart"):
        read("lat_a,lon_a,lat_b,lon_b,length_km\n45,10,45.04,10,9", elevation=None)
    line = read(
        json.dumps(feature("LineString", [[10, 45], [10, 45.04]], freq_mhz=25000)), elevation=None
    )
    assert (line["lat"].item(), line["frequency"].item()) == (45.02, 25)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lat,lat fraction,lon\n48,0.5,2", "'lat fraction' looks as if it belongs to a coordinate"),
        ("lat,lon,Uplink frequency\n48,2,30", "belongs to a frequency"),
        ("lat,lon,Tx (GHz)\n48,2,30", "belongs to a frequency"),
        ("lat,lon,height,owner,Units\n48,2,300,us,ft", "belongs to a unit"),
        ("lat,lon,owner,Side\n48,2,us,W\n40,3,us,E", "belongs to a coordinate"),
        ("lat,lon,Hemisphere\n48,2,NW", "belongs to a coordinate"),
        ("lat;;lon;\n48;30;2;15", "column 2, which has no name looks"),
        ("lat,lat dir,lon\n48,,2\n40,S,3", "row 2.*hemisphere is missing"),
        ("lat,lon,lon dir\n48,2,O", "not N, S, E or W"),
        ("lat,lon,lon dir\n48,-2,E", "contradicts '-2'"),
        ("lat,lat min,lon\n48.5,30,2", "only the last part may have decimals"),
        ("lat,lat min,lon\n48,-30,2", "differ in sign"),
        ("lat,lat min,lon\n48,,2\n40,1,2", "row 2, column 'lat min'.*missing"),
        ("lat,lon (W)\n40,-80", "may give it twice"),
        ("lat (DMS),lon\n48.3015,2", "DD.MMSS"),
        ("lat,lon\n0030,00131", "packed"),
        ("lat,lon,alt\ndeg,deg,yd\n48,2,30", "'yd' is not a unit of altitude"),
        ("name,lat,lon\nA,48,2\nZed,,", "row 3, column 'lat'.*missing"),
        ("name,lat,lon,f\nA,48,2,20\nThe New York gateway,,,20", "row 3, column 'lat'.*missing"),
        ("id code lat lon alt\nA 48 2 30", "4 cells for 5 columns"),
        ("name,lat,N/S,lon\nA,,N,\nB,40,S,3", "row 2, column 'lat'.*missing"),
        ("lat1,lon1,lat2\n1,2,3", "both ends of a hop"),
        ('[{"lat": 1, "lat": 2, "lon": 3}]', "'lat' twice"),
        ('[{"lat": 1, "lon": 3}', "not valid JSON"),
        ('{"type": "Feature", "geometry": null}', "without a geometry"),
        (
            json.dumps(feature("Point", [5, 6]) | {"crs": {"properties": {"name": "EPSG:3857"}}}),
            "WGS 84",
        ),
        (json.dumps(feature("Point", [48.9, 2.4], lat=48.9, lon=2.4)), "both give lon, and differ"),
        ('<?xml version="1.0"?><!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>', "entities"),
        (KML.replace("2.25, 48.5", "2,25,48,5"), "'B' has the coordinates"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(tx.InputError, match=message):
        read(content)


def test_the_advice_on_columns_works(read):
    content = "Y,X,Uplink frequency\n48,2,30"
    with pytest.raises(tx.InputError, match=re.escape("columns={'Y': 'lat'}")):
        read(content)
    with pytest.raises(tx.InputError, match=re.escape("columns={'Uplink frequency': '-'}")):
        read(content, columns={"Y": "lat", "X": "lon"})
    assert (
        read(content, columns={"Y": "lat", "X": "lon", "Uplink frequency": "-"})["frequency"] == 20
    )
    assert read(content, columns=["lat", "lon", "frequency"], frequency=None)["frequency"] == 30
    rest = read("X1  48.5  2.25  ST JOHN'S FIELD\n", columns=["-", "lat", "lon", "name"])
    assert rest["site"] == "ST JOHN'S FIELD"
    for columns, message in (
        ({"Z": "lat"}, "no column"),
        (["lat", "longtude", "-"], "did you mean"),
        ("lat", "a list"),
    ):
        with pytest.raises(tx.InputError, match=message):
            read(content, columns=columns)


@pytest.mark.parametrize(
    ("rows", "cure"),
    [
        ("-23.5,56.6\n-12.0,77.0\n-34.6,58.4", "longitudes had the other sign"),
        ("33.9,151.2\n37.8,145.0\n27.5,153.0", "latitudes had the other sign"),
        ("2.35,48.85\n-3.7,40.4\n-0.1,51.5", "swapped"),
    ],
)
def test_sites_in_the_sea(read, rows, cure):
    with pytest.warns(tx.InputWarning, match=f"3 of 3 sites lie in the sea.*{cure}"):
        read("lat,lon\n" + rows)


def test_coasts_and_islands_are_not_the_sea(read):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for row in ("25.77,-80.19", "13.5,144.75", "52.96,4.76", "-7.95,-14.37"):
            read("lat,lon\n" + row)


def spelt_angle(draw, axis, seconds):
    """Titles, and a function from signed seconds of arc to cells."""
    stem = draw(
        st.sampled_from(
            {"lat": ["lat", "Latitude", "Site Lat"], "lon": ["lon", "LONGITUDE", "Long"]}[axis]
        )
    )
    join = draw(st.sampled_from(["{} {}", "{}_{}", "{} ({})", "{}{}", "{} [{}]"]))
    letters = draw(
        st.sampled_from(
            {"lat": ["NS", "ns", ("North", "South")], "lon": ["EW", ("east", "west")]}[axis]
        )
    )
    parts, in_one, signed = draw(st.integers(1, 3)), draw(st.booleans()), draw(st.booleans())
    words = (
        ["deg", "Degrees", "degs", "°", "d"],
        ["min", "Minutes", "m"],
        ["sec", "Seconds", "secs" if join == "{}{}" else "s", "secs"],  # "Latitudes" is a plural
    )
    titles = [
        join.format(stem, draw(st.sampled_from(choices)))
        for choices in words[: 1 if in_one else parts]
    ]
    titles[0] = draw(st.sampled_from([stem, titles[0]]))
    marks = draw(st.sampled_from(["°'\"", "   ", "::"]))
    if not (in_one or signed):
        titles.append(
            draw(
                st.sampled_from(
                    [join.format(stem, "Direction"), "/".join(letters), f"{stem} hemisphere"]
                )
            )
        )

    def cells(value):
        whole = abs(value)
        numbers = [
            [whole / 3600],
            [whole // 3600, whole % 3600 / 60],
            [whole // 3600, whole // 60 % 60, whole % 60],
        ]
        texts = [f"{number:.10g}" for number in numbers[parts - 1]]
        texts[0] = "-" * (signed and value < 0) + texts[0]
        side = [] if signed else [letters[value < 0]]
        if in_one:
            body = "".join(map("".join, zip(texts, [*marks, ""], strict=False))).rstrip(": ")
            return [" ".join([body, *side])]
        return texts + side

    return titles, [cells(value) for value in seconds]


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data())
def test_known_sites_are_read_back_or_refused(tmp_path_factory, data):
    draw, count = data.draw, data.draw(st.integers(1, 4))
    limits = {"lat": 89 * 3600, "lon": 179 * 3600}
    seconds = {
        axis: draw(
            st.lists(
                st.integers(-limit, limit) | st.integers(-3599, 3599),
                min_size=count,
                max_size=count,
            )
        )
        for axis, limit in limits.items()
    }
    unit, factor = draw(st.sampled_from([("GHz", 1), ("MHz", 1000)]))
    groups = [spelt_angle(draw, axis, values) for axis, values in seconds.items()]
    groups.append(
        (["Site"], [[draw(st.sampled_from(["Alder", "New Birch", "007"]))] for _ in range(count)])
    )
    groups.append((["Owner"], [["us"]] * count))
    groups.append(
        draw(
            st.sampled_from(
                [
                    ([f"Freq ({unit})"], [[f"{19.7 * factor:g}"]] * count),
                    (["frequency"], [[f"{19.7 * factor:g} {unit}"]] * count),
                    (["Frequency", "Frequency unit"], [[f"{19.7 * factor:g}", unit]] * count),
                ]
            )
        )
    )
    groups = draw(st.permutations(groups))
    header = [title for titles, _ in groups for title in titles]
    rows = [[cell for _, cells in groups for cell in cells[row]] for row in range(count)]
    form, options = draw(st.sampled_from([",", ";", "\t", " ", "json", "no header"])), {}
    if form == "json":
        text = json.dumps([dict(zip(header, row, strict=True)) for row in rows])
    else:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows] if form == ";" else rows
        above = [["Our stations"], []] * draw(st.booleans())
        below = draw(st.sampled_from([[], [[], ["* rounded"]], [["Source: a survey", "2019"]]]))
        if form == "no header":
            options, header, form = {"columns": [t.replace("Owner", "-") for t in header]}, [], ","
        csv.writer(out := io.StringIO(), delimiter=form).writerows([*above, header, *rows, *below])
        text = out.getvalue()
    path = tmp_path_factory.getbasetemp() / "random-sites"
    path.write_bytes(text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))))
    try:
        links = tx.read_links(path, elevation=30, **options)
    except tx.InputError as error:
        event("refused: " + str(error)[-50:])
        assert form == " ", (text, error)  # noqa: PT017 (spaces alone can leave the cells unclear)
        return
    np.testing.assert_allclose(
        places(links).T * 3600, list(seconds.values()), atol=1e-3, err_msg=text
    )
    assert (links["frequency"] == 19.7).all()


def test_marks_remarks_and_number_formats(read, tmp_path):
    assert read("lat,lon,el\n43.6,5⁰,8⁰", elevation=None)["elevation"] == 8
    for content in ("lat,lon,altitude_m\n43.6,1.44,150¹", "lat,lon\n4¹,1.44"):
        with pytest.raises(tx.InputError, match="not a number"):
            read(content)
    for content in (
        "All longitudes in degrees West\nlat,lon\n40,105.3",
        "lat,lon\n# longitude positive west\n40,105.3",
    ):
        with pytest.warns(tx.InputWarning, match=r"outside its table.*add \(W\)"):
            read(content)
        assert read(content.replace("lat,lon", "lat,lon (W)"))["lon"] == -105.3
    with pytest.warns(tx.InputWarning, match="row 3 starts with '#'"):
        read("name,lat,lon\nA,43.6,1.44\n#B,45,3")
    with pytest.warns(tx.InputWarning, match="if it is a height, name it 'altitude_m'"):
        read("lat,lon,ELEVATION\n52.1,5.18,12", elevation=None, satellite_lon=13)
    with pytest.raises(tx.InputError, match="a height or an angle"):
        read("lat1,lon1,lat2,lon2,elevation\n43.6,1.44,43.7,1.5,85")
    with pytest.warns(tx.InputWarning, match=r"ignored 'Height AGL \(m\)', 'R0.1'$"):
        read("lat,lon,Height AGL (m),R0.1\n43.6,1.44,3,9")
    book = openpyxl.Workbook()
    for row in (["lat", "lon", "altitude"], [40, 105.3, 5000]):
        book.active.append(row)
    book.active["B2"].number_format, book.active["C2"].number_format = '0.00"°W"', '0" ft"'
    book.save(tmp_path / "shown.xlsx")
    shown = tx.read_links(tmp_path / "shown.xlsx", **PATH)
    assert (shown["lon"].item(), shown["altitude"].item()) == (-105.3, 1.524)
