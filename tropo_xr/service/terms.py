"""The terms of a link budget, the C/N that they give under a fade, and what power control leaves."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Floats
from ..base.geometry import geostationary
from ..base.glossary import TERMS
from ..itu import p618
from ..prediction.curves import attenuations
from ..sites.batch import Batch
from ..sites.preparation import prepare_links
from ..sites.rules.geometry import has_moving_links, is_moving, is_terrestrial

Reals = NDArray[np.floating]  # float32 for series, and float64 for predictions

_BOLTZMANN = 10 * np.log10(1.380649e-23)  # dBW/(K·Hz)
_LIGHT = 299_792_458  # m/s
_NEPERS = float(np.log(10) / 10)  # in a dB of power
# P.618 §3 is linear in the transmission: the sky is this much warmer when it is opaque.
_SKY_RANGE = float(
    p618.sky_noise_temperature(attenuation=300.0) - p618.sky_noise_temperature(attenuation=0.0)
)


def free_space_loss(distance: Floats, frequency: Floats) -> Floats:
    """The free-space loss in dB, for a distance in km and a frequency in GHz."""
    return 20 * np.log10(4 * np.pi * distance * frequency * 1e12 / _LIGHT)


def _decibels(offset: Reals | float, factor: Reals, level: Reals) -> Reals:
    """10 log(offset + factor · 10^(level / 10)), in the memory of `level`."""
    level = np.asarray(level)
    np.multiply(level, _NEPERS, out=level)
    np.exp(level, out=level)
    np.multiply(level, factor, out=level)
    np.add(level, offset, out=level)
    np.log(level, out=level)
    return np.multiply(level, 1 / _NEPERS, out=level)


class Terms(NamedTuple):
    """The terms of each link's budget, as arrays that broadcast against the attenuation.

    What a link lacks has the value that changes nothing.
    """

    in_vacuum: Reals  # Es/N0 in dB without any air, and for a moving link at 1 km
    clear_air: Reals  # dB of the median gas, and for a moving link at the zenith
    # The rise of the system noise from a clear path to an opaque one, over its usual value
    sky_share: Reals
    power_control: Reals
    interference: Reals  # I/C, as a ratio

    @classmethod
    def of(cls, links: Batch, *, for_series: bool = False) -> "Terms":
        direct = ~links.missing("clear_sky_cnr")
        moving = is_moving(links)
        links.refuse(
            direct & moving,
            "clear_sky_cnr is for a fixed link; give eirp, figure_of_merit and symbol_rate",
        )
        needed = {
            "eirp": links["eirp"],
            "figure_of_merit": _figure_of_merit(links),
            "symbol_rate": links["symbol_rate"],
        }
        for name, values in needed.items():
            links.refuse(
                ~direct & np.isnan(values), f"the budget needs {name}, or else clear_sky_cnr"
            )
        distance = np.where(moving, 1, _distance(links))
        links.refuse(
            ~direct & np.isnan(distance),
            "the budget needs distance, satellite_lon or clear_sky_cnr",
        )
        links.refuse(links["uplink"] % 1 != 0, "uplink must be True or False")
        is_down = links["uplink"] == 0
        links.refuse(
            is_down & (links["power_control"] > 0),
            "power_control is for an uplink, and uplink=False or a system_temperature marks a "
            "downlink; give uplink=True (--uplink), or no power_control",
        )
        system_temperature = np.where(is_down, links["system_temperature"], np.nan)
        clear_air = median_gas(links, for_series=for_series)
        sky = p618.sky_noise_temperature(attenuation=clear_air)
        links.refuse(
            system_temperature < sky,
            lambda at: (
                f"system_temperature is below that of the clear sky, {sky[at]:.0f} K at "
                f"{links['elevation'][at]:.0f}° of elevation"
            ),
        )
        power = (
            links["eirp"] + needed["figure_of_merit"] - np.nan_to_num(links["losses"]) - _BOLTZMANN
        )
        worked_out = (
            power
            - free_space_loss(distance, links["frequency"])
            - 10 * np.log10(1e6 * links["symbol_rate"])
        )
        return cls(
            np.where(direct, links["clear_sky_cnr"] + clear_air, worked_out),
            clear_air,
            np.nan_to_num(_SKY_RANGE / system_temperature),
            np.nan_to_num(links["power_control"]),
            np.nan_to_num(10 ** (-links["interference"] / 10)),
        )

    def along_pass(
        self, moving: NDArray[np.bool_] | bool, elevation: Reals, distance: Reals
    ) -> "Terms":
        """The terms of moving links at these elevations and distances."""
        spreading = np.where(moving, 2 / _NEPERS * np.log(distance), 0)
        airmass = np.where(moving, 1 / np.sin(np.where(moving, elevation, 90) * (np.pi / 180)), 1)
        return self._replace(
            in_vacuum=self.in_vacuum - spreading, clear_air=self.clear_air * airmass
        )

    def cnr(
        self, attenuation: Reals, scintillation: Reals | float, out: Reals | None = None
    ) -> Reals:
        """Es/N0 in dB, with interference as noise.

        Scintillation absorbs nothing, and so adds no noise.
        """
        cnr = np.subtract(self.in_vacuum, attenuation, out=out)
        if self.power_control.any():
            made_up = np.clip(attenuation - self.clear_air, 0, self.power_control)
            cnr = np.add(cnr, made_up, out=out)
        if self.sky_share.any():
            clear = 1 + self.sky_share * np.exp(-_NEPERS * self.clear_air)
            noise = _decibels(clear, -self.sky_share, scintillation - attenuation)
            cnr = np.subtract(cnr, noise, out=out)
        if self.interference.any():
            cnr = np.subtract(cnr, _decibels(1, self.interference, cnr.copy()), out=out)
        return cnr


def _figure_of_merit(links: Batch) -> Floats:
    """The given G/T, or else that of a downlink's dish, whose gain is η (π D / λ)²."""
    wavelength = _LIGHT / (1e9 * links["frequency"])
    gain = links["antenna_efficiency"] * (np.pi * links["antenna_diameter"] / wavelength) ** 2
    of_dish = 10 * np.log10(gain / links["system_temperature"])
    takes_dish = links.missing("figure_of_merit") & (links["uplink"] == 0)
    return np.where(takes_dish, of_dish, links["figure_of_merit"])


def _distance(links: Batch) -> Floats:
    station = links["lat"], links["lon"], links["altitude"]
    _, _, to_satellite = geostationary(*station, links["satellite_lon"])
    of_path = np.where(is_terrestrial(links), links["path_length"], to_satellite)
    return np.where(links.missing("distance"), of_path, links["distance"])


def median_gas(links: Batch, *, for_series: bool) -> Floats:
    """The median gas, by a run's own laws or else as predicted. Terrestrial links have none."""
    slant = ~is_terrestrial(links)
    gas = np.zeros(links.size)
    if for_series and {"oxygen", "vapour_k", "vapour_lambda"} <= set(links.given):
        gas = links["oxygen"] + links["vapour_lambda"] * np.log(2) ** (1 / links["vapour_k"])
    gas[slant & (gas == 0)] = np.nan
    wanted = np.isnan(gas) & slant
    if wanted.any():
        gas[wanted] = attenuations(links.subset(wanted), np.array([[50.0]]), "total")["gas"][:, 0]
    return np.where(slant, gas, 0)


def _control_terms(links: Batch) -> dict[str, Floats]:
    return {
        "clear_air": median_gas(links, for_series=True),
        "power_control": np.nan_to_num(links["power_control"]),
        "moving": is_moving(links).astype(float),
    }


def with_members_of(loss: xr.Variable, *terms: xr.Variable) -> xr.Variable:
    """The attenuation, repeated along any dimension on which terms were swept after it was made."""
    swept = {
        dim: size for term in terms for dim, size in term.sizes.items() if dim not in loss.dims
    }
    return loss.set_dims(swept | dict(loss.sizes)) if swept else loss


def _beyond_control(loss: Reals, clear_air: Reals, power_control: Reals) -> Reals:
    excess = loss - clear_air.astype(loss.dtype)
    excess -= np.clip(excess, 0, power_control.astype(loss.dtype))
    return excess


def residual_fade(run: xr.Dataset) -> xr.Variable | None:
    """The fade in dB beyond clear sky that power control leaves, or None without links and their
    series.
    """
    names = [name for name in ("total", "rain") if name in run]
    if not names or not {"lat", "lon", "frequency"} <= set(run.variables):
        return None
    links = prepare_links(run)
    outputs = dict.fromkeys(("clear_air", "power_control", "moving"))
    terms = links.evaluate(_control_terms, outputs)
    clear_air = terms["clear_air"].variable
    if names[0] == "rain":
        clear_air = 0 * clear_air
    elif has_moving_links(links.dataset):
        if "elevation" not in run:
            return None
        elevation = run["elevation"].variable.where(terms["moving"].variable > 0, 90)
        clear_air = clear_air / np.sin(np.radians(elevation))
    loss = with_members_of(run[names[0]].variable, clear_air, terms["power_control"].variable)
    fade = xr.apply_ufunc(
        _beyond_control,
        loss,
        clear_air,
        terms["power_control"].variable,
        dask="parallelized",
        output_dtypes=[loss.dtype],
        keep_attrs=False,
    )
    fade.attrs = TERMS["residual_fade"].attrs
    return fade
