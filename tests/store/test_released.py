"""What a release stored must open whole, and come out again from its recorded seed, in every later release."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.store.job import STORE_FORMAT

from .freeze import FOLDER, samples, with_options
from .runs import stamps

ROUNDING = {"rtol": 1e-3, "atol": 1e-3}  # between processors


@pytest.mark.parametrize("suffix", ["zarr.zip", "nc"])
@pytest.mark.parametrize("version", range(1, STORE_FORMAT + 1))
def test_a_released_store_opens_regenerates_and_extends(version, suffix, tmp_path):
    path = tmp_path / f"run.{suffix.removesuffix('.zip')}"
    (shutil.copy if suffix == "nc" else shutil.unpack_archive)(
        FOLDER / f"format-{version}.{suffix}", path
    )
    with tx.open_dataset(path) as opened:
        stored = opened.load()
    assert stored["site"].values.tolist() == ["Ås", "B", "C"]
    assert (stored["rain"] > 0).any()
    settings = {
        key: stored.attrs[key] for key in ("seed", "step", "edition", "impairment", "distribution")
    }
    longer = tx.synthesize(stored, "3000 min", start=stored["time"].values[0], **settings)
    tx.write(longer, path)
    with tx.open_dataset(path) as extended:
        assert extended.sizes["time"] == 3000
        for name in ("total", "rain", "cloud", "vapour", "scintillation"):
            np.testing.assert_allclose(longer[name][:, :2500], stored[name], **ROUNDING)
            np.testing.assert_allclose(extended[name], longer[name], **ROUNDING)


@pytest.mark.parametrize("suffix", ["zarr.zip", "nc"])
@pytest.mark.parametrize("option", ["orbits", "record"])
def test_a_released_store_with_seasons_and_moving_links_opens_and_extends(option, suffix, tmp_path):
    path = tmp_path / f"run.{suffix.removesuffix('.zip')}"
    (shutil.copy if suffix == "nc" else shutil.unpack_archive)(
        FOLDER / f"format-1-{option}.{suffix}", path
    )
    with tx.open_dataset(path) as opened:
        stored = opened.load()
    assert (stored["rain"] > 0).any("time").all()
    again = with_options(option)
    xr.testing.assert_allclose(again, stored, **ROUNDING)
    if option == "orbits":
        xr.testing.assert_allclose(tx.budget(again)["cnr"], tx.budget(stored)["cnr"], **ROUNDING)

    longer = with_options(option, "1500 min")
    tx.write(longer, path)
    with tx.open_dataset(path) as extended:
        xr.testing.assert_allclose(extended, longer, **ROUNDING)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("state", ["unfinished", "without its names", "added to"])
def test_a_released_zarr_store_is_taken_up_in_any_state(state, tmp_path):
    path = tmp_path / "run.zarr"
    shutil.unpack_archive(FOLDER / "format-1.zarr.zip", path)
    stored = tx.open_dataset(path).load()
    run = tx.synthesize(stored, "2500 min", step=60, start="2030-01-01", seed=2026)
    if state == "added to":  # which replaces the root attributes
        xr.Dataset({"cost": ("site", [1, 2, 3])}).to_zarr(path, mode="a")
        xr.testing.assert_equal(tx.open_dataset(path), stored.assign(cost=("site", [1, 2, 3])))
        with pytest.raises(tx.StoreError, match="has other values"):
            tx.write(tx.synthesize(stored, "3000 min", step=60, start="2030-01-01", seed=1), path)
        return
    if state == "unfinished":
        root = json.loads((path / "zarr.json").read_text())
        root["attributes"]["complete"] = 0
        (path / "zarr.json").write_text(json.dumps(root))
    (path / ("rain/c/0/1" if state == "unfinished" else "site/c/0")).unlink()
    with pytest.raises(
        tx.StoreError,
        match="incomplete: 1 of 3" if state == "unfinished" else "site/c/0 is missing",
    ):
        tx.open_dataset(path)
    before = stamps(path)[path / "total/c/0/0"]
    tx.write(run, path)
    assert stamps(path)[path / "total/c/0/0"] == before
    xr.testing.assert_allclose(tx.open_dataset(path), stored, **ROUNDING)


@pytest.mark.filterwarnings(
    "ignore:a synthesis of .* does not use"
)  # one invented climate serves every method
def test_generator_1_gives_the_samples_that_it_was_released_with():
    found = samples()
    with np.load(FOLDER / "generator-1.npz") as released:
        assert len(released) > 50
        for name, values in released.items():
            np.testing.assert_allclose(found[name], values, err_msg=name, **ROUNDING)
