"""The defaults that the public functions and the command's flags have in common.

This module imports nothing, so that `tropo-xr --help` can quote them and still answer at once.
"""

from typing import Final

# Links and their climate
MODELS: Final = "2019"
RAIN_RATE_METHOD: Final = "map"
RESOLUTION: Final = 0.25  # degrees between the cells of a grid
LAPSE_RATE: Final = 6.5  # K/km
HANDOVER_INTERVAL: Final = "15s"

# Series
STEP: Final = "1s"
IMPAIRMENT: Final = "total"
EDITION: Final = "P.1853-2"
DISTRIBUTION: Final = "lognormal"
TRUST: Final = 0.78  # in a record to replay; fitted for a reanalysis against one gauge

# Fades and their traces
FADE_COUNT: Final = 10
TICK: Final = "1s"  # OpenSAND's refresh period

# Service
MODCODS: Final = "dvb-s2x"
ACM_MARGIN: Final = 0.5  # dB, in commands and pages; `acm` and `capacity` themselves take none
SWITCH_DELAY: Final = 30  # s, in the report

# The coverage study
COVERAGE_TARGET: Final = 99.7  # % of availability, from which a place counts as served
COVERAGE_PERCENT: Final = 0.1  # of the time, for the map of attenuation
COVERAGE_STEP: Final = "10min"  # of the storms
