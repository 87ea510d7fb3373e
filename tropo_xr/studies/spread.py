"""A result over the members of an ensemble: today's value, the median, and the 10 to 90 % range."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..base.labels import is_grid
from ..records.ensembles import SCENARIO

_QUANTILES = {"median": 0.5, "10 %": 0.1, "90 %": 0.9}


@dataclass(frozen=True)
class Spread:
    """One result for every member, beside the same result in today's climate if there is one."""

    values: xr.DataArray
    pooled: list[Hashable]  # the dimensions over which the quantiles are taken
    today: xr.DataArray | None

    @classmethod
    def of(
        cls, values: xr.DataArray, members: Sequence[Hashable], today: xr.DataArray | None
    ) -> "Spread":
        """Pool the dimensions `members`, except scenarios, which are choices and keep their rows."""
        pooled = [dim for dim in members if dim != SCENARIO and values.sizes.get(dim, 1) > 1]
        if today is not None:
            today = today.median([dim for dim in pooled if dim in today.dims])
            today = today.reset_coords(drop=True)
        return cls(values=values.reset_coords(drop=True), pooled=pooled, today=today)

    @property
    def count(self) -> int:
        """The number of members that are pooled in each row."""
        return int(np.prod([self.values.sizes[dim] for dim in self.pooled]))

    @property
    def middle_column(self) -> str:
        """The title of the column with the median, or with the only member's value."""
        if self.pooled:
            return "median"
        return "value" if self.today is None else "changed"

    def _columns(self) -> dict[str, xr.DataArray]:
        columns = {} if self.today is None else {"today": self.today}
        if not self.pooled:
            return columns | {self.middle_column: self.values}
        for title, share in _QUANTILES.items():
            level = self.values.quantile(share, self.pooled, skipna=False)
            columns[title] = level.drop_vars("quantile")
        return columns

    def frame(self) -> pd.DataFrame:
        """Return today's value and the quantiles as columns, with the places first in the index."""
        table = xr.Dataset(self._columns())
        order = sorted(table.dims, key=lambda dim: dim not in ("site", "region", "beam"))
        return table.to_dataframe(order) if order else pd.DataFrame([table.to_pandas()], ["all"])

    def table(self, as_text: Callable[[float], str]) -> pd.DataFrame:
        """Return the frame as text, with its index as the first columns."""
        frame = self.frame().map(as_text).reset_index(names=None).rename(columns={"index": ""})
        return frame.map(lambda cell: f"{cell:g}" if isinstance(cell, float) else str(cell))


def middle_member(values: xr.DataArray, members: Sequence[Hashable]) -> dict[Hashable, int]:
    """Return the position of the member whose mean is the median of all members' means."""
    means = values.mean([dim for dim in values.dims if dim not in members])
    means = means.variable.set_dims({dim: means.sizes.get(dim, 1) for dim in members})
    middle = np.argsort(means.values, axis=None, kind="stable")[(means.size - 1) // 2]
    return dict(zip(members, map(int, np.unravel_index(middle, means.shape)), strict=True))


def name_of_member(data: xr.Dataset, member: dict[Hashable, int]) -> str:
    """Return the labels at a member's position, as in "model A, scenario ssp585"."""
    return ", ".join(f"{dim} {data[dim].values[at]}" for dim, at in member.items())


def over_places(values: xr.DataArray, links: xr.Dataset) -> xr.DataArray:
    """Return the mean over the cells of a grid. Sites keep their own values."""
    return values.mean(["lat", "lon"], keep_attrs=True) if is_grid(links) else values
