"""The few figures with which `tropo-xr synth` sums up the run that it has written."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .. import stats
from ..base.members import ensemble_dims
from ..cluster.study import compute
from ..prediction.attenuation import deepest_modelled
from ..sites.cautions import quietly
from ..sites.change import has_changed_climate, today
from .spread import Spread

_PERCENT = [1, 0.1]


@dataclass(frozen=True)
class SiteLevels:
    """The levels that each site exceeds for 1 % and 0.1 % of the time."""

    levels: xr.DataArray  # as from `stats.exceeded`
    is_beyond_model: xr.DataArray


def site_levels(run: xr.Dataset, name: str) -> SiteLevels:
    """Compute the levels of the series `name`, and mark those beyond the model's range."""
    levels = stats.exceeded(run[name], _PERCENT).compute()
    limits = deepest_modelled(run, name)
    return SiteLevels(levels, is_beyond_model=levels > (np.inf if limits is None else limits))


@dataclass(frozen=True)
class MemberLevels:
    """The levels that a run's members exceed for 1 % and 0.1 % of the time, beside any of today."""

    spread: Spread
    is_resolved: bool  # whether the run is long enough for long-term values


def member_levels(
    run: xr.Dataset, name: str, synthesize: Callable[[xr.Dataset], xr.Dataset]
) -> MemberLevels:
    """Compute the levels of a run that has members or a changed climate.

    A changed climate is compared with a run of its links as they are today, which `synthesize`
    makes. With the first run's seed and options it gives the same weather, so that the two differ
    by their climate alone.
    """
    todays = None
    if has_changed_climate(run):
        todays = stats.exceeded(quietly(synthesize, quietly(today, run))[name], _PERCENT)
    levels, todays = compute(stats.exceeded(run[name], _PERCENT), todays)
    return MemberLevels(
        spread=Spread.of(levels, ensemble_dims(run), today=todays),
        is_resolved=bool(levels["resolved"].all()),
    )


def largest_fit_error(run: xr.Dataset, component: str) -> float | None:
    """Return how far, in %, the fitted law of rain, cloud or vapour lies from the measured points.

    Only sites with a measured curve count. The result is None if the run has no such law.
    """
    errors = run.get(f"{component}_fit_error")
    if errors is None:
        return None
    is_measured = run[f"{component}_measured"].notnull().any(f"{component}_measured_percent")
    return errors.where(is_measured).max().item()
