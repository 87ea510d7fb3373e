"""The P.1853 synthesiser: fitted parameters, compiled kernels and the Dask graph over them."""
