"""Long tasks on threads or a Dask cluster, with progress."""
