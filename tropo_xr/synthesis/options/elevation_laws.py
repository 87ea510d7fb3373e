"""The calls that take a moving link's laws from the zenith to each elevation."""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Integers, Singles
from ...base.formula import already_checked
from ...base.geometry import elevation_measure, elevation_scale
from ...base.glossary import Floats
from ...base.probability import q_inverse
from ...errors import InputError
from ...sites.batch import Batch
from ...sites.rules.fits import Fitter
from ...sites.rules.paths import scintillation_sigma
from .. import curves
from ..calls import Call, Columns, Series, Slab

ELEVATION = Series("elevation")
INPUTS = (
    "tilt",
    "antenna_diameter",
    "antenna_efficiency",
    "rain_rate",
    "point_rain_probability",
    "rain_height",
    "wet_refractivity",
)
MAX_LINKS = 2000  # each has 160 kB of tables
_NODES = 96  # of elevation
# As close as P.618's corner at 5 % needs in the tropics
_FIRST_SCORE, _SCORE_STEP, _SCORES = -4.0, 1 / 48, 408


def moving_rows(links: Columns) -> Integers:
    return np.flatnonzero(~np.isnan(links["min_elevation"]))


@dataclass(frozen=True)
class MovingRain(Call):
    gaussian: Series
    rows: Integers
    elevation: Series
    links: Integers
    scales: Singles
    fractions: Singles
    curves: Singles

    def run(self, slab: Slab, out: Singles) -> None:
        from ..kernels.tables import moving_rain

        tables = self.scales, self.fractions, self.curves, _NODES
        moving_rain(
            slab[self.gaussian],
            self.rows,
            slab[self.elevation],
            self.links,
            *tables,
            _FIRST_SCORE,
            _SCORE_STEP,
            out,
        )


@dataclass(frozen=True)
class Slant(Call):
    """Divides by sin θ what is there or, if they are given, constants that it then adds."""

    elevation: Series
    links: Integers
    constants: Singles | None = None

    def run(self, slab: Slab, out: Singles) -> None:
        from ..kernels.tables import slant

        if self.constants is None:
            slant(slab[self.elevation], self.links, np.zeros(len(self.links), np.float32), 1.0, out)
        else:
            slant(slab[self.elevation], self.links, self.constants, 0.0, out)


@dataclass(frozen=True)
class ByElevation(Call):
    elevation: Series
    links: Integers
    scales: Singles
    factors: Singles

    def run(self, slab: Slab, out: Singles) -> None:
        from ..kernels.tables import by_elevation

        by_elevation(slab[self.elevation], self.links, self.scales, self.factors, out)


def _nodes(lowest: Floats) -> Floats:
    """On (link, node): elevations that are even on `elevation_scale`."""
    low, high = np.broadcast_arrays(lowest[:, None], np.full(_NODES, 90.0))
    for _ in range(50):
        middle = (low + high) / 2
        is_low = elevation_scale(middle, lowest[:, None]) < np.linspace(0, 1, _NODES)
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return high


def _paths(links: Columns, rows: Integers) -> tuple[Batch, Floats]:
    """A fixed link at each node, and the scale and offset that turn the kernels' measure of
    elevation into nodes.
    """
    lowest = links["min_elevation"][rows]
    names = (name for name in ("lat", "lon", "altitude", "frequency", *INPUTS) if name in links)
    given = {name: np.repeat(links[name][rows], _NODES) for name in names}
    given["elevation"] = _nodes(lowest).ravel()
    bottom = elevation_measure(lowest)
    scale = (_NODES - 1) / (np.log(90) - bottom)
    paths = Batch(given, Fitter("P.1853-2", {}).rules(False), links["models"])
    return paths, np.stack([scale, -bottom * scale], axis=1)


def rain(links: Columns, gaussian: Series, gaussian_rows: Integers) -> Call:
    """As `distribution="exact"` at each node.

    The log-normal law jumps with the elevation, and cannot move.
    """
    from scipy.interpolate import CubicSpline

    rows = moving_rows(links)
    if len(rows) > MAX_LINKS:
        raise InputError(
            f"there are {len(rows):,} moving links, and the limit for synthesis is {MAX_LINKS:,}"
        )
    scores = _FIRST_SCORE + _SCORE_STEP * np.arange(_SCORES)
    percent = Fitter("P.1853-2", {}).curve_percent()
    parts = []
    for some in np.split(rows, range(100, len(rows), 100)):
        paths, scales = _paths(links, some)
        with already_checked():
            probability, points = paths["rain_probability"], paths["rain_curve"]
            curve = curves.exact_rain(percent, points, probability, paths["rain_sigma"])
            table = curves.sampled(curve, scores)
        table[probability == 0] = -80
        # The first drops of an event are very sensitive to the probability, so it gets finer nodes.
        spline = CubicSpline(
            np.arange(_NODES), probability.reshape(len(some), _NODES) / 100, axis=1
        )
        fractions = np.maximum(spline(np.linspace(0, _NODES - 1, 8 * _NODES)), 0)
        scales = np.column_stack([scales, q_inverse(fractions.max(axis=1)) - 1e-3])
        tables = scales, fractions, table.reshape(len(some), -1)
        parts.append([np.ascontiguousarray(values, np.float32) for values in tables])
    joined = map(np.concatenate, zip(*parts, strict=True))
    return MovingRain(gaussian, gaussian_rows, ELEVATION, rows, *joined)


def slant(links: Columns, constants: Floats | None = None) -> Call:
    rows = moving_rows(links)
    if constants is None:
        return Slant(ELEVATION, rows)
    return Slant(ELEVATION, rows, constants[rows].astype(np.float32))


def scintillation(links: Columns) -> Call:
    """Multiplies scintillation of a unit σ by σ(θ)."""
    rows = moving_rows(links)
    paths, scales = _paths(links, rows)
    with already_checked():
        sigmas = scintillation_sigma(paths).reshape(len(rows), _NODES)
    return ByElevation(ELEVATION, rows, scales.astype(np.float32), sigmas.astype(np.float32))
