"""A table with the options for reading it, which is the one way in for every kind of table."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from ..base.text import split_part
from ..errors import InputError
from .cells import Sheet, at_most
from .headers import Vocabulary
from .layout import Columns, Needs, TableLayout, find_layout
from .sheets import PlainSource, open_sheets


@dataclass(frozen=True)
class TableSource:
    """A file or a DataFrame, with the options that say how to read it."""

    source: PlainSource
    columns: Columns = None
    sheet: str | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, source: "TableLike", **options: Columns | str) -> "TableSource":
        """Wrap any table, where the given options replace those that it has.

        `FILE:SHEET` names a worksheet, or a list within JSON.
        """
        found = source if isinstance(source, cls) else cls(source)  # type: ignore[arg-type]
        given = {name: value for name, value in options.items() if value is not None}
        found = replace(found, **given)  # type: ignore[arg-type]
        _check_columns(found.columns)
        if isinstance(found.source, str | os.PathLike) and found.sheet is None:
            path, sheet = split_part(found.source)
            if sheet and path.suffix.lower() in (".xlsx", ".xlsm", ".json"):
                return replace(found, source=str(path), sheet=sheet)
        return found

    def layout(
        self,
        known: Vocabulary,
        needs: Needs,
        *,
        most_rows: int | None = None,
        turn: Callable[[Sheet], Sheet] | None = None,
    ) -> TableLayout:
        """Find the header and the rows. `turn` may rearrange each sheet first."""
        sheets = open_sheets(self.source, self.encoding)
        if most_rows is not None:
            sheets = [at_most(sheet, most_rows) for sheet in sheets]
        if turn:
            sheets = [turn(sheet) for sheet in sheets]
        return find_layout(sheets, known, needs, self.sheet, self.columns)


TableLike: TypeAlias = PlainSource | TableSource


def _check_columns(columns: Columns) -> None:
    if columns is None:
        return
    titles = [*columns, *columns.values()] if isinstance(columns, Mapping) else columns
    if (
        isinstance(columns, str)
        or not isinstance(titles, Sequence)
        or not all(isinstance(t, str) for t in titles)
    ):
        raise InputError(
            f"columns must be a list of names, or a dict from titles to names, not {columns!r:.60}"
        )


def table(
    source: PlainSource,
    *,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> TableSource:
    """Attach the options of `read_links` to any other table, such as a track or MODCODs.

    Parameters
    ----------
    source : path or pandas.DataFrame
        The table, in any format that `read_links` takes.
    columns : list of str or dict, optional
        The names of the columns in their order, for a table without a header, or a dict from its
        titles to our names. The name "-" skips a column. By default the titles are recognised.
    sheet : str, optional
        The worksheet to read. By default it is the only one that has the needed columns.
    encoding : str, optional
        The encoding of a text file. By default it is that of a byte-order mark, or else UTF-8, or
        else Windows-1252.

    Returns
    -------
    TableSource
        What to give in the place of the table, as a track, MODCODs or a measured curve. Nothing is
        read until then.

    Examples
    --------
    >>> modem = pd.DataFrame({"needs": [1.0, 6.6], "gives": [1.0, 2.0]})
    >>> modcods = tx.table(modem, columns={"needs": "threshold", "gives": "efficiency"})
    >>> tx.capacity(links.assign(clear_sky_cnr=20), modcods=modcods).mean_efficiency.values.round(2)
    array([2., 2.])
    """
    return TableSource.of(source, columns=columns, sheet=sheet, encoding=encoding)
