"""The prediction for a table of links, with its service and beside today's climate.

This is what `tropo-xr predict` shows. It joins `predict` or `availability` with `budget` and
`capacity` in one Dataset, and repeats that for `today` if the links' climate has been changed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..base import defaults
from ..base.glossary import BUDGET, TERMS
from ..base.members import ensemble_dims
from ..errors import InputError
from ..prediction.attenuation import availability, predict
from ..service.capacity import capacity
from ..service.link_budget import budget, describe_directions
from ..service.modcods import Modcods
from ..sites.cautions import quietly
from ..sites.change import TODAY, has_changed_climate, today
from ..sites.provenance import lacks_p2145
from .spread import Spread

_IN_SERVICE = "time in which a MODCOD closes the link"


@dataclass(frozen=True)
class PredictionStudy:
    """A prediction. With a budget it also holds C/N, the time in service and the rates."""

    result: xr.Dataset
    today: xr.Dataset | None = None  # the same before a change of climate
    directions: str = ""  # which links were taken as uplinks, if they do not say
    why_no_service: str = ""  # what a budget lacks

    def beside_today(self) -> xr.Dataset:
        """Return the result with today's main answers as further variables."""
        if self.today is None:
            return self.result
        names = [name for name in ("total", "availability", "outage") if name in self.today]
        return self.result.assign({TODAY + name: self.today[name].variable for name in names})

    def spread(self, name: str) -> Spread:
        """Return one variable of the result over the members of the ensemble, beside today's."""
        present = None if self.today is None else self.today[name]
        return Spread.of(self.result[name], ensemble_dims(self.result), today=present)


def study_prediction(
    links: xr.Dataset,
    *,
    percent: Sequence[float],
    margin: Sequence[float] | None = None,
    impairment: str = defaults.IMPAIRMENT,
    worst_month: bool = False,
    by: str | None = None,
    acm: Mapping[str, Any] | None = None,
    sky: Mapping[str, Any] | None = None,
    with_today: bool = True,
) -> PredictionStudy:
    """Predict the attenuation exceeded for each `percent`, or else the availability at each `margin`.

    `acm` holds the `modcods`, `margin` and `implementation_loss` of `capacity`, and asks for the
    service of the links' budget. `sky` holds the `orbits`, `handover` and `interval` of moving
    links. Without `with_today`, a changed climate is not compared with today's.
    """
    sky = sky or {}
    common = {"worst_month": worst_month, "by": by, **sky}

    def study(links: xr.Dataset) -> PredictionStudy:
        if margin:
            result = availability(links, margin, impairment=impairment, **common)
        else:
            result = predict(links, percent, **common)
        return PredictionStudy(result) if acm is None else _with_service(result, links, acm, sky)

    changed = study(links)
    if not with_today or not has_changed_climate(links):
        return changed
    return replace(changed, today=quietly(study, quietly(today, links)).result)


def _with_service(
    result: xr.Dataset, links: xr.Dataset, acm: Mapping[str, Any], sky: Mapping[str, Any]
) -> PredictionStudy:
    """Add C/N and the rate at each percentage, and the service over the whole year.

    A table may list part of a budget for other purposes, so one that falls short is no error.
    """
    modcods = Modcods.of(acm["modcods"], acm["implementation_loss"])  # but a bad table of these is
    try:
        if "percent" in result.coords:
            signal = budget(result)
            signal = signal.reset_coords([name for name in BUDGET if name in signal.coords])
            result = _with_rates(signal, modcods, acm["margin"])
        service = capacity(links, **acm, **sky)
    except InputError as error:
        return PredictionStudy(result, why_no_service=str(error))
    columns = {
        "service_availability": service["availability"].assign_attrs(long_name=_IN_SERVICE),
        "service_bound": service["bound"],
        **{name: service[name] for name in ("mean_efficiency", "mean_bit_rate") if name in service},
    }
    result = result.assign({name: values.variable for name, values in columns.items()})
    return PredictionStudy(result, directions=describe_directions(service))


def _with_rates(signal: xr.Dataset, modcods: Modcods, margin: float) -> xr.Dataset:
    """Add what ACM carries at each C/N, and so for all but that percentage of the time."""
    cnr = signal["cnr"].variable
    met = np.searchsorted(modcods.needs(margin), cnr.values, side="right")
    values = np.where(cnr.isnull(), np.nan, np.append(0, modcods.efficiencies)[met])
    efficiency = xr.Variable(cnr.dims, values, TERMS["efficiency"].attrs)
    if "symbol_rate" not in signal.variables:
        # Under the name `efficiency`, a saved table would read back as the antenna's.
        return signal.assign(bits_carried=efficiency)
    rate = efficiency * signal["symbol_rate"].variable
    return signal.assign(bit_rate=(rate.dims, rate.values, TERMS["bit_rate"].attrs))


def describe_editions(result: xr.Dataset) -> str:
    """Return a line on superseded editions or on maps that stood in, or "" if there are none."""
    if result.attrs["models"] == "2019":
        used = "P.618-13, P.676-12 and P.840-8" if "path_length" not in result else "P.530-17"
        return (
            f"used {used}; "
            "for the editions in force, run `tropo-xr maps download` once and add --models 2025"
        )
    if lacks_p2145(result):
        return "P.835, P.836 and P.1510 stood in for P.2145, which `tropo-xr maps download` adds"
    return ""
