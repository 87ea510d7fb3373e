"""CF Zarr and NetCDF stores that resume, and traces for simulators."""
