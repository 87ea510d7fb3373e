"""Text that people save or type: its encoding, XML, `FILE:PART`, its words, and its display."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar
from xml.etree.ElementTree import Element, ParseError

from ..errors import InputError, InputWarning, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_Meaning = TypeVar("_Meaning")
_SIGNS = str.maketrans(
    {"º": "°", "˚": "°", "′": "'", "’": "'", "″": '"', "”": '"', "−": "-", "–": "-"}
)


# Files


def split_part(given: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Split `FILE:PART` into the file and the part, such as a worksheet, a variable or a layer.

    Both may hold colons, so the file is the longest beginning that exists. If none does, as with
    a pattern such as `era5_*.nc:tp`, the part is what follows the last colon of the file's name.
    """
    # Unlike the methods of Path, these functions take any text, however long.
    text = os.path.expanduser(given)  # noqa: PTH111
    if os.path.exists(text):  # noqa: PTH110
        return Path(text), None
    name_starts = len(text) - len(os.path.basename(text))  # noqa: PTH119
    colons = [at for at in reversed(range(len(text))) if text[at] == ":" and at != name_starts]
    in_name = [at for at in colons if at > name_starts]
    # A store is a folder, but a folder before a colon and a slash is only a namesake.
    existing = (
        at for at in colons if (os.path.exists if at in in_name else os.path.isfile)(text[:at])
    )
    at = next(existing, in_name[0] if in_name else len(text))
    return Path(text[:at]), text[at + 1 :] or None


def _marked_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark or a pattern of zero bytes shows, if any."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16: digits and separators leave a zero in every other byte.
    head = raw[:4096]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    enough = len(head) // 4
    if max(even, odd) > max(enough, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(raw: bytes, source: str, encoding: str | None = None) -> str:
    """Decode the bytes of a text file, which messages call `source`.

    A byte-order mark wins, then `encoding`, then UTF-8, then Windows-1252 with a warning.
    """
    if raw.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        raise InputError(
            f"{source} is NetCDF, not a table; in Python, open it as a Dataset and pass that"
        )
    declared = _marked_encoding(raw) or encoding
    try:
        text = raw.decode(declared or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        if declared:
            raise InputError(f"{source} is not valid {declared} at byte {error.start}") from None
        # Letters of a code page hardly ever pair up as valid UTF-8.
        lenient = raw.decode("utf-8", "replace")
        if sum(not c.isascii() for c in lenient) > 2 * lenient.count("\ufffd"):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source} is UTF-8 but for a byte in line {line}; mend it, or give the encoding"
            ) from None
        text = _decode_code_page(raw, source)
    if "\0" in text:
        raise InputError(f"{source} is not a text file")
    return text.lstrip("\ufeff")


def _decode_code_page(raw: bytes, source: str) -> str:
    try:
        text = raw.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(
            f"{source} is neither Unicode nor Windows-1252 text: give its encoding"
        ) from None
    # Signs such as ° are the same in all Windows code pages. Letters are not, and no byte says
    # which is meant.
    letters = "".join(c if c.isalpha() else " " for c in text)
    words = [word for word in letters.split() if not word.isascii()]
    if words and "\0" not in text:
        warn(
            f"{source} is not Unicode and was read as Windows-1252; if {words[0]!r} is wrong, "
            "give its encoding",
            InputWarning,
        )
    return text


def parse_xml(text: str, source: str) -> Element:
    """Parse XML without expanding entities or fetching anything."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        return ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError(
            f"{source} declares entities, which are not read; save it without its DOCTYPE"
        ) from None
    except ParseError as error:
        raise InputError(f"{source} is not valid XML: {error}") from None


def outermost(root: Element, tag: str, source: str) -> list[Element]:
    """All elements with a tag that must not be nested in itself.

    Nesting is refused, since each element would then cost as much as all those within it.
    """
    found = root.findall(f".//{{*}}{tag}")
    if any(element.find(f".//{{*}}{tag}") is not None for element in found):
        raise InputError(f"{source} has a {tag} inside another")
    return found


# Words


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


# Display in messages


def printable(text: object) -> str:
    """Spell out control characters, so that a name cannot steer a terminal or break an SVG."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def first_few(names: Sequence[str], most: int, separator: str = ", ") -> str:
    """Shorten a list of names for a message, as in "A, B and 3 more"."""
    listed = separator.join(names[:most])
    if len(names) <= most:
        return listed
    return f"{listed} and {len(names) - most:,} more"
