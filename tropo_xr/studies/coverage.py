"""The coverage study: who is served on a grid, and what storms do to them.

A `CoverageQuestion` holds what is asked. `study_coverage` answers it from the long-term
predictions, and `measure_storms` from a synthesised field of the same cells. Both
`tropo-xr coverage` and `tx.report.write_coverage` take these steps, and `report/coverage/` draws
their results.
"""

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import stats
from ..base import defaults
from ..base.arrays import Floats
from ..base.glossary import BUDGET, CLIMATE, TERMS
from ..base.interpretation import interpretations, with_interpretation
from ..base.labels import as_axis, one_number
from ..base.members import ensemble_dims
from ..cluster.progress import Report
from ..cluster.study import compute
from ..coverage.payload import NO_BEAM
from ..coverage.weight_units import check_weight_units
from ..coverage.weights import Terminals, read_located_weights
from ..errors import InputError, check_choice
from ..orbits.sky import kept_sky, with_sky
from ..prediction.attenuation import availability, predict
from ..prediction.curves import RAREST
from ..records.ensembles import SCENARIO
from ..service.adaptation import acm
from ..service.capacity import capacity
from ..service.link_budget import budget, describe_directions
from ..service.modcods import Modcods
from ..sites.cautions import quietly, warn_outside
from ..sites.change import has_changed_climate, today
from ..sites.origins import Derivation
from ..sites.rules.geometry import choose_impairment
from ..stats.areas import availability_of_all_time
from .prediction import describe_editions
from .spread import middle_member, name_of_member

WHOLE = "all"  # the name of all regions or beams together
KEPT_FOR = (99, 99.9)  # % of the time for which the storms' levels hold
_MOST_VALUES = 2**27  # in the series of all groups, which are held in memory
_Data = TypeVar("_Data", xr.Dataset, xr.DataArray)


@dataclass(frozen=True)
class CoverageQuestion:
    """What is asked of the cells. Service goes by the budget, or else by the smallest margin."""

    target: float  # the availability that counts as served, in %
    margins: list[float]  # in dB, rising; there may be none
    percent: list[float]  # falling
    mapped_percent: list[float]  # falling; those of the page's maps of attenuation
    by: str | None  # "month", or None for the year
    weights: Any  # as `read_located_weights` gives them
    weight_units: str | None
    acm: Mapping[str, Any] | None  # keywords of `capacity`; None for cells without a budget
    sky: Mapping[str, Any]  # the keywords `orbits`, `handover` and `interval`

    @classmethod
    def checked(
        cls,
        *,
        target: float | None,
        margin: ArrayLike | None,
        percent: ArrayLike | None,
        by: str | None,
        weights: object,
        weight_units: str | None,
        acm: Mapping[str, Any] | None,
        sky: Mapping[str, Any],
    ) -> "CoverageQuestion":
        """Check a user's arguments, and read the weights.

        Without `percent`, the page maps the percentage of time that the target leaves for outage.
        """
        target = defaults.COVERAGE_TARGET if target is None else one_number("target", target)
        if not 50 <= target <= 100 - RAREST:
            raise InputError(
                f"the target is {target:g} %, and the availability must be from 50 to "
                f"{100 - RAREST} %, the predictions' range"
            )
        if by is not None:
            check_choice("by", by, ("month",))
        if acm is not None:
            Modcods.of(acm["modcods"], acm["implementation_loss"])
            one_number("margin", acm["margin"])
        check_weight_units(weight_units)
        margins = [] if margin is None else _rising("margin", margin)
        listed = _rising("percent", defaults.COVERAGE_PERCENT if percent is None else percent)[::-1]
        follows_target = percent is None and (acm is not None or bool(margins))
        return cls(
            target=target,
            margins=margins,
            percent=listed,
            mapped_percent=[round(100 - target, 9)] if follows_target else listed,
            by=by,
            weights=read_located_weights(weights),
            weight_units=weight_units,
            acm=acm,
            sky=sky,
        )

    @property
    def defines_service(self) -> bool:
        """Whether there is a budget or a margin by which to tell who is served."""
        return self.acm is not None or bool(self.margins)

    @property
    def weighing(self) -> dict[str, Any]:
        """The keywords with which the statistics of an area weigh its cells."""
        return {"weights": self.weights, "weight_units": self.weight_units}


def _rising(name: str, values: ArrayLike) -> list[float]:
    """Return the distinct values of a number or a list, in rising order."""
    axis = as_axis(name, values)
    if set(axis.dims) - {name}:
        raise InputError(f"{name} must be a number or a list, the same for all cells")
    return np.unique(axis.values).tolist()


def groupings(data: xr.Dataset) -> list[str]:
    """Return those of "region" and "beam" that the cells are labelled with."""
    return [name for name in ("region", "beam") if name in data.coords]


def rate_name(data: xr.Dataset) -> str | None:
    """Return the name of the mean rate: Mbit/s if there is a symbol rate, or else bit/symbol."""
    return next((name for name in ("mean_bit_rate", "mean_efficiency") if name in data), None)


def attenuation_name(data: xr.Dataset) -> str:
    """Return "total", or "rain" for terrestrial links, which have nothing else."""
    return "total" if "total" in data else "rain"


# The long term


class TimeShares(NamedTuple):
    """The weighted mean percentages of all time, which add up to 100."""

    served: float
    faded: float
    out_of_view: float  # without a satellite in view, or without a beam


@dataclass(frozen=True)
class WhoIsServed:
    """The results of `stats.served` for all cells, for each region and for each beam.

    The regions are sorted, with the worst served first.
    """

    target: float
    margin: float | None  # the dB that service goes by; None with a budget
    availability: xr.DataArray  # of each cell, in % of all time; NaN where no service is asked for
    is_served: xr.DataArray  # 1 or 0 for each cell, and NaN likewise
    is_cut_off: xr.DataArray  # the cells that have no beam, or never see a satellite
    time: TimeShares
    whole: xr.Dataset
    by_region: xr.Dataset | None
    by_beam: xr.Dataset | None
    unreached: float  # % of the weight that has no beam
    counted: Literal["area", "terminals", "weight"]

    @property
    def rate(self) -> float | None:
        """The sum of the beams' mean rates, or without beams the mean rate of the whole."""
        name = rate_name(self.whole)
        if name is None:
            return None
        return (self.whole if self.by_beam is None else self.by_beam)[name].sum().item()


@dataclass(frozen=True)
class RegionalFigures:
    """The figures by which climates are compared, for the whole and for each of several regions."""

    served: xr.DataArray | None  # %
    mean_bit_rate: xr.DataArray | None
    attenuation: xr.DataArray  # the area's mean, at the largest of the percentages

    @classmethod
    def of(cls, figures: xr.Dataset) -> "RegionalFigures":
        return cls(figures.get("served"), figures.get("mean_bit_rate"), figures["attenuation"])


@dataclass(frozen=True)
class ClimateComparison:
    """The members of an ensemble, or one changed climate, beside today's."""

    changed: RegionalFigures
    today: RegionalFigures
    members: list[Hashable]  # the ensemble's dimensions
    middle: dict[Hashable, int]  # the position of the member with the median attenuation
    middle_name: str
    scenarios: list[str]
    origin: str  # the record and its years, in words


@dataclass(frozen=True)
class CoverageStudy:
    """The long-term answers. With an ensemble, `served` is that of the middle member."""

    question: CoverageQuestion
    predictions: xr.Dataset  # of every cell and member, as the command stores them
    served: WhoIsServed | None  # None without a budget or a margin
    comparison: ClimateComparison | None  # None for today's climate

    @property
    def interpretations(self) -> list[str]:
        """What was chosen in reading the regions, the beams and the weights."""
        answers = [self.served.whole] if self.served else []
        return interpretations(self.predictions, *answers)

    @property
    def regions(self) -> list[str]:
        """The names of all regions on the grid, even those that have most of no cell."""
        if "region" not in self.predictions.coords:
            return []
        groups = self.served.by_region if self.served else None
        if groups is None:
            shown = self.of_middle_member(self.predictions)
            levels = shown[attenuation_name(shown)].isel(percent=0)
            return list(map(str, stats.area_mean(levels, by="region")["region"].values))
        return list(map(str, groups["region"].values))

    def of_middle_member(self, data: xr.Dataset) -> xr.Dataset:
        """Select the member that the answers describe from cells, their predictions or a run."""
        return data.isel(self.comparison.middle) if self.comparison else data


def study_coverage(
    cells: xr.Dataset, question: CoverageQuestion, *, remark: Callable[[str], None]
) -> CoverageStudy:
    """Predict the attenuation and the service of each cell, and add up who is served.

    `cells` are from `parameters`, so that their climate is looked up only once. `remark` is called
    with each line for the reader that is no warning, such as the editions that were used.
    """
    predictions = shown = _predict_cells(cells, question, remark)
    comparison = served = None
    if has_changed_climate(cells):
        present = with_sky(today(cells), kept_sky(cells))
        todays = quietly(_predict_cells, present, question, lambda _: None)
        comparison = _compare_climates(predictions, todays, question)
        shown = predictions.isel(comparison.middle)
    if question.defines_service:
        served = _who_is_served(shown, question)
    return CoverageStudy(question, predictions, served, comparison)


def _predict_cells(
    cells: xr.Dataset, question: CoverageQuestion, remark: Callable[[str], None]
) -> xr.Dataset:
    """Compute the attenuation, the availability at each margin, and the budget's service."""
    sky = question.sky
    # The cells may come from a stored study.
    cells = cells.drop_vars("service_availability", errors="ignore")
    percent = sorted({*question.percent, *question.mapped_percent}, reverse=True)
    parts = [predict(cells, percent, by=question.by, **sky)]
    if question.margins:
        within = availability(_without_budget(cells), question.margins, by=question.by, **sky)
        if "in_view" in within and question.acm is None:
            # `availability` is of the time in view, and so no map of who is served.
            of_all_time = within["availability"] * within["in_view"].variable / 100
            within["service_availability"] = of_all_time.assign_attrs(
                TERMS["availability"].attrs, long_name="share of all time within the margin"
            )
        parts.append(within)
    if question.acm is not None:
        service = capacity(cells, **question.acm, **sky)
        parts.append(service.rename(availability="service_availability").drop_vars("bound"))
        if directions := describe_directions(service):
            remark(directions)
    result = xr.merge(parts, compat="override", combine_attrs="override").compute()
    if superseded := describe_editions(result):
        remark(superseded)
    warn_outside("the prediction", [], result.get("bound"))  # a lazy grid could not tell before
    result = result.assign_attrs(title="Regional coverage")
    return with_interpretation(result, *interpretations(cells, *parts))


def _without_budget(cells: xr.Dataset) -> xr.Dataset:
    """Drop the budget before work that goes by a margin, which would warn that it is unused."""
    return cells.drop_vars(list(BUDGET), errors="ignore")


def _service(predictions: xr.Dataset, question: CoverageQuestion) -> xr.Dataset:
    """Return the predictions with the availability that decides who is served.

    It is that of the budget, or else that of the smallest margin in its worst month.
    """
    if question.acm is not None:
        return predictions.drop_vars(["availability", "bound"], errors="ignore")
    chosen = predictions.isel(margin=0)
    if question.by is None:
        return chosen
    names = (name for name in ("availability", "service_availability", "bound") if name in chosen)
    return chosen.assign({name: chosen[name].min("month", keep_attrs=True) for name in names})


def _who_is_served(predictions: xr.Dataset, question: CoverageQuestion) -> WhoIsServed:
    service = _service(predictions, question)
    served = functools.partial(stats.served, service, question.target, **question.weighing)
    whole = served()
    groups = {key: served(by=key) for key in groupings(service)}
    unreached = 0.0
    if "beam" in groups and (service["beam"] == NO_BEAM).any():
        unreached = 100 * (1 - groups["beam"]["weight"].sum().item() / whole["weight"].item())
    if "region" in groups:
        groups["region"] = _worst_first(groups["region"], groups["region"]["served"])
    available, in_view = _available_and_in_view(service)
    return WhoIsServed(
        target=question.target,
        margin=question.margins[0] if question.acm is None else None,
        availability=available,
        is_served=(available >= question.target).where(available.notnull()),
        is_cut_off=in_view == 0,
        time=_time_shares(available, in_view, question),
        whole=whole,
        by_region=groups.get("region"),
        by_beam=groups.get("beam"),
        unreached=unreached,
        counted=_what_is_counted(question.weights, service),
    )


def _worst_first(groups: _Data, merit: xr.DataArray) -> _Data:
    """Sort regions by rising merit, with those that have none last. Equal ones keep their order."""
    others = [dim for dim in merit.dims if dim != "region"]
    return groups.isel(region=np.argsort(merit.mean(others).values.round(9), kind="stable"))


def _available_and_in_view(service: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the percentages of all time in which each cell has service, and a satellite's beam."""
    available = availability_of_all_time(service)
    has_link = service[attenuation_name(service)].notnull()
    has_link = has_link.any([dim for dim in has_link.dims if dim not in available.dims])
    if "beam" in service.coords:
        has_link = has_link & (service["beam"].variable != NO_BEAM)
    in_view = (has_link.variable * service.variables.get("in_view", 100.0)).fillna(0)
    return available, (0 * available + in_view).rename("in_view")


def _time_shares(
    available: xr.DataArray, in_view: xr.DataArray, question: CoverageQuestion
) -> TimeShares:
    both = xr.Variable.concat([available.variable, in_view.variable], "part")
    parts = xr.DataArray(both, available.coords, name="time").drop_attrs(deep=False)
    served, seen = quietly(stats.area_mean, parts, **question.weighing).values.tolist()
    return TimeShares(served=served, faded=seen - served, out_of_view=100 - seen)


def _what_is_counted(weights: object, cells: xr.Dataset) -> Literal["area", "terminals", "weight"]:
    if weights is None and "weight" not in cells.variables:
        return "area"
    return "terminals" if isinstance(weights, Terminals) else "weight"


def _compare_climates(
    predictions: xr.Dataset, todays: xr.Dataset, question: CoverageQuestion
) -> ClimateComparison:
    members = ensemble_dims(predictions)
    by = "region" if "region" in predictions.coords else None
    changed, present = (_figures(one, question, by) for one in (predictions, todays))
    middle = middle_member(changed["attenuation"], members)
    if changed.sizes.get("region", 1) > 1:
        merit = changed.get("served", -changed["attenuation"])
        changed = _below_whole(_figures(predictions, question), _worst_first(changed, merit))
        present = _below_whole(_figures(todays, question), _worst_first(present, merit))
    # Whichever of these a record gave tells its name and its years.
    derivations = (Derivation.of(predictions, name) for name in CLIMATE)
    return ClimateComparison(
        changed=RegionalFigures.of(changed),
        today=RegionalFigures.of(present),
        members=members,
        middle=middle,
        middle_name=name_of_member(predictions, middle),
        scenarios=list(map(str, np.ravel(predictions.coords.get(SCENARIO, [])))),
        origin=next((one.source for one in derivations if one.is_from_users_map), ""),
    )


def _below_whole(whole: xr.Dataset, regions: xr.Dataset) -> xr.Dataset:
    first = whole.expand_dims(region=np.array([WHOLE], object))
    return xr.concat([first, regions], "region", coords="minimal", compat="override")


def _figures(
    predictions: xr.Dataset, question: CoverageQuestion, by: str | None = None
) -> xr.Dataset:
    """Return the variables of `RegionalFigures`, for the whole or for each group."""
    served = xr.Dataset()
    if question.defines_service:
        service = _service(predictions, question)
        served = stats.served(service, question.target, by=by, **question.weighing)
    levels = predictions[attenuation_name(predictions)].sel(percent=question.percent[0])
    if "month" in levels.dims:
        levels = levels.max("month", keep_attrs=True)
    return served.assign(attenuation=stats.area_mean(levels, by=by, **question.weighing))


# Storms


@dataclass(frozen=True)
class StormSeries:
    """A series for the whole area, or one for each group, and the levels that describe it."""

    values: xr.DataArray
    low_is_bad: bool

    @functools.cached_property
    def levels(self) -> xr.Dataset:
        """The `mean`, the levels that are `kept` for KEPT_FOR of the time, and the `worst`."""
        series = self.values
        for group in set(series.dims) - {"time"}:  # a group without weight has no values
            series = series.dropna(group, how="all")
        percent = np.round(100 - np.array(KEPT_FOR), 9)
        kept = stats.exceeded(series, percent, below=self.low_is_bad)
        worst = series.min("time") if self.low_is_bad else series.max("time")
        return xr.Dataset({"mean": series.mean("time"), "kept": kept, "worst": worst})

    def reached_for(self, percent: Floats) -> Floats:
        """Return the levels that are passed for `percent` of the time, summed over any groups."""
        rows = self.values.transpose(..., "time").values.reshape(-1, self.values.sizes["time"])
        rows = rows[~np.isnan(rows).all(axis=1)]
        ranks = percent if self.low_is_bad else 100 - percent
        return np.nanpercentile(rows, ranks, axis=1).sum(axis=1)


@dataclass(frozen=True)
class StormEffects:
    """The percentage that is out of service at each moment and, with a budget, the mean rate."""

    out: StormSeries
    rate: StormSeries | None


@dataclass(frozen=True)
class Storms:
    """What correlated fades do to the whole, and to each beam or else each region."""

    seed: int
    whole: StormEffects  # under beams, its rate is their sum
    by: str | None
    groups: StormEffects | None
    worst_field: xr.DataArray  # the attenuation at the worst moment


def storm_variables(cells: xr.Dataset, question: CoverageQuestion) -> list[str]:
    """Return the series that `measure_storms` reads."""
    name = choose_impairment("total", cells)
    if question.acm is None or name == "rain":
        return [name]
    geometry = ["elevation", "distance"] if "min_elevation" in cells else []
    return ["total", "scintillation", *geometry]


def storm_grouping(run: xr.Dataset) -> str | None:
    """Return "beam", or else "region", or None, and refuse more series than memory holds."""
    by = next(reversed(groupings(run)), None)
    if by and len(np.unique(run[by])) * run.sizes["time"] > _MOST_VALUES:
        raise InputError(f"the series of every {by} would not fit in memory; take a longer step")
    return by


def measure_storms(
    run: xr.Dataset, question: CoverageQuestion, *, progress: bool | Report
) -> Storms:
    """Follow the outages and the rates through a run of one member, in one pass over it."""
    by = storm_grouping(run)
    out_by, rate_by = compute(*_lazy_series(run, question, by), progress=progress)
    if rate_by and by == "beam":
        rate_by[None] = rate_by[by].sum("beam")
    if by == "region":
        out_by[by] = _worst_first(out_by[by], -out_by[by])

    def effects(key: str | None) -> StormEffects:
        rate = StormSeries(rate_by[key], low_is_bad=True) if rate_by else None
        return StormEffects(StormSeries(out_by[key], low_is_bad=False), rate)

    badness = -rate_by[None] if rate_by else out_by[None]
    worst_moment = int(np.nanargmax(badness.values))
    return Storms(
        seed=run.attrs["seed"],
        whole=effects(None),
        by=by,
        groups=effects(by) if by else None,
        worst_field=run[attenuation_name(run)].isel(time=worst_moment).compute(),
    )


_ByGrouping = dict[str | None, xr.DataArray]  # the whole is under None


def _lazy_series(
    run: xr.Dataset, question: CoverageQuestion, by: str | None
) -> tuple[_ByGrouping, _ByGrouping]:
    """Return the shares that are out, and the mean rates, of which a margin has none."""
    keys: list[str | None] = [None, by] if by else [None]
    share = functools.partial(
        stats.outage_share, weights=question.weights, weight_units=question.weight_units
    )
    if question.acm is None:
        fades = _without_budget(run)[attenuation_name(run)]
        return {key: share(fades, question.margins[0], by=key) for key in keys}, {}
    cnr = budget(run)["cnr"]
    service = acm(cnr, **question.acm)
    least = service["mode_threshold"].min().item()
    out_by = {key: share(cnr, least, below=True, by=key) for key in keys}
    rate = service["bit_rate" if "bit_rate" in service else "efficiency"]
    if by == "beam":  # a system of beams carries their sum, and not the mean of its cells
        keys = [by]
    return out_by, {key: stats.area_mean(rate, by=key, **question.weighing) for key in keys}
