"""Stack members on a further dimension: the result is that of each alone, lazily too."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

from ..marks import cases
from . import calls
from .calls import CALLS, made
from .formulas import example_of
from .surface import FORMULAS, FUNCTIONS, assert_same, outcome

DIM = pd.Index(["x", "y"], name="realization")
NO_ARRAYS = (
    "links",
    "grid",
    "read_links",
    "beams",
    "read_beams",
    "table",
    "compute",
    "walker",
    "read_orbits",
    "open_dataset",
)  # and those of tx.maps
REFUSED = {  # with a message that names the dimension
    "export": "a trace has one column for each site",
    "report.write_coverage": "a page shows one study, though it compares the members of an ensemble",
    **{name: "a plot shows one run" for name in FUNCTIONS if name.startswith("report.plot")},
}
NOT_LAZY = {
    "synthesize": "it needs its links' values, though its series are lazy",
    "track": "the same",
    "switch": "one pass finds the switches, and the series is lazy from then on",
    "network_outage": "it samples until it is sure",
    "stats.find_fades": "it stops when it has enough",
}
STACKED = [
    name
    for name in FUNCTIONS
    if name not in (*NO_ARRAYS, *REFUSED, "write", "report.write") and not name.startswith("maps.")
]


def members(name):
    call = CALLS[name]
    arguments = call.arguments()
    each = [arguments.pop(call.subject), made(call.changes[call.subject])]
    return each, arguments


def stacked(each, **options):
    return xr.concat(
        each, DIM, data_vars="all", coords="different", compat="equals", join="outer", **options
    )


@pytest.mark.filterwarnings("ignore::tropo_xr.errors.RangeWarning")
@pytest.mark.parametrize("is_lazy", cases([False, True], lambda is_lazy: is_lazy))
@pytest.mark.parametrize("name", STACKED)
def test_each_member_has_its_own_result(name, is_lazy, no_compute):
    each, arguments = members(name)
    both = stacked(each)
    if is_lazy and name not in NOT_LAZY:
        both = (
            both.assign(
                {
                    n: v.chunk(realization=1)
                    for n, v in both.items()
                    if n in ("total", "modcod", "efficiency", "tilt")
                }
            )
            if isinstance(both, xr.Dataset)
            else both.chunk(realization=1, time=9000)
        )
        with no_compute():
            found = FUNCTIONS[name](both, **arguments)
    else:
        found = FUNCTIONS[name](both, **arguments)
    found = found.compute()
    for label, member in zip(DIM, each, strict=True):
        assert_same(found.sel(realization=label), FUNCTIONS[name](member, **arguments), rtol=1e-6)


@pytest.mark.parametrize("name", REFUSED)
def test_members_that_cannot_be_kept_are_refused_by_name(name):
    each, arguments = members(name)
    result, said = outcome(FUNCTIONS[name], stacked(each), **arguments)
    assert result is None
    assert "realization" in said[0]


@pytest.mark.parametrize("path", ["members.zarr", "members.nc"])
def test_members_are_stored(path):
    both = stacked([tx.synthesize(calls.links(), "2d", step="10min", seed=seed) for seed in (1, 2)])
    tx.write(both, path)
    assert_same(tx.open_dataset(path), both)


def test_members_with_moving_links_keep_their_orbits():
    options = {"duration": "1d", "step": "10min", "orbits": calls.shell()}
    each = [tx.synthesize(calls.moving(**calls.DOWNLINK), seed=seed, **options) for seed in (1, 2)]
    assert_same(tx.budget(stacked(each))["cnr"].isel(realization=1), tx.budget(each[1])["cnr"])
    assert_same(
        tx.predict(stacked(each), 1)["total"].isel(realization=1), tx.predict(each[1], 1)["total"]
    )


def test_each_member_takes_its_own_margins():
    each = [calls.total(20), calls.total(30)]
    margins = xr.DataArray(
        [[5, 6, 7], [2, 3, 4]], {"realization": ["y", "x"], "site": ["A", "B", "C"]}
    )
    found = tx.stats.gateway_diversity(stacked(each), margins)
    assert_same(found.sel(realization="x"), tx.stats.gateway_diversity(each[0], [2, 3, 4]))


def test_sites_on_a_dimension_of_another_name_are_one_group():
    total, expected = calls.total(), tx.stats.joint_exceedance(calls.total(), 1)
    joined = xr.concat(
        [total.isel(site=at) for at in range(3)], "gateway", coords="different", compat="equals"
    )
    assert tx.stats.joint_exceedance(stacked([joined, joined + 1]), 1)[0] == expected
    bare = total.reset_coords(drop=True).rename(site="station")
    assert tx.stats.joint_exceedance(bare, 1) == expected
    with pytest.warns(tx.InputWarning, match="'realization' and 'station' was taken as one group"):
        assert tx.stats.joint_exceedance(stacked([bare, bare]), 1) == expected


@pytest.mark.filterwarnings("ignore::tropo_xr.errors.RangeWarning")
@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_keeps_members_apart(name, no_compute):
    formula, arguments = FORMULAS[name], example_of(name)
    single = [
        key
        for key, value in arguments.items()
        if np.ndim(value) == 0 and not isinstance(value, bool)
    ]
    key = next(iter(single), list(arguments)[-1])
    values = np.stack([arguments[key], np.multiply(arguments[key], 0.97)])
    each = [formula(**arguments | {key: value}) for value in values]
    is_reduced = not single or any(
        np.ndim(value) > np.ndim(np.asarray(each[0])[0] if isinstance(each[0], tuple) else each[0])
        for value in arguments.values()
    )
    padding = 0 if is_reduced else max(np.ndim(value) for value in arguments.values())
    both = values.reshape(2, *[1] * padding, *values.shape[1:])
    lazy_values = xr.DataArray(both).chunk(dim_0=1).data
    with no_compute():
        lazy = formula(**arguments | {key: lazy_values})
    for found in (formula(**arguments | {key: both}), lazy):
        parts = (
            zip(found, zip(*each, strict=True), strict=True)
            if isinstance(found, tuple)
            else [(found, each)]
        )
        for part, expected in parts:
            np.testing.assert_allclose(part, expected, rtol=1e-9)
