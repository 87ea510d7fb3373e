"""A satellite's beams: their Dataset, what they give each place, and their footprints.

Users hold beams as a Dataset on `beam`, which they may edit. `Payload` is its checked form. Links
keep it as packed text in an attribute of their own `beam`, which names each place's beam.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from shapely import Geometry

from ..base.arrays import Floats, Integers
from ..base.glossary import TERMS, as_floats, check_values
from ..base.interpretation import interpretations
from ..base.text import first_few
from ..base.units import in_our_units
from ..errors import InputError, InputWarning, check_choice, warn
from ..maps.interpolation import wrap_longitude
from .packing import pack, unpack
from .patterns import GAINS, SHAPES, Contours, GainGrid
from .polygons import shifted
from .view import SatelliteView, directions

MAX_BEAMS = 5_000
NO_BEAM = "none"  # the `beam` of a place that none reaches
KEPT_BEAMS = "beams"  # the attribute of `beam` that holds them all
RESTORE_BEAMS = (
    "restore them with assign_coords(beam=links.beam), from one set of links under all the beams"
)
DEFAULT_EDGE = 6.0  # dB
_NUMBERS = ("lat", "lon", "beamwidth", "eirp", "edge", "satellite_lon")
_TEXTS = {
    "colour": "frequency and polarisation, which beams of one colour share",
    "pattern": "antenna pattern",
    "shape": "packed contours or gains",
}
_FOOTPRINT_DEPTH = 3.0  # dB
_SLAB = 2**18  # places times beams


class Illumination(NamedTuple):
    """The strongest beam at each place, and what the place receives from it."""

    beam: NDArray[np.object_]
    eirp: Floats
    interference: Floats  # C/I in dB, or NaN if there is none


def beam_dataset(names: Sequence[str] | None, columns: Mapping[str, ArrayLike]) -> xr.Dataset:
    """Make and check a Dataset of beams. Each column has one value, or one for each beam."""
    count = np.size(columns["lat"])
    if names is None:
        names = [f"beam-{number}" for number in range(1, count + 1)]
    dataset = xr.Dataset(coords={"beam": ("beam", np.array(names, object), {"long_name": "beam"})})
    for name, given in columns.items():
        values = np.asarray(given)
        if values.ndim > 1 or values.size not in (1, count):
            raise InputError(f"{name} has {values.size} values for {count} beams")
        if values.dtype.kind in "UT":
            values = values.astype(object)
        attrs = {"long_name": _TEXTS[name]} if name in _TEXTS else TERMS[name].attrs
        dataset[name] = "beam", np.resize(values, count), attrs
    Payload.of(dataset)
    return dataset


def colour_keys(colours: Sequence[str]) -> list[str]:
    """One spelling for each colour, so that "Red" is "red" and "1.0" is "1". None is ""."""
    texts = (" ".join(colour.casefold().split()) for colour in colours)
    return [re.sub(r"^0*(\d+)(?:[.,]0*)?$", r"\1", text) for text in texts]


def _column(beams: xr.Dataset, name: str) -> xr.DataArray:
    if name not in beams.variables:
        raise InputError(f"the beams have no {name}")
    if others := [dim for dim in beams[name].dims if dim != "beam"]:
        raise InputError(f"the beams' {name} is on {others[0]!r} as well; choose one set of beams")
    return beams[name].broadcast_like(beams["beam"])


def _checked_names(beams: xr.Dataset) -> list[str]:
    names = [str(name) for name in beams["beam"].values]
    if not 0 < len(names) <= MAX_BEAMS:
        raise InputError(f"there are {len(names):,} beams, and there must be 1 to {MAX_BEAMS:,}")
    repeated, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"{times} beams are named {repeated!r}, and names must be unique")
    if {NO_BEAM, ""} & set(names):
        raise InputError(f"every beam needs a name, and {NO_BEAM!r} marks places that have no beam")
    return names


@dataclass(frozen=True)
class Payload:
    """The checked beams of one satellite, as plain arrays and lists."""

    names: list[str]
    numbers: dict[str, Floats]
    texts: dict[str, list[str]]
    view: SatelliteView
    sentences: Sequence[str] = ()  # the Dataset's `interpretation`, to be carried on

    @classmethod
    def of(cls, beams: object) -> "Payload":
        """Check a Dataset of beams, which a user may have edited."""
        if (
            not isinstance(beams, xr.Dataset)
            or "beam" not in beams.coords
            or beams["beam"].ndim > 1
        ):
            raise InputError(
                f"beams must be a Dataset from beams() or read_beams(), not {beams!r:.60}"
            )
        if not beams["beam"].ndim:
            beams = beams.expand_dims("beam")
        absent = {"edge": np.nan, "shape": "", "pattern": "bessel"}
        beams = beams.assign({name: value for name, value in absent.items() if name not in beams})
        names = _checked_names(beams)
        texts = {
            name: _column(beams, name).fillna("").values.astype(str).tolist() for name in _TEXTS
        }
        numbers = {}
        for name in _NUMBERS:
            numbers[name] = as_floats(name, in_our_units(name, _column(beams, name), strict=False))
            check_values(
                name,
                numbers[name],
                optional=name in ("beamwidth", "edge"),
                locate=lambda at: f"beam {names[at]!r}: ",
            )
        slots = np.unique(wrap_longitude(numbers["satellite_lon"]).round(9))
        if len(slots) > 1:
            raise InputError(
                f"the beams are those of satellites at {slots[0]:g}° and {slots[1]:g}°; "
                "study one satellite at a time"
            )
        payload = cls(names, numbers, texts, SatelliteView(float(slots[0])), interpretations(beams))
        payload._check_each_beam()
        return payload

    def _check_each_beam(self) -> None:
        lat, lon = self.numbers["lat"], self.numbers["lon"]
        elevations = self.view.elevation(lat, lon)
        for at, pattern in enumerate(self.texts["pattern"]):
            where = f"beam {self.names[at]!r}"
            check_choice(
                "the pattern", pattern, [*GAINS, *SHAPES] if self.texts["shape"][at] else GAINS
            )
            if pattern in GAINS and np.isnan(self.numbers["beamwidth"][at]):
                raise InputError(f"{where} has no beamwidth")
            if elevations[at] < 0:
                raise InputError(
                    f"{where} at ({lat[at]:g}, {lon[at]:g}) is beyond the horizon of a satellite "
                    f"at {self.view.satellite_lon:g}° (longitudes are positive to the east)"
                )

    @classmethod
    def kept_in(cls, data: xr.Dataset | xr.DataArray, *, if_lost: str = "") -> "Payload | None":
        """The beams that links, a grid or any of their results were given.

        The places' labels outlast the packed beams, which `drop_attrs` removes and of which
        `concat` keeps only the first set. A caller that needs the beams themselves says in
        `if_lost` what then follows, and the user is warned of it.
        """
        variables = data.variables if isinstance(data, xr.Dataset) else data.coords
        if "beam" not in variables:
            return None
        labels, kept = variables["beam"], None
        if KEPT_BEAMS in labels.attrs:
            document = unpack(labels.attrs[KEPT_BEAMS], "the beams that are kept")
            kept = cls.of(beam_dataset(document.pop("beam"), document))
        if if_lost:
            named = {name for name in np.ravel(labels.values) if isinstance(name, str)}
            if lost := sorted(named - {"", NO_BEAM, *(kept.names if kept else ())}):
                warn(
                    f"the beams {first_few(lost, 3)} were lost, as by drop_attrs or concat, so "
                    f"{if_lost}; {RESTORE_BEAMS}",
                    InputWarning,
                )
        return kept

    def _columns(self) -> dict[str, list[float] | list[str]]:
        texts = {
            name: values for name, values in self.texts.items() if name != "shape" or any(values)
        }
        return {name: values.tolist() for name, values in self.numbers.items()} | texts

    def as_dataset(self) -> xr.Dataset:
        return beam_dataset(self.names, self._columns())

    @property
    def label_attrs(self) -> dict[str, str]:
        """The attributes of the links' `beam`, from which `kept_in` reads the beams back."""
        return {"long_name": "beam", KEPT_BEAMS: pack({"beam": self.names, **self._columns()})}

    @property
    def centres(self) -> Floats:
        """The (u, v) of each beam's centre."""
        return self.view.uv_of_places(self.numbers["lat"], self.numbers["lon"])

    def _with_pattern(self, *patterns: str) -> Integers:
        return np.flatnonzero(np.isin(self.texts["pattern"], patterns))

    @property
    def _edges(self) -> Floats:
        """The dB below its peak at which each beam ends.

        A shaped beam without an edge ends with its contours.
        """
        usual = np.where(np.isin(self.texts["pattern"], list(GAINS)), DEFAULT_EDGE, np.inf)
        return np.where(np.isnan(self.numbers["edge"]), usual, self.numbers["edge"])

    @cached_property
    def _colours(self) -> Integers:
        """A number for each beam's colour, which is −1 if it has none."""
        names, numbers = np.unique(colour_keys(self.texts["colour"]), return_inverse=True)
        return np.where(names[numbers] == "", -1, numbers)

    def _shape(self, at: int) -> Contours | GainGrid:
        return SHAPES[self.texts["pattern"][at]].unpacked(self.texts["shape"][at])

    def _round_gains(self, points: Floats) -> Floats:
        """The gains in dB from the peak on (place, beam), with −∞ for shaped beams."""
        gains = np.full((len(points), len(self.names)), -np.inf)
        for pattern, gain in GAINS.items():
            own = self._with_pattern(pattern)
            cosine = directions(points) @ directions(self.centres[own]).T
            sine = np.sqrt(np.maximum(1 - cosine**2, 0))
            gains[:, own] = gain(sine, self.numbers["beamwidth"][own])
        return gains

    def _strongest_round_beam(self, points: Floats) -> tuple[Integers, Floats, Floats]:
        """The strongest round beam that reaches each place, its EIRP or −∞, and its I/C."""
        gains = self._round_gains(points)
        eirps = self.numbers["eirp"] + gains
        usable = np.where(gains >= -self._edges, eirps, -np.inf)
        best, eirp = usable.argmax(axis=1), usable.max(axis=1)
        interferes = (self._colours == self._colours[best, None]) & (self._colours >= 0)
        interferes[np.arange(len(best)), best] = False
        power = np.exp(eirps * (np.log(10) / 10), where=interferes, out=np.zeros_like(eirps))
        return (
            best,
            eirp,
            power.sum(axis=1) / 10 ** (eirps[np.arange(len(best)), best].clip(-300) / 10),
        )

    def illuminate(self, lat: Floats, lon: Floats) -> Illumination:
        """The strongest beam, its EIRP and its C/I at places that see the satellite."""
        points = self.view.uv_of_places(lat, lon)
        slabs = np.array_split(points, len(points) * len(self.names) // _SLAB + 1)
        found = zip(*map(self._strongest_round_beam, slabs), strict=True)
        best, eirp, share = (np.concatenate(parts) for parts in found)
        centres, edges = self.centres, self._edges
        for at in self._with_pattern(*SHAPES):
            gains = self._shape(at).gain(points - centres[at])
            wins = (gains >= -edges[at]) & (self.numbers["eirp"][at] + gains > eirp)
            best[wins], eirp[wins], share[wins] = at, self.numbers["eirp"][at] + gains[wins], 0
        is_reached = np.isfinite(eirp)
        return Illumination(
            beam=np.array([*self.names, NO_BEAM], object)[np.where(is_reached, best, -1)],
            eirp=np.where(is_reached, eirp, np.nan),
            interference=-10 * np.log10(np.where(is_reached & (share > 0), share, np.nan)),
        )

    @property
    def footprint_depths(self) -> Floats:
        """The dB below each beam's peak at which its footprint ends.

        That is 3 dB, unless a shaped beam has no such contour.
        """
        depths = np.full(len(self.names), _FOOTPRINT_DEPTH)
        for at in self._with_pattern(*SHAPES):
            depths[at] = abs(self._shape(at).outlined_level(-_FOOTPRINT_DEPTH))
        return depths

    def footprints(self, *, to_edge: bool = False) -> dict[str, Geometry]:
        """Each beam's area on the ground: down to `footprint_depths`, or else out to its edge."""
        depths = self._edges if to_edge else np.full(len(self.names), _FOOTPRINT_DEPTH)
        found = {}
        for at, centre in enumerate(self.centres):
            if self.texts["pattern"][at] in SHAPES:
                area = self._shape(at).above(-depths[at])
            else:  # the main lobe is nearly a parabola, and lies within it
                angle = self.numbers["beamwidth"][at] / 2 * np.sqrt(depths[at] / 3)
                area = shapely.Point(0, 0).buffer(np.sin(np.radians(min(angle, 90))), 16)
            found[self.names[at]] = self.view.on_ground(shifted(area, *centre))
        return found

    def contours(self) -> Iterator[tuple[int, float, Geometry]]:
        """Each contour as its beam's index, its level in dBW and its area on the ground.

        A beam that was not given by contours has one, which is its footprint.
        """
        footprints, depths = list(self.footprints().values()), self.footprint_depths
        for at, centre in enumerate(self.centres):
            peak = float(self.numbers["eirp"][at])
            if self.texts["pattern"][at] != "contours":
                yield at, peak - float(depths[at]), footprints[at]
                continue
            for level, area in Contours.unpacked(self.texts["shape"][at]).areas.items():
                yield at, peak + level, self.view.on_ground(shifted(area, *centre))
