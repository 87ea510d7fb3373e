"""The types of the statistics' arguments and arrays."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..base.durations import Duration

# One number, a list, or values by site: a DataArray, a dict or a pandas Series
Numbers: TypeAlias = ArrayLike | xr.DataArray | Mapping[str, float]
Durations: TypeAlias = Duration | Sequence[Duration] | ArrayLike

Codes = NDArray[np.uint8]
