"""What moving links look at, and the way back to it from a result that keeps it."""

from typing import TypeAlias, TypeGuard

import numpy as np
import xarray as xr

from ..base.durations import Duration, describe
from ..base.glossary import GEOMETRY_SERIES
from ..base.timeaxis import regular_axis
from ..errors import InputError, InputWarning, warn
from . import given, handover
from .given import GivenTrack
from .handover import Constellation

Sky: TypeAlias = Constellation | GivenTrack


def _part(dataset: xr.Dataset, prefix: str) -> xr.Dataset:
    """The variables with a prefix, without it. They must be the same in all joined results."""
    names = {
        name: str(name).removeprefix(prefix)
        for name in dataset.data_vars
        if str(name).startswith(prefix)
    }
    part = dataset[list(names)].reset_coords(drop=True).rename(names)
    for dim in set(part.dims) - {"satellite", "track_site", given.DIM}:  # of joined results
        first = part.isel({dim: 0}, drop=True)
        if not part.drop_vars([dim], errors="ignore").broadcast_equals(first):
            raise InputError(
                f"the orbits or tracks differ along {dim!r}; take one at a time, with isel({dim}=0)"
            )
        part = first
    return part


def _kept_constellation(
    dataset: xr.Dataset, rule: str | None, interval: Duration | None
) -> Constellation:
    """The orbits that a result keeps, with its own handover rule and interval unless given."""
    rule = rule or dataset.attrs.get("handover")
    interval = dataset.attrs.get("handover_interval") if interval is None else interval
    constellation = Constellation.of(_part(dataset, handover.PREFIX), rule, interval)
    if rule is None or interval is None:
        warn(
            "the handover of the orbits was lost, as by drop_attrs, and is taken to be "
            f"{constellation.handover!r} every {describe(constellation.interval)}; state it with "
            "assign_attrs(handover=RULE, handover_interval=SECONDS)",
            InputWarning,
        )
    return constellation


def _keeps_orbits(dataset: object) -> TypeGuard[xr.Dataset]:
    return isinstance(dataset, xr.Dataset) and f"{handover.PREFIX}epoch" in dataset


def kept_sky(dataset: object) -> Sky | None:
    """The constellation or the track that a result keeps, or None if it has neither."""
    if _keeps_orbits(dataset):
        return _kept_constellation(dataset, None, None)
    if not isinstance(dataset, xr.Dataset):
        return None
    if f"{given.PREFIX}elevation" not in dataset:
        return None
    track = _part(dataset, given.PREFIX)
    columns = {
        n: np.atleast_2d(track[n].transpose(..., given.DIM).values)
        for n in GEOMETRY_SERIES
        if n in track
    }
    sites = None
    if "track_site" in track.dims:
        sites = [str(name) for name in track["track_site"].values]
    period = regular_axis(dataset).ticks if dataset.sizes.get("time", 0) > 1 else None
    times = track[given.DIM].values.astype("M8[us]").view(np.int64)
    return GivenTrack(times, columns, sites, period)


def choose_sky(
    links: object,
    orbits: object,
    rule: str | None,
    interval: Duration | None,
    track: GivenTrack | None = None,
) -> Sky | None:
    """The orbits or the track that a call names, or else those that its links keep."""
    if orbits is not None and track is not None:
        raise InputError("give orbits or a track, not both")
    if orbits is not None:
        return Constellation.of(orbits, rule, interval)
    if track is None and _keeps_orbits(links):
        return _kept_constellation(links, rule, interval)
    sky = track or kept_sky(links)
    if rule is not None or interval is not None:
        warn("handover and interval are not used without orbits", InputWarning)
    return sky


def with_sky(links: xr.Dataset, sky: Sky | None) -> xr.Dataset:
    """Return links that keep their satellites, so that a prediction needs no `orbits=`."""
    if sky is None:
        return links
    kept = sky.as_dataset()
    return links.assign(kept.data_vars).assign_attrs(kept.attrs)
