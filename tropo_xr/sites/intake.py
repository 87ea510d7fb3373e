"""What every stage does first with its links: choose their set of models, renew what is stale, and
fill defaults.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from ..base.glossary import Floats
from ..errors import InputError, check_choice
from ..itu import p837
from .batch import DEFAULT_MODELS, Batch
from .edits.lineage import INPUTS, USERS_MAP, Lineage, is_from_users_map, lost_months, source_of
from .edits.renewal import Method, renewed
from .evaluation import as_links
from .link_rules import link_method, with_defaults
from .rules.fits import EDITIONS, Fitter
from .rules.model_sets import MODEL_SETS, model_set
from .rules.rules_2019 import MEAN_OF_MONTHS

# Maps that only one set has. They tell the set of a value that has been moved into another Dataset.
_TELLING_SOURCES = {"P.840-8": "2019", "P.840-9": "2025", "P.2145": "2025"}


def _mean_temperature(links: Batch) -> Floats:
    return np.average(links["monthly_temperature"], axis=1, weights=p837.DAYS)


def _method(links: xr.Dataset) -> Method:
    """The rules by which the links' values were worked out."""
    models = model_set(links)
    rules, sources = models.rules_for_links(links)
    fitter = Fitter.for_links(links, links.attrs.get("edition", EDITIONS[0]))
    rules = {**rules, **fitter.rules(bool(models.laws)), **link_method(links).rules}
    for name in (name for name in INPUTS if is_from_users_map(links, name)):
        sources.pop(name, None)
        if links[name].attrs.get("comment") == MEAN_OF_MONTHS and "monthly_temperature" in links:
            rules[name] = _mean_temperature
        elif "Annex 1" not in source_of(links, name) or lost_months(links, name):
            del rules[name]
    return Method(rules, sources)


def _chosen_set(models: str | None, links: xr.Dataset) -> str:
    sets = {} if models is None else {str(models): "the call"}
    # What was stored before there were two is 2019's.
    if "models" in links.attrs or "rain_fit_error" in links:
        sets.setdefault(links.attrs.get("models", DEFAULT_MODELS), "an earlier result")
    for name in map(str, links.variables):
        source = source_of(links, name).partition(USERS_MAP)[0]
        sets |= {
            own: f"the {name}"
            for mark, own in _TELLING_SOURCES.items()
            if mark in source and own not in sets
        }
    for name in sets:
        check_choice("models", name, MODEL_SETS)
    if len(sets) > 1:
        both = " and ".join(f"{whose} has {name!r}" for name, whose in sets.items())
        raise InputError(
            f"two sets of models cannot be mixed: {both}; start again from the plain links"
        )
    return next(iter(sets), DEFAULT_MODELS)


def under(models: str | None, links: object) -> xr.Dataset:
    """Complete links, marked with the set that was asked for, or else with their own."""
    dataset = as_links(links)
    dataset = dataset.assign_attrs(models=_chosen_set(models, dataset))
    return with_defaults(renewed(dataset, INPUTS, _method))


def recognised(links: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """The links with checksums for those values that lost them, as in `concat`, and still agree
    with their rules.
    """
    lineage = Lineage.of(links)
    present = [name for name in names if name in links.variables and name in INPUTS]
    if lineage.sums.is_lazy or all(lineage.derived(name).all() for name in present):
        return links
    marked = links.assign_attrs(models=_chosen_set(None, links))
    found = renewed(marked, present, _method, warns=False)
    found.attrs = links.attrs
    return found
