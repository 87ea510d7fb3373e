"""Statistics of any series in time: synthesised, stored, or a measured log as it is.

Each is a Dask reduction in bounded memory, and is lazy if its series is. To share one pass over the
series, give several to `tx.compute` together. A level is exceeded by values strictly above it. Time
in a gap does not count unless `gaps="out"`, and a site without any valid sample gives NaN.
"""

from .areas import area_mean, outage_share, served
from .clear_sky import as_attenuation
from .distribution import exceedance, exceeded
from .events import deepest_events, fade_duration, find_fades, interfade_duration
from .gateways import gateway_diversity
from .groups import differential_attenuation, diversity_gain, joint_exceedance
from .logs import snap
from .resampling import resample
from .service import throughput
from .slopes import fade_slope

__all__ = [
    "area_mean",
    "as_attenuation",
    "deepest_events",
    "differential_attenuation",
    "diversity_gain",
    "exceedance",
    "exceeded",
    "fade_duration",
    "fade_slope",
    "find_fades",
    "gateway_diversity",
    "interfade_duration",
    "joint_exceedance",
    "outage_share",
    "resample",
    "served",
    "snap",
    "throughput",
]
