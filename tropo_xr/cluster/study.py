"""`compute`: statistics in long tasks, with progress, and a checkpoint to go on from."""

import functools
import uuid
from collections.abc import Iterable, Sequence
from typing import Any

import dask
from dask.base import tokenize, unpack_collections
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode
from dask.typing import DaskCollection

from ..base.files import PathLike
from ..base.lazy import active_client
from ..errors import InputError
from .checkpoint import AnotherStudyError, Checkpoint
from .feeding import check_workers
from .folds import FoldLayer, PartialFold, Results, missing_blocks
from .progress import Report, compute_with_progress, reporter
from .running import Shared, call_all, owning, thread_count
from .sweeps import Sweep, block_size, do_block, is_chunk_by_chunk, unidentified_inputs


def _folds_in(graph: HighLevelGraph) -> list[FoldLayer]:
    return [layer for _, layer in sorted(graph.layers.items()) if isinstance(layer, FoldLayer)]


def _graph_of(collections: Iterable[DaskCollection]) -> HighLevelGraph:
    graphs = (collection.__dask_graph__() for collection in collections)
    return HighLevelGraph.merge(*(graph for graph in graphs if isinstance(graph, HighLevelGraph)))


def _with_results(graph: HighLevelGraph, found: dict[str, Results]) -> HighLevelGraph:
    """Return the graph with these folds' results in the place of their tasks."""
    layers, needs = dict(graph.layers), dict(graph.dependencies)
    for name in found.keys() & layers.keys():
        layers[name] = MaterializedLayer({(name, 0): DataNode((name, 0), found[name])})
        needs[name] = set()
    return HighLevelGraph(layers, needs)


def _rebuilt(collection: DaskCollection, found: dict[str, Results]) -> DaskCollection:
    """Return a Dask collection that uses the results found in the place of their folds."""
    graph = collection.__dask_graph__()
    if not isinstance(graph, HighLevelGraph) or not found.keys() & graph.layers.keys():
        return collection
    rebuild, arguments = collection.__dask_postpersist__()
    return rebuild(_with_results(graph, found), *arguments)


def _can_start(graph: HighLevelGraph, layer: FoldLayer) -> bool:
    """Whether a fold's series needs no other fold, and can be made chunk by chunk."""
    source = layer.source
    own = graph.cull_layers([source.name])
    last = len(source.chunks) - 1
    return not _folds_in(own) and is_chunk_by_chunk(own, source.key(0), source.key(last))


def _next_sweep(graph: HighLevelGraph) -> Sweep | None:
    """Return the next pass, or None. A fold that needs another's result waits for a later one."""
    ready = [layer for layer in _folds_in(graph) if _can_start(graph, layer)]
    alike = [layer for layer in ready if layer.source.chunks == ready[0].source.chunks]
    return Sweep(graph, alike) if alike else None


class _Study:
    """The sweeps of one call of `compute`, and what they have found so far."""

    def __init__(self, graph: HighLevelGraph, checkpoint: Checkpoint | None) -> None:
        self.graph, self.checkpoint = graph, checkpoint
        self.partials = checkpoint.load() if checkpoint else {}
        self.found: dict[str, Results] = {}
        self.swept = 0  # chunks of the sweeps that are over

    def _chunks_after(self, sweep: Sweep) -> int:
        later = (layer for layer in _folds_in(self.graph) if layer.name not in sweep.names)
        return sum(map(len, {layer.source.chunks for layer in later}))

    def _sweep(self, sweep: Sweep, report: Report) -> None:
        folds = dict(zip(sweep.names, sweep.folds, strict=True))
        self.partials = {name: PartialFold.of(fold) for name, fold in folds.items()} | self.partials
        known = self.partials[sweep.names[0]].done
        done = self.swept + sum(map(len, known))
        total = self.swept + sweep.chunks + self._chunks_after(sweep)
        report(done, total)

        token = uuid.uuid4().hex
        size = block_size(sweep.chunks, thread_count(), is_local=active_client() is None)
        blocks = missing_blocks(known, sweep.chunks, size)
        calls = (functools.partial(do_block, token, block) for block in blocks)
        with owning(token, call_all(token, calls, Shared(f"sweep-{token}", sweep))) as results:
            for block, states in results:
                self.partials = self.partials | {  # in one step, which no interrupt can split
                    name: self.partials[name].added(folds[name], block, state)
                    for name, state in zip(folds, states, strict=True)
                }
                if self.checkpoint and self.checkpoint.is_due:
                    self.checkpoint.save(self.partials)
                done += block.size
                report(done, total)

        self.swept += sweep.chunks
        self.found |= {name: self.partials[name].results(fold) for name, fold in folds.items()}
        self.graph = _with_results(self.graph, self.found)

    def run(self, progress: bool | Report) -> None:
        sweep = _next_sweep(self.graph)
        if sweep is None:
            return
        if client := active_client():
            check_workers(client)
        with reporter(progress, "done") as report:
            while sweep is not None:
                self._sweep(sweep, report)
                sweep = _next_sweep(self.graph)


def _checkpoint_for(graph: HighLevelGraph, path: PathLike) -> Checkpoint:
    """Return the checkpoint of a graph's folds, and refuse inputs that it could not recognise."""
    folds = _folds_in(graph)
    if unknown := unidentified_inputs(graph.cull_layers([layer.source.name for layer in folds])):
        raise InputError(
            f"a checkpoint cannot tell whether {unknown[0]!r} still holds the same data; open a store "
            "with tx.open_dataset, or go without a checkpoint"
        )
    return Checkpoint(path, tokenize([layer.name for layer in folds]))


def discard_other_study(lazy: object, path: PathLike) -> None:
    """Remove a checkpoint if it is of another study or version. Any other file is refused."""
    checkpoint = _checkpoint_for(_graph_of(unpack_collections(lazy)[0]), path)
    try:
        checkpoint.load()
    except AnotherStudyError:
        checkpoint.remove()


def _finish(
    lazy: Sequence[DaskCollection], study: _Study, progress: bool | Report
) -> Sequence[object]:
    """Have Dask do the rest, which after folds is usually no more than to label their results."""
    rest = [_rebuilt(collection, study.found) for collection in lazy]
    if not study.found or _folds_in(study.graph):
        return compute_with_progress(rest, progress)
    return dask.compute(*rest)


def compute(
    *results: object, progress: bool | Report = False, checkpoint: PathLike | None = None
) -> tuple[Any, ...]:
    """Compute as `dask.compute` does, with all statistics of `tx.stats` in one pass of long tasks.

    It runs on the active Dask scheduler, in memory that does not grow with the length of the
    series.

    Parameters
    ----------
    *results : object
        Lazy statistics or any other Dask collections, also inside lists, tuples and dicts.
    progress : bool or callable, default False
        True shows a bar. A function is called with the numbers of finished and of all chunks.
    checkpoint : str or path, optional
        A file from which the same call goes on after a kill or an interrupt, on any number of
        workers. That of another study, or of other code, is refused. It is removed when the study
        is done. By default there is none.

    Returns
    -------
    tuple
        The computed results, in their order and in their own units.

    Examples
    --------
    >>> levels, fades = tx.compute(
    ...     tx.stats.exceeded(run.total, 1), tx.stats.fade_duration(run.rain, 2, "10 min")
    ... )
    >>> levels.values.round(1), fades.fades.values
    (array([2., 2.]), array([1, 0]))
    """
    lazy, repack = unpack_collections(*results)
    graph = _graph_of(lazy)
    kept = None if checkpoint is None else _checkpoint_for(graph, checkpoint)
    study = _Study(graph, kept)
    if kept:
        kept.save(study.partials)  # so that a path that cannot be written fails now
    try:
        study.run(progress)
        finished = _finish(lazy, study, progress)
    except BaseException:
        if kept:
            kept.save(study.partials)
        raise
    if kept:
        kept.remove()
    return repack(finished)
