"""What a reader or a study chose where its input left a choice, in words for the user.

A result lists those choices in its attribute `interpretation`, one sentence to a line. Each has a
total that the user can check, and names the option that states the choice outright. The commands
print them. Like all prose, they are never read back to decide anything.
"""

from typing import TypeVar

import xarray as xr

_INTERPRETATION = "interpretation"
_Result = TypeVar("_Result", xr.Dataset, xr.DataArray)


def interpretations(*results: xr.Dataset | xr.DataArray) -> list[str]:
    """The sentences of these results, in order and each once."""
    lines = (str(result.attrs.get(_INTERPRETATION, "")).splitlines() for result in results)
    return list(dict.fromkeys(line for some in lines for line in some))


def with_interpretation(result: _Result, *sentences: str) -> _Result:
    """The result with these sentences after those that it has. Empty ones are left out."""
    lines = interpretations(result) + [" ".join(sentence.split()) for sentence in sentences]
    text = "\n".join(dict.fromkeys(line for line in lines if line))
    return result.assign_attrs({_INTERPRETATION: text}) if text else result
