"""Every quantity's name, unit, meaning and possible values, in one place."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .arrays import Flags, Floats

if TYPE_CHECKING:
    import xarray as xr


# The attribute that says which quantity a variable is, whatever a user calls it
QUANTITY = "quantity"


@dataclass(frozen=True)
class Term:
    """One quantity: how it is described in a Dataset, and which values are possible."""

    units: str
    long_name: str
    low: float = -np.inf
    high: float = np.inf
    above_low: bool = False  # the lower limit itself is impossible
    cf: dict[str, Any] = field(default_factory=dict)
    name: str = ""

    @property
    def attrs(self) -> dict[str, Any]:
        attrs = {"long_name": self.long_name, "units": self.units, **self.cf}
        if self.units == "K":
            attrs["units_metadata"] = "temperature: on_scale"
        if self.name:
            attrs[QUANTITY] = self.name
        return attrs

    def quote(self, value: float) -> str:
        number = f"{value:.10g}"
        if self.units.startswith("degree"):
            return f"{number}°"
        if self.units == "1":
            return number
        return f"{number} {self.units}"

    @property
    def requirement(self) -> str:
        limits = []
        if np.isfinite(self.low):
            relation = "above" if self.above_low else "at least"
            limits.append(f"{relation} {self.quote(self.low)}")
        if np.isfinite(self.high):
            limits.append(f"at most {self.quote(self.high)}")
        return " and ".join(limits) or "a finite number"

    def impossible(self, values: Floats) -> Flags:
        too_low = values <= self.low if self.above_low else values < self.low
        return ~np.isfinite(values) | too_low | (values > self.high)


def _positive(units: str, long_name: str, high: float = np.inf) -> Term:
    return Term(units, long_name, 0, high, above_low=True)


LINK = {
    "lat": Term("degrees_north", "latitude", -90, 90, cf={"standard_name": "latitude"}),
    "lon": Term("degrees_east", "longitude", -360, 360, cf={"standard_name": "longitude"}),
    "altitude": Term(
        "km",
        "altitude above mean sea level",
        -0.5,
        9,
        cf={"standard_name": "altitude", "positive": "up"},
    ),
    "frequency": _positive("GHz", "frequency", 1000),
    "elevation": Term("degree", "elevation angle", 0, 90),
    "satellite_lon": Term("degree", "longitude of the geostationary satellite", -360, 360),
    "tilt": Term("degree", "polarisation tilt from the horizontal", -180, 180),
    "antenna_diameter": _positive("m", "antenna diameter", 500),
    "antenna_efficiency": _positive("1", "antenna efficiency", 1),
    "path_length": _positive("km", "length of the terrestrial path", 1000),
    "min_elevation": Term("degree", "lowest elevation that a moving link uses", 0, 90),
}
BUDGET = {
    "eirp": Term("dBW", "equivalent isotropically radiated power", -100, 150),
    "figure_of_merit": Term("dB K-1", "G/T of the receiver in clear sky", -60, 80),
    "symbol_rate": _positive("MBd", "symbol rate", 10_000),
    "distance": _positive("km", "distance to the satellite", 2e6),
    "losses": Term("dB", "fixed losses", 0, 200),
    "interference": Term("dB", "carrier to interference ratio", -50, 200),
    "clear_sky_cnr": Term("dB", "Es/N0 in clear sky", -50, 100),
    "uplink": Term("1", "1 for an uplink, 0 for a downlink", 0, 1),
    "system_temperature": _positive(
        "K", "system noise temperature of a downlink in clear sky", 100_000
    ),
    "power_control": Term("dB", "fade that an uplink makes up", 0, 100),
}
ELEMENTS = {
    "inclination": Term("degree", "inclination", 0, 180),
    "right_ascension": Term("degree", "right ascension of the ascending node", -360, 360),
    "eccentricity": Term("1", "eccentricity", 0, 0.95),
    "argument_of_perigee": Term("degree", "argument of perigee", -360, 360),
    "mean_anomaly": Term("degree", "mean anomaly", -360, 360),
    "mean_motion": Term("day-1", "revolutions a day", 0.1, 17),
    "drag_term": Term("1", "B* of SGP4, per Earth radius", -100, 100),
}
CLIMATE = {
    "rain_rate": Term("mm h-1", "rain rate exceeded for 0.01 % of the year", 0, 1000),
    "point_rain_probability": Term("%", "probability of rain at the station", 0, 100),
    "rain_height": Term("km", "rain height above mean sea level", -1, 10),
    "temperature": Term("K", "mean surface temperature", 150, 350),
    "pressure": Term("hPa", "mean surface pressure, total", 200, 1200),
    "vapour_density": Term("g m-3", "surface water vapour density", 0, 200),
    "wet_refractivity": Term("1", "median wet term of the surface refractivity", 0, 500),
    "liquid_water_m": Term("1", "mean of ln(columnar liquid water / (kg m-2)) in cloud", -20, 5),
    "liquid_water_sigma": _positive(
        "1", "standard deviation of ln(columnar liquid water) in cloud", 5
    ),
    "liquid_water_probability": Term("%", "probability of liquid water", 0, 200),
    "filled": Term("1", "1 where a hole in a map or a record was filled", 0, 1),
}
# On the dimension `map_percent` as well.
CLIMATE_TABLES = {
    "vapour_content_exceeded": _positive("kg m-2", "columnar water vapour exceeded", 500),
    "vapour_density_exceeded": Term("g m-3", "surface water vapour density exceeded", 0, 200),
    "liquid_water_exceeded": Term("kg m-2", "columnar liquid water exceeded", 0, 50),
    "pressure_exceeded": Term("hPa", "surface pressure exceeded", 200, 1200),
    "temperature_exceeded": Term("K", "surface temperature exceeded", 150, 350),
}
# On the dimension `month` as well.
MONTHLY_TABLES = {
    "monthly_rainfall": Term("mm", "mean rainfall in the month", 0, 20_000),
    "monthly_temperature": Term("K", "mean surface temperature in the month", 150, 350),
}
PARAMETERS = {
    "rain_m": Term("1", "mean of ln(rain attenuation / dB)", -100, 10),
    "rain_sigma": _positive("1", "standard deviation of ln(rain attenuation)", 10),
    "rain_probability": Term("%", "probability of rain attenuation", 0, 100),
    "rain_fit_error": Term("%", "largest departure of the rain fit from its points", 0),
    "cloud_m": Term("1", "mean of ln(cloud attenuation / dB)", -100, 15),
    "cloud_sigma": _positive("1", "standard deviation of ln(cloud attenuation)", 10),
    "cloud_probability": Term("%", "probability of cloud attenuation", 0, 200),
    "cloud_cap": _positive(
        "dB", "cloud attenuation of 1 kg m-2 of liquid water, the limit during rain"
    ),
    "cloud_fit_error": Term("%", "largest departure of the cloud fit from its points", 0),
    "vapour_k": Term("1", "Weibull shape of water vapour attenuation", 0.1),
    "vapour_lambda": _positive("dB", "Weibull scale of water vapour attenuation"),
    "vapour_content_k": Term("1", "Weibull shape of columnar water vapour", 0.1),
    "vapour_content_lambda": _positive("kg m-2", "Weibull scale of columnar water vapour", 500),
    "vapour_fit_error": Term("%", "largest departure of the water vapour fit from its points", 0),
    "oxygen": Term("dB", "oxygen attenuation", 0),
    "scintillation_sigma": Term("dB", "standard deviation of scintillation", 0),
}
# Each on a dimension of its own, `<name>_percent`.
PARAMETER_TABLES = {
    "rain_measured": Term("dB", "measured rain attenuation exceeded", 0),
    "cloud_measured": Term("dB", "measured cloud attenuation exceeded", 0),
    "vapour_measured": Term("dB", "measured water vapour attenuation exceeded", 0),
    "rain_curve": Term("dB", "rain attenuation exceeded that the series follows exactly", 0),
}
SERIES = {
    "total": Term("dB", "total attenuation"),
    "rain": Term("dB", "rain attenuation", 0),
    "cloud": Term("dB", "cloud attenuation", 0),
    "vapour": Term("dB", "water vapour attenuation"),
    "scintillation": Term("dB", "scintillation fade"),
    "liquid_water": Term("kg m-2", "columnar liquid water", 0),
    "vapour_content": _positive("kg m-2", "columnar water vapour", 500),
    "rain_gaussian": Term("1", "Gaussian process behind rain"),
    "cloud_gaussian": Term("1", "Gaussian process behind cloud"),
    "vapour_gaussian": Term("1", "Gaussian process behind water vapour"),
    "unit_scintillation": Term("1", "scintillation of unit variance"),
}
GEOMETRY_SERIES = {
    "elevation": LINK["elevation"],
    "azimuth": Term("degree", "azimuth, east of north", -360, 360),
    "distance": BUDGET["distance"],
    "serving": Term(
        "1", "position of the satellite in the orbits; -1 out of view, -2 for a fixed link"
    ),
}
OTHERS = {
    "replay_rain": Term("mm h-1", "rain rate of the replayed record", 0),
    "replay_score": Term("1", "4096 times the normal score of the replayed record"),
    "replay_closing": Term("1", "table that makes a replay's rain process standard normal"),
    "replay_row": Term("1", "position of the link's cell in the replayed record", 0),
    "gas": Term("dB", "gaseous attenuation", 0),
    "percent": _positive("%", "percentage of time", 100),
    "attenuation": Term("dB", "attenuation", 0),
    "threshold": Term("dB", "attenuation threshold"),
    "margin": Term("dB", "fade margin", 0),
    "availability": Term("%", "time within the margin"),
    "outage": Term("%", "time beyond the margin"),
    "bound": Term("1", "1 where the true availability is higher, -1 where it is lower, else 0"),
    "difference": Term("dB", "difference in attenuation", 0),
    "time_share": Term("%", "share of the time that lies in longer events"),
    "fades": Term("1", "number of longer fades"),
    "total_time": Term("s", "time in longer events"),
    "density": Term("s dB-1", "probability density of the fade slope"),
    "resolved": Term("1", "whether the series is long enough for this percentage"),
    "longest": Term("s", "longest event"),
    "cut_short": Term("1", "events that meet a gap or an end of the series"),
    "observed_time": Term("s", "time outside gaps"),
    "intervals": Term("1", "number of longer intervals between fades"),
    "absolute_exceedance": Term("%", "share of slopes of greater magnitude"),
    "standard_deviation": Term("dB s-1", "standard deviation of the fade slope"),
    "samples": Term("1", "number of samples"),
    "spares": Term("1", "number of spare gateways"),
    "implementation_loss": Term("dB", "implementation loss", 0, 30),
    "threshold_per_bit": Term("dB", "Eb/N0 that a MODCOD needs"),
    "bits": Term("1", "bits in a symbol", 0, 20),
    "eirp_density": Term("dBW MHz-1", "EIRP in each MHz of the symbol rate", -100, 150),
    "covered": Term("%", "share of the period that has samples"),
    "beamwidth": _positive("degree", "full width of the beam at 3 dB", 30),
    "spacing": _positive("degree", "angle between neighbouring beams", 30),
    "edge": _positive("dB", "gain below the peak at which the beam ends"),
    "region_share": Term("%", "part of the cell that the regions cover", 0, 100),
    "outage_share": Term("%", "share in outage", 0, 100),
    "served": Term("%", "share that reaches the availability", 0, 100),
    "weight": Term("1", "weight", 0),
    "hysteresis": Term("dB", "hysteresis", 0),
    "delay": Term("s", "switching delay", 0),
    "traffic_availability": Term("%", "mean share of the traffic that is carried"),
    "switches_per_year": Term("1", "switches per year"),
    "outages_per_year": Term("1", "longer outages per year"),
    "gain": Term("dB", "diversity gain"),
    "duration": Term("s", "duration", 0),
    "slope": Term("dB s-1", "fade slope"),
    "cutoff": _positive("Hz", "3 dB cut-off frequency of the low-pass filter"),
    "interval": _positive("s", "interval that the slope is taken over"),
    "separation": Term("km", "distance between the sites", 0),
    "baseline_angle": Term("degree", "angle between the path's azimuth and the baseline", 0, 90),
    "dry_pressure": Term("hPa", "dry air pressure", 0, 1200, above_low=True),
    "relative_humidity": Term("%", "relative humidity", 0, 100),
    "isotherm_height": Term("km", "mean height of the 0 °C isotherm", -1, 10),
    "scale_height": _positive("km", "water vapour scale height"),
    "pressure_scale_height": _positive("km", "pressure scale height"),
    "lapse_rate": Term("K km-1", "change of temperature with height"),
    "equivalent_height": _positive("km", "equivalent height of oxygen"),
    "cnr": Term("dB", "Es/N0"),
    "residual_fade": Term("dB", "fade beyond clear sky that power control leaves"),
    "gateway": Term("1", "position on site of the gateway that carries the feed"),
    "switches": Term("1", "number of switches between gateways"),
    "efficiency": Term("1", "spectral efficiency in bit/symbol", 0, 20),
    "mean_efficiency": Term("1", "mean spectral efficiency in bit/symbol"),
    "bit_rate": Term("Mbit s-1", "bit rate"),
    "mean_bit_rate": Term("Mbit s-1", "mean bit rate"),
    "modcod": Term("1", "position of the MODCOD on mode; -1 in a gap"),
    "mode_share": Term("%", "time served by the MODCOD"),
    "days": Term("day", "length of the month", 28, 31),
    "in_view": Term("%", "time with a satellite in view"),
    "faded": Term("%", "time with a satellite in view, but without service"),
    "unknown": Term("%", "time in gaps that were left out"),
    "gradient_percent": _positive(
        "%", "time with a refractivity gradient below −100 N-units/km", 100
    ),
    "water_fraction": Term("1", "share of the path over water or coast", 0, 1),
    "probability": Term("%", "probability", 0, 100),
    "exceedance": Term("%", "time above the threshold", 0, 100),
    "fade_time": Term("s", "time above the threshold", 0),
    "visibility": Term("%", "time that the satellite spends in the elevation interval", 0, 100),
    "radiating_temperature": _positive("K", "mean radiating temperature"),
}
PREDICTED = ("total", "rain", "cloud", "gas", "scintillation")
# What a link is to its network. No model reads them, so they are no part of a run's identity.
NETWORK_COLUMNS = ("role", "weight")
PER_LINK = LINK | BUDGET | CLIMATE | PARAMETERS
TABLES = CLIMATE_TABLES | MONTHLY_TABLES | PARAMETER_TABLES
TERMS = {
    name: replace(term, name=name)
    for name, term in (PER_LINK | TABLES | SERIES | GEOMETRY_SERIES | ELEMENTS | OTHERS).items()
}
TIME_ATTRS = {
    "standard_name": "time",
    "long_name": "time",
    "axis": "T",
    "units_metadata": "leap_seconds: none",
}
MAP_PERCENT_ATTRS = {"long_name": "percentage of time exceeded", "units": "%"}
_ANY_NUMBER = Term("1", "number")


def main_series(dataset: "xr.Dataset") -> str | None:
    """The total, or else the series of a Dataset that comes nearest to it."""
    return next((name for name in SERIES if name in dataset and "time" in dataset[name].dims), None)


def table_dim(name: str) -> str:
    """The dimension that a table has beside those of the links."""
    if name in MONTHLY_TABLES:
        return "month"
    return "map_percent" if name in CLIMATE_TABLES else f"{name}_percent"


def term_for(name: str) -> Term:
    """A variable's term. `second_margin` has that of a margin, and an unknown name that of a
    number.
    """
    return TERMS.get(name) or TERMS.get(name.partition("_")[2], _ANY_NUMBER)


def as_floats(name: str, values: Any) -> Floats:
    """A user's numbers as a float array. Text, dates and numbers with a unit are refused."""
    is_from_pint = hasattr(type(values), "magnitude")
    is_from_astropy = hasattr(values, "unit") and hasattr(values, "value")
    if is_from_pint or is_from_astropy:
        raise InputError(f"{name} carries a unit; give plain numbers in {term_for(name).units}")
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        if np.asarray(values).dtype.kind in "bcmM":
            raise TypeError
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number or an array of numbers, not {values!r:.60}"
        ) from None


def check_values(
    name: str,
    values: Floats,
    *,
    optional: bool = False,
    has_unit: bool = False,
    locate: Callable[[int], str] = lambda index: "",
) -> None:
    """Refuse impossible values. NaN means "not given" if `optional`. `locate` words a flat index.

    The message guesses at a wrong unit, unless the input `has_unit` of its own.
    """
    term = term_for(name)
    wrong = term.impossible(values)
    if optional:
        wrong = wrong & ~np.isnan(values)
    if wrong.any():
        index = int(np.argmax(wrong))
        value = float(values.flat[index])
        found = "is missing (NaN)" if np.isnan(value) else f"is {term.quote(value)}"
        cause = "" if has_unit else _cause(name, value)
        raise InputError(f"{locate(index)}{name} {found}, but must be {term.requirement}{cause}")


def _cause(name: str, value: float) -> str:
    """The likely cause of an impossible value, as the end of a message."""
    causes = {
        "lat": (90 < abs(value) <= 360, "are latitude and longitude swapped?"),
        "symbol_rate": (10_000 < value < np.inf, "is it in kBd or Bd?"),
        "elevation": (
            90 < value < np.inf,
            "is it a height? Heights go in 'altitude'; 'elevation' is an angle",
        ),
        "altitude": (1 < abs(value) < 9000, "is it in metres?"),
        "rain_height": (10 < value < 10_000, "is it in metres?"),
        "path_length": (1000 < value < np.inf, "is it in metres?"),
        "frequency": (1000 < value < np.inf, "is it in MHz or Hz?"),
        "antenna_efficiency": (1 < value <= 100, "is it in percent?"),
        "temperature": (-90 < value < 60, "is it in °C?"),
        "pressure": (1200 < value < np.inf, "is it in Pa?"),
    }
    applies, cause = causes.get(name, (False, ""))
    return f": {cause}" if applies else ""


def outside_range(name: str, values: ArrayLike, low: float, high: float) -> list[str]:
    """A list with one phrase if any value lies outside a model's range, and else an empty one."""
    flat = np.ravel(values)
    outside = flat[(flat < low) | (flat > high)]
    if not outside.size:
        return []
    term = term_for(name)
    others = f" (and {outside.size - 1} more)" if outside.size > 1 else ""
    return [f"{name} {term.quote(outside[0])}{others} is outside {low:g} to {term.quote(high)}"]
