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
    """Map each spelling to its meaning, from pairs of spaced spellings and one meaning.

    A spelling with two meanings is an error, where merging dicts would let the last one win.
    """
    meanings: dict[str, _Meaning] = {}
    for spellings, meaning in entries:
        for spelling in spellings.split():
            if meanings.setdefault(spelling, meaning) != meaning:
                raise ValueError(f"{spelling!r} means both {meanings[spelling]} and {meaning}")
    return meanings


def unaccented(text: str) -> str:
    """The text without accents, and with plain signs for typographic ones."""
    decomposed = unicodedata.normalize("NFKD", text.translate(_SIGNS))
    return "".join(c for c in decomposed if not unicodedata.combining(c))


def words(text: str) -> list[str]:
    """Cut text into words in lower case.

    Punctuation, digits and a capital after a small letter each start a new word.
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", unaccented(text))
    return re.findall(r"[^\W\d_]+|\d+|[°%]", spaced.casefold())


def plain(text: str) -> str:
    """The text in lower case, without accents, spaces or punctuation."""
    return "".join(words(text))
