import os
from pathlib import Path

import numpy as np
import pytest

from tropo_xr.itu import p1623, p1815

from . import examples
from . import in_force as recent

pytestmark = [
    pytest.mark.conformance,
    pytest.mark.filterwarnings("ignore::tropo_xr.errors.RangeWarning"),
]


@pytest.fixture(scope="module")
def book():
    path = os.environ.get("TROPO_XR_VALIDATION_WORKBOOK", "")
    if not Path(path).is_file():
        pytest.skip("needs ITU's validation workbook; point TROPO_XR_VALIDATION_WORKBOOK at it")
    return examples.open_workbook(path)


def check(columns):
    assert columns
    for column in columns:
        assert column.errors.size, f"{column.name} has no rows"
        assert column.errors.max() <= (examples.ROUGH if column.rough else examples.EXACT), (
            column.name
        )


@pytest.mark.parametrize("method", examples.WORKBOOK, ids=" ".join)
def test_workbook(book, method):
    check(examples.WORKBOOK[method](book))


@pytest.mark.parametrize("method", recent.IN_FORCE, ids=" ".join)
def test_editions_in_force(book, method, in_force):
    check(recent.IN_FORCE[method](book))


def test_the_stand_ins_for_p2145(book, without_p2145):
    r, found = recent.totals(book)
    np.testing.assert_allclose(found["total"], r.S, rtol=0.025)
    assert (
        "vapour_content_exceeded: P.836-6, standing in for P.2145-0" in found.attrs["map_sources"]
    )


@pytest.mark.parametrize("method", examples.TABLES, ids=" ".join)
def test_revision_5_1(shared, method):
    check(examples.TABLES[method](shared / "validation" / "rev5.1"))


def test_the_workbooks_slope_density_has_a_misplaced_bracket(book):
    r = examples.Rows(book, "P.1623-1 Fade Slope", 21, 120, "K")
    sigma = r.cell("H21")
    np.testing.assert_allclose(r.I, 2 / (np.pi * sigma * (1 + (r.F / sigma**2) ** 2)), rtol=1e-9)
    # Ours integrates to the workbook's own exceedance.
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half, middle = np.diff(r.F) / 2, (r.F[1:] + r.F[:-1]) / 2
    integrals = (
        weights @ p1623._slope_distribution(middle + half * nodes[:, None], sigma).density * half
    )
    np.testing.assert_allclose(integrals, -np.diff(r.J), rtol=1e-5)


def test_the_recommendations_strips_give_the_workbooks_differential_probability(book):
    r = examples.Rows(book, "P.1815-1 DIFF-ATT", 44, 44, "U")
    laws = examples._named(examples._law(r, 21, "N"), examples._law(r, 22, "O")) | {
        "separation": r.cell("J21")
    }
    centres = np.arange(r.D[0], r.E[0] - 0.005, 0.01)
    low, high = (
        p1815.joint_exceedance(
            first_attenuation=centres + shift, second_attenuation=centres - r.F, **laws
        )
        for shift in (-0.005, 0.005)
    )
    np.testing.assert_allclose(r.H - r.I - (low - high).sum(), r.U, rtol=1e-5)
