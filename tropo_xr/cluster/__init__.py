"""Long tasks on threads or a Dask cluster, with progress.

`study.py` has `compute`, which finds the `folds.py` in a graph and makes them in `sweeps.py` over
time, with a `checkpoint.py`. It shares the rest with the writers of stores: `running.py` runs tasks
on any scheduler, `feeding.py` keeps a cluster supplied, and `gate.py` stops tasks that have begun.
"""
