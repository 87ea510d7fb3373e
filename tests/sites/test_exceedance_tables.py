import numpy as np
import pandas as pd
import pytest

import tropo_xr as tx

pytestmark = pytest.mark.filterwarnings("ignore::tropo_xr.errors.InputWarning")


@pytest.fixture
def measured(tmp_path, three_links):
    def measured(content):
        (tmp_path / "curve.csv").write_text(content)
        return tx.parameters(three_links, measured={"rain": tmp_path / "curve.csv"})[
            "rain_measured"
        ]

    return measured


@pytest.mark.parametrize(
    "content",
    [
        "CCDF,ATTENUATION\n,0\n2,1.5\n0.1,4\n0.01,12\n-2e-14,30",
        "Attenuation [dB];Time exceeded (%)\n-0,2;70\n1,5;2\n4;0,1\n4,1;0,1\n12;0,01\n13;0\n14;0",
        "A (dB),CCDF (fraction)\n1.5,0.02\n4,1e-3\n12,1e-4",
        "Availability,Fade depth\n98,1.5\n99.9,4\n99.99,12\n\nSource: our beacon",
        "%,2,0.1,0.01\ndB,1.5,4,12",
        "| % | 2 | 0.1 | 0.01 |\n|---|---|---|---|\n| dB | 1.5 | 4 | 12 |",
        "percent,Muret,Toulouse (dB)\n2,1,1.5\n0.1,,4\n0.01,9,12",
    ],
)
def test_curves_as_people_export_them(measured, content):
    curve = measured(content).sel(site="Toulouse")
    assert dict(zip(curve["rain_measured_percent"].values, curve.values, strict=True)) == {
        0.01: 12,
        0.1: 4,
        2: 1.5,
    }


def test_a_dense_curve_is_thinned(three_links):
    levels = np.linspace(0.5, 20, 5000)
    with pytest.warns(tx.InputWarning, match="of 5,000 points"):
        found = tx.parameters(
            three_links, measured={"rain": pd.DataFrame({"a": levels, "p": levels**-2})}
        )
    np.testing.assert_allclose(found["rain_measured"][0], found["rain_measured_percent"] ** -0.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("CCDF,A\n0.02,1.5\n0.001,4", r"add \(%\) or \(fraction\)"),
        ("p,A\n1,2\n0.1,9\n1,3\n0.01,20", "row 4.*given twice"),
        ("p,A\n2,-1.5\n0.1,-4", "row 2.*at least 0"),
        ("p,A\n2,1.5\n-0.1,4", "row 3.*above 0"),
        ("p,Cloud attenuation\n2,1.5", "is not the measured rain"),
        ("p,Paris\n2,1.5", "nor one named as a link"),
    ],
)
def test_refusals(measured, content, message):
    with pytest.raises(tx.InputError, match=message):
        measured(content)


def test_our_own_results_as_curves(toulouse, measured):
    counted = tx.stats.exceedance(tx.synthesize(toulouse, "1y", step=60, seed=1)["rain"], [2, 3, 5])
    curve = tx.parameters(toulouse, measured={"rain": counted})["rain_measured"]
    np.testing.assert_allclose(curve["rain_measured_percent"], counted.values[::-1, 0])
    worst = tx.predict(toulouse, [1, 0.1], worst_month=True)["rain"]
    for wrong, message in (
        (worst, "worst month"),
        (worst.assign_attrs(units="mm/h"), "not a unit"),
    ):
        with pytest.raises(tx.InputError, match=message):
            tx.parameters(toulouse, measured={"rain": wrong})
    with pytest.warns(tx.InputWarning, match="may hold fractions"):
        measured("exceedance,attenuation\n0.03,0.75\n0.001,4.26")
