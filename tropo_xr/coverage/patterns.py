"""The gain of a beam in dB from its peak: round patterns, contours, and grids of gains.

Contours and grids are kept in (u, v) from the beam's centre. So an edit of a beam's `lat` and `lon`
steers it, and an edit of its `eirp` moves every level.
"""

from dataclasses import dataclass
from typing import NamedTuple

import contourpy
import numpy as np
import shapely
from scipy import special
from shapely import Geometry

from ..base.arrays import Floats
from .packing import as_text, pack, unpack
from .polygons import shifted, union
from .view import disc

ROUND_PATTERNS = ("bessel", "s672")
_HALF_POWER = 1.61634  # where |2 J₁(x) / x|² is one half
_SIDE_LOBES, _MAIN_LOBE_ENDS, _SIDE_LOBES_END = -25.0, 2.88, 6.32  # Ls, a and b of S.672

_SAMPLES = 4000  # across a beam, of the contours that distances are measured to


def bessel(sine: Floats, beamwidth: Floats) -> Floats:
    """The gain of a uniformly lit dish (3GPP TR 38.811), from the sine of the off-axis angle."""
    x = np.maximum(_HALF_POWER * sine / np.sin(np.radians(beamwidth / 2)), 1e-9)
    return 20 * np.log10(np.maximum(np.abs(2 * special.j1(x) / x), 1e-12))


def s672(sine: Floats, beamwidth: Floats) -> Floats:
    """The gain of ITU-R S.672-4, Annex 1, with side lobes at −25 dB, from the same sine."""
    r = np.degrees(np.arcsin(sine)) / (beamwidth / 2)
    far = _SIDE_LOBES + 20 - 25 * np.log10(np.maximum(r, 1))
    return np.select([r <= _MAIN_LOBE_ENDS, r <= _SIDE_LOBES_END], [-3 * r**2, _SIDE_LOBES], far)


GAINS = {"bessel": bessel, "s672": s672}


class BeamPeak(NamedTuple):
    """A local maximum of a shaped beam, with its gain in dB from the highest."""

    u: float
    v: float
    gain: float


class _KnownGains:
    """Points of known gain, which are searched for the nearest one."""

    def __init__(self, points: Floats, gains: Floats) -> None:
        from scipy.spatial import KDTree

        self._tree, self._gains = KDTree(points), np.append(gains, 0)

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        """The distance to the nearest point, infinite if there is none, and its gain."""
        distance, index = self._tree.query(points)
        return np.asarray(distance), self._gains[index]


@dataclass(frozen=True)
class Contours:
    """A beam that is given by contours of gain, and perhaps by peaks."""

    areas: dict[float, Geometry]  # from the highest level down, each within the next
    lines: dict[float, Geometry]  # their borders, but for the horizon
    peaks: list[BeamPeak]

    @classmethod
    def around(
        cls, centre: Floats, areas: dict[float, Geometry], peaks: list[BeamPeak]
    ) -> "Contours":
        """Nest areas and peaks in the satellite's own (u, v), and move them to the centre."""
        u, v = centre
        inland = disc().buffer(-1e-5)
        nested, lines = {}, {}
        higher = shapely.Polygon()
        for level in sorted(areas, reverse=True):
            # Bands that were rounded apart leave slits, which are no contours.
            higher = union([higher, areas[level]]).buffer(1e-7, 1).buffer(-1e-7, 1)
            nested[level] = shifted(higher, -u, -v)
            lines[level] = shifted(higher.boundary & inland, -u, -v)
        return cls(nested, lines, [BeamPeak(peak.u - u, peak.v - v, peak.gain) for peak in peaks])

    @classmethod
    def unpacked(cls, text: str) -> "Contours":
        document = unpack(text, "the contours of a beam")
        areas, lines = (
            dict(zip(document["levels"], shapely.from_wkt(document[key]), strict=True))
            for key in ("areas", "lines")
        )
        return cls(areas, lines, [BeamPeak(*peak) for peak in document["peaks"]])

    def packed(self) -> str:
        return pack(
            {
                "levels": list(self.areas),
                "areas": [as_text(area, 8) for area in self.areas.values()],
                "lines": [as_text(line, 8) for line in self.lines.values()],
                "peaks": self.peaks,
            }
        )

    def outlined_level(self, level: float) -> float:
        """The level of the lowest contour that reaches a level, or else that of the highest."""
        return min((own for own in self.areas if own >= level), default=max(self.areas))

    def above(self, level: float) -> Geometry:
        """The area within the contour that `outlined_level` chooses."""
        return self.areas[self.outlined_level(level)]

    def _on_contour(self, level: float) -> Floats:
        """Closely spaced points along a contour."""
        west, south, east, north = self.above(-np.inf).bounds
        step = max(east - west, north - south) / _SAMPLES
        return shapely.get_coordinates(shapely.segmentize(self.lines[level], step))

    def _higher_than(self, level: float) -> _KnownGains:
        """The next higher contour, and the peaks that are at least as high as a level."""
        known = np.array([peak for peak in self.peaks if peak.gain >= level]).reshape(-1, 3)
        if higher := [own for own in self.areas if own > level]:
            points = self._on_contour(min(higher))
            known = np.vstack([known, np.column_stack([points, np.full(len(points), min(higher))])])
        return _KnownGains(known[:, :2], known[:, 2])

    def gain(self, points: Floats) -> Floats:
        """The gain at points in (u, v) from the centre, or NaN beyond the last contour.

        Between contours, gain is interpolated so that it falls with the square of the off-axis
        angle, as in a main lobe.
        """
        gains = np.full(len(points), np.nan)
        for level, area in self.areas.items():
            within = np.isnan(gains) & shapely.intersects_xy(area, *points.T)
            contour = self._on_contour(level)
            to_lower, _ = _KnownGains(contour, np.zeros(len(contour))).nearest(points[within])
            to_higher, higher = self._higher_than(level).nearest(points[within])
            # With nothing known on one side, the contour's own level holds.
            is_between = np.isfinite(to_lower + to_higher) & (to_lower > 0)
            inward = np.divide(
                to_lower, to_lower + to_higher, out=np.zeros(len(higher)), where=is_between
            )
            gains[within] = -(((1 - inward) * np.sqrt(-level) + inward * np.sqrt(-higher)) ** 2)
        return gains


@dataclass(frozen=True)
class GainGrid:
    """A beam that is given by gains on a regular grid of (u, v) from its centre."""

    u: Floats
    v: Floats
    gains: Floats  # on (u, v), with NaN where the file has none

    @classmethod
    def unpacked(cls, text: str) -> "GainGrid":
        document = unpack(text, "the gains of a beam")
        return cls(*(np.array(document[key], float) for key in ("u", "v", "gains")))

    def packed(self) -> str:
        gains = self.gains.round(2).tolist()
        return pack({"u": self.u.tolist(), "v": self.v.tolist(), "gains": gains})

    def outlined_level(self, level: float) -> float:
        """A level, or the grid's lowest if it ends before the gain has fallen that far."""
        return max(level, float(np.nanmin(self.gains)))

    def above(self, level: float) -> Geometry:
        """The area in which the gain reaches a level."""
        lines = contourpy.contour_generator(self.u, self.v, self.gains.T, fill_type="OuterOffset")
        lowest = max(level, np.nanmin(self.gains) - 1)
        polygons = []
        for points, offsets in zip(*lines.filled(lowest, 1), strict=True):
            outer, *holes = np.split(np.asarray(points), np.asarray(offsets)[1:-1])
            polygons.append(shapely.Polygon(outer, holes).buffer(0))
        return union(polygons)

    def gain(self, points: Floats) -> Floats:
        """The gain at points, interpolated linearly, or NaN beyond the grid."""
        from scipy.interpolate import RegularGridInterpolator

        return RegularGridInterpolator((self.u, self.v), self.gains, bounds_error=False)(points)


SHAPES: dict[str, type[Contours] | type[GainGrid]] = {"contours": Contours, "grid": GainGrid}
