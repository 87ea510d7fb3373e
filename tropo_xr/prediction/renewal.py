"""After links have been edited: what a stage had worked out follows the edit, and what was set by hand stays."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base.checksums import NOTHING
from ..base.glossary import TABLES, Floats, table_dim
from ..base.labels import is_grid
from ..errors import InputError, InputWarning, warn
from .batch import Batch, Rule
from .evaluation import Outputs, evaluate, source_with_given, values_of
from .lineage import INPUTS, NO, Lineage, is_absent, predates_checksums, source_of, stamped

_GEOMETRY = ("altitude", "elevation")
_PATHS = ("satellite_lon", "path_length", "min_elevation")
_NEVER_GIVEN = ("filled", "rain_fit_error", "cloud_fit_error", "vapour_fit_error")
_ROUNDING = 1e-5  # of float32, and between processors


class Method(NamedTuple):
    """How the links' values are worked out. A variable from a user's map has no rule."""

    rules: Mapping[str, Rule]
    sources: Mapping[str, str]


class _Evidence(NamedTuple):
    """What the checksums say of each link's value of one variable."""

    fresh: xr.Variable  # worked out from the present inputs, or given
    stale: xr.Variable  # worked out from others
    unknown: xr.Variable  # set by hand, or brought along by `concat`, or a part of what was checked as a whole
    same_inputs: xr.Variable
    is_mixed: bool  # checked as a whole, of which some values were given


def _evidence(now: Lineage, name: str) -> _Evidence | None:
    """None for a variable that was given."""
    kept = now.kept(name)
    now = now.like(kept)
    has_value = now.has_value(name)
    if kept is None or kept.by_link != now.by_link:
        is_tracked = kept is not None or predates_checksums(now.links, name)
        return _Evidence(NO, NO, has_value, NO, is_mixed=False) if is_tracked else None
    value, inputs = now.value(name), now.inputs(name)
    fresh, same_inputs = kept.has(value, inputs), kept.has_second(inputs)
    if kept.by_link:
        fresh = fresh | kept.has(value, NOTHING)
    # Along a further dimension, a value and inputs that are both known may have been those of two members.
    is_known = kept.has_first(value)
    stale = has_value & is_known & ~same_inputs & ~fresh
    is_mixed = not kept.by_link and bool(kept.has_second(NOTHING))
    return _Evidence(fresh, stale, has_value & ~fresh & ~stale, same_inputs & ~is_known, is_mixed)


def _departure(name: str, links: Batch) -> Floats:
    """1 where the value is not what its rule gives, 0 where it is, and NaN where the rule gives nothing."""
    found = np.full(links.size, np.nan)
    rows = ~links.missing(name)
    if name == "elevation":
        rows &= ~links.missing("satellite_lon")
    if not rows.any():
        return found
    chosen = links if rows.all() else links.subset(rows)
    try:
        expected = np.asarray(links.rules[name](chosen), float)
    except InputError:  # which is why the value was given
        return found
    agrees = np.isclose(chosen[name], expected, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True)
    found[rows] = ~agrees.reshape(chosen.size, -1).all(axis=1)
    return found


def _departures(names: Iterable[str], links: Batch) -> dict[str, Floats]:
    return {name: _departure(name, links) for name in names}


def _warn_of_doubt(names: list[str]) -> None:
    them = "it" if len(names) == 1 else "them"
    warn(
        f"{', '.join(names)} no longer {'fits' if len(names) == 1 else 'fit'} the links' other values, and may be "
        f"stale; links.drop_vars({names}) renews {them}, and links.drop_attrs() keeps {them} as set by hand",
        InputWarning,
    )


def _checked_when_computed(names: list[str], links: Batch) -> dict[str, Floats]:
    if doubted := [name for name in names if (_departure(name, links) == 1).any()]:
        _warn_of_doubt(doubted)
    return values_of(names, links)


def _outputs(links: xr.Dataset, names: Iterable[str]) -> Outputs:
    return {name: links.variables[table_dim(name)].to_base_variable() if name in TABLES else None for name in names}


def _worked_out(links: xr.Dataset, stale: Mapping[str, xr.Variable], method: Method) -> xr.Dataset:
    """The geometry comes first, since a grid's elevation is its mask."""
    for group in (["altitude"], ["elevation"], [name for name in stale if name not in _GEOMETRY]):
        if not (names := [name for name in group if name in stale]):
            continue
        cleared = links.assign({name: links.variables[name].where(~stale[name]) for name in names})
        cleared = cleared.drop_vars([name for name in names if stale[name].all()])
        if is_grid(links) and names[0] in _GEOMETRY:
            cleared = cleared.drop_vars("elevation", errors="ignore")
        found = evaluate(functools.partial(values_of, names), cleared, _outputs(links, names), method.rules)
        for name in names:
            old, new = links.variables[name], found.variables[name]
            new = new if stale[name].all() else new.where(stale[name], old)
            links = links.assign({name: (new.dims, new.data, old.attrs)})
            if name in method.sources and "source" in old.attrs:
                links.variables[name].attrs["source"] = method.sources[name]
    return links


def _has_its_rule(links: xr.Dataset, name: str, method: Method) -> bool:
    """Not if the value came from other maps than those that would now be read."""
    source = source_of(links, name).removeprefix("given, else ")
    return name in method.rules and source in ("", method.sources.get(name, source))


class _Findings:
    """Each variable's verdict. Its inputs' verdicts are reached first, since what rests on stale values is stale."""

    def __init__(self, links: xr.Dataset, method: Method) -> None:
        self.links, self.method = links, method
        self.derived: dict[str, xr.Variable] = {}  # where each variable whose checksums are to be made anew is ours
        self.stale: dict[str, xr.Variable] = {}
        self.doubted: list[str] = []
        self.misplaced: list[str] = []  # from a user's map, at other places
        self._changes: dict[str, xr.Variable] = {}

    def _inputs_change(self, name: str) -> xr.Variable:
        changes = NO
        for parent in INPUTS.get(name, ()):
            changes = changes | (self._changes[parent] if parent in self._changes else self._inputs_change(parent))
        return changes

    def judge(self, name: str, evidence: _Evidence, was_derived: xr.Variable, departure: xr.Variable) -> None:
        if name not in self.method.rules:
            self.misplaced += [name] if evidence.stale.any() else []
            self._changes[name] = NO
            return
        if evidence.is_mixed and evidence.stale.any():  # nothing tells which of them were given
            self.doubted.append(name)
            return
        departs = evidence.unknown & (departure == 1)
        agrees = evidence.unknown & (departure == 0)
        stale = evidence.stale | ((was_derived | agrees) & self._inputs_change(name))
        unexplained = departs & ~evidence.same_inputs
        # Few stations lie on the map's terrain, and in a part of a mixed variable some values are expected to depart.
        is_excused = name == "altitude" or (evidence.is_mixed and bool(agrees.any()))
        if name in _NEVER_GIVEN:
            stale = stale | unexplained
        elif unexplained.any() and not is_excused:
            self.doubted.append(name)
            return
        is_ours = (was_derived & ~evidence.unknown) | agrees | stale
        if name == "elevation":  # without its satellite_lon, a link keeps the angle as its own
            has_path = ~functools.reduce(operator.and_, (is_absent(self.links, path) for path in _PATHS))
            stale, is_ours = stale & has_path, is_ours & has_path
        if stale.any():
            self.stale[name] = stale
        self._changes[name] = stale
        self.derived[name] = is_ours


def _with_sources(links: xr.Dataset, derived: Mapping[str, xr.Variable]) -> xr.Dataset:
    for name, is_ours in derived.items():
        attrs = links.variables[name].attrs
        if "source" in attrs and (~is_ours & ~is_absent(links, name)).any():
            attrs["source"] = source_with_given(attrs["source"]) if is_ours.any() else "given"
    return links


def renewed(links: xr.Dataset, names: Iterable[str], find_method: Callable[[xr.Dataset], Method]) -> xr.Dataset:
    """The links with those of the variables worked out again whose inputs have changed.

    Where the checksums cannot tell, the value is held against its rule. One that departs from it stays, with a warning
    unless its inputs are known to be the same.
    """
    now, wanted = Lineage.of(links), set(names)
    found = {name: _evidence(now, name) for name in INPUTS if name in wanted and name in links.variables}
    evidence = {name: one for name, one in found.items() if one is not None}
    if not any((one.stale | one.unknown).any() for one in evidence.values()):
        return links

    method = find_method(links)
    unknown = [name for name, one in evidence.items() if one.unknown.any() and _has_its_rule(links, name, method)]
    departures = dict.fromkeys(evidence, xr.Variable((), np.nan))
    if unknown and links.chunks:
        departures |= {name: xr.Variable((), float(evidence[name].same_inputs.all())) for name in unknown}
        links = _check_later(links, [name for name in unknown if not departures[name]], method)
    elif unknown:
        measured = evaluate(functools.partial(_departures, unknown), links, dict.fromkeys(unknown), method.rules)
        departures |= {name: measured.variables[name] for name in unknown}

    findings = _Findings(links, method)
    for name, one in evidence.items():
        findings.judge(name, one, now.like(now.kept(name)).is_derived(name), departures[name])
    if findings.doubted:
        _warn_of_doubt(findings.doubted)
    if findings.misplaced:
        warn(
            f"{', '.join(findings.misplaced)} came from your maps before the links were moved, and may be stale; "
            "tx.climate(links, maps=...) renews what those maps give",
            InputWarning,
        )
    return _with_sources(stamped(_worked_out(links, findings.stale, method), findings.derived), findings.derived)


def _check_later(links: xr.Dataset, names: list[str], method: Method) -> xr.Dataset:
    """Lazy values are held against their rules when they are computed."""
    if not (names := [name for name in names if name not in ("altitude", *_NEVER_GIVEN)]):
        return links
    checked = evaluate(functools.partial(_checked_when_computed, names), links, _outputs(links, names), method.rules)
    return links.assign({name: (checked[name].dims, checked[name].data, links[name].attrs) for name in names})
