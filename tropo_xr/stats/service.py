"""`throughput`: what a link under ACM delivers.

Each sample is coded as one number, so that a single fold can count it: its MODCOD, plus one half if
that carries nothing. Out of view is −0.5, and a gap is −1.
"""

import functools
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Floats, Integers, Samples
from ..base.compiler import on_demand
from ..base.durations import SECOND, YEAR
from ..base.gaps import kept_gaps
from ..base.glossary import TERMS, term_for
from ..base.interpretation import interpretations, with_interpretation
from ..base.labels import as_axis
from ..base.members import for_each_member
from ..cluster.folds import Fold
from ..errors import InputError, InputWarning, warn, warns_once
from .reduction import Numbers, ResultLayout, Rows, share

# The first columns of the counts. Those of MODCOD m are 2m + 2 and, while it fails, 2m + 3.
_GAP, _OUT_OF_VIEW = 0, 1
_BLOCK = 1024
_CHECKED = 1000  # samples of a chunk


class _ModeCounts(NamedTuple):
    counts: Integers  # on (row, column)
    switches: Integers
    first: Samples  # MODCODs at the ends
    last: Samples


@on_demand
def _count(codes: Samples, counts: Integers, switches: Integers) -> None:
    """Add the coded samples to each row's counts and switches.

    A block spans few MODCODs, and counting each in turn suits the processor's vectors.
    """
    columns = np.empty(_BLOCK + 1, np.int16)
    for row in range(len(codes)):
        columns[0] = _GAP
        for first in range(0, codes.shape[1], _BLOCK):
            block = codes[row, first : first + _BLOCK]
            own = columns[1 : len(block) + 1]
            low, high, changes = np.int16(2**15 - 1), np.int16(-1), np.int32(0)
            for k in range(len(block)):
                own[k] = np.int16(block[k] + block[k] + np.float32(2))
                low, high = min(low, own[k]), max(high, own[k])
            if low < 0 or high >= counts.shape[1]:
                raise IndexError
            for column in range(low, high + 1):
                count, wanted = np.int16(0), np.int16(column)
                for k in range(len(own)):
                    count = np.int16(count + (own[k] == wanted))
                counts[row, column] += count
            for k in range(len(own)):
                is_served = (own[k] > _OUT_OF_VIEW) & (columns[k] > _OUT_OF_VIEW)
                changes = np.int32(changes + (is_served & (np.int16(own[k] ^ columns[k]) > 1)))
            switches[row], columns[0] = switches[row] + changes, own[-1]


@on_demand
def _encode(modcod: NDArray[np.int16], efficiency: Samples, out: Samples) -> None:
    for k in range(len(out)):
        out[k] = np.float32(modcod[k]) + (np.float32(0.5) if efficiency[k] == 0 else np.float32(0))


def _warn_if_edited(modcod: NDArray[np.int16], efficiency: Samples, of_modes: Floats) -> None:
    """Warn if `efficiency` is not that of `modcod`. Some samples stand for the whole chunk."""
    every = max(modcod.size // _CHECKED, 1)
    modes, own = np.ravel(modcod)[::every], np.ravel(efficiency)[::every]
    served = own > 0
    if not np.allclose(own[served], np.take(of_modes, modes[served], mode="clip"), rtol=1e-5):
        warn(
            "efficiency is not that of each sample's modcod, and throughput goes by mode_efficiency; edit both alike, "
            "or give acm another table as modcods=",
            InputWarning,
        )


def _coded_modcods(modcod: NDArray[np.int16], efficiency: Samples, of_modes: Floats) -> Samples:
    _warn_if_edited(modcod, efficiency, of_modes)
    code = np.empty(modcod.shape, np.float32)
    _encode(np.ravel(modcod), np.ravel(efficiency), code.reshape(-1))
    return code


def _warn_if_rate_edited(
    efficiency: NDArray[np.float32], bit_rate: NDArray[np.float32], own: NDArray[np.float32]
) -> Samples:
    """Warn if `bit_rate` is not `own`. It returns `efficiency`, to be part of that one's graph."""
    if not np.allclose(bit_rate, own, rtol=1e-5, equal_nan=True):
        warn(
            "bit_rate is not efficiency times symbol_rate, and throughput goes by those; edit symbol_rate, or give acm "
            "another table as modcods=",
            InputWarning,
        )
    return efficiency


def _checked_efficiency(service: xr.Dataset) -> xr.Variable:
    """Return `efficiency` such that computing it warns of a `bit_rate` that was edited."""
    efficiency = service["efficiency"].variable
    if "bit_rate" not in service or "symbol_rate" not in service.variables:
        return efficiency
    bit_rate, own = (
        service["bit_rate"].variable,
        efficiency * service["symbol_rate"].variable.astype(np.float32),
    )
    # Dask names an array by how it was made, so these are equal without being compared.
    if own.chunks and bit_rate.chunks and own.data.name == bit_rate.data.name:
        return efficiency
    return xr.apply_ufunc(
        _warn_if_rate_edited,
        efficiency,
        bit_rate,
        own,
        dask="parallelized",
        output_dtypes=[efficiency.dtype],
    )


def _summarise(modes: int, codes: Samples, start: int) -> _ModeCounts:
    counts, switches = (
        np.zeros((len(codes), 2 * modes + 2), np.int64),
        np.zeros(len(codes), np.int64),
    )
    try:
        _count(codes, counts, switches)
    except IndexError:
        raise InputError(
            "modcod has values that are no position on mode; pass what acm() gave"
        ) from None
    return _ModeCounts(counts, switches, np.floor(codes[:, 0]), np.floor(codes[:, -1]))


def _merge(*states: _ModeCounts) -> _ModeCounts:
    counts, switches, first, last = (np.array(parts) for parts in zip(*states, strict=True))
    between = ((last[:-1] != first[1:]) & (last[:-1] >= 0) & (first[1:] >= 0)).sum(axis=0)
    return _ModeCounts(counts.sum(axis=0), switches.sum(axis=0) + between, first[0], last[-1])


def _finish(
    efficiencies: Floats, percent: Floats, seconds: float, state: _ModeCounts
) -> dict[str, Any]:
    served, known = state.counts[:, 2::2].T, state.counts.sum(axis=1) - state.counts[:, _GAP]
    reached = share(served[::-1].cumsum(axis=0)[::-1], known)
    sustained = np.append(0, efficiencies)[
        (reached >= percent[:, None, None] * (1 - 1e-12)).sum(axis=1)
    ]
    return {
        "availability": reached[0],
        "in_view": 100 - share(state.counts[:, _OUT_OF_VIEW], known),
        "unknown": share(state.counts[:, _GAP], state.counts.sum(axis=1)),
        "mean_efficiency": share(efficiencies @ served, known) / 100,
        "efficiency": np.where(known > 0, sustained, np.nan),
        "mode_share": share(served, known),
        "switches_per_year": share(state.switches * (YEAR / SECOND / 100), known * seconds),
    }


@warns_once
def throughput(service: xr.Dataset, percent: Numbers = (50, 99, 99.9)) -> xr.Dataset:
    """Return what a link delivers under ACM.

    Time out of view carries nothing, and gaps of a measurement count as `acm` was told.

    Parameters
    ----------
    service : xarray.Dataset
        The result of `acm`, with all of its modes.
    percent : float or list, default (50, 99, 99.9)
        The percentages of time for which a rate is to be kept up.

    Returns
    -------
    xarray.Dataset
        In percent, the `availability`, the time `in_view` and each MODCOD's `mode_share`. In
        bit/symbol, the `mean_efficiency` and the `efficiency` that is kept up for each `percent`.
        With a symbol rate, the same as `mean_bit_rate` and `bit_rate` in Mbit/s. Also the
        `switches_per_year` between MODCODs. Those leave out the percentage of all time that is
        `unknown`. `faded` is the percentage of all time that is in view and carries nothing.

    Examples
    --------
    >>> tx.stats.throughput(tx.acm(15 - run.total), percent=99.9).efficiency.values.round(1)
    array([3.3, 3.3])
    """
    needed = {"modcod", "efficiency", "mode_efficiency"}
    if not isinstance(service, xr.Dataset) or not needed <= set(service.data_vars):
        raise InputError("throughput takes the Dataset that acm() gives")
    # Results that were joined have a table of modes for each member.
    if members := [dim for dim in service["mode_efficiency"].dims if dim != "mode"]:
        return for_each_member(
            lambda member: throughput(service.isel(member, drop=True), percent), service, members
        )
    modes_then = (
        service["modcod"].attrs.get("modes") if service["modcod"].dtype.kind == "i" else None
    )
    if service["mode_efficiency"].shape != (modes_then,):
        raise InputError(
            "throughput takes what acm() gave: with all of its modes, and not masked, averaged or resampled"
        )
    modcod = service["modcod"]
    efficiency = _checked_efficiency(service).transpose(*modcod.dims)
    of_modes = service["mode_efficiency"].values
    codes = (
        da.map_blocks(
            _coded_modcods,
            modcod.data,
            efficiency.data,
            of_modes=of_modes,
            meta=np.empty((0,) * modcod.ndim, np.float32),
        )
        if modcod.chunks
        else _coded_modcods(modcod.values, efficiency.values, of_modes)
    )
    rows = Rows.of(modcod.copy(deep=False, data=codes))
    asked, modes = as_axis("percent", percent), service["mode"].variable
    fold = Fold(
        summarise=functools.partial(_summarise, modes.size),
        merge=_merge,
        finish=functools.partial(_finish, of_modes, asked.values.ravel(), rows.axis.seconds),
    )
    layouts = {
        **dict.fromkeys(
            ("availability", "in_view", "unknown", "mean_efficiency", "switches_per_year"),
            ResultLayout(),
        ),
        "efficiency": ResultLayout([asked]),
        "mode_share": ResultLayout([xr.DataArray(modes, {"mode": modes})]),
    }
    found = rows.reduce(fold, layouts)
    if (kept := kept_gaps(service["efficiency"])) is not None:
        found["unknown"].data = kept.mean("time", dtype=float).set_dims(rows.sizes).data
    of_known = (found["in_view"].variable - found["availability"].variable).clip(0).fillna(0)
    faded = of_known * (1 - found["unknown"].variable / 100)
    found["faded"] = faded.dims, faded.data, term_for("faded").attrs
    for name in ("mean_", "") if "symbol_rate" in service.variables else ():
        rate = found[f"{name}efficiency"].variable * service["symbol_rate"].variable
        found[f"{name}bit_rate"] = rate.dims, rate.data, TERMS[f"{name}bit_rate"].attrs
    return with_interpretation(found, *interpretations(service))
