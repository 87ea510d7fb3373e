"""`beams`: round beams, on a lattice or at listed centres."""

import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from ..base.arrays import Floats, Integers
from ..base.glossary import as_floats, check_values
from ..base.interpretation import with_interpretation
from ..base.labels import one_number
from ..base.units import in_our_units
from ..errors import InputError, InputWarning, check_choice, warn, warns_once
from ..maps.interpolation import wrap_longitude
from .patterns import ROUND_PATTERNS
from .payload import DEFAULT_EDGE, MAX_BEAMS, beam_dataset
from .polygons import union
from .regions import Areas, Region, read_regions
from .view import SatelliteView, meets_earth

# A lattice's axial coordinates (q, r) count these steps in (u, v), in units of its spacing.
_STEPS = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
_LATTICE_COLOURS = 1, 3, 4, 7
_MOST_CANDIDATES = 2_000_000


class _Spots(NamedTuple):
    lat: Floats
    lon: Floats
    colour: ArrayLike


def _lattice_colours(axial: Integers, count: int) -> Integers:
    """The colour of each beam of a lattice, in the regular pattern of that many colours."""
    if count not in _LATTICE_COLOURS:
        raise InputError(f"a lattice has 1, 3, 4 or 7 colours, not {count}")
    q, r = axial.T
    if count == 4:
        return q % 2 + 2 * (r % 2)
    return (q + 3 * r) % 7 if count == 7 else (q - r) % count


def spread_colours(centres: Floats, count: int) -> Integers:
    """Give each beam in turn the colour whose nearest user is farthest away."""
    if not _is_count(count, least=1):
        raise InputError(f"colours must be a whole number from 1 on, not {count!r}")
    nearest = np.full((min(count, len(centres)), len(centres)), np.inf)
    colours = np.zeros(len(centres), int)
    for at, centre in enumerate(centres):
        colours[at] = colour = nearest[:, at].argmax()
        nearest[colour] = np.minimum(nearest[colour], np.hypot(*(centres - centre).T))
    return colours


def _is_count(value: object, least: int) -> bool:
    return (
        isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least
    )


def _within_rings(rings: int) -> Integers:
    """The axial coordinates of a lattice with so many rings, from the centre outwards."""
    if 3 * rings * (rings + 1) > _MOST_CANDIDATES:
        raise InputError(f"the lattice would have more than {MAX_BEAMS:,} beams; widen them")
    q, r = np.mgrid[-rings : rings + 1, -rings : rings + 1].reshape(2, -1)
    ring = np.abs([q, r, q + r]).max(axis=0)
    order = np.argsort(ring, kind="stable")
    return np.column_stack([q, r])[order[ring[order] <= rings]]


def _lattice_over_region(
    view: SatelliteView, areas: Areas, origin: Floats | None, step: float
) -> tuple[Floats, Integers]:
    """A lattice's origin, and its points whose hexagons meet the region, row by row."""
    seen = {name: view.uv_of_area(area) for name, area in areas.items()}
    hidden = [name for name, area in seen.items() if area.is_empty]
    where = f"beyond the horizon of a satellite at {view.satellite_lon:g}°: {', '.join(hidden[:5])}"
    if len(hidden) == len(seen):
        raise InputError(f"the region is {where}")
    if hidden:
        warn(f"there are no beams for what is {where}", InputWarning)
    area = union(seen.values())
    corners = np.reshape(area.bounds, (2, 2))
    if origin is None:
        origin = corners.mean(axis=0)
    reach = np.hypot(*np.abs(corners - origin).max(axis=0))
    axial = _within_rings(int(reach / step / _STEPS[1, 1]) + 2)
    centres = origin + step * axial @ _STEPS
    shapely.prepare(area)
    is_near = shapely.dwithin(area, shapely.points(centres), step)
    axial, centres = axial[is_near], centres[is_near]
    angles = np.radians(np.arange(30, 360, 60))
    hexagon = step / np.sqrt(3) * np.column_stack([np.cos(angles), np.sin(angles)])
    axial = axial[shapely.intersects(area, shapely.polygons(centres[:, None] + hexagon))]
    return origin, axial[np.lexsort((axial[:, 0], -axial[:, 1]))]


def _origin(view: SatelliteView, lat: Floats, lon: Floats) -> Floats:
    """The (u, v) of the one place that a lattice is centred on."""
    if lat.size != 1 or lon.size != 1:
        raise InputError("a lattice has one centre; give one lat and one lon")
    if view.elevation(lat, lon) < 0:
        raise InputError(
            f"({lat.item():g}, {lon.item():g}) is beyond the horizon of a satellite at "
            f"{view.satellite_lon:g}° (longitudes are positive to the east)"
        )
    return view.uv_of_places(lat, lon).reshape(2)


def _lattice(
    view: SatelliteView,
    origin: Floats | None,
    areas: Areas | None,
    rings: int | None,
    spacing: float,
) -> tuple[Floats, Integers]:
    """The centres of a lattice in (u, v), and their axial coordinates."""
    step = float(np.sin(np.radians(spacing)))
    if areas is not None and rings is None:
        origin, axial = _lattice_over_region(view, areas, origin, step)
    elif areas is None and origin is not None and rings is not None and _is_count(rings, least=0):
        axial = _within_rings(rings)
    else:
        raise InputError("a lattice needs either a region, or lat, lon and a whole number of rings")
    centres = origin + step * axial @ _STEPS
    is_on_earth = meets_earth(centres)
    if not is_on_earth.all():
        warn(f"left out {(~is_on_earth).sum():,} beams that point past the Earth", InputWarning)
    return centres[is_on_earth], axial[is_on_earth]


def _listed_spots(view: SatelliteView, lat: Floats, lon: Floats, colours: int | None) -> _Spots:
    if lat.ndim > 1 or lon.ndim > 1 or len({lat.size, lon.size} - {1}) > 1:
        raise InputError(
            f"lat and lon must be flat lists of one length, not {lat.shape}, {lon.shape}"
        )
    count = max(lat.size, lon.size)
    lat, lon = np.resize(lat, count), np.resize(lon, count)
    if colours is None:
        return _Spots(lat, lon, "")
    return _Spots(lat, lon, spread_colours(view.uv_of_places(lat, lon), colours))


def _checked_numbers(name: str, values: ArrayLike | xr.DataArray) -> Floats:
    floats = as_floats(name, in_our_units(name, values))
    check_values(name, floats)
    return floats


@warns_once
def beams(
    *,
    satellite_lon: float,
    beamwidth: ArrayLike,
    eirp: ArrayLike,
    region: Region | None = None,
    lat: ArrayLike | None = None,
    lon: ArrayLike | None = None,
    rings: int | None = None,
    name: Sequence[str] | None = None,
    colours: int | Sequence[int | str] | None = None,
    pattern: str = "bessel",
    spacing: float | None = None,
    edge: float = DEFAULT_EDGE,
) -> xr.Dataset:
    """Make the round beams of a geostationary satellite, to give to `links` or `grid`.

    The beams tile a `region`, lie in `rings` around one `lat` and `lon`, or point at a list of
    places.

    Parameters
    ----------
    satellite_lon : float
        The satellite's longitude, in degrees east.
    beamwidth : float or array_like
        The full width at 3 dB in degrees, for all beams or for each.
    eirp : float or array_like
        The peak EIRP in dBW, for all beams or for each.
    region : str, path, shape, list or dict, optional
        A region as for `grid`, which a hexagonal lattice of beams then covers.
    lat, lon : float or array_like, optional
        The centres of listed beams, or the one centre of a lattice, in degrees.
    rings : int, optional
        The number of rings of beams around that one centre.
    name : sequence of str, optional
        A name for each beam. By default they are "beam-1", "beam-2" and so on.
    colours : int or sequence, optional
        How many sets of frequency and polarisation the beams take turns in, or each beam's own.
        Beams of one colour interfere. A lattice has 1, 3, 4 or 7, and by default 4. Listed beams
        by default share none.
    pattern : {"bessel", "s672"}, default "bessel"
        The pattern of a uniformly lit dish, or ITU's envelope with side lobes at −25 dB.
    spacing : float, optional
        The angle between the beams of a lattice, in degrees. By default it is √3/2 of the
        beamwidth, at which the 3 dB circles just leave no gaps.
    edge : float, default 6
        The dB below its peak at which a beam ends.

    Returns
    -------
    xarray.Dataset
        The beams on `beam`, with `lat`, `lon`, `beamwidth` and `satellite_lon` in degrees, `eirp`
        in dBW, `edge` in dB, `colour` and `pattern`.

    Examples
    --------
    >>> tx.beams(satellite_lon=13, beamwidth=0.5, eirp=62, lat=46, lon=2, rings=1).colour.values
    array([0, 1, 3, 2, 2, 3, 1])
    """
    check_choice("pattern", pattern, ROUND_PATTERNS)
    view = SatelliteView(one_number("satellite_lon", satellite_lon))
    widths = _checked_numbers("beamwidth", beamwidth)
    if (lat is None) != (lon is None) or (lat is None and region is None):
        raise InputError("beams need a region, or lat and lon")
    if lat is not None and lon is not None:
        lat, lon = np.atleast_1d(_checked_numbers("lat", lat), _checked_numbers("lon", lon))
    count = None if isinstance(colours, Sequence | np.ndarray) else colours
    areas, sentences = (None, ()) if region is None else read_regions(region)
    if areas is None and rings is None:
        if spacing is not None:
            warn("spacing is not used for listed beams", InputWarning)
        spots = _listed_spots(view, np.asarray(lat), np.asarray(lon), count)
    else:
        origin = None if lat is None else _origin(view, np.asarray(lat), np.asarray(lon))
        if spacing is None:
            spacing = np.sqrt(3) / 2 * one_number("beamwidth", widths)
        centres, axial = _lattice(view, origin, areas, rings, one_number("spacing", spacing))
        north, east = (degrees.round(9) for degrees in view.places(centres))
        spots = _Spots(north, east, _lattice_colours(axial, 4 if count is None else count))
    if isinstance(colours, Sequence | np.ndarray):
        spots = spots._replace(colour=np.asarray(colours))
    if name is not None and np.size(name) != len(spots.lat):
        raise InputError(f"there are {np.size(name)} names for {len(spots.lat)} beams")
    columns = {
        "lat": spots.lat,
        "lon": wrap_longitude(spots.lon),
        "beamwidth": widths,
        "eirp": _checked_numbers("eirp", eirp),
        "colour": spots.colour,
        "pattern": pattern,
        "edge": _checked_numbers("edge", edge),
        "satellite_lon": view.satellite_lon,
    }
    names = None if name is None else list(map(str, np.atleast_1d(name)))
    return with_interpretation(beam_dataset(names, columns), *sentences)
