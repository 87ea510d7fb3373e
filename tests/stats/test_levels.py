import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx

CLEAR = 16


@pytest.fixture(scope="module")
def loss(three_links):
    """In quarters of a dB, so that taking it from a level rounds nothing, and many samples lie on a threshold."""
    total = tx.synthesize(three_links, start="2030", end="2030-03", step="5min", seed=1)[
        "total"
    ].compute()
    return (4 * total).round() / 4


@pytest.fixture(scope="module", params=["in memory", "lazy"])
def cnr(loss, request):
    level = (CLEAR - loss).rename("cnr")
    return level.chunk(time=7000) if request.param == "lazy" else level


OF_THRESHOLDS = {
    "exceedance": {"confidence": 95, "by": "worst_month"},
    "fade_duration": {},
    "interfade_duration": {},
    "fade_slope": {"width": 1.1, "slopes": [0.0001, 0.001]},
    "joint_exceedance": {},
    "gateway_diversity": {"hysteresis": 1, "delay": "5min"},
    "outage_share": {},
}


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [1.5, {"Toulouse": 1, "Muret": 2, "Singapore": 18}])
@pytest.mark.parametrize("name", OF_THRESHOLDS)
def test_below_a_level_is_above_its_attenuation(loss, cnr, name, threshold):
    statistic, options = getattr(tx.stats, name), OF_THRESHOLDS[name]
    level = (
        {site: CLEAR - own for site, own in threshold.items()}
        if isinstance(threshold, dict)
        else CLEAR - threshold
    )
    found, expected = (
        statistic(cnr, level, below=True, **options),
        statistic(loss, threshold, **options),
    )
    xr.testing.assert_allclose(
        *(one.drop_vars("threshold", errors="ignore") for one in (found, expected)), atol=1e-9
    )
    with pytest.warns(tx.InputWarning, match="cnr is a level.*below=True"):
        statistic(cnr, 5, **options)
    statistic(cnr, 5, below=False, **options)  # a warning would be an error


def test_levels_and_peaks_are_given_as_levels(loss, cnr):
    found, expected = (
        tx.stats.exceeded(cnr, [1, 5], below=True, confidence=90),
        tx.stats.exceeded(loss, [1, 5], confidence=90),
    )
    for mine, theirs in (
        (found, expected),
        (found["lower"], expected["upper"]),
        (found["upper"], expected["lower"]),
    ):
        np.testing.assert_allclose(mine, CLEAR - theirs)
    np.testing.assert_allclose(
        tx.stats.diversity_gain(cnr, 1, below=True), tx.stats.diversity_gain(loss, 1)
    )

    found, expected = (
        tx.stats.deepest_events(cnr, CLEAR - 2, below=True),
        tx.stats.deepest_events(loss, 2),
    )
    xr.testing.assert_equal(
        found.assign(peak=CLEAR - found["peak"], threshold=2.0).set_coords("threshold"), expected
    )
    for lowest, peak in ((CLEAR - 9, 9), ((CLEAR - 9, CLEAR - 6), (6, 9))):
        found = tx.stats.find_fades(cnr, threshold=CLEAR - 3, peak=lowest, count=3, below=True)
        xr.testing.assert_equal(
            found.assign(peak=CLEAR - found["peak"]),
            tx.stats.find_fades(loss, above=3, peak=peak, count=3),
        )


LEVELS = ["Es/N0 (dB)", "EsNo", "Eb/N0", "C/N", "C/N0 (dB-Hz)", "SNR_dB", "Level (dBm)", "RSL"]


@pytest.mark.parametrize(
    "title", [*LEVELS, "total", "Rain fade (dB)", "attenuation level", "Cannes", "Esbjerg"]
)
def test_a_level_is_known_by_its_title(title, recwarn):
    tx.stats.fade_duration(
        pd.Series([1.0, 5, 1], pd.date_range("2030", periods=3, freq="s"), name=title), 3
    )
    assert bool(recwarn) == (title in LEVELS)
