"""Noticing that links were edited after a result was made from them.

Series, predictions, beams and measured curves cannot follow such an edit, as the links' own values
do. So each keeps a seal: a checksum, for each link, of the values that it was made for. If the seal
no longer matches, the user is warned.
"""

from collections.abc import Collection, Iterable

import numpy as np
import xarray as xr

from ..base.checksums import ChecksumPairs, Checksums, Sums, combine
from ..base.glossary import BUDGET, PER_LINK, PREDICTED, SERIES, TABLES
from ..base.graphs import arithmetic_in, operations_in
from ..errors import InputWarning, warn
from .origins import CHECKSUMS

SEAL = "links_checksum"  # an attribute of the Dataset, and for the budget's values of `cnr`
WEATHER_INPUTS = tuple(name for name in (*PER_LINK, *TABLES) if name not in BUDGET)
_SAMPLED = 2**22  # values of each lazy series, where only the values can tell
_RESULTS = (*SERIES, "gas", "availability", "outage", "mean_efficiency", "mean_bit_rate", "serving")


def _fixed(dataset: xr.Dataset, names: Iterable[str]) -> list[str]:
    return [
        name
        for name in names
        if name in dataset.variables and "time" not in dataset.variables[name].dims
    ]


def _labels_and_values(sums: Checksums, names: Iterable[str], by_link: bool) -> tuple[Sums, Sums]:
    if by_link:
        return sums.of_labels, combine(map(sums.of_each_link, names))
    return sums.of_all_labels(), combine(map(sums.of_whole, names))


def seal(dataset: xr.Dataset, inputs: Iterable[str]) -> str:
    """The text of a seal over these variables: the names that it covers, the lazy ones that it
    leaves out, and the checksums.
    """
    names = _fixed(dataset, inputs)
    lazy = [name for name in names if dataset.variables[name].chunks is not None]
    covered = [name for name in names if name not in lazy]
    sums = Checksums(dataset, covered)
    labels, values = _labels_and_values(sums, covered, sums.by_link)
    pairs = ChecksumPairs.of(sums.by_link, (labels, values, np.array(True)))
    return f"{' '.join(covered)};{' '.join(lazy)};{pairs}"


def sealed(result: xr.Dataset, inputs: Iterable[str] = WEATHER_INPUTS) -> xr.Dataset:
    """The result with a seal over the values that it was made from."""
    return result.assign_attrs({SEAL: seal(result, inputs)})


def is_broken(dataset: xr.Dataset, text: object, inputs: Collection[str]) -> bool:
    """Whether a sealed value has changed, or one of `inputs` has been given since.

    It is False too where the seal cannot tell: for links from elsewhere, and if some of the sealed
    variables were dropped.
    """
    if str(text).count(";") != 2 or not {"lat", "lon"} <= set(dataset.variables):
        return False
    frequency = dataset.variables.get("frequency")
    if frequency is not None and frequency.chunks is None and frequency.isnull().any():
        return False  # masked by `where`
    *listed, packed = str(text).split(";")
    covered, lazy = (part.split() for part in listed)
    added = [name for name in _fixed(dataset, inputs) if name not in (*covered, *lazy)]
    if any(CHECKSUMS not in dataset[name].attrs for name in added):
        return True
    kept = ChecksumPairs.parse(packed)
    if _fixed(dataset, covered) != covered or any(
        dataset[name].chunks is not None for name in covered
    ):
        return False
    sums = Checksums(dataset, covered)
    labels, values = _labels_and_values(sums, covered, kept.by_link)
    # Results that were joined along a further dimension have the seal of the first alone.
    members = tuple(axis for axis, size in enumerate(labels.shape) if size == 1)
    holds = kept.has(labels, values).any(axis=members, keepdims=True)
    return bool((kept.has_first(labels) & ~holds).any())


def _edits_beside(total: xr.Variable, parts: Iterable[xr.Variable]) -> list[bool] | None:
    """Whether more was done to each lazy component than to the lazy total.

    It is None if the total itself was worked on, since only the values can tell then.
    """
    of_total = operations_in(total.data)
    of_parts = [operations_in(part.data) for part in parts if part.chunks]
    if arithmetic_in(total.data) or any(of_total - one for one in of_parts):
        return None
    return [bool(one - of_total) for one in of_parts]


def _total_is_not_the_sum(dataset: xr.Dataset) -> bool:
    """Whether `total` is no longer the sum of its components.

    Lazy series are computed for this only if the total itself was worked on, and then only their
    start.
    """
    is_series = "gas" not in dataset
    names = ("rain", "cloud", "vapour", "scintillation") if is_series else PREDICTED[1:]
    parts = {name: dataset.variables[name] for name in names if name in dataset}
    if "total" not in dataset or not parts:
        return False
    total = dataset.variables["total"]
    is_lazy = any(variable.chunks for variable in (total, *parts.values()))
    # Whether the total is expected to be the sum of what is here
    is_whole = len(parts) == len(names) and "min_elevation" not in dataset
    is_whole = is_whole and "cell_methods" not in total.attrs
    if is_lazy:
        if not is_series or not total.chunks:
            return False
        were_edited = _edits_beside(total, parts.values())
        if were_edited is not None:
            may_be_masked_alike = is_whole and len(were_edited) > 0 and all(were_edited)
            if not may_be_masked_alike:
                return any(were_edited)
    if not is_whole:
        return False
    if is_series:
        expected = sum(parts.values(), dataset.get("oxygen", xr.DataArray(np.nan)).variable)
    else:
        absorbed = parts["rain"] + parts["cloud"]
        expected = parts["gas"] + np.hypot(absorbed, parts["scintillation"])  # P.618 §2.5
    slack = 3 * dataset.attrs.get("precision", 0) + 1e-3 + 1e-5 * abs(total)
    differs = abs(total - expected) > slack
    if is_lazy and "time" in differs.dims:
        differs = differs.isel(time=slice(max(_SAMPLED * differs.sizes["time"] // differs.size, 1)))
    return bool(differs.any())


def _maker(result: xr.Dataset) -> str:
    """The name of the function that makes such a result."""
    if "time" in result.coords:
        return "synthesize" if set(SERIES) & set(result.data_vars) else "track"
    if "mean_efficiency" in result:
        return "capacity"
    return "availability" if "outage" in result else "predict"


def warn_of_stale_results(dataset: xr.Dataset, *, with_cnr: bool = True) -> None:
    """Warns if a result no longer fits its links or its budget, or its total its components."""
    names = (*_RESULTS, "cnr") if with_cnr else _RESULTS
    results = [name for name in names if name in dataset.data_vars]
    if results and is_broken(dataset, dataset.attrs.get(SEAL), WEATHER_INPUTS):
        warn(
            f"the links were edited after {', '.join(results)} had been made, which may be stale; "
            f"tx.{_maker(dataset)} renews that, with this Dataset as its links",
            InputWarning,
        )
    elif (
        with_cnr and "cnr" in dataset and is_broken(dataset, dataset["cnr"].attrs.get(SEAL), BUDGET)
    ):
        warn(
            "the budget was edited after cnr had been made, which may be stale; "
            "tx.budget renews it",
            InputWarning,
        )
    elif _total_is_not_the_sum(dataset):
        warn(
            "total is not the sum of its components, and is used as it stands; "
            "after an edit of one of them, change total by as much",
            InputWarning,
        )
