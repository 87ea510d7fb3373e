"""CF Zarr and NetCDF stores that resume, and files for other programs.

`writing.write` turns a Dataset into a `job.Job`, and hands that to the writer in `zarr/` or
`netcdf/`. Both have `execution` compute the job's chunks. `reading.open_dataset` goes the other
way, and `encoding` has what the two directions share. `exporting` and `traces` write files that are
not stores.
"""
