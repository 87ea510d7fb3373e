"""Downloads maps from ITU's site. No other code in `maps` uses the network."""

import http.client
import sys
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Sequence
from pathlib import Path

from ..base.text import printable
from ..errors import InputError, StoreError, check_choice
from . import cache
from .archive import MAX_UNPACKED_BYTES, import_files
from .catalogue import CATALOGUE, ITU

TERMS = (
    "These maps are the International Telecommunication Union's, and not under tropo-xr's licence. "
    f"ITU does not allow them to be redistributed. Its terms, at {ITU}/en/Pages/copyright.aspx, "
    "apply to the copies in your cache."
)
_PAUSES = (1, 2, 4)  # s, before each further try
_TIMEOUT = 10  # s of silence


class _OutOfReachError(Exception):
    """The server does not answer, or goes on failing, so no other file will come from it either."""


def _fetch(url: str, path: Path) -> None:
    from rich.console import Console
    from rich.progress import DownloadColumn, Progress

    # A new opener reads the proxy settings as they are now.
    request = urllib.request.Request(url, headers={"User-Agent": "tropo-xr"})
    try:
        response = urllib.request.build_opener().open(request, timeout=_TIMEOUT)
    except urllib.error.HTTPError:
        raise
    except (urllib.error.URLError, TimeoutError) as error:
        raise _OutOfReachError(
            f"the server does not answer ({getattr(error, 'reason', error)})"
        ) from None
    with (
        response,
        path.open("wb") as file,
        Progress(
            *Progress.get_default_columns(), DownloadColumn(), console=Console(stderr=True)
        ) as bar,
    ):
        length = response.headers.get("Content-Length", "")
        task = bar.add_task(path.name, total=int(length) if length.isdigit() else None)
        while block := response.read(2**18):
            if not file.tell() and block.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
                raise InputError("the server sent a web page instead of the file")
            bar.advance(task, file.write(block))
            if file.tell() > MAX_UNPACKED_BYTES:
                raise InputError("it is larger than any of ITU's files")
        if length.isdigit() and file.tell() != int(length):
            raise ConnectionError(f"it stopped after {file.tell():,} of {int(length):,} bytes")


def _fetch_with_retries(url: str, path: Path) -> None:
    for pause in (*_PAUSES, None):
        try:
            return _fetch(url, path)
        except (OSError, http.client.HTTPException) as error:
            if (
                isinstance(error, urllib.error.HTTPError)
                and error.code < 500
                and error.code not in (408, 429)
            ):
                raise InputError(str(error)) from None
            if pause is None:
                raise _OutOfReachError(str(error)) from None
            print(f"{path.name}: {printable(error)}; trying again in {pause} s", file=sys.stderr)
            time.sleep(pause)
    return None


def _addresses(name: str) -> list[str]:
    """Return a map's address, and the one that ITU moves the file to once it is superseded."""
    address = CATALOGUE[name].address
    return list(dict.fromkeys([address, address.replace("-I!!ZIP", "-S!!ZIP")]))


def _download_and_import(name: str, server: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, Path(CATALOGUE[name].address).name)
        failures = []
        for address in _addresses(name):
            try:
                _fetch_with_retries(server + address, path)
            except InputError as error:
                failures.append(error)
            else:
                import_files([path], expected=name)
                return
        raise failures[0]


def download(names: str | Sequence[str] | None = None, *, mirror: str | None = None) -> None:
    """Fetch maps from ITU's site, check them and import them into the cache.

    ITU's terms are printed first.

    Parameters
    ----------
    names : str or sequence of str, optional
        The maps, by their names in `status`. By default, all that `models="2025"` uses and the
        cache lacks.
    mirror : str, optional
        An http or https address that stands for ITU's, with the same paths below it.

    Returns
    -------
    None

    Examples
    --------
    >>> tx.maps.download(["p840_9", "p840_9_law"])  # doctest: +SKIP
    """
    offered = [name for name, entry in CATALOGUE.items() if entry.address]
    if isinstance(names, str):
        wanted = [names]
    elif names:
        wanted = list(names)
    else:
        wanted = [name for name in offered if not cache.is_ready(name)]
    for name in wanted:
        check_choice("the map", name, offered)
    if mirror is not None and not mirror.startswith(("http://", "https://")):
        raise InputError(f"the mirror must be an http or https address, not {mirror!r}")
    print(TERMS, file=sys.stderr)
    failures: dict[str, str] = {}
    for at, name in enumerate(wanted):
        try:
            _download_and_import(name, (mirror or ITU).rstrip("/"))
        except (InputError, OSError) as error:
            failures[name] = f"{name}: {printable(error)}"
        except _OutOfReachError as error:
            failures |= dict.fromkeys(wanted[at:], f"{', '.join(wanted[at:])}: {printable(error)}")
            break
    if failures:
        addresses = " ".join(ITU + CATALOGUE[name].address for name in failures)
        raise StoreError(
            f"could not get {'; '.join(dict.fromkeys(failures.values()))}. Download {addresses} in "
            "a browser, with -S!!ZIP for -I!!ZIP if one has been superseded, and then run: "
            "tropo-xr maps import FILE..."
        )
