"""`predict`: P.618's long-term attenuation at each link, and its inverse, `availability`."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize.elementwise import find_root

from ..base.glossary import PREDICTED, TERMS, Floats, outside_range
from ..base.labels import as_axis
from ..errors import InputError, check_choice
from ..itu import p618, p841
from .batch import Batch
from .evaluation import evaluate
from .link_rules import choose_impairment, has_terrestrial_links, is_terrestrial
from .model_sets import MODEL_SETS, model_set, rules_for, under
from .paths import predicted_rain
from .provenance import provenance
from .ranges import path_notes, warn_outside
from .unused import warn_of_unused

_RAREST, _LAST_RAIN, _COMMONEST, _LAST_MAP = 0.001, 5.0, 50.0, 99.0
# Brackets for the inverse. Eq. 8 can turn over near 0.001 % in the tropics, and rain ends in a step at 5 %.
_LADDER = np.array([_RAREST, 0.002, 0.003, 0.01, 0.1, 1, _LAST_RAIN, _LAST_RAIN + 1e-12, _COMMONEST])


def _rain(links: Batch, percent: Floats) -> Floats:
    return np.where(percent > _LAST_RAIN, 0, predicted_rain(links, np.minimum(percent, _LAST_RAIN)))


def _gas_and_cloud(links: Batch, percent: Floats) -> Floats:
    """On (link, 2, percent)."""
    return np.stack(np.broadcast_arrays(*MODEL_SETS[links.models].gas_and_cloud(links, percent)), axis=1)


def _held_gas_and_cloud(links: Batch, percent: Floats) -> Floats:
    held = MODEL_SETS[links.models].held_below
    rare = (percent <= held).all(axis=0)
    values = np.empty((links.size, 2, percent.shape[1]))
    if rare.any():
        values[..., rare] = links.once(
            "held gas and cloud", functools.partial(_gas_and_cloud, percent=np.full((1, 1), held))
        )
    for column in np.flatnonzero(~rare):
        values[..., column] = _gas_and_cloud(links, np.maximum(percent[:, [column]], held))[..., 0]
    return values


def attenuations(links: Batch, percent: Floats, impairment: str) -> dict[str, Floats]:
    """Rain alone, or the total and its components, on (link, percent). `percent` is on (link or 1, n)."""
    rain = _rain(links, percent)
    if impairment == "rain":
        return {"rain": rain}
    gas, cloud = _held_gas_and_cloud(links, percent).transpose(1, 0, 2)
    fade = p618.scintillation_fade(percent=percent, scintillation_sigma=links["scintillation_sigma"][:, None])
    parts = {"rain": rain, "cloud": cloud, "gas": gas, "scintillation": fade}
    return {"total": p618.total_attenuation(**parts), **parts}


def _at_each_percent(percent: Floats | None, impairment: str, links: Batch) -> dict[str, Floats]:
    if percent is not None:  # one list for all links, which then share their look-ups
        return attenuations(links, percent[None], impairment)
    return {name: v[:, 0] for name, v in attenuations(links, links["percent"][:, None], impairment).items()}


def described(result: xr.Dataset, title: str, function: str, links: xr.Dataset, used: tuple[str, ...]) -> xr.Dataset:
    """The result with the attributes that say where it came from. `used` names what the function reads."""
    warn_of_unused(links, used, function)
    sources = {
        name: source
        for name, source in model_set(links).rules_and_sources()[1].items()
        if name in used and name not in links
    }
    return result.assign_attrs(provenance(title, function, links, sources))


def _marked(result: xr.Dataset) -> xr.Dataset:
    return result.assign({name: values.assign_attrs(period="worst month") for name, values in result.items()})


def predict(links: xr.Dataset, percent: Any, *, worst_month: bool = False, models: str | None = None) -> xr.Dataset:
    """The attenuation in dB exceeded for `percent` of an average year, or of its worst month (P.618, P.841).

    Adds `total`, `rain`, `cloud`, `gas` and `scintillation`; with a terrestrial link, `rain` alone (P.530).
    A list of percentages adds the dimension `percent`.

    The range is 0.001 to 50 %. Gas and cloud do not rise beyond their values for 1 %, or with `models="2025"` for
    5 %. Rain is 0 above 5 %, and scintillation above 50 %. Below 0.001 % both are extrapolated, with a warning. The
    maps end at 99 %.
    """
    dataset, asked = under(models, links), as_axis("percent", percent)
    annual = asked.copy(data=p841.annual_percent(percent=asked.values)) if worst_month else asked
    if annual.max() > _LAST_MAP:
        raise InputError(f"percent is {asked.max().item():g} %, and the maps end at 99 %; is it an availability?")
    impairment = "rain" if has_terrestrial_links(dataset) else "total"
    names, rules = PREDICTED if impairment == "total" else ("rain",), rules_for(dataset)
    if asked.dims == ("percent",):
        outputs = dict.fromkeys(names, xr.Variable("percent", asked.values, TERMS["percent"].attrs))
        function = functools.partial(_at_each_percent, annual.values, impairment)
        result = evaluate(function, dataset, outputs, rules).transpose("percent", ...)
    else:
        function = functools.partial(_at_each_percent, None, impairment)
        result = evaluate(function, dataset, dict.fromkeys(names), rules, percent=annual)
    notes = outside_range("percent", annual.values, _RAREST, _COMMONEST if impairment == "total" else 1)
    warn_outside("the prediction", path_notes(dataset) + notes)
    result = _marked(result) if worst_month else result
    title = f"Attenuation exceeded in {'the worst month of ' * worst_month}an average year"
    return described(
        result.assign(dataset.data_vars), title, "predict", dataset, model_set(dataset).read_by(impairment)
    )


def _excess(links: Batch, impairment: str, log_percent: Floats, which: Any) -> Floats:
    chosen = links.subset(which)
    percent = np.minimum(np.exp(log_percent), _COMMONEST)[:, None]
    return attenuations(chosen, percent, impairment)[impairment][:, 0] - chosen["margin"]


def outage(links: Batch, impairment: str, worst_month: bool = False) -> dict[str, Floats]:
    """The percentage at which the prediction falls to `links["margin"]`, or the end of the model's range."""
    last = np.where(is_terrestrial(links), 1, _LAST_RAIN if impairment == "rain" else _COMMONEST)
    last_rung = np.searchsorted(_LADDER, last)
    beyond = attenuations(links, _LADDER[None], impairment)[impairment] > links["margin"][:, None]
    beyond &= last[:, None] >= _LADDER
    rung = np.where(beyond, np.arange(len(_LADDER)), -1).max(axis=1)
    percent = _LADDER[np.maximum(rung, 0)]
    inside = (rung >= 0) & (rung < last_rung) & (percent != _LAST_RAIN)
    held = MODEL_SETS[links.models].held_below
    for group in (inside & (percent < held), inside & (percent >= held)):  # the first needs no further line sums
        which = np.flatnonzero(group)
        if which.size:
            low, high = np.log(_LADDER[rung[which]]), np.log(_LADDER[rung[which] + 1])
            excess = functools.partial(_excess, links, impairment)
            found = find_root(excess, (low, high), args=(which,), tolerances={"xatol": 1e-9})
            # A margin that sits on a rung can round to the wrong side of it.
            on_rung = np.where(np.abs(found.f_bracket[0]) < np.abs(found.f_bracket[1]), low, high)
            percent[which] = np.exp(np.where(found.success, found.x, on_rung))
    percent = p841.worst_month_percent(percent=percent) if worst_month else percent
    bound = (rung < 0).astype(float) - (rung == last_rung)
    return {"availability": 100 - percent, "outage": percent, "bound": bound}


def availability(
    links: xr.Dataset, margin: Any, *, impairment: str = "total", worst_month: bool = False, models: str | None = None
) -> xr.Dataset:
    """The percentage of time in which the "total" or the "rain" attenuation stays within `margin` (dB).

    Adds `availability`, its complement `outage`, and `bound`. Where the margin is beyond the model's range, the
    result is the end of that range: `bound` is 1 if the true availability is higher, and −1 if it is lower.
    A list of margins adds the dimension `margin`; a DataArray can give each link its own.
    """
    check_choice("impairment", impairment, ("total", "rain"))
    dataset = under(models, links)
    impairment = choose_impairment(impairment, dataset)
    function = functools.partial(outage, impairment=impairment, worst_month=worst_month)
    outputs = dict.fromkeys(("availability", "outage", "bound"))
    result = evaluate(function, dataset, outputs, rules_for(dataset), margin=as_axis("margin", margin))
    warn_outside("the prediction", path_notes(dataset), result["bound"])
    result = _marked(result) if worst_month else result
    title = f"Availability in {'the worst month of ' * worst_month}an average year"
    return described(
        result.assign(dataset.data_vars), title, "availability", dataset, model_set(dataset).read_by(impairment)
    )
