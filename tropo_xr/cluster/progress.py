"""Progress bars, or lines in a log."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import dask
from dask.base import unpack_collections
from dask.callbacks import Callback

from ..base.lazy import active_client

Report = Callable[[int, int], None]


@contextlib.contextmanager
def reporter(progress: bool | Report, verb: str, noun: str = "chunks") -> Iterator[Report]:
    """Give a function to call with the numbers of finished and of all chunks.

    It is the caller's own function, or draws a bar, or does nothing.
    """
    if callable(progress) or not progress:
        yield progress if callable(progress) else lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        MofNCompleteColumn,
        Progress,
        TaskProgressColumn,
        TimeRemainingColumn,
    )

    console, logged = Console(stderr=True), set[int]()
    if not console.is_terminal:  # a batch job's log gets a line for every tenth

        def log(done: int, total: int) -> None:
            if total and 10 * done // total not in logged:
                logged.add(10 * done // total)
                console.print(
                    f"{done:,} of {total:,} {noun} {verb} ({100 * done // total} %)",
                    highlight=False,
                )

        yield log
        return
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        MofNCompleteColumn(),
        noun,
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=console) as bar:
        task = bar.add_task("", visible=False)
        yield lambda done, total: bar.update(task, completed=done, total=total, visible=True)


def compute_with_progress(lazy: Any, progress: bool | Report) -> Any:
    """Compute one collection or container with Dask, and report its tasks on any scheduler."""
    if progress is False:
        return dask.compute(lazy)[0]
    with reporter(progress, "done", "tasks") as report:
        if (client := active_client()) is not None:
            return _on_cluster(client, lazy, report)

        def count(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
            done = len(state["finished"])
            report(done, done + sum(len(state[kind]) for kind in ("ready", "waiting", "running")))

        with Callback(posttask=count):
            return dask.compute(lazy)[0]


def _on_cluster(client: Any, lazy: Any, report: Report) -> Any:
    from distributed import futures_of
    from distributed.diagnostics.progressbar import TextProgressBar

    class Bar(TextProgressBar):
        def _draw_bar(self, remaining: int, all: int, **_: Any) -> None:
            report(all - remaining, all)

        def _draw_stop(self, **_: Any) -> None:
            pass

    collections, repack = unpack_collections(lazy)
    started = client.persist(collections)
    Bar(futures_of(started), interval="500ms")
    return repack(dask.compute(*started))[0]
