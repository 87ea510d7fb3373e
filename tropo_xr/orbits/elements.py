"""A constellation as a Dataset of mean elements on `satellite`, and Walker shells."""

import numbers
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.durations import parse_time
from ..base.geometry import EQUATORIAL_RADIUS
from ..base.glossary import ELEMENTS, as_floats, check_values
from ..errors import InputError, check_choice

LANES = 8  # satellites in a vector of the kernels
MU = 398_600.4418  # km³/s²
CIRCULAR, SGP4, DRAGLESS = "circular", "sgp4", "sgp4 without drag"
MAX_SATELLITES = 100_000


def semi_major_axis(mean_motion: Floats) -> Floats:
    """The semi-major axis in km, from the mean motion in revolutions a day."""
    return (MU / (2 * np.pi * mean_motion / 86_400) ** 2) ** (1 / 3)


def as_orbits(
    names: Sequence[str], epochs: ArrayLike, propagator: str, columns: Mapping[str, ArrayLike]
) -> xr.Dataset:
    """Make and check a Dataset of orbits. Each column has one value, or one for each satellite."""
    count = len(names)
    variables: dict[str, xr.Variable] = {}
    for name, term in ELEMENTS.items():
        values = np.resize(np.asarray(columns[name], float), count)
        variables[name] = xr.Variable("satellite", values, term.attrs)
    dates = np.resize(epochs, count).astype("M8[us]")
    variables["epoch"] = xr.Variable("satellite", dates, {"long_name": "epoch of the elements"})
    models = np.full(count, propagator, object)
    variables["propagator"] = xr.Variable("satellite", models, {"long_name": "model of the motion"})
    satellite = xr.Variable("satellite", np.array(names, object), {"long_name": "satellite name"})
    return check_orbits(xr.Dataset(variables, {"satellite": satellite}))


def check_orbits(orbits: object) -> xr.Dataset:
    """Check a Dataset of orbits, which users may have selected from or joined with others."""
    needed = [*ELEMENTS, "epoch", "propagator"]
    if not isinstance(orbits, xr.Dataset) or not {*needed, "satellite"} <= set(orbits.variables):
        raise InputError(
            "orbits must be a Dataset from walker() or read_orbits(), "
            f"not this {type(orbits).__name__}"
        )
    has_dimension = "satellite" in orbits.dims
    orbits = orbits[needed]
    if not has_dimension:
        orbits = orbits.expand_dims("satellite")
    names = [str(name) for name in orbits["satellite"].values]
    if not 0 < len(names) <= MAX_SATELLITES:
        raise InputError(
            f"there are {len(names):,} satellites, and there must be 1 to {MAX_SATELLITES:,}"
        )
    for name in ELEMENTS:
        check_values(
            name, orbits[name].values.astype(float), locate=lambda at: f"satellite {names[at]!r}: "
        )
    for propagator in set(orbits["propagator"].values):
        check_choice("the propagator", str(propagator), (CIRCULAR, SGP4, DRAGLESS))
    return orbits


def walker(
    *,
    altitude: float,
    inclination: float,
    satellites: int,
    planes: int,
    phasing: int = 0,
    pattern: str = "delta",
    epoch: object = "2000-01-01",
) -> xr.Dataset:
    """Make a Walker shell i:t/p/f of circular orbits, which serves for any date.

    The orbits drift with the Earth's flattening, and do not decay.

    Parameters
    ----------
    altitude : float
        The height above the equatorial radius in km, from 150 to 50,000.
    inclination : float
        The inclination i, in degrees.
    satellites : int
        The number t of satellites in all.
    planes : int
        The number p of planes, which each have the same number of satellites.
    phasing : int, default 0
        The factor f. Each plane is 360° · phasing / satellites ahead of the last.
    pattern : {"delta", "star"}, default "delta"
        "delta" spreads the planes over 360°, and "star" over 180°.
    epoch : str or datetime, default "2000-01-01"
        When the first satellite crosses the equator, at a right ascension of 0, in UTC.

    Returns
    -------
    xarray.Dataset
        The mean elements on `satellite`, with angles in degrees and `mean_motion` in revolutions a
        day. Join shells with `xarray.concat`.

    Examples
    --------
    >>> shell = tx.walker(altitude=550, inclination=53, satellites=1584, planes=72, phasing=39)
    >>> shell.sizes["satellite"]
    1584
    """
    check_choice("pattern", pattern, ("delta", "star"))
    counts = (("satellites", satellites, 1), ("planes", planes, 1), ("phasing", phasing, 0))
    for name, value, least in counts:
        if not isinstance(value, numbers.Integral) or not least <= value <= MAX_SATELLITES:
            raise InputError(
                f"{name} must be a whole number up to {MAX_SATELLITES:,}, not {value!r}"
            )
    if satellites % planes or phasing >= planes:
        raise InputError(
            f"{satellites}/{planes}/{phasing} needs equal planes, and a phasing below their number"
        )
    height = as_floats("altitude", altitude)
    tilt = as_floats("inclination", inclination)
    if height.ndim or tilt.ndim or not 150 <= height <= 50_000:
        raise InputError(
            f"a shell has one inclination, and one altitude from 150 to 50,000 km, not {altitude!r}"
        )
    plane, place = np.divmod(np.arange(satellites), satellites // planes)
    spread = 360 if pattern == "delta" else 180
    columns: dict[str, ArrayLike] = dict.fromkeys(ELEMENTS, 0)
    columns |= {
        "inclination": tilt,
        "right_ascension": plane * spread / planes,
        "mean_anomaly": 360 * (place * planes + plane * phasing) / satellites % 360,
        "mean_motion": np.sqrt(MU / (EQUATORIAL_RADIUS + height) ** 3) * 86_400 / (2 * np.pi),
    }
    names = [f"{tilt:g}°/{height:g} km {p + 1}-{n + 1}" for p, n in zip(plane, place, strict=True)]
    return as_orbits(names, parse_time("epoch", epoch), CIRCULAR, columns)
