"""Checks the arguments of a run, and works out their defaults."""

import math
import numbers
import secrets
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ..base.durations import SECOND, Date, Duration, describe, parse_duration, parse_end, parse_time
from ..base.labels import is_grid, onto_site
from ..base.lazy import CHUNK_VALUES
from ..base.timeaxis import TimeAxis
from ..errors import InputError, check_choice
from ..sites.construction import MAX_SITES
from ..sites.evaluation import in_regions
from ..sites.rules.geometry import has_terrestrial_links
from .layout import link_sizes
from .methods import METHODS, SynthesisMethod
from .options import Option
from .plan import Plan

MAX_CHUNKS = 5_000_000
MAX_CHUNK_SAMPLES = 2**28  # link-samples: 1 GB of each variable
_SHORTEST_STEP, _LONGEST_STEP = SECOND // 100, 3600 * SECOND
_YEAR_10000 = int(np.datetime64("10000-01-01", "us").view(np.int64))
_MOST_MASKED_CELLS = 2**20  # of the box around regions, whose chunks hold every cell
_LONGEST_CHUNK = 2**21


def _origin(start: Date | None, options: Sequence[Option]) -> int:
    """Return the start in µs since 1970: as given, or the last option's own, or 2000-01-01."""
    if start is not None:
        return parse_time("start", start)
    own = (option.first_time for option in options[::-1] if option.first_time is not None)
    return next(own, parse_time("start", "2000-01-01"))


def time_axis(
    duration: Duration | None,
    step: Duration,
    start: Date | None,
    end: Date | None,
    options: Sequence[Option],
) -> TimeAxis:
    """Return a run's axis. An option such as a replay or a track may supply its start and its end."""
    ends = (option.last_time for option in options[::-1] if option.last_time is not None)
    last = next(ends, None)
    if (duration is None) == (end is None) and (last is None or end is not None):
        raise InputError("give either a duration (--duration) or an end (--end)")
    origin = _origin(start, options)
    interval = parse_duration("step", step)
    if duration is not None:
        length = parse_duration("duration", duration)
    elif last is not None and end is None:
        length = last - origin
        end = str(np.datetime64(last, "us").astype("M8[s]"))
    else:
        assert end is not None
        length = parse_end("end", end) - origin
    if length <= 0:
        raise InputError(
            f"end {end!r} lies before the start, {np.datetime64(origin, 'us').astype('M8[s]')}"
        )
    if not _SHORTEST_STEP <= interval <= _LONGEST_STEP:
        raise InputError(f"the step is {describe(interval)}, and must be from 0.01 s to 1 hour")
    if length < interval:
        raise InputError(
            f"the duration of {describe(length)} is shorter than the step of {describe(interval)}"
        )
    if origin + length > _YEAR_10000:
        raise InputError(
            f"a duration of {describe(length)} ends after the year 9999; use several seeds instead"
        )
    return TimeAxis(origin, interval, -(-length // interval))


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def checked_seed(seed: int | None) -> int:
    """Return the seed, or draw one if it is None."""
    if seed is None:
        return secrets.randbits(48)  # survives a trip through JSON or a spreadsheet
    if not _is_whole(seed) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
    return int(seed)


def series_names(
    variables: str | Sequence[str] | None, method: SynthesisMethod, options: Sequence[Option]
) -> tuple[str, ...]:
    """Return the series to compute: those asked for, or the method's and the options' own."""
    added = [name for option in options for name in option.series]
    if variables is None:
        return (*method.default, *added)
    names = [variables] if isinstance(variables, str) else list(variables)
    if not names:
        raise InputError("variables is empty")
    for name in names:
        check_choice("the variable", name, (*method.default, *method.on_request, *added, "oxygen"))
    # Oxygen is a constant, which is always there.
    return tuple(name for name in dict.fromkeys(names) if name != "oxygen")


def chunk_length(chunks: Mapping[str, int] | None, plan: Plan, cells: int, size: int) -> int:
    """Return the samples in a chunk, for `cells` links and a run of `size` samples.

    The default is a power of two, so that chunks end on the borders of blocks.
    """
    if chunks is None:
        chunk = min(max(2 ** int(np.log2(CHUNK_VALUES / cells)), plan.block), _LONGEST_CHUNK)
    elif isinstance(chunks, Mapping) and set(chunks) == {"time"} and _is_whole(chunks["time"]):
        chunk = size if chunks["time"] == -1 else int(chunks["time"])
    else:
        raise InputError(
            f"chunks must be {{'time': samples}}, since sites are mixed together, and is {chunks!r}"
        )
    if chunk < 1 or min(chunk, size) * cells > MAX_CHUNK_SAMPLES:
        raise InputError(
            f"a chunk of {chunk:,} samples must be from 1 to "
            f"{MAX_CHUNK_SAMPLES // cells:,} for these links"
        )
    if size > MAX_CHUNKS * chunk:
        raise InputError(
            f"the run has {size // chunk:,} chunks, above the limit of {MAX_CHUNKS:,}; "
            "shorten it or enlarge them"
        )
    return chunk


def on_place_dims(dataset: xr.Dataset) -> xr.Dataset:
    """Return the links on `site` or on both `lat` and `lon`, even if there is one."""
    if is_grid(dataset):
        dataset = dataset.expand_dims([dim for dim in ("lat", "lon") if dim not in dataset.dims])
    elif dataset["lat"].ndim == 0:
        dataset = onto_site(dataset)
    if not is_grid(dataset) and dataset["lat"].dims != ("site",):
        raise InputError(
            f"links must be on site or on (lat, lon), and are on {dataset['lat'].dims}"
        )
    if dataset["lon"].dims != ("lon" if is_grid(dataset) else "site",):
        raise InputError(f"members must be at the same places, and lon is on {dataset['lon'].dims}")
    check_count(dataset)
    return dataset


def check_count(links: xr.Dataset) -> None:
    """Refuse too many links. Each member of a link counts as one."""
    count = math.prod(link_sizes(links).values())
    if (inside := in_regions(links)) is not None and count <= _MOST_MASKED_CELLS:
        count = count // inside.size * int(inside.sum())
    if count > MAX_SITES:
        raise InputError(f"there are {count:,} links, and the limit for synthesis is {MAX_SITES:,}")


def check_method(edition: str, impairment: str, distribution: str) -> None:
    check_choice("edition", edition, METHODS)
    check_choice("impairment", impairment, METHODS[edition])
    check_choice("distribution", distribution, ("lognormal", "exact"))
    if distribution == "exact" and not _has_second_editions_rain(edition, impairment):
        raise InputError(
            "distribution='exact' applies to the rain of P.1853-2, alone or in the total"
        )


def check_method_suits(
    links: xr.Dataset, options: Sequence[Option], edition: str, impairment: str
) -> None:
    """Refuse options and terrestrial links that the method has no law for."""
    if options and not _has_second_editions_rain(edition, impairment):
        raise InputError(f"{options[-1].noun} are for the total or the rain of P.1853-2")
    if has_terrestrial_links(links) and impairment != "rain":
        raise InputError(
            "terrestrial links have rain alone: pass impairment='rain' (--impairment rain)"
        )


def _has_second_editions_rain(edition: str, impairment: str) -> bool:
    return edition == "P.1853-2" and impairment in ("total", "rain")
