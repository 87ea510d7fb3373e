"""Seasons, from the monthly laws of rain in P.837's Annex 1.

Nothing is fitted, and the year's statistics stay. A month turns the rain process G into a score G′
that is standard normal over the whole year. In rain, G′ is the annual score of the month's rain
rate. Out of rain, G is shifted so that the two thresholds meet, and one map for all months makes
the result normal. Probabilities are fractions here.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..base.arrays import Floats
from ..base.probability import q_function, q_inverse
from ..itu import p837
from ..sites.batch import Batch

_DRIEST = 1e-6  # the probability of rain in a month without any
_SHARES = p837.DAYS / p837.DAYS.sum()


class Months(NamedTuple):
    """The law of rain in each month, on (link, month)."""

    probability: Floats
    centre: Floats  # the mean of ln R in rain, in standard deviations

    @classmethod
    def of(cls, rainfall: Floats, temperature: Floats, days: Floats = p837.DAYS) -> "Months":
        law = p837.monthly_rain(
            monthly_rainfall=rainfall, monthly_temperature=temperature, days=days
        )
        return cls(np.maximum(law.probability / 100, _DRIEST), law.m / p837.SIGMA)

    @property
    def threshold(self) -> Floats:
        return q_inverse(self.probability)


class Year(NamedTuple):
    """The mixture of twelve months. Its functions take and give values on (link, n)."""

    months: Months

    @property
    def threshold(self) -> Floats:
        return q_inverse(self.months.probability @ _SHARES)[:, None]

    def wet_score(self, rate: Floats) -> Floats:
        """The annual score G′ of a rain rate, which is given as ln R in standard deviations."""
        months = zip(
            self.months.probability.T * _SHARES[:, None], self.months.centre.T, strict=True
        )
        return q_inverse(
            sum(share[:, None] * q_function(rate - centre[:, None]) for share, centre in months)
        )

    def dry_score(self, depth: Floats) -> Floats:
        """The annual score G′ of dry weather, in which G lies `depth` from the month's threshold."""
        months = zip(_SHARES, self.months.threshold.T, strict=True)
        below = sum(share * special.ndtr(depth + threshold[:, None]) for share, threshold in months)
        return special.ndtri(np.asarray(below))

    def score(self, gaussian: Floats, month: Months) -> Floats:
        """The annual score G′ of the rain process G in one month, whose law is on (link, 1)."""
        share = np.minimum(q_function(gaussian) / month.probability, 1)
        wet = self.wet_score(q_inverse(share) + month.centre)
        return np.where(share < 1, wet, self.dry_score(np.minimum(gaussian - month.threshold, 0)))


def annual_percent(links: Batch, percent: Floats) -> Floats:
    """The percentage of the year for the rain that `links["calendar_month"]` exceeds for `percent`
    of its time.
    """
    months = Months.of(links["monthly_rainfall"], links["monthly_temperature"])
    own = links["calendar_month"].astype(int)[:, None] - 1
    month = Months(*(np.take_along_axis(values, own, axis=1) for values in months))
    return 100 * q_function(Year(months).score(q_inverse(percent / 100), month))
