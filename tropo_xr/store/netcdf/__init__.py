"""NetCDF stores, which the client alone writes."""
