"""`predict`: P.618's long-term attenuation at each link, and its inverse, `availability`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from ..base.durations import Duration
from ..base.glossary import PREDICTED, TERMS, Floats, outside_range
from ..base.labels import as_axis
from ..errors import InputError, check_choice, warns_once
from ..itu import p841
from ..orbits.sky import Sky, choose_sky
from ..sites.batch import Batch
from ..sites.edits.seals import sealed
from ..sites.evaluation import Outputs, evaluate
from ..sites.intake import under
from ..sites.link_rules import check_sky, choose_impairment, has_terrestrial_links
from ..sites.plausibility import warn_of_lost_months
from ..sites.provenance import provenance
from ..sites.ranges import path_notes, warn_if_aloft, warn_outside
from ..sites.rules.model_sets import model_set, rules_for
from ..sites.rules.rules_2019 import MONTH_AXIS, MONTHLY
from ..sites.unused import warn_of_unused, warn_of_unused_budget
from . import passes
from .curves import COMMONEST, LAST_MAP, RAREST, attenuations, outage
from .passes import Passes


def described(
    result: xr.Dataset, title: str, function: str, links: xr.Dataset, used: tuple[str, ...]
) -> xr.Dataset:
    """The result with the attributes that say where it came from.

    `used` names what the function reads.
    """
    warn_of_unused(links, used, function)
    if "scintillation_sigma" in used:
        warn_if_aloft(links)
    _, all_sources = model_set(links).rules_for_links(links)
    sources = {
        name: source for name, source in all_sources.items() if name in used and name not in links
    }
    return result.assign_attrs(provenance(title, function, links, sources))


def with_links(result: xr.Dataset, links: xr.Dataset, sky: Sky | None) -> xr.Dataset:
    """So that the result can be passed on as links."""
    if sky is None:
        return result.assign(links.data_vars)
    kept = sky.as_dataset()
    own = links.drop_vars("elevation") if links["min_elevation"].notnull().all() else links
    return result.assign(own.data_vars).assign(kept.data_vars).assign_attrs(kept.attrs)


@dataclass(frozen=True)
class _Question:
    """What `predict` and `availability` are both asked."""

    links: xr.Dataset
    sky: Sky | None
    worst_month: bool
    by_month: bool

    @classmethod
    def of(
        cls, links: xr.Dataset, sky: Sky | None, worst_month: bool, by: str | None, was_given: bool
    ) -> "_Question":
        if by is not None:
            check_choice("by", by, ("month",))
            warn_of_lost_months(links)
        if by and worst_month:
            raise InputError("give by='month' or worst_month, not both")
        return cls(links, check_sky(links, sky, is_named=was_given), worst_month, by is not None)

    def answer(
        self,
        fixed: Callable[..., Any],
        moving: Callable[..., Any],
        outputs: Outputs,
        **extras: xr.DataArray,
    ) -> xr.Dataset:
        if self.by_month:
            extras["calendar_month"] = xr.DataArray(MONTH_AXIS.values, dims="calendar_month")
        if self.sky:
            outputs = {**outputs, "in_view": None}
        function = functools.partial(passes.by_kind, fixed, moving, self.sky)
        result = evaluate(function, self.links, outputs, rules_for(self.links), **extras)
        if self.sky:
            first = {dim: 0 for dim in result["in_view"].dims if dim not in self.links.dims}
            result["in_view"] = result["in_view"].isel(first, drop=True)
        if self.by_month:
            result = result.rename(calendar_month="month").assign_coords(month=MONTH_AXIS)
        if self.worst_month:
            result = result.assign(
                {name: values.assign_attrs(period="worst month") for name, values in result.items()}
            )
        return result

    def described(
        self, result: xr.Dataset, title: str, function: str, impairment: str
    ) -> xr.Dataset:
        used = model_set(self.links).read_by(impairment)
        period = "an average year"
        if self.worst_month:
            period = f"the worst month of {period}"
        if self.by_month:
            period = f"each month of {period}"
            used += MONTHLY
        result = with_links(result, self.links, self.sky)
        return sealed(described(result, f"{title} in {period}", function, self.links, used))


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
    """The attenuation in dB exceeded for `percent` of an average year (P.618).

    Adds `total`, `rain`, `cloud`, `gas` and `scintillation`; terrestrial links have `rain` alone
    (P.530). A list of percentages adds the dimension `percent`.

    The range is 0.001 to 50 %. Gas and cloud do not rise beyond their values for 1 %, or with
    `models="2025"` for 5 %. Rain is 0 above 5 %, and scintillation above 50 %. Below 0.001 % both
    are extrapolated, with a warning. The maps end at 99 %.

    worst_month, by
        Percentages of the worst month (P.841), or with `by="month"` of each month, in which only
        rain differs.
    orbits, handover, interval
        For moving links, as in `track`. Percentages are then of the time in view, which is
        `in_view` (§8).
    models
        The editions: "2019" or "2025". By default those of the links, or else "2019".

    >>> tx.predict(links, 0.1).total.values.round(1)
    array([6.9, 5.9])
    """
    sky = choose_sky(links, orbits, handover, interval)
    asked = as_axis("percent", percent)
    question = _Question.of(under(models, links), sky, worst_month, by, orbits is not None)
    annual = asked
    if worst_month:
        annual = asked.copy(data=p841.annual_percent(percent=asked.values))
    if annual.max() > LAST_MAP:
        raise InputError(
            f"percent is {asked.max().item():g} %, and the maps end at 99 %; is it an availability?"
        )
    impairment = choose_impairment("total", question.links)
    names = PREDICTED if impairment == "total" else ("rain",)
    is_list = asked.dims == ("percent",)
    shared = annual.values if is_list else None
    fixed = functools.partial(_fixed_levels, shared, impairment)
    moving = functools.partial(_moving_levels, shared, impairment)
    if is_list:
        outputs = dict.fromkeys(names, xr.Variable("percent", asked.values, TERMS["percent"].attrs))
        result = question.answer(fixed, moving, outputs).transpose("percent", ...)
    else:
        result = question.answer(fixed, moving, dict.fromkeys(names), percent=annual)
    commonest = 1 if has_terrestrial_links(question.links) else COMMONEST
    notes = outside_range("percent", annual.values, RAREST, commonest)
    warn_outside("the prediction", path_notes(question.links) + notes)
    return question.described(result, "Attenuation exceeded", "predict", impairment)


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
    impairment: str = "total",
    worst_month: bool = False,
    by: str | None = None,
    orbits: xr.Dataset | None = None,
    handover: str | None = None,
    interval: Duration | None = None,
    models: str | None = None,
) -> xr.Dataset:
    """The percentage of time in which the "total" or the "rain" attenuation stays within `margin`
    (dB).

    Adds `availability`, its complement `outage`, and `bound`. Where the margin is beyond the
    model's range, the result is the end of that range: `bound` is 1 if the true availability is
    higher, and −1 if it is lower. A list of margins adds the dimension `margin`; a DataArray can
    give each link its own. The other arguments are those of `predict`.

    >>> tx.availability(links, margin=6).availability.values.round(2)
    array([99.86, 99.9 ])
    """
    check_choice("impairment", impairment, ("total", "rain"))
    sky = choose_sky(links, orbits, handover, interval)
    question = _Question.of(under(models, links), sky, worst_month, by, orbits is not None)
    impairment = choose_impairment(impairment, question.links)
    fixed = functools.partial(outage, impairment=impairment, worst_month=worst_month)
    moving = functools.partial(_moving_outage, impairment, worst_month)
    outputs = dict.fromkeys(("availability", "outage", "bound"))
    result = question.answer(fixed, moving, outputs, margin=as_axis("margin", margin))
    warn_outside("the prediction", path_notes(question.links), result["bound"])
    warn_of_unused_budget(question.links, "availability")
    return question.described(result, "Availability", "availability", impairment)
