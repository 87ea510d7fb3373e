"""The P.1853 synthesiser: fitted parameters, compiled kernels and the Dask graph over them.

`series.synthesize` checks its `arguments`, fits the `parameters` and applies the `options`. From
those, `plan` makes a `Recipe`, which is all that a sample depends on, and compiles it with one of
the `methods` into a `Plan`. `run` gives Dask one task for each chunk, in which the `engine` draws
the noise, filters it, and runs the plan's `calls` of the `kernels`.
"""
