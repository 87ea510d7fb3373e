"""Sorts a climate record into the members of an ensemble, such as its models and scenarios.

Members lie along a record's own dimensions (`labels_along`), or in the files of several models
(`labels_of_files`). Either way each gets a `Label`, and an `Ensemble` lines up what was read for
them.
"""

import itertools
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.text import first_few
from ..errors import InputError, InputWarning, warn

SCENARIO = "scenario"  # our name for the dimension of scenarios
Label: TypeAlias = tuple[tuple[str, Hashable], ...]  # a member's (dimension, name) pairs
_T = TypeVar("_T")
# The global attributes of CMIP6, CMIP5, CORDEX and their downscalings
_MODEL = ("cmip6_source_id", "source_id", "model_id")
_DRIVER = ("driving_source_id", "driving_model_id")
_VARIANT = ("variant_label", "driving_variant_label", "driving_model_ensemble_member")
_SCENARIO = ("scenario", "driving_experiment_id", "experiment_id")
_PAST = ("historical", "hist", "esm-hist", "20c3m")
_OF_SCENARIOS = re.compile(r"(?i)scen.*|exp|experiment.*|ssp|rcp")  # a dimension's name
_PATHWAY = re.compile(r"(?i)(esm-)?(rcp|ssp)\W?\d.*")
_MOST_NAMED = 12  # members, in a message


class NotCoveredError(InputError):
    """A record has no values for a place or a period. Other members of its ensemble may."""


def describe(label: Label) -> str:
    """Name a member for a message, as in "ssp585 CanESM5"."""
    return " ".join(str(value) for _, value in label)


# Members along a record's dimensions


def labels_along(data: xr.DataArray, dims: tuple[Hashable, ...]) -> list[Label]:
    """Return the labels of the members along some dimensions, in their flattened order."""
    axes = []
    for dim in dims:
        values = data[dim].values
        if values.dtype.kind == "S":
            values = np.char.strip(values.astype(str))
        if len(set(values.tolist())) < len(values):
            raise InputError(f"the record's members on {dim!r} need names that differ")
        axes.append([(str(dim), value) for value in values.tolist()])
    return list(itertools.product(*axes))


def _names_along(data: xr.DataArray, dim: Hashable) -> list[str]:
    return [describe(label).lower() for label in labels_along(data, (dim,))]


def _is_of_scenarios(data: xr.DataArray, dim: Hashable) -> bool:
    are_pathways = all(_PATHWAY.fullmatch(one) or one in _PAST for one in _names_along(data, dim))
    return are_pathways or bool(_OF_SCENARIOS.fullmatch(str(dim)))


def with_scenarios(data: xr.DataArray, member_dims: Iterable[Hashable]) -> xr.DataArray:
    """Rename a dimension of scenarios to `scenario`, and put the historical years before each."""
    dim = next((dim for dim in member_dims if _is_of_scenarios(data, dim)), None)
    if dim is None:
        return data
    if SCENARIO not in data.dims:
        data = data.drop_vars(SCENARIO, errors="ignore").rename({dim: SCENARIO})
    is_past = np.isin(_names_along(data, SCENARIO), _PAST)
    if is_past.sum() != 1 or "time" not in data.dims:
        return data
    past = data.isel({SCENARIO: is_past.argmax()}, drop=True)
    futures = data.isel({SCENARIO: ~is_past})
    was_run = futures.notnull().any("time")
    return futures.fillna(past).where(was_run)


# Members in files of their own


def _first_stated(attrs: Mapping[Hashable, object], keys: tuple[str, ...]) -> str:
    return next((str(attrs[key]).strip() for key in keys if attrs.get(key)), "")


@dataclass(frozen=True)
class ModelRun:
    """The run of a climate model that a file came from, by its global attributes."""

    model: str
    variant: str
    scenario: str  # empty for the past, which all scenarios share

    @classmethod
    def of(cls, attrs: Mapping[Hashable, object]) -> "ModelRun":
        model = " ".join(
            filter(None, [_first_stated(attrs, _DRIVER), _first_stated(attrs, _MODEL)])
        )
        variant = _first_stated(attrs, _VARIANT)
        for prefix in ("", "driving_"):
            if not variant and f"{prefix}realization" in attrs:
                keys = ("realization", "initialization_method", "physics_version")
                variant = "r{}i{}p{}".format(*(attrs.get(prefix + key, 1) for key in keys))
        parts = re.split("[,+] ?", _first_stated(attrs, _SCENARIO))  # as in "historical,rcp45"
        return cls(model, variant, "+".join(part for part in parts if part.lower() not in _PAST))

    @property
    def run(self) -> tuple[str, str]:
        return self.model, self.variant


def labels_of_files(files: list[ModelRun]) -> list[list[Label]]:
    """Return the members that each file belongs to.

    A historical file belongs to every scenario. A variant is named only where a model has several.
    """
    runs = {file.run for file in files}
    futures = [file for file in files if file.scenario]
    scenarios = list(dict.fromkeys(file.scenario for file in futures))
    found = []
    for file in files:
        has_siblings = sum(model == file.model for model, _ in runs) > 1
        name = f"{file.model} {file.variant}".strip() if has_siblings else file.model
        model: Label = (("model", name or "unnamed"),) if len(runs) > 1 else ()
        if len(scenarios) <= 1:
            found.append([model])
            continue
        of_run = dict.fromkeys(other.scenario for other in futures if other.run == file.run)
        served = [file.scenario] if file.scenario else list(of_run or scenarios)
        found.append([((SCENARIO, one), *model) for one in served])
    return found


# Lining up the members


@dataclass(frozen=True)
class Ensemble(Generic[_T]):
    """What was read of every quantity, for each member.

    A plain record is one member, on no dimension.
    """

    coords: dict[str, NDArray[np.generic]]
    members: list[dict[str, _T]]  # in the order of the flattened dimensions

    @classmethod
    def of(cls, found: Mapping[str, Mapping[Label, _T | NotCoveredError]]) -> "Ensemble[_T]":
        """Line up the members of each quantity. Those that lack one are left out, with a warning.

        A quantity without one of the dimensions holds for all members along it.
        """
        axes = _axes_of(itertools.chain.from_iterable(found.values()))
        quantities = {name: _QuantityByMember(name, parts) for name, parts in found.items()}
        members, lacks = {}, {}
        for label in _all_labels(axes):
            try:
                members[label] = {name: one.for_member(label) for name, one in quantities.items()}
            except NotCoveredError as lack:
                lacks[label] = lack
        if lacks:
            members = _complete_members(members, lacks)
            axes = _axes_of(members)
        coords = {dim: _as_labels(values) for dim, values in axes.items()}
        return cls(coords, [members[label] for label in _all_labels(axes)])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coords.values()))

    @property
    def positions(self) -> xr.DataArray:
        """The index of each member in `members`, on the ensemble's dimensions."""
        numbers = np.arange(len(self.members), dtype=float).reshape(self.shape)
        return xr.DataArray(numbers, self.coords, list(self.coords))


def _as_labels(values: list[Hashable]) -> NDArray[np.generic]:
    return np.array(values, object if any(isinstance(value, str) for value in values) else None)


def _axes_of(labels: Iterable[Label]) -> dict[str, list[Hashable]]:
    axes: dict[str, list[Hashable]] = {}
    for dim, value in dict.fromkeys(itertools.chain.from_iterable(labels)):
        axes.setdefault(dim, []).append(value)
    return axes


def _all_labels(axes: Mapping[str, list[Hashable]]) -> Iterator[Label]:
    return itertools.product(*([(dim, value) for value in values] for dim, values in axes.items()))


class _QuantityByMember(Generic[_T]):
    """Looks up one quantity, which may lie on fewer dimensions than the ensemble has."""

    def __init__(self, name: str, parts: Mapping[Label, _T | NotCoveredError]) -> None:
        self._name = name
        self._parts = {frozenset(label): part for label, part in parts.items()}
        self._dims = dict.fromkeys(frozenset(dict(label)) for label in parts)

    def for_member(self, label: Label) -> _T:
        for dims in self._dims:
            part = self._parts.get(frozenset(pair for pair in label if pair[0] in dims))
            if isinstance(part, NotCoveredError):
                raise part
            if part is not None:
                return part
        raise NotCoveredError(f"there is no {self._name}")


def _without_scenario(label: Label) -> Label:
    return tuple(pair for pair in label if pair[0] != SCENARIO)


def _on_one_dimension(label: Label) -> Label:
    """Join all of a label but its scenario into one `model`, as for a model and its variant."""
    scenario = tuple(pair for pair in label if pair[0] == SCENARIO)
    return (*scenario, ("model", describe(_without_scenario(label))))


def _listed(labels: Iterable[Label]) -> str:
    return first_few([describe(label) for label in labels], _MOST_NAMED)


def _complete_members(
    members: Mapping[Label, _T], lacks: Mapping[Label, NotCoveredError]
) -> dict[Label, _T]:
    """Keep the members that can be compared, and warn of the others.

    Scenarios are compared over the same models, so a model needs every scenario that any has.
    """
    if () in lacks:
        raise lacks[()]
    scenarios = {dict(label).get(SCENARIO) for label in members}
    lacking = {
        _without_scenario(label) for label in lacks if dict(label).get(SCENARIO) in scenarios
    }
    kept = {label: own for label, own in members.items() if _without_scenario(label) not in lacking}
    label, lack = next(iter(lacks.items()))
    reason = str(lack)
    if len(lacks) > 1:
        reason = f"for {describe(label)}, to take the first, {lack}"
    if not kept:
        advice = "; no model has every scenario, so take one at a time" * bool(members)
        raise InputError(f"no member of the ensemble can be used, since {reason}{advice}")
    warn(f"left out {_listed(lacks)} of the ensemble, since {reason}", InputWarning)
    if partial := dict.fromkeys(_without_scenario(label) for label in members if label not in kept):
        warn(
            f"left out {_listed(partial)} from every scenario, for lack of one; "
            "to keep them, take one scenario at a time",
            InputWarning,
        )
    if all(label in kept for label in _all_labels(_axes_of(kept))):
        return kept
    return {_on_one_dimension(label): own for label, own in kept.items()}
