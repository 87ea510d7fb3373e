"""Where the table is in a file: its header, the rows that continue the header, and the notes under it."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from ..base.spelling import plain
from ..base.units import find_unit
from ..errors import InputError, InputWarning, suggestion, warn
from . import numbers
from .cells import Row, Sheet, cell_at
from .headers import Vocabulary, is_unit, recognise, says_nothing
from .positions import WORDS, read_position

Columns: TypeAlias = Sequence[str] | Mapping[str, str] | None
Needs: TypeAlias = tuple[tuple[str, ...], ...]  # a header has one name of each
SKIP = "-"
_HEADER_SEARCH = 100  # rows that are not empty
_FOOTNOTE = re.compile(
    r"(?i)[*†‡§#©¹²³⁴]|\(?\[?\w[)\]] |\d\.? \w|\(\d+ rows?\)|(data )?(notes?|sources?|nb|n\.b\.|key|legend)\s*[:.]"
)


@dataclass(frozen=True)
class Layout:
    source: str
    header: list[str]
    rows: list[Row]
    delimiter: str
    remarks: str  # titles, comments and footnotes
    asides: list[Row]  # those, and the header wherever it stands


def misspelling(title: str, known: Vocabulary) -> str:
    stem = re.split(r"[(\[]", title)[0]
    axes = [word for word, (kind, _) in WORDS.items() if kind == "axis" and known.has_positions]
    for typed in (plain(stem), plain(re.sub(r"[_ ]\w{1,3}$", "", stem.strip()))):
        # Only slips of the hand: a title that is merely alike, such as "height AGL", is another quantity.
        for word in (*known.names, *axes) if typed.isalpha() and len(typed) > 3 else ():
            one_more = any(
                a[:at] + a[at + 1 :] == b
                for a, b in ((word, typed), (typed, word))
                for at in range(len(a))
            )
            if typed != word and (sorted(word) == sorted(typed) or (one_more and len(word) > 6)):
                return f" (did you mean {word!r}?)"
    return ""


def _names(cells: list[str], known: Vocabulary) -> list[str]:
    return [heading.name if (heading := recognise(str(cell), known)) else "" for cell in cells]


def _needed_cells(cells: list[str], names: list[str], needs: Needs) -> list[str]:
    return [
        cell_at(cells, index)
        for index, name in enumerate(names)
        if any(name in need for need in needs)
    ]


def _is_comment(cells: list[str], delimiter: str) -> bool:
    """`#12,48.9,2.4` is a site. A line of dashes rules off a header."""
    if all(re.fullmatch(r"[-=_:+* ]*|\$\$SOE", cell) for cell in cells) and any(
        len(cell) > 2 for cell in cells
    ):
        return True
    stands_alone = cells[0] == "#" and delimiter.startswith(" ")
    return cells[0].startswith("#") and (
        stands_alone or not any(re.match(r"[+-]?\d", c) for c in cells[1:])
    )


def _repeats_unit(title: str, text: str, known: Vocabulary) -> bool:
    heading = recognise(title, known)
    if heading is None or not heading.unit or not is_unit(heading.name, text):
        return False
    return find_unit(heading.name, text) == find_unit(heading.name, heading.unit)


def _continued(
    header: list[str], rows: list[Row], known: Vocabulary, needs: Needs
) -> list[str] | None:
    """The header with the first of the rows added, if that holds units, sub-titles or symbols."""
    names, below = _names(header, known), rows[1][1] if rows[1:] else []
    cells = [cell_at(rows[0][1], index) for index in range(len(header))]
    if any(map(numbers.is_numeric, needed := _needed_cells(cells, names, needs))):
        return None
    merged, understood, above = [], False, ""
    for index, (title, name, cell) in enumerate(zip(header, names, cells, strict=True)):
        above = title or above  # a merged cell has its text in its first column
        text = cell.strip("()[] ")
        if numbers.hemisphere(cell) and numbers.hemisphere(cell_at(below, index)):
            return None  # a link that lacks its degrees
        is_part = known.has_positions and bool(read_position(text))
        is_known = is_part or (name not in ("", "name") and is_unit(name, text))
        understood |= is_known and not text.isdigit()
        adds = (is_known or not says_nothing(text)) and not _repeats_unit(title, text, known)
        merged.append(f"{above if is_part else title} ({text})".strip() if adds else title)
    if understood:
        return merged
    are_symbols = all(len(cell) == 1 and cell.isalpha() for cell in needed)
    return (
        header if are_symbols and rows[1:] and _continued(header, rows[1:3], known, needs) else None
    )


def _without_footnotes(rows: list[Row], names: list[str], needs: Needs, source: str) -> list[Row]:
    """A last row with a name and nothing else is a link that lacks its values, not a note."""

    def has_values(cells: list[str]) -> bool:
        needed = _needed_cells(cells, names, needs)
        if _FOOTNOTE.match(
            cells[0]
        ):  # commas may have cut "Source: a survey, 2019, 2020" into cells
            return (
                sum(
                    numbers.is_numeric(c) and not re.fullmatch(r"(19|20)\d\d\W*", c) for c in needed
                )
                > 1
            )
        return any(map(numbers.is_numeric, needed))

    end = len(rows)
    while end > 1 and not has_values(rows[end - 1][1]):
        end -= 1
    for at in range(end, len(rows)):
        filled = [cell for cell in rows[at][1] if cell]
        is_prose = len(" ".join(filled).split()) > 3 and not any(
            map(numbers.is_numeric, filled[1:])
        )
        is_apart = rows[at][0] > rows[at - 1][0] + 1 and len(filled) == 1
        if (
            _FOOTNOTE.match(" ".join(filled))
            or is_apart
            or (is_prose and not _is_only_missing(rows[at][1], names))
        ):
            more = f" and the {len(rows) - at - 1} below it" * (at + 1 < len(rows))
            warn(
                f"{source}: row {rows[at][0]} ({' '.join(filled)!r:.50}){more} read as notes, not data",
                InputWarning,
            )
            return rows[:at]
    return rows


def _is_only_missing(cells: list[str], names: list[str]) -> bool:
    return len(cells) == len(names) and sum(map(bool, cells)) > 1


def _renamed(cells: list[str], columns: Columns) -> list[str]:
    return [columns.get(cell, cell) for cell in cells] if isinstance(columns, Mapping) else cells


def _below_header(
    sheet: Sheet, written: list[str], known: Vocabulary, needs: Needs, columns: Columns
) -> Layout:
    rows = [
        row
        for row in sheet.rows
        if sheet.is_records or not (_is_comment(row[1], sheet.delimiter) or row[1] == written)
    ]
    if sheet.delimiter.isspace() and written[0] == "#" and rows and len(rows[0][1]) < len(written):
        written = written[1:]
    header = renamed = _renamed(written, columns)
    if (
        sheet.delimiter != "," and rows and not sheet.delimiter.startswith(" ")
    ):  # merged cells at the end
        header = header + [""] * (len(rows[0][1]) - len(header)) * (
            not any(map(numbers.is_numeric, rows[0][1]))
        )
    while rows and not sheet.is_records and (longer := _continued(header, rows[:3], known, needs)):
        header, rows = (
            [new if old != SKIP else old for old, new in zip(header, longer, strict=True)],
            rows[1:],
        )
    if isinstance(columns, Mapping):
        header = [
            title if title in renamed else columns.get(title, title) for title in header
        ]  # titles of two rows
        for title in columns:
            if title not in written and columns[title] not in header:
                raise InputError(
                    f"{sheet.source} has no column {title!r}{suggestion(title, written)}"
                )
    return _finished(sheet, header, rows, known, needs)


def _finished(
    sheet: Sheet, header: list[str], rows: list[Row], known: Vocabulary, needs: Needs
) -> Layout:
    if not rows:
        raise InputError(f"{sheet.source} has a header but no rows")
    if not sheet.is_records:
        rows = _without_footnotes(rows, _names(header, known), needs, sheet.source)
    if (
        0
        < len(marked := [number for number, cells in rows if cells[0].startswith("#")])
        < len(rows)
    ):
        warn(
            f"{sheet.source}: row {marked[0]} starts with '#', but has values and was read",
            InputWarning,
        )
    kept = {number for number, _ in rows}
    asides = [row for row in sheet.text if row[0] not in kept]
    remarks = (" ".join(cells) for _, cells in asides if not _is_header(cells, known))
    return Layout(sheet.source, header, rows, sheet.delimiter, "\n".join(remarks), asides)


def _is_header(cells: list[str], known: Vocabulary) -> bool:
    return sum(bool(read_position(cell) or recognise(cell, known)) for cell in cells) > max(
        sum(map(bool, cells)) / 2, 1
    )


def _fitting_rows(
    sheet: Sheet, header: list[str], names: list[str], needs: Needs
) -> tuple[list[Row], int] | None:
    """The rows of a file without a header, and the position of the first that fits `header`."""
    rows = [row for row in sheet.rows if not _is_comment(row[1], sheet.delimiter)]
    if sheet.delimiter.startswith(" ") and names[-1] in (
        "",
        "name",
    ):  # the last column takes the rest of the line
        rows = [
            (n, [*c[: len(header) - 1], " ".join(c[len(header) - 1 :])][: len(c)]) for n, c in rows
        ]
    for at, (_, cells) in enumerate(rows[:_HEADER_SEARCH]):
        needed = _needed_cells(cells, names, needs)
        if (
            any(map(numbers.is_numeric, needed))
            and len(cells) >= len(header)
            and not any(cells[len(header) :])
        ):
            is_cut_well = not any(
                re.search(r"[;|\t]|,$|^,|[.,]\d+[.,]\d+[.,]", cell) for cell in needed
            )
            return (
                (rows, at)
                if is_cut_well and all(re.search(r"\d|^\w{1,5}$", c) for c in needed)
                else None
            )
    return None


def _without_header(
    sheets: list[Sheet], header: list[str], known: Vocabulary, needs: Needs
) -> Layout:
    source, names = sheets[0].source, _names(header, known)
    for title, name in zip(header, names, strict=True):
        if not name and title != SKIP and not read_position(title) and not known.kind.takes_any:
            raise InputError(
                f"columns has {title!r}{misspelling(title, known)}; write {SKIP!r} for one to skip"
            )
    if absent := [need[0] for need in needs if not set(need) & set(names)]:
        raise InputError(f"columns needs {' and '.join(absent)}")
    fitting = [
        (sheet, *found) for sheet in sheets if (found := _fitting_rows(sheet, header, names, needs))
    ]
    if not fitting:
        raise InputError(
            f"{source} has no row of {len(header)} cells with numbers where columns expects them"
        )
    sheet, rows, first = min(fitting, key=lambda entry: entry[1][entry[2]][0])
    expected = rows[first][0], _needed_cells(rows[first][1], names, needs)
    for other, other_rows, at in fitting:
        if (
            other_rows[at][0] == expected[0]
            and _needed_cells(other_rows[at][1], names, needs) != expected[1]
        ):
            if sheet.delimiter.startswith(" ") and other.delimiter.startswith(" "):
                count = len(" ".join(rows[first][1]).split())
                raise InputError(
                    f"{source} has {count} cells between spaces; name each, with date and time apart"
                )
            either = (
                f"at {sheet.delimiter!r} or at {other.delimiter!r}"
                if sheet.delimiter
                else "from two sheets"
            )
            raise InputError(f"{source} can be cut into these columns {either}; give it a header")
    above = rows[:first]
    if wrong := [
        row for row in above if any(map(numbers.is_numeric, _needed_cells(row[1], names, needs)))
    ]:
        raise InputError(
            f"{source}, row {wrong[0][0]} has {len(wrong[0][1])} cells for {len(header)} columns"
        )
    if above and above[-1][0] > 0:
        warn(
            f"{source}: row {above[-1][0]} ({' '.join(above[-1][1])!r:.50}) and any above it skipped",
            InputWarning,
        )
    return _finished(sheet, header, rows[first:], known, needs)


def _no_header(source: str, closest: list[str], known: Vocabulary, needs: Needs) -> InputError:
    names = _names(closest, known)
    absent = " and ".join(need[0] for need in needs if not set(need) & set(names))
    titles = [
        f"{c[:40]!r}{'' if n else misspelling(c, known)}"
        for c, n in zip(closest, names, strict=True)
        if c
    ]
    renamed = {
        known.kind.title: "lat" if known.has_positions else absent.partition(" ")[0] or needs[0][0]
    }
    return InputError(
        f"{source} has no column for {absent}; the closest row to a header is {', '.join(titles[:12])}. Without a "
        f"header, name the columns in order, as in {known.kind.giving(list(known.kind.names))}; to rename one, give "
        f"{known.kind.giving(renamed)}"
    )


def _fits(entry: tuple[int, Sheet, list[str]]) -> tuple[int, int, Sheet, list[str]]:
    """Of two ways to cut at spaces, the one that gives the rows as many cells as the header is right."""
    count, sheet, cells = entry
    rows = list(itertools.islice(sheet.rows, _HEADER_SEARCH))
    even = sum(len(row) == len(cells) for _, row in rows) * sheet.delimiter.startswith(" ")
    return even, count, replace(sheet, rows=itertools.chain(rows, sheet.rows)), cells


def find_layout(
    sheets: list[Sheet], known: Vocabulary, needs: Needs, sheet: str | None, columns: Columns
) -> Layout:
    """The header is the first row, under any delimiter or on any worksheet, that has the needed columns."""
    source, sheets = sheets[0].source, [candidate.remembering() for candidate in sheets]
    if sheet is not None:
        titles = [candidate.title for candidate in sheets if candidate.title]
        sheets = [candidate for candidate in sheets if candidate.title == sheet]
        if not sheets:
            raise InputError(f"{source} has no worksheet {sheet!r}; its worksheets are {titles}")
    if columns is not None and not isinstance(columns, Mapping):
        return _without_header(sheets, list(columns), known, needs)
    found: list[tuple[int, Sheet, list[str]]] = []
    closest: tuple[int, list[str]] | None = None
    for candidate in sheets:
        is_spaced = candidate.delimiter.startswith(" ")
        if is_spaced and found and not found[0][1].delimiter.startswith(" "):
            break  # the last resort, since any title has words between spaces
        for _, cells in itertools.islice(
            candidate.rows, 1 if candidate.is_records else _HEADER_SEARCH
        ):
            names = set(_names(_renamed(cells, columns), known)) - {""}
            if all(names & set(need) for need in needs) and not (
                is_spaced and re.search(r"\w[,;]\w", " ".join(cells))
            ):
                found.append((len(names), candidate, cells))
                break
            if closest is None or (len(names) > closest[0] and not is_spaced):
                closest = len(names), cells
    if len(found) > 1 and found[0][1].title:
        raise InputError(
            f"{source} has tables on {[s.title for _, s, _ in found]}; choose one as the sheet"
        )
    if found:
        *_, best, header = max(map(_fits, found), key=lambda entry: entry[:2])
        return _below_header(best, header, known, needs, columns)
    if closest is None:
        raise InputError(f"{source} is empty")
    raise _no_header(source, _renamed(closest[1], columns), known, needs)
