"""`climate`: the maps' values at each link."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from ..base import defaults
from ..base.arrays import Flags, Floats
from ..base.glossary import CLIMATE, MAP_PERCENT_ATTRS
from ..base.labels import one_number
from ..errors import InputError, InputWarning, check_choice, warn, warns_once
from ..maps.catalogue import LEVELS
from ..records.ensembles import Ensemble, Label, NotCoveredError
from ..records.fields import RecordField
from ..records.reader import REPLACEABLE, TEMPERATURE, Climate, find_fields
from ..records.times import Years, YearSpan
from ..records.user_maps import UserMap, user_maps
from .batch import Batch, Rule
from .change import apply_change
from .edits import drop_derived
from .evaluation import Rulebook, complete, is_complete
from .origins import MONTHLY, Derivation, Origins, is_absent, is_from_users_map
from .own_maps import LinkPlaces, check_map, places_that_lack, warn_of_lost_months, with_members
from .preparation import PreparedLinks, derive_dependants, prepare_links
from .rules.geometry import check_links, geometry_rules
from .rules.model_sets import by_annex_1, own_months, with_months
from .rules.rules_2019 import MONTH_AXIS, RAIN_CLIMATE, annex_1_rain_rate

_MEMBER = "position_of_member"  # a column of the batch


def _look_up_own(own: Ensemble[UserMap], name: str, links: Batch) -> tuple[Floats, Flags]:
    """Each link's values in its own member's map, and whether a hole was filled for it."""

    def look_up(_: Batch) -> tuple[Floats, Flags]:
        members = links[_MEMBER].astype(int)
        rows = [np.flatnonzero(members == member) for member in np.unique(members)]
        found = [
            own.members[members[some[0]]][name].look_up(links["lat"][some], links["lon"][some])
            for some in rows
        ]
        order = np.argsort(np.concatenate(rows))
        values, filled = (np.concatenate(parts)[order] for parts in zip(*found, strict=True))
        return values, filled

    return links.once(("user's map", name), look_up)


def _from_user(own: Ensemble[UserMap], name: str, links: Batch) -> Floats:
    return _look_up_own(own, name, links)[0]


def _filled(in_itu_maps: Rule, own: Ensemble[UserMap], links: Batch) -> Flags:
    """Which links took a value from a filled hole, in ITU's maps or in the user's."""
    filled = in_itu_maps(links)
    for name in own.members[0]:
        needs = np.any([links.missing(target) for target in _targets(name)], axis=0)
        if needs.any():
            filled[needs] |= _look_up_own(own, name, links.subset(needs))[1]
    return filled


def _targets(name: str) -> tuple[str, ...]:
    """The variables that a map gives."""
    return RAIN_CLIMATE if name in MONTHLY else (name,)


@warns_once
def climate(
    links: xr.Dataset,
    *,
    maps: Climate | None = None,
    rain_rate_method: str = defaults.RAIN_RATE_METHOD,
    models: str | None = None,
    period: YearSpan | None = None,
    baseline: YearSpan | None = None,
    lapse_rate: float | None = defaults.LAPSE_RATE,
) -> xr.Dataset:
    """The links with their climate added, from ITU's maps or from your own.

    Values that were set by hand are kept.

    Parameters
    ----------
    links : xarray.Dataset
        Links from `links`, `read_links` or `grid`, or any result that holds them.
    maps : dict, xarray.Dataset, path or list of paths, optional
        A dict replaces ITU's maps by CF DataArrays, under the name of a climate variable,
        `altitude`, `monthly_rainfall` or `monthly_temperature`. In a Dataset, a file, a pattern or
        a list of them, rainfall and temperature are found by their usual names. The members of an
        ensemble stay on their dimensions. Files of several models go on `model`, as do those of a
        dict such as `{"A": files, "B": files}`.
    rain_rate_method : {"map", "annex1"}, default "map"
        With "annex1", `rain_rate` comes from P.837's Annex 1 and not from its R₀.₀₁ map. It does so
        anyway with a monthly map of your own.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".
    period : pair of int, optional
        The first and the last year of the record to take, such as (2070, 2099).
    baseline : pair of int, optional
        The years that stand for today. The record then gives only its change from those to the
        `period`, which is applied to the links' own climate, values set by hand included. That
        removes the record's bias.
    lapse_rate : float or None, default 6.5
        With a baseline, the rain height rises by the warming divided by this many K/km. None keeps
        the rain height.

    Returns
    -------
    xarray.Dataset
        The links with the climate of the manual's glossary, such as `rain_rate` (mm/h),
        `rain_height` (km) and `temperature` (K).

    Examples
    --------
    >>> tx.climate(links).rain_rate.values.round(1)  # mm/h
    array([29.6, 27.4])
    """
    check_choice("rain_rate_method", rain_rate_method, ("map", "annex1"))
    years = None if period is None else Years.of("period", period)
    if maps is None and (years or baseline is not None):
        raise InputError("a period and a baseline are years of a record; give maps= (--climate)")
    if baseline is None or maps is None:
        if lapse_rate != defaults.LAPSE_RATE:
            warn("lapse_rate is not used without a baseline", InputWarning)
        return _climate(links, maps, rain_rate_method, models, years)
    if years is None:
        raise InputError("a baseline needs a period to change to; give period= (--period)")
    if lapse_rate is not None:
        lapse_rate = one_number("lapse_rate", lapse_rate)
        if not 1 <= lapse_rate <= 20:
            raise InputError(f"lapse_rate must be from 1 to 20 K/km, or None, not {lapse_rate:g}")
    present = _climate(links, None, rain_rate_method, models, None, may_compute=True)
    warn_of_lost_months(present)
    today = PreparedLinks(with_months(present)).computed()
    future = apply_change(today, maps, years, Years.of("baseline", baseline), lapse_rate)
    check_links(future)
    return derive_dependants(future)


def _climate(
    links: xr.Dataset,
    maps: Climate | None,
    rain_rate_method: str,
    models: str | None,
    years: Years | None,
    may_compute: bool = False,
) -> xr.Dataset:
    """The links with ITU's climate, or that of `maps` as it stands, in the place of any earlier."""
    fields = _own_fields(maps)
    own = list(dict.fromkeys(name for _, name, _ in fields))
    # A file's monthly temperature gives that of the year too.
    has_yearly_mean = TEMPERATURE in own and not _has_our_names(maps)
    if has_yearly_mean:
        own.append("temperature")
    uses_annex_1 = rain_rate_method == "annex1" or bool(set(own) & set(MONTHLY))
    replaced = {*own, "filled"} if own else set()
    if uses_annex_1:
        replaced.update(RAIN_CLIMATE)
    prepared = prepare_links(
        links, models, replacing=replaced, may_compute=may_compute or bool(replaced)
    )

    ensemble = _read(fields, prepared.dataset, years, has_yearly_mean)
    rulebook = _rules_with_maps(prepared, ensemble, uses_annex_1)
    dataset = with_members(prepared.dataset, ensemble.coords)
    member = {_MEMBER: ensemble.positions} if own else {}
    if "altitude" in own:  # in the place of the terrain, and the elevation follows
        dataset = drop_derived(Origins(dataset), ["altitude"], geometry_rules)
        dataset = derive_dependants(complete(dataset, ["altitude"], rulebook, **member))

    _check_own_maps(ensemble, dataset)
    if rain_rate_method == "annex1" and is_complete(dataset, "rain_rate"):
        warn("rain_rate_method is not used, because every link has its rain_rate", InputWarning)

    levels = xr.Variable("map_percent", np.array(LEVELS), MAP_PERCENT_ATTRS)
    outputs = dict.fromkeys(("altitude", *CLIMATE, *prepared.models.laws))
    outputs |= dict.fromkeys(prepared.models.tables, levels)
    outputs |= {name: MONTH_AXIS for name in MONTHLY if name in own}  # for seasons
    completed = complete(dataset, outputs, rulebook, **member)
    if not replaced:
        return completed
    check_links(completed)
    return derive_dependants(completed, RAIN_CLIMATE if uses_annex_1 else ())


def _rules_with_maps(links: PreparedLinks, own: Ensemble[UserMap], uses_annex_1: bool) -> Rulebook:
    """The links' rules, with the user's maps in the place of ITU's."""
    rules, derivations = dict(links.rulebook.rules), dict(links.rulebook.derivations)
    count = f", in {len(own.members)} members" if len(own.members) > 1 else ""
    of_user = {
        name: Derivation(
            one.source + count, "mean_of_months" if one.is_mean_of_months else "user_map"
        )
        for name, one in own.members[0].items()
    }
    if uses_annex_1:
        rules["rain_rate"] = annex_1_rain_rate
        months = links.models.rulebook().derivations | own_months(links.dataset) | of_user
        derivations |= by_annex_1(months)
    rules |= {name: functools.partial(_from_user, own, name) for name in of_user}
    rules["filled"] = functools.partial(_filled, rules["filled"], own)
    return Rulebook(rules, derivations | of_user)


def _check_own_maps(ensemble: Ensemble[UserMap], links: xr.Dataset) -> None:
    own = ensemble.members[0]
    if any(not one.places.axes for one in own.values()) and np.ptp(links["lat"].values) + np.ptp(
        links["lon"].values
    ):
        warn("the record has no position, and gives every link the same climate", InputWarning)
    for name in own:
        if name == "altitude":
            continue
        targets, others = _targets(name), own.keys() - {name}
        if all(is_complete(links, target) or target in others for target in targets):
            warn(
                f"the {name} map is not used, because every link has its {' and '.join(targets)}",
                InputWarning,
            )
        else:
            places = places_that_lack(links, targets)
            for member in ensemble.members:
                check_map(name, member[name], places)
    if "altitude" in own and not is_from_users_map(links, "altitude"):
        warn("the altitude map is not used, because every link has its altitude", InputWarning)


def _has_our_names(maps: Climate | None) -> bool:
    if isinstance(maps, xr.Dataset):
        return set(maps.data_vars) <= set(REPLACEABLE)
    return isinstance(maps, Mapping) and bool(set(maps) & set(REPLACEABLE))


def _own_fields(maps: Climate | None) -> list[tuple[Label, str, RecordField]]:
    if isinstance(maps, list | tuple) and not maps:
        warn("maps is an empty list, so the climate is ITU's", InputWarning)
        return []
    if isinstance(maps, xr.Dataset) and _has_our_names(maps):
        maps = {str(name): values for name, values in maps.items()}
    return [] if maps is None else list(find_fields(maps))


def _read(
    fields: list[tuple[Label, str, RecordField]],
    links: xr.Dataset,
    years: Years | None,
    has_yearly_mean: bool,
) -> Ensemble[UserMap]:
    found: dict[str, dict[Label, UserMap | NotCoveredError]] = {}
    for label, name, field in fields:
        needs = None if name in (*MONTHLY, "altitude") else is_absent(links, name)
        places = LinkPlaces(links, needs)
        for inner, own in user_maps(name, field, places.lat, places.lon, years).items():
            found.setdefault(name, {})[label + inner] = own
    ensemble = Ensemble.of(found)
    for member in ensemble.members if has_yearly_mean else ():
        member["temperature"] = replace(member[TEMPERATURE], is_mean_of_months=True)
    return ensemble
