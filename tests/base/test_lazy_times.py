"""A long series must act as one with an ordinary index does, and stay lazy where we say so."""

import copy
import pickle
import tracemalloc

import dask
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tropo_xr as tx
from tropo_xr.base.lazy_times import LazyTimes, adaptations
from tropo_xr.base.lazy_times import index as lazy_times

FEW = pd.to_datetime(
    ["2031-01-01T00:03:00", "2031-01-01T00:03:07", "2031-02-01T12:00:00", "2040-01-01T00:00:00"]
)
DAY = pd.date_range("2031-01-05", periods=300, freq="5min", unit="ns")
MEASURED = xr.DataArray(np.arange(300.0), {"time": DAY})


def plotted(series):
    (line,) = series.isel(site=0).plot()
    plt.close("all")
    return xr.DataArray(line.get_xydata())


def through_zarr(series, folder):
    series.to_dataset().drop_vars("site").chunk(time=5000).drop_encoding().to_zarr(
        folder, mode="w", consolidated=False
    )
    return xr.load_dataset(folder, engine="zarr", consolidated=False)


def sel(**labels):
    return lambda x: x.sel(**labels)


OPERATIONS = {
    "a day": sel(time="2031-01-01"),
    "a year": sel(time="2031"),
    "a minute": sel(time="2031-01-01T00:03"),
    "an empty minute": sel(time="2031-01-01T00:04"),
    "a second": sel(time="2031-01-01T00:03:00"),
    "a timestamp": sel(time=FEW[0]),
    "a slice": sel(time=slice("2030-12-31T05", "2031-02-02")),
    "an open slice": sel(time=slice(None, np.datetime64("2030-12-30T00:04:00.000000001"))),
    "a strided slice": sel(time=slice("2031-01", None, 7)),
    "a reversed slice": sel(time=slice("2031-02-10", "2031-01-02", -1)),
    "a slice the wrong way": sel(time=slice("2031-02-10", "2031-01-02")),
    "a list of texts": sel(time=["2031-01-01T00:03", "2031-01-02T00:00"]),
    "nearest": sel(time=FEW, method="nearest"),
    "ffill": sel(time=FEW[1], method="ffill"),
    "bfill within": sel(time=FEW[:3], method="bfill", tolerance="2min"),
    "pointwise": sel(time=xr.DataArray(FEW[[0, 2]].values, dims="site")),
    "a time of day": sel(time=FEW[2].time()),
    "a mask": lambda x: x.sel(time=x["time"].dt.hour == 3),
    "drop_sel": lambda x: x.drop_sel(time=FEW[[0, 2]]),
    "positions": lambda x: x.isel(time=[-1, 3, 3]),
    "reversed": lambda x: x.isel(time=slice(None, None, -1)),
    "reversed, then a day": lambda x: x.isel(time=slice(None, None, -1)).sel(time="2031-01-09"),
    "head, tail, thin": lambda x: x.head(time=40_000).tail(time=30_000).thin(time=3),
    "where, dropping": lambda x: x.where(x["time"] > FEW[2], drop=True),
    "overlapping windows": lambda x: (
        x.sel(time=slice(None, "2031-02-10")) - x.sel(time=slice("2031-01-03", None))
    ),
    "two strides": lambda x: x[:, 1::2] + x[:, ::3],
    "windows apart": lambda x: x.sel(time="2031-01") + x.sel(time="2031-02"),
    "a short window first": lambda x: x.sel(time="2031-01-03") * x,
    "less a measured series": lambda x: x - MEASURED,
    "a measured series less": lambda x: MEASURED[::-1] - x,
    "outer alignment": lambda x: xr.align(x[:, 2000:], x[:, :-2000], join="outer")[0],
    "left alignment": lambda x: xr.align(x[:, 2000:], x[:, :-2000], join="left")[1],
    "assignment": lambda x: x.to_dataset().assign(measured=MEASURED),
    "reindex": lambda x: x.reindex(time=FEW),
    "reindex, nearest": lambda x: x.reindex(time=FEW[::-1], method="nearest", tolerance="1h"),
    "reindex_like": lambda x: x[:, ::2].reindex_like(x, method="ffill"),
    "combine_first": lambda x: x[:, :30_000].combine_first(2 * x[:, 20_000:]),
    "merge": lambda x: xr.merge(
        [x, MEASURED.rename("measured")], join="inner", compat="no_conflicts"
    ),
    "concat, adjoining": lambda x: xr.concat([x[:, :5], x[:, 5:20_000], x[:, 20_000:]], "time"),
    "concat, apart": lambda x: xr.concat([x.sel(time="2031-02"), x.sel(time="2031-01")], "time"),
    "concat of Datasets": lambda x: xr.concat(
        [
            part.to_dataset().assign(gain=("site", [n, 2.0]))
            for n, part in enumerate((x[:, :9000], x[:, 9000:]))
        ],
        "time",
        data_vars="all",
    ),
    "concat of seeds": lambda x: xr.concat([x, 2 * x], "seed"),
    "combine_by_coords": lambda x: xr.combine_by_coords(
        [x[:, 9000:], x[:, :9000]], data_vars="minimal"
    ),
    "groupby month": lambda x: x.groupby("time.month").mean(),
    "groupby hour": lambda x: x.groupby("time.hour").max(),
    "anomalies": lambda x: (
        x.compute().groupby("time.month") - x.groupby("time.month").mean().compute()
    ),
    "resample": lambda x: x.resample(time="1D").max(),
    "rolling": lambda x: x.rolling(time=5, center=True).mean(),
    "coarsen": lambda x: x.coarsen(time=40, boundary="trim").mean(),
    "shift, roll, diff": lambda x: x.shift(time=3).roll(time=5, roll_coords=True).diff("time"),
    "pad": lambda x: x.pad(time=2),
    "sortby": lambda x: x[:, ::-1].sortby("time"),
    "idxmax": lambda x: x.idxmax("time"),
    "differentiate": lambda x: x.differentiate("time", datetime_unit="s"),
    "integrate": lambda x: x.integrate("time", datetime_unit="h"),
    "interp": lambda x: x.interp(time=pd.date_range("2031-01-05", periods=9, freq="50s")),
    "interpolate_na": lambda x: x.where(x > 1).chunk(time=-1).interpolate_na("time"),
    "polyfit": lambda x: x.compute().polyfit("time", 1),
    ".dt": lambda x: x["time"].dt.dayofyear + x["time"].dt.floor("h").dt.hour,
    "time arithmetic": lambda x: x.assign_coords(time=x["time"] + np.timedelta64(2, "h")),
    "ends": lambda x: x["time"].max() - x["time"][0],
    "rename, stack": lambda x: x.rename(time="t").stack(z=["site", "t"]).unstack(),
    "pandas": lambda x: x.T.to_pandas().resample("1D").mean().to_xarray(),
    "to_dataframe": lambda x: x.to_dataframe().to_xarray(),
    "the index": lambda x: xr.DataArray(
        [xr.infer_freq(x["time"]), str(x.indexes["time"].tz_localize("UTC")[-1])]
    ),
    "pickle": lambda x: pickle.loads(pickle.dumps(x)),
    "deep copy": copy.deepcopy,
    "map_blocks": lambda x: x.map_blocks(
        lambda block: block + block["time"].dt.hour, template=x.astype(float)
    ),
    "plot": plotted,
    "to_zarr": through_zarr,
}


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Seventy days at 90 s, with the limit for plain labels lowered to make them long."""
    links = tx.links(
        name=["a", "b"], lat=[43.6, 1.35], lon=[1.44, 103.82], frequency=20, elevation=35
    )
    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(lazy_times, "SHORT", 1000)
        run = tx.synthesize(
            links,
            "70d",
            step=90,
            start="2030-12-30",
            seed=1,
            chunks={"time": 2**15},
            variables="total",
        )
        tx.write(run, path := tmp_path_factory.mktemp("long") / "run.zarr")
        plain = pd.date_range("2030-12-30", periods=run.sizes["time"], freq="90s").to_numpy()
        yield {"synthesised": run["total"], "reopened": tx.open_dataset(path)["total"]}, plain


@pytest.mark.parametrize("name", OPERATIONS)
def test_everyday_operations(series, name, tmp_path):
    kinds, labels = series
    extra = [tmp_path / "plain.zarr"] if name == "to_zarr" else []
    expected = OPERATIONS[name](kinds["reopened"].assign_coords(time=labels), *extra).compute()
    for long in kinds.values():
        assert isinstance(long.indexes["time"], LazyTimes)
        xr.testing.assert_equal(OPERATIONS[name](long.copy(), *extra), expected)


@given(st.integers(-50, 50), st.integers(1, 12), st.integers(-50, 50), st.integers(1, 12))
def test_common_ticks(a, a_step, b, b_step):
    first, second = range(a, a + 30 * a_step, a_step), range(b, b + 30 * b_step, b_step)
    assert list(lazy_times._common(first, second)) == sorted(set(first) & set(second))


def test_times_off_the_axis_are_refused(series):
    for label in (
        "2040",
        "2031-01-01T00:00:01",
        "soon",
        5,
        np.datetime64("2031-01-01T00:00:00.000000001"),
    ):
        with pytest.raises(KeyError):
            series[0]["reopened"].sel(time=label)


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["s", "us", "ns", "text"])
@pytest.mark.parametrize("duration", ["1h", "100y", "1000y"])
def test_interpolation_at_times_in_any_unit(toulouse, unit, duration):
    total = tx.synthesize(toulouse, duration, step=10, seed=1, chunks={"time": 2**22})["total"][
        0, :360
    ]
    times = pd.date_range("2000-01-01T00:10:05", periods=3, freq="10s")
    found = total.interp(time=list(map(str, times)) if unit == "text" else times.as_unit(unit))
    np.testing.assert_allclose(found, (total.values[60:63] + total.values[61:64]) / 2, rtol=1e-6)


def test_the_internals_that_we_lean_on_are_there():
    assert adaptations.for_long_axes() == [one.path for one in adaptations.FOR_LONG_AXES], (
        "xarray has changed"
    )
    plain = pd.DatetimeIndex(["2030-01-01"])
    assert set(vars(plain)) <= {"_data", "_name", "_cache", "_references", "_id", "_freq"}, (
        "pandas has new state"
    )
    assert all(hasattr(plain, name) for name in ("_view", "_simple_new", "_reset_identity"))


@pytest.fixture(scope="module")
def century(toulouse):
    return tx.synthesize(toulouse, "100y", seed=1, variables="total")


LAZY = {
    "repr": lambda x: (repr(x), repr(x["time"]), repr(x.xindexes), x._repr_html_()),
    "selection": lambda x: (
        x.sel(time="2099-07-14T12").compute(),
        x.sel(time=slice("2090", "2010", -2)),
    ),
    "arithmetic": lambda x: (
        x["total"].sel(time=slice("2010", "2060")) - x["total"].sel(time=slice("2040", None))
    ),
    "measured": lambda x: (MEASURED - x["total"]).compute(),
    "concat": lambda x: xr.concat(
        [x.sel(time=slice("2049")), x.sel(time=slice("2050", None))], "time", data_vars="all"
    ),
    "seeds": lambda x: xr.concat([x["total"], x["total"] + 1], "seed"),
    "reindex": lambda x: x.reindex(time=FEW).compute(),
    ".dt": lambda x: x["total"].where(x["time"].dt.hour == 3),
    "pickle, tokenize": lambda x: (pickle.loads(pickle.dumps(x)), dask.base.tokenize(x)),
    "stats": lambda x: (tx.stats.exceedance(x["total"], 3, by="year"), tx.stats.resample(x, "1h")),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LAZY)
def test_a_century_makes_no_labels(century, name, monkeypatch):
    """With no memory to spare, making them raises. NumPy's own arrays are traced."""
    monkeypatch.setattr(lazy_times, "memory_limit", lambda: 0)
    century["total"][0, 0].compute()
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"):
            LAZY[name](century)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize(
    "operation",
    [
        lambda x: x.resample(time="1D"),
        lambda x: x.groupby("time.month"),
        lambda x: x["time"].values,
    ],
)
def test_too_many_labels_are_refused_with_a_way_round(century, operation, monkeypatch):
    monkeypatch.setattr(lazy_times, "memory_limit", lambda: 8e9)
    with pytest.raises(
        MemoryError, match=r"3,155,760,000 time labels.*\.sel\(time='2000-01'\).*tx.stats.resample"
    ):
        operation(century)
    assert century.sel(time="2000-01").groupby("time.month")
