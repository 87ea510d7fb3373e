"""Any Dataset may replace any other, whatever their shapes, types and variables, and wherever the write stops."""

import contextlib
import functools
import shutil
import uuid
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

import tropo_xr as tx
from tropo_xr.cli import main
from tropo_xr.store import location

from .conftest import Place
from .runs import CutOffError, make

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def link():
    return tx.links(name="A", lat=43.6, lon=1.44, frequency=20, elevation=35)


@functools.cache
def run_of(length):
    return make(link(), length, chunks={"time": 64})


@st.composite
def tables(draw):
    """Of a run's names, so that they meet its files."""
    sizes = draw(
        st.fixed_dictionaries({dim: st.integers(1, 3) for dim in ("site", "month", "level")})
    )
    variables = {}
    for name in draw(st.lists(st.sampled_from(["total", "lat", "mine"]), min_size=1, unique=True)):
        dims = draw(st.lists(st.sampled_from(list(sizes)), unique=True))
        shape = [sizes[dim] for dim in dims]
        values = np.arange(np.prod(shape, dtype=int)).reshape(shape) + draw(st.integers(0, 9))
        variables[name] = dims, values.astype(draw(st.sampled_from(["f4", "f8", "i4", "bool"])))
    return xr.Dataset(variables).chunk(draw(st.sampled_from([2, -1])))


class Overwrites(RuleBasedStateMachine):
    def __init__(self, place, suffix):
        super().__init__()
        self.place, self.name = place, uuid.uuid4().hex + suffix
        self.last, self.must_open = None, False

    @rule(
        dataset=st.one_of(tables(), tables(), st.sampled_from([100, 150]).map(run_of)),
        is_cut=st.booleans(),
    )
    def overwrite(self, dataset, is_cut):
        def progress(done, total):
            if is_cut and self.last is not None and done < total:
                raise CutOffError

        try:
            with dask.config.set(scheduler="synchronous"):
                self.place.write(dataset, self.name, overwrite=True, progress=progress)
        except CutOffError:
            self.must_open &= (
                "time" not in dataset.dims
            )  # only a run takes the old store's place before it is complete
        else:
            self.last, self.must_open = dataset.compute(), True

    @invariant()
    def what_opens_is_the_last_write(self):
        try:
            with self.place.open(self.name) as stored:
                xr.testing.assert_equal(stored.load(), self.last)
        except (tx.StoreError, tx.InputError):
            assert not self.must_open


@pytest.mark.slow
@pytest.mark.parametrize("where", ["zarr", "nc", "s3"])
def test_any_history_of_overwrites(where, tmp_path, request):
    is_remote = where == "s3"
    place = (
        Place("s3://bucket/overwrites", request.getfixturevalue("s3"))
        if is_remote
        else Place(str(tmp_path), {})
    )
    few = settings(
        max_examples=settings().max_examples // (25 if is_remote else 8), stateful_step_count=5
    )
    run_state_machine_as_test(
        lambda: Overwrites(place, ".nc" if where == "nc" else ".zarr"), settings=few
    )


def test_a_prediction_by_month_replaces_that_of_the_year(tmp_path):
    (tmp_path / "a.csv").write_text("name,lat,lon,frequency,elevation\nA,43.6,1.44,20,35\n")
    line = ["predict", str(tmp_path / "a.csv"), "-o", str(tmp_path / "c.zarr"), "--overwrite"]
    for more in ([], ["--by", "month"], []):
        assert main([*line, *more]) == 0
        assert ("month" in tx.open_dataset(tmp_path / "c.zarr")["rain"].dims) == bool(more)


def test_a_store_that_is_stuck_between_two_shapes_heals(tmp_path, monkeypatch):
    """The new one is whole in its stage, and the old one's file c/0 is where a folder must go."""
    old, new = (
        xr.Dataset({"x": (dims, np.full([2] * len(dims), 7.0))}) for dims in (["a"], ["a", "b"])
    )
    tx.write(old, path := tmp_path / "c.zarr")

    def fail(*_):
        raise CutOffError

    with monkeypatch.context() as patch, contextlib.suppress(CutOffError):
        patch.setattr(location.Location, "detach", fail)
        tx.write(new, path, overwrite=True)
    assert (path / "x/c/0").is_file()
    xr.testing.assert_equal(tx.open_dataset(path), new)


def test_a_short_run_gets_usual_chunks_when_it_is_extended(tmp_path):
    for duration in ("10min", "5d"):
        run = tx.synthesize(link(), duration, seed=1, variables="rain")
        tx.write(run, tmp_path / "a.zarr")
    assert len(list(Path(tmp_path, "a.zarr/rain/c/0").iterdir())) == run["rain"].data.numblocks[1]
    xr.testing.assert_equal(tx.open_dataset(tmp_path / "a.zarr")["rain"], run["rain"])


def test_a_link_that_is_seldom_in_view_needs_little_space(tmp_path, monkeypatch):
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _, real=shutil.disk_usage: real(tmp_path)._replace(free=2e6)
    )
    moving = tx.links(lat=43.6, lon=1.44, frequency=20, min_elevation=10)
    run = tx.synthesize(
        moving, "3d", orbits=tx.walker(altitude=550, inclination=53, satellites=1, planes=1), seed=1
    )
    tx.write(run, tmp_path / "a.zarr")
    assert sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file()) < 2e6
