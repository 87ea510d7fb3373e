"""Rules that both sets of models share: tables on `map_percent`, rain on a path, scintillation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Floats
from ...itu import p530, p530_19, p618
from ...maps.catalogue import LEVELS
from ..batch import Batch
from .geometry import is_terrestrial


@dataclass(frozen=True)
class MapTable:
    """The rule of a table on `map_percent` that comes from one map for each level."""

    levels: Sequence[float]
    at_level: Callable[[Batch, int], Floats]

    def at(self, links: Batch, positions: Sequence[int]) -> Floats:
        return np.stack([self.at_level(links, position) for position in positions], axis=-1)

    def __call__(self, links: Batch) -> Floats:
        return self.at(links, [self.levels.index(level) for level in LEVELS])


def is_from_maps(links: Batch, name: str) -> bool:
    return name not in links.given and isinstance(links.rules[name], MapTable)


def exceeded(links: Batch, name: str, percent: Floats) -> Floats:
    """A table's value at percentages of shape (links or 1, n), linear in ln p (P.836 step g, P.840
    step d).
    """
    rule = links.rules[name] if is_from_maps(links, name) else None
    levels = rule.levels if isinstance(rule, MapTable) else LEVELS
    position = np.interp(np.log(percent), np.log(levels), np.arange(len(levels)))
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    if isinstance(rule, MapTable):  # most calls need only a few of its maps
        needed = np.union1d(below, above)
        table = np.empty((links.size, len(levels)))
        table[:, needed] = rule.at(links, needed.tolist())
    else:
        table = links[name]
        links.refuse(
            np.isnan(table).any(axis=1), f"{name} needs a value at every map_percent, or at none"
        )
    low, high = (np.take_along_axis(table, level, axis=1) for level in (below, above))
    return low + (high - low) * (position - below)


RAIN_PERCENT = np.array(
    [0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10]
)
VAPOUR_PERCENT = np.array([0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30, 50])  # P.1853-2 SS_WV_1
_TERRESTRIAL = {"2019": p530.rain_attenuation, "2025": p530_19.rain_attenuation}


def fitted_points(percent: Floats, attenuation: Floats, probability: Floats) -> NDArray[np.bool_]:
    """Which points a rain law is fitted to (P.1853-2 SS_RA_2).

    Those below 0.01 % are used only if fewer than three others remain.
    """
    usable = (percent < probability[:, None]) & (attenuation > 0)
    suggested = percent >= 0.01
    has_too_few = (usable & suggested).sum(axis=1, keepdims=True) < 3
    return usable & (suggested | has_too_few)


def predicted_rain(links: Batch, percent: Floats) -> Floats:
    """dB exceeded on (link, percent): P.618 on slant paths, P.530 on terrestrial ones."""
    shared = {
        name: links[name][:, None] for name in ("frequency", "elevation", "tilt", "rain_rate")
    }
    terrestrial = is_terrestrial(links)[:, None]
    on_ground = on_slant = np.zeros(())
    if terrestrial.any():
        on_ground = _TERRESTRIAL[links.models](
            percent=percent, path_length=links["path_length"][:, None], **shared
        )
    if not terrestrial.all():
        place = {name: links[name][:, None] for name in ("lat", "altitude", "rain_height")}
        on_slant = p618.rain_attenuation(percent=percent, worst_month=False, **place, **shared)
    return np.where(terrestrial, on_ground, on_slant)


def scintillation_sigma(links: Batch) -> Floats:
    names = ("frequency", "elevation", "wet_refractivity", "antenna_diameter", "antenna_efficiency")
    return p618.scintillation_sigma(**{name: links[name] for name in names})
