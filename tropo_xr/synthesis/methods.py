"""Every synthesiser of P.1853 as data: its filters, its spatial laws and its transforms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Singles
from ..base.geometry import RAIN_CORRELATION, DistanceLaw
from ..base.probability import q_inverse
from . import curves
from .calls import (
    Bridge,
    Call,
    CapInRain,
    Columns,
    Conditional,
    OffsetLognormal,
    Scale,
    Scintillation,
    SeriesName,
    Total,
    WeibullTransform,
)

CallMaker = Callable[[Columns], list[Call]]


class Filter(NamedTuple):
    """A first-order low-pass filter on the white noise of this name."""

    noise: str
    rate: float  # β in 1/s
    weight: float  # γ


@dataclass(frozen=True)
class Process:
    """A standard normal process: the weighted sum of its filters."""

    filters: tuple[Filter, ...]
    law: DistanceLaw | None = None  # without one, places are independent


@dataclass(frozen=True)
class SynthesisMethod:
    """One synthesiser: the Gaussian processes that it draws, and the series it makes of them."""

    reference: str
    default: tuple[str, ...]  # the series that a run has unless others are named
    on_request: tuple[str, ...] = ()
    processes: Mapping[str, Process] = field(default_factory=dict)
    transforms: Mapping[str, CallMaker] = field(default_factory=dict)

    def rates(self, noise: str) -> tuple[float, ...]:
        """Return the β of all filters on one noise, whichever series are asked for.

        Together they define how the noise is drawn.
        """
        return tuple(
            f.rate
            for process in self.processes.values()
            for f in process.filters
            if f.noise == noise
        )


def _single(values: Floats) -> Singles:
    return np.asarray(values, dtype=np.float32)


def _thresholds(probability: Floats) -> Singles:
    """Return α (eq. 14 and 25), rounded down so that float32 compares as with the exact one."""
    # It is −∞ where a map's fit coefficient exceeds 100 %.
    exact = q_inverse(np.minimum(probability / 100, 1))
    rounded = _single(exact)
    return np.where(rounded > exact, np.nextafter(rounded, np.float32(-np.inf)), rounded)


def _conditional(gaussian: str, links: Columns, probability: Floats, curve: curves.Curves) -> Call:
    return Conditional(
        SeriesName(gaussian), links["place"], _thresholds(probability), probability / 100, curve
    )


def _rain(links: Columns) -> list[Call]:
    probability, sigma = links["rain_probability"], links["rain_sigma"]
    if "rain_curve" in links:
        curve = curves.exact_rain(
            links["rain_curve_percent"], links["rain_curve"], probability, sigma
        )
    else:
        curve = curves.straight(links["rain_m"], sigma)
    return [_conditional("rain_gaussian", links, probability, curve)]


def _cloud(
    links: Columns, gaussian: str = "cloud_gaussian", shift: Floats | float = 0
) -> list[Call]:
    curve = curves.straight(links["cloud_m"] - shift, links["cloud_sigma"])
    return [_conditional(gaussian, links, links["cloud_probability"], curve)]


def _cloud_with_rain(links: Columns) -> list[Call]:
    """Return the cloud of the total, which follows the rain process and is capped in rain."""
    return [
        *_cloud(links, "rain_gaussian"),
        CapInRain(SeriesName("rain"), _single(links["cloud_cap"])),
    ]


def _weibull(links: Columns, name: str = "vapour") -> list[Call]:
    curve = curves.straight(np.log(links[f"{name}_lambda"]), 1 / links[f"{name}_k"])
    return [WeibullTransform(SeriesName("vapour_gaussian"), links["place"], curve)]


def _scintillation(
    links: Columns, onset: float = float(q_inverse(0.45)), floor: float = 1.0
) -> list[Call]:
    """Return the call of scintillation. The defaults are SS_TOT_10, which P.1853-1 lacks."""
    unit, humidity = SeriesName("unit_scintillation"), SeriesName("vapour_gaussian")
    sigmas = _single(links["scintillation_sigma"])
    return [
        Scintillation(
            unit, links["path"], humidity, links["place"], SeriesName("rain"), sigmas, onset, floor
        )
    ]


def _total(links: Columns) -> list[Call]:
    oxygen = _single(links["oxygen"])
    return [
        Total(
            SeriesName("rain"),
            SeriesName("cloud"),
            SeriesName("vapour"),
            oxygen,
            SeriesName("scintillation"),
        )
    ]


def _offset_rain(links: Columns) -> list[Call]:
    curve = curves.straight(links["rain_m"], links["rain_sigma"])
    return [
        OffsetLognormal(
            SeriesName("rain_gaussian"),
            links["place"],
            _thresholds(links["rain_probability"]),
            curve,
        )
    ]


def _vapour_from_content(links: Columns) -> list[Call]:
    if links["models"] == "2025":  # P.676-13 is linear in the content
        return _weibull(links)
    path = {name: links[name] for name in ("frequency", "elevation", "altitude")}
    curve = curves.vapour_from_content(
        links["vapour_content_k"], links["vapour_content_lambda"], path
    )
    return [WeibullTransform(SeriesName("vapour_gaussian"), links["place"], curve)]


def _liquid_water(links: Columns) -> list[Call]:
    return _cloud(links, shift=np.log(links["cloud_cap"]))


def _cloud_from_content(links: Columns) -> list[Call]:
    return [Scale(SeriesName("liquid_water"), _single(links["cloud_cap"]))]


def _bridged_cloud(links: Columns) -> list[Call]:
    return [
        *_cloud_from_content(links),
        Bridge(SeriesName("rain"), SeriesName("liquid_water"), _single(links["cloud_cap"])),
    ]


def _rain_process(noise: str) -> Process:
    filters = Filter(noise, 9.0186e-4, 0.3746), Filter(noise, 5.0990e-5, 0.7738)  # SS_RA_5
    return Process(filters, RAIN_CORRELATION)


def _vapour_process(noise: str) -> Process:
    filters = (Filter(noise, 3.65e-6, 1),)  # SS_WV_5
    return Process(filters, DistanceLaw(((0.29, 38), (0.71, 900))))  # eq. 9


_CLOUD_PROCESS = Process(
    (Filter("cloud", 5.7643e-4, 0.4394), Filter("cloud", 1.7663e-5, 0.7613)),  # SS_CL_5
    DistanceLaw(((0.55, 24), (0.45, 700))),  # eq. 21
)
_COMPONENTS = ("total", "rain", "cloud", "vapour", "scintillation")
_SECOND_EDITION = {
    "total": SynthesisMethod(
        "Annex 2",
        _COMPONENTS,
        ("rain_gaussian", "vapour_gaussian", "unit_scintillation"),
        {"rain_gaussian": _rain_process("weather"), "vapour_gaussian": _vapour_process("weather")},
        {
            "rain": _rain,
            "cloud": _cloud_with_rain,
            "vapour": _weibull,
            "scintillation": _scintillation,
            "total": _total,
        },
    ),
    "rain": SynthesisMethod(
        "Annex 1 §5",
        ("rain",),
        ("rain_gaussian",),
        {"rain_gaussian": _rain_process("rain")},
        {"rain": _rain},
    ),
    "cloud": SynthesisMethod(
        "Annex 1 §4",
        ("cloud",),
        ("cloud_gaussian",),
        {"cloud_gaussian": _CLOUD_PROCESS},
        {"cloud": _cloud},
    ),
    "vapour": SynthesisMethod(
        "Annex 1 §3",
        ("vapour",),
        ("vapour_gaussian",),
        {"vapour_gaussian": _vapour_process("vapour")},
        {"vapour": _weibull},
    ),
    "scintillation": SynthesisMethod("Annex 1 §6", ("unit_scintillation",)),
    "oxygen": SynthesisMethod("Annex 1 §2", ()),
}


def _first_rain(noise: str) -> Process:
    return Process((Filter(noise, 2e-4, 1),))  # §2.2 step B1


def _first_cloud(noise: str) -> Process:
    filters = Filter(noise, 7.17e-4, 0.349), Filter(noise, 2.01e-5, 0.830)  # §4.2 steps B1 to B4
    return Process(filters)


_FIRST_VAPOUR_RATE = 3.24e-6  # §5.2 step B1
_FIRST_VAPOUR: dict[str, CallMaker] = {
    "vapour": _vapour_from_content,
    "vapour_content": lambda links: _weibull(links, "vapour_content"),
}
_FIRST_EDITION = {
    "total": SynthesisMethod(
        "§6",
        _COMPONENTS,
        (
            "liquid_water",
            "vapour_content",
            "rain_gaussian",
            "cloud_gaussian",
            "vapour_gaussian",
            "unit_scintillation",
        ),
        {
            "rain_gaussian": _first_rain("weather"),
            "cloud_gaussian": _first_cloud("weather"),  # eq. 19, with C_RC = 1
            "vapour_gaussian": Process(  # eq. 20, with C_CV = 0.8
                (
                    Filter("weather", _FIRST_VAPOUR_RATE, 0.8),
                    Filter("humidity", _FIRST_VAPOUR_RATE, 0.6),
                )
            ),
        },
        {
            "rain": _offset_rain,
            "liquid_water": _liquid_water,
            "cloud": _bridged_cloud,
            **_FIRST_VAPOUR,
            "scintillation": lambda links: _scintillation(links, onset=0, floor=0),
            "total": _total,
        },
    ),
    "rain": SynthesisMethod(
        "§2",
        ("rain",),
        ("rain_gaussian",),
        {"rain_gaussian": _first_rain("rain")},
        {"rain": _offset_rain},
    ),
    "cloud": SynthesisMethod(
        "§4",
        ("cloud", "liquid_water"),
        ("cloud_gaussian",),
        {"cloud_gaussian": _first_cloud("cloud")},
        {"liquid_water": _liquid_water, "cloud": _cloud_from_content},
    ),
    "vapour": SynthesisMethod(
        "§5",
        ("vapour", "vapour_content"),
        ("vapour_gaussian",),
        {"vapour_gaussian": Process((Filter("vapour", _FIRST_VAPOUR_RATE, 1),))},
        _FIRST_VAPOUR,
    ),
    "scintillation": SynthesisMethod("§3", ("unit_scintillation",)),
    "oxygen": SynthesisMethod("§6.2 steps C13 and C14", ()),
}
METHODS = {"P.1853-2": _SECOND_EDITION, "P.1853-1": _FIRST_EDITION}
