"""Zarr stores, which any number of workers write at once."""
