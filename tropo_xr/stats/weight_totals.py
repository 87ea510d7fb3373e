"""What the weights of a result add up to, as a sentence and as attributes."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import xarray as xr

from ..base.interpretation import with_interpretation
from ..base.text import first_few
from ..coverage.tally import REACH, Account, amount
from ..errors import InputWarning, warn

_Result = TypeVar("_Result", xr.DataArray, xr.Dataset)
_ROUNDING = 1e-9  # of the weight that was given
_NOTABLE = 0.01  # of the weight that was counted


class WeightTotals(NamedTuple):
    """How weights were taken, and how much of them counts."""

    taken: str  # the start of a sentence
    counted: float
    account: Account | None  # for weights that have places of their own

    @property
    def left_out(self) -> float:
        if self.account is None:
            return 0.0
        rest = self.account.given - self.counted
        return rest if rest > _ROUNDING * self.account.given else 0.0

    @property
    def attrs(self) -> dict[str, float]:
        return {
            "weight_given": self.account.given if self.account else self.counted,
            "weight_counted": self.counted,
            "weight_left_out": self.left_out,
            "weight_offshore": self.account.offshore if self.account else 0.0,
        }

    @property
    def sentence(self) -> str:
        account = self.account
        if account is None:
            return f"{self.taken}: {amount(self.counted)} in all."
        given = amount(account.given) + ("" if account.is_all_read else " on and around the grid")
        text = (
            f"{self.taken}: of {given}, {amount(self.counted)} is counted and "
            f"{amount(self.left_out)} is left out"
        )
        if account.offshore > _ROUNDING * account.given:
            text += (
                f"; {amount(account.offshore)} lay at sea within {REACH:g} km of a region, "
                "and counts for the nearest"
            )
        return f"{text}{account.describe_nearby()}."

    def warn_of_outlines(self) -> None:
        """Warn of weight that was probably left out only because the outlines are coarse."""
        if self.account is None:
            return
        nearby = sum(self.account.nearby.values())
        if nearby > _NOTABLE * self.counted > 0 and nearby > 0.9 * self.left_out:
            warn(
                f"{nearby / self.account.given:.1%} of the weight lies just outside the regions, "
                f"whose outlines may be too coarse{self.account.describe_nearby()}",
                InputWarning,
            )
        elif coastal := self.account.coastal:
            named = [f"{amount(weight)} beside {name}" for name, weight in coastal.items()]
            warn(
                "weight on land between a region and the sea is left out, though the region's "
                f"outline may only be too coarse: {first_few(named, 8)}",
                InputWarning,
            )


def with_totals(result: _Result, totals: Sequence[WeightTotals | None]) -> _Result:
    """Add the sentence and the totals to a result. Members that differ in them each have theirs."""
    known = [one for one in totals if one is not None]
    if not known:
        return result
    columns = {name: [one.attrs[name] for one in known] for name in known[0].attrs}
    attrs = {name: own[0] if len(set(own)) == 1 else own for name, own in columns.items()}
    return with_interpretation(result.assign_attrs(attrs), *(one.sentence for one in known))
