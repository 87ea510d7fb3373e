"""The members of a run, or a change of its climate, compared at one level or margin."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from .. import stats
from ..base.glossary import BUDGET, main_series
from ..base.labels import place_dims
from ..base.members import ensemble_dims
from ..orbits.sky import kept_sky, with_sky
from ..prediction.attenuation import availability, predict
from ..sites.cautions import quietly
from ..sites.change import has_changed_climate, today
from .selection import FADING
from .spread import Spread, middle_member, name_of_member, over_places

MEMBER_PERCENT = 0.1  # of the time, at which members are compared if there is no margin
_MOST_SITES = 200


@dataclass(frozen=True)
class MemberSpreads:
    """The outage (%) at a margin, or without one the level (dB) at `MEMBER_PERCENT`."""

    measured: Spread
    predicted: Spread  # beside today's, for a changed climate
    has_own_laws: bool  # whether the predictions differ, and not only the weather
    is_resolved: bool  # whether the run is long enough for long-term values
    middle_name: str  # of the member that the rest of the survey describes


@dataclass(frozen=True)
class MemberComparison:
    """A run that has members or a changed climate, and the steps of comparing them.

    The predictions choose the `middle` member. `measure` is lazy, and `spreads` takes its result.
    """

    run: xr.Dataset
    name: str  # of the main series
    dims: list[Hashable]  # of the members
    margin: float | None

    @classmethod
    def of(cls, run: xr.Dataset, margin: float | None) -> "MemberComparison | None":
        """Return the comparison, or None if the run has nothing to compare."""
        name = main_series(run) if isinstance(run, xr.Dataset) and "seed" in run.attrs else None
        if name not in FADING:
            return None
        dims = [dim for dim in run[name].dims if dim not in ("time", *place_dims(run))]
        if not dims and not has_changed_climate(run):
            return None
        return cls(run=run, name=name, dims=dims, margin=margin)

    def _predict(self, links: xr.Dataset) -> xr.DataArray:
        """Return the prediction that corresponds to `measure`, with one mean for a grid."""
        links = _first_sites(links).drop_vars(list(BUDGET), errors="ignore")
        if self.margin is None:
            values = quietly(predict, links, MEMBER_PERCENT)[self.name]
        else:
            values = quietly(availability, links, self.margin, impairment=self.name)["outage"]
        return over_places(values, links)

    @functools.cached_property
    def _predicted(self) -> xr.DataArray:
        return self._predict(self.run)

    @property
    def middle(self) -> dict[Hashable, int]:
        """The position of the member with the median prediction."""
        return middle_member(self._predicted, self.dims)

    def _changes_the_law(self, dim: Hashable) -> bool:
        """Whether the predictions differ along `dim`. Seeds and records alone change none."""
        values = self._predicted
        return dim in values.dims and bool((values > values.min([dim])).any())

    def measure(self) -> xr.DataArray:
        """Return each member's level or outage in the run, lazily."""
        series = _first_sites(self.run)[self.name]
        if self.margin is None:
            return stats.exceeded(series, MEMBER_PERCENT)
        return stats.exceedance(series, self.margin, confidence=95)

    def spreads(self, measured: xr.DataArray) -> MemberSpreads:
        """Pool the computed `measure` and the predictions over the members."""
        # Models and seeds are chances, and are pooled. A sweep, as of dishes, keeps its rows.
        models = ensemble_dims(self.run)
        pooled = [dim for dim in self.dims if dim in models or not self._changes_the_law(dim)]
        predicted_today = None
        if has_changed_climate(self.run):
            predicted_today = self._predict(_links_of_today(self.run))
        return MemberSpreads(
            measured=Spread.of(over_places(measured, self.run), pooled, today=None),
            predicted=Spread.of(self._predicted, pooled, today=predicted_today),
            has_own_laws=not self.dims or any(map(self._changes_the_law, self.dims)),
            is_resolved=bool(measured["resolved"].all()),
            middle_name=name_of_member(self.run, self.middle),
        )


def _first_sites(run: xr.Dataset) -> xr.Dataset:
    return run.isel(site=slice(_MOST_SITES)) if run.sizes.get("site", 0) > _MOST_SITES else run


def _links_of_today(run: xr.Dataset) -> xr.Dataset:
    """Return the run's links in today's climate, under the run's own satellites."""
    return with_sky(quietly(today, run), kept_sky(run))
