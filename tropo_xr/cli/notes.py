"""Warnings as plain lines.

They are held back until the input has been accepted, so that an error stands alone.
"""

import sys
import warnings
from collections.abc import Iterable

from ..base.text import printable


def one_line(text: object) -> str:
    return printable(" ".join(str(text).split()))


class Notes:
    """A command's warnings, its remarks and its results' interpretations. Each is shown once."""

    def __init__(self, caught: list[warnings.WarningMessage]) -> None:
        self._caught, self._shown = caught, set[str]()
        self._interpretations: list[str] = []

    def add(self, text: str) -> None:
        if text:
            self._caught.append(warnings.WarningMessage(text, UserWarning, "", 0))

    def add_interpretations(self, sentences: Iterable[str]) -> None:
        """Add sentences that `texts` leaves out, since a page has a section of its own for them."""
        self._interpretations += sentences

    def texts(self) -> list[str]:
        """Return the warnings and the remarks that are yet to be shown."""
        return list(dict.fromkeys(one_line(note.message) for note in self._caught))

    def show(self) -> None:
        waiting = [*map(one_line, self._interpretations), *self.texts()]
        self._interpretations.clear()
        self._caught.clear()
        for text in waiting:
            if text not in self._shown:
                self._shown.add(text)
                print(f"note: {text}", file=sys.stderr)
