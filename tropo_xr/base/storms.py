"""Which run's storms a series has, so that sites of separate runs are not taken for one network.

Runs with one seed, step and list of places have the same storms, at any frequency. `synthesize`
writes a digest of those three on the coordinate `lat`, with a checksum of each place. The mark goes
wherever `lat` goes. `xr.concat` keeps that of its first series, so a series that was joined from
separate runs has some places that its mark knows and some that it does not.

In memory the mark is part of the coordinate's `encoding`, which xarray never compares. A coordinate
of its own, or an attribute, would make it refuse to combine runs. In a store it is an attribute.
"""

import base64
import hashlib
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .arrays import Flags

STORMS = "storms"  # the key of the mark: "DIGEST LAYOUT CHECKSUMS"
_CARRIERS = ("lat", "feed")  # the feeds of `switch` have no place, and their mark is a digest alone
_PER_DEGREE = 10_000  # places are told apart to about 10 m
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # of Fibonacci hashing

_Checksums = NDArray[np.uint32]


class _Origin(NamedTuple):
    digest: str
    is_own: bool  # False stands for places that the run with this digest does not have


def _positions(data: xr.Dataset | xr.DataArray) -> tuple[xr.Variable, xr.Variable]:
    """Latitude and longitude as whole numbers, which are the same after a cast to float32."""
    lat, lon = (data[name].variable.to_base_variable() for name in ("lat", "lon"))

    def whole(angle: xr.Variable) -> xr.Variable:
        steps = angle.astype(np.float32).astype(float).fillna(0) * _PER_DEGREE
        return steps.round().astype(np.int64) % (360 * _PER_DEGREE)

    return whole(lat), whole(lon)


def _checksums(lat: xr.Variable, lon: xr.Variable, layout: str) -> list[xr.Variable]:
    """A checksum of each site. A grid has one for each row and column, which takes less room."""
    keys = [lat, -1 - lon] if layout == "grid" else [lat * 2**32 + lon]
    return [key.copy(data=_scrambled(key.values)) for key in keys]


def _scrambled(keys: NDArray[np.int64]) -> _Checksums:
    product = np.multiply(keys.astype(np.uint64), _SCRAMBLE)
    return np.asarray(product >> np.uint64(32), np.uint32)


def with_storms(run: xr.Dataset) -> xr.Dataset:
    """Mark a whole run with its storms, from its places and its attributes `seed` and `step`."""
    layout = "grid" if "lat" in run.dims else "sites"
    sums = np.concatenate([one.values.ravel() for one in _checksums(*_positions(run), layout)])
    distinct = sums[np.sort(np.unique(sums, return_index=True)[1])].astype("<u4").tobytes()
    settings = f"{int(run.attrs['seed'])} {float(run.attrs['step'])} ".encode()
    digest = hashlib.sha256(settings + distinct).hexdigest()[:16]
    marked = run.copy()
    mark = f"{digest} {layout} {base64.b64encode(distinct).decode()}"
    marked.variables["lat"].encoding[STORMS] = mark
    return marked


def storms_as_attrs(dataset: xr.Dataset) -> xr.Dataset:
    """Move the mark from the encoding to the attributes, for a store to keep."""
    dataset = dataset.copy()
    for name in _CARRIERS:
        if name in dataset.variables and STORMS in (carrier := dataset.variables[name]).encoding:
            carrier.attrs[STORMS] = carrier.encoding.pop(STORMS)
    return dataset


def restore_storms(dataset: xr.Dataset) -> None:
    """Move the mark of a store that was just opened back to the encoding, in place."""
    for name in _CARRIERS:
        if name in dataset.variables and STORMS in (carrier := dataset.variables[name]).attrs:
            carrier.encoding[STORMS] = carrier.attrs.pop(STORMS)


def _mark_of(series: xr.DataArray) -> str:
    """The mark, or "" without one. A store that plain xarray opened has it as an attribute."""
    carriers = (series.coords[name].variable for name in _CARRIERS if name in series.coords)
    marks = (one.encoding.get(STORMS) or one.attrs.get(STORMS) for one in carriers)
    return str(next(filter(None, marks), ""))


def _are_known(series: xr.DataArray, layout: str, packed: str) -> Flags:
    """Whether each place of the series is among the packed checksums."""
    known = np.frombuffer(base64.b64decode(packed), "<u4")
    found = xr.Variable((), True)
    for sums in _checksums(*_positions(series), layout):
        found = found & sums.copy(data=np.isin(sums.values, known))
    return found.values


def _origins(series: xr.DataArray) -> set[_Origin]:
    match _mark_of(series).split():
        case [digest]:
            return {_Origin(digest, True)}
        case [digest, "grid" | "sites" as layout, packed] if "lon" in series.coords:
            if any(
                series[name].chunks or series[name].dtype.kind not in "fiu"
                for name in ("lat", "lon")
            ):
                return set()  # lazy places are not computed for this
            known = np.unique(_are_known(series, layout, packed))
            return {_Origin(digest, is_own) for is_own in known.tolist()}
    return set()


def storms_for_feeds(gateways: xr.DataArray) -> dict[str, str]:
    """The encoding that gives the coordinate `feed` the storms of its gateways, if of one run."""
    match list(_origins(gateways)):
        case [_Origin(digest, True)]:
            return {STORMS: digest}
    return {}


def marked_runs(series: xr.DataArray) -> set[str]:
    """The digest of the run that a series is known to have places of. The set may be empty."""
    return {origin.digest for origin in _origins(series) if origin.is_own}


def have_separate_marks(*series: xr.DataArray) -> bool:
    """Whether the marks show that the sites of these series come from more than one run."""
    origins = set().union(*map(_origins, series))
    runs = {origin.digest for origin in origins if origin.is_own}
    return len(runs) > 1 or any(_Origin(digest, False) in origins for digest in runs)
