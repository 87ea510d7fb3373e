"""Datasets of beams from what a file gives and the keywords add, with how the file was read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..base.interpretation import with_interpretation
from ..base.text import first_few
from ..errors import InputError, InputWarning, warn
from ..maps.interpolation import wrap_longitude
from .eirp_maps import PeakLevel, ShapedBeam
from .patterns import ROUND_PATTERNS, Contours
from .payload import DEFAULT_EDGE, MAX_BEAMS, beam_dataset, colour_keys
from .spots import spread_colours
from .view import SatelliteView


@dataclass(frozen=True)
class BeamKeywords:
    """The keywords of `read_beams`, which fill in what a file lacks."""

    values: dict[str, Any]
    colours: int | None

    def needed(self, name: str, source: str) -> Any:
        """The value of a keyword that `source` cannot do without."""
        if name not in self.values:
            flag = name.replace("_", "-")
            raise InputError(f"{source} does not give the beams' {name}; give {name}= (--{flag})")
        return self.values[name]

    def view(self, source: str) -> SatelliteView:
        return SatelliteView(self.needed("satellite_lon", source))

    def warn_if_given(self, names: Sequence[str], reason: str) -> None:
        """Warn of any of these keywords that was given, and is unused for the `reason`."""
        given = [*self.values, *(["colours"] if self.colours is not None else [])]
        if unused := [name for name in names if name in given]:
            warn(f"the given {', '.join(unused)} is not used, because {reason}", InputWarning)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _span(values: ArrayLike) -> str:
    """The range of some levels, as in "48 to 52.5", or their one value."""
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (np.min(values), np.max(values))))


def summary(beams: xr.Dataset, kind: str, source: str) -> str:
    """The start of a sentence on how many beams were read, with totals to check them by."""
    count, peaks = beams.sizes["beam"], _span(beams["eirp"].values)
    if count > 1:
        names = first_few(beams["beam"].values.tolist(), 3)
        return f"{source} was read as {count:,} {kind} beams ({names}), with peaks of {peaks} dBW"
    lat, lon = (round(beams[name].item(), 2) + 0 for name in ("lat", "lon"))
    return (
        f"{source} was read as 1 {kind} beam, with a peak of {peaks} dBW at latitude {lat:g}° and "
        f"longitude {lon:g}°"
    )


def _meaning_of_levels(peak: PeakLevel) -> str:
    if peak.is_eirp:
        return "EIRP in dBW"
    if peak.level:
        return "absolute gains, of which each beam's highest has the given eirp"
    return "dB from the peak, which has the given eirp"


def _shaped_sentences(dataset: xr.Dataset, beams: Sequence[ShapedBeam], source: str) -> list[str]:
    """What the levels and the points of shaped beams were taken to be."""
    meanings = " or ".join(dict.fromkeys(_meaning_of_levels(beam.peak) for beam in beams))
    sentences = [
        f"{summary(dataset, 'shaped', source)}. Its levels were taken as {meanings}; "
        "levels= (--beam-levels) states what they are."
    ]
    if labels := sum(beam.labels for beam in beams):
        sentences.append(
            f"{source} has {_counted(labels, 'point')} at the level of a contour, taken as labels "
            "and not as peaks."
        )
    if flat := sum(isinstance(beam.shape, Contours) and not beam.shape.peaks for beam in beams):
        sentences.append(
            f"{source} marks no peak for {_counted(flat, 'beam')}, so the level of the highest "
            "contour holds everywhere within it."
        )
    return sentences


def shaped_dataset(
    beams: Sequence[ShapedBeam], view: SatelliteView, source: str, given: BeamKeywords
) -> xr.Dataset:
    """The Dataset of beams that are given by contours or by grids of gains."""
    given.warn_if_given(("beamwidth", "pattern", "colours"), f"the beams of {source} are not round")
    if all(beam.peak.is_eirp for beam in beams):
        given.warn_if_given(("eirp",), f"{source} has levels in dBW, and not from the peak")
    elif "eirp" not in given.values and any(beam.peak.level for beam in beams):
        raise InputError(
            f"{source} has gains of up to {max(beam.peak.level for beam in beams):g} dB, and does "
            "not give the beams' eirp; give eirp= (--eirp), or levels='eirp' (--beam-levels eirp) "
            "if they are EIRP in dBW"
        )
    lat, lon = view.places(np.array([beam.centre for beam in beams]))
    columns: dict[str, ArrayLike] = {
        "lat": lat,
        "lon": wrap_longitude(lon),
        "beamwidth": np.nan,
        "eirp": [b.peak.level if b.peak.is_eirp else given.needed("eirp", source) for b in beams],
        "colour": "",
        "pattern": ["contours" if isinstance(b.shape, Contours) else "grid" for b in beams],
        "edge": given.values.get("edge", np.nan),
        "satellite_lon": view.satellite_lon,
        "shape": np.array([beam.shape.packed() for beam in beams], object),
    }
    dataset = beam_dataset([beam.name for beam in beams], columns)
    return with_interpretation(dataset, *_shaped_sentences(dataset, beams, source))


def round_dataset(
    names: list[str] | None, columns: dict[str, Any], source: str, given: BeamKeywords
) -> xr.Dataset:
    """The Dataset of round beams, from the columns of their table."""
    if (count := len(columns["lat"])) > MAX_BEAMS:
        raise InputError(
            f"{source} has {count:,} rows, which are no evenly spaced grid of levels, and there "
            f"must be 1 to {MAX_BEAMS:,} round beams"
        )
    given.warn_if_given(("levels", "group_by"), f"the beams of {source} are round")
    defaults: dict[str, Any] = {"edge": DEFAULT_EDGE, "pattern": ROUND_PATTERNS[0]}
    for name in ("beamwidth", "eirp", "satellite_lon", *defaults):
        absent = pd.isna(columns.get(name, np.nan))
        if not np.any(absent):
            given.warn_if_given((name,), f"every row of {source} has its own")
            continue
        value = (defaults | given.values).get(name)
        value = given.needed(name, source) if value is None else value
        columns[name] = np.where(absent, value, columns.get(name, value))
    if "colour" in columns:
        given.warn_if_given(("colours",), f"{source} has a column of them")
    elif given.colours is not None:
        view = SatelliteView(np.ravel(columns["satellite_lon"])[0])
        columns["colour"] = spread_colours(
            view.uv_of_places(columns["lat"], columns["lon"]), given.colours
        )
    elif len(columns["lat"]) > 1:
        warn(
            f"{source} has no column 'colour', so no beam interferes with another; "
            "colours= (--colours) deals that many out",
            InputWarning,
        )
    beams = beam_dataset(names, {"colour": ""} | columns)
    colours = set(colour_keys(beams["colour"].values.astype(str).tolist())) - {""}
    return with_interpretation(
        beams,
        f"{summary(beams, 'round', source)}, in {_counted(len(colours), 'colour')}; "
        "levels= (--beam-levels) makes the rows a grid of levels.",
    )
