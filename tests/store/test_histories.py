"""Any history of one store: what opens as complete is the last write that succeeded, and a refusal changes nothing."""

import contextlib
import functools
import shutil
import tempfile
import warnings
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import tropo_xr as tx

from .runs import CutOffError, flip, make, snapshot

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
SEEDS, LENGTHS, CUTS = (
    st.sampled_from([1, 2]),
    st.sampled_from([100, 150, 192]),
    st.sampled_from([None, None, 0, 1]),
)
FILES = [
    "total/c/0/0",
    "total/c/0/1",
    "time/c/0",
    "site/c/0",
    "lat/c/0",
    "zarr.json",
    "total/zarr.json",
]
SPOILS = [None, flip, lambda old: old[: len(old) // 2], lambda old: old[:-9] + bytes(9)]


@functools.cache
def run_of(seed, length):
    links = tx.links(name="A", lat=43.6, lon=1.44, frequency=20, elevation=35)
    return make(links, length, seed=seed, chunks={"time": 64})


class History(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.path = self.folder / "run.zarr"
        self.last = self.values = self.added = (
            None  # the last write that succeeded, its values, and the user's
        )
        self.is_run = self.must_open = False

    def teardown(self):
        shutil.rmtree(self.folder)

    def attempt(self, dataset, cut=None, *, is_run=True, **options):
        def progress(done, total):
            if cut is not None and cut <= done < total:
                raise CutOffError

        before, values, overwrite = (
            snapshot(self.folder),
            dataset.compute(),
            options.get("overwrite", False),
        )
        try:
            with dask.config.set(scheduler="synchronous"):
                tx.write(dataset, self.path, progress=progress, **options)
        except tx.StoreError:
            assert not overwrite
            assert snapshot(self.folder) == before
            return False
        except CutOffError:
            if is_run:  # only a run may take the old store's place before it is complete
                self.must_open, self.added = False, None if overwrite else self.added
            return False
        self.last, self.values, self.is_run = dataset if is_run else values, values, is_run
        self.added = None if overwrite else self.added
        self.must_open |= "verify" in options or not is_run or not before
        return True

    def read(self):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*is lost or damaged")
            return tx.open_dataset(self.path)

    @initialize(seed=SEEDS)
    def begin(self, seed):
        assert self.attempt(run_of(seed, 100))

    @rule(seed=SEEDS, length=LENGTHS, cut=CUTS, overwrite=st.booleans())
    def write(self, seed, length, cut, overwrite):
        self.attempt(run_of(seed, length), cut, overwrite=overwrite)

    @rule(cut=CUTS)
    def extend(self, cut):
        self.attempt(run_of(self.values.attrs.get("seed", 1), self.values.sizes["time"] + 50), cut)

    @rule(seed=SEEDS, cut=CUTS, overwrite=st.booleans())
    def derive(self, seed, cut, overwrite):
        """Always under one seed's name, so that only the values tell two of them apart."""
        derived = run_of(seed, 150)[["total"]].isel(time=slice(100)).assign_attrs(seed=1)
        self.attempt(derived, cut, is_run=False, overwrite=overwrite)

    @precondition(lambda self: self.must_open)
    @rule(cut=CUTS, plain=st.booleans())
    def rewrite_in_place(self, cut, plain):
        source = xr.open_zarr(self.path) if plain else self.read()
        self.attempt(source[["total"]] + 1, cut, is_run=False, overwrite=True)

    @rule(key=st.sampled_from(FILES), spoil=st.sampled_from(SPOILS))
    def damage(self, key, spoil):
        file, self.must_open = self.path / key, False
        with contextlib.suppress(FileNotFoundError):
            if spoil is None:
                file.unlink()
            elif not (spoil is flip and key.endswith("json")):  # which could pass for an edit
                file.write_bytes(spoil(file.read_bytes() or b"0"))

    @precondition(lambda self: self.must_open)
    @rule(level=st.integers(1, 9))
    def edit_with_xarray(self, level):
        self.added = np.full(self.values.sizes["time"], float(level))
        xr.Dataset({"mine": ("time", self.added)}).to_zarr(self.path, mode="a")

    @rule()
    def verify(self):
        if not self.attempt(
            self.last, is_run=self.is_run, verify=True
        ):  # a write that was cut off has taken the store
            assert not self.must_open
            assert self.attempt(self.last, is_run=self.is_run, verify=True, overwrite=True)

    @invariant()
    def what_opens_is_the_last_write(self):
        try:
            stored = self.read().load()
        except tx.StoreError:
            assert not self.must_open
            return
        xr.testing.assert_equal(stored.drop_vars("mine", errors="ignore"), self.values)
        assert stored.attrs.get("seed") == self.values.attrs.get(
            "seed"
        )  # plain xarray may have dropped it
        if self.added is not None:
            np.testing.assert_array_equal(stored["mine"][: len(self.added)], self.added)


TestHistory = pytest.mark.slow(History.TestCase)
TestHistory.settings = settings(max_examples=settings().max_examples // 6, stateful_step_count=10)
