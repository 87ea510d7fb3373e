"""Ordinary use of a finished store neither loses data nor mixes them."""

import errno
import fcntl
import shutil
import socket
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.store.location import Location
from tropo_xr.store.reading import stored_seed

from .runs import CutOffError, flip, make, snapshot, stamps, write_part

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
FORMATS = pytest.mark.parametrize("name", ["run.zarr", "run.nc"])


@pytest.fixture(scope="module")
def run(three_links):
    return make(three_links, "80min", variables=["total", "vapour"])


@pytest.fixture(scope="module")
def other(three_links):
    return make(three_links, "80min", variables=["total", "vapour"], seed=2)


def series(dataset):
    return dataset[["total", "vapour"]].drop_vars(["lat", "lon"])


@pytest.mark.slow
def test_a_store_is_rewritten_from_itself(place, run):
    place.write(series(run), "run.zarr")
    stale = place.open("run.zarr")
    place.write(stale, "run.zarr", precision=0.001, overwrite=True)
    assert 0 < abs(place.open("run.zarr")["total"] - run["total"]).max() <= 0.0005
    with pytest.raises(tx.StoreError, match=r"replaced since it was opened; open it again"):
        stale["total"].compute()
    place.write(
        place.open_plain("run.zarr").isel(time=slice(None, None, 2)) + 1, "run.zarr", overwrite=True
    )
    xr.testing.assert_allclose(
        place.open("run.zarr"), series(run).isel(time=slice(None, None, 2)) + 1, atol=0.0006
    )
    assert not [key for key in place.state() if "next" in key or key.endswith("total/c/0/1")]


@pytest.mark.slow
@FORMATS
def test_a_rewrite_under_another_name_that_is_cut_off_leaves_the_old_store(
    tmp_path, run, name, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    tx.write(run, name)
    (tmp_path / f"link-{name}").symlink_to(name)
    write_part(tx.open_dataset(f"link-{name}") * 2, tmp_path / name, chunks=1, overwrite=True)
    xr.testing.assert_equal(tx.open_dataset(name), run)
    tx.write(tx.open_dataset(name) * 2, f"link-{name}", overwrite=True)
    xr.testing.assert_equal(tx.open_dataset(name), run * 2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rewrite", "overwrite", "extend"])
def test_a_writer_that_dies_at_any_step_leaves_the_old_data_the_new_or_a_refusal(
    tmp_path, toulouse, kind, monkeypatch
):
    """Files of the fixed variables are all alike, so it dies only at the others."""
    old, path, life = make(toulouse, "50min"), tmp_path / "run.zarr", [np.inf]
    old = old[["total"]] if kind != "extend" else old
    new = {
        "rewrite": old + 1,
        "overwrite": make(toulouse, "50min", seed=2),
        "extend": make(toulouse, "1h"),
    }[kind]

    def mortal(method):
        def call(self, key, *arguments, **options):
            life[0] -= not isinstance(key, str) or key.startswith((".", "zarr", "total/c"))
            if life[0] < 0:
                raise CutOffError
            return method(self, key, *arguments, **options)

        return call

    def write():
        tx.write(
            tx.open_dataset(path) + 1 if kind == "rewrite" else new,
            path,
            overwrite=kind != "extend",
        )

    for method in ("write", "move", "delete"):
        monkeypatch.setattr(Location, method, mortal(getattr(Location, method)))
    tx.write(old, tmp_path / "old.zarr")
    outcomes = []
    while "finished" not in outcomes:
        shutil.rmtree(path, ignore_errors=True)
        shutil.copytree(tmp_path / "old.zarr", path)
        life[0] = len(outcomes)
        try:
            write()
            outcomes.append("finished")
            continue
        except CutOffError:
            life[0] = np.inf
        try:
            outcomes.append("old" if (found := tx.open_dataset(path)).equals(old) else "new")
        except tx.StoreError as error:
            outcomes.append("refused" if "incomplete" in str(error) else str(error))
        if outcomes[-1] != "new":
            write()
            found = tx.open_dataset(path)
        xr.testing.assert_equal(found, new)
    assert set(outcomes) == {"old", "new" if kind == "rewrite" else "refused", "finished"}


@pytest.mark.slow
@pytest.mark.parametrize("finished", [True, False])
@FORMATS
def test_derived_data_are_never_taken_for_those_of_a_source_that_has_changed(
    tmp_path, run, other, name, finished
):
    source, path = tmp_path / "a.zarr", tmp_path / name

    def derived():
        return tx.open_dataset(source).isel(time=slice(100, None))

    tx.write(series(run), source)
    (tx.write if finished else lambda *both: write_part(*both, chunks=1))(derived(), path)
    swapped = series(run).rename(total="vapour", vapour="total")
    for changed in (series(other), series(other).assign_attrs(seed=1), swapped):
        tx.write(changed, source, overwrite=True)
        if finished or name == "run.zarr":  # an unfinished NetCDF file is begun afresh
            before = snapshot(tmp_path)
            with pytest.raises(tx.StoreError, match=r"seed is 1|has other values"):
                tx.write(derived(), path)
            assert snapshot(tmp_path) == before
    tx.write(derived(), path, overwrite=finished or name == "run.zarr")
    xr.testing.assert_equal(tx.open_dataset(path), swapped.isel(time=slice(100, None)))


@pytest.mark.slow
def test_derived_data_resume_by_their_values(place, run, other, monkeypatch):
    monkeypatch.setattr("tropo_xr.store.encoding.CHUNK_VALUES", 3 * 2048)
    place.write(series(run) + 1, "b.zarr")
    place.spoil("b.zarr/total/c/0/1", None)
    before, counts = place.state(), []
    with pytest.raises(tx.StoreError, match="has other values"):
        place.write(series(other).assign_attrs(seed=1) + 1, "b.zarr")
    assert place.state() == before
    place.write(
        series(run).compute() + 1, "b.zarr", progress=lambda done, total: counts.append(done)
    )
    assert counts == [2, 3]
    xr.testing.assert_equal(place.open("b.zarr"), series(run) + 1)


def test_the_gaps_of_an_unfinished_run_are_not_filled_from_itself(tmp_path, run):
    path = tmp_path / "run.zarr"
    write_part(run, path, chunks=0)
    with pytest.raises(tx.StoreError, match="only that run can fill"):
        tx.write(tx.open_dataset(path, allow_incomplete=True), path)


@pytest.mark.slow
def test_a_write_from_a_netcdf_file_is_accepted_again_in_a_new_process(tmp_path, run):
    tx.write(series(run), tmp_path / "x.nc")
    script = "import tropo_xr as tx\nfor name in ('y.zarr', 'y.nc'): tx.write(tx.open_dataset('x.nc'), name)"
    for name in ("y.zarr", "y.nc"):
        tx.write(tx.open_dataset(tmp_path / "x.nc"), tmp_path / name)
    before = snapshot(tmp_path)
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert snapshot(tmp_path) == before


def test_a_netcdf_file_that_is_opened_again_behind_a_dataset_must_be_the_same(tmp_path, run, other):
    tx.write(run, tmp_path / "run.nc")
    with tx.open_dataset(tmp_path / "run.nc") as stale:
        tx.write(other, tmp_path / "run.nc", overwrite=True)
    with pytest.raises(tx.StoreError, match="replaced since it was opened"):
        stale["total"].compute()


@pytest.mark.slow
def test_paths_are_literal(place, run):
    neighbour, first = (xr.Dataset({"a": ("x", [number])}) for number in (1.0, 2.0))
    place.write(neighbour, "run1.zarr")
    before = place.state()
    for name in ("run[1].zarr", "r?n*::#.zarr"):
        place.write(first, name)
        place.write(run["vapour"].reset_coords(drop=True)[:, :9], name, overwrite=True)
        xr.testing.assert_equal(
            place.open(name)["vapour"], run["vapour"].reset_coords(drop=True)[:, :9]
        )
        assert not [key for key in place.state() if f"{name}/a/" in key]
    assert before.items() <= place.state().items()


def test_overwrite_leaves_what_a_link_in_the_store_leads_to(tmp_path, run, other):
    for name in ("a.zarr", "b.zarr"):
        tx.write(series(run), tmp_path / name)
    shutil.rmtree(tmp_path / "b.zarr/total")
    (tmp_path / "b.zarr/total").symlink_to(tmp_path / "a.zarr/total")
    tx.write(series(other), tmp_path / "b.zarr", overwrite=True)
    xr.testing.assert_equal(tx.open_dataset(tmp_path / "a.zarr"), series(run))
    xr.testing.assert_equal(tx.open_dataset(tmp_path / "b.zarr"), series(other))


DAMAGE = {
    "total/c/0/1": flip,
    "vapour/c/0/2": lambda old: old[:-50] + bytes(50),
    "time/c/0": None,
    "site/c/0": None,
    "lat/c/0": flip,
    "rain_m/c/0": lambda old: bytes(len(old)),
}


def test_damage_is_named_on_reading_and_mended_by_verify(place, run):
    place.write(run, "run.zarr")
    for key, change in list(DAMAGE.items())[
        :: 3 if place.options else 1
    ]:  # the mock is slow to open
        whole = place.files.cat_file(place / f"run.zarr/{key}")
        place.spoil(f"run.zarr/{key}", change)
        with pytest.raises(
            tx.StoreError, match=rf"damaged: chunk {key} .*--verify \(verify=True\)"
        ):
            place.open("run.zarr").load()
        place.files.pipe_file(place / f"run.zarr/{key}", whole)
    for key, change in (DAMAGE | {"zarr.json": None, "lon/zarr.json": lambda _: b""}).items():
        place.spoil(f"run.zarr/{key}", change)
    counts = []
    place.write(run, "run.zarr", verify=True, progress=lambda done, total: counts.append(done))
    assert counts == [1, 2, 3]
    xr.testing.assert_equal(place.open_plain("run.zarr").load(), run)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["zarr.json", "time/zarr.json", ".tropo-xr/zarr.json"])
def test_a_store_survives_the_loss_of_a_metadata_file(tmp_path, run, other, key, recwarn):
    path = tmp_path / "run.zarr"
    tx.write(run, path)
    (path / key).unlink()
    xr.testing.assert_identical(tx.open_dataset(path), run.assign_attrs(store_format=1))
    assert [key in str(w.message) for w in recwarn if "--verify" in str(w.message)] == [True] * (
        key[0] != "."
    )
    assert stored_seed(path, unfinished_only=False) == 1
    tx.write(run, path, verify=True)
    xr.testing.assert_equal(xr.open_zarr(path).load(), run)
    (path / key).write_text("{")
    tx.write(other, path, overwrite=True)
    xr.testing.assert_equal(tx.open_dataset(path), other)


def test_verify_mends_a_netcdf_file(tmp_path, run):
    path = tmp_path / "run.nc"
    tx.write(run, path, precision=0.001)
    whole = path.read_bytes()
    with tx.open_dataset(path) as stored:
        expected = stored.load()
    path.write_bytes(whole[:-2000] + flip(whole[-2000:-1900]) + whole[-1900:])
    with (
        tx.open_dataset(path) as stored,
        pytest.raises(tx.StoreError, match=r"damaged: vapour .*--verify"),
    ):
        stored.load()
    tx.write(run, path, precision=0.001, verify=True)
    xr.testing.assert_equal(tx.open_dataset(path), expected)


@pytest.mark.slow
def test_what_a_user_adds_is_kept_when_the_run_is_extended(place, toulouse):
    short, longer = make(toulouse, "50min"), make(toulouse, "80min")
    place.write(short, "run.zarr")
    margin = (10 - short["total"]).reset_coords(drop=True)
    xr.Dataset({"margin": margin, "cost": ("site", [7])}, attrs={"title": "mine"}).to_zarr(
        place / "run.zarr", mode="a", **place.options
    )
    assert place.open("run.zarr").attrs.items() >= {"seed": 1, "title": "mine"}.items()
    place.write(longer, "run.zarr")
    for stored in (place.open("run.zarr"), place.open_plain("run.zarr")):
        assert (stored.attrs["seed"], stored.attrs["title"], stored["cost"].values.tolist()) == (
            1,
            "mine",
            [7],
        )
        np.testing.assert_array_equal(stored["total"], longer["total"])
        np.testing.assert_array_equal(stored["margin"], margin.pad(time=(0, 1800)))


def test_what_a_user_adds_to_netcdf_is_kept_when_the_run_is_extended(tmp_path, toulouse):
    short, longer, path = make(toulouse, "50min"), make(toulouse, "80min"), tmp_path / "run.nc"
    tx.write(short, path)
    mine = {
        "margin": (10 - short["total"]).variable,
        "wet": short["total"].variable > 0,
        "owner": ("site", ["Ås"]),
    }
    xr.Dataset(mine, attrs={"project": "mine"}).to_netcdf(path, mode="a")
    xr.Dataset({"a": ("x", [1, 2])}).to_netcdf(path, mode="a", group="notes")
    write_part(longer, path, chunks=1)
    tx.write(longer, path)
    with tx.open_dataset(path) as stored:
        xr.testing.assert_equal(stored.drop_vars(mine), longer)
        assert (stored.attrs["project"], stored["owner"].values.tolist()) == ("mine", ["Ås"])
        np.testing.assert_array_equal(stored["margin"], mine["margin"].pad(time=(0, 1800)))
        np.testing.assert_array_equal(
            stored["wet"], mine["wet"].pad(time=(0, 1800), constant_values=False)
        )
    with netCDF4.Dataset(path) as file:
        assert file["notes/a"][:].tolist() == [1, 2]


@pytest.mark.slow
@FORMATS
def test_a_masked_copy_opens_and_is_not_taken_for_the_run(tmp_path, run, name):
    tx.write(run, tmp_path / name)
    with xr.open_dataset(tmp_path / name) as plain:
        copy = plain.load()
    copy["total"][:, 2048:4096] = np.nan
    (copy.to_zarr if name == "run.zarr" else copy.to_netcdf)(tmp_path / f"copy-{name}")
    with tx.open_dataset(tmp_path / f"copy-{name}") as stored:
        xr.testing.assert_equal(stored, copy)
    with pytest.raises(tx.StoreError, match="--overwrite"):
        tx.write(run, tmp_path / f"copy-{name}")
    tx.write(run, tmp_path / f"copy-{name}", overwrite=True)
    xr.testing.assert_equal(tx.open_dataset(tmp_path / f"copy-{name}"), run)


def test_samples_that_a_user_appends_are_neither_hidden_nor_written_over(tmp_path, toulouse):
    path, longer = tmp_path / "run.zarr", make(toulouse, "1h")
    tx.write(make(toulouse, "50min"), path)
    (longer[["total"]].isel(time=slice(3000, None)) + 1).compute().to_zarr(path, append_dim="time")
    np.testing.assert_array_equal(
        tx.open_dataset(path)["total"][0, 2999:3001], longer["total"][0, 2999:3001] + [0, 1]
    )
    with pytest.raises(tx.StoreError, match="--overwrite"):
        tx.write(make(toulouse, "2h"), path)


@pytest.mark.slow
@FORMATS
def test_another_processor_resumes_with_the_stored_parameters_even_with_overwrite(
    tmp_path, three_links, name
):
    here, path, counts = make(three_links, "12h"), tmp_path / name, []
    fitted = tx.parameters(three_links)
    there = make(fitted.assign(rain_m=fitted["rain_m"] * (1 + 1e-14)), "12h")
    assert not there["rain_m"].equals(here["rain_m"])
    write_part(here, path)
    before = stamps(path)
    tx.write(there, path, overwrite=True, progress=lambda done, total: counts.append(done))
    assert counts[0] >= 2
    assert before.items() <= stamps(path).items()
    xr.testing.assert_equal(tx.open_dataset(path), here)


@pytest.mark.slow
def test_without_flock_a_live_writer_is_respected_and_a_dead_one_is_not(tmp_path, run, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks here")

    def intrude(done, total):
        if not done:
            left.append(marker.read_text())
            with pytest.raises(tx.StoreError, match="another process is writing"):
                tx.write(series(run), path, overwrite=True)
        raise CutOffError

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr("tropo_xr.store.location._LEASE", 0.6)
    path, marker, left = tmp_path / "run.zarr", tmp_path / ".run.zarr.lease", []
    with pytest.raises(CutOffError):
        tx.write(series(run), path, progress=intrude)
    assert socket.gethostname() in left[0]
    marker.write_text(
        left[0].replace(socket.gethostname(), "another-node")
    )  # as a job that was killed leaves it
    tx.write(series(run), path)
    xr.testing.assert_equal(tx.open_dataset(path), series(run))
    assert [file.name for file in tmp_path.iterdir()] == ["run.zarr"]
