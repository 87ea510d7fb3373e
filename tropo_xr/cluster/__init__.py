"""Long tasks on threads or a Dask cluster, with progress.

`compute` (`study.py`) finds each fold in a graph (`folds.py`), makes the folds in passes over time
(`sweeps.py`), and saves how far it has got (`checkpoint.py`). The writers of stores use the rest
too: `running.py` runs tasks on any scheduler, `feeding.py` keeps a cluster supplied, and `gate.py`
stops tasks that have begun.
"""
