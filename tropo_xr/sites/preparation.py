"""What every public function does first with its links, and does once.

`prepare_links` takes the links out of whatever result it was given, chooses their set of models,
follows the user's edits, checks the values and fills in the defaults. The code behind the public
functions takes the `PreparedLinks` that it returns, and does none of that again.
"""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base import defaults
from ..base.checksums import MOST_LINKS
from ..base.earlier_releases import upgrade_links
from ..base.glossary import (
    GEOMETRY_SERIES,
    MONTHLY_TABLES,
    NETWORK_COLUMNS,
    PER_LINK,
    PREDICTED,
    SERIES,
    TERMS,
    as_floats,
)
from ..base.text import words
from ..base.units import WORDS, from_words, in_our_units
from ..errors import InputError, check_choice
from ..maps.catalogue import LEVELS, MONTHS
from .batch import Batch
from .dishes import with_assumed_dishes
from .edits import drop_derived, follow_edits
from .evaluation import Outputs, Rulebook, complete, evaluate, in_regions
from .origins import INPUTS, YES, Derivation, Origins, lost_months, record_origins
from .rules.fits import Fitter, fitted_edition
from .rules.geometry import (
    FIXED_NAMES,
    LINK_DERIVATIONS,
    LINK_RULES,
    check_links,
    geometry_rules,
    has_moving_links,
    has_terrestrial_links,
)
from .rules.model_sets import MODEL_SETS, ModelSet, kept_model_set, model_set, with_model_set
from .rules.rules_2019 import mean_of_months

# The dimensions and the variables of results, which are no part of their links
_RESULT_AXES = (
    "time",
    "percent",
    "margin",
    "record_month",
    "satellite",
    "track_time",
    "track_site",
    "replay_cell",
    "replay_time",
)
_RESULTS = (
    *SERIES,
    *PREDICTED,
    "availability",
    "outage",
    "bound",
    "in_view",
    "faded",
    "cnr",
    "mean_efficiency",
    "mean_bit_rate",
    "replay_row",
)
_AZIMUTH_WORDS = {"az", "azi", "azim", "azimuth", "azimuths", "bearing"}


class PreparedLinks:
    """Links that are checked, complete and up to date, with the origin of each of their values."""

    def __init__(self, dataset: xr.Dataset, origins: Origins | None = None) -> None:
        self.dataset = dataset
        # Origins hold the checksums that they have computed, so they are reused if they still apply.
        self.origins = origins if origins and origins.links is dataset else Origins(dataset)
        self.models: ModelSet = model_set(dataset)

    @functools.cached_property
    def rulebook(self) -> Rulebook:
        """How the climate that the links lack is derived."""
        return self.models.rulebook_for(self.dataset)

    def evaluate(
        self,
        function: Callable[[Batch], Mapping[str, Any]],
        outputs: Outputs,
        only: xr.Variable | xr.DataArray | None = None,
        **extras: xr.DataArray,
    ) -> xr.Dataset:
        """The `outputs` that `function` gives for each link, as in `evaluation.evaluate`."""
        return evaluate(function, self.dataset, outputs, self.rulebook.rules, only, **extras)

    def computed(self) -> "PreparedLinks":
        """The links in memory, with checksums of the values in the place of Dask's tokens."""
        if not self.origins.checksums.is_lazy:
            return self
        present = (name for name in INPUTS if name in self.dataset)
        derived = {name: YES for name in present if self.origins.match(name).derived.all()}
        return PreparedLinks(record_origins(self.dataset.compute(), derived))

    def require_fixed_slant_paths(self, method: str) -> None:
        if has_terrestrial_links(self.dataset):
            raise InputError(f"{method} is for Earth-space paths, and a link here is terrestrial")
        if has_moving_links(self.dataset):
            raise InputError(f"{method} is for fixed paths, and a link here moves")


def prepare_links(
    links: object,
    models: str | None = None,
    *,
    replacing: Iterable[str] = (),
    may_compute: bool = False,
) -> PreparedLinks:
    """The links of any of our results, ready for work under `models`, or else under their own.

    What was derived for the variables of `replacing` is dropped, so that other maps can give it.
    With `may_compute`, lazy links are computed if only their values can tell what was edited.
    """
    dataset = as_links(links)
    dataset = with_model_set(dataset, choose_models(dataset, models))
    origins = Origins(dataset)
    if may_compute and _are_unknown_until_computed(origins):
        origins = Origins(dataset.compute())
    if replacing:
        origins = Origins(drop_derived(origins, replacing, _rules_that_derived))
    dataset = follow_edits(origins, INPUTS, _rules_that_derived)
    return PreparedLinks(_with_defaults(dataset), origins)


def _are_unknown_until_computed(origins: Origins) -> bool:
    if not origins.checksums.is_lazy or origins.checksums.count > MOST_LINKS:
        return False
    return any(origins.match(name).unknown.any() for name in INPUTS if name in origins.links)


def prepare_geometry(links: object) -> xr.Dataset:
    """Links with a checked and up-to-date geometry, for work that needs no climate."""
    return _with_defaults(follow_edits(Origins(as_links(links)), LINK_RULES, geometry_rules))


def derive_dependants(links: xr.Dataset, replaced: Collection[str] = ()) -> xr.Dataset:
    """Prepared links to which we have given new values, with all that rests on those derived again."""
    return follow_edits(Origins(links), INPUTS, _rules_that_derived, replaced)


def as_links(links: object) -> xr.Dataset:
    """The links within any of our results, without its series and predictions."""
    if not isinstance(links, xr.Dataset):
        raise InputError(
            "links must be a Dataset from links(), read_links() or grid(), "
            f"not a {type(links).__name__}"
        )
    for name in ("lat", "lon", "frequency"):
        if name not in links.variables:
            raise InputError(f"the links have no {name}")
    if "min_elevation" in links.variables:
        refuse_horizon_mask(links.variables["min_elevation"])
        if "time" in links.coords:
            links = links.drop_vars(list(GEOMETRY_SERIES), errors="ignore")
        links = links.rename({kept: name for kept, name in FIXED_NAMES.items() if kept in links})
    for name in PER_LINK:
        if name in links.variables and "time" in links.variables[name].dims:
            raise InputError(f"{name} varies in time, and a link must be fixed")
    links = links.drop_dims(_RESULT_AXES, errors="ignore")
    links = links.drop_vars([*_RESULT_AXES, *_RESULTS], errors="ignore")
    if not set(MONTHLY_TABLES) & set(links.variables):
        links = links.drop_vars("month", errors="ignore")
    elif not _has_twelve_months(links):
        raise InputError(
            "monthly_rainfall and monthly_temperature need the months 1 to 12, in order"
        )
    if "symbol_rate" in links.coords:
        links = links.reset_coords("symbol_rate")
    for name in ("beam", "region"):  # as coordinates, they go with every result
        if name in links.data_vars and links[name].dtype.kind == "O":
            links = links.assign({name: links[name].fillna("")}).set_coords(name)
    if "role" in links.variables and links["role"].dtype.kind == "O":
        links = links.assign(role=links.variables["role"].fillna(""))
    for name in NETWORK_COLUMNS:  # `concat` refuses a coordinate that some of the links lack
        if name in links.coords and links[name].dims == ("site",):
            links = links.reset_coords(name)
    if links["lat"].size == 0 or links["lon"].size == 0:
        raise InputError("there are no links")
    if "map_percent" in links.dims and not np.array_equal(links["map_percent"], LEVELS):
        raise InputError(f"map_percent must be {list(LEVELS)}")
    return _as_numbers(upgrade_links(links))


def refuse_horizon_mask(min_elevation: object) -> None:
    """Refuses a lowest elevation that varies with the azimuth, which would pass for several links."""
    labels = getattr(min_elevation, "dims", ())
    if isinstance(min_elevation, pd.Series):
        labels = min_elevation.index.names
    if any(_AZIMUTH_WORDS.intersection(words(str(label))) for label in labels):
        raise InputError(
            "min_elevation varies with the azimuth, and there are no horizon masks: "
            "a link has one min_elevation in all directions"
        )


def _has_twelve_months(links: xr.Dataset) -> bool:
    if links.sizes.get("month") != 12:
        return False
    return links["month"].values.tolist() in (list(MONTHS), list(range(12)))


def _as_numbers(links: xr.Dataset) -> xr.Dataset:
    """The links with values that were assigned as words, or in other units, converted to ours."""
    for name in WORDS:
        if name in links.variables and links[name].dtype.kind not in "fiu":
            numbers = as_floats(name, from_words(name, links[name].values))
            links = links.assign({name: (links[name].dims, numbers, TERMS[name].attrs)})
    for name in PER_LINK:
        ours = TERMS[name].units
        if name in links.variables and links.variables[name].attrs.get("units", ours) != ours:
            links = links.assign({name: in_our_units(name, links[name], strict=False).variable})
    return links


def choose_models(links: xr.Dataset, asked: str | None) -> str:
    """The name of the set of models that the call or the links ask for. They must agree."""
    sets = {} if asked is None else {str(asked): "the call"}
    if "models" in links.attrs:
        sets.setdefault(links.attrs["models"], "an earlier result")
    elif "rain_fit_error" in links and not kept_model_set(links):
        sets.setdefault(defaults.MODELS, "an earlier result")
    for name in INPUTS:  # which may have been taken from another Dataset
        if name in links.variables and (own := Derivation.of(links, name).model_set):
            sets.setdefault(own, f"the {name}")
    for name in sets:
        check_choice("models", name, MODEL_SETS)
    if len(sets) > 1:
        both = " and ".join(f"{whose} has {name!r}" for name, whose in sets.items())
        raise InputError(
            f"two sets of models cannot be mixed: {both}; start again from the plain links"
        )
    return next(iter(sets), None) or kept_model_set(links) or defaults.MODELS


def _with_defaults(links: xr.Dataset) -> xr.Dataset:
    """The links, checked, with an altitude, an elevation, a tilt and an antenna."""
    check_links(links)
    inside = in_regions(links)
    if inside is not None and "elevation" in links and links["elevation"].ndim < inside.ndim:
        masked = links.variables["elevation"].where(inside).transpose(..., *inside.dims)
        links = links.assign(elevation=masked)
    return with_assumed_dishes(
        links, complete(links, list(LINK_RULES), Rulebook(LINK_RULES, LINK_DERIVATIONS))
    )


def _rules_that_derived(links: xr.Dataset) -> Rulebook:
    """The rules by which the links' values were derived. What a user's map gave has none."""
    models = model_set(links)
    rules, derivations = models.rulebook_for(links)
    rules |= Fitter.for_links(links, fitted_edition(links)).rules(bool(models.laws))
    rules |= geometry_rules(links).rules
    for name in INPUTS:
        derivation = Derivation.of(links, name)
        if not derivation.is_from_users_map:
            continue
        derivations[name] = derivation
        if derivation.derived_by == "mean_of_months" and "monthly_temperature" in links:
            rules[name] = mean_of_months
        elif derivation.derived_by != "annex1" or lost_months(links, name):
            del rules[name]
    return Rulebook(rules, derivations)
