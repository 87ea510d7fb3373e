"""Runs a plan over any window of time.

It works on a slab of whole blocks at a time, so that the work stays in cache.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Singles
from ..errors import InputError
from .calls import Parts, Slab
from .kernels import LANES, noise, processes
from .plan import GENERATOR_VERSION, Plan, make_plan

_SLAB = 2**17  # link-samples; with fewer, threads wait for the GIL between kernels
_UNIT_SCINTILLATION = "unit_scintillation"

# glibc keeps twice its largest freed block, up to 32 MiB, for reuse. With less, each chunk pays for
# its pages anew.
np.empty(2**25 - 2**16, np.uint8)


def _aligned(rows: int, length: int) -> Singles:
    """Return an empty array in which no vector spans two lines of cache."""
    memory = np.empty(rows * length + 16, np.float32)
    offset = -memory.ctypes.data % 64 // 4
    return memory[offset : offset + rows * length].reshape(rows, length)


def _in_order(plan: Plan, names: Sequence[str]) -> list[str]:
    """Return these series and those that they need, each after its inputs."""
    order: dict[str, None] = {}
    for name in names:
        inputs = [source for call in plan.calls.get(name, ()) for source in call.inputs]
        order |= dict.fromkeys([*_in_order(plan, inputs), name])
    return list(order)


class _BlockComputation:
    """Computes the series of the whole blocks that hold samples `start` to `stop`."""

    def __init__(
        self, plan: Plan, start: int, stop: int, names: Sequence[str], parts: Parts
    ) -> None:
        self.parts = parts
        first = start // plan.block
        count = -(-stop // plan.block) - first
        self.plan, self.first, self.count = plan, first, count
        self.order = _in_order(plan, names)
        self.per_slab = min(max(_SLAB // (plan.recipe.links * plan.block), 1), count)
        self.lead = -(-len(plan.taps) // noise.GROUP) * noise.GROUP
        self.borders = {}
        for source in {term.noise for name in self.order for term in plan.terms.get(name, ())}:
            keys, bank = plan.noises[source]
            self.borders[source] = np.empty((len(keys), count, 2, len(bank.basis)), np.float32)
            processes.block_borders(
                keys, first, bank.decays, bank.impacts, bank.splits, self.borders[source]
            )
        self.results = self._series_of_options(start, stop)
        self.results |= {
            name: _aligned(self._rows(name), count * plan.block)
            for name in names
            if name not in self.results
        }
        self._scratch: dict[Hashable, Singles] = {}

    def _series_of_options(self, start: int, stop: int) -> dict[str, Any]:
        """Return the series that options supply, such as look angles.

        They cover whole vectors, since a kernel may round a sample by what stands beside it in one.
        """
        recipe = self.plan.recipe
        found: dict[str, Any] = {}
        start, stop = start - start % LANES, stop + -stop % LANES
        for option in recipe.options:
            if names := [name for name in option.series if name in self.order]:
                found |= option.window(recipe.columns, recipe.times(start, stop), names)
        margins = start % self.plan.block, -stop % self.plan.block
        if not any(margins):
            return found
        return {name: np.pad(values, ((0, 0), margins), "edge") for name, values in found.items()}

    def _rows(self, name: str) -> int:
        """Return the number of a series' rows, which are places, paths or links."""
        if name in self.plan.terms:
            return self.plan.places
        return len(self.plan.path_keys) if name == _UNIT_SCINTILLATION else self.plan.recipe.links

    def _buffer(self, key: Hashable, rows: int, length: int) -> Singles:
        """Return scratch memory that every slab uses again."""
        if key not in self._scratch:  # the first slab is the longest
            self._scratch[key] = _aligned(rows, length)
        return self._scratch[key][:, :length]

    def run(self) -> dict[str, Singles]:
        size = self.plan.block
        for low in range(0, self.count, self.per_slab):
            high = min(low + self.per_slab, self.count)
            slab: dict[str, Singles] = {}
            start, stop = (self.first + low) * size, (self.first + high) * size
            known = Slab(
                start, self.plan.recipe.times(start, stop), slab, self._elsewhere, self.parts
            )
            white = {source: self._white_noise(source, low, high) for source in self.borders}
            for name in self.order:
                if name in self.results:
                    slab[name] = self.results[name][:, low * size : high * size]
                else:
                    slab[name] = self._buffer(name, self._rows(name), (high - low) * size)
                if name in self.plan.terms:
                    self._filter(name, white, slab[name])
                elif name == _UNIT_SCINTILLATION:
                    self._scintillate(start, slab[name])
                for call in self.plan.calls.get(name, ()):
                    call.run(known, slab[name])
        return self.results

    def _white_noise(self, source: str, low: int, high: int) -> Singles:
        keys, bank = self.plan.noises[source]
        out = self._buffer(
            ("noise", source), len(keys), (high - low) * (self.plan.block + processes.MARGIN)
        )
        processes.block_noise(
            keys, self.first + low, bank.basis, self.borders[source][:, low:high], out
        )
        return out

    def _filter(self, name: str, white: dict[str, Singles], out: Singles) -> None:
        """Fill `out` with a Gaussian process: mix its noise, and sum its filters."""
        terms = self.plan.terms[name]
        mixer = self.plan.mixers.get(name)
        if mixer:  # mixing commutes with the filters; a process with a spatial law has one noise
            source = terms[0].noise
            mixed = self._buffer("mixed", *white[source].shape)
            mixer.mix(white[source], mixed)
            white = {source: mixed}
        for number, (source, index, rho, weight) in enumerate(terms):
            processes.low_pass(white[source], self.plan.block, index, rho, weight, number > 0, out)

    def _scintillate(self, start: int, out: Singles) -> None:
        white = self._buffer("turbulence", len(out), self.lead + out.shape[1])
        # Shifted by the lead, to start at position 0
        noise.white_noise(self.plan.path_keys, 0, start, white)
        processes.convolve(white, self.plan.taps, out)

    def _elsewhere(
        self, link: int, start: int, stop: int, names: Sequence[str]
    ) -> dict[str, Singles]:
        """Compute another window of one link, for a call that looks beyond its slab."""
        return _samples(make_plan(self.plan.recipe.for_link(link)), start, stop, names, {})


def _samples(
    plan: Plan, start: int, stop: int, names: Sequence[str], parts: Parts
) -> dict[str, Singles]:
    """Return samples `start` to `stop` of each series, on (row, sample)."""
    offset = start // plan.block * plan.block
    results = _BlockComputation(plan, start, stop, names, parts).run()
    return {name: results[name][:, start - offset : stop - offset] for name in names}


def generate(
    names: Sequence[str], version: int, plan: Plan, parts: Parts, start: int, stop: int
) -> dict[str, Singles]:
    """Return samples `start` to `stop` of each series, on the dimensions that it has in the run."""
    if version != GENERATOR_VERSION:
        raise InputError(
            f"this process has generator version {GENERATOR_VERSION}, and the run needs {version}"
        )
    series = _samples(plan, start, stop, names, parts)
    layout = plan.recipe.layout
    for name, values in series.items():
        if len(values) != plan.recipe.links:
            values = values[
                plan.path_of_link if name == _UNIT_SCINTILLATION else plan.place_of_link
            ]
        if layout.cells is None and stop - start < 8 * plan.block and not values.flags.contiguous:
            # A view would keep whole blocks alive; that matters only when it is a small part of
            # them.
            values = values.copy()
        series[name] = layout.arranged(values)
    return series
