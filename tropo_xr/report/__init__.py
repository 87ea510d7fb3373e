"""The HTML pages of a run and of a coverage study, and plots as matplotlib functions.

Each plot returns the axes that it drew on.
"""

from .coverage.page import write_coverage
from .curves import plot_diversity, plot_exceedance, plot_fade_duration, plot_fade_slope
from .day import plot_day
from .geography import plot_map, plot_sites
from .page import write

__all__ = [
    "plot_day",
    "plot_diversity",
    "plot_exceedance",
    "plot_fade_duration",
    "plot_fade_slope",
    "plot_map",
    "plot_sites",
    "write",
    "write_coverage",
]
