"""Whole years of a record, with both ends included."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..errors import InputError

YearSpan: TypeAlias = int | str | Sequence[int | str] | slice


class Years(NamedTuple):
    """A span of whole years, with both ends included."""

    first: int
    last: int

    @classmethod
    def of(cls, name: str, given: YearSpan) -> "Years":
        """Read the argument `name` from (2070, 2099), a slice, "2070-2099" or one year."""
        ends: object = given
        if isinstance(given, slice):
            ends = given.start, given.stop
        elif isinstance(given, str):
            ends = re.split(r"\s*[-–/:]\s*", given.strip())
        texts = [str(end) for end in np.ravel(np.asarray(ends, object))]
        is_read = len(texts) in (1, 2) and all(re.fullmatch(r"\d{3,4}", text) for text in texts)
        if not is_read or int(texts[0]) > int(texts[-1]):
            raise InputError(
                f"{name} is a first and a last whole year, such as (2070, 2099), not {given!r:.60}"
            )
        return cls(int(texts[0]), int(texts[-1]))

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first} to {self.last}"

    @property
    def length(self) -> int:
        return self.last - self.first + 1
