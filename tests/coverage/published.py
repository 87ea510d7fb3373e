"""Invented outlines, rasters and beams, in the forms in which people publish them."""

import numpy as np
import rasterio

from tropo_xr.base.geometry import EARTH_RADIUS

DROPS = 1, 4, 9  # dB from a beam's peak to each of its contours


def square_km(west, south, east, north):
    """The area of a box on the sphere."""
    height = np.sin(np.radians(north)) - np.sin(np.radians(south))
    return EARTH_RADIUS**2 * np.radians(east - west) * height


def geotiff(name, values, west, north, pixel, *, crs="EPSG:4326", units=None):
    height, width = values.shape
    where = {"crs": crs, "transform": rasterio.Affine(pixel, 0, west, 0, -pixel, north)}
    with rasterio.open(name, "w", "GTiff", width, height, 1, dtype="float32", **where) as raster:
        raster.write(values.astype("f4"), 1)
        if units:
            raster.units = (units,)
    return name


def ring(lat, lon, drop):
    """The longitudes and latitudes of a contour of a beam that falls by 1 dB within 2°."""
    angles = np.linspace(0, 2 * np.pi, 37)
    points = (lon, lat) + 2 * np.sqrt(drop) * np.column_stack([np.cos(angles), np.sin(angles)])
    return (points.round(4) + 0.0).tolist()


def kml_of_folders(centres, peak, unit="dBW"):
    """KML with a folder of contours for each beam, whose name and (lat, lon) `centres` gives."""

    def contour(centre, drop):
        points = " ".join(f"{lon},{lat}" for lon, lat in ring(*centre, drop))
        return (
            f"<Placemark><name>{peak - drop} {unit}</name><Polygon><outerBoundaryIs><LinearRing>"
            f"<coordinates>{points}</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark>"
        )

    folders = "".join(
        f"<Folder><name>{name}</name>{''.join(contour(centre, drop) for drop in DROPS)}</Folder>"
        for name, centre in centres.items()
    )
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'


def gain_grid(lat, lon, peak):
    """CSV with the same beam's level at every degree."""
    offsets = [(north, east) for north in range(-6, 7) for east in range(-6, 7)]
    rows = (f"{lat + y},{lon + x},{peak - (x * x + y * y) / 4}\n" for y, x in offsets)
    return "lat,lon,eirp\n" + "".join(rows)
