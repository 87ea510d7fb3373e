import pytest

import tropo_xr as tx

from . import measurements


@pytest.mark.slow
def test_the_gauges_summer(shared):
    shares = measurements.gauge_seasons(shared / "measured")
    assert shares["with seasons"] == pytest.approx(shares["measured"], abs=15)
    assert shares["without"] == pytest.approx(25, abs=5)


def test_the_beacons_curve(shared):
    """Its own two years differ by 15 %."""
    assert (measurements.rms_error(measurements.beacon(shared / "measured")) < 20).all()


@pytest.mark.slow
def test_the_links_long_fades(shared):
    with pytest.warns(tx.InputWarning, match="snapped"):
        fades = measurements.link_fades(shared / "measured").loc["over 5 min"]
    assert fades["synthesised"] == pytest.approx(fades["measured"], rel=0.3)
