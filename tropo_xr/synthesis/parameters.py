"""`parameters`: the links with the synthesiser's laws added."""

from collections.abc import Iterable, Mapping

import xarray as xr

from ..base.glossary import CLIMATE, PARAMETER_TABLES, PARAMETERS, TERMS, table_dim
from ..errors import InputError, InputWarning, check_choice, warn, warns_once
from ..sites.edits.lineage import Lineage
from ..sites.evaluation import complete
from ..sites.intake import under
from ..sites.link_rules import has_moving_links, has_terrestrial_links
from ..sites.ranges import path_notes, warn_outside
from ..sites.rules.fits import EDITIONS, VAPOUR, Fitter
from ..sites.rules.model_sets import ModelSet, model_set
from ..tables.sources import Source
from . import measured as measured_tables

RAIN = ("rain_m", "rain_sigma", "rain_probability", "rain_fit_error")
_SLANT = (
    "cloud_m",
    "cloud_sigma",
    "cloud_probability",
    "cloud_cap",
    "oxygen",
    "scintillation_sigma",
)
_RAIN_CLIMATE = ("rain_rate", "point_rain_probability")


def used_by(impairment: str, edition: str, exact: bool, models: ModelSet) -> list[str]:
    """What a synthesis reads of the values that a user may give."""
    law = "rain_curve" if exact else "rain_m"
    parts = {
        "rain": [
            *_RAIN_CLIMATE,
            "rain_height",
            "rain_probability",
            "rain_sigma",
            "rain_measured",
            law,
        ],
        "cloud": [
            *(n for n in (*CLIMATE, *_SLANT) if n.startswith(("cloud", "liquid_water"))),
            "cloud_measured",
        ],
        "vapour": [*VAPOUR[edition], "vapour_content_exceeded", "vapour_measured"],
        "oxygen": [
            "oxygen",
            "temperature",
            "pressure",
            "vapour_density",
            "vapour_density_exceeded",
        ],
        "total": ["scintillation_sigma", "wet_refractivity"],
    }
    if models.laws:
        parts["vapour"] += [*models.laws, *models.means]
    return [
        name for part, names in parts.items() if impairment in (part, "total") for name in names
    ]


def _check_edition(links: xr.Dataset, edition: str) -> None:
    check_choice("edition", edition, EDITIONS)
    fitted_for = links.attrs.get("edition", edition)
    if fitted_for != edition and "rain_m" in links:
        raise InputError(
            f"these parameters were fitted for {fitted_for}; "
            f"pass edition={fitted_for!r}, or plain links"
        )
    if edition == "P.1853-1" and "vapour_measured" in links:
        raise InputError(
            "P.1853-1 fits columnar vapour, not attenuation: give vapour_content_exceeded instead"
        )


def _check_moving(links: xr.Dataset) -> None:
    """A law or a curve holds at one elevation."""
    if not has_moving_links(links):
        return
    lineage = Lineage.of(links)
    laws = [name for name in (*PARAMETERS, *PARAMETER_TABLES) if "_error" not in name]
    for name in lineage.names_given(laws):
        if (lineage.given(name) & links["min_elevation"].variable.notnull()).any():
            raise InputError(
                f"{name} holds at one elevation, and cannot be given for a moving link"
            )


def _warn_of_unused_points(links: xr.Dataset, components: Iterable[str]) -> None:
    for component in set(components) - {"vapour"}:
        name = f"{component}_measured"
        table, dim = links[name], table_dim(name)
        unused = int(((table > 0) & (table[dim] >= links[f"{component}_probability"])).sum())
        if unused:
            warn(
                f"{unused} measured {component} points lie at or above the "
                f"{component}_probability and are not fitted; "
                "give that probability, or a point at 0 dB",
                InputWarning,
            )


def _names_to_fit(links: xr.Dataset, edition: str, models: ModelSet) -> list[str]:
    if has_terrestrial_links(links):
        names = list(_RAIN_CLIMATE)
        if links["path_length"].isnull().any():
            names.append("rain_height")
        return [*names, *RAIN]
    names = [*CLIMATE, *RAIN, *_SLANT, *VAPOUR[edition]]
    if "cloud_measured" in links:
        names.append("cloud_fit_error")
    if models.laws:
        names += [*models.laws, *VAPOUR[EDITIONS[0]]]
    return names


def fit_parameters(dataset: xr.Dataset, edition: str, *, curve: bool = False) -> xr.Dataset:
    """`parameters` without its range warning, for callers that give their own."""
    models = model_set(dataset)
    _check_edition(dataset, edition)
    _check_moving(dataset)
    measured_tables.warn_of_other_paths(dataset)
    fitter = Fitter.for_links(dataset, edition)
    outputs: dict[str, xr.Variable | None] = dict.fromkeys(_names_to_fit(dataset, edition, models))
    if curve:
        outputs["rain_curve"] = xr.Variable(
            table_dim("rain_curve"), fitter.curve_percent(), TERMS["percent"].attrs
        )
    rules, sources = models.rules_for_links(dataset)
    rules = rules | fitter.rules(bool(models.laws))
    return complete(dataset, outputs, rules, sources).assign_attrs(edition=edition)


@warns_once
def parameters(
    links: xr.Dataset,
    *,
    edition: str = "P.1853-2",
    measured: Mapping[str, Source | xr.DataArray] | None = None,
    models: str | None = None,
) -> xr.Dataset:
    """The links with their climate and the synthesiser's parameters added.

    Values that they have are kept. `measured` maps "rain", "cloud" or "vapour" to an exceedance
    table: a file or DataFrame with the columns percent, attenuation and optionally site, or a
    DataArray on those. Links in it are fitted to their table, and `rain_fit_error` and its like
    report how well. With a terrestrial link among them, only rain is fitted.

    >>> tx.parameters(links).rain_probability.values.round(1)  # %
    array([6.8, 6.9])
    """
    dataset = under(models, links)
    if measured is not None:
        dataset = measured_tables.attach(dataset, measured)
    fitted = fit_parameters(dataset, edition)
    _warn_of_unused_points(fitted, [part for part in measured or () if f"{part}_m" in fitted])
    warn_outside(edition, path_notes(fitted))
    return fitted
