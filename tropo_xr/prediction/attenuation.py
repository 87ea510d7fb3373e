"""`predict`: P.618's long-term attenuation at each link, and its inverse, `availability`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from ..base import defaults
from ..base.arrays import Floats
from ..base.durations import Duration
from ..base.glossary import PREDICTED, TERMS, outside_range, term_for
from ..base.interpretation import with_interpretation
from ..base.labels import as_axis
from ..errors import InputError, check_choice, warns_once
from ..itu import p841
from ..orbits.sky import Sky, choose_sky, with_sky
from ..sites.batch import Batch
from ..sites.cautions import (
    path_notes,
    quietly,
    warn_if_aloft,
    warn_of_unused,
    warn_of_unused_budget,
    warn_outside,
)
from ..sites.evaluation import Outputs
from ..sites.origins import MONTHLY
from ..sites.own_maps import warn_of_lost_months
from ..sites.preparation import PreparedLinks, prepare_links
from ..sites.provenance import provenance
from ..sites.rules.geometry import check_sky, choose_impairment, has_terrestrial_links
from ..sites.rules.rules_2019 import MONTH_AXIS
from ..sites.seals import sealed
from . import passes
from .curves import COMMONEST, LAST_MAP, RAREST, attenuations, outage
from .passes import Passes


def describe_result(
    result: xr.Dataset, links: PreparedLinks, *, title: str, function: str, used: tuple[str, ...]
) -> xr.Dataset:
    """The result with the attributes that say where it came from.

    `used` names the climate that the function reads. The user is warned of any other that they gave.
    """
    warn_of_unused(links, used, function)
    if "scintillation_sigma" in used:
        warn_if_aloft(links.dataset)
    derivations = links.rulebook.derivations
    unkept = {
        name: derivations[name] for name in set(used) & derivations.keys() - set(links.dataset)
    }
    return result.assign_attrs(provenance(title, function, links.dataset, unkept))


def with_time_faded(result: xr.Dataset, faded: xr.Variable, treatment: str) -> xr.Dataset:
    """The result for moving links with the % of all time that is `faded`, and a sentence on the rest.

    `treatment` says what the result makes of the time out of view.
    """
    result = result.assign(faded=(faded.dims, faded.data, term_for("faded").attrs))
    in_view = result["in_view"].variable
    if in_view.chunks:
        return with_interpretation(result, f"Time without a satellite in view {treatment}.")
    if not (in_view < 100).any():
        return result
    unseen = 100 - float(in_view.mean())
    return with_interpretation(
        result, f"No satellite is in view for {unseen:.4g} % of the time, which {treatment}."
    )


def with_links(result: xr.Dataset, links: xr.Dataset, sky: Sky | None) -> xr.Dataset:
    """The result with its links and their orbits, so that it can be passed on as links."""
    if sky is None:
        return result.assign(links.data_vars)
    own = links.drop_vars("elevation") if links["min_elevation"].notnull().all() else links
    return with_sky(result.assign(own.data_vars), sky)


@dataclass(frozen=True)
class _Request:
    """What `predict` and `availability` are both asked for: the links, their sky and the period."""

    links: PreparedLinks
    sky: Sky | None
    worst_month: bool
    by_month: bool

    @classmethod
    def of(
        cls,
        links: PreparedLinks,
        sky: Sky | None,
        *,
        worst_month: bool,
        by: str | None,
        names_orbits: bool,
    ) -> "_Request":
        if by is not None:
            check_choice("by", by, ("month",))
            warn_of_lost_months(links.dataset)
        if by and worst_month:
            raise InputError("give by='month' or worst_month, not both")
        sky = check_sky(links.dataset, sky, is_named=names_orbits)
        return cls(links, sky, worst_month, by_month=by is not None)

    def answer(
        self,
        fixed: Callable[..., Any],
        moving: Callable[..., Any],
        outputs: Outputs,
        **extras: xr.DataArray,
    ) -> xr.Dataset:
        """Evaluates `fixed` on the fixed links and `moving` on the moving ones, for each period."""
        if self.by_month:
            extras["calendar_month"] = xr.DataArray(MONTH_AXIS.values, dims="calendar_month")
        if self.sky:
            outputs = {**outputs, "in_view": None}
        # Without a sky, this is simply `fixed`.
        function = functools.partial(passes.by_kind, fixed, moving, self.sky)
        result = self.links.evaluate(function, outputs, **extras)
        if self.sky:
            first = {dim: 0 for dim in result["in_view"].dims if dim not in self.links.dataset.dims}
            result["in_view"] = result["in_view"].isel(first, drop=True)
        if self.by_month:
            result = result.rename(calendar_month="month").assign_coords(month=MONTH_AXIS)
        if self.worst_month:
            result = result.assign(
                {name: values.assign_attrs(period="worst month") for name, values in result.items()}
            )
        return result

    def finish(self, result: xr.Dataset, title: str, function: str, impairment: str) -> xr.Dataset:
        """The result with its links, its description and its seal."""
        used = self.links.models.read_by(impairment)
        period = "an average year"
        if self.worst_month:
            period = f"the worst month of {period}"
        if self.by_month:
            period = f"each month of {period}"
            used += MONTHLY
        result = with_links(result, self.links.dataset, self.sky)
        title = f"{title} in {period}"
        return sealed(
            describe_result(result, self.links, title=title, function=function, used=used)
        )


def _fixed_levels(percent: Floats | None, impairment: str, links: Batch) -> dict[str, Floats]:
    if percent is not None:  # one list for all links, which then share their look-ups
        return attenuations(links, percent[None], impairment)
    levels = attenuations(links, links["percent"][:, None], impairment)
    return {name: values[:, 0] for name, values in levels.items()}


def _moving_levels(
    percent: Floats | None, impairment: str, links: Batch, seen: Passes
) -> dict[str, Floats]:
    if percent is not None:
        return passes.levels(seen, percent[None], impairment)
    levels = passes.levels(seen, links["percent"][:, None], impairment)
    return {name: values[:, 0] for name, values in levels.items()}


@warns_once
def predict(
    links: xr.Dataset,
    percent: ArrayLike | xr.DataArray,
    *,
    worst_month: bool = False,
    by: str | None = None,
    orbits: xr.Dataset | None = None,
    handover: str | None = None,
    interval: Duration | None = None,
    models: str | None = None,
) -> xr.Dataset:
    """The attenuation that is exceeded for a percentage of an average year (P.618).

    The method holds from 0.001 to 50 %. Gas and cloud do not rise beyond their values for 1 %, or
    for 5 % with `models="2025"`. Rain is 0 above 5 %, and scintillation above 50 %. Below 0.001 %
    both are extrapolated, with a warning. For moving links, percentages are of the time in view
    (§8).

    Parameters
    ----------
    links : xarray.Dataset
        Links from `links`, `read_links` or `grid`, or any result that holds them.
    percent : float, list of float or xarray.DataArray
        The percentage of time, up to 99. A list adds the dimension `percent`.
    worst_month : bool, default False
        Whether the percentages are of the worst month (P.841), and not of the year.
    by : {"month"}, optional
        Gives a result for each calendar month, on the dimension `month`. Only rain differs.
    orbits : xarray.Dataset, optional
        The satellites of moving links, from `walker` or `read_orbits`.
    handover : {"highest", "hold"}, optional
        How a moving link chooses its satellite, as in `track`.
    interval : str, timedelta or float, optional
        The time between those choices, as in `track`. A number is in seconds.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".

    Returns
    -------
    xarray.Dataset
        The links with `total`, `rain`, `cloud`, `gas` and `scintillation` in dB. Terrestrial links
        have `rain` alone (P.530). With moving links, `in_view` is their time with a satellite in %.

    Examples
    --------
    >>> tx.predict(links, 0.1).total.values.round(1)
    array([6.9, 5.9])
    """
    sky = choose_sky(links, orbits, handover, interval)
    asked = as_axis("percent", percent)
    prepared = prepare_links(links, models)
    request = _Request.of(
        prepared, sky, worst_month=worst_month, by=by, names_orbits=orbits is not None
    )
    annual = asked
    if worst_month:
        annual = asked.copy(data=p841.annual_percent(percent=asked.values))
    if annual.max() > LAST_MAP:
        raise InputError(
            f"percent is {asked.max().item():g} %, and the maps end at 99 %; is it an availability?"
        )
    impairment = choose_impairment("total", prepared.dataset)
    names = PREDICTED if impairment == "total" else ("rain",)
    is_list = asked.dims == ("percent",)
    shared = annual.values if is_list else None
    fixed = functools.partial(_fixed_levels, shared, impairment)
    moving = functools.partial(_moving_levels, shared, impairment)
    if is_list:
        outputs = dict.fromkeys(names, xr.Variable("percent", asked.values, TERMS["percent"].attrs))
        result = request.answer(fixed, moving, outputs).transpose("percent", ...)
    else:
        result = request.answer(fixed, moving, dict.fromkeys(names), percent=annual)
    commonest = 1 if has_terrestrial_links(prepared.dataset) else COMMONEST
    notes = outside_range("percent", annual.values, RAREST, commonest)
    warn_outside("the prediction", path_notes(prepared.dataset) + notes)
    return request.finish(result, "Attenuation exceeded", "predict", impairment)


def _moving_outage(
    impairment: str, worst_month: bool, links: Batch, seen: Passes
) -> dict[str, Floats]:
    found = passes.outage(seen, links["margin"], impairment)
    percent = found["outage"]
    if worst_month:
        percent = p841.worst_month_percent(percent=percent)
    return found | {"availability": 100 - percent, "outage": percent}


@warns_once
def availability(
    links: xr.Dataset,
    margin: ArrayLike | xr.DataArray,
    *,
    impairment: str = defaults.IMPAIRMENT,
    worst_month: bool = False,
    by: str | None = None,
    orbits: xr.Dataset | None = None,
    handover: str | None = None,
    interval: Duration | None = None,
    models: str | None = None,
) -> xr.Dataset:
    """The percentage of time in which the attenuation stays within a margin (P.618).

    Parameters
    ----------
    links : xarray.Dataset
        Links from `links`, `read_links` or `grid`, or any result that holds them.
    margin : float, list of float or xarray.DataArray
        The fade margin in dB. A list adds the dimension `margin`, and a DataArray can give each
        link its own.
    impairment : {"total", "rain"}, default "total"
        The attenuation that counts.
    worst_month : bool, default False
        Whether the percentages are of the worst month (P.841), and not of the year.
    by : {"month"}, optional
        Gives a result for each calendar month, on the dimension `month`. Only rain differs.
    orbits : xarray.Dataset, optional
        The satellites of moving links, from `walker` or `read_orbits`.
    handover : {"highest", "hold"}, optional
        How a moving link chooses its satellite, as in `track`.
    interval : str, timedelta or float, optional
        The time between those choices, as in `track`. A number is in seconds.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".

    Returns
    -------
    xarray.Dataset
        The links with `availability` and its complement `outage` in %, and `bound`. Where the
        margin is beyond the model's range, the result is the end of that range: `bound` is then 1
        if the true availability is higher, and −1 if it is lower. For moving links both are of the
        time `in_view`, and `faded` is the outage as a percentage of all time.

    Examples
    --------
    >>> tx.availability(links, margin=6).availability.values.round(2)
    array([99.86, 99.9 ])
    """
    check_choice("impairment", impairment, ("total", "rain"))
    sky = choose_sky(links, orbits, handover, interval)
    prepared = prepare_links(links, models)
    request = _Request.of(
        prepared, sky, worst_month=worst_month, by=by, names_orbits=orbits is not None
    )
    impairment = choose_impairment(impairment, prepared.dataset)
    fixed = functools.partial(outage, impairment=impairment, worst_month=worst_month)
    moving = functools.partial(_moving_outage, impairment, worst_month)
    outputs = dict.fromkeys(("availability", "outage", "bound"))
    result = request.answer(fixed, moving, outputs, margin=as_axis("margin", margin))
    warn_outside("the prediction", path_notes(prepared.dataset), result["bound"])
    warn_of_unused_budget(prepared, "availability")
    if request.sky:
        in_view = result["in_view"].variable
        faded = (result["outage"].variable * in_view / 100).where(in_view != 0, 0)
        treatment = "is left out of availability and outage; tx.capacity counts it as outage"
        result = with_time_faded(result, faded, treatment)
    return request.finish(result, "Availability", "availability", impairment)


BEYOND = "†"
BEYOND_MEANS = (
    f"{BEYOND} marks a level beyond the one predicted for {RAREST:g} % of the time, where the "
    "model ends. There the law is only carried on, and real rain may never fade so deep."
)


def deepest_modelled(run: xr.Dataset, name: str) -> xr.DataArray | None:
    """The attenuation in dB at which the models end, for each link of a run.

    It is None unless `name` is the total or the rain of a synthesis whose links have a prediction.
    """
    is_synthetic = {"lat", "lon", "frequency"} <= set(run.variables) and "seed" in run.attrs
    if name not in ("total", "rain") or not is_synthetic:
        return None
    try:
        levels = quietly(predict, run, RAREST)
    except InputError:  # a run may rest on given laws, where no prediction can be made
        return None
    return levels.get(name, levels["rain"]).reset_coords(drop=True)
