"""The page's maps: a picture for each field, the lines over them, and the values of every cell."""

import base64
import io
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.colors import (
    Colormap,
    LinearSegmentedColormap,
    ListedColormap,
    LogNorm,
    Normalize,
    to_hex,
    to_rgba,
)
from matplotlib.image import imsave
from numpy.typing import NDArray
from shapely import Geometry

from ...base.geometry import cell_edges
from ...coverage.outlines import Outlines
from ...coverage.payload import Payload
from ...coverage.polygons import TURNS, parts_of, shifted, union
from ...coverage.regions import land
from ...maps.interpolation import wrap_longitude
from ...studies.coverage import groupings

_MOST_CELLS = 400_000
_WIDTH = 1000  # of a map's own coordinates
_PADDING = 0.04  # of its size
_TICKS = 5
_MOST_LABELS = 60
NOT_SERVED, SERVED = "#f0a35e", "#5aa9d6"
_SHARES = LinearSegmentedColormap.from_list(
    "served", ["#b8500f", NOT_SERVED, "#f5e3a3", "#b5dbe8", SERVED]
)
_WITHOUT_WEIGHT = "#bbbbbb"


class MapField(NamedTuple):
    """One map of the coverage page: a value for each cell, with its title and how it is coloured."""

    title: str
    units: str
    values: xr.DataArray
    more_is_better: bool = False
    is_yes_or_no: bool = False  # the values are 1 and 0
    is_cut_off: xr.DataArray | None = None  # cells to colour as not served, outside the scale


class MapPicture(NamedTuple):
    """A field as the template draws it: a pixel for each cell, and a colour bar."""

    title: str
    units: str
    image: str  # a data URL
    gradient: str  # the colours of a CSS gradient
    ticks: list[str]
    has_cut_off: bool


class ShadedRegion(NamedTuple):
    """A region on the map of the share that is served."""

    element: str  # the id of its path
    name: str
    served: float  # %
    colour: str


def _gradient(colours: Colormap) -> str:
    return ", ".join(to_hex(colours(at)) for at in np.linspace(0, 1, 12))


SHARES_GRADIENT = _gradient(_SHARES)


def _encoded(values: NDArray[np.generic]) -> str:
    """Return the little-endian bytes in base64, from which `pointer.js` makes a typed array."""
    return base64.b64encode(values.astype(values.dtype.newbyteorder("<")).tobytes()).decode()


def _colour_scale(values: NDArray[np.floating], more_is_better: bool) -> Normalize:
    """Span all but the extremes, since a few cells at low elevation would take all the colours."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0, 1)
    if not more_is_better and 0 < 20 * low < high:
        return LogNorm(low, high)
    return Normalize(low, max(high, low + 1e-9))


@dataclass(frozen=True)
class MapFrame:
    """What the maps of an evenly spaced grid share: their extent, their lines and their labels."""

    cells: xr.Dataset
    stride: int  # one cell in this many is shown, each way

    @classmethod
    def of(cls, cells: xr.Dataset) -> "MapFrame":
        stride = int(np.ceil(np.sqrt(cells.sizes["lat"] * cells.sizes["lon"] / _MOST_CELLS)))
        return cls(cells, stride)

    def _rising(self, dim: str) -> slice:
        """Return the slice of the cells that are shown, from the south or from the west."""
        centres = self.cells[dim].values
        return slice(None, None, self.stride if centres[0] <= centres[-1] else -self.stride)

    def _shown(self, values: xr.DataArray) -> NDArray[np.generic]:
        """Return the values of the cells that are shown, row by row from the north-west."""
        whole = values.variable.set_dims({dim: self.cells.sizes[dim] for dim in ("lat", "lon")})
        return whole.values[self._rising("lat"), self._rising("lon")][::-1]

    def _axis(self, dim: str) -> NDArray[np.float64]:
        return self.cells[dim].values[self._rising(dim)]

    @property
    def _box(self) -> tuple[float, float, float, float]:
        """The west, south, east and north edges, in degrees."""
        (west, east), (south, north) = (
            cell_edges(self._axis(dim))[[0, -1]] for dim in ("lon", "lat")
        )
        return west, south, east, north

    @property
    def _stretch(self) -> NDArray[np.floating]:
        """The factors from degrees east and north to the map's coordinates."""
        west, south, east, north = self._box
        across = _WIDTH / (east - west)
        return np.array([across, -across / max(np.cos(np.radians((south + north) / 2)), 0.3)])

    @property
    def size(self) -> tuple[float, float]:
        """The width and the height, in the map's coordinates."""
        _, south, _, north = self._box
        return _WIDTH, round(float((south - north) * self._stretch[1]), 2)

    @property
    def view_box(self) -> str:
        """The SVG attribute `viewBox`, with a border around the grid."""
        width, height = self.size
        pad = _PADDING * max(width, height)
        return f"{-pad:g} {-pad:g} {width + 2 * pad:g} {height + 2 * pad:g}"

    def _path(self, areas: Iterable[Geometry]) -> str:
        """Return the outlines of areas as an SVG path, cut off well outside the map."""
        west, south, east, north = self._box
        reach = max(east - west, north - south)
        frame = shapely.box(west, south, east, north).buffer(reach / 4, join_style="mitre")
        rings = []
        for area in areas:
            # An area that was cut at 180° is joined again.
            near = union(shifted(area, turn) & frame for turn in TURNS).simplify(reach / 3000)
            for ring in shapely.get_rings(parts_of(near, "Polygon") or [shapely.Polygon()]):
                points = (shapely.get_coordinates(ring) - (west, north)) * self._stretch
                rings.append("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in points) + "Z")
        return "".join(rings)

    def paths(self) -> dict[str, str]:
        """Return the SVG paths of the land and the beams, by their element's id."""
        payload = Payload.kept_in(self.cells, if_lost="the maps do not show their footprints")
        return {
            "land": self._path(land().geometries),
            "beams": self._path(payload.footprints().values() if payload else ()),
        }

    def region_paths(self) -> dict[str, str]:
        """Return the SVG path of each region, by its element's id."""
        areas = self._areas().values()
        return {f"region-{at}": self._path([area]) for at, area in enumerate(areas)}

    def _areas(self) -> dict[str, Geometry]:
        outlines = Outlines.kept_in(self.cells)
        return outlines.areas if outlines else {}

    def shaded_regions(self, served: xr.DataArray) -> list[ShadedRegion]:
        """Colour the regions by the percentage served, if there are several and all have outlines."""
        elements = {name: f"region-{at}" for at, name in enumerate(self._areas())}
        shares = dict(zip(served["region"].values.tolist(), served.values.tolist(), strict=True))
        if len(shares) < 2 or not shares.keys() <= elements.keys():
            return []
        colours = _SHARES.with_extremes(bad=_WITHOUT_WEIGHT)
        return [
            ShadedRegion(elements[name], name, share, to_hex(colours(share / 100)))
            for name, share in shares.items()
        ]

    def beam_labels(self) -> list[tuple[str, float, float]]:
        """Return each beam's name, x and y, if the beams are few enough to read."""
        payload = Payload.kept_in(self.cells)
        if payload is None or len(payload.names) > _MOST_LABELS:
            return []
        west, _, east, north = self._box
        middle = (west + east) / 2
        lon = middle + wrap_longitude(payload.numbers["lon"] - middle)
        points = np.column_stack([lon - west, payload.numbers["lat"] - north]) * self._stretch
        names = (name.removeprefix("beam-")[:12] for name in payload.names)
        return [(name, x, y) for name, (x, y) in zip(names, points.round(1).tolist(), strict=True)]

    def picture(self, field: MapField) -> MapPicture:
        """Colour the cells of a field."""
        values = self._shown(field.values).astype(float)
        is_cut_off = np.zeros(values.shape, bool)
        if field.is_cut_off is not None:
            is_cut_off = self._shown(field.is_cut_off).astype(bool)
        scale = _colour_scale(values[~is_cut_off], field.more_is_better)
        colours = mpl.colormaps["viridis" if field.more_is_better else "YlGnBu"]
        if field.is_yes_or_no:
            scale, colours = Normalize(0, 1), ListedColormap([NOT_SERVED, SERVED])
        pixels = colours(scale(np.ma.masked_invalid(values)))
        pixels[is_cut_off] = to_rgba(NOT_SERVED)
        content = io.BytesIO()
        imsave(content, pixels)
        steps = np.linspace(0, 1, _TICKS)
        ticks = [float(f"{tick:.3g}") for tick in scale.inverse(steps)]
        return MapPicture(
            title=field.title,
            units=field.units,
            image="data:image/png;base64," + base64.b64encode(content.getvalue()).decode(),
            gradient=_gradient(colours),
            ticks=["no", "yes"] if field.is_yes_or_no else [f"{tick:g}" for tick in ticks],
            has_cut_off=bool(is_cut_off.any()),
        )

    def cell_values(self, fields: list[MapField]) -> dict[str, object]:
        """Return the data from which `pointer.js` shows the cell under the pointer."""
        shown = np.array([self._shown(field.values) for field in fields], np.float32)
        has_value = np.isfinite(shown).any(axis=0)
        labels = []
        for key in groupings(self.cells):
            codes, names = pd.factorize(self._shown(self.cells[key])[has_value])
            labels.append(
                {"title": key, "names": names.tolist(), "codes": _encoded(codes.astype("u2"))}
            )
        return {
            "lat": self._axis("lat")[::-1].tolist(),
            "lon": self._axis("lon").tolist(),
            "cells": _encoded(np.flatnonzero(has_value).astype("u4")),
            "labels": labels,
            "fields": [
                {
                    "title": field.title,
                    "units": field.units,
                    "is_yes_or_no": field.is_yes_or_no,
                    "values": _encoded(values[has_value]),
                }
                for field, values in zip(fields, shown, strict=True)
            ],
        }
