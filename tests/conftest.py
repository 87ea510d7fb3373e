import gc
import os
from pathlib import Path

import dask
import matplotlib as mpl
import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

import tropo_xr as tx
from tropo_xr.cli import main
from tropo_xr.maps import cache

ROOT = Path(__file__).parents[1]

mpl.use("agg")
settings.register_profile(
    "repeatable",
    deadline=None,
    derandomize=True,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "thorough", deadline=None, max_examples=1000, suppress_health_check=list(HealthCheck)
)
settings.register_profile(
    "unshrunk", settings.get_profile("repeatable"), phases=["explicit", "generate"]
)
settings.load_profile("repeatable")


def pytest_configure(config):
    # Not the user's cache, where imported P.1853-2 maps would change the oxygen.
    os.environ["TROPO_XR_CACHE"] = str(config.cache.mkdir("maps"))
    os.environ["MPLBACKEND"] = "agg"
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # the S3 tests stay on loopback


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TROPO_XR_NO_SKIPS"):
        report.outcome, report.longrepr = (
            "failed",
            f"a skip is a failure in CI: {report.longrepr[-1]}",
        )
    return report


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("TROPO_XR_SHARED", ROOT.parent / "shared"))
    if not (folder / "cases").is_dir():
        pytest.skip(
            "needs the folder of ITU's files, measurements and sample inputs, which is not part of "
            "the repository; point TROPO_XR_SHARED at it"
        )
    return folder


@pytest.fixture(scope="session")
def toulouse():
    return tx.links(name="Toulouse", lat=43.6, lon=1.44, frequency=20, elevation=35)


@pytest.fixture(scope="session")
def three_links():
    return tx.links(
        name=["Toulouse", "Muret", "Singapore"],
        lat=[43.6, 43.46, 1.35],
        lon=[1.44, 1.33, 103.82],
        frequency=[20, 30, 20],
        elevation=35,
    )


@pytest.fixture
def no_compute():
    """Proves laziness: any computation fails."""

    def refuse(*_, **__):
        raise AssertionError("something was computed")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture(scope="session")
def recent_maps(shared, pytestconfig):
    """A cache with the maps of "2025" too. They are imported once, by the command, for all test processes."""
    folder = pytestconfig.cache.mkdir("recent-maps")
    with FileLock(folder / "lock"), pytest.MonkeyPatch.context() as patch:
        patch.setenv("TROPO_XR_CACHE", str(folder))
        if (tx.maps.status().loc["p676_oxygen":, "state"] != "ready").any():
            files = [
                *(shared / "maps/2025").glob("*.zip"),
                *(shared / "maps/2025/p676-13").iterdir(),
            ]
            assert main(["maps", "import", *map(str, files)]) == 0
    return folder


@pytest.fixture
def in_force(recent_maps, monkeypatch):
    monkeypatch.setenv("TROPO_XR_CACHE", str(recent_maps))


@pytest.fixture
def without_p2145(in_force, monkeypatch):
    is_cached = cache.is_cached
    monkeypatch.setattr(
        cache, "is_cached", lambda name: is_cached(name) and not name.startswith("p2145")
    )


def pytest_collection_finish():
    """Otherwise each full collection of garbage goes through every object of the imported libraries."""
    gc.freeze()
    gc.set_threshold(20_000)
