import dataclasses
import io
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import tropo_xr as tx
from tropo_xr.maps import archive, cache, conversion
from tropo_xr.maps.catalogue import CATALOGUE
from tropo_xr.maps.interpolation import normalise


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """Empty of imports, but sharing the converted maps."""
    converted = {
        name: cache.load(name) and cache._path(CATALOGUE[name])
        for name in CATALOGUE
        if CATALOGUE[name].layers
    }
    monkeypatch.setenv("TROPO_XR_CACHE", str(tmp_path / "cache"))
    cache.folder().mkdir(parents=True)
    for path in converted.values():
        (cache.folder() / path.name).symlink_to(path)


@pytest.mark.parametrize("name", [name for name in CATALOGUE if CATALOGUE[name].layers])
def test_maps_are_complete_cf_datasets(name):
    dataset = tx.maps.open_dataset(name)
    assert (dataset["lat"].units, dataset["lon"].units) == ("degrees_north", "degrees_east")
    assert (np.diff(dataset["lat"]) > 0).all()
    assert (np.diff(dataset["lon"]) > 0).all()
    for values in dataset.data_vars.values():
        assert values.dims[-2:] == ("lat", "lon")
        assert {"units", "long_name"} <= set(values.attrs)
        assert np.isfinite(values).all()


def test_interpolation_is_exact_for_what_p1144_can_represent():
    lat, lon = np.arange(90, -91, -3.0), np.arange(0, 361, 3.0)
    generator = np.random.default_rng(0)
    y, x = generator.uniform(-80, 80, 500), generator.uniform(10, 170, 500)
    for cubic, surface in (
        (False, lambda y, x: 2 + y * x - 3 * x),
        (True, lambda y, x: y**2 * x - x**2 * y**2),
    ):
        grid, values = normalise(lat, lon, surface(lat[:, None], lon))
        np.testing.assert_allclose(
            grid.stencil(y, x, cubic=cubic).interpolate(values), surface(y, x), rtol=1e-7
        )
    grid, values = normalise(lat, lon, np.abs(lon - 180) + 0 * lat[:, None])
    np.testing.assert_allclose(
        grid.stencil(np.zeros(3), np.array([179, -179.5, 359])).interpolate(values), [1, 0.5, 179]
    )


@pytest.mark.slow
def test_two_processes_fill_an_empty_cache_together_without_importing_itur(tmp_path):
    script = (
        "import sys, tropo_xr as tx; heights = tx.maps.open_dataset('p839')['isotherm_height'];"
    )
    script += "print(heights.mean().item(), 'itur' in sys.modules)"
    environment = os.environ | {"TROPO_XR_CACHE": str(tmp_path)}
    racers = [
        subprocess.Popen(
            [sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, text=True
        )
        for _ in "ab"
    ]
    expected = f"{tx.maps.open_dataset('p839')['isotherm_height'].mean().item()} False\n"
    assert [racer.communicate()[0] for racer in racers] == [expected] * 2
    assert len(list(tmp_path.glob("*/*"))) == 1


def test_a_cache_that_cannot_be_written_or_is_damaged(tmp_path, monkeypatch):
    expected = tx.maps.open_dataset("p839")["isotherm_height"].values
    (tmp_path / "file").touch()
    monkeypatch.setenv("TROPO_XR_CACHE", str(tmp_path / "file"))
    np.testing.assert_array_equal(tx.maps.open_dataset("p839")["isotherm_height"], expected)
    monkeypatch.setenv("TROPO_XR_CACHE", str(tmp_path))
    cache.save(CATALOGUE["p839"], conversion.convert(CATALOGUE["p839"]), replace=False)
    next(tmp_path.glob("*/p839*/isotherm_height/c/0/0")).write_bytes(b"cut")
    np.testing.assert_array_equal(tx.maps.open_dataset("p839")["isotherm_height"], expected)


def test_changed_source_files_are_refused():
    with pytest.raises(tx.InputError, match="itur"):
        conversion.convert(dataclasses.replace(CATALOGUE["p839"], checksum="0"))


def test_imported_grids_become_the_default_and_change_oxygen_alone(shared, own_cache, toulouse):
    before = tx.parameters(toulouse)
    assert tx.maps.status().loc["p1853", "state"] == "not imported"
    with pytest.raises(tx.StoreError, match="tropo-xr maps import"):
        tx.maps.open_dataset("p1853")
    poles = tx.maps.import_archive(shared / "maps/p1853-2-maps.zip").sel(lat=[-90, 90], lon=0)
    np.testing.assert_allclose(poles["pressure"], [681.295, 1014.174])
    np.testing.assert_allclose(poles["vapour_density"], [0.144, 2.009])
    after = tx.parameters(toulouse)
    assert tx.maps.status().loc["p1853", "state"] == "ready"
    assert {name for name in before if not before[name].equals(after[name])} == {
        "pressure",
        "vapour_density",
        "oxygen",
    }
    assert "pressure: P.1853-2" in tx.synthesize(toulouse, "1h").attrs["map_sources"]


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as file:
        for name, data in files.items():
            file.writestr(name, data)
    return content.getvalue()


def invented_grids():
    lat, lon = np.meshgrid(np.linspace(-90, 90, 241), np.linspace(-180, 180, 481), indexing="ij")
    high = (lat < -75) | ((abs(lat - 33) < 5) & (abs(lon - 87) < 9))
    return {
        "lat": lat,
        "lon": lon,
        "pressure": np.where(high, 650, 1013.5),
        "vapour": 1 + lat / 100 + (20 + np.cos(np.radians(lon))) * np.cos(np.radians(lat)),
    }


def as_text(grid, separator=" "):
    return "\r\n".join(separator.join(f"{value:.3f}" for value in row) for row in grid)


@pytest.mark.parametrize(
    "form", ["plain", "nested, north first, no coordinates", "from 0° east", "UTF-16 with commas"]
)
def test_the_importer_knows_grids_by_their_content(own_cache, tmp_path, form):
    grids = invented_grids()
    files = {
        "plain": lambda: {f"{name}.txt": as_text(grid) for name, grid in grids.items()},
        "nested, north first, no coordinates": lambda: {
            "A/INNER.ZIP": zipped(
                {n[0].upper(): as_text(grids[n][::-1]) for n in ("pressure", "vapour")}
            ),
            "read.me": "hello",
        },
        "from 0° east": lambda: {
            n: as_text(np.roll(grids[n][:, :-1], 240, axis=1)[:, [*range(480), 0]])
            for n in ("pressure", "vapour")
        },
        "UTF-16 with commas": lambda: {
            name: as_text(grid, ",").encode("utf-16") for name, grid in grids.items()
        },
    }[form]()
    (tmp_path / "maps.zip").write_bytes(zipped(files))
    np.testing.assert_array_equal(
        tx.maps.import_archive(tmp_path / "maps.zip")["pressure"], grids["pressure"][:, :-1]
    )


def test_archives_that_are_wrong_or_beyond_the_limits(own_cache, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 10**6)
    nested = b""
    for _ in range(6):
        nested = zipped({"inner.zip": nested})
    for content, message in (
        (b"text", "as a zip file"),
        (zipped({"a": "1 2"}), "no pressure grid"),
        (nested, "deep"),
        (zipped({"a": bytes(2 * 10**6)}), "more than"),
    ):
        (tmp_path / "maps.zip").write_bytes(content)
        with pytest.raises(tx.InputError, match=message):
            tx.maps.import_archive(tmp_path / "maps.zip")
    assert not cache.is_cached("p1853")
