"""Climate values that are exceeded for a percentage of the year."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.glossary import Floats
from ...maps.catalogue import LEVELS
from ..batch import Batch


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
