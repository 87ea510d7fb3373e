"""Found fades as a table, and each with the stretch of the series around it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..base.arrays import Flags
from ..base.durations import SECOND
from ..base.timeaxis import regular_axis
from ..prediction.attenuation import deepest_modelled


@dataclass(frozen=True)
class FadeTrace:
    """One fade, cut out of its run."""

    number: int
    place: str
    run: xr.Dataset  # at that place, with the searched series as its only one


@dataclass(frozen=True)
class FoundFades:
    """The fades that `stats.find_fades` found in an attenuation of a run or of a measured log."""

    run: xr.Dataset
    series: xr.DataArray
    fades: xr.Dataset

    def __len__(self) -> int:
        return self.fades.sizes["fade"]

    def _labels(self, at: int) -> dict[str, object]:
        """Return the site or the cell of a fade, as keywords of `sel`."""
        dims = (str(dim) for dim in self.series.dims if dim != "time")
        return {dim: self.fades[dim][at].item() for dim in dims}

    def _place(self, at: int) -> str:
        """Return the name of a fade's place, or that of the series if there is only one."""
        return " ".join(map(str, self._labels(at).values())) or str(self.series.name)

    def table(self) -> pd.DataFrame:
        """Return a row for each fade: its number, start, duration (s), peak (dB) and place."""
        columns = self.fades[["start", "duration", "peak", "peak_time"]].reset_coords(drop=True)
        places = [self._place(at) for at in range(len(self))]
        return columns.to_dataframe().reset_index().assign(site=places)

    def is_beyond_model(self) -> Flags | None:
        """Return whether each peak is beyond the model's range, or None for a measured log."""
        limits = deepest_modelled(self.run, str(self.series.name))
        if limits is None:
            return None
        own = limits.sel({dim: self.fades[dim].variable for dim in limits.dims})
        return np.asarray(self.fades["peak"].values > own.values)

    def traces(self, padding: int) -> Iterator[FadeTrace]:
        """Yield each fade with `padding` µs on either side. The traces of a lazy run are lazy."""
        axis = regular_axis(self.series)
        run = self.run.drop_dims("time", errors="ignore").assign({self.series.name: self.series})
        for at in range(len(self)):
            fade = self.fades.isel(fade=at)
            start = int(fade["start"].values.view(np.int64))
            end = start + round(fade["duration"].item() * SECOND)
            window = slice(axis.first_from(start - padding), axis.first_from(end + padding))
            yield FadeTrace(
                number=fade["fade"].item(),
                place=self._place(at),
                run=run.sel(self._labels(at)).isel(time=window),
            )
