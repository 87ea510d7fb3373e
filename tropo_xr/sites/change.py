"""A record's change from a baseline to a period, laid onto the links' own climate."""

import calendar
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..base.glossary import PER_LINK, TERMS, Floats
from ..base.members import ensemble_dims
from ..errors import InputError, InputWarning, warn
from ..itu import p837
from ..records.files import RAINFALL, TEMPERATURE, Climate, find_fields
from ..records.members import Ensemble, Label, LackError
from ..records.times import MONTH_DAYS
from ..records.user_maps import UserMap, user_maps
from ..records.years import Years
from .batch import Batch
from .edits.lineage import CHANGED, YES, Lineage, source_of, stamped
from .evaluation import evaluate
from .own_maps import LinkPlaces, with_members
from .plausibility import check_zeros
from .rules.rules_2019 import MONTHLY, annex_1_rain_rate, monthly

DRY_MONTH = 5.0  # mm: a change in a drier month is taken as a share of this
GREATEST_RATIO = 4.0
LAPSE_RATE = 6.5  # K/km
TODAY = "today_"  # before the name of a variable, for its value before the change
_NOTICEABLE = 1.0  # mm a month
_FIXES_RAIN = ("rain_m", "rain_sigma", "rain_probability", "rain_measured", "rain_curve")


def ratio_of_rainfall(after: xr.DataArray, before: xr.DataArray) -> xr.DataArray:
    """A ratio to a nearly dry month would explode, so its change is held against a wetter one."""
    return 1 + (after - before) / before.clip(min=DRY_MONTH)


def warn_of_bounds(is_bounded: xr.DataArray, links: xr.Dataset, how: str) -> None:
    """`is_bounded` is on the links, the months and any members."""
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
    """Under keys such as "monthly_rainfall in the baseline"."""
    found: dict[str, dict[Label, UserMap | LackError]] = {}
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
    return evaluate(_annex_1, cells, dict.fromkeys(("rain_rate", "point_rain_probability")), {})


def _scaled(own: xr.DataArray, after: xr.DataArray, before: xr.DataArray) -> xr.DataArray:
    """Where Annex 1 has no rain to scale, what it gains is added."""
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
    if source_of(links, "rain_rate").startswith(CHANGED):
        warn(
            "the links' climate has been changed already, and this change comes on top of that; "
            "for one change alone, start from today's links",
            InputWarning,
        )


def changed(
    links: xr.Dataset, maps: Climate, period: Years, baseline: Years, lapse_rate: float | None
) -> xr.Dataset:
    """`links` have their whole climate, with its months."""
    warn_if_changed(links)
    if fixed := Lineage.of(links).names_given(_FIXES_RAIN):
        warn(f"the given {', '.join(fixed)} does not follow the change of climate", InputWarning)
    places = LinkPlaces(links)
    ensemble = read_means(maps, places, {"period": period, "baseline": baseline})
    links = with_members(links, ensemble.coords)
    sources = {
        key.partition(" ")[0]: own.source for key, own in reversed(ensemble.members[0].items())
    }
    records = " and ".join(
        f"{name.removeprefix('monthly_')} ({sources[name]})" for name in sorted(sources)
    )
    source = f"{CHANGED} since {baseline} by {records}"
    if len(ensemble.members) > 1:
        source += f", in {len(ensemble.members)} members"
    found = _changes(links, ensemble, places, lapse_rate)
    result = links.copy()
    for name, values in found.items():
        ordered = values.variable.transpose(*ensemble.coords, ...)
        result[name] = ordered.dims, ordered.data, TERMS[name].attrs | {"source": source}
        if name not in MONTHLY and TODAY + name not in links:
            described = {"long_name": f"today's {TERMS[name].long_name}"}
            result[TODAY + name] = links[name].dims, links[name].data, TERMS[name].attrs | described
    filled = filled_at(ensemble, places).variable.where(links["filled"].variable != 1, 1)
    result["filled"] = filled.dims, filled.data, links["filled"].attrs | {"source": source}
    return stamped(result, dict.fromkeys([*found, "filled"], YES))


def has_changed_climate(links: xr.Dataset) -> bool:
    """Whether a baseline or an ensemble has given the links another climate than today's."""
    return bool(ensemble_dims(links)) or any(TODAY + name in links for name in PER_LINK)


def today(links: xr.Dataset) -> xr.Dataset | None:
    """The links as they were before a change, or else without their ensemble's climate.

    None if they have neither. Their months are ITU's.
    """
    kept = {name: links[TODAY + name] for name in PER_LINK if TODAY + name in links}
    members = ensemble_dims(links)
    if not kept and not members:
        return None
    months = [*MONTHLY, "record_rainfall", "record_temperature", "record_month"]
    plain = links.drop_dims("time", errors="ignore").drop_dims(members)
    plain = plain.drop_vars([*months, *(TODAY + name for name in kept)], errors="ignore")
    return plain.assign(
        {name: (values.dims, values.data, TERMS[name].attrs) for name, values in kept.items()}
    )
