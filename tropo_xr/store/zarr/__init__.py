"""Zarr stores, which any number of workers write at once.

`layout` says which files a store should have, and lists them in a `Manifest`. `inventory` finds out
which it has. The `writer` and the `reader` work from the difference, and `replacement` swaps one
store's arrays for another's.
"""
