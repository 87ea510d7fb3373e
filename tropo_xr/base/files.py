"""Writing files without losing any, and keeping users' text as text."""

import contextlib
import os
import re
import unicodedata
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:  # the command's help loads this module, and must start at once
    import pandas as pd

PathLike = str | os.PathLike[str]
MAX_FILE_BYTES = 50_000_000


def read_small_file(source: PathLike) -> tuple[str, bytes]:
    """Return the name and the content of a table or a list, and refuse a huge file."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a file is given by its path, not by a {type(source).__name__}")
    path = Path(source).expanduser()
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path.name} is larger than {MAX_FILE_BYTES // 10**6} MB")
    return path.name, raw


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise for a folder, and for a file that exists unless it may be overwritten."""
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists; choose another name, or replace it with --overwrite (overwrite=True)"
        )


def is_draft(name: str) -> bool:
    """Whether a file is one that `new_file` left behind when its process was killed."""
    return re.search(r"(^|/)\.[0-9a-f]{32}(\.\w+)?$", name) is not None


@contextlib.contextmanager
def new_file(destination: PathLike, overwrite: bool) -> Iterator[Path]:
    """Give a path to write to. The file takes its final name only if the block ends well."""
    path = Path(destination).expanduser()
    refuse_existing(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def write_csv(
    table: "pd.DataFrame",
    destination: PathLike,
    *,
    overwrite: bool,
    float_format: str | None = None,
    more_rows: Iterable[str] = (),
) -> None:
    """Write a table, without its index, as a CSV file that appears only once it is whole.

    Its titles and its text are marked so that no spreadsheet runs them as formulas. `more_rows` is
    text that follows the table as it is, for series that are too long to hold in memory.
    """
    safe = table.rename(columns=lambda title: spreadsheet_text(str(title)))
    for position, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "O":
            texts = column.map(lambda cell: spreadsheet_text(str(cell)), na_action="ignore")
            safe.isetitem(position, texts.array)
    with (
        new_file(destination, overwrite) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        safe.to_csv(file, index=False, float_format=float_format, lineterminator="\n")
        file.writelines(more_rows)


def file_stem(text: str) -> str:
    """Reduce text to ASCII letters and digits, so that it can be no path, option or pattern."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")[:60] or "site"


def describe_size(size: float) -> str:
    """Return a number of bytes as text, such as "1.5 GB"."""
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = next((p for p in range(len(units)) if size < 999.5 * 1000**p), len(units) - 1)
    return f"{size / 1000**power:.3g} {units[power]}"
