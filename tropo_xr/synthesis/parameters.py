"""`parameters`: the links with the synthesiser's laws added."""

from collections.abc import Iterable, Mapping

import xarray as xr

from ..base import defaults
from ..base.glossary import CLIMATE, PARAMETER_TABLES, PARAMETERS, TERMS, table_dim
from ..errors import InputError, InputWarning, check_choice, warn, warns_once
from ..sites.cautions import path_notes, warn_outside
from ..sites.evaluation import Rulebook, complete
from ..sites.preparation import PreparedLinks, prepare_links
from ..sites.rules.fits import EDITIONS, VAPOUR, Fitter, fitted_edition, with_edition
from ..sites.rules.geometry import has_moving_links, has_terrestrial_links
from ..sites.rules.model_sets import ModelSet
from ..sites.rules.rules_2019 import RAIN_CLIMATE
from ..tables.sources import TableLike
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


def used_by(impairment: str, edition: str, exact: bool, models: ModelSet) -> list[str]:
    """What a synthesis reads of the values that a user may give."""
    law = "rain_curve" if exact else "rain_m"
    parts = {
        "rain": [
            *RAIN_CLIMATE,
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
    fitted_for = fitted_edition(links, edition)
    if fitted_for != edition and "rain_m" in links:
        raise InputError(
            f"these parameters were fitted for {fitted_for}; "
            f"pass edition={fitted_for!r}, or plain links"
        )
    if edition == "P.1853-1" and "vapour_measured" in links:
        raise InputError(
            "P.1853-1 fits columnar vapour, not attenuation: give vapour_content_exceeded instead"
        )


def _check_moving(prepared: PreparedLinks) -> None:
    """Refuses a law or a curve that was given for a moving link, since it holds at one elevation."""
    links, origins = prepared.dataset, prepared.origins
    if not has_moving_links(links):
        return
    laws = [name for name in (*PARAMETERS, *PARAMETER_TABLES) if "_error" not in name]
    for name in origins.names_given(laws):
        if (origins.given(name) & links["min_elevation"].variable.notnull()).any():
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
        names = list(RAIN_CLIMATE)
        if links["path_length"].isnull().any():
            names.append("rain_height")
        return [*names, *RAIN]
    names = [*CLIMATE, *RAIN, *_SLANT, *VAPOUR[edition]]
    if "cloud_measured" in links:
        names.append("cloud_fit_error")
    if models.laws:
        names += [*models.laws, *VAPOUR[EDITIONS[0]]]
    return names


def fit_parameters(links: PreparedLinks, edition: str, *, curve: bool = False) -> xr.Dataset:
    """The links with the laws that they lack. `curve` adds the one that an exact run follows."""
    dataset, models = links.dataset, links.models
    _check_edition(dataset, edition)
    _check_moving(links)
    measured_tables.warn_of_other_paths(dataset)
    fitter = Fitter.for_links(dataset, edition)
    outputs: dict[str, xr.Variable | None] = dict.fromkeys(_names_to_fit(dataset, edition, models))
    if curve:
        outputs["rain_curve"] = xr.Variable(
            table_dim("rain_curve"), fitter.curve_percent(), TERMS["percent"].attrs
        )
    rules = links.rulebook.rules | fitter.rules(bool(models.laws))
    fitted = complete(dataset, outputs, Rulebook(rules, links.rulebook.derivations))
    return with_edition(fitted, edition)


@warns_once
def parameters(
    links: xr.Dataset,
    *,
    edition: str = defaults.EDITION,
    measured: Mapping[str, TableLike | xr.DataArray] | None = None,
    models: str | None = None,
) -> xr.Dataset:
    """The links with their climate and the parameters of P.1853's laws added.

    Values that the links already have are kept. With a terrestrial link among them, only rain is
    fitted.

    Parameters
    ----------
    links : xarray.Dataset
        Links from `links`, `read_links` or `grid`, or any result that holds them.
    edition : {"P.1853-2", "P.1853-1"}, default "P.1853-2"
        The edition whose laws are fitted.
    measured : dict, optional
        Maps "rain", "cloud" or "vapour" to a measured exceedance table, to which the links in it
        are fitted. A table is a file or a DataFrame with the columns percent, attenuation (dB) and
        maybe site, or a DataArray on those.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".

    Returns
    -------
    xarray.Dataset
        The links with the climate and the parameters of the manual's glossary, such as `rain_m`,
        `rain_sigma` and `rain_probability` (%). `rain_fit_error` and its like give each law's
        largest departure from its points in %.

    Examples
    --------
    >>> tx.parameters(links).rain_probability.values.round(1)  # %
    array([6.8, 6.9])
    """
    prepared = prepare_links(links, models)
    if measured is not None:
        prepared = PreparedLinks(measured_tables.attach(prepared.dataset, measured))
    fitted = fit_parameters(prepared, edition)
    _warn_of_unused_points(fitted, [part for part in measured or () if f"{part}_m" in fitted])
    warn_outside(edition, path_notes(fitted))
    return fitted
