"""Different code is told apart, whether or not its version number was raised."""

import shutil
import zipfile
from pathlib import Path

import pytest
from distributed import Client

import tropo_xr as tx
from tropo_xr.version import code_version, digest_of

PACKAGE = Path(tx.__file__).parent


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))


def test_the_same_source_has_one_digest_in_any_form(copy, tmp_path):
    for module in copy.rglob("*.py"):
        module.write_bytes(module.read_bytes().replace(b"\n", b"\r\n"))
    (copy / "errors.py.orig").write_text("left by a merge")
    (copy / ".#errors.py").write_text("left by an editor")
    archive = shutil.make_archive(str(tmp_path / "wheel"), "zip", copy)
    with zipfile.ZipFile(archive) as wheel:
        for package in (copy, zipfile.Path(wheel)):
            assert f"{tx.__version__}+{digest_of(package)}" == code_version()


def test_any_change_of_a_module_changes_the_digest(copy):
    module, digests = copy / "stats" / "service.py", {digest_of(copy)}
    module.write_bytes(module.read_bytes().replace(b"1024", b"1025"))
    digests.add(digest_of(copy))
    module.rename(module.with_stem("services"))
    digests.add(digest_of(copy))
    assert len(digests) == 3


def test_a_worker_with_other_code_is_refused():
    def pretend(number):
        from tropo_xr import version

        if "+" in number:
            version.code_version = lambda: number
        else:  # as releases before 0.4.0 are
            del version.code_version
            version.__version__ = number

    links = tx.links(lat=43, lon=1, frequency=20, elevation=35)
    lazy = tx.stats.exceedance(tx.synthesize(links, "1h", seed=1, variables="rain")["rain"], 1)
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=1, **options) as client:
        for number in (f"{tx.__version__}+0123456789ab", "0.1.0"):
            client.run(pretend, number)
            with pytest.raises(tx.StoreError, match="install the same tropo-xr") as refusal:
                tx.compute(lazy)
            assert f"has tropo-xr {number}," in str(refusal.value)
            assert code_version() in str(refusal.value)
