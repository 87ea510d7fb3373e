"""P.1853-1 step C10: a straight line across each run of discarded cloud samples, wherever its ends
lie.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Singles
from ..errors import InputError
from .calls import Call, Series, Slab

_FIRST_SEARCH, _LONGEST_SEARCH = 2**12, 2**27  # samples


def _discarded(rain: Singles, liquid_water: Singles) -> NDArray[np.bool_]:
    return (rain > 0) & (liquid_water > 1)  # eq. 21


@dataclass(frozen=True)
class Bridge(Call):
    rain: Series
    liquid_water: Series
    cloud_per_water: Singles

    def _nearest_kept(
        self, slab: Slab, link: int, border: int, direction: int
    ) -> tuple[int, np.float32]:
        """The position and cloud attenuation of the first sample beyond a slab's border that is not
        discarded.
        """
        length = _FIRST_SEARCH
        while length <= _LONGEST_SEARCH:
            start = border if direction > 0 else border - length
            series = slab.elsewhere(link, start, start + length, self.inputs)
            water = series[self.liquid_water.name][0]
            kept = np.flatnonzero(~_discarded(series[self.rain.name][0], water))
            if kept.size:
                nearest = kept[0 if direction > 0 else -1]
                return start + nearest, water[nearest] * self.cloud_per_water[link]
            length *= 2
        raise InputError(
            "rain and thick cloud never let up, so P.1853-1 has no cloud to interpolate; "
            "check the parameters"
        )

    def run(self, slab: Slab, out: Singles) -> None:
        start = slab.start
        discarded = _discarded(slab[self.rain], slab[self.liquid_water])
        for link in np.flatnonzero(discarded.any(axis=1)).tolist():
            gaps = discarded[link]
            kept = np.flatnonzero(~gaps)
            positions, values = start + kept, out[link, kept]
            if gaps[0]:
                position, value = self._nearest_kept(slab, link, start, -1)
                positions, values = np.append(position, positions), np.append(value, values)
            if gaps[-1]:
                position, value = self._nearest_kept(slab, link, start + len(gaps), +1)
                positions, values = np.append(positions, position), np.append(values, value)
            out[link, gaps] = np.interp(start + np.flatnonzero(gaps), positions, values)
