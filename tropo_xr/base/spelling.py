"""Text cut into words, and vocabularies in which no spelling can have two meanings."""

import re
import unicodedata
from collections.abc import Iterable
from typing import TypeVar

_Meaning = TypeVar("_Meaning")
_SIGNS = str.maketrans(
    {"º": "°", "˚": "°", "′": "'", "’": "'", "″": '"', "”": '"', "−": "-", "–": "-"}
)


def vocabulary(entries: Iterable[tuple[str, _Meaning]]) -> dict[str, _Meaning]:
    """From spellings with spaces between them, and their meaning.

    Merging dicts would let the last meaning win.
    """
    meanings: dict[str, _Meaning] = {}
    for spellings, meaning in entries:
        for spelling in spellings.split():
            if meanings.setdefault(spelling, meaning) != meaning:
                raise ValueError(f"{spelling!r} means both {meanings[spelling]} and {meaning}")
    return meanings


def unaccented(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text.translate(_SIGNS))
    return "".join(c for c in decomposed if not unicodedata.combining(c))


def words(text: str) -> list[str]:
    """In lower case.

    Punctuation, digits and a capital after a small letter each start a new one.
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", unaccented(text))
    return re.findall(r"[^\W\d_]+|\d+|[°%]", spaced.casefold())


def plain(text: str) -> str:
    """Lower case, without accents, spaces or punctuation."""
    return "".join(words(text))
