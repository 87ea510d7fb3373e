"""Following a user's edits: what we derived is derived again, and what was set by hand stays.

Each derived value has two checksums, of itself and of the given values that it rests on (see
`origins.py`). If only the second differs, the value is stale: it is cleared, and its rule fills it
in like any missing value. If only the first differs, the user has set it. If neither is known, as
after `xr.concat`, the value is compared with what its rule gives now. One that agrees is ours. One
that differs may be stale or set by hand, so it stays, with a warning.
"""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base.arrays import Flags, Floats
from ..base.glossary import TABLES, table_dim
from ..base.labels import is_grid
from ..errors import InputError, InputWarning, warn
from .batch import Batch
from .evaluation import Outputs, Rulebook, evaluate, values_of
from .origins import (
    ANCESTORS,
    INPUTS,
    NO,
    Derivation,
    Match,
    Origins,
    is_absent,
    record_origins,
    with_derivation,
)

# Finding the rules looks into the cache of maps, so it is put off until an edit needs them.
FindRules = Callable[[xr.Dataset], Rulebook]

_GEOMETRY = ("altitude", "elevation")
_GIVE_ELEVATION = ("satellite_lon", "path_length", "min_elevation")
_NEVER_GIVEN = ("filled", "rain_fit_error", "cloud_fit_error", "vapour_fit_error")
_ROUNDING = 1e-5  # of float32, and between processors


class Verdict(NamedTuple):
    """What each link's value of one variable is. Where it is neither derived nor doubted, it is given."""

    derived: Flags
    stale: Flags  # derived, and due to be derived again
    doubted: Flags  # either stale or set by hand


def follow_edits(
    origins: Origins, names: Iterable[str], find_rules: FindRules, replaced: Collection[str] = ()
) -> xr.Dataset:
    """The links with those of the variables derived again whose inputs have changed.

    `replaced` names inputs that we ourselves have derived in another way, which no checksum shows.
    """
    links = origins.links
    matches = _matches(origins, names)
    for name, match in matches.items():
        if ANCESTORS[name].intersection(replaced):
            matches[name] = match._replace(stale=match.derived & ~match.unknown)
    if not any(match.stale.any() or match.unknown.any() for match in matches.values()):
        return links

    rulebook = find_rules(links)
    verdicts = _judge(origins, matches, rulebook)
    _warn_of_doubts(origins, matches, verdicts)
    if origins.checksums.is_lazy:
        links = _compare_when_computed(links, matches, rulebook)

    on_links = origins.checksums.as_variable
    verdicts = {  # the records of the others still hold
        name: verdict
        for name, verdict in verdicts.items()
        if (verdict.stale | matches[name].stale | matches[name].unknown).any()
    }
    stale = {name: on_links(one.stale) for name, one in verdicts.items() if one.stale.any()}
    return record_origins(
        _derive_again(links, stale, rulebook),
        derived={name: on_links(one.derived) for name, one in verdicts.items()},
        doubted={name: on_links(one.doubted) for name, one in verdicts.items()},
    )


def drop_derived(origins: Origins, names: Iterable[str], find_rules: FindRules) -> xr.Dataset:
    """The links without what we derived or read from maps for these variables.

    Values that were set by hand stay.
    """
    links = origins.links
    matches = _matches(origins, names)
    derived = {name: match.derived for name, match in matches.items()}
    doubted: dict[str, xr.Variable] = {}
    if not origins.checksums.is_lazy and any(match.unknown.any() for match in matches.values()):
        for name, verdict in _judge(origins, matches, find_rules(links)).items():
            derived[name] = verdict.derived
            doubted[name] = origins.checksums.as_variable(verdict.doubted)
    for name, match in matches.items():
        is_ours = derived[name] | _presumed_from_users_map(origins, name, match)
        cleared = origins.checksums.as_variable(is_ours) | is_absent(links, name)
        if cleared.all():
            links = links.drop_vars(name)
        elif cleared.any():
            by_hand = links.variables[name].where(~cleared)
            links = record_origins(links.assign({name: by_hand}), {name: NO}, doubted)
    return links


def _matches(origins: Origins, names: Iterable[str]) -> dict[str, Match]:
    """How the variables that the links have match their records, with inputs before what they give."""
    present = set(names).intersection(origins.links.variables)
    return {name: origins.match(name) for name in INPUTS if name in present}


def _judge(
    origins: Origins, matches: Mapping[str, Match], rulebook: Rulebook
) -> dict[str, Verdict]:
    """The verdict on each variable that has a rule and is not simply given."""
    links = origins.links
    comparable = _comparable(links, matches, rulebook)
    differs: dict[str, Floats] = {}
    if origins.checksums.is_lazy:  # taken to agree, until they are computed
        differs = {name: _is_known_to_differ(matches[name]).astype(float) for name in comparable}
    elif comparable:
        compare = functools.partial(_compare_with_rules, comparable)
        found = evaluate(compare, links, dict.fromkeys(comparable), rulebook.rules).variables
        differs = {name: origins.checksums.as_array(found[name]) for name in comparable}

    verdicts: dict[str, Verdict] = {}
    for name, match in matches.items():
        if name not in rulebook.rules or not (match.derived.any() or match.unknown.any()):
            continue
        # An unknown value that cannot be compared (NaN) is neither derived nor doubted, so given.
        difference = differs.get(name, np.array(np.nan))
        derived = np.where(match.unknown, difference == 0, match.derived)
        doubted = match.unknown & (difference == 1) & ~match.edited
        stale = match.stale
        for ancestor in ANCESTORS[name] & verdicts.keys():
            stale = stale | (derived & verdicts[ancestor].stale)
        if name in _NEVER_GIVEN:
            derived, stale = derived | doubted, stale | doubted
        if name in (*_NEVER_GIVEN, "altitude"):  # few stations lie on the map's terrain
            doubted = np.array(False)
        if name == "elevation":  # a link that has lost its satellite keeps the angle as its own
            has_path = _can_derive_elevation(origins)
            derived, stale = derived & has_path, stale & has_path
        verdicts[name] = Verdict(derived, stale, doubted)
    return verdicts


def _is_known_to_differ(match: Match) -> Flags:
    """Whether a lazy variable must differ from its rule, since some of it is the user's."""
    return np.asarray(match.edited.all() or match.is_partly_given)


def _can_derive_elevation(origins: Origins) -> Flags:
    absent = (is_absent(origins.links, name) for name in _GIVE_ELEVATION)
    return ~functools.reduce(np.logical_and, map(origins.checksums.as_array, absent))


def _comparable(links: xr.Dataset, matches: Mapping[str, Match], rulebook: Rulebook) -> list[str]:
    """The variables with unknown values whose rule would read the same maps as it did then."""
    return [
        name
        for name, match in matches.items()
        if match.unknown.any()
        and name in rulebook.rules
        and Derivation.of(links, name).missing_map == rulebook.derivation(name).missing_map
    ]


def _compare_with_rules(names: Iterable[str], links: Batch) -> dict[str, Floats]:
    return {name: _differs_from_rule(name, links) for name in names}


def _differs_from_rule(name: str, links: Batch) -> Floats:
    """1 where the value is not what its rule gives, 0 where it is, and NaN where there is none."""
    differs = np.full(links.size, np.nan)
    rows = ~links.missing(name)
    if name == "elevation":
        rows &= ~links.missing("satellite_lon")
    if not rows.any():
        return differs
    chosen = links if rows.all() else links.subset(rows)
    try:
        expected = np.asarray(links.rules[name](chosen), float)
    except InputError:  # the rule fails here, which is why the value was given
        return differs
    agrees = np.isclose(chosen[name], expected, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True)
    differs[rows] = ~agrees.reshape(chosen.size, -1).all(axis=1)
    return differs


def _derive_again(
    links: xr.Dataset, stale: Mapping[str, xr.Variable], rulebook: Rulebook
) -> xr.Dataset:
    """The links with new values where they are stale.

    The geometry comes first and by itself, because a grid's elevation is the mask of all the rest.
    """
    for group in (["altitude"], ["elevation"], [name for name in stale if name not in _GEOMETRY]):
        names = [name for name in group if name in stale]
        if not names:
            continue
        in_part = [name for name in names if not stale[name].all()]
        cleared = links.drop_vars(names).assign(
            {name: links.variables[name].where(~stale[name]) for name in in_part}
        )
        if is_grid(links) and names[0] in _GEOMETRY:
            cleared = cleared.drop_vars("elevation", errors="ignore")
        fill_in = functools.partial(values_of, names)
        found = evaluate(fill_in, cleared, _outputs(links, names), rulebook.rules).variables
        renewed = {}
        for name in names:
            old, new = links.variables[name], found[name]
            if name in in_part:
                new = new.where(stale[name], old)
            renewed[name] = xr.Variable(new.dims, new.data, old.attrs)
            if name in rulebook.derivations:
                renewed[name] = with_derivation(renewed[name], rulebook.derivations[name])
        links = links.assign(renewed)
    return links


def _outputs(links: xr.Dataset, names: Iterable[str]) -> Outputs:
    return {
        name: links.variables[table_dim(name)].to_base_variable() if name in TABLES else None
        for name in names
    }


def _compare_when_computed(
    links: xr.Dataset, matches: Mapping[str, Match], rulebook: Rulebook
) -> xr.Dataset:
    """Lazy links whose unknown values warn, as they are computed, if they differ from their rules."""
    unknown = _comparable(links, matches, rulebook)
    excused = ("altitude", *_NEVER_GIVEN)
    names = [
        name for name in unknown if name not in excused and not _is_known_to_differ(matches[name])
    ]
    if not names:
        return links
    check = functools.partial(_checked_values, names, unknown)
    checked = evaluate(check, links, _outputs(links, names), rulebook.rules)
    return links.assign(
        {name: (checked[name].dims, checked[name].data, links[name].attrs) for name in names}
    )


def _checked_values(names: list[str], unknown: list[str], links: Batch) -> dict[str, Floats]:
    if doubted := [name for name in names if (_differs_from_rule(name, links) == 1).any()]:
        _warn_of_doubted(doubted, unknown)
    return values_of(names, links)


def _presumed_from_users_map(origins: Origins, name: str, match: Match) -> Flags:
    """Which values of a user's map belong to links that were joined or renamed since.

    They have no checksums, and no rule to be compared with, so the variable's attributes decide.
    """
    derivation = Derivation.of(origins.links, name)
    is_read = derivation.is_from_users_map and derivation.derived_by != "annex1"
    if not (is_read and origins.checksums.by_link) or match.is_partly_given:
        return np.array(False)
    return match.unknown & ~match.edited & ~match.derived


def _warn_of_doubts(
    origins: Origins, matches: Mapping[str, Match], verdicts: Mapping[str, Verdict]
) -> None:
    doubted = [name for name, verdict in verdicts.items() if verdict.doubted.any()]
    # No rule can renew what came from a user's map.
    misplaced = [name for name in matches if name not in verdicts and matches[name].stale.any()]
    # For a joined link, it is ITU's values at its place that show that it has moved.
    has_moved = np.array(False)
    for name in doubted:
        if INPUTS[name] == ("lat", "lon"):
            has_moved = has_moved | verdicts[name].doubted
    moved = [
        name
        for name in matches
        if (_presumed_from_users_map(origins, name, matches[name]) & has_moved).any()
    ]
    if doubted:
        unknown = [name for name in verdicts if matches[name].unknown.any()]
        _warn_of_doubted([*doubted, *moved], unknown)
    if misplaced or moved:
        is_changed = any(
            Derivation.of(origins.links, name).derived_by == "change"
            for name in (*misplaced, *moved)
        )
        start = "tx.today(links)" if is_changed else "links"
        warn(
            f"{', '.join(dict.fromkeys(misplaced + moved))} came from your maps before the links "
            "were moved or edited, and may be stale; "
            f"tx.climate({start}, maps=...) renews what those maps give",
            InputWarning,
        )


def _warn_of_doubted(doubted: list[str], unknown: Collection[str]) -> None:
    """An unknown value that agrees with a doubted input is named too, since it is no better."""
    names = [
        name
        for name in INPUTS
        if name in doubted or (name in unknown and ANCESTORS[name].intersection(doubted))
    ]
    fit, them = ("fits", "it") if len(names) == 1 else ("fit", "them")
    warn(
        f"{', '.join(names)} no longer {fit} the links' other values, and may be stale; "
        f"links.drop_vars({names}) renews {them}, "
        f"and links.drop_attrs() keeps {them} as set by hand, or as taken from other maps",
        InputWarning,
    )
