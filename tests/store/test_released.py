"""What a release stored must open whole, and come out again from its recorded seed, in every later release."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.store.encoding import STORE_FORMAT

from ..rules.surface import assert_same
from .freeze import (
    FOLDER,
    RESULTS,
    cells,
    changed_climate,
    dishes,
    field,
    for_predictions,
    monthly_maps,
    own_climate,
    pair,
    replayed,
    samples,
    with_options,
)
from .runs import stamps

ROUNDING = {"rtol": 1e-3, "atol": 1e-3}  # between processors
SUFFIXES = pytest.mark.parametrize(
    "suffix", [pytest.param("zarr.zip", marks=pytest.mark.slow), "nc"]
)
# The frozen grid's groups, their areas in km², and the percentage of each that is served half the time
GROUPS = {"region": ["West", "East"], "beam": ["beam-1", "beam-2"]}
AREAS = {"region": [31973.68, 60471.81], "beam": [29277.44, 47562.42]}
SERVED = {"region": [79.4217, 55.8166], "beam": [97.9650, 64.0542]}


def copy_of(name, suffix, folder):
    path = folder / f"{name}.{suffix.removesuffix('.zip')}"
    (shutil.copy if suffix == "nc" else shutil.unpack_archive)(FOLDER / f"{name}.{suffix}", path)
    return path


def loaded(path):
    with tx.open_dataset(path) as opened:
        return opened.load()


def mark_unfinished(path):
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["complete"] = 0
    (path / "zarr.json").write_text(json.dumps(root))


@pytest.mark.parametrize("suffix", ["zarr.zip", "nc"])
@pytest.mark.parametrize("version", range(1, STORE_FORMAT + 1))
def test_a_released_store_opens_regenerates_and_extends(version, suffix, tmp_path):
    path = copy_of(f"format-{version}", suffix, tmp_path)
    stored = loaded(path)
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


@SUFFIXES
@pytest.mark.parametrize("option", ["orbits", "record"])
def test_a_released_store_with_seasons_and_moving_links_opens_and_extends(option, suffix, tmp_path):
    path = copy_of(f"format-1-{option}", suffix, tmp_path)
    stored = loaded(path)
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
        mark_unfinished(path)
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


# The replay has members, and the beams light a grid over regions.
REMADE = {
    "replay": lambda steps=300: replayed(dishes(), f"{steps} min"),
    "beams": lambda steps=100: field(cells(), f"{steps} h"),
}


@SUFFIXES
@pytest.mark.parametrize("kind", REMADE)
def test_a_released_store_with_members_or_beams_opens_and_extends(kind, suffix, tmp_path):
    path = copy_of(f"format-1-{kind}", suffix, tmp_path)
    stored = loaded(path)
    assert (stored["rain"] > 0).any()
    xr.testing.assert_allclose(REMADE[kind](), stored, **ROUNDING)

    longer = REMADE[kind](stored.sizes["time"] + 50)
    tx.write(longer, path)
    xr.testing.assert_allclose(loaded(path), longer, **ROUNDING)


@pytest.mark.parametrize("kind", REMADE)
def test_a_released_store_with_members_or_beams_resumes(kind, tmp_path):
    path = copy_of(f"format-1-{kind}", "zarr.zip", tmp_path)
    stored = loaded(path)
    mark_unfinished(path)
    next(file for file in (path / "rain/c").rglob("*") if file.is_file()).unlink()
    with pytest.raises(tx.StoreError, match="incomplete"):
        tx.open_dataset(path)
    tx.write(REMADE[kind](), path)
    xr.testing.assert_allclose(loaded(path), stored, **ROUNDING)


@SUFFIXES
def test_a_released_replay_is_replayed_again_with_its_own_trust(suffix, tmp_path):
    path = copy_of("format-1-replay", suffix, tmp_path)
    stored = loaded(path)
    for source in (path, stored):
        again = replayed(dishes(), replay=source)
        xr.testing.assert_allclose(again["total"], stored["total"], **ROUNDING)


@SUFFIXES
@pytest.mark.parametrize("by", ["region", "beam"])
def test_a_released_grid_keeps_its_regions_and_beams(by, suffix, tmp_path):
    stored = loaded(copy_of("format-1-beams", suffix, tmp_path))
    fresh = REMADE["beams"]()
    found, expected = (tx.stats.area_mean(run["total"], by=by) for run in (stored, fresh))
    assert found[by].values.tolist() == GROUPS[by]
    xr.testing.assert_allclose(found, expected, **ROUNDING)

    found, expected = (
        tx.stats.served(tx.capacity(for_predictions(links)), 99, by=by)
        for links in (stored, cells())
    )
    xr.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(found["weight"], AREAS[by], rtol=1e-5)
    assert tx.read_beams(stored)["lon"].values.tolist() == [19.5, 21]


@SUFFIXES
def test_an_edit_of_a_released_store_is_followed_without_a_warning(suffix, tmp_path):
    stored = loaded(copy_of("format-1-replay", suffix, tmp_path))
    found = tx.parameters(stored.assign(frequency=stored["frequency"] + 10))
    assert_same(found, tx.parameters(dishes(30)))
    assert (found["rain_m"] > stored["rain_m"] + 0.3).all()

    stored = loaded(copy_of("format-1-beams", suffix, tmp_path))
    found = field(stored.assign(frequency=30.0))
    xr.testing.assert_allclose(found["total"], field(cells(30))["total"], **ROUNDING)


@SUFFIXES
def test_the_series_of_a_released_store_are_named_once_they_are_stale(suffix, tmp_path):
    stored = loaded(copy_of("format-1-beams", suffix, tmp_path))
    xr.testing.assert_allclose(tx.budget(stored), tx.budget(REMADE["beams"]()), **ROUNDING)
    with pytest.warns(tx.InputWarning, match="tx.synthesize renews"):
        tx.budget(stored.assign(frequency=30.0))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The results that a user of an earlier release saved with `to_netcdf`, by name."""
    folder = tmp_path_factory.mktemp("results")
    shutil.unpack_archive(FOLDER / "results-1.zip", folder)
    return lambda name: xr.load_dataset(folder / f"{name}.nc")


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_result_comes_out_again(name, saved):
    assert_same(RESULTS[name](), saved(name), rtol=1e-3 if name.endswith("run") else 1e-7)


def test_a_saved_cnr_is_named_once_it_is_stale(saved, tmp_path):
    run = saved("budgeted-run")
    tx.write(run, tmp_path / "unchanged.nc")
    with pytest.warns(tx.InputWarning, match="tx.budget renews"):
        tx.write(run.assign(eirp=run["eirp"] + 3), tmp_path / "stronger.nc")


def test_saved_parameters_follow_an_edit_and_keep_a_value_set_by_hand(saved):
    parameters = saved("parameters")
    assert_same(tx.parameters(parameters), parameters)
    assert_same(tx.parameters(parameters.assign(frequency=30)), tx.parameters(pair(frequency=30)))

    by_hand = parameters.assign(oxygen=2 * parameters["oxygen"])
    found = tx.parameters(by_hand.assign(rain_rate=80))
    assert_same(found, tx.parameters(pair(rain_rate=80, oxygen=by_hand["oxygen"].values)))


def test_a_saved_climate_follows_its_months_and_takes_new_maps(saved):
    climate = saved("own-climate")
    assert_same(tx.climate(climate), climate)
    wetter = monthly_maps()
    wetter["pr"].values *= 1.5
    expected = own_climate(wetter)
    assert (expected["rain_rate"] > 1.1 * climate["rain_rate"]).all()
    edited = climate.assign(monthly_rainfall=1.5 * climate["monthly_rainfall"])
    assert_same(tx.climate(edited), expected)
    assert_same(tx.climate(climate, maps=wetter), expected)


def test_a_saved_climate_keeps_a_value_set_by_hand(saved):
    climate = saved("own-climate")
    edited = climate.assign(rain_rate=climate["rain_rate"] * 0 + 80)
    assert_same(tx.climate(edited, maps=monthly_maps()), own_climate(rain_rate=80))


def test_a_saved_climate_names_the_users_maps_when_a_link_moves(saved):
    climate = saved("own-climate")
    moved = climate.assign_coords(lat=climate["lat"] + 1)
    with pytest.warns(tx.InputWarning, match=r"tx.climate\(links, maps=...\) renews"):
        tx.parameters(moved)
    assert_same(tx.climate(moved, maps=monthly_maps()), own_climate(lat=[11, 11.4]))


def test_a_saved_change_of_climate_stays_through_an_edit_of_the_frequency(saved):
    future = saved("changed-climate")
    assert (future["today_rain_rate"] == 60).all()
    np.testing.assert_allclose(future["rain_height"], 4 + 2.5 / 6.5)
    found = tx.parameters(future.assign(frequency=30))
    expected = tx.parameters(changed_climate(frequency=30))
    kept_since = ["today_monthly_rainfall", "today_monthly_temperature"]  # the release had none
    assert_same(found, expected.drop_vars(kept_since))
    assert_same(found["rain_rate"], future["rain_rate"])


def test_a_saved_default_dish_is_not_taken_for_a_given_one(saved):
    budget = saved("budget")
    assert_same(tx.budget(budget)["cnr"], budget["cnr"])
    assert_same(tx.budget(budget.assign(eirp=61))["cnr"], budget["cnr"] + 3)
    with pytest.raises(tx.InputError, match="antenna_diameter"):
        tx.budget(budget.drop_vars("figure_of_merit"))


def test_saved_cells_that_no_beam_reaches_are_not_served(saved):
    capacity = saved("capacity")
    is_dark = capacity["beam"] == "none"
    assert is_dark.sum() == 2
    assert capacity["availability"].where(is_dark).isnull().all()
    for by in GROUPS:
        found = tx.stats.served(capacity, 50, by=by)
        assert found[by].values.tolist() == GROUPS[by]
        np.testing.assert_allclose(found["weight"], AREAS[by], rtol=1e-5)
        np.testing.assert_allclose(found["served"], SERVED[by], rtol=1e-5)
    for name in ("availability", "mean_bit_rate"):
        with_zeros = capacity[name].where(~is_dark, 0)
        found, expected = (tx.stats.area_mean(one) for one in (capacity[name], with_zeros))
        np.testing.assert_allclose(found, expected, rtol=1e-6)
