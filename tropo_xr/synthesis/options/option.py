"""What every option of a run can do. An option overrides only what it needs."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...base.timeaxis import TimeAxis
from ..calls import Calls, Columns, Part
from ..methods import SynthesisMethod


class Option(ABC):
    """Something that changes how a run is made, such as seasons.

    An option goes to the workers with the recipe. So the one that `kept_in` returns must pickle,
    and must be small once `within` has cut it to an empty range of times.
    """

    noun: ClassVar[str]  # in the plural, for messages
    # The keys of `attrs`, which a store must match to be resumed
    settings: ClassVar[tuple[str, ...]] = ()
    # Variables of the links that its calls read; they join the digest
    columns: ClassVar[tuple[str, ...]] = ()
    own_dims: ClassVar[tuple[str, ...]] = ()  # which a run without it drops from its links
    series: ClassVar[tuple[str, ...]] = ()  # that it adds, and gives in `window`
    uses_dates: ClassVar[bool] = True  # whether `start` changes the samples
    leaves_gaps: ClassVar[bool] = False

    @property
    def first_time(self) -> int | None:
        """The run's `start` if none is given, in µs since 1970."""
        return None

    @property
    def last_time(self) -> int | None:
        """Where the run ends if it has neither a duration nor an `end`."""
        return None

    # What it keeps in the Dataset, and how it is read back

    @abstractmethod
    def added_to(self, links: xr.Dataset, axis: TimeAxis) -> xr.Dataset:
        """Return the fitted links with the variables that this option keeps in a run."""

    @property
    def attrs(self) -> dict[str, str | float]:
        """The attributes that this option gives the run."""
        return {}

    def series_attrs(self, name: str) -> dict[str, str]:
        """Return the attributes that this option gives a series."""
        return {}

    @classmethod
    @abstractmethod
    def kept_in(cls, run: xr.Dataset) -> Self | None:
        """Read the option from a run's variables and attributes, or return None without it."""

    # What it adds to the recipe, and so to the digest

    def for_recipe(self, links: xr.Dataset) -> xr.Dataset:
        """Return a run's links in the form from which the recipe takes its columns."""
        return links

    def axes(self, links: xr.Dataset) -> dict[str, NDArray[np.int64]]:
        """Return further arrays for the recipe, which do not have a row for each link."""
        return {}

    @property
    def content(self) -> bytes:
        """Whatever else changes the samples, as bytes for the recipe's digest."""
        return b""

    # What it computes

    def method(self, method: SynthesisMethod) -> SynthesisMethod:
        """Return the method with any filters or laws of distance that this option replaces."""
        return method

    def parts(self, times: range) -> dict[str, Part]:
        """Return the inputs that vary with time, cut to these times for one task."""
        return {}

    def within(self, times: range) -> Self:
        """Return the option with only the data that its `parts` need for these times.

        It is used once the calls have been made, so it need not keep what they are made from.
        """
        return self

    @abstractmethod
    def calls(self, calls: Calls, links: Columns) -> Calls:
        """Return the calls of each series, given those of the method and the earlier options."""

    def window(
        self, links: Columns, times: range, names: Collection[str]
    ) -> dict[str, NDArray[np.number]]:
        """Compute the named ones among this option's own `series`, on (link, time)."""
        return {}

    def cautions(self, run: xr.Dataset) -> Iterator[str]:
        """Yield sentences that the report shows about a run with this option."""
        return iter(())
