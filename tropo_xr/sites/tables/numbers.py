"""Numbers as they are typed: either decimal sign, thousands separators, units, and degrees-minutes-seconds.

A cell that cannot be read raises ValueError with the reason, to which the caller adds the row and the column.
"""

import re
import unicodedata
from collections.abc import Iterable

from .headers import plain
from .sheets import Number

BLANKS = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--"}
_QUANTITY = re.compile(r"([+-]?) ?((?:\d[\d.,' ]*\d|\d|[.,]\d+)[.,]?)(e[+-]?\d+)? ?(\D.*)?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,609 or 1.609: a decimal sign or a thousands separator
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([nsew]?) ?([+-]?) ?{_PART}(?:(?: ?[°d:] ?| ){_PART}(?:(?: ?['m:] ?| ){_PART} ?(?:\"|'')?| ?['m])?| ?°)?"
    r" ?([nsew]|north|south|east|west)?"
)
_TYPOGRAPHY = str.maketrans("−–—‐º˚′’‘´″“”", "----°°''''\"\"\"")


def as_typed(cell: str) -> str:
    """Without the wrapper that makes Excel keep a cell as text."""
    wrapped = re.fullmatch(r'="(.*)"', cell)
    return wrapped[1] if wrapped else cell


def tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", as_typed(cell).translate(_TYPOGRAPHY))
    return " ".join(text.split()).lstrip("'").casefold()


def decimal_signs(cells: Iterable[tuple[str, bool]]) -> set[str]:
    """The signs that a file is seen to use. The flag marks cells of a column that never reaches a thousand."""
    signs = set()
    for cell, is_small in cells:
        found = None if isinstance(cell, Number) else re.search(r"\d[\d.,]*[.,]\d+", cell)
        if found and (is_small or not _EITHER.fullmatch(found[0])):
            last = max(".,", key=found[0].rfind)
            signs.add(last if found[0].count(last) == 1 else ".,".replace(last, ""))
    return signs


def _digits(text: str, signs: set[str]) -> str:
    marks = [c for c in text if c in ".,"]
    if _EITHER.fullmatch(text):
        if len(signs) != 1:
            raise ValueError("its separator may mark decimals or thousands; write it without a thousands separator")
        decimal = next(iter(signs))
    else:
        decimal = marks[-1] if marks and marks.count(marks[-1]) == 1 else "no sign"
    whole, _, fraction = text.partition(decimal)
    if not re.fullmatch(r"\d*|[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*", whole) or not re.fullmatch(r"\d*", fraction):
        raise ValueError("it is not a number")
    return re.sub(r"\D", "", whole) + "." + fraction


def quantity(cell: str, signs: set[str]) -> tuple[float, str]:
    """The number in a cell, and its unit as `plain` spells it."""
    found = _QUANTITY.fullmatch(tidy(cell)) if len(cell) < 100 else None
    if not found or (found[4] and not plain(found[4])) or re.match(r"[-/:+*]", found[4] or ""):
        hint = "; open the workbook and save it, so that its formulas have values" if cell.startswith("=") else ""
        raise ValueError(f"it is not a number{hint}")
    digits = found[2] if isinstance(cell, Number) else _digits(found[2], signs)
    return float(found[1] + digits + (found[3] or "")), plain(found[4] or "")


def angle(cell: str) -> tuple[float, str] | None:
    """Degrees and the hemisphere's letter from `43°36'00"N`, `N43 36.5` or `1.44E`; None for any other form."""
    text = tidy(cell)
    if re.fullmatch(r"[nsew]? ?[+-]?\d+ ?d ?\d+ ?m ?[\d.,]+ ?s ?[nsew]?", text):  # here "s" is for seconds
        text = re.sub(r"(\d) ?s", r'\1"', text, count=1)
    found = _SEXAGESIMAL.fullmatch(text) if len(text) < 100 else None
    if not found:
        return None
    before, sign, *parts, after = found.groups()
    side = before or (after or "")[:1]
    if (before and after) or (side and sign == "-"):
        raise ValueError("it gives the hemisphere twice")
    parts = [part.replace(",", ".") for part in parts if part]
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        raise ValueError("minutes and seconds must be below 60, and only the last part may have decimals")
    degrees = sum(float(part) / 60**place for place, part in enumerate(parts))
    return round(-degrees if sign == "-" else degrees, 12), side
