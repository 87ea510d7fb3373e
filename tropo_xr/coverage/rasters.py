"""One band of values on a regular grid, in degrees or projected."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from ..base import gis
from ..base.arrays import Floats
from ..base.files import PathLike
from ..base.foreign import open_foreign
from ..base.geometry import cell_edges
from ..base.text import split_part
from ..errors import InputError, suggestion
from ..records.places import is_axis

NETCDF_SUFFIXES = (".nc", ".nc4", ".zarr")
_CACHE_BYTES = 2**26


def _axis(data: xr.DataArray, name: str, letter: str) -> str | None:
    """The dimension that is a raster's latitude or longitude `name`, or its projected `letter`."""
    dims = (str(dim) for dim in data.dims if dim in data.coords)
    return next((dim for dim in dims if dim.lower() == letter or is_axis(name, data[dim])), None)


def has_axes(data: xr.DataArray) -> bool:
    """Whether an array lies on latitudes and longitudes, or on y and x."""
    return bool(_axis(data, "lat", "y") and _axis(data, "lon", "x"))


def _only_field(dataset: xr.Dataset, source: str, asked: str | None) -> xr.DataArray:
    """The variable that was asked for, or else the Dataset's only one on a grid."""
    mappings = [name for name, data in dataset.items() if "grid_mapping_name" in data.attrs]
    dataset = dataset.set_coords(mappings)
    names = [str(name) for name, data in dataset.items() if has_axes(data)]
    if asked in names or (asked is None and len(names) == 1):
        return dataset[asked or names[0]]
    if asked is not None:
        raise InputError(f"{source} has no variable {asked!r}{suggestion(asked, names)}")
    if not names:
        raise InputError(f"{source} has no variable on latitudes and longitudes")
    raise InputError(f"{source} has {', '.join(names[:20])}; choose one: FILE:{names[0]}")


@dataclass(frozen=True, eq=False)
class Raster:
    """A band of values with its reference system."""

    data: xr.DataArray  # on (y, x), perhaps still in its file
    source: str
    system: str | None  # of reference, unless it is in degrees on WGS 84
    path: Path | None = None  # None for an array in memory

    @classmethod
    def of(
        cls,
        given: xr.Dataset | xr.DataArray,
        source: str,
        key: str | None = None,
        *,
        path: Path | None = None,
    ) -> "Raster":
        """Check an array, or the variable `key` of a Dataset. Messages call it `source`."""
        data = _only_field(given, source, key) if isinstance(given, xr.Dataset) else given
        dims = _axis(data, "lat", "y"), _axis(data, "lon", "x")
        if not has_axes(data) or min(data.sizes[dim] for dim in dims) < 2:
            raise InputError(
                f"{source} needs axes of latitude and longitude, and is on {data.dims}"
            )
        data = data.squeeze([dim for dim, size in data.sizes.items() if size == 1], drop=True)
        if others := [dim for dim in data.dims if dim not in dims]:
            raise InputError(
                f"{source} is on {others[0]!r} as well; choose one, as with FILE:1 for a band"
            )
        y, x = (data[dim].values for dim in dims)
        system = gis.system_to_convert(data, x, y, source)
        raster = cls(data.transpose(*dims), source, system, path)
        if system is None and not gis.are_degrees(*raster.axes):
            raise InputError(f"{source} is projected, and does not say how; warp it to EPSG:4326")
        return raster

    @classmethod
    def read(cls, given: PathLike) -> "Raster":
        """Open a file, where `FILE:VARIABLE` chooses in NetCDF and `FILE:2` a second band."""
        path, key = split_part(given)
        if not path.exists():
            raise InputError(f"{path} does not exist")
        if path.suffix.lower() in NETCDF_SUFFIXES:
            try:
                dataset = open_foreign(path, decode_times=False)
            except (OSError, ValueError):
                raise InputError(f"{path.name} cannot be read as NetCDF or Zarr") from None
            return cls.of(dataset, path.name, key, path=path)
        bands = gis.open_raster(path)
        if key is not None and key not in map(str, bands["band"].values):
            raise InputError(f"{path.name} has the bands 1 to {len(bands)}, and no {key!r}")
        return cls.of(bands if key is None else bands.sel(band=int(key)), path.name, path=path)

    @property
    def stem(self) -> str:
        """The name of the file without its suffix, or else that of the array."""
        return str(self.data.name or "beam-1") if self.path is None else self.path.stem

    @property
    def axes(self) -> tuple[Floats, Floats]:
        """The centres of the pixels along x and y. Longitudes run on across 180°."""
        y, x = (self.data[dim].values.astype(float) for dim in self.data.dims)
        return (x if self.system else np.unwrap(x, period=360)), y

    def window(self, rows: slice, columns: slice) -> Floats:
        """Read some pixels. GDAL would otherwise keep all that it has read, up to 5 % of memory."""
        if self.path is None or self.path.suffix.lower() in NETCDF_SUFFIXES:
            return self.data[rows, columns].values.astype(float)
        with gis.library("rasterio", f"reading {self.source}").Env(GDAL_CACHEMAX=_CACHE_BYTES):
            return self.data[rows, columns].values.astype(float)

    def thinned(self, most: int) -> "Raster":
        """The raster with pixels skipped, so that at most so many are left along each axis."""
        strides = {
            dim: slice(None, None, -(-size // most)) for dim, size in self.data.sizes.items()
        }
        return replace(self, data=self.data.isel(strides))

    def to_degrees(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Longitudes and latitudes from the raster's own x and y."""
        return gis.to_degrees(self.system, self.source)(x, y) if self.system else (x, y)

    def from_degrees(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        """The raster's own x and y from longitudes and latitudes."""
        x, y = gis.from_degrees(self.system, self.source)(lon, lat) if self.system else (lon, lat)
        if self.system and not self.system.startswith(gis.GEOGRAPHIC):
            return x, y
        west = cell_edges(self.axes[0]).min()
        with np.errstate(invalid="ignore"):
            return west + (x - west) % 360, y
