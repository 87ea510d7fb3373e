"""One warning for all that a call finds outside a model's range."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..base.glossary import outside_range
from ..errors import RangeWarning, warn


def warn_outside(model: str, notes: list[str], bound: xr.DataArray | None = None) -> None:
    """One warning for a whole call. A lazy `bound` is not computed for it."""
    parts = [f"{'; '.join(notes)}, the range of {model}"] if notes else []
    if bound is not None and bound.chunks is None and (count := int((np.abs(bound) == 1).sum())):
        parts.append(f"{count:,} of {bound.size:,} results lie beyond the model's percentages: see 'bound'")
    if parts:
        warn("; ".join(parts), RangeWarning)


def link_notes(links: xr.Dataset, ranges: Mapping[str, tuple[float, float]], among: Any = True) -> list[str]:
    """Lazy variables are not computed for this; `grid` has warned about those."""
    known = [name for name in ranges if name in links.variables and links[name].chunks is None]
    return [note for name in known for note in outside_range(name, links[name].where(among).values, *ranges[name])]


def path_notes(links: xr.Dataset) -> list[str]:
    """The ranges of P.1853, which are also where P.618's components are all valid."""
    slant = links["path_length"].isnull() if "path_length" in links else xr.DataArray(True)
    notes = link_notes(links, {"frequency": (4, 55), "elevation": (5, 90), "min_elevation": (5, 90)}, slant)
    return notes + link_notes(links, {"frequency": (4, 40), "path_length": (2, 60)}, ~slant)
