"""A change of climate: a record's change since a baseline is applied to links, and `today` undoes
it.
"""

import calendar
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import xarray as xr

from ..base.arrays import Floats
from ..base.glossary import PER_LINK, TERMS
from ..base.members import ensemble_dims, is_of_ensemble
from ..errors import InputError, InputWarning, warn, warns_once
from ..itu import p837
from ..records.ensembles import Ensemble, Label, NotCoveredError
from ..records.reader import RAINFALL, TEMPERATURE, Climate, find_fields
from ..records.times import MONTH_DAYS, Years
from ..records.user_maps import UserMap, user_maps
from .batch import Batch
from .evaluation import evaluate
from .origins import (
    INPUTS,
    MONTHLY,
    NO,
    YES,
    Derivation,
    Origins,
    is_from_users_map,
    record_origins,
)
from .own_maps import LinkPlaces, check_zeros, with_members
from .preparation import PreparedLinks, as_links, prepare_links
from .rules.rules_2019 import RAIN_CLIMATE, annex_1_rain_rate, monthly

DRY_MONTH = 5.0  # mm: a change in a drier month is taken as a share of this
GREATEST_RATIO = 4.0
TODAY = "today_"  # before the name of a variable, for its value before the change
_NOTICEABLE = 1.0  # mm a month
_FIXES_RAIN = ("rain_m", "rain_sigma", "rain_probability", "rain_measured", "rain_curve")


def ratio_of_rainfall(after: xr.DataArray, before: xr.DataArray) -> xr.DataArray:
    """The factor by which each month's rainfall changes.

    A ratio to a nearly dry month would explode, so its change is taken as a share of `DRY_MONTH`.
    """
    return 1 + (after - before) / before.clip(min=DRY_MONTH)


def warn_of_bounds(is_bounded: xr.DataArray, links: xr.Dataset, how: str) -> None:
    """Warns where a change was limited. `is_bounded` is on the links, the months and any members."""
    if not is_bounded.any():
        return
    lat, lon = xr.broadcast(links["lat"], links["lon"])
    places = is_bounded.any([dim for dim in is_bounded.dims if dim not in lat.dims])
    first = np.unravel_index(places.transpose(*lat.dims).values.argmax(), lat.shape)
    at = is_bounded.isel(dict(zip(lat.dims, first, strict=True)))
    months = at.any([dim for dim in at.dims if dim != "month"]).values
    where = f"({lat.values[first]:g}, {lon.values[first]:g})"
    if "site" in lat.coords:
        where = repr(str(lat["site"].values[first]))
    others = f" and {int(places.sum()) - 1:,} more of the links" if places.sum() > 1 else ""
    names = ", ".join(calendar.month_abbr[month + 1] for month in np.flatnonzero(months).tolist())
    members = f", in {at.any('month').sum().item()} of the members" if at.ndim > 1 else ""
    warn(
        f"the change of rainfall was bounded at {where} ({names}{members}){others}: {how}",
        InputWarning,
    )


def read_means(
    maps: Climate, places: LinkPlaces, periods: Mapping[str, Years]
) -> Ensemble[UserMap]:
    """The record's monthly means in each period, under keys such as "monthly_rainfall in the
    baseline".
    """
    found: dict[str, dict[Label, UserMap | NotCoveredError]] = {}
    for label, name, field in find_fields(maps, {"temperature": TEMPERATURE}):
        if name not in MONTHLY:
            raise InputError(
                f"a baseline is for a record of rainfall and temperature, not of {name}"
            )
        for title, years in periods.items():
            own = user_maps(name, field, places.lat, places.lon, years, takes_years=True)
            found.setdefault(f"{name} in the {title}", {}).update(
                {label + inner: one for inner, one in own.items()}
            )
    if not found:
        raise InputError("a baseline needs a record of rainfall or temperature, and maps has none")
    ensemble = Ensemble.of(found)
    for member in ensemble.members:
        for own_map in member.values():
            if own_map.period:
                check_zeros(own_map.zeros_near(places.lat, places.lon), own_map.source)
    return ensemble


def months_at(ensemble: Ensemble[UserMap], key: str, places: LinkPlaces) -> xr.DataArray:
    return places.gathered(
        ensemble, lambda own: own[key].look_up(places.lat, places.lon)[0], "month"
    )


def filled_at(ensemble: Ensemble[UserMap], places: LinkPlaces) -> xr.DataArray:
    def is_filled(own: Mapping[str, UserMap]) -> Floats:
        return (
            np.max([one.look_up(places.lat, places.lon)[1] for one in own.values()], axis=0) * 1.0
        )

    return places.gathered(ensemble, is_filled)


def _annex_1(links: Batch) -> dict[str, Floats]:
    return {
        "rain_rate": annex_1_rain_rate(links),
        "point_rain_probability": p837.rain_probability(**monthly(links)),
    }


def _rain_of(links: xr.Dataset, months: Mapping[str, xr.DataArray]) -> xr.Dataset:
    cells = links[["frequency", "elevation", "lat", "lon", *MONTHLY]]
    cells = cells.assign({name: months[name].variable for name in MONTHLY if name in months})
    return evaluate(_annex_1, cells, dict.fromkeys(RAIN_CLIMATE), {})


def _scaled(own: xr.DataArray, after: xr.DataArray, before: xr.DataArray) -> xr.DataArray:
    """The links' own value, scaled as Annex 1's is. Where that had no rain, its gain is added."""
    has_rain = before > 0
    return (own * (after / before.where(has_rain))).where(has_rain, own + after)


def _changed_rainfall(links: xr.Dataset, after: xr.DataArray, before: xr.DataArray) -> xr.DataArray:
    own = links[RAINFALL]
    ratio = ratio_of_rainfall(after, before).clip(max=GREATEST_RATIO)
    warn_of_bounds(
        (abs(ratio * before - after) * own > _NOTICEABLE * before) & (after != before),
        links,
        f"a month grows at most {GREATEST_RATIO:g} times, and one with under {DRY_MONTH:g} mm in "
        "the record's baseline counts as having that much",
    )
    return ratio * own


def _changes(
    links: xr.Dataset, ensemble: Ensemble[UserMap], places: LinkPlaces, lapse_rate: float | None
) -> dict[str, xr.DataArray]:
    """The new value of each variable that changes."""

    def both(name: str) -> list[xr.DataArray]:
        return [
            months_at(ensemble, f"{name} in the {title}", places)
            for title in ("period", "baseline")
        ]

    found = {}
    if f"{RAINFALL} in the period" in ensemble.members[0]:
        found[RAINFALL] = _changed_rainfall(links, *both(RAINFALL))
    if f"{TEMPERATURE} in the period" in ensemble.members[0]:
        after, before = both(TEMPERATURE)
        found[TEMPERATURE] = (after - before) + links[TEMPERATURE]
        warming = (after - before).weighted(MONTH_DAYS).mean("month")
        found["temperature"] = warming + links["temperature"]
        if lapse_rate is not None:
            found["rain_height"] = warming / lapse_rate + links["rain_height"]
    elif lapse_rate is not None:
        warn(
            "the record has no temperature, so the rain grows no heavier with warming and the rain "
            "height does not rise, which would be most of the change",
            InputWarning,
        )
    rain_after, rain_before = _rain_of(links, found), _rain_of(links, {})
    for name, values in rain_after.items():
        found[str(name)] = _scaled(links[name], values, rain_before[name])
    return found


def warn_if_changed(links: xr.Dataset) -> None:
    if _is_changed(links, "rain_rate"):
        warn(
            "the links' climate has been changed already, and this change comes on top of that; "
            "for one change alone, start from tx.today(links)",
            InputWarning,
        )


def apply_change(
    today: PreparedLinks, maps: Climate, period: Years, baseline: Years, lapse_rate: float | None
) -> xr.Dataset:
    """Links that have their whole climate and its months, changed as the record changes.

    Each variable that changes is also kept as it was, under a name that begins with `TODAY`.
    """
    warn_if_changed(today.dataset)
    if fixed := today.origins.names_given(_FIXES_RAIN):
        warn(f"the given {', '.join(fixed)} does not follow the change of climate", InputWarning)
    places = LinkPlaces(today.dataset)
    ensemble = read_means(maps, places, {"period": period, "baseline": baseline})
    links = with_members(today.dataset, ensemble.coords)
    derivation = _derivation(ensemble, baseline)
    found = _changes(links, ensemble, places, lapse_rate)
    result = links.copy()
    for name, values in found.items():
        ordered = values.variable.transpose(*ensemble.coords, ...)
        result[name] = ordered.dims, ordered.data, TERMS[name].attrs | derivation.attrs
        is_itus_month = name in MONTHLY and not today.origins.names_given([name])
        if TODAY + name not in links and not is_itus_month and not _is_changed(links, name):
            before = links.variables[name]
            attrs = before.attrs | {"long_name": f"today's {TERMS[name].long_name}"}
            result[TODAY + name] = before.dims, before.data, attrs
    filled = filled_at(ensemble, places).variable.where(links["filled"].variable != 1, 1)
    result["filled"] = filled.dims, filled.data, TERMS["filled"].attrs | derivation.attrs
    return record_origins(result, dict.fromkeys([*found, "filled"], YES))


def _is_changed(links: xr.Dataset, name: str) -> bool:
    return Derivation.of(links, name).derived_by == "change"


def _derivation(ensemble: Ensemble[UserMap], baseline: Years) -> Derivation:
    maps = {name: ensemble.members[0].get(f"{name} in the period") for name in MONTHLY}
    sources = {name: own.source for name, own in maps.items() if own is not None}
    records = " and ".join(
        f"{name.removeprefix('monthly_')} ({source})" for name, source in sources.items()
    )
    source = f"today's value, changed since {baseline} by {records}"
    if len(ensemble.members) > 1:
        source += f", in {len(ensemble.members)} members"
    return Derivation(source, "change", own_months=tuple(sources))


def has_changed_climate(links: xr.Dataset) -> bool:
    """Whether a baseline or an ensemble has given the links another climate than today's."""
    return bool(ensemble_dims(links)) or any(TODAY + name in links for name in PER_LINK)


@warns_once
def today(future: xr.Dataset) -> xr.Dataset:
    """The links of a changed climate, as they are today.

    After `climate(links, maps=..., baseline=...)`, each value is again what it was before the
    change, whether it came from ITU, from your own maps or from you. An ensemble that had no
    baseline gives way to ITU's climate. Your later edits are kept.

    Parameters
    ----------
    future : xarray.Dataset
        The result of `climate`, or any prediction or run that was made from it. Links whose climate
        was not changed come back as they are, with a warning.

    Returns
    -------
    xarray.Dataset
        Links, without the dimensions of the ensemble and without any series or predictions.

    Examples
    --------
    >>> dates = pd.date_range("2000", "2001-12", freq="MS")
    >>> warming = xr.DataArray(np.repeat([285.0, 288.0], 12), {"time": dates}, attrs={"units": "K"})
    >>> lyon = tx.links(lat=45.8, lon=4.8, frequency=20, elevation=35, rain_rate=30)
    >>> future = tx.climate(
    ...     lyon, maps={"temperature": warming}, baseline=(2000, 2000), period=(2001, 2001)
    ... )
    >>> future.rain_rate.round().item(), tx.today(future).rain_rate.item()  # mm/h
    (35.0, 30.0)
    """
    links = as_links(future)
    members = ensemble_dims(links)
    # One member that was selected leaves its label behind.
    labels = [
        name for name, one in links.coords.items() if not one.ndim and is_of_ensemble(one.variable)
    ]
    of_ensemble: list[str] = []
    if TODAY + "rain_rate" in links:
        links = _before_the_change(links)
    elif labels:
        of_ensemble = [name for name in INPUTS if is_from_users_map(links, name)]
    elif not members:
        warn(
            "the links' climate has not been changed by a baseline or an ensemble, so they come "
            "back as they are, with any values from your own maps",
            InputWarning,
        )
    of_ensemble += [
        name for name in INPUTS if name in links and set(members) & set(links[name].dims)
    ]
    links = prepare_links(links.drop_vars(labels), replacing=of_ensemble).dataset
    return _without_members(links, members)


def _before_the_change(links: xr.Dataset) -> xr.Dataset:
    """The links with the values that `apply_change` kept, and without the others that it gave."""
    origins = Origins(links)
    # Links that were joined to the changed ones later have no earlier values, and stay as they are.
    earlier_rain = links.variables[TODAY + "rain_rate"]
    is_unchanged = earlier_rain.isnull() & links.variables.get("rain_rate", earlier_rain).notnull()
    before = links.drop_vars([name for name in links if str(name).startswith(TODAY)])
    for name in (name for name in (*PER_LINK, *MONTHLY) if name in links):
        now = links.variables[name]
        kept = links.variables.get(TODAY + name)
        # After `drop_attrs`, months are taken to have been changed.
        was_changed = _is_changed(links, name) or (name in MONTHLY and not now.attrs)
        if kept is None and not was_changed:
            continue
        attrs = ({} if kept is None else kept.attrs) | TERMS[name].attrs
        stays = is_unchanged if name != "filled" else NO
        if kept is not None and kept.attrs and not is_unchanged.any():
            stays = _set_after_the_change(origins, name)
        if stays.any():
            kept = now.where(stays, np.nan if kept is None else kept)
        before = before.drop_vars(name)
        if kept is not None:
            before[name] = kept.dims, kept.data, attrs
    dropped = (
        name for name in (*PER_LINK, *MONTHLY) if TODAY + name in links and name not in links
    )
    for name in dropped:
        kept = links.variables[TODAY + name]
        before[name] = kept.dims, kept.data, kept.attrs | TERMS[name].attrs
    return before


def _set_after_the_change(origins: Origins, name: str) -> xr.Variable:
    """Where the user has replaced a changed value. Theirs then holds for today too, with a warning."""
    by_hand = YES
    if _is_changed(origins.links, name):
        by_hand = origins.checksums.as_variable(origins.match(name).edited)
    if by_hand.any():
        warn(
            f"{name} was set by hand after the change of climate, so it is the same today",
            InputWarning,
        )
    return by_hand


def _without_members(links: xr.Dataset, members: Iterable[Hashable]) -> xr.Dataset:
    """The links without these dimensions, unless a value that the user set varies along them."""
    for dim in members:
        first = links.isel({dim: 0}, drop=True)
        varying = (name for name, values in links.data_vars.items() if dim in values.dims)
        if all(links.variables[name].broadcast_equals(first.variables[name]) for name in varying):
            links = first
    return links
