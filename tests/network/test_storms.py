"""Sites of separate runs share no storms, and whatever takes all sites together says so."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.base.storms import STORMS


def run_at(*lats, frequency=20, seed=1):
    names = [f"{lat} {frequency}" for lat in lats]
    links = tx.links(
        name=names, lat=list(lats), lon=1.3, frequency=frequency, elevation=35, clear_sky_cnr=15
    )
    return tx.synthesize(links, "1d", step="1h", seed=seed)


def field_at(*lats):
    cells = tx.grid(lat=list(lats), lon=[-1.0, 0.0], frequency=20, elevation=35)
    return tx.synthesize(cells, "1d", step="1h", seed=1, variables="rain")["rain"]


def stored(dataset, path):
    tx.write(dataset, path)
    return tx.open_dataset(path)


def separate():
    return pytest.warns(tx.InputWarning, match="separate runs")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["lazy", "computed", "without attributes", "a.zarr", "a.nc"])
def test_sites_of_separate_runs_are_named(form, tmp_path):
    run = xr.concat([run_at(43), run_at(43.1)], "site")
    if form == "computed":
        run = run.compute()
    elif form == "without attributes":
        run = run.drop_attrs()
    elif form != "lazy":
        run = stored(run, tmp_path / form)
    joined = run["rain"]
    calls = [
        lambda: tx.stats.joint_exceedance(joined, 1),
        lambda: tx.stats.gateway_diversity(joined.isel(site=[1, 0]), 1),
        lambda: tx.stats.diversity_gain(joined + 1, 10),
        lambda: tx.stats.outage_share(joined.rename("mine"), 1),
        lambda: tx.stats.differential_attenuation(*joined, between=(1, 2), difference=1),
        lambda: tx.switch((20 - joined).rename("cnr"), 10, 1),
    ]
    for call in calls:
        with separate():
            call()


def test_the_mark_goes_through_a_budget_and_acm():
    cnr = tx.budget(xr.concat([run_at(43), run_at(44)], "site"))["cnr"]
    for level in (cnr, tx.acm(cnr)["efficiency"], tx.stats.resample(cnr, "2h")):
        with separate():
            tx.stats.joint_exceedance(level.compute(), 1, below=True)


def test_two_series_are_told_apart_by_their_seed_too():
    for other in (run_at(43.1), run_at(43, seed=2)):
        with separate():
            tx.stats.differential_attenuation(
                run_at(43)["rain"][0], other["rain"][0], between=(1, 2), difference=1
            )


def test_separate_stores(tmp_path):
    paths = [tmp_path / f"{lat}.zarr" for lat in (43, 44)]
    series = [stored(run_at(int(path.stem)), path)["rain"] for path in paths]
    for parts in (series, [xr.open_zarr(path, chunks=None)["rain"] for path in paths]):
        with separate():
            tx.stats.joint_exceedance(xr.concat(parts, "site"), 1)


def test_a_stored_run_without_a_mark_gets_one(tmp_path):
    """As earlier releases wrote it."""
    earlier = stored(run_at(43).drop_encoding(), tmp_path / "earlier.zarr")
    assert STORMS not in xr.open_zarr(tmp_path / "earlier.zarr")["lat"].attrs
    with separate():
        tx.stats.joint_exceedance(xr.concat([earlier, run_at(44)], "site")["rain"], 1)


def test_tiles_of_a_grid():
    south, north = field_at(43.0, 44.0), field_at(45.0, 46.0)
    with separate():
        tx.stats.outage_share(xr.concat([south, north], "lat").compute(), 1)
    tx.stats.outage_share(field_at(43.0, 44.0, 45.0, 46.0).coarsen(lat=2).mean(), 1)


def test_sites_that_share_their_storms_get_no_warning(tmp_path):
    first, three = run_at(43)["rain"], run_at(43.1, 44, 45.7)
    members = xr.concat([first, run_at(43, seed=2)["rain"]], "member")
    parts = [stored(three.isel(site=[at]), tmp_path / f"{at}.nc")["rain"] for at in (2, 0)]
    rain = three["rain"]
    for series in (
        xr.concat([first, run_at(43, frequency=30)["rain"]], "site"),
        members,
        members.chunk(member=2),
        members.isel(member=1),
        xr.concat(parts, "site"),
        xr.concat([first, rain], "site").isel(site=slice(1, None)),
        rain.assign_coords(site=list("abc"), lat=rain["lat"].variable.astype("f4")),
        rain.assign_coords(lon=rain["lon"].variable - 360),
        tx.synthesize(xr.concat([run_at(43), three], "site"), "1d", step="1h")["rain"],
    ):
        tx.stats.joint_exceedance(series, 1)  # a warning would be an error


def test_feeds_keep_the_storms_of_their_gateways():
    cnr = tx.budget(run_at(43, 44, 45))["cnr"].compute()
    feeds = tx.switch(cnr[:2], 10, 1)["cnr"]
    assert tx.end_to_end(feeds, cnr[2:])["cnr"].dims == ("feed", "site", "time")
    with pytest.raises(tx.InputError, match="different runs"):
        tx.end_to_end(feeds, tx.budget(run_at(43, 44, 45, seed=2))["cnr"][2:])


def test_the_mark_does_not_hinder_xarray(tmp_path):
    first, second = run_at(43)["rain"], run_at(43, seed=2)["rain"]
    assert STORMS in first["lat"].encoding
    assert list(first.to_dataframe()) == ["lat", "lon", "rain"]
    assert list(xr.Dataset({"a": first, "b": second})) == ["a", "b"]
    assert xr.concat([first, second], pd.Index([1, 2], name="seed"))["lat"].dims == ("site",)
    assert xr.combine_by_coords([first, run_at(44)["rain"]]).sizes["site"] == 2
    first.to_netcdf(tmp_path / "plain.nc")
    with xr.open_dataarray(tmp_path / "plain.nc") as plain:
        np.testing.assert_array_equal(plain, first)


def test_lazy_runs_are_told_apart_where_the_mark_cannot():
    other_seed = xr.concat([run_at(43), run_at(43, frequency=30, seed=2)], "site")["rain"]
    three = xr.concat([run_at(42), run_at(43), run_at(44, 44.1)], "site")["rain"]
    for joined in (other_seed, three[1:]):
        with separate():
            tx.stats.joint_exceedance(joined, 1)
    alone = tx.stats.joint_exceedance(run_at(44, 44.1)["rain"], 0)
    xr.testing.assert_equal(tx.stats.joint_exceedance(three[2:], 0), alone)


@pytest.mark.parametrize("is_lazy", [True, False])
def test_hops_whose_members_are_runs_may_have_them_in_any_order(is_lazy):
    def hop(site, seeds):
        runs = [tx.budget(run_at(43, 44, seed=seed))["cnr"][[site]] for seed in seeds]
        cnr = xr.concat(runs, pd.Index(seeds, name="seed"))
        return cnr if is_lazy else cnr.compute()

    found = tx.end_to_end(hop(0, [2, 1]), hop(1, [1, 2]))
    xr.testing.assert_equal(found, tx.end_to_end(hop(0, [1, 2]), hop(1, [1, 2])))


def test_hops_of_one_run_are_joined_although_a_place_was_rounded():
    cnr = tx.budget(run_at(43.123, 44.456))["cnr"].compute()
    rounded = cnr[1:].assign_coords(lat=cnr["lat"][1:].copy(data=[44.5]))
    expected = tx.end_to_end(cnr[0].drop_vars("site"), cnr[1:])["cnr"]
    np.testing.assert_array_equal(tx.end_to_end(cnr[0].drop_vars("site"), rounded)["cnr"], expected)
