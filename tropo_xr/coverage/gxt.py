"""GXT, in which ITU's GIMS keeps a satellite's gain contours and service areas."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry

from ..base.arrays import Floats
from ..base.files import PathLike, read_small_file
from ..base.text import decode
from ..errors import InputError, InputWarning, warn
from .polygons import area_of

_HEADERS = ("coheader", "saheader")
_CROSS_POLAR = "a cross-polar pattern (polar_disc is X), whose gains are no EIRP"


@dataclass(frozen=True)
class _GxtSection:
    """A title in square brackets, and the lines of `key=value` below it."""

    source: str
    title: str
    entries: dict[str, str] = field(default_factory=dict)  # under keys in lower case

    def __str__(self) -> str:
        return f"{self.source}, [{self.title}]"

    def numbers(self, key: str, count: int) -> list[float]:
        """The value of a key, as so many numbers between semicolons."""
        if key not in self.entries:
            raise InputError(f"{self} lacks {key}; is the file cut short?")
        text = self.entries[key]
        try:
            values = [float(part.replace(",", ".")) for part in text.rstrip(";").split(";")]
        except ValueError:
            values = []
        if len(values) != count or not np.isfinite(values).all():
            raise InputError(f"{self}: cannot read {key} from {text!r:.60}")
        return values

    def number(self, key: str) -> float:
        return self.numbers(key, 1)[0]

    def check_count(self, key: str, found: int) -> None:
        """Refuse a file that announces another number of items than were found."""
        if key in self.entries and self.number(key) != found:
            raise InputError(
                f"{self} gives {key} as {self.entries[key]}, and {found} follow; "
                "is the file cut short?"
            )

    def points(self, keys: list[str]) -> Floats:
        """The points under these keys, in (lon, lat)."""
        points = np.array([self.numbers(key, 2) for key in keys]).reshape(-1, 2)
        if (np.abs(points) > (360, 90)).any():
            raise InputError(f"{self} has a point that is no longitude;latitude")
        return points

    def line(self) -> Floats:
        """The points p1, p2 and so on, in (lon, lat)."""
        count = sum(bool(re.fullmatch(r"p\d+", key)) for key in self.entries)
        self.check_count("n_point", count)
        return self.points([f"p{number}" for number in range(1, count + 1)])


class _GxtDiagram(NamedTuple):
    """The header of one beam or service area, and the sections that follow it."""

    header: _GxtSection
    sections: list[_GxtSection]

    def numbered(self, letters: str, count_key: str) -> list[_GxtSection]:
        """The sections such as [C1] and [C2], as many as the header's `count_key` says."""
        found = [one for one in self.sections if re.fullmatch(rf"(?i){letters}\d+", one.title)]
        self.header.check_count(count_key, len(found))
        return found

    @property
    def name(self) -> str:
        return self.header.entries.get("beam_id") or self.header.source

    @property
    def is_cross_polar(self) -> bool:
        return self.header.entries.get("polar_disc", "C").upper().startswith("X")

    @property
    def why_unusable(self) -> str:
        """Why the diagram is of no transmitting beam, or "" if it is of one."""
        entries = self.header.entries
        if self.header.title.lower() == "saheader":
            return "a service area, which has no gains; give it as the region"
        if entries.get("emi_rcp", "E").upper().startswith("R"):
            return "a receiving beam (emi_rcp is R), whose gains are no EIRP"
        return ""


class GainContours(NamedTuple):
    """One beam's peaks and contours, in (lon, lat) and in dB from its highest peak."""

    name: str
    satellite_lon: float
    peaks: list[tuple[Floats, float]]  # the highest first
    lines: dict[float, list[Floats]]
    highest: float  # the level that the file gives that peak
    is_cross_polar: bool


def _sections(path: PathLike) -> list[_GxtSection]:
    source, raw = read_small_file(path)
    sections: list[_GxtSection] = []
    for line in decode(raw, source).splitlines():
        if title := re.fullmatch(r"\s*\[\s*(\w+)\s*\]\s*", line):
            sections.append(_GxtSection(source, title[1]))
        elif sections and (entry := re.fullmatch(r"\s*(\w+)\s*=(.*)", line)):
            key, value = entry[1].lower(), entry[2].strip()
            if sections[-1].entries.setdefault(key, value) != value:
                raise InputError(f"{sections[-1]} has {key} twice")
    if not any(section.title.lower() in _HEADERS for section in sections):
        raise InputError(f"{source} is not GXT: it has no [COHeader] and no [SAHeader]")
    return sections


def _diagrams(sections: list[_GxtSection]) -> list[_GxtDiagram]:
    diagrams: list[_GxtDiagram] = []
    for section in sections:
        if section.title.lower() in _HEADERS:
            diagrams.append(_GxtDiagram(section, []))
        elif diagrams:
            diagrams[-1].sections.append(section)
    return diagrams


def _satellite_lon(sections: list[_GxtSection]) -> float:
    found = {one.number("long_nom") for one in sections if one.title.lower() == "geomain"}
    if len(found) != 1:
        raise InputError(f"{sections[0].source} needs the long_nom of one satellite in [GeoMain]")
    return found.pop()


def _gain_contours(diagram: _GxtDiagram, satellite_lon: float) -> GainContours:
    """A diagram's peaks and contours, with all gains taken from the peak.

    A boresight may have an absolute level, and the contours absolute ones or ones from the peak.
    """
    contours = diagram.numbered("c", "n_cont")
    boresights = diagram.numbered("b", "n_bore")
    if not contours or not boresights:
        raise InputError(f"{diagram.header} needs a boresight and a contour")
    boresights.sort(key=lambda section: -section.number("gain"))
    highest = max(boresights[0].number("gain"), 0)
    peaks = []
    for section in boresights:
        gain = section.number("gain")
        key = "p1" if "p1" in section.entries and "p" not in section.entries else "p"
        peaks.append((section.points([key])[0], gain - highest if gain > 0 else gain))
    top = max(section.number("gain") for section in contours)
    if top > highest:
        raise InputError(f"{diagram.header} has a contour at {top:g} dB, above its boresight")
    reference = highest if top > 0 else 0
    lines: dict[float, list[Floats]] = {}
    for section in contours:
        lines.setdefault(round(section.number("gain") - reference, 9), []).append(section.line())
    return GainContours(diagram.name, satellite_lon, peaks, lines, highest, diagram.is_cross_polar)


def gain_contours(path: PathLike, *, has_stated_levels: bool) -> list[GainContours]:
    """Read each transmitting, co-polar beam of a GXT file, and warn of any others.

    Some programs mark every beam as cross-polar. So a file that has no other kind is read too, once
    the user has stated what its levels are.
    """
    sections = _sections(path)
    source, diagrams = sections[0].source, _diagrams(sections)
    sending = [diagram for diagram in diagrams if not diagram.why_unusable]
    if not sending:
        raise InputError(f"{source} holds {diagrams[0].why_unusable}")
    usable = [diagram for diagram in sending if not diagram.is_cross_polar]
    if not usable and not has_stated_levels:
        raise InputError(
            f"{source} holds {_CROSS_POLAR}. If that mark is wrong, say what the levels are: "
            "levels='eirp' (--beam-levels eirp) for dBW, or 'gain' with the peak as eirp="
        )
    usable = usable or sending
    for diagram in diagrams:
        if diagram not in usable:
            reason = diagram.why_unusable or _CROSS_POLAR
            warn(f"{source}: ignored {diagram.name!r}, {reason}", InputWarning)
    satellite_lon = _satellite_lon(sections)
    return [_gain_contours(diagram, satellite_lon) for diagram in usable]


def service_areas(path: PathLike) -> Iterator[tuple[str, Geometry]]:
    """Read the name and the area of each region in a GXT file's service areas."""
    sections = _sections(path)
    diagrams = [one for one in _diagrams(sections) if one.header.title.lower() == "saheader"]
    regions = [(one, section) for one in diagrams for section in one.numbered("sr", "n_rgn")]
    if not regions:
        raise InputError(f"{sections[0].source} has no service area; gain contours are for beams")
    for diagram, section in regions:
        ring = section.line()
        if section.entries.get("discrete", "N").upper().startswith("Y") or len(ring) < 3:
            raise InputError(f"{section} lists single places, which enclose no region")
        name = section.entries.get("rgn_name") or diagram.name
        yield name, area_of(shapely.Polygon(ring), str(section), goes_short_way=True)
