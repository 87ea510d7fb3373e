"""The cache of compiled kernels, on a package of two small files."""

import importlib
import sys

import numpy as np
import pytest

KERNELS = """
from numba import float64

from tropo_xr.base.compiler import kernel, on_demand, writes

from .helpers import scaled


@kernel(writes(float64, 1))
def fill(out):
    out[0] = scaled(3.0)


@on_demand
def value(x):
    return scaled(x)
"""
HELPERS = """
from tropo_xr.base.compiler import helper

from . import constants


@helper
def scaled(x):
    return x * constants.FACTOR
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "toy"
    folder.mkdir()
    files = {
        "__init__": "",
        "kernels": KERNELS,
        "helpers": HELPERS,
        "constants": "FACTOR = 2\n",
        "other": "",
    }
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    yield folder
    forget()


def forget():
    """As a new process has."""
    from tropo_xr.base import compiler

    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    compiler._read_module.cache_clear()
    compiler._source_digest.cache_clear()


def start():
    """What the two kernels give, and how many of them came from the cache."""
    forget()
    kernels, out = importlib.import_module("toy.kernels"), np.zeros(1)
    kernels.fill(out)
    return (
        out[0],
        kernels.value(5.0),
        sum(len(f.stats.cache_hits) for f in (kernels.fill, kernels.value)),
    )


def test_an_edit_to_a_file_that_a_kernel_draws_on_compiles_it_again(package):
    assert start() == (6, 10, 0)
    (package / "other.py").write_text("UNRELATED = 1\n")
    assert start() == (6, 10, 2)
    (package / "helpers.py").write_text(HELPERS.replace("x *", "x +"))
    assert start() == (5, 7, 0)
    (package / "constants.py").write_text("FACTOR = 4\n")
    assert start() == (7, 9, 0)


@pytest.mark.slow
def test_damaged_cache_files_are_noticed_and_rebuilt(package):
    start()
    for spoil in (
        lambda _: b"",
        lambda old: bytes(len(old)),
        lambda old: old[:999] + bytes([old[999] ^ 1]) + old[1000:],
    ):
        for file in package.glob("__pycache__/*"):
            file.write_bytes(spoil(file.read_bytes()))
        assert start() == (6, 10, 0)
        assert start() == (6, 10, 2)
