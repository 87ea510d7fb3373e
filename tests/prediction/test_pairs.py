import numpy as np
import pytest
from scipy import special

import tropo_xr as tx
from tropo_xr.itu import p618, p1057, p1623, p1815


@pytest.fixture(scope="module")
def miami():
    return tx.links(
        name=["A", "B"],
        lat=[25.768, 25.9],
        lon=[-80.205, -80.205],
        altitude=[0, 2],
        frequency=29,
        satellite_lon=-60,
    )


def law(link):
    probability = tx.climate(link)["point_rain_probability"].item()
    percent = np.array(
        [p for p in (0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5) if p < probability]
    )
    rain = tx.predict(link, percent)["rain"].values
    return dict(
        zip(
            ("probability", "m", "sigma"),
            (
                probability,
                *p1057.fit_lognormal(percent=percent, attenuation=rain, probability=probability),
            ),
            strict=True,
        )
    )


def test_outage_comes_from_each_links_own_law_and_survives_a_swap(miami):
    a, b = miami.sel(site="A"), miami.sel(site="B")
    found = tx.diversity(a, b, 9, second_margin=3)
    laws = {
        f"{side}_{key}": value
        for side, link in (("first", a), ("second", b))
        for key, value in law(link).items()
    }
    km = np.radians(25.9 - 25.768) * 6371
    assert found["separation"] == pytest.approx(km)
    assert found["outage"] == pytest.approx(
        p1815.joint_exceedance(first_attenuation=9, second_attenuation=3, separation=km, **laws)
    )
    assert found["outage"] == pytest.approx(
        tx.diversity(b, a, 3, second_margin=9)["outage"].item(), rel=1e-12
    )
    assert found["outage"] < min(found["first_outage"], found["second_outage"])
    assert tx.diversity(a, b, 9, second_margin=3, worst_month=True)["outage"] > 2 * found["outage"]


def test_every_pair_at_once(miami):
    found = tx.diversity(miami, miami, [3, 9])
    assert found["outage"].sizes == {"margin": 2, "second_site": 2, "site": 2}
    np.testing.assert_allclose(found["outage"], found["outage"].values.transpose(0, 2, 1))
    itself = found.sel(site="A", second_site="A")
    np.testing.assert_allclose(itself["outage"], itself["first_outage"])
    own = tx.predict(miami, 0.1)["rain"]
    assert tx.diversity(miami, miami, own, second_margin=own)["outage"].dims == (
        "second_site",
        "site",
    )


def test_a_dry_partner_never_fades(miami):
    dry, a = tx.links(lat=24.09, lon=32.9, frequency=20, elevation=35), miami.sel(site="A")
    assert tx.diversity(a, dry, 3)["outage"] == 0
    band = -np.diff(tx.availability(a, [3, 7], impairment="rain")["outage"])
    np.testing.assert_allclose(
        tx.differential_attenuation(a, dry, between=(3, 7), difference=2)["probability"], band
    )
    assert tx.differential_attenuation(a, dry, between=(3, 7), difference=8)["probability"] == 0
    assert tx.differential_attenuation(dry, a, between=(3, 7), difference=2)["probability"] == 0


def test_worst_month_differential_is_larger(miami):
    year, month = (
        tx.differential_attenuation(
            miami.sel(site="A"),
            miami.sel(site="B"),
            between=(8, 15),
            difference=[2, 6],
            worst_month=flag,
        )["probability"]
        for flag in (False, True)
    )
    assert (month > year).all()
    assert year[0] > year[1] > 0


def test_gain_takes_its_baseline_angle_from_the_geometry():
    links = tx.links(lat=[45, 45.1, 45], lon=[13, 13, 13.1], frequency=20, satellite_lon=13)
    first = links.isel(site=0)
    found = tx.diversity_gain(first, links.isel(site=[1, 2]), 0.01)
    path = {
        "frequency": 20,
        "elevation": first["elevation"].item(),
        "attenuation": tx.predict(first, 0.01)["rain"].item(),
    }
    expected = p618.diversity_gain(
        separation=found["separation"].values, baseline_angle=np.array([0, 90]), **path
    )
    np.testing.assert_allclose(found["gain"], expected, rtol=1e-4)
    with pytest.warns(tx.RangeWarning, match="separation"):
        tx.diversity_gain(first, tx.links(lat=50, lon=13, frequency=20, elevation=30), 0.01)


@pytest.mark.slow
def test_joint_and_differential_probabilities_against_sampling():
    generator, size, km = np.random.default_rng(0), 4_000_000, 25
    rho_rain = 0.7 * np.exp(-km / 60) + 0.3 * np.exp(-((km / 700) ** 2))
    rho_depth = 0.94 * np.exp(-km / 30) + 0.06 * np.exp(-((km / 500) ** 2))
    wet, depth = (
        generator.multivariate_normal([0, 0], [[1, r], [r, 1]], size).T
        for r in (rho_rain, rho_depth)
    )
    a1 = np.where(wet[0] > -special.ndtri(0.2), np.exp(1 + 0.9 * depth[0]), 0)
    a2 = np.where(wet[1] > -special.ndtri(0.3), np.exp(0.5 + 1.1 * depth[1]), 0)
    laws = {
        "first_probability": 20,
        "first_m": 1,
        "first_sigma": 0.9,
        "second_probability": 30,
        "second_m": 0.5,
        "second_sigma": 1.1,
        "separation": km,
    }
    band = (a1 > 1) & (a1 <= 7)
    limits = {
        "lower_attenuation": 1,
        "upper_attenuation": 7,
        "band_probability": 100 * band.mean(),
        "difference": 2,
    }
    for found, events in (
        (
            p1815.joint_exceedance(first_attenuation=4, second_attenuation=2, **laws),
            (a1 > 4) & (a2 > 2),
        ),
        (p1815.differential_probability(**limits, **laws), band & (a2 <= a1 - 2)),
    ):
        assert abs(found / 100 - events.mean()) < 4 * np.sqrt(events.mean() / size)


def test_fade_dynamics_of_a_link(toulouse):
    level = tx.predict(toulouse, 0.1)["total"].item()
    found = tx.fade_duration(toulouse, level, ["10 s", "5 min"]).isel(site=0)
    expected = p1623.fade_duration(
        duration=np.array([10, 300]),
        threshold=level,
        frequency=20,
        elevation=35,
        fade_time=31_557.6,
    )
    for name, values in expected._asdict().items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6)
    slopes = tx.fade_slope(toulouse, [0.05, 0.2], percent=0.1).isel(site=0)
    np.testing.assert_allclose(
        slopes["exceedance"],
        p1623.fade_slope(
            slope=np.array([0.05, 0.2]), threshold=level, cutoff=0.02, interval=10
        ).exceedance,
    )
    with pytest.warns(tx.RangeWarning, match="threshold 25 dB is outside 0 to 20 dB"):
        tx.fade_slope(toulouse, 0.1, threshold=25)
    with pytest.raises(tx.InputError, match="either threshold or percent"):
        tx.fade_slope(toulouse, 0.1)
