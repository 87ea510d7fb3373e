"""The cache's check of itself."""

import shutil

import numpy as np
import pytest

import tropo_xr as tx
from tropo_xr.maps import cache, conversion
from tropo_xr.maps.catalogue import CATALOGUE
from tropo_xr.maps.interpolation import Grid

HEIGHTS = "isotherm_height/c/0/0"
DAMAGE = {
    "zeros": (HEIGHTS, lambda old: bytes(len(old))),
    "a zeroed tail": (HEIGHTS, lambda old: old[:-5000] + bytes(5000)),
    "a flipped bit": (HEIGHTS, lambda old: old[:9006] + bytes([old[9006] ^ 1]) + old[9007:]),
    "zeros for latitudes": ("lat/c/0", lambda old: bytes(len(old))),
    "no metadata": ("zarr.json", lambda _: b""),
}


@pytest.fixture(scope="module")
def heights():
    return conversion.convert(CATALOGUE["p839"])


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TROPO_XR_CACHE", str(tmp_path))


def cached(name, dataset, *, sealed):
    """The first release wrote the same files, but for the checksums."""
    cache.save(CATALOGUE[name], dataset, replace=True)
    (path,) = cache.folder().glob(f"{name}-*")
    if not sealed:
        (path / "checksums.json").unlink()
    return path


def load_afresh(name):
    cache._open.cache_clear()
    return tx.maps.open_dataset(name)


def imported():
    grid, generator = (
        Grid(np.linspace(-90, 90, 61), np.arange(-180, 180, 3.0)),
        np.random.default_rng(0),
    )
    layers = {
        "pressure": generator.uniform(600, 1020, (61, 120)),
        "vapour_density": generator.uniform(0, 25, (61, 120)),
    }
    return conversion.as_dataset(CATALOGUE["p1853"], grid, layers, "invented")


@pytest.mark.slow
@pytest.mark.parametrize("sealed", [True, False])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_map_is_noticed_and_rebuilt(heights, damage, sealed):
    key, spoil = DAMAGE[damage]
    file = cached("p839", heights, sealed=sealed) / key
    whole = file.read_bytes()
    file.write_bytes(spoil(whole))
    assert tx.maps.status().loc["p839", "state"] == ("damaged" if sealed else "ready")
    assert load_afresh("p839").equals(heights)
    assert file.read_bytes() == whole


@pytest.mark.parametrize("name", ["p839", "p1853"])
def test_a_map_without_checksums_is_kept_and_gets_them(heights, name):
    dataset = heights if name == "p839" else imported()
    path = cached(name, dataset, sealed=False)
    files = {file: file.stat().st_ino for file in path.rglob("*")}
    assert load_afresh(name).equals(dataset)
    assert {file: file.stat().st_ino for file in files} == files
    assert (path / "checksums.json").exists()


@pytest.mark.parametrize("sealed", [True, False])
def test_a_damaged_import_is_refused_until_it_is_imported_again(sealed):
    file = cached("p1853", imported(), sealed=sealed) / "pressure/c/0/0"
    file.write_bytes(file.read_bytes()[:-5000] + bytes(5000))
    with pytest.raises(tx.StoreError, match=r"P\.1853-2 map is damaged.*maps import"):
        load_afresh("p1853")
    cached("p1853", imported(), sealed=True)
    assert load_afresh("p1853").equals(imported())


def test_a_map_is_read_whole_only_once_after_it_was_touched(heights, tmp_path, monkeypatch):
    cached("p839", heights, sealed=True)
    read, checksum = [], cache._checksum
    monkeypatch.setattr(cache, "_checksum", lambda file: read.append(file.name) or checksum(file))
    load_afresh("p839")
    assert not read
    shutil.copytree(cache.folder(), tmp_path / "moved" / cache.folder().name)
    monkeypatch.setenv("TROPO_XR_CACHE", str(tmp_path / "moved"))
    load_afresh("p839")
    assert read
    read.clear()
    assert load_afresh("p839").equals(heights)
    assert not read
