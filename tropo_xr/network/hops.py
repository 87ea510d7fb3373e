"""What `switch` and `end_to_end` take: series of Es/N0, alone or with their links."""

from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..base.glossary import TERMS
from ..base.labels import place_dims
from ..base.series import as_series
from ..base.timeaxis import regular_axis
from ..errors import InputError, InputWarning, warn
from ..service.adaptation import warn_if_attenuation
from ..service.link_budget import RATE_MARK
from ..service.terms import residual_fade
from ..sites.seals import SEAL, warn_of_stale_results

Signal: TypeAlias = "xr.Dataset | xr.DataArray | pd.Series"
RUN_ATTRS = ("seed", SEAL)  # which `sel` keeps, and so tell the run that some sites are from


class Hop(NamedTuple):
    """The links of one hop: a Dataset with `cnr`, and whatever else is known of them."""

    dataset: xr.Dataset

    @classmethod
    def of(cls, name: str, signal: Signal) -> "Hop":
        """Check a user's argument, which messages call `name`."""
        if isinstance(signal, xr.DataArray | pd.Series):
            series = as_series(signal)
            warn_if_attenuation(series)
            signal = series.to_dataset(name="cnr")
        if not isinstance(signal, xr.Dataset) or "cnr" not in signal:
            raise InputError(f"{name} must hold cnr, which tx.budget adds to a run")
        warn_of_stale_results(signal)
        regular_axis(signal["cnr"])
        if not signal["cnr"].size:
            raise InputError(f"{name} has no links")
        if RATE_MARK in signal["cnr"].attrs and "symbol_rate" not in signal.variables:
            warn(
                f"{name} lost its symbol_rate when links were combined; "
                "give it with assign_coords(symbol_rate=...)",
                InputWarning,
            )
        return cls(signal)

    @property
    def cnr(self) -> xr.DataArray:
        return as_series(self.dataset["cnr"])

    @property
    def places(self) -> list[Hashable]:
        return place_dims(self.dataset["cnr"])

    @property
    def run_attrs(self) -> dict[str, object]:
        """Those attributes of the Dataset that tell which run it is from."""
        return {key: self.dataset.attrs[key] for key in RUN_ATTRS if key in self.dataset.attrs}

    def column(self, name: str) -> xr.DataArray:
        """Return a value of each link, with NaN where there is none."""
        if name not in self.dataset.variables:
            return xr.DataArray(np.nan)
        return self.dataset[name].reset_coords(drop=True).compute()

    def residual_fade(self) -> xr.DataArray | None:
        """Return the fade in dB that power control leaves, or None if the hop does not tell it."""
        if "residual_fade" in self.dataset:
            return self.dataset["residual_fade"]
        fade = residual_fade(self.dataset)
        if fade is None:
            return None
        return self.dataset.assign(residual_fade=fade)["residual_fade"]


def list_values(values: xr.DataArray) -> str:
    """Return the first few distinct values, for a message."""
    known = np.unique(values.values[values.notnull().values])
    return ", ".join(f"{value:g}" for value in known[:6])


def cnr_attrs(*sources: xr.DataArray) -> dict[str, object]:
    """Return the attributes of a new `cnr`, with what statistics need of its gaps and seasons."""
    attrs = dict(TERMS["cnr"].attrs)
    for source in sources:
        if "gaps" in source.attrs:
            attrs["gaps"] = source.attrs["gaps"]
    if all(source.attrs.get("seasons") == "none" for source in sources):
        attrs["seasons"] = "none"
    return attrs


def with_symbol_rate(result: xr.Dataset, rate: xr.DataArray) -> xr.Dataset:
    """Add the symbol rate as a coordinate, so that it goes with `cnr` to `acm`."""
    if rate.isnull().all():
        return result
    result["cnr"].attrs[RATE_MARK] = "symbol_rate"
    return result.assign_coords(symbol_rate=(rate.dims, rate.values, TERMS["symbol_rate"].attrs))
