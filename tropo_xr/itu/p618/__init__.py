"""P.618: propagation on Earth-space paths.

Its site-diversity outage is `p1815.joint_exceedance`.
"""

from ._clear_air import beam_spreading_loss, low_angle_fade, scintillation_fade, scintillation_sigma
from ._polarisation import (
    cross_polarisation,
    cross_polarisation_probability,
    scale_cross_polarisation,
)
from ._rain import (
    conditional_attenuation,
    conditional_exceedance,
    diversity_gain,
    rain_attenuation,
    rain_probability,
    scale_rain_attenuation,
)
from ._system import non_geostationary_exceedance, sky_noise_temperature, total_attenuation

# Equation numbers in this folder are those of P.618-12, whose methods edition 13 keeps.
EDITION = "P.618-13"

__all__ = [
    "EDITION",
    "beam_spreading_loss",
    "conditional_attenuation",
    "conditional_exceedance",
    "cross_polarisation",
    "cross_polarisation_probability",
    "diversity_gain",
    "low_angle_fade",
    "non_geostationary_exceedance",
    "rain_attenuation",
    "rain_probability",
    "scale_cross_polarisation",
    "scale_rain_attenuation",
    "scintillation_fade",
    "scintillation_sigma",
    "sky_noise_temperature",
    "total_attenuation",
]
