"""Numbers as people type them: with either decimal sign, thousands, units, or as 43°36'N.

A cell that cannot be read raises ValueError with the reason, to which the caller adds the row and
the column.
"""

import re
import unicodedata
from collections.abc import Iterable

from ..base.text import plain
from ..base.units import SIDES, Side
from .cells import StoredNumber

_BLANKS = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--"}
_QUANTITY = re.compile(
    r"([+-]?) ?((?:\d[\d.,' ]*\d|\d|[.,]\d+)[.,]?)(e[+-]?\d+)? ?(\D.*)?", flags=re.IGNORECASE
)
# 1,609 or 1.609: a decimal sign or a thousands separator
_AMBIGUOUS_SEPARATOR = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_PART = r"(\d+(?:[.,]\d+)?)"
_SIDE = f"({'|'.join(sorted(SIDES, key=len, reverse=True))})?"
_SEXAGESIMAL = re.compile(
    rf"{_SIDE} ?([+-]?) ?{_PART}"
    rf"(?:(?: ?[°d:-] ?| ){_PART}(?:(?: ?['m:-] ?| ){_PART} ?(?:\"|'')?| ?['m])?| ?[°d])?"
    rf" ?{_SIDE}"
)
_PART_WORDS = {r"deg(?:ree)?s?": "°", r"min(?:ute)?s?": "'", r"sec(?:ond)?s?": '"'}
_TYPOGRAPHY = str.maketrans("−–—‐º˚⁰ᵒ′’‘´″“”", "----°°°°''''\"\"\"")


def as_typed(cell: str) -> str:
    """A cell without the wrapper `="..."` that makes Excel keep it as text."""
    wrapped = re.fullmatch(r'="(.*)"', cell)
    return wrapped[1] if wrapped else cell


def _normalised(cell: str) -> str:
    """A cell with plain signs for typographic ones, and with single spaces."""
    # A raised digit marks a footnote, and would become a plain one.
    marked = re.sub(r"(?<![a-zA-Z⁻])[¹²³⁴-⁹₀-₉①-⒛]", "*", as_typed(cell).translate(_TYPOGRAPHY))
    text = unicodedata.normalize("NFKC", marked)
    return " ".join(text.split()).lstrip("'")


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value, as "n/a" does."""
    return _normalised(cell).casefold() in _BLANKS


def is_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number or an angle, even if it is a wrong one."""
    return re.match(rf"{_SIDE} ?[+-]? ?[.,]?\d", _normalised(cell[:100]).casefold()) is not None


def hemisphere(cell: str) -> Side | None:
    """The hemisphere that a cell names, such as "N" or "west", if it holds nothing else."""
    return SIDES.get(_normalised(cell).casefold().strip("°. "))


def decimal_signs(cells: Iterable[tuple[str, bool]]) -> set[str]:
    """The decimal signs that a file's cells are seen to use.

    Each cell comes with a flag that says whether its column never reaches a thousand.
    """
    signs = set()
    for cell, is_small in cells:
        if isinstance(cell, StoredNumber):
            continue
        found = re.search(r"\d[\d.,]*[.,]\d+", cell)
        if found and (is_small or not _AMBIGUOUS_SEPARATOR.fullmatch(found[0])):
            last = max(".,", key=found[0].rfind)
            signs.add(last if found[0].count(last) == 1 else ".,".replace(last, ""))
    return signs


def _plain_decimal(text: str, signs: set[str]) -> str:
    """A number's digits with a decimal point, and without thousands separators."""
    marks = [c for c in text if c in ".,"]
    if _AMBIGUOUS_SEPARATOR.fullmatch(text):
        if len(signs) != 1:
            raise ValueError(
                "its separator may mark decimals or thousands; "
                "write it without a thousands separator"
            )
        decimal = next(iter(signs))
    else:
        decimal = marks[-1] if marks and marks.count(marks[-1]) == 1 else "no sign"
    whole, _, fraction = text.partition(decimal)
    is_grouped_well = re.fullmatch(r"\d*|[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*", whole)
    if not is_grouped_well or not re.fullmatch(r"\d*", fraction):
        raise ValueError("it is not a number")
    return re.sub(r"\D", "", whole) + "." + fraction


def quantity(cell: str, signs: set[str]) -> tuple[float, str]:
    """The number in a cell, and its unit as it is written."""
    found = _QUANTITY.fullmatch(_normalised(cell)) if len(cell) < 100 else None
    if not found or (found[4] and not plain(found[4])) or re.match(r"[-/:+*]", found[4] or ""):
        reason = "it is not a number"
        if cell.startswith("="):
            reason += "; open the workbook and save it, so that its formulas have values"
        raise ValueError(reason)
    digits = found[2] if isinstance(cell, StoredNumber) else _plain_decimal(found[2], signs)
    return float(found[1] + digits + (found[3] or "")), found[4] or ""


def from_parts(parts: list[float]) -> float:
    """Degrees from degrees, minutes and seconds.

    Rounding leaves 60 seconds in many published tables.
    """
    if (
        any(part % 1 for part in parts[:-1])
        or any(part >= 60 for part in parts[1:2])
        or max(parts[2:], default=0) > 60
    ):
        raise ValueError(
            "minutes and seconds must be below 60, and only the last part may have decimals"
        )
    return round(sum(part / 60**place for place, part in enumerate(parts)), 12)


def _split_packed_angle(number: str, side: Side | None) -> list[str]:
    """Split packed digits, so that `4807.5N` is 48° 07.5′ and `0803000W` 80° 30′ 00″.

    A longitude has three digits of degrees.
    """
    digits = len(number.partition(".")[0])
    if digits < 4 or not (side or number.startswith("0")):
        return [number]
    degrees = 2 if side and side.axis == "lat" else 3
    if side is None or digits - degrees not in (2, 4):
        raise ValueError(
            "it looks like packed degrees and minutes; write it as DDMMSSN or DDDMMSSE"
        )
    borders = range(degrees, digits, 2)
    return [number[low:high] for low, high in zip([0, *borders], [*borders, None], strict=True)]


def angle(cell: str) -> tuple[float, Side | None, int] | None:
    """Read an angle such as `43°36'00"N`, `N43 36.5` or `1.44E`, or give None for any other form.

    The result is the degrees without the hemisphere's sign, the hemisphere, and the number of
    parts.
    """
    text = _normalised(cell[:100])
    # In 43d36m12s the "s" is for seconds, unless it alone is a capital.
    has_letters = re.fullmatch(r"(?i)[nsew]? ?[+-]?\d+ ?[d°] ?\d+ ?m ?[\d.,]+ ?s ?[nsew]?", text)
    if has_letters and not re.search(r"m.*\d ?S$", text):
        text = re.sub(r"(?i)(\d) ?s", r'\1"', text, count=1)
    text = text.casefold()
    for word, sign in _PART_WORDS.items():
        text = re.sub(rf"(?<=[\d ]){word}(?![a-z])\.?", sign, text)
    found = _SEXAGESIMAL.fullmatch(text) if len(cell) < 100 else None
    if not found:
        return None
    before, sign, *parts, after = found.groups()
    side = SIDES.get(before or after or "")
    if (before and after) or (side and sign == "-"):
        raise ValueError("it gives the hemisphere twice")
    parts = [part.replace(",", ".") for part in parts if part]
    if len(parts) == 2 and "-" in text[1:] and not side:
        return None  # 30-40 is a range
    if len(parts) == 1:
        parts = _split_packed_angle(parts[0], side)
    degrees = from_parts([float(part) for part in parts])
    if sign == "-":
        degrees = -degrees
    return degrees, side, len(parts)
