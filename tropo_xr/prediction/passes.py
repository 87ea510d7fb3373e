"""P.618 §8: moving links, as a mixture of fixed ones at the elevations that their satellites really
have.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Floats
from ..base.geometry import elevation_scale
from ..errors import RangeWarning, warn
from ..orbits.handover import Constellation, Stations
from ..orbits.sky import Sky
from ..sites.batch import Batch
from ..sites.rules.geometry import is_moving
from .curves import COMMONEST, LAST_RAIN, RAREST, attenuations

# Ten a decade, the step at the end of rain, and the maps' common levels
_LOGARITHMIC = np.round(10 ** np.arange(-3, 1.65, 0.1), 10)
PERCENT = np.unique([*_LOGARITHMIC, LAST_RAIN, LAST_RAIN + 1e-9, 50, 60, 70, 80, 90, 95, 99])
_BINS = 40  # of elevation
_GROUP = 100  # links at a time
_DRIFT_IN_VIEW = 0.1  # of the share, from one half of the time to the other
_DRIFT_IN_ELEVATION = 3  # °, likewise
_AT_THE_ZENITH = ("scintillation_sigma", "cloud_cap")


def _warn_of_drift(elevations: Floats, times: range) -> None:
    """Warns if the elevations drift, as those of a nearly geostationary satellite do over months."""
    halves = np.array_split(elevations, 2, axis=1)
    early, late = ((~np.isnan(half)).mean(axis=1) for half in halves)
    first, second = (np.nan_to_num(half).mean(axis=1) for half in halves)
    if ((abs(early - late) > _DRIFT_IN_VIEW) | (abs(first - second) > _DRIFT_IN_ELEVATION)).any():
        begin, end = np.array([times[0], times[-1]], "M8[us]").astype("M8[D]")
        warn(
            f"the prediction has the elevations of {begin} to {end}, and they drift in that time, "
            "so it holds for no other; tx.synthesize follows the satellites over any dates",
            RangeWarning,
        )


@dataclass(frozen=True)
class Passes:
    """One fixed path for each bin of elevation in which a link spends time."""

    paths: Batch
    link: NDArray[np.intp]  # of each path
    weight: Floats  # its share of that link's time in view
    in_view: Floats  # % of each link's time

    @classmethod
    def of_fixed(cls, links: Batch) -> "Passes":
        return cls(links, np.arange(links.size), np.ones(links.size), np.full(links.size, 100.0))

    @classmethod
    def of(cls, links: Batch, sky: Sky) -> "Passes":
        """The paths of moving links, from a sample of typical times in their sky."""
        sky = sky.for_sites(links.given.get("site"))
        stations = Stations(*(links[name] for name in Stations._fields))
        times = sky.typical_times()
        sky.check(times)
        seen = sky.angles(stations, times, ("elevation", "distance"))
        in_view = 100 * (~np.isnan(seen["elevation"])).mean(axis=1)
        if isinstance(sky, Constellation):
            _warn_of_drift(seen["elevation"], times)
        # Stand-ins, whose results are not used
        seen["elevation"][in_view == 0, 0] = 90
        seen["distance"][in_view == 0, 0] = 1000
        row, moment = np.nonzero(~np.isnan(seen["elevation"]))
        elevation = seen["elevation"][row, moment].astype(float)
        distance = seen["distance"][row, moment].astype(float)
        scaled = elevation_scale(elevation, stations.min_elevation[row]) * _BINS
        cell = row * _BINS + np.clip(scaled, 0, _BINS - 1).astype(int)
        counts = np.bincount(cell)
        totals = np.bincount(row, minlength=links.size)
        used = np.flatnonzero(counts)
        link = used // _BINS
        given = {
            name: values[link] for name, values in links.given.items() if name not in _AT_THE_ZENITH
        }
        given["elevation"] = np.bincount(cell, elevation)[used] / counts[used]
        given["distance"] = np.exp(np.bincount(cell, np.log(distance))[used] / counts[used])
        paths = Batch(given, links.rules, links.models)
        return cls(paths, link, counts[used] / totals[link], in_view)

    def curves(self, impairment: str) -> dict[str, Floats]:
        """Each component's attenuation in dB, on (path, PERCENT)."""
        return attenuations(self.paths, PERCENT[None], impairment)

    def exceedance(self, curves: Floats, levels: Floats) -> Floats:
        """The percentage of each link's time in view in which its paths' `curves` are above its
        level.
        """
        return self.exceedance_by_path(curves, levels[self.link])

    def exceedance_by_path(self, curves: Floats, level: Floats) -> Floats:
        """As `exceedance`, with a level for each path."""
        log_percent = np.log(PERCENT)
        above = (curves > level[:, None]).sum(axis=1)
        # Beyond the rarest point, the last decade goes on.
        first = np.where(above, above - 1, 0)
        second = np.where(above, np.minimum(above, len(PERCENT) - 1), 10)
        high, low = (curves[np.arange(len(curves)), at] for at in (first, second))
        with np.errstate(divide="ignore", invalid="ignore"):
            is_power = (low > 0) & (level > 0)
            share = np.where(
                is_power, np.log(high / level) / np.log(high / low), (high - level) / (high - low)
            )
            percent = np.exp(
                log_percent[first] + share * (log_percent[second] - log_percent[first])
            )
        percent = np.where(above == len(PERCENT), 100, np.where(high > low, percent, 0))
        return np.bincount(self.link, self.weight * percent).astype(float)

    def exceeded(self, curves: Floats, percent: Floats) -> Floats:
        """The lowest level that each link exceeds for no more than its percentage."""
        firsts = np.flatnonzero(np.diff(self.link, prepend=-1))  # of each link's paths
        lowest = np.minimum.reduceat(curves.min(axis=1), firsts)
        highest = np.maximum.reduceat(curves.max(axis=1), firsts)
        low, high = lowest, highest + 10 * (highest - lowest)
        for _ in range(40):
            middle = (low + high) / 2
            is_low = self.exceedance(curves, middle) > percent
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.where(low == lowest, low, high)


def falling(curves: NDArray[np.floating]) -> Floats:
    """The curves, made to fall with the percentage. P.618's eq. 8 can turn over at its rare end."""
    return np.maximum.accumulate(curves[:, ::-1], axis=1)[:, ::-1]


def levels(passes: Passes, percent: Floats, impairment: str) -> dict[str, Floats]:
    """Each component's own level, on (link, percent)."""
    return {
        name: np.stack([passes.exceeded(falling(curves), column) for column in percent.T], axis=1)
        for name, curves in passes.curves(impairment).items()
    }


def outage(passes: Passes, margin: Floats, impairment: str) -> dict[str, Floats]:
    percent = passes.exceedance(falling(passes.curves(impairment)[impairment]), margin)
    last = LAST_RAIN if impairment == "rain" else COMMONEST
    within = np.clip(percent, RAREST, last)
    return {
        "availability": 100 - within,
        "outage": within,
        "bound": (percent < RAREST).astype(float) - (percent >= last),
    }


def by_kind(
    fixed: Callable[[Batch], Mapping[str, Floats]],
    moving: Callable[[Batch, Passes], Mapping[str, Floats]],
    sky: Sky | None,
    links: Batch,
    if_unseen: float = np.nan,
) -> Mapping[str, Floats]:
    """The results of one function for the fixed links and of another for the moving ones.

    With a sky, `in_view` is added, and a link that never sees a satellite gets `if_unseen`.
    """
    if sky is None:
        return fixed(links)
    results = {"in_view": np.full(links.size, 100.0)}

    def keep(rows: NDArray[np.intp], found: Mapping[str, Floats]) -> None:
        for name, values in found.items():
            results.setdefault(name, np.empty((links.size, *values.shape[1:])))[rows] = values

    still = np.flatnonzero(~is_moving(links))
    if still.size:
        keep(still, fixed(links.subset(still)))
    movers = np.flatnonzero(is_moving(links))
    for start in range(0, len(movers), _GROUP):
        rows = movers[start : start + _GROUP]
        chosen = links.subset(rows)
        passes = Passes.of(chosen, sky)
        keep(rows, {**moving(chosen, passes), "in_view": passes.in_view})
    unseen = results["in_view"] == 0
    if unseen.any():
        for name, values in results.items():
            values[unseen] = 0 if name in ("in_view", "bound") else if_unseen
        warn(
            "some links never have a satellite above their min_elevation: see 'in_view'",
            RangeWarning,
        )
    return results
