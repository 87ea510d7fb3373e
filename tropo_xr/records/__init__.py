"""The user's own climate: CF grids and stations, as ERA5, CMIP6 and weather services deliver
them."""
