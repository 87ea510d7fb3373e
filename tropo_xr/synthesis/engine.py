"""Runs a plan over any window of time, a slab of whole blocks at a time, so that the work stays in cache."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .kernels import blocks, filters, mixing, noise, transforms
from .plan import GENERATOR_VERSION, Plan, make_plan

Series = NDArray[np.float32]
_SLAB = 2**17  # link-samples; with fewer, threads wait for the GIL between kernels
_UNIT = "unit_scintillation"
_LONGEST_BRIDGE = 2**27  # samples


def _in_order(plan: Plan, names: Sequence[str]) -> list[str]:
    """These series and no others but those they need, each after its inputs."""
    order: dict[str, None] = {}
    for name in names:
        inputs = [argument for call in plan.calls.get(name, ()) for argument in call[1:] if isinstance(argument, str)]
        order |= dict.fromkeys([*_in_order(plan, inputs), name])
    return list(order)


class _Window:
    """Computes the series of `count` blocks from block `first` on."""

    def __init__(self, plan: Plan, first: int, count: int, names: Sequence[str]) -> None:
        self.plan, self.first, self.count, self.order = plan, first, count, _in_order(plan, names)
        self.per_slab = min(max(_SLAB // (plan.recipe.links * plan.block), 1), count)
        self.lead = -(-len(plan.taps) // noise.GROUP) * noise.GROUP
        self.borders = {}
        for source in {term.noise for name in self.order for term in plan.terms.get(name, ())}:
            keys, bank = plan.noises[source]
            self.borders[source] = np.empty((len(keys), count, 2, len(bank.basis)), np.float32)
            blocks.block_borders(keys, first, bank.decays, bank.impacts, bank.splits, self.borders[source])
        self.results = {name: np.empty((self._rows(name), count * plan.block), np.float32) for name in names}
        self._scratch: dict[Any, Series] = {}

    def _rows(self, name: str) -> int:
        if name in self.plan.terms:
            return self.plan.places
        return len(self.plan.path_keys) if name == _UNIT else self.plan.recipe.links

    def _buffer(self, key: Any, rows: int, length: int) -> Series:
        if key not in self._scratch:  # the first slab is the longest
            self._scratch[key] = np.empty((rows, length), np.float32)
        return self._scratch[key][:, :length]

    def run(self) -> dict[str, Series]:
        size = self.plan.block
        for low in range(0, self.count, self.per_slab):
            high = min(low + self.per_slab, self.count)
            slab: dict[str, Series] = {}
            white = {source: self._white_noise(source, low, high) for source in self.borders}
            for name in self.order:
                if name in self.results:
                    slab[name] = self.results[name][:, low * size : high * size]
                else:
                    slab[name] = self._buffer(name, self._rows(name), (high - low) * size)
                if name in self.plan.terms:
                    self._filter(name, white, slab[name])
                elif name == _UNIT:
                    self._scintillate((self.first + low) * size, slab[name])
                else:
                    self._transform(name, (self.first + low) * size, slab)
        return self.results

    def _white_noise(self, source: str, low: int, high: int) -> Series:
        keys, bank = self.plan.noises[source]
        out = self._buffer(("noise", source), len(keys), (high - low) * (self.plan.block + blocks.MARGIN))
        blocks.block_noise(keys, self.first + low, bank.basis, self.borders[source][:, low:high], out)
        return out

    def _filter(self, name: str, white: dict[str, Series], out: Series) -> None:
        terms, mixer = self.plan.terms[name], self.plan.mixers.get(name)
        if mixer:  # mixing commutes with the filters; a process with a spatial law has one noise
            source = terms[0].noise
            mixed = self._buffer("mixed", *white[source].shape)
            getattr(mixing, mixer.kernel)(*mixer.factor, white[source], mixed)
            white = {source: mixed}
        for number, (source, index, rho, weight) in enumerate(terms):
            filters.low_pass(white[source], self.plan.block, index, rho, weight, number > 0, out)

    def _scintillate(self, start: int, out: Series) -> None:
        white = self._buffer("turbulence", len(out), self.lead + out.shape[1])
        noise.white_noise(self.plan.path_keys, 0, start, white)  # shifted by the lead, to start at position 0
        filters.convolve(white, self.plan.taps, out)

    def _transform(self, name: str, start: int, slab: dict[str, Series]) -> None:
        for kernel, *arguments in self.plan.calls[name]:
            others = {"multiply": np.multiply, "bridge": functools.partial(_bridge, self.plan, start)}
            function: Any = others.get(kernel) or getattr(transforms, kernel)
            function(*(slab[a] if isinstance(a, str) else a for a in arguments), slab[name])


def _blocks(plan: Plan, start: int, stop: int, names: Sequence[str]) -> dict[str, Series]:
    first = start // plan.block
    results = _Window(plan, first, -(-stop // plan.block) - first, names).run()
    return {name: values[:, start - first * plan.block : stop - first * plan.block] for name, values in results.items()}


def _discarded(rain: Series, liquid_water: Series) -> NDArray[np.bool_]:
    return (rain > 0) & (liquid_water > 1)  # P.1853-1 eq. 21


def _nearest_kept(plan: Plan, link: int, border: int, direction: int) -> tuple[int, np.float32]:
    """The position and cloud attenuation of the first sample beyond a slab's border that is not discarded."""
    alone, length = make_plan(plan.recipe.for_link(link)), 4 * plan.block
    while length <= _LONGEST_BRIDGE:
        start = border if direction > 0 else border - length
        series = _blocks(alone, start, start + length, ["rain", "liquid_water"])
        kept = np.flatnonzero(~_discarded(series["rain"][0], series["liquid_water"][0]))
        if kept.size:
            nearest = kept[0 if direction > 0 else -1]
            return start + nearest, series["liquid_water"][0, nearest] * np.float32(
                alone.recipe.columns["cloud_cap"][0]
            )
        length *= 2
    raise InputError("rain and thick cloud never let up, so P.1853-1 has no cloud to interpolate; check the parameters")


def _bridge(plan: Plan, start: int, rain: Series, liquid_water: Series, cloud: Series) -> None:
    """P.1853-1 step C10: a straight line across each run of discarded samples, wherever its ends lie."""
    discarded = _discarded(rain, liquid_water)
    for link in np.flatnonzero(discarded.any(axis=1)).tolist():
        gaps, kept = discarded[link], np.flatnonzero(~discarded[link])
        before = [_nearest_kept(plan, link, start, -1)] if gaps[0] else []
        after = [_nearest_kept(plan, link, start + len(gaps), +1)] if gaps[-1] else []
        positions = np.concatenate([[p for p, _ in before], start + kept, [p for p, _ in after]])
        values = np.concatenate([[v for _, v in before], cloud[link, kept], [v for _, v in after]])
        cloud[link, gaps] = np.interp(start + np.flatnonzero(gaps), positions, values)


def generate(names: Sequence[str], version: int, plan: Plan, start: int, stop: int) -> dict[str, Series]:
    """Samples `start` to `stop` of each series, on (site, time) or (time, lat, lon)."""
    if version != GENERATOR_VERSION:
        raise InputError(f"this process has generator version {GENERATOR_VERSION}, and the run needs {version}")
    series, cells = _blocks(plan, start, stop, names), plan.recipe.cells
    for name, values in series.items():
        if len(values) != plan.recipe.links:
            values = values[plan.path_of_link if name == _UNIT else plan.place_of_link]
        if cells is None:
            # A view would keep whole blocks alive; that matters only when it is a small part of them.
            series[name] = values.copy() if stop - start < 8 * plan.block and not values.flags.contiguous else values
        else:
            series[name] = np.full((stop - start, *cells.shape), np.nan, np.float32)
            series[name][:, cells] = values.T
    return series
