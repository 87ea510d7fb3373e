"""Today's results are the released ones. A command may print and write more than it did, but nothing less."""

from decimal import Decimal

import numpy as np
import pytest

from ..marks import cases
from . import climate_files, commands, edits, references

QUICK_COMMANDS = ("example", "predict a budget", "synth and export", "fades of a log")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_numbers_follow(found, released, where):
    """The released numbers are among those found, in their order, to within one unit of their last digit."""
    remaining = map(float, found.split())
    for position, text in enumerate(released.split()):
        unit = 1.01 * 10.0 ** Decimal(text).as_tuple().exponent if "." in text else 0
        assert any(abs(value - float(text)) <= unit for value in remaining), (
            f"{where}: number {position}, {text}, is missing\nreleased: {released}\nfound: {found}"
        )


def assert_as_released(found, released, tolerance, where=""):
    if isinstance(released, dict):
        assert not released.keys() - found.keys(), where
        for name, part in released.items():
            assert_as_released(found[name], part, tolerance, f"{where} {name}")
    elif isinstance(released, str):
        assert_numbers_follow(found, released, where)
    elif isinstance(released, bool):
        assert found == released, where
    else:
        found, released = np.array(found, float), np.array(released, float)
        np.testing.assert_allclose(
            found, released, tolerance, tolerance, err_msg=where, strict=True
        )


@pytest.mark.parametrize(
    "case", cases(edits.CASES, lambda case: case.startswith(("parameters", "own climate")))
)
def test_an_edit_gives_the_released_result(case):
    assert_as_released(edits.result_of(case), references.read("edits")[case], 1e-6)


@pytest.mark.parametrize("case", climate_files.CASES)
def test_a_climate_file_gives_the_released_result(case):
    assert_as_released(climate_files.result_of(case), references.read("climate_files")[case], 1e-6)


@pytest.mark.parametrize("case", cases(commands.CASES, lambda case: case in QUICK_COMMANDS))
def test_a_command_gives_the_released_numbers(case):
    # Series are in single precision, and their rounding differs between processors.
    tolerance = 1e-3 if "--seed" in commands.CASES[case][0] else 1e-6
    assert_as_released(commands.result_of(case), references.read("commands")[case], tolerance)
