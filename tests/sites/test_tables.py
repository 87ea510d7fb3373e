import warnings

import openpyxl
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.base import files
from tropo_xr.tables import cells

CLEAN = "name,lat,lon,altitude_km,frequency,elevation\n"
CLEAN += "NA,48.5,1.75,0.16,20,35\n007,-23.25,-46.5,0.8,19.7,40\nCôte,5.5,-4,0,30,60\n"
ROWS = [line.split(",") for line in CLEAN.splitlines()]
FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "Excel's sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "title and empty rows": ("Gateways, 2031\n\n" + CLEAN.replace("\n", "\n,,,,,\n")).encode(),
    "a row that repeats a unit": CLEAN.replace("\n", "\n,deg,deg,km,GHz,deg\n", 1).encode(),
    "old Mac lines": CLEAN.replace("\n", "\r").encode(),
    "quoted and spaced": "\n".join(", ".join(f'"{cell}"' for cell in row) for row in ROWS).encode(),
    "synonyms and units in the header": (
        "STATION,Latitude (°N),Long,Height [m],Freq (MHz),EL\nNA,48.5,1.75,160,20000,35\n"
        "007,-23.25,313.5,800,19700,40\nCôte,5.5,356,0,30000,60\n"
    ).encode(),
    "units and hemispheres in the cells": (
        "name;lat;lon;altitude;frequency;elevation\nNA;48°30'N;1° 45′ 0″ E;160 m;20 GHz;35°\n"
        "007;S 23 15;46.5W;0.8 km;19700 MHz;40 deg\nCôte;5:30:00;4°W;0 m;30GHz;60\n"
    ).encode(),
    "a row of units": CLEAN.replace(
        "altitude_km,frequency,elevation\n", "altitude,frequency,elevation\n,deg,deg,km,GHz,deg\n"
    ).encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "links.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tx.read_links(tmp_path / "links.csv", **options)

    return read


@pytest.fixture(scope="module")
def clean():
    numbers = {"lat": [48.5, -23.25, 5.5], "lon": [1.75, -46.5, -4], "altitude": [0.16, 0.8, 0]}
    return tx.links(
        name=["NA", "007", "Côte"], frequency=[20, 19.7, 30], elevation=[35, 40, 60], **numbers
    )


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms(read, clean, form):
    xr.testing.assert_equal(read(FORMS[form]), clean)


def test_workbooks_and_dataframes(clean, tmp_path):
    typed = [ROWS[0], *([row[0], *map(float, row[1:])] for row in ROWS[1:])]
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Links")
    for row in (["Our gateways"], [], *typed):
        sheet.append(row)
    book.save(tmp_path / "links.xlsx")
    frame = pd.DataFrame(typed[1:], columns=typed[0])
    for source in (tmp_path / "links.xlsx", frame, frame.set_index("name")):
        xr.testing.assert_equal(tx.read_links(source), clean)


def test_assumptions_are_announced(read, clean):
    with pytest.warns(tx.InputWarning, match="Windows-1252"):
        xr.testing.assert_equal(read(CLEAN.encode("cp1252")), clean)
    assert (
        read(CLEAN.replace("Côte", "Łódź").encode("cp1250"), encoding="cp1250")["site"][2] == "Łódź"
    )
    with pytest.warns(tx.InputWarning, match="read as metres"):
        xr.testing.assert_equal(
            read(CLEAN.replace("_km", "").replace("0.16", "160").replace("0.8", "800")), clean
        )
    with pytest.warns(tx.InputWarning, match="row 2.*far from the terrain"):
        read(CLEAN.replace("0.16", "2.16"))
    with pytest.warns(tx.InputWarning, match=r"ignored 'owner', 'tlit' \(did you mean 'tilt'"):
        read("lat,lon,owner,tlit\n1,2,us,0\n", frequency=20, elevation=30)
    assert read("lat,lon,altitude\n0,0,0\n", frequency=20, elevation=30)["altitude"] == 0


def test_keywords_fill_absent_columns_and_empty_cells(read):
    links = read(
        "lat,lon,frequency,rain_rate,elevation\n40,0,,50,\n41,0,30,,20\n",
        frequency=20,
        satellite_lon=0,
    )
    assert links["frequency"].values.tolist() == [20, 30]
    assert links["elevation"].round().values.tolist() == [44, 20]
    rates = tx.climate(links)["rain_rate"].values
    assert rates[0] == 50 != rates[1] > 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("name,lat,lon\n", "no rows"),
        ("name,lat\nA,1\n", "lon"),
        ("lat,lon\n1,\n", "row 2, column 'lon'.*missing"),
        ("lat,lon\n1,2\nnan,3\n", "row 3, column 'lat'"),
        ("lat,lon\n1,inf\n", "row 2, column 'lon'"),
        ("lat,lon\n48,5,1,75\n", "row 2 has 4 cells"),
        ("lat,lon\n46 W,23 S\n", "swapped"),
        ("lat,lon\n-23 S,46\n", "row 2, column 'lat'"),
        ("lat,lon\n48°75',2\n", "row 2, column 'lat'"),
        ("lat,lon,latitude\n1,2,3\n", "both give lat"),
        ("name,lat,lon\nA,1,2\nB,3,4\nTotal,4,7\n", "row 4.*summary"),
        ("name,lat,lon\nCôté,1,2\n".encode() + b"B\x92,3,4\n", "UTF-8 but for a byte in line 3"),
        ("lat,lon,altitude\n1,2,0.4\n", "metres or kilometres"),
        ("lat,lon,altitude (yd)\n1,2,4\n", "not a unit"),
        ("lat,lon,rain_rate\n1,2,-4\n", "row 2, column 'rain_rate'.*at least 0"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file|neither"),
    ],
)
def test_one_message_names_the_place_and_the_cause(read, content, message):
    with pytest.raises(tx.InputError, match=message):
        read(content, frequency=20, elevation=35)


def test_limits(read, monkeypatch):
    monkeypatch.setattr(cells, "MAX_ROWS", 2)
    with pytest.raises(tx.InputError, match="more than 2 rows"):
        read(CLEAN)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    with pytest.raises(tx.InputError, match="larger than"):
        read(CLEAN)


def test_the_hard_cases(shared):
    folder = shared / "cases/tables"
    clean = tx.read_links(folder / "clean.csv")
    assert clean["site"].values.tolist() == ["Toulouse", "São Paulo", "Tromsø", "Denver"]
    for name in ("excel_france.csv", "excel_unicode.txt", "degrees_minutes_seconds.csv"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tx.InputWarning)
            xr.testing.assert_allclose(tx.read_links(folder / name), clean, rtol=1e-12)
    causes = {
        "altitude_without_unit": "metres or kilometres",
        "elevation_is_height": "is it a height",
        "swapped_lat_lon": "swapped",
    }
    for name, cause in causes.items():
        with pytest.raises(tx.InputError, match=f"column '.*{cause}"):
            tx.read_links(folder / f"refuse_{name}.csv", frequency=20, elevation=35)
