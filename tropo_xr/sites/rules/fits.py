"""The laws that P.1853 fits to each link's long-term statistics, as rules of a batch."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...base.arrays import Floats
from ...base.glossary import table_dim
from ...base.probability import fit_line, q_inverse, safe_log
from ...itu import p618
from ..batch import Batch, Rule
from .geometry import is_terrestrial
from .model_sets import MODEL_SETS
from .shared import RAIN_PERCENT, VAPOUR_PERCENT, exceeded, fitted_points, predicted_rain

EDITIONS = ("P.1853-2", "P.1853-1")
_FIRST_EDITION = "first_edition"  # a variable
# Ten a decade, over P.618's range
_CURVE_PERCENT = np.append(np.round(10 ** (np.arange(-30, 7) / 10), 10), 5)
VAPOUR = {
    "P.1853-2": ("vapour_k", "vapour_lambda", "vapour_fit_error"),
    "P.1853-1": ("vapour_content_k", "vapour_content_lambda", "vapour_fit_error"),
}


class _Points(NamedTuple):
    """What a law is fitted to: ln(value) against the law's own score, on (link, point)."""

    score: Floats
    value: Floats
    used: NDArray[np.bool_]


class Fitter:
    """The rules that fit the laws of one edition of P.1853.

    `percents` holds the axes of the measured tables that the links have.
    """

    def __init__(self, edition: str, percents: Mapping[str, Floats]) -> None:
        self.first_edition = edition == "P.1853-1"
        self.percents = percents

    @classmethod
    def for_links(cls, links: xr.Dataset, edition: str) -> "Fitter":
        tables = {part: f"{part}_measured" for part in ("rain", "cloud", "vapour")}
        return cls(
            edition,
            {part: links[table_dim(name)].values for part, name in tables.items() if name in links},
        )

    def _measured(self, links: Batch, component: str) -> tuple[Floats, Floats]:
        if component not in self.percents:
            return np.ones(1), np.full((links.size, 1), np.nan)
        values = links[f"{component}_measured"]
        rises = values > np.fmin.accumulate(values, axis=1)
        links.refuse(
            rises.any(axis=1), f"the measured {component} rises with the percentage, and must fall"
        )
        return self.percents[component], values

    def _with_measured(self, links: Batch, component: str, model: _Points, own: _Points) -> _Points:
        """The model's points, replaced by the measured ones for each link that has a table."""
        has_table = ~links.missing(f"{component}_measured")
        links.refuse(
            has_table & (own.used.sum(axis=1) < 2),
            f"the measured {component} needs two points above 0 dB, "
            "at percentages below its probability",
        )
        parts = (model._replace(used=model.used & ~has_table[:, None]), own)
        return _Points(
            score=np.hstack([np.broadcast_to(part.score, part.used.shape) for part in parts]),
            value=np.hstack([np.broadcast_to(part.value, part.used.shape) for part in parts]),
            used=np.hstack([part.used for part in parts]),
        )

    def _truncated(
        self, percent: Floats, values: Floats, probability: Floats, conditional: bool
    ) -> _Points:
        """The points of a log-normal law that holds only for `probability` percent of the time."""
        used = (percent < probability[:, None]) & (values > 0)
        fraction = percent / (np.maximum(probability, 1e-300)[:, None] if conditional else 100)
        return _Points(q_inverse(np.where(used, fraction, 0.5)), values, used)

    def rain_probability(self, links: Batch) -> Floats:
        """The probability of rain on the path (SS_RA_1).

        Terrestrial paths (Annex 3) and edition 1 use the probability at a point.
        """
        point = links["point_rain_probability"]
        geometry = {name: links[name] for name in ("altitude", "elevation", "rain_height")}
        slant = p618.rain_probability(point_rain_probability=point, **geometry)
        probability = np.where(is_terrestrial(links) | self.first_edition, point, slant)
        has_rain = predicted_rain(links, np.array([0.01]))[:, 0] > 0
        can_rain = has_rain & (probability > RAIN_PERCENT[1])
        has_table = ~links.missing("rain_measured")
        return np.where(can_rain, probability, np.where(has_table, point, 0))

    def rain_points(self, links: Batch) -> _Points:
        probability = links["rain_probability"]
        conditional = not self.first_edition
        model = self._truncated(
            RAIN_PERCENT, predicted_rain(links, RAIN_PERCENT), probability, conditional
        )
        model = model._replace(used=fitted_points(RAIN_PERCENT, model.value, probability))
        own = self._truncated(*self._measured(links, "rain"), probability, conditional)
        return self._with_measured(links, "rain", model, own)

    def rain_line(self, links: Batch) -> tuple[Floats, Floats]:
        points = links.once(("points", "rain"), self.rain_points)
        links.refuse(
            (links["rain_probability"] > 0) & (points.used.sum(axis=1) < 2),
            "rain_probability is above 0, but the climate gives no rain to fit; "
            "give rain_m and rain_sigma too",
        )
        return _fit(links, "rain", points)

    def cloud_points(self, links: Batch) -> _Points:
        own = self._truncated(*self._measured(links, "cloud"), links["cloud_probability"], True)
        return self._with_measured(links, "cloud", own, own)

    def cloud_line(self, links: Batch) -> tuple[Floats, Floats]:
        """The m and σ of cloud, from eq. 13 or from the fit to a measured table."""
        from_map = links["liquid_water_m"] + np.log(links["cloud_cap"]), links["liquid_water_sigma"]
        from_table = _fit(links, "cloud", self.cloud_points(links))
        m, sigma = np.where(links.missing("cloud_measured"), from_map, from_table)
        return m, sigma

    def vapour_points(self, links: Batch) -> _Points:
        values = exceeded(links, "vapour_content_exceeded", VAPOUR_PERCENT[None])
        if not self.first_edition:
            values = MODEL_SETS[links.models].vapour_attenuation(links, values)
        model = _Points(np.log(-np.log(VAPOUR_PERCENT / 100)), values, values > 0)
        percent, own = self._measured(links, "vapour")
        score = np.log(-np.log(np.where(percent < 100, percent, 50) / 100))
        return self._with_measured(
            links, "vapour", model, _Points(score, own, (own > 0) & (percent < 100))
        )

    def vapour_law(self, links: Batch) -> tuple[Floats, Floats]:
        """Shape and scale: eq. 1 to 3, or P.1853-1 eq. 12 to 14, which regress the other way."""
        points = links.once(("points", "vapour"), self.vapour_points)
        if self.first_edition:
            intercept, slope = fit_line(safe_log(points.value), points.score, points.used)
            return slope, np.exp(-intercept / slope)
        intercept, slope = _fit(links, "vapour", points)
        fitted = 1 / slope, np.exp(intercept)
        if not MODEL_SETS[links.models].laws:
            return fitted
        shape, scale = np.where(links.missing("vapour_measured"), _law_of_content(links), fitted)
        return shape, scale

    def rain_error(self, links: Batch) -> Floats:
        points = links.once(("points", "rain"), self.rain_points)
        return _largest_error(points, links["rain_m"], links["rain_sigma"])

    def cloud_error(self, links: Batch) -> Floats:
        return _largest_error(self.cloud_points(links), links["cloud_m"], links["cloud_sigma"])

    def vapour_error(self, links: Batch) -> Floats:
        shape, scale, _ = VAPOUR[EDITIONS[self.first_edition]]
        points = links.once(("points", "vapour"), self.vapour_points)
        return _largest_error(points, np.log(links[scale]), 1 / links[shape])

    def curve_percent(self) -> Floats:
        return np.union1d(_CURVE_PERCENT, self.percents.get("rain", []))

    def rain_curve(self, links: Batch) -> Floats:
        """The target of distribution="exact": the measured points, or else the prediction made
        monotone.
        """
        axis = self.curve_percent()
        predicted = predicted_rain(links, _CURVE_PERCENT)
        predicted = np.maximum.accumulate(predicted[:, ::-1], axis=1)[:, ::-1]
        model = np.full((links.size, len(axis)), np.nan)
        own = model.copy()
        model[:, np.searchsorted(axis, _CURVE_PERCENT)] = predicted
        if "rain" in self.percents:
            own[:, np.searchsorted(axis, self.percents["rain"])] = self._measured(links, "rain")[1]
        curve = np.where(links.missing("rain_measured")[:, None], model, own)
        is_raining = axis < links["rain_probability"][:, None]
        curve = np.where(is_raining | np.isnan(curve), curve, 0)
        links.refuse(
            (links["rain_probability"] > 0) & ((curve > 0).sum(axis=1) < 2),
            "rain_probability is above 0, "
            "but there is no rain curve for distribution='exact' to follow",
        )
        return curve

    def rules(self, content_is_mapped: bool) -> dict[str, Rule]:
        def part(compute: Callable[[Batch], tuple[Floats, Floats]], index: int) -> Rule:
            return functools.partial(_part, compute, index)

        shape, scale, _ = VAPOUR[EDITIONS[self.first_edition]]
        vapour = self.vapour_law
        if self.first_edition and content_is_mapped:
            shape, scale, _ = VAPOUR[EDITIONS[0]]
            vapour = _law_of_content
        return {
            "rain_probability": self.rain_probability,
            "rain_m": part(self.rain_line, 0),
            "rain_sigma": part(self.rain_line, 1),
            "rain_fit_error": self.rain_error,
            "rain_curve": self.rain_curve,
            "cloud_probability": lambda links: links["liquid_water_probability"],
            "cloud_m": part(self.cloud_line, 0),
            "cloud_sigma": part(self.cloud_line, 1),
            "cloud_fit_error": self.cloud_error,
            shape: part(vapour, 0),
            scale: part(vapour, 1),
            "vapour_fit_error": self.vapour_error,
        }


def fitted_edition(links: xr.Dataset, default: str = EDITIONS[0]) -> str:
    """The edition of P.1853 that the links' parameters were fitted for."""
    if "edition" not in links.attrs and _FIRST_EDITION in links:
        return EDITIONS[1]
    return links.attrs.get("edition", default)


def with_edition(links: xr.Dataset, edition: str) -> xr.Dataset:
    """The links, marked with the edition of their parameters in a way that survives `drop_attrs`."""
    links = links.drop_vars(_FIRST_EDITION, errors="ignore").assign_attrs(edition=edition)
    if edition == EDITIONS[1]:
        attrs = {"long_name": "1 where the parameters are those of P.1853-1", "units": "1"}
        links[_FIRST_EDITION] = (), 1.0, attrs
    return links


def _law_of_content(links: Batch) -> tuple[Floats, Floats]:
    """P.676-13 §2.4: attenuation goes with the content, and so has its Weibull shape."""
    scale = MODEL_SETS[links.models].vapour_attenuation(
        links, links["vapour_content_lambda"][:, None]
    )
    return links["vapour_content_k"], scale[:, 0]


def _part(compute: Callable[[Batch], tuple[Floats, Floats]], index: int, links: Batch) -> Floats:
    return links.once(("law", compute.__name__), compute)[index]


def _fit(links: Batch, component: str, points: _Points) -> tuple[Floats, Floats]:
    intercept, slope = fit_line(points.score, safe_log(points.value), points.used)
    links.refuse(
        slope < 1e-6,
        f"the {component} attenuation does not fall with the percentage, so no law fits it",
    )
    return intercept, slope


def _largest_error(points: _Points, intercept: Floats, slope: Floats) -> Floats:
    fitted = np.exp(intercept[:, None] + slope[:, None] * points.score)
    ratio = fitted / np.where(points.used, points.value, 1)
    return 100 * np.where(points.used, np.abs(ratio - 1), 0).max(axis=1)
