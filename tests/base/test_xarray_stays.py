"""What a run does to xarray, each case in a process of its own."""

import subprocess
import sys
import textwrap

import pytest

START = """
import sys
import numpy as np, pandas as pd, xarray as xr
import tropo_xr as tx
from tropo_xr.base.timeaxis import TimeAxis

def functions():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("xarray")]
    owners = modules + [one for module in modules for one in vars(module).values() if isinstance(one, type)]
    return {
        (id(owner), name): one
        for owner in owners for name, one in vars(owner).items() if callable(one) or isinstance(one, property)
    }

def changed(before):
    now = functions()
    return sorted({key[1] for key, one in before.items() if now.get(key) is not one})

foreign = xr.DataArray(np.arange(9.0), {"time": pd.date_range("2000", periods=9, freq="s", unit="us")})
def uses():
    joined, between = xr.concat([foreign, foreign], "time"), foreign.interp(time="2000-01-01T00:00:01.5")
    return repr((joined, between, foreign - foreign[2:], foreign.groupby("time.second").sum(), foreign.time.dt.second))
"""


def run(program):
    done = subprocess.run(
        [sys.executable, "-c", START + textwrap.dedent(program)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_short_run_changes_nothing_and_a_long_one_only_its_own_axis():
    run("""
    usual, before = uses(), functions()
    link = tx.links(lat=43.6, lon=1.44, frequency=20, elevation=35)
    assert tx.synthesize(link, "30d", seed=1).rain[0, :9].interp(time="2000-01-01T00:00:01.5") >= 0
    assert changed(before) == []
    tx.synthesize(link, "1y", seed=1)
    assert len(changed(before)) == 7
    TimeAxis(0, 10**6, 10**10).coordinates()
    assert "interp" in changed(before)
    assert uses() == usual
    """)


@pytest.mark.slow
def test_functions_that_have_changed_are_left_alone():
    run("""
    from xarray.core import accessor_dt, groupby, indexes
    from xarray.structure import alignment, concat

    # Another signature, another place, and other attributes behind the same signature
    equals, join = indexes.PandasIndex.equals, concat._dataset_concat
    indexes.PandasIndex.equals = lambda self, to, **options: equals(self, to, **options)
    concat._dataset_concat = lambda parts, *others, **options: join(parts, *others, **options)
    groupby.ResolvedGrouper = type("ResolvedGrouper", (groupby.ResolvedGrouper,), {})

    class Aligner:
        def __init__(self, *arguments, real=alignment.Aligner, **options):
            self.inner = real(*arguments, **options)

        def align(self):
            self.inner.align()
            self.results = self.inner.results

    alignment.Aligner = Aligner
    usual, before = uses(), functions()
    long = xr.DataArray(np.ones(2**22 + 9, np.int8), TimeAxis(0, 10**6, 2**22 + 9).coordinates())
    assert changed(before) == ["_in_memory", "_index_or_data", "get_duck_array"]
    assert uses() == usual
    assert (long + long[9:]).sum() == 2**23
    assert xr.concat([long[:5], long[5:]], "time").equals(long)
    """)
