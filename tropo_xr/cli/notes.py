"""Warnings as plain lines.

They are held back until the input has been accepted, so that an error stands alone.
"""

import sys
import warnings

from ..base.text import printable


def one_line(text: object) -> str:
    return printable(" ".join(str(text).split()))


class Notes:
    """The warnings that a command has caught, and its own remarks. Each is shown once."""

    def __init__(self, caught: list[warnings.WarningMessage]) -> None:
        self._caught, self._shown = caught, set[str]()

    def add(self, text: str) -> None:
        if text:
            self._caught.append(warnings.WarningMessage(text, UserWarning, "", 0))

    def texts(self) -> list[str]:
        """Return the notes that are yet to be shown."""
        return list(dict.fromkeys(one_line(note.message) for note in self._caught))

    def show(self) -> None:
        while self._caught:
            text = one_line(self._caught.pop(0).message)
            if text not in self._shown:
                self._shown.add(text)
                print(f"note: {text}", file=sys.stderr)
