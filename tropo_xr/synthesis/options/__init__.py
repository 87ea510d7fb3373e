"""The options of a run, such as seasons and moving links. Each is one `Option`."""

import xarray as xr

from .moving import Moving
from .option import Option
from .replay import Replay
from .seasons import Seasons

__all__ = ["OPTIONS", "SETTINGS", "Moving", "Option", "Replay", "Seasons", "options_of"]

# In the order in which they are applied. It is part of a run's identity, so a new one goes last.
OPTIONS: tuple[type[Option], ...] = (Seasons, Moving, Replay)
SETTINGS = tuple(key for kind in OPTIONS for key in kind.settings)


def options_of(run: xr.Dataset) -> tuple[Option, ...]:
    """Return the options that a run was made with, from its variables and attributes."""
    kept = (kind.kept_in(run) for kind in OPTIONS)
    return tuple(option for option in kept if option is not None)
