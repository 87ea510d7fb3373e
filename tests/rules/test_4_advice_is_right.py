"""Follow the advice of each refusal: the result is right.

The source is searched for refusals that name an option or a call. Each needs a case here, or a reason.
"""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

from ..marks import cases
from . import advice, calls
from .advice import NO_ADVICE, command, hour, link
from .calls import saved
from .surface import assert_same

# A case is given `refused`, which must meet a refusal with each of its words, and returns the message.
CASES, follows = advice.registry()
SLOW = {
    "a_page_of_coverage",
    "a_store_in_the_way",
    "a_store_with_a_gap",
    "uneven_times",
    "a_command_without_its_links",
    "a_cell_of_sites",
}
# Words of a refusal → the test that follows its advice, or why none does
ELSEWHERE = {
    "--bbox is WEST": NO_ADVICE,
    "--resolution must be": NO_ADVICE,
    "must be INCLINATION": NO_ADVICE,
    "--workers must be": NO_ADVICE,
    "applies to the rain of P.1853-2": NO_ADVICE,
    "no rain curve for distribution": NO_ADVICE,
    "this process has generator version": NO_ADVICE,
    "must be DIMENSION=NAME": NO_ADVICE,
    "has several series along": "tests/records/test_ensembles.py::test_the_commands_show_today_and_the_spread",
    "itur package": "the advice is to install the package again",
    "of a file": "tests/coverage/test_regions.py::test_names_come_from_properties",
    "has the layers": "tests/coverage/test_regions.py::test_layers_in_any_reference_system",
    "choose one: FILE:": "tests/coverage/test_weights.py::test_one_of_several_fields_is_chosen",
    "as with FILE:1": "tests/coverage/test_weights.py::test_one_of_several_fields_is_chosen",
    "does not give the beams'": "tests/coverage/test_beams.py::test_a_table_of_spots",
    "gives no level in dBW": "tests/coverage/test_beam_files.py::test_a_contour_without_a_level",
    "so it gives no EIRP": "tests/coverage/test_beam_files.py::test_absolute_gains_need_a_peak",
    "If that mark is wrong": "tests/coverage/test_beam_files.py::test_a_cross_polar_mark",
    "need a weight each": "tests/coverage/test_weights.py::test_census_polygons_are_spread",
    "only gateways of one band": "tests/network/test_roles.py::test_a_terminal_is_no_spare",
    "needs the extra": "tests/coverage/test_gis_files.py::test_without_the_extra",
    "need levels=": "tests/coverage/test_gis_files.py::test_areas_come_back_through_gdal",
    "the places have no coordinate": "tests/coverage/test_answers.py::test_sites_are_grouped",
    "needs --margin, or a budget": "tests/coverage/test_command.py::test_refusals_and_their_advice",
    "tiles --region or --bbox": "tests/coverage/test_command.py::test_refusals_and_their_advice",
    "a lattice of --beamwidth": "tests/coverage/test_command.py::test_refusals_and_their_advice",
    "does not say what it holds": "tests/records/test_forms.py::test_geotiffs",
    "a period and a baseline are": "tests/records/test_change.py::test_what_is_missing_is_named",
    "a baseline needs a period": "tests/records/test_change.py::test_what_is_missing_is_named",
    "a baseline is years of a record": "tests/records/test_change.py::test_what_is_missing_is_named",
    "this needs all": "tests/base/test_lazy_times.py",
    "add it with: tropo-xr maps": "tests/maps/test_cache.py::test_a_damaged_import_is_refused",
    "has been superseded, and then run": "tests/maps/test_recent.py::test_download_retries",
    "needs ITU's files for": "tests/maps/test_recent.py::test_download_retries",
    "checkpoint of another study": "tests/cluster/test_compute.py::test_a_report_that_is_repeated",
    "is the checkpoint of another version": "tests/cluster/test_compute.py::test_a_checkpoint_of_other_code",
    "is an attenuation already": "tests/stats/test_clear_sky.py::test_a_level_that_was_made_from_an_attenuation",
    "s have no outlines": "tests/coverage/test_lost_outlines.py::test_answers_without_outlines",
    "is no checkpoint": "tests/cluster/test_compute.py::test_a_checkpoint_is_of_one_study_alone",
    "still holds the same data": "tests/cluster/test_compute.py::test_a_store_is_known",
    "is damaged: ": "tests/store/test_safety.py::test_verify_mends_a_netcdf_file",
    "% is missing": "tests/store/test_cluster.py::test_a_killed_netcdf_writer_resumes",
    "is incomplete: its writer": "tests/store/test_safety.py::test_a_writer_that_dies_at_any_step",
    "has just created": "it needs a race; the advice is that of any store that is in the way",
}


def test_every_refusal_with_advice_is_followed():
    advice.assert_all_are_followed(advice.refusals(), CASES, ELSEWHERE)


TABLE = "name,lat,lon\nA,43.6,1.44\n"
SERIES = "--frequency 20 --elevation 35 --step 1min --seed 1 -q"


@follows("exists; choose another name")
def a_file_in_the_way(refused):
    refused(tx.export, hour(), saved("a.csv", "old"))
    tx.export(hour(), "a.csv", overwrite=True)
    np.testing.assert_allclose(pd.read_csv("a.csv")["A"], hour()["total"][0], atol=1e-4)


@follows(
    "samples of this run, more than",
    "exists and is not a tropo-xr store; ",
    "was written by another program",
)
def a_store_in_the_way(refused):
    tx.write(hour(duration="9h"), "long.zarr")
    xr.Dataset({"x": 1}).to_netcdf("other.nc")
    tx.open_dataset("long.zarr").compute().drop_encoding().to_zarr("copy.zarr", consolidated=False)
    for path in ("long.zarr", "other.nc", "copy.zarr"):
        refused(tx.write, hour(), path)
        tx.write(hour(), path, overwrite=True)
        assert_same(tx.open_dataset(path), hour())


@follows("holds part of this run at")
def an_unfinished_file_of_another_length(refused):
    def stop(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tx.write(hour(duration="9h"), "run.nc", progress=stop)
    refused(tx.write, hour(), "run.nc")
    tx.write(hour(), "run.nc", overwrite=True)
    assert_same(tx.open_dataset("run.nc"), hour())


@follows("are missing or cut short", "is a copy of an incomplete store")
def a_store_with_a_gap(refused):
    run = hour(chunks={"time": 100})
    tx.write(run, "run.zarr")
    Path("run.zarr/total/c/0/1").unlink()
    refused(tx.open_dataset, "run.zarr")
    part = tx.open_dataset("run.zarr", allow_incomplete=True)
    assert_same(part["total"], run["total"].where((np.arange(300) // 100) != 1))
    part.compute().drop_encoding().assign_attrs(complete=0).to_zarr("copy.zarr", consolidated=False)
    refused(tx.open_dataset, "copy.zarr")
    assert_same(tx.open_dataset("copy.zarr", allow_incomplete=True)["total"], part["total"])
    tx.write(run, "run.zarr", verify=True)
    assert_same(tx.open_dataset("run.zarr"), run)


@follows(
    "time must rise in equal steps",
    "has no one evident step",
    "all samples of the series have one time",
)
def uneven_times(refused):
    def log(seconds):
        return xr.DataArray(
            np.arange(len(seconds)) + 5.0, {"time": pd.to_datetime(seconds, unit="s")}
        )

    gappy, two_speeds, twins = (
        log([0, 60, 180]),
        log([*range(0, 3000, 60), *range(3000, 3060)]),
        log([0, 0]),
    )
    refused(tx.acm, gappy)
    refused(tx.stats.exceedance, two_speeds, 30)
    refused(tx.stats.exceedance, twins, 0)
    with pytest.warns(tx.InputWarning, match="snapped"):
        snapped = (
            tx.stats.snap(gappy),
            *(tx.stats.snap(series, step="1min") for series in (two_speeds, twins)),
        )
    np.testing.assert_array_equal(
        tx.acm(snapped[0], modcods=calls.MODCODS)["efficiency"], [1, 1, np.nan, 2]
    )
    assert tx.stats.exceedance(snapped[1], 30) == pytest.approx(100 * 25 / 51)
    assert snapped[2].values.tolist() == [5]


@follows("but its values would suit")
def units_that_arithmetic_left_behind(refused):
    length = xr.DataArray([4500.0], attrs={"units": "m"}) / 1000
    refused(link, path_length=length)
    assert link(path_length=length.assign_attrs(units="km"))["path_length"] == 4.5


@follows(
    "or a link table or --bbox with --duration",
    "or a link table with --duration",
    "is for a link table, which needs --duration too",
    "give either a link table or --bbox",
    "a grid needs --frequency",
)
def a_command_without_its_links(refused):
    saved("a.csv", TABLE)
    refused(command, "report a.csv -o a.html")
    refused(command, "fades --above 0.6 -o out")
    refused(command, f"fades a.csv {SERIES} --above 0.6 -o out")
    command(f"fades a.csv {SERIES} --duration 5h --above 0.6 --count 1 -o out")
    assert pd.read_csv("out/fades.csv")["peak"][0] == pytest.approx(
        tx.stats.find_fades(hour()["total"], above=0.6, count=1)["peak"].item()
    )
    refused(command, f"synth {SERIES} --duration 5h --variables total a.csv -o a.zarr")
    command(f"synth a.csv {SERIES} --duration 5h --variables total -o a.zarr")
    assert_same(tx.open_dataset("a.zarr")["total"], hour()["total"])
    refused(command, "coverage --bbox 1.44 43.6 2 44 --elevation 35 -o a.nc")
    command("coverage --bbox 1.44 43.6 2 44 --elevation 35 --frequency 20 -o a.nc")
    assert tx.open_dataset("a.nc")["total"].values.flat[0] == pytest.approx(
        tx.predict(link(), 0.1)["total"].item()
    )


@follows("--cell is for a run on a grid")
def a_cell_of_sites(refused):
    tx.write(hour(), "a.zarr")
    refused(command, "export a.zarr --cell 43.6 1.44 -o a.csv")
    command("export a.zarr --sites A -o a.csv")
    np.testing.assert_allclose(pd.read_csv("a.csv")["A"], hour()["total"][0], atol=1e-4)


@follows(
    "is a level, which falls",
    "--clear-sky is for a series of levels",
    "choose a series with --variable",
    "cannot be negative; for a received",
)
def a_log_of_levels(refused):
    loss = np.array([0, 0, 0, 4, 7, 4, 0, 0, 0.0])
    pd.DataFrame(
        {"Level (dBm)": -60 - loss, "loss": loss},
        pd.date_range("2030", periods=9, freq="min", name="time"),
    ).to_csv("log.csv")
    search = "fades log.csv --count 1 -q -o out --overwrite"
    refused(command, f"{search} --above 3")
    refused(command, f"{search} --variable 'Level (dBm)' --above -63")
    refused(command, f"{search} --variable 'Level (dBm)' --above 3")
    refused(command, f"{search} --variable loss --above 3 --clear-sky 0")
    for options in ("'Level (dBm)' --clear-sky -60", "'Level (dBm)' --clear-sky median", "loss"):
        command(f"{search} --above 3 --variable {options}")
        assert pd.read_csv("out/fades.csv").loc[0, ["duration", "peak"]].tolist() == [180, 7]


@follows("falls in a fade; give below=True", "as either above= or threshold=")
def fades_of_a_level(refused):
    cnr = xr.DataArray(
        [12, 12, 8, 5, 8, 12.0], {"time": pd.date_range("2030", periods=6, freq="min")}, name="cnr"
    )
    refused(tx.stats.find_fades, cnr, below=True)
    refused(tx.stats.find_fades, cnr, threshold=9)
    assert tx.stats.find_fades(cnr, threshold=9, below=True, count=1)["peak"] == 5
    assert tx.stats.find_fades(12 - cnr, above=3, below=False, count=1)["peak"] == 7


@follows("name a variable with such units as FILE:VARIABLE", "choose one: FILE:")
def variables_of_a_file(refused):
    wet, dry = calls.months(4)["pr"], calls.months(2)["pr"]
    xr.Dataset({"wet": wet, "dry": dry}).to_netcdf("odd.nc")
    xr.Dataset({"pr": wet, "tp": dry}).to_netcdf("two.nc")
    for file, name in (("odd.nc", "dry"), ("two.nc", "tp")):
        refused(tx.climate, link(), maps=file)
        assert tx.climate(link(), maps=f"{file}:{name}")["monthly_rainfall"].sum() == pytest.approx(
            2 * 365.25
        )


@follows(
    "has no dates; for a climatology", "a year is 365.25 days", "the earlier run has no record"
)
def seasons(refused):
    record, options = (
        calls.months(4),
        {"step": "1h", "start": "2030", "seed": 1, "variables": "rain"},
    )
    climatology = record.groupby("time.month").mean()
    refused(tx.synthesize, link(), "1y", seasons=climatology, **options)
    climate = tx.climate(link(), maps=climatology)
    usual = tx.synthesize(climate, end="2031", seasons=True, **options)
    refused(tx.synthesize, climate, "1y", seasons=usual, **options)
    end = re.search(
        "end='(.*?)'", refused(tx.synthesize, climate, "2y", seasons=record, **options)
    )[1]
    inner = slice(12, -12)  # at its ends, a record has no neighbouring month to blend with
    found = tx.synthesize(climate, end=end, seasons=record, **options)
    assert_same(found["rain"][:, inner], usual["rain"][:, inner], rtol=2e-3)


@follows("keep start= and end= (--start, --end) within it")
def a_run_beyond_its_replay(refused):
    record = calls.hours()
    refused(hour, replay=record, start="2035")
    whole = hour(replay=record, duration=None)
    assert whole["time"].values[-1] == record["time"].values[-1] - np.timedelta64(1, "m")
    assert_same(hour(replay=record, start="2029-11-30T21")["total"], whole["total"][:, :300])


@follows("take data.clip(min=0)")
def rain_below_zero_or_without_units(refused):
    days = pd.date_range("2001", "2001-12-31")
    rain = xr.DataArray(np.where(days.day == 9, -1.0, 3), {"time": days}, name="pr")
    refused(tx.climate, link(), maps=rain)
    rain.attrs["units"] = "mm/day"
    refused(tx.climate, link(), maps=rain)
    assert tx.climate(link(), maps=rain.clip(min=0))["monthly_rainfall"][0, 0] == pytest.approx(90)


@follows("give by='month' or worst_month", "give either a duration")
def two_ways_to_say_one_thing(refused):
    refused(tx.predict, link(), 0.1, by="month", worst_month=True)
    assert tx.predict(link(), 0.1, worst_month=True)["rain"] > tx.predict(link(), 0.1)["rain"]
    refused(hour, end="2000-01-01T04:59")
    assert_same(hour(duration=None, end="2000-01-01T04:59"), hour())


@follows("need orbits=", "no link moves")
def links_and_orbits(refused):
    refused(hour, link(min_elevation=10))
    refused(hour, link(), orbits=calls.shell())
    run = hour(link(min_elevation=10), orbits=calls.shell())
    assert_same(
        run["elevation"],
        tx.track(link(min_elevation=10), calls.shell(), "5h", step=60)["elevation"],
    )


@follows("which last 30 days", "has decayed or left its orbit")
def old_elements(refused):
    low = calls.TLE.replace("10270-3", "50000-1")
    for text, start in ((calls.TLE, "2031"), (low, "2030-01-28")):
        path = saved("a.tle", calls.signed(text))
        refused(tx.track, link(min_elevation=5), tx.read_orbits(path), "2d", start=start)
        distances = tx.track(
            link(min_elevation=5), tx.read_orbits(path, drag=False), "2d", start=start
        )["distance"]
        assert (
            400 < distances.min() < distances.max() < 1950
        )  # of 420 km, between the zenith and 5°


@follows("has 68 characters", "has the checksum")
def a_wrong_checksum(refused):
    *before, last = calls.signed(calls.TLE).splitlines()
    for ending in ("", str((int(last[68]) + 1) % 10)):
        message = refused(tx.read_orbits, saved("a.tle", "\n".join([*before, last[:68] + ending])))
        mended = saved("b.tle", "\n".join([*before, last[:68] + message[-1]]))
        assert tx.read_orbits(mended)["inclination"] == 51.64


@follows("power_control is for an uplink")
def power_control_on_a_downlink(refused):
    values = {"elevation": 35, "clear_sky_cnr": 15, "power_control": 20}
    refused(tx.budget, tx.predict(link(**values, system_temperature=500), 0.1))
    with pytest.warns(tx.InputWarning, match="system_temperature is not used"):
        found = tx.budget(tx.predict(link(**values, system_temperature=500, uplink=True), 0.1))
    assert found["cnr"] == pytest.approx(15)


@follows("is not on the grid's lat and lon")
def a_field_on_another_grid(refused):
    heights = xr.DataArray(
        [[2.0, 2], [4, 4]], {"lat": [40, 50], "lon": [0, 10]}, attrs={"units": "km"}
    )
    axes = {"lat": [45], "lon": [5], "frequency": 20, "elevation": 35}
    refused(tx.grid, **axes, rain_height=heights)
    assert tx.climate(tx.grid(**axes), maps={"rain_height": heights})["rain_height"] == 3


@follows(
    "and differ in row",
    "both give",
    "looks as if it belongs to",
    "rename or skip columns with columns=",
)
def columns_too_many(refused):
    extras = {"Latitude": 44, "freq": 30, "Frequency offset": 1, "site_1_lat": 44}
    for title, value in extras.items():
        table = pd.DataFrame(
            {"name": ["A"], "lat": 43.6, "lon": 1.44, "frequency": 20, title: value}
        )
        named = re.search(r"columns=(\{.*?\})", refused(tx.read_links, table, elevation=35))
        columns = ast.literal_eval(named[1]) if named else {title: "-"}
        assert_same(tx.read_links(table, elevation=35, columns=columns), link())


@follows("these parameters were fitted for", "terrestrial links have rain alone")
def methods(refused):
    first = tx.parameters(link(), edition="P.1853-1")
    refused(hour, first)
    assert_same(hour(first, edition="P.1853-1")["total"], hour(edition="P.1853-1")["total"])
    mixed = tx.links(
        name=["A", "B"],
        lat=[43.6, 48],
        lon=1.44,
        frequency=20,
        elevation=[35, np.nan],
        path_length=[np.nan, 5],
    )
    refused(hour, mixed)
    year = {"impairment": "rain", "duration": "1y", "step": "1h"}
    assert_same(hour(mixed, **year)["rain"][:1], hour(**year)["rain"], rtol=1e-4)


@follows(
    "must hold cnr",
    "both uplinks and downlinks",
    "from different runs",
    "a linear transponder needs",
)
def two_hops(refused):
    up = link(name="up", elevation=35, clear_sky_cnr=20)
    down = link(name="down", lat=48, elevation=35, clear_sky_cnr=20, system_temperature=200)
    refused(tx.switch, hour(up), 10, 0)
    refused(tx.end_to_end, tx.budget(hour(up)), tx.budget(hour(down)))
    run = tx.budget(hour(xr.concat([up, down], "site")))
    refused(tx.switch, run, 10, 0)
    feeds, user = tx.switch(run.sel(site=["up"]), 10, 0), run.sel(site="down")
    refused(tx.end_to_end, feeds["cnr"], user, transponder="linear")
    first, second = run["cnr"].values
    noise = 10 ** (-first / 10) + 10 ** (-(second - (20 - first)) / 10)
    found = tx.end_to_end(feeds, user, transponder="linear")["cnr"]
    np.testing.assert_allclose(found[0], -10 * np.log10(noise), atol=1e-4)


@follows("a report shows one run", "the positions vary along", "the orbits or tracks differ along")
def members(refused):
    runs = [
        hour(
            link(min_elevation=5).assign(lat=("site", [lat])),
            orbits=calls.shell().assign(inclination=lambda o, lat=lat: 0 * o["inclination"] + lat),
        )
        for lat in (40, 45)
    ]
    both = xr.concat(runs, "member", data_vars="all", coords="different", compat="equals")
    for function, arguments in (
        (tx.report.plot_day, ()),
        (tx.report.plot_sites, ()),
        (tx.predict, (1,)),
    ):
        assert "isel(member=0)" in refused(function, both, *arguments)
    assert_same(tx.predict(both.isel(member=0), 1), tx.predict(runs[0], 1))


@follows(
    "needs margin=, or cells with a budget",
    "cells must be a Dataset from tx.grid",
    "cells must be a grid on lat and lon",
    "and a page shows one study",
    "run must be the whole Dataset",
    "run has no series of the",
    "run is of other cells",
)
def a_page_of_coverage(refused):
    def field(cells, **options):
        return tx.synthesize(cells, "10d", step="1h", seed=1, **options)

    cells, write = calls.cells(), tx.report.write_coverage
    swept = cells.assign(antenna_diameter=xr.DataArray([1.0, 9.0], dims="dish"))
    refused(write, cells, "a.html", target=99.9)
    for wrong in (cells["frequency"], link()):
        refused(write, wrong, "a.html", margin=6)
    assert "isel(dish=0)" in refused(write, swept, "a.html", margin=6)
    for run in (field(cells)["total"], field(cells, variables="cloud"), field(calls.cells(30))):
        refused(write, cells, "a.html", margin=6, run=run)

    chosen = swept.isel(dish=0)
    write(chosen, "a.html", target=99.9, margin=6, run=field(chosen))
    served = tx.stats.served(tx.availability(cells, 6), 99.9)["served"].item()
    assert 0 < served < 100
    assert f">{served:.1f}<" in Path("a.html").read_text("utf-8")


@pytest.mark.parametrize("name", cases(CASES, lambda name: name not in SLOW))
def test_the_advice_gives_the_right_result(name):
    words, case = CASES[name]
    met = []

    def refused(function, *arguments, **keywords):
        with pytest.raises(tx.InputError) as refusal:
            function(*arguments, **keywords)
        met.append(str(refusal.value))
        return met[-1]

    case(refused)
    assert not [word for word in words if word not in " ".join(met)]
