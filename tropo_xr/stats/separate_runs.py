"""Noticing that sites which are taken together come from separate runs, and so share no storms.

The mark of `base/storms.py` tells of most such series, in any form. A lazy one also has the plans
of its runs in its graph, which tell of the rest, such as another seed at the same places.
"""

import itertools
from collections.abc import Hashable, Iterable, Sequence

import xarray as xr
from dask.task_spec import DataNode

from ..base.labels import place_dims
from ..base.storms import have_separate_marks, marked_runs
from ..cluster.sweeps import TaskLookup
from ..errors import InputWarning, warn
from ..synthesis.plan import Plan


def _storms_among(tasks: Iterable[object]) -> set[Hashable]:
    values = (task.value for task in tasks if isinstance(task, DataNode))
    return {value.storms for value in values if isinstance(value, Plan)}


def _storms_of_plans(series: xr.DataArray) -> set[Hashable]:
    """The storms of the runs that a lazy series' first samples are computed from."""
    graph = series.data.dask
    roots = (layer for name, layer in graph.layers.items() if not graph.dependencies[name])
    found = _storms_among(task for root in roots if len(root) == 1 for task in root.values())
    if len(found) < 2:
        return found
    blocks = [range(count) for count in series.data.numblocks]
    blocks[series.dims.index("time")] = range(1)
    keys = [(series.data.name, *block) for block in itertools.product(*blocks)]
    try:
        return _storms_among(TaskLookup(graph).tasks_for(keys).values())
    except KeyError:  # part of it is in a cluster's memory
        return set()


def are_of_separate_runs(*series: xr.DataArray, members: Sequence[Hashable] = ()) -> bool:
    """Whether the sites of these series are known to come from more than one run.

    Each member of the dimensions `members` may be a run of its own, so only the first is judged.
    """
    firsts = [one.isel(dict.fromkeys(members, 0), missing_dims="ignore") for one in series]
    if have_separate_marks(*firsts):
        return True
    if any(max(one.chunksizes.get(dim, [1])) > 1 for one in series for dim in members):
        return False  # such a chunk comes from the runs of several members
    return len(set().union(*(_storms_of_plans(one) for one in firsts if one.chunks))) > 1


def share_no_run(first: xr.DataArray, second: xr.DataArray) -> bool:
    """Whether two series are certain to have no run in common."""
    own, other = (_storms_of_plans(one) if one.chunks else set() for one in (first, second))
    if own and other:
        return not own & other
    # A mark tells only of the first member, and the others may be in any order.
    has_members = any(set(one.dims) - {"time", "feed", *place_dims(one)} for one in (first, second))
    if has_members or have_separate_marks(first) or have_separate_marks(second):
        return False
    own_marks, other_marks = marked_runs(first), marked_runs(second)
    return bool(own_marks and other_marks and own_marks != other_marks)


def warn_of_separate_runs(*series: xr.DataArray, members: Sequence[Hashable] = ()) -> None:
    """Warn if a statistic would take the sites of separate runs together."""
    if are_of_separate_runs(*series, members=members):
        warn(
            "the sites come from separate runs (unless their lat or lon were changed), which share "
            "no storms, so they fade together far too seldom; join the links, and synthesize them "
            "in one run",
            InputWarning,
        )
