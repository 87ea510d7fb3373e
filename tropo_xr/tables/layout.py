"""Where the table is in a file: its header, its rows of data, and the notes around them.

`find_layout` tries every sheet for a row that has the needed columns. Rows below it may continue
the header with units, and the last rows may be footnotes.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..base.glossary import NETWORK_COLUMNS
from ..base.text import plain
from ..base.units import find_unit
from ..errors import InputError, InputWarning, suggestion, warn
from . import numbers
from .cells import Row, Sheet, cell_at
from .headers import WORDS, Vocabulary, is_unit, read_position, recognise, says_nothing

Columns: TypeAlias = Sequence[str] | Mapping[str, str] | None
Needs: TypeAlias = tuple[tuple[str, ...], ...]  # a header has one name of each
SKIP = "-"
_HEADER_SEARCH = 100  # rows that are not empty
_FOOTNOTE = re.compile(
    r"(?i)[*†‡§#©¹²³⁴]|\(?\[?\w[)\]] |\d\.? \w|\(\d+ rows?\)"
    r"|(data )?(notes?|sources?|nb|n\.b\.|key|legend)\s*[:.]"
)
_SUMMARY = re.compile(r"(?i)((grand|sub)[ -]?)?(totals?|sums?|(?P<mean>average|avg|mean))\b.{0,40}")
_SUMMARY_ROUNDING = 0.0051  # of a sum or a mean that is shown with two decimals


@dataclass(frozen=True)
class TableLayout:
    """A table's header and rows of data, set apart from the rest of its file."""

    source: str
    header: list[str]
    rows: list[Row]
    delimiter: str
    remarks: str  # titles, comments and footnotes
    asides: list[Row]  # those, and the header wherever it stands


def _is_typo(typed: str, word: str) -> bool:
    """Whether the letters of a word are out of order, or one is missing or extra.

    A title that is merely alike, such as "height AGL", is another quantity.
    """
    if typed == word:
        return False
    if sorted(typed) == sorted(word):
        return True
    return len(word) > 6 and (_lacks_a_letter(typed, word) or _lacks_a_letter(word, typed))


def _lacks_a_letter(short: str, long: str) -> bool:
    return any(long[:at] + long[at + 1 :] == short for at in range(len(long)))


def misspelling(title: str, known: Vocabulary) -> str:
    """A suggestion of the known title that this one misspells, to append to a message, or ""."""
    stem = re.split(r"[(\[]", title)[0]
    axes = [word for word, (kind, _) in WORDS.items() if kind == "axis" and known.has_positions]
    for typed in (plain(stem), plain(re.sub(r"[_ ]\w{1,3}$", "", stem.strip()))):
        if not typed.isalpha() or len(typed) <= 3:
            continue
        for word in (*known.names, *axes):
            if _is_typo(typed, word):
                return f" (did you mean {word!r}?)"
    return ""


def _is_spaced(sheet: Sheet) -> bool:
    return sheet.delimiter.startswith(" ")


def _has_number(cells: list[str]) -> bool:
    return any(map(numbers.is_numeric, cells))


def _recognised_names(cells: list[str], known: Vocabulary) -> list[str]:
    """Our name for each title, or "" for one that is not known."""
    return [heading.name if (heading := recognise(str(cell), known)) else "" for cell in cells]


def _needed_cells(cells: list[str], names: list[str], needs: Needs) -> list[str]:
    """The cells of a row that lie in the needed columns."""
    return [
        cell_at(cells, index)
        for index, name in enumerate(names)
        if any(name in need for need in needs)
    ]


def _is_comment(cells: list[str], sheet: Sheet) -> bool:
    """Whether a row is a comment or a ruled line. `#12,48.9,2.4` is a site, and neither."""
    is_ruled = all(re.fullmatch(r"[-–—=_:+* ]*|[(\[][-–—][)\]]|\$\$SOE", cell) for cell in cells)
    if is_ruled and (any(len(cell) > 2 for cell in cells) or sum(map(bool, cells)) > 1):
        return True
    if cells[0] == "#" and _is_spaced(sheet):
        return True
    return cells[0].startswith("#") and not any(re.match(r"[+-]?\d", cell) for cell in cells[1:])


def _repeats_unit(title: str, text: str, known: Vocabulary) -> bool:
    heading = recognise(title, known)
    if heading is None or not heading.unit or not is_unit(heading.name, text):
        return False
    return find_unit(heading.name, text) == find_unit(heading.name, heading.unit)


def _continued_header(
    header: list[str], rows: list[Row], known: Vocabulary, needs: Needs
) -> list[str] | None:
    """The header joined with the next row, if that holds units, sub-titles or symbols."""
    names = _recognised_names(header, known)
    below = rows[1][1] if rows[1:] else []
    cells = [cell_at(rows[0][1], index) for index in range(len(header))]
    needed = _needed_cells(cells, names, needs)
    if _has_number(needed):
        return None
    merged = []
    understood = False
    above = ""
    for index, (title, name, cell) in enumerate(zip(header, names, cells, strict=True)):
        above = title or above  # a merged cell has its text in its first column
        text = cell.strip("()[] ")
        if numbers.hemisphere(cell) and numbers.hemisphere(cell_at(below, index)):
            return None  # a link that lacks its degrees
        is_part = known.has_positions and bool(read_position(text))
        is_known = is_part or (name not in ("", "name") and is_unit(name, text))
        understood |= is_known and not text.isdigit()
        if (not is_known and says_nothing(text)) or _repeats_unit(title, text, known):
            merged.append(title)
        else:
            stem = above if is_part else title
            merged.append(f"{stem} ({text})".strip())
    if understood:
        return merged
    are_symbols = all(len(cell) == 1 and cell.isalpha() for cell in needed)
    if are_symbols and rows[1:] and _continued_header(header, rows[1:3], known, needs):
        return header
    return None


def _without_footnotes(rows: list[Row], names: list[str], needs: Needs, source: str) -> list[Row]:
    """The rows without the notes at their end.

    A last row with a name and nothing else is a link that lacks its values, and not a note.
    """

    def has_values(cells: list[str]) -> bool:
        needed = _needed_cells(cells, names, needs)
        if not _FOOTNOTE.match(cells[0]):
            return _has_number(needed)
        # Commas may have cut "Source: a survey, 2019, 2020" into cells.
        not_years = [cell for cell in needed if not re.fullmatch(r"(19|20)\d\d\W*", cell)]
        return sum(map(numbers.is_numeric, not_years)) > 1

    end = len(rows)
    while end > 1 and not has_values(rows[end - 1][1]):
        end -= 1
    for at in range(end, len(rows)):
        number, cells = rows[at]
        filled = [cell for cell in cells if cell]
        text = " ".join(filled)
        is_prose = len(text.split()) > 3 and not _has_number(filled[1:])
        is_apart = number > rows[at - 1][0] + 1 and len(filled) == 1
        if _FOOTNOTE.match(text) or is_apart or (is_prose and not _is_row_with_gaps(cells, names)):
            below = len(rows) - at - 1
            more = f" and the {below} below it" if below else ""
            warn(
                f"{source}: row {number} ({text!r:.50}){more} read as notes, not data",
                InputWarning,
            )
            return rows[:at]
    return rows


def _plain_number(cell: str) -> float:
    """A decimal number with a point or a comma, and NaN for anything else."""
    return float(cell.replace(",", ".")) if re.fullmatch(r"[+-]?\d+[.,]?\d*", cell) else math.nan


def _without_summaries(rows: list[Row], names: list[str], needs: Needs, source: str) -> list[Row]:
    """The rows without those that are labelled as a total or a mean, and bear that out.

    Their needed cells are empty, or are the sums or the means of the rows above. So a site may be
    called Total.
    """
    labels = [next(filter(None, cells), "") for _, cells in rows]
    if not any(map(_SUMMARY.fullmatch, labels)):
        return rows
    kept: list[Row] = []
    sums = np.zeros(1)
    for (number, cells), label in zip(rows, labels, strict=True):
        needed = _needed_cells(cells, names, needs)
        values = np.array([_plain_number(cell) for cell in needed])
        if kept and (found := _SUMMARY.fullmatch(label)):
            is_empty = all(numbers.is_blank(cell) or cell == label for cell in needed)
            expected = sums / len(kept) if found["mean"] else sums
            if is_empty or (len(kept) > 1 and (abs(values - expected) <= _SUMMARY_ROUNDING).all()):
                warn(
                    f"{source}: row {number} ({label!r}) read as a summary, not data", InputWarning
                )
                continue
        kept.append((number, cells))
        sums = sums + values
    return kept


def _is_row_with_gaps(cells: list[str], names: list[str]) -> bool:
    """Whether a row has a cell for each column, and more than one of them is filled."""
    return len(cells) == len(names) and sum(map(bool, cells)) > 1


def _renamed(cells: list[str], columns: Columns) -> list[str]:
    if isinstance(columns, Mapping):
        return [columns.get(cell, cell) for cell in cells]
    return cells


def _layout_below_header(
    sheet: Sheet, written: list[str], known: Vocabulary, needs: Needs, columns: Columns
) -> TableLayout:
    """The layout of a sheet whose header, as `written`, has just been read."""
    rows = list(sheet.rows)
    if not sheet.is_records:
        rows = [row for row in rows if not _is_comment(row[1], sheet) and row[1] != written]
    if sheet.delimiter.isspace() and written[0] == "#" and rows and len(rows[0][1]) < len(written):
        written = written[1:]
    header = renamed = _renamed(written, columns)
    if rows and sheet.delimiter != "," and not _is_spaced(sheet) and not _has_number(rows[0][1]):
        header = header + [""] * (len(rows[0][1]) - len(header))  # merged cells at the end
    while (
        rows
        and not sheet.is_records
        and (longer := _continued_header(header, rows[:3], known, needs))
    ):
        header = [new if old != SKIP else old for old, new in zip(header, longer, strict=True)]
        rows = rows[1:]
    if isinstance(columns, Mapping):
        # Titles of two rows are whole only now.
        header = [title if title in renamed else columns.get(title, title) for title in header]
        for title in columns:
            if title not in written and columns[title] not in header:
                raise InputError(
                    f"{sheet.source} has no column {title!r}{suggestion(title, written)}"
                )
    return _finished_layout(sheet, header, rows, known, needs)


def _finished_layout(
    sheet: Sheet, header: list[str], rows: list[Row], known: Vocabulary, needs: Needs
) -> TableLayout:
    """Cut off the footnotes, and gather all that is not data as the layout's asides."""
    if not rows:
        raise InputError(f"{sheet.source} has a header but no rows")
    is_timed = any("time" in need for need in needs)  # where "1 Jan 2030" would pass for a note
    names = _recognised_names(header, known)
    if not is_timed:
        rows = _without_summaries(rows, names, needs, sheet.source)
    if not sheet.is_records and not is_timed:
        rows = _without_footnotes(rows, names, needs, sheet.source)
    marked = [number for number, cells in rows if cells[0].startswith("#")]
    if 0 < len(marked) < len(rows):
        warn(
            f"{sheet.source}: row {marked[0]} starts with '#', but has values and was read",
            InputWarning,
        )
    kept = {number for number, _ in rows}
    asides = [row for row in sheet.text if row[0] not in kept]
    remarks = (" ".join(cells) for _, cells in asides if not _is_header(cells, known))
    return TableLayout(sheet.source, header, rows, sheet.delimiter, "\n".join(remarks), asides)


def _is_header(cells: list[str], known: Vocabulary) -> bool:
    """Whether most of a row's cells are known titles."""
    titles = sum(bool(read_position(cell) or recognise(cell, known)) for cell in cells)
    filled = sum(map(bool, cells))
    return titles > max(filled / 2, 1)


class _HeaderlessFit(NamedTuple):
    """The rows of a sheet without a header, parted at the first that fits the columns."""

    sheet: Sheet
    above: list[Row]
    rows: list[Row]
    needed: list[str]  # the cells of that first row

    @property
    def first_number(self) -> int:
        return self.rows[0][0]


def _with_rest_joined(cells: list[str], count: int) -> list[str]:
    """Cut a row down to `count` cells, of which the last takes the rest of the line."""
    if len(cells) <= count:
        return cells
    return [*cells[: count - 1], " ".join(cells[count - 1 :])]


def _fit_columns(sheet: Sheet, names: list[str], needs: Needs) -> _HeaderlessFit | None:
    """Find the first row of a sheet that fits the named columns, if any does."""
    count = len(names)
    rows = [row for row in sheet.rows if not _is_comment(row[1], sheet)]
    if _is_spaced(sheet) and names[-1] in ("", "name"):
        rows = [(number, _with_rest_joined(cells, count)) for number, cells in rows]
    for at, (_, cells) in enumerate(rows[:_HEADER_SEARCH]):
        needed = _needed_cells(cells, names, needs)
        if not _has_number(needed) or len(cells) < count or any(cells[count:]):
            continue
        is_cut_badly = any(re.search(r"[;|\t]|,$|^,|[.,]\d+[.,]\d+[.,]", cell) for cell in needed)
        if is_cut_badly or not all(re.search(r"\d|^\w{1,5}$", cell) for cell in needed):
            return None
        return _HeaderlessFit(sheet, rows[:at], rows[at:], needed)
    return None


def _ambiguous_cut_error(best: _HeaderlessFit, other: _HeaderlessFit) -> InputError:
    source = best.sheet.source
    if _is_spaced(best.sheet) and _is_spaced(other.sheet):
        count = len(" ".join(best.rows[0][1]).split())
        return InputError(
            f"{source} has {count} cells between spaces; name each, with date and time apart"
        )
    if best.sheet.delimiter:
        either = f"at {best.sheet.delimiter!r} or at {other.sheet.delimiter!r}"
    else:
        either = "from two sheets"
    return InputError(f"{source} can be cut into these columns {either}; give it a header")


def _layout_without_header(
    sheets: list[Sheet], header: list[str], known: Vocabulary, needs: Needs
) -> TableLayout:
    """The layout of a table whose columns the user has named in their order."""
    source = sheets[0].source
    names = _recognised_names(header, known)
    for title, name in zip(header, names, strict=True):
        is_known = name or title in (SKIP, *NETWORK_COLUMNS) or read_position(title)
        if not is_known and not known.kind.takes_any:
            raise InputError(
                f"columns has {title!r}{misspelling(title, known)}; write {SKIP!r} for one to skip"
            )
    if absent := [need[0] for need in needs if not set(need) & set(names)]:
        raise InputError(f"columns needs {' and '.join(absent)}")
    fits = [fit for sheet in sheets if (fit := _fit_columns(sheet, names, needs))]
    if not fits:
        raise InputError(
            f"{source} has no row of {len(header)} cells with numbers where columns expects them"
        )
    best = min(fits, key=lambda fit: fit.first_number)
    for other in fits:
        if other.first_number == best.first_number and other.needed != best.needed:
            raise _ambiguous_cut_error(best, other)
    for number, cells in best.above:
        if _has_number(_needed_cells(cells, names, needs)):
            raise InputError(
                f"{source}, row {number} has {len(cells)} cells for {len(header)} columns"
            )
    if best.above:
        number, cells = best.above[-1]
        if number > 0:
            warn(
                f"{source}: row {number} ({' '.join(cells)!r:.50}) and any above it skipped",
                InputWarning,
            )
    return _finished_layout(best.sheet, header, best.rows, known, needs)


def _no_header_error(
    source: str, closest: list[str], known: Vocabulary, needs: Needs
) -> InputError:
    names = _recognised_names(closest, known)
    absent = " and ".join(need[0] for need in needs if not set(need) & set(names))
    titles = []
    for cell, name in zip(closest, names, strict=True):
        if cell:
            hint = "" if name else misspelling(cell, known)
            titles.append(f"{cell[:40]!r}{hint}")
    example = "lat" if known.has_positions else absent.partition(" ")[0] or needs[0][0]
    renamed = {known.kind.title: example}
    return InputError(
        f"{source} has no column for {absent}; the closest row to a header is "
        f"{', '.join(titles[:12])}. Without a header, name the columns in order, as in "
        f"{known.kind.giving(list(known.kind.names))}; to rename one, give "
        f"{known.kind.giving(renamed)}"
    )


class _HeaderCandidate(NamedTuple):
    """A row that may be the header, with what speaks for it."""

    sheet: Sheet
    cells: list[str]
    known_names: int
    even_rows: int = 0  # that have as many cells


def _with_even_rows(header: _HeaderCandidate) -> _HeaderCandidate:
    """Count the rows that have as many cells as the header.

    Of two ways to cut at spaces, the one with more such rows is right.
    """
    sheet = header.sheet
    rows = list(itertools.islice(sheet.rows, _HEADER_SEARCH))
    even = sum(len(cells) == len(header.cells) for _, cells in rows) if _is_spaced(sheet) else 0
    rewound = replace(sheet, rows=itertools.chain(rows, sheet.rows))
    return header._replace(sheet=rewound, even_rows=even)


def _with_data_widths(sheet: Sheet) -> tuple[Sheet, set[int]]:
    """A spaced sheet, rewound, and the lengths of its first rows of numbers between spaces alone."""
    rows = list(itertools.islice(sheet.rows, 2 * _HEADER_SEARCH))
    widths = {
        len(cells)
        for _, cells in rows
        if _has_number(cells) and not _is_comment(cells, sheet) and cells[0][-1:] not in ",;"
    }
    return replace(sheet, rows=itertools.chain(rows, sheet.rows)), widths


def find_layout(
    sheets: list[Sheet], known: Vocabulary, needs: Needs, sheet: str | None, columns: Columns
) -> TableLayout:
    """Find the header and the rows of data among all the ways to read a source.

    The header is the first row, under any delimiter or on any worksheet, that has the needed
    columns.
    """
    source = sheets[0].source
    sheets = [candidate.remembering() for candidate in sheets]
    if sheet is not None:
        titles = [candidate.title for candidate in sheets if candidate.title]
        sheets = [candidate for candidate in sheets if candidate.title == sheet]
        if not sheets:
            raise InputError(f"{source} has no worksheet {sheet!r}; its worksheets are {titles}")
    if columns is not None and not isinstance(columns, Mapping):
        return _layout_without_header(sheets, list(columns), known, needs)
    header = _find_header(sheets, known, needs, columns, source)
    return _layout_below_header(header.sheet, header.cells, known, needs, columns)


def _find_header(
    sheets: list[Sheet], known: Vocabulary, needs: Needs, columns: Columns, source: str
) -> _HeaderCandidate:
    found: list[_HeaderCandidate] = []
    closest: _HeaderCandidate | None = None
    for sheet in sheets:
        is_spaced = _is_spaced(sheet)
        if is_spaced and found and not _is_spaced(found[0].sheet):
            break  # the last resort, since any title has words between spaces
        depth = 1 if sheet.is_records else _HEADER_SEARCH
        widths: set[int] = set()
        if is_spaced:
            sheet, widths = _with_data_widths(sheet)
        for _, cells in itertools.islice(sheet.rows, depth):
            names = set(_recognised_names(_renamed(cells, columns), known)) - {""}
            header = _HeaderCandidate(sheet, cells, len(names))
            is_cut_badly = is_spaced and re.search(r"\w[,;]\w", " ".join(cells))
            # A comment may mention the columns. It is their header only if it fits the data.
            is_prose = is_spaced and cells[0].startswith("#")
            is_prose = is_prose and all(abs(len(cells) - width) > 1 for width in widths)
            if all(names & set(need) for need in needs) and not (is_cut_badly or is_prose):
                found.append(header)
                break
            if closest is None or (header.known_names > closest.known_names and not is_spaced):
                closest = header
    if len(found) > 1 and found[0].sheet.title:
        titles = [header.sheet.title for header in found]
        raise InputError(f"{source} has tables on {titles}; choose one as the sheet")
    if found:
        return max(map(_with_even_rows, found), key=lambda one: (one.even_rows, one.known_names))
    if closest is None:
        raise InputError(f"{source} is empty")
    raise _no_header_error(source, _renamed(closest.cells, columns), known, needs)
