"""`end_to_end`: an uplink and a downlink through a transparent transponder."""

import math
from collections.abc import Hashable

import dask.array as da
import numpy as np
import xarray as xr

from ..base.arrays import Samples
from ..base.durations import SECOND, describe
from ..base.interpretation import interpretations, with_interpretation
from ..base.lazy import CHUNK_VALUES
from ..base.timeaxis import regular_axis
from ..errors import InputError, InputWarning, check_choice, warn, warns_once
from ..sites.origins import Origins
from ..sites.preparation import as_links
from ..stats.separate_runs import share_no_run, warn_of_separate_runs
from .hops import Hop, Signal, cnr_attrs, list_values, with_symbol_rate

TRANSPONDERS = ("levelled", "linear")
_COMPARED = 86_400 * SECOND  # of the hops' satellites, so that a long run stays lazy
_MOST_COMPARED = 2**26  # samples of all pairs
_OUT_OF_VIEW = -1  # as `serving`
_NEPERS = float(np.log(10) / 10)  # in a dB of power


def _on_chunk(up: Samples, down: Samples, fade: Samples | None = None) -> Samples:
    """Return the Es/N0 in dB from N/C = (N/C)up + (N/C)down. Time is the last axis."""
    dtype = np.result_type(up, down)
    if fade is not None:
        down = np.subtract(down, fade, dtype=dtype)
    if dtype != np.float32:
        with np.errstate(invalid="ignore"):  # in gaps
            return np.logaddexp(up * -_NEPERS, down * -_NEPERS, dtype=dtype) / -_NEPERS
    from .kernels import add_noise

    out = np.empty(np.broadcast_shapes(up.shape, down.shape), np.float32)
    first = np.broadcast_to(up, out.shape)
    second = np.broadcast_to(down, out.shape)
    for pair in np.ndindex(out.shape[:-1]):
        add_noise(first[pair], second[pair], out[pair])
    return out


def _shorter_chunks(chunks: tuple[int, ...], rows: int) -> tuple[int, ...]:
    """Cut the hops' chunks until one of the result, with a row for every pair, fits in memory."""
    length = max(chunks)
    while length * rows > CHUNK_VALUES and length > 1:
        length = -(-length // 2)
    return tuple(min(length, size - at) for size in chunks for at in range(0, size, length))


def _combined(series: list[xr.DataArray], sizes: dict[Hashable, int]) -> da.Array | Samples:
    """Apply `_on_chunk` to the series, broadcast to `sizes`, and lazily if any is lazy."""
    arrays = []
    for one in series:
        shape = {dim: one.sizes.get(dim, 1) for dim in sizes}
        lacking = tuple(slice(None) if dim in one.dims else None for dim in shape)
        arrays.append(one.transpose(*sizes, missing_dims="ignore").data[lacking])
    lazy = [array for array in arrays if isinstance(array, da.Array)]
    if not lazy:
        return _on_chunk(*arrays)
    rows = int(np.prod(list(sizes.values())[:-1]))
    chunks = (-1,) * (len(sizes) - 1) + (_shorter_chunks(lazy[0].chunks[-1], rows),)
    arrays = [da.asarray(array).rechunk(chunks) for array in arrays]
    dtype = np.result_type(*arrays[:2])
    return da.map_blocks(
        _on_chunk,
        *arrays,
        chunks=(*((size,) for size in list(sizes.values())[:-1]), chunks[-1]),
        meta=np.empty((0,) * len(sizes), dtype),
    )


def _check_one_run(up: Hop, down: Hop) -> None:
    """Refuse hops from different runs or times, and warn of a hop that was joined from several."""
    first, second = up.run_attrs, down.run_attrs
    differs = any(str(first[key]) != str(second[key]) for key in first.keys() & second.keys())
    if differs or share_no_run(up.cnr, down.cnr):
        raise InputError(
            "the two hops are from different runs, which share no storms; give tx.synthesize all "
            "the links at once, as xr.concat([gateways, users], 'site'), and sel each hop"
        )
    for hop in (up, down):
        members = [dim for dim in hop.cnr.dims if dim not in ("time", "feed", *hop.places)]
        warn_of_separate_runs(hop.cnr, members=members)
    if regular_axis(up.cnr) != regular_axis(down.cnr):
        raise InputError("the two hops must have the same times")


def _are_stated_uplinks(hop: Hop) -> bool:
    """Whether the user has said of any link that it is an uplink."""
    if not {"lat", "lon", "frequency"} <= set(hop.dataset.variables):
        return False
    links = as_links(hop.dataset)
    is_stated = Origins(links).given("uplink")
    return bool((is_stated & (links["uplink"].variable == 1)).any())


def _check_directions(up: Hop, down: Hop) -> None:
    if (up.column("uplink") == 0).any():
        raise InputError("up holds a downlink; the uplinks come first, and the downlinks second")
    if not (down.column("uplink") == 1).any():
        return
    if _are_stated_uplinks(down) or (down.column("power_control") > 0).any():
        raise InputError("down holds an uplink; the uplinks come first, and the downlinks second")
    warn(
        "a link of down has no system_temperature, so its budget gained no sky noise, and it does "
        "too well in rain",
        InputWarning,
    )


def _warn_of_two_satellites(up: Hop, down: Hop) -> None:
    slots = [hop.column("satellite_lon").values for hop in (up, down)]
    first, second = (set(np.round(slot[~np.isnan(slot)] % 360, 6)) for slot in slots)
    if first and second and first != second:
        warn("the two hops differ in satellite_lon, and were joined all the same", InputWarning)


def describe_other_satellites(up: Hop, down: Hop) -> str:
    """Return a sentence on the time in which moving hops have different satellites, or ""."""
    if "serving" not in up.dataset or "serving" not in down.dataset:
        if all("gaps" in hop.cnr.attrs for hop in (up, down)):
            return (
                "the hops move, and without their 'serving' it is not known whether they have the "
                "same satellite; they were joined as if they had"
            )
        return ""
    second = down.dataset["serving"]
    first = _in_order_of(_as_gateways(up.dataset["serving"], up.places), second)
    axis = regular_axis(down.cnr)
    pairs = math.prod({**first.sizes, **second.sizes}.values()) // axis.size
    samples = max(min(axis.size, _COMPARED // axis.step, _MOST_COMPARED // pairs), 1)
    start = (one.variable.isel(time=slice(samples)) for one in (first, second))
    sender, receiver = xr.Dataset(dict(enumerate(start))).compute().variables.values()
    are_seen = (sender.fillna(_OUT_OF_VIEW) != _OUT_OF_VIEW) & (
        receiver.fillna(_OUT_OF_VIEW) != _OUT_OF_VIEW
    )
    apart = (are_seen & (sender != receiver)).sum("time")
    shares = 100 * apart.values / np.maximum(are_seen.sum("time").values, 1)
    if not shares.any():
        return ""
    period = f", within {describe(samples * axis.step)} of the start" if samples < axis.size else ""
    return (
        f"the hops have different satellites for {'up to ' * (pairs > 1)}{shares.max():.3g} % of "
        f"the time in which both have one{period}, and were joined as if through one transponder; "
        "no link between satellites is modelled"
    )


def _as_gateways(values: xr.DataArray, places: list[Hashable]) -> xr.DataArray:
    """Rename an uplink's dimensions of places, so that they differ from those of the downlinks."""
    own = [name for name in values.coords if name not in values.dims]
    values = values.drop_vars(own)
    names = {dim: f"gateway_{dim}" for dim in places}
    if len(places) == 1:
        names = {places[0]: "gateway"}
    return values.rename({dim: name for dim, name in names.items() if dim in values.dims})


def _in_order_of(values: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """Put the members of `values` in the order that they have in `other`, by their labels."""
    for dim in (dim for dim in values.dims if dim in other.dims and dim != "time"):
        is_labelled = dim in values.indexes and dim in other.indexes
        if values.sizes[dim] != other.sizes[dim] or (
            is_labelled and set(values.indexes[dim]) != set(other.indexes[dim])
        ):
            raise InputError(f"the two hops have different members along {dim!r}")
        if is_labelled and not values.indexes[dim].equals(other.indexes[dim]):
            values = values.sel({dim: other.indexes[dim]})
    return values


def _symbol_rate(up: xr.DataArray, down: xr.DataArray) -> xr.DataArray:
    """Return the carrier's symbol rate from whichever hop has it, and refuse two rates."""
    if (abs(up - down) > 1e-9 * down).any():
        raise InputError(
            f"a carrier has one symbol_rate, and the uplinks have {list_values(up)} MBd and the "
            f"downlinks {list_values(down)} MBd; give both hops the EIRP and the rate of one carrier"
        )
    if down.notnull().all() or up.isnull().all():
        return down
    return xr.where(down.notnull(), down, up)


def _passed_fade(up: Hop) -> xr.DataArray:
    fade = up.residual_fade()
    if fade is None:
        raise InputError(
            "a linear transponder needs the uplink's attenuation; "
            "give the whole Dataset from tx.budget or tx.switch, and not its cnr alone"
        )
    return fade


def check_hops(up: xr.Dataset, down: xr.Dataset) -> None:
    """Refuse hops with different symbol rates, before a pass over the gateways is spent."""
    first, second = Hop(up), Hop(down)
    rates = _as_gateways(first.column("symbol_rate"), first.places)
    _symbol_rate(rates, second.column("symbol_rate"))


@warns_once
def end_to_end(up: Signal, down: Signal, *, transponder: str = "levelled") -> xr.Dataset:
    """Return the Es/N0 of each uplink with each downlink, through a transparent transponder.

    The noise and interference of the hops add: 1 / cnr = 1 / up + 1 / down, as ratios. Hops from
    different runs, or with different symbol rates, are refused. Moving links each choose their own
    satellite, so the call compares those over up to a day from the start, and warns where they
    differ. That computes the first chunks of `serving`, but no weather.

    Parameters
    ----------
    up, down : xarray.Dataset or xarray.DataArray
        Each is some sites of one result of `budget`, feeds from `switch`, or their `cnr` in dB.
    transponder : {"levelled", "linear"}, default "levelled"
        With "levelled" the downlink keeps its power. With "linear" it also loses the uplink's fade
        beyond clear sky, as far as power control has not made that up.

    Returns
    -------
    xarray.Dataset
        `cnr` in dB, which is lazy if either hop is. Plain uplinks go on the dimension `gateway`,
        and other dimensions are kept.

    Examples
    --------
    >>> both = links.assign(
    ...     clear_sky_cnr=("site", [20, 14]), system_temperature=("site", [np.nan, 200])
    ... )
    >>> signal = tx.budget(tx.synthesize(both, "30d", step="10s", seed=1))
    >>> link = tx.end_to_end(signal.sel(site=["Toulouse"]), signal.sel(site=["Paris"]))
    >>> link.cnr.dims, round(tx.stats.exceeded(link.cnr, 50).values.item())
    (('gateway', 'site', 'time'), 13)
    """
    check_choice("transponder", transponder, TRANSPONDERS)
    first, second = Hop.of("up", up), Hop.of("down", down)
    result = join_hops(first, second, transponder)
    if caution := describe_other_satellites(first, second):
        warn(caution, InputWarning)
    return result


def join_hops(first: Hop, second: Hop, transponder: str = "levelled") -> xr.Dataset:
    """Return the result of `end_to_end`, without computing any of the hops' series."""
    if "feed" in first.cnr.dims and "feed" in second.cnr.dims:
        raise InputError("both hops are feeds; choose one feed of either, with sel")
    _check_one_run(first, second)
    _check_directions(first, second)
    _warn_of_two_satellites(first, second)
    downlink = second.cnr

    def matched(values: xr.DataArray) -> xr.DataArray:
        return _in_order_of(_as_gateways(values, first.places), downlink)

    uplink = matched(first.cnr)
    rate = _symbol_rate(matched(first.column("symbol_rate")), second.column("symbol_rate"))
    series = [uplink, downlink]
    if transponder == "linear":
        series.append(matched(_passed_fade(first)))
    dims = [dim for dim in (*uplink.dims, *downlink.dims) if dim != "time"]
    sizes = {**uplink.sizes, **downlink.sizes}
    sizes = {dim: sizes[dim] for dim in (*dims, "time")}

    labels = {dim: uplink[dim].values for dim in uplink.indexes if dim not in downlink.indexes}
    result = xr.Dataset(coords=downlink.drop_vars("symbol_rate", errors="ignore").coords)
    result = result.assign_coords(labels)
    result["cnr"] = tuple(sizes), _combined(series, sizes), cnr_attrs(uplink, downlink)
    result.attrs = {
        "title": "Es/N0 from end to end",
        "history": "made by tropo_xr.end_to_end",
        "transponder": transponder,
        "step": regular_axis(downlink).seconds,
    }
    if "seed" in second.run_attrs:
        result.attrs["seed"] = second.run_attrs["seed"]
    result = with_interpretation(result, *interpretations(first.dataset, second.dataset))
    return with_symbol_rate(result, rate)
