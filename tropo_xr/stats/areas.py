"""Answers for a whole area: who is served, how much of it is out at once, and its mean."""

import functools
from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np
import xarray as xr

from ..base.arrays import Flags, Floats, Samples
from ..base.gaps import knows_time_out_of_view, take_gaps
from ..base.glossary import QUANTITY, TERMS
from ..base.graphs import went_through_where
from ..base.interpretation import interpretations, with_interpretation
from ..base.labels import as_axis, place_dims
from ..base.members import for_each_member, of_member
from ..base.series import stated_quantity
from ..coverage.payload import NO_BEAM
from ..coverage.tally import REACH
from ..coverage.unserved import AVAILABILITIES, look_like_availabilities
from ..coverage.weight_units import check_weight_units
from ..coverage.weights import Census, read_located_weights
from ..errors import InputError, InputWarning, warn, warns_once
from ..prediction.curves import RAREST
from ..sites.seals import warn_of_stale_results
from .groups import for_each_group, margins_of
from .levels import is_below
from .logs import snap
from .reduction import Numbers, Rows, share
from .weight_totals import WeightTotals, with_totals
from .weighting import WeightChoice, Weighting, Weights

_Result = TypeVar("_Result", xr.DataArray, xr.Dataset)
_RATES = {"bit_rate", "efficiency", "mean_bit_rate", "mean_efficiency"}
_ROUNDING = 2e-5  # %, since a store may keep availabilities in single precision
_KEPT_ATTRS = ("units", "seasons", QUANTITY)
_SHARE_ATTRS = {"long_name": "share in outage", "units": "%", QUANTITY: "outage_share"}


class _Weigher:
    """The weights of one call. It weighs each member, and keeps the totals for the result."""

    def __init__(
        self, data: xr.DataArray | xr.Dataset, weights: object, units: object, by: str | None
    ) -> None:
        variables = data.variables if isinstance(data, xr.Dataset) else data.coords
        self.are_carried = weights is None and "weight" in variables
        self.weights = data["weight"] if self.are_carried else read_located_weights(weights)
        self.units, self.by = check_weight_units(units), by
        if self.weights is None and self.units is not None:
            warn("weight_units is not used without weights", InputWarning)
        self._sentences = interpretations(data)
        if isinstance(self.weights, Census):
            self._sentences += self.weights.repairs
        if self.are_carried and (unknown := int(data["weight"].isnull().sum())):
            warn(f"{unknown:,} of the links have no weight, and do not count", InputWarning)
        self._totals: list[WeightTotals | None] = []

    def weigh(self, data: xr.DataArray, dims: list[Hashable], weights: object) -> Weighting:
        """Weigh one member's places, with that member's part of `self.weights`."""
        choice = WeightChoice(weights, self.units, self.are_carried)
        weighting = Weighting.of(data, dims, choice, self.by)
        self._totals.append(weighting.totals)
        return weighting

    def described(self, result: _Result) -> _Result:
        """Add the input's sentences to a result, and those on its weights."""
        return with_totals(with_interpretation(result, *self._sentences), self._totals)


def _share_above(
    margins: Samples, weighting: Weighting, gaps_are_out: bool, values: Samples
) -> Floats:
    """Return the weighted percentage of places that are out, on (moment, group)."""
    is_gap = values != values
    is_out = (values > margins) | weighting.unreached | (is_gap & gaps_are_out)
    return share(weighting.sums(is_out), weighting.sums(is_out | ~is_gap))


@warns_once
def outage_share(
    series: xr.DataArray,
    margin: Numbers,
    *,
    weights: Weights | None = None,
    weight_units: str | None = None,
    below: bool | None = None,
    by: str | None = None,
    gaps: str | None = None,
) -> xr.DataArray:
    """Return a series of the percentage of cells or sites that are above their margin.

    A place without a beam is always out, and so is a moving link while it has no satellite in view.
    Other gaps (NaN) do not count. A place masked with `where` is a gap, so among moving links it is
    out too, with a warning; choose those with `sel`.

    Parameters
    ----------
    series : xarray.DataArray
        Series in time at several sites, usually attenuation in dB. The sites must be of one run,
        since separate runs share no storms. Members of any other dimension are taken apart.
    margin : float, list, dict or xarray.DataArray
        The fade margin in dB: one number, or one for each place.
    weights : array_like, xarray.DataArray, table or path, optional
        The weight of each place, as for `served`. By default it is the links' own `weight`, or else
        the area of a cell, or 1 for a site.
    weight_units : str, optional
        "count", or a density such as "km-2" or "ha-1", as for `served`.
    below : bool, optional
        True says that the series is a level, such as `cnr`, and a place is out while it is below
        its `margin`. By default the series is taken to rise in a fade, with a warning if it is
        known to be a level.
    by : str, optional
        "region", "beam", or any other coordinate of the places. It becomes a dimension. By default
        all places are one group.
    gaps : {"unknown", "out"}, optional
        Whether a place with a gap (NaN) is left out at that moment, or is out. By default only the
        gaps of moving links, which are time out of view, are out.

    Returns
    -------
    xarray.DataArray
        `outage_share` in percent at each moment. `exceeded` gives its distribution.

    Examples
    --------
    >>> tx.stats.outage_share(run.total, margin=2).mean().values.round(1).item()
    1.0
    """
    series = snap(series)
    below = is_below(series, below)
    if gaps is None and knows_time_out_of_view(series) and _may_be_masked(series):
        warn(
            "any moving links that were masked with where count as out of view, and so as out; "
            "choose the places with sel, or give gaps='out' if all of them are meant",
            InputWarning,
        )
    series = take_gaps(series, gaps, falls=below, out_of_view_is_out=True)
    weigher = _Weigher(series, weights, weight_units, by)
    statistic = functools.partial(_outage_share, weigher=weigher, below=below)
    result = for_each_group(statistic, series, margin=margin, weights=weigher.weights)
    return weigher.described(result)


def _may_be_masked(series: xr.DataArray) -> bool:
    """Whether a lazy series went through `where`, or one in memory has places without any value."""
    if series.chunks:
        return went_through_where(series.data)
    is_empty = series.variable.isnull().all("time")
    if "region_share" in series.coords:
        is_empty = is_empty & (series["region_share"].variable > 0)
    return bool(is_empty.any())


def _outage_share(
    series: xr.DataArray, margin: Numbers, weights: object, weigher: _Weigher, below: bool
) -> xr.DataArray:
    rows = Rows.of(series, below=below)
    weighting = weigher.weigh(series, list(rows.sizes), weights)
    margins, gaps_are_out = margins_of(rows, margin), knows_time_out_of_view(series)
    function = functools.partial(_share_above, margins, weighting, gaps_are_out)
    result = weighting.reduce(function, series.copy(deep=False, data=rows.data))
    result.attrs = _attrs_of(series) | _SHARE_ATTRS
    result.name = "outage_share"
    return result if rows.lazy else result.compute()


def _attrs_of(series: xr.DataArray) -> dict[str, object]:
    return {key: series.attrs[key] for key in _KEPT_ATTRS if key in series.attrs}


def _place_dims_of(data: xr.DataArray) -> list[Hashable]:
    if not (dims := place_dims(data)):
        raise InputError(f"this needs several sites or cells, and {data.name} is on {data.dims}")
    return dims


def _for_each_weighting(
    result_of: Callable[[_Result, object], _Result], data: _Result, weights: object
) -> _Result:
    """Apply `result_of` to each member with its own weights, regions or beams, or to the whole."""
    sources = [weights, *(data.coords.get(name) for name in ("region", "region_share", "beam"))]
    own = dict.fromkeys(dim for one in sources if isinstance(one, xr.DataArray) for dim in one.dims)
    members = [dim for dim in own if dim in data.dims and dim not in ("time", *place_dims(data))]
    return for_each_member(
        lambda member: result_of(data.isel(member, drop=True), of_member(weights, data, member)),
        data,
        members,
    )


def _measures_service(series: xr.DataArray) -> bool | None:
    """Whether a place without a beam has 0 of this quantity, or None if the values must tell.

    `100 - availability` keeps the quantity "availability", and only its new name says otherwise.
    """
    said = {stated_quantity(series) or series.name, series.name}
    if said & _RATES or series.attrs.get("units") == TERMS["bit_rate"].units:
        return True
    if said <= AVAILABILITIES:
        return True
    return None if said & AVAILABILITIES else False


def _mean(weighting: Weighting, measures_service: bool | None, values: Samples) -> Floats:
    """Return the weighted mean on (any, group), with unreached places as 0 of any service."""
    has_value = values == values
    counts_unreached: bool | Flags
    if measures_service is None:
        counts_unreached = look_like_availabilities(values)[:, None]
    else:
        counts_unreached = measures_service
    counts = has_value | (weighting.unreached & counts_unreached)
    return share(weighting.sums(np.where(has_value, values, 0)), weighting.sums(counts)) / 100


@warns_once
def area_mean(
    series: xr.DataArray,
    *,
    weights: Weights | None = None,
    weight_units: str | None = None,
    by: str | None = None,
) -> xr.DataArray:
    """Return the mean over cells or sites, at each moment or of a result that has no time.

    The mean of `bit_rate` by beam is what each beam carries if its terminals take equal turns. A
    place without a beam has a rate and an availability of 0. Any other NaN does not count.

    Parameters
    ----------
    series : xarray.DataArray
        Numbers in any units, on sites or on a grid.
    weights : array_like, xarray.DataArray, table or path, optional
        The weight of each place, as for `served`. By default it is the links' own `weight`, or else
        the area of a cell, or 1 for a site.
    weight_units : str, optional
        "count", or a density such as "km-2" or "ha-1", as for `served`.
    by : str, optional
        "region", "beam", or any other coordinate of the places. It becomes a dimension. By default
        all places are one group.

    Returns
    -------
    xarray.DataArray
        The weighted mean, in the units of the series. It is lazy if the series is.

    Examples
    --------
    >>> tx.stats.area_mean(run.total, weights=[3, 1]).dims
    ('time',)
    """
    if not isinstance(series, xr.DataArray) or series.dtype.kind not in "fiub":
        raise InputError(f"area_mean takes a DataArray of numbers, not a {type(series).__name__}")
    measures_service = _measures_service(series)
    weigher = _Weigher(series, weights, weight_units, by)

    def mean_of(data: xr.DataArray, weights: object) -> xr.DataArray:
        weighting = weigher.weigh(data, _place_dims_of(data), weights)
        return weighting.reduce(functools.partial(_mean, weighting, measures_service), data)

    result = _for_each_weighting(mean_of, series, weigher.weights).rename(series.name)
    described = series.attrs.get("long_name", series.name or "value")
    result = result.assign_attrs(_attrs_of(series), long_name=f"area mean of {described}")
    return weigher.described(result)


def _with_unserved_as_zero(service: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable with 0 where no service is possible, and NaN where none is asked for."""
    asks = xr.Variable((), False)
    if "region_share" in service.coords:
        asks = service["region_share"].variable > 0
    if "beam" in service.coords:
        unreached = service["beam"].variable == NO_BEAM
        asks = asks | unreached
    values = service[name].variable
    if "beam" in service.coords:
        values = values.where(~unreached)
    if "altitude" in service:  # which only `where` takes from a place
        asks = asks & service["altitude"].variable.notnull()
    values = values.where(values.notnull() | ~asks, 0)
    return service[name].copy(data=values.transpose(*service[name].dims).data)


def _availability_name(service: xr.Dataset) -> str:
    return "service_availability" if "service_availability" in service else "availability"


def availability_of_all_time(service: xr.Dataset) -> xr.DataArray:
    """Return the availability in % that `served` tests, in which time out of view is not served.

    It is 0 where no service is possible, and NaN where none is asked for.
    """
    name = _availability_name(service)
    available = _with_unserved_as_zero(service, name)
    if "in_view" not in service.variables:
        return available
    values, in_view = available.variable, service["in_view"].variable
    # That of `capacity` is of all time, and so at most `in_view`. That of a margin is of the time
    # in view, and makes 100 % with `outage`.
    is_of_time_in_view = values > in_view + _ROUNDING
    if name == "availability" and "outage" in service:
        is_complement = abs(values + service["outage"].variable - 100) < _ROUNDING
        further = [dim for dim in is_complement.dims if dim not in values.dims]
        is_of_time_in_view = is_of_time_in_view | is_complement.any(further)
    values = values.where(~is_of_time_in_view, values * (in_view / 100)).where(in_view != 0, 0)
    return available.copy(data=values.transpose(*available.dims).data)


def _served(
    service: xr.Dataset, weights: object, targets: xr.DataArray, weigher: _Weigher
) -> xr.Dataset:
    name, available = _availability_name(service), availability_of_all_time(service)
    weighting = weigher.weigh(available, _place_dims_of(available), weights)
    mean = functools.partial(weighting.reduce, functools.partial(_mean, weighting, False))
    meets = available >= targets
    if name == "availability" and "bound" in service:
        meets = meets & (service["bound"] != -1)
    found = {"served": mean(100 * meets.where(available.notnull()))}
    for rate in ("mean_bit_rate", "mean_efficiency"):
        if rate in service:
            found[rate] = mean(_with_unserved_as_zero(service, rate))
    found["weight"] = weighting.reduce(weighting.sums, available.notnull())
    described = {name: values.assign_attrs(TERMS[name].attrs) for name, values in found.items()}
    if weights is None and "lat" in weighting.dims:
        described["weight"].attrs = {"long_name": "area", "units": "km2"}
    account = weighting.totals.account if weighting.totals else None
    if weighting.by == "region" and account and account.nearby:
        nearby = [account.nearby.get(name, 0.0) for name in weighting.labels["region"].values]
        attrs = {"long_name": f"weight left out within {REACH:g} km of the region", "units": "1"}
        described["left_out_nearby"] = xr.DataArray(nearby, weighting.labels, attrs=attrs)
    return xr.Dataset(described)


@warns_once
def served(
    service: xr.Dataset,
    availability: Numbers,
    *,
    weights: Weights | None = None,
    weight_units: str | None = None,
    by: str | None = None,
) -> xr.Dataset:
    """Return the percentage of an area, or of its terminals, that reaches an availability.

    A place that no beam reaches, or a region's cell that does not see the satellite, is not served
    and has a rate of 0. For moving links, time out of view is not served either.

    Parameters
    ----------
    service : xarray.Dataset
        The result of `capacity` or `availability`.
    availability : float, list or xarray.DataArray
        The target in percent of the time, from 50 to 99.999. A list adds a dimension.
    weights : array_like, xarray.DataArray, table or path, optional
        By default the links' own `weight`, or else the area of cells in km², or 1 for each site. A
        grid takes a raster, as a DataArray or a file, polygons with a population, or a table of
        points with lat, lon and maybe weight. Sites take a number each, or their table.
    weight_units : str, optional
        "count", or a density such as "km-2" or "ha-1". By default a raster's own units decide, and
        without them it holds counts.
    by : str, optional
        "region", "beam", or any other coordinate of the places. It becomes a dimension. By default
        all places are one group.

    Returns
    -------
    xarray.Dataset
        The percentage that is `served` and the `weight` in all, with `mean_bit_rate` (Mbit/s) and
        `mean_efficiency` (bit/symbol) if the service has them. With weights, the attribute
        `interpretation` says how they were taken, and `weight_given` is `weight_counted` plus
        `weight_left_out`. By region, `left_out_nearby` is what lies just outside each.

    Examples
    --------
    >>> tx.stats.served(tx.availability(links, margin=6), 99.88).served.item()
    50.0
    """
    if not isinstance(service, xr.Dataset) or not AVAILABILITIES & set(service):
        raise InputError("served takes the Dataset that capacity() or availability() gives")
    warn_of_stale_results(service)
    targets = as_axis("availability", availability)
    if targets.min() < 50 or targets.max() > 100 - RAREST:
        raise InputError(
            f"the availability must be from 50 to {100 - RAREST} %, the predictions' range"
        )
    weigher = _Weigher(service, weights, weight_units, by)
    result_of = functools.partial(_served, targets=targets, weigher=weigher)
    return weigher.described(_for_each_weighting(result_of, service, weigher.weights))
