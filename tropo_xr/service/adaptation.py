"""`acm`: the MODCOD that a link uses at each moment."""

import functools
import operator

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from ..base import defaults
from ..base.arrays import Floats
from ..base.durations import SECOND, Duration, describe, parse_duration
from ..base.gaps import knows_time_out_of_view, take_gaps
from ..base.glossary import TERMS
from ..base.graphs import arithmetic_in
from ..base.interpretation import interpretations, with_interpretation
from ..base.labels import one_number
from ..base.lazy import CHUNK_VALUES
from ..base.series import as_series, is_attenuation, rises_in_fades
from ..base.timeaxis import regular_axis
from ..errors import InputError, InputWarning, warn
from ..tables.sources import TableLike
from .link_budget import RATE_MARK, warn_of_missing_rates
from .modcods import Modcods

_MANY_GAPS = 0.01  # of the time


def _flat(chunk: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(chunk).reshape(-1)


def _choose(thresholds: NDArray[np.floating], cnr: NDArray[np.floating]) -> NDArray[np.int16]:
    from .kernels import choose

    out = np.empty(cnr.shape, np.int16)
    choose(_flat(cnr), thresholds, out.reshape(-1))
    return out


def _serve(
    table: Modcods,
    thresholds: NDArray[np.floating],
    in_gaps: float,
    cnr: NDArray[np.floating],
    chosen: NDArray[np.int16],
) -> dict[str, np.ndarray]:
    from .kernels import serve

    efficiency = np.empty(cnr.shape, np.float32)
    modcod = np.empty(cnr.shape, np.int16)
    efficiencies = table.efficiencies.astype(np.float32)
    serve(
        _flat(cnr),
        _flat(chosen),
        thresholds,
        efficiencies,
        np.float32(in_gaps),
        efficiency.reshape(-1),
        modcod.reshape(-1),
    )
    return {"efficiency": efficiency, "modcod": modcod}


def _rounded_up(levels: Floats, dtype: DTypeLike) -> NDArray[np.floating]:
    """The levels in another precision, so that a sample compares with them as with the exact ones."""
    rounded = levels.astype(dtype)
    return np.where(rounded < levels, np.nextafter(rounded, np.inf, dtype=dtype), rounded)


def _delayed(chosen: da.Array, time: int, lag: int) -> da.Array:
    """The choices, `lag` steps later. Before any C/N has been reported, the lowest MODCOD is used."""
    lag = min(lag, chosen.shape[time])
    if not lag:
        return chosen
    early = (slice(None),) * time
    start = da.zeros_like(chosen[(*early, slice(lag))])
    reported = chosen[(*early, slice(chosen.shape[time] - lag))]
    return da.concatenate([start, reported], time).rechunk(chosen.chunks)


def rounding_adds_much(asked: float, taken: float) -> bool:
    """Whether a delay in seconds grows by over a fifth, or over a second, as it is rounded up."""
    return round(taken - asked, 6) > min(asked / 5, 1)


def _lag(delay: Duration, step: int) -> int:
    """The delay in whole steps, rounded up."""
    wanted = parse_duration("delay", delay, allow_zero=True)
    lag = -(-wanted // step)
    if rounding_adds_much(wanted / SECOND, lag * step / SECOND):
        warn(
            f"the delay is rounded up to {describe(lag * step)}; use a finer step, or no delay",
            InputWarning,
        )
    return lag


def _served(cnr: xr.DataArray, table: Modcods, margin: float, lag: int) -> xr.Dataset:
    """The efficiency and the MODCOD, lazily."""
    values = cnr.data
    if not cnr.chunks:
        values = cnr.chunk(time=max(CHUNK_VALUES * cnr.sizes["time"] // cnr.size, 1)).data
    if cnr.dtype != np.float32:
        values = values.astype(float)
    meta = functools.partial(np.empty, (0,) * cnr.ndim)
    choose = functools.partial(_choose, _rounded_up(table.thresholds + margin, values.dtype))
    chosen = _delayed(values.map_blocks(choose, meta=meta(np.int16)), cnr.dims.index("time"), lag)
    in_gaps = 0 if knows_time_out_of_view(cnr) else np.nan
    serve = functools.partial(_serve, table, _rounded_up(table.thresholds, values.dtype), in_gaps)
    both = da.map_blocks(serve, values, chosen, meta=meta(object))
    service = xr.Dataset(coords=cnr.coords)
    for name, dtype in (("efficiency", np.float32), ("modcod", np.int16)):
        data = both.map_blocks(operator.itemgetter(name), meta=meta(dtype))
        service[name] = cnr.dims, data, TERMS[name].attrs
    return service


def warn_if_attenuation(series: xr.DataArray) -> None:
    """Warns of an attenuation that is passed as a C/N.

    `15 - run.total` is a C/N, although it keeps the attributes of the total.
    """
    if not is_attenuation(series):
        return
    is_mistaken = not arithmetic_in(series.data) if series.chunks else rises_in_fades(series)
    if is_mistaken:
        warn(
            f"{series.name} is an attenuation, and was taken as Es/N0; give tx.budget(run).cnr, or "
            "the Es/N0 in vacuum less the attenuation. If it is an Es/N0, rename it to 'cnr'",
            InputWarning,
        )


def _with_gaps_taken(cnr: xr.DataArray, gaps: str | None) -> xr.DataArray:
    """Apply `gaps`. A `cnr` without our attributes may be a moving link's that has lost them."""
    if cnr.dtype.kind != "f":
        cnr = cnr.astype(float)
    is_bare = gaps is None and cnr.name == "cnr" and not cnr.attrs and not cnr.chunks
    if is_bare and cnr.isnull().mean() > _MANY_GAPS:
        warn(
            "cnr has gaps and no attributes, as after to_series(), so any time out of view was "
            "left out; give gaps='out' to count it as outage, or gaps='unknown' for a measurement",
            InputWarning,
        )
        gaps = "unknown"
    return take_gaps(cnr, gaps, falls=True, out_of_view_is_out=True)


def acm(
    cnr: "xr.DataArray | pd.Series",
    *,
    modcods: TableLike = defaults.MODCODS,
    margin: float = 0.0,
    delay: Duration = 0,
    implementation_loss: float = 0.0,
    gaps: str | None = None,
) -> xr.Dataset:
    """Adaptive coding and modulation on a series of Es/N0.

    A link takes the most efficient MODCOD whose threshold the C/N of `delay` ago, less `margin`,
    meets, or else the lowest. Its efficiency is 0 while the present C/N is below that threshold or
    no satellite is in view, and NaN in the gaps of a measured series.

    Parameters
    ----------
    cnr : xarray.DataArray or pandas.Series
        The Es/N0 in dB at evenly spaced times, such as `budget(run).cnr`.
    modcods : str, path or pandas.DataFrame, default "dvb-s2x"
        "dvb-s2", "dvb-s2x", or a table with the columns threshold (dB), efficiency (bit/symbol) and
        maybe name.
    margin : float, default 0
        The dB that a link keeps in hand when it chooses a MODCOD.
    delay : str, timedelta or float, default 0
        The time until a reported C/N takes effect, rounded up to whole steps. A number is in
        seconds.
    implementation_loss : float, default 0
        The dB that a real modem needs beyond the table. It is added to every threshold.
    gaps : {"unknown", "out"}, optional
        "unknown" leaves gaps (NaN) out, and "out" counts them as outage, as for a modem that loses
        lock. By default a moving link's time out of view is outage, and other gaps are left out,
        with a warning if they begin in fades.

    Returns
    -------
    xarray.Dataset
        The `efficiency` in bit/symbol, the `modcod` (a position on `mode`, or −1 out of view and in
        unknown time) and, if `cnr` has its symbol rate from `budget`, the `bit_rate` in Mbit/s.
        They are lazy if `cnr` is.

    Examples
    --------
    >>> tx.acm(15 - run.total, margin=0.5).efficiency.mean("time").values.round(1)
    array([4.1, 4.1], dtype=float32)
    """
    if isinstance(cnr, pd.Series):
        cnr = as_series(cnr)
    if not isinstance(cnr, xr.DataArray) or cnr.dtype.kind not in "fiu":
        raise InputError(
            "acm takes a DataArray of Es/N0, such as budget(series).cnr, "
            f"not a {type(cnr).__name__}"
        )
    axis = regular_axis(cnr)
    warn_if_attenuation(cnr)
    table = Modcods.of(modcods, implementation_loss)
    margin = one_number("margin", margin)
    lag = _lag(delay, axis.step)
    cnr = _with_gaps_taken(cnr, gaps)
    service = _served(cnr, table, margin, lag)
    service["modcod"].attrs["modes"] = len(table.names)
    warn_of_missing_rates(cnr, "bit_rate")
    if RATE_MARK in cnr.attrs and "symbol_rate" not in cnr.coords:
        warn(
            "there is no bit_rate, since cnr lost its symbol_rate when links were combined; "
            "give it with cnr.assign_coords(symbol_rate=...)",
            InputWarning,
        )
    if "symbol_rate" in cnr.coords:
        rate = service["efficiency"].variable * cnr["symbol_rate"].variable.astype(np.float32)
        service["bit_rate"] = rate.dims, rate.data, TERMS["bit_rate"].attrs
    service = service.assign(table.as_dataset().data_vars)
    service.attrs = {
        "title": "Adaptive coding and modulation",
        "step": axis.seconds,
        "margin": margin,
        "implementation_loss": float(implementation_loss),
        "delay": lag * axis.seconds,
    }
    service = with_interpretation(service, *interpretations(cnr))
    return service if cnr.chunks else service.compute()
