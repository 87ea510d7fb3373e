import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.synthesis.misfit import describe_misfit

from . import literal

CITIES = {
    "Toulouse": (43.6, 1.44), "Oslo": (59.9, 10.75), "Athens": (38, 23.7), "London": (51.5, -0.14),
    "Lagos": (6.5, 3.4), "Nairobi": (-1.3, 36.8), "Cape Town": (-33.9, 18.4), "Singapore": (1.35, 103.82),
    "Delhi": (28.6, 77.2), "Tokyo": (35.7, 139.7), "Irkutsk": (52.3, 104.3), "Sydney": (-33.9, 151.2),
    "Darwin": (-12.5, 130.8), "Miami": (25.77, -80.2), "Denver": (39.74, -104.99), "Anchorage": (61.2, -149.9),
    "São Paulo": (-23.55, -46.63), "Bogotá": (4.7, -74.1), "Ushuaia": (-54.8, -68.3), "Esperanza": (-63.4, -57),
}  # fmt: skip
RAIN_PERCENT = np.array([0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10])
VAPOUR_PERCENT = np.array([0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30, 50])


def from_itur(lat, lon, f, el):
    """The Recommendation's fits, made with NumPy to the predictions of the `itur` package."""
    from itur.models import itu618, itu676, itu835, itu836, itu837, itu840, itu1510, itu1511

    hs, sine = itu1511.topographic_altitude(lat, lon).value, np.sin(np.radians(el))
    p_rain = itu618.rain_attenuation_probability(
        lat, lon, el, hs, P0=itu837.rainfall_probability(lat, lon).value / 100
    ).value
    percent = RAIN_PERCENT[p_rain > RAIN_PERCENT]
    rain = [itu618.rain_attenuation(lat, lon, f, el, hs, p).value for p in percent]
    sigma, m = np.polyfit(literal.q_inverse(percent / p_rain), np.log(rain), 1)
    vapour = [
        itu676.zenit_water_vapour_attenuation(lat, lon, p, f, h=hs).value / sine
        for p in VAPOUR_PERCENT
    ]
    a, b = np.polyfit(np.log(-np.log(VAPOUR_PERCENT / 100)), np.log(vapour), 1)
    m_l, sigma_l, p_l = (
        getattr(v, "value", v) for v in itu840.lognormal_approximation_coefficient(lat, lon)
    )
    cap = itu840.specific_attenuation_coefficients(f, 0) / sine
    t, rho = (
        itu1510.surface_mean_temperature(lat, lon).value,
        itu836.surface_water_vapour_density(lat, lon, 50, hs).value,
    )
    dry = itu835.standard_pressure(hs).value - rho * t / 216.7
    height = itu676.slant_inclined_path_equivalent_height(f, dry, rho, t)[0]
    return {
        "rain_probability": p_rain,
        "rain_median": np.exp(m),
        "rain_sigma": sigma,
        "vapour_k": 1 / a,
        "vapour_lambda": np.exp(b),
        "cloud_median": np.exp(m_l) * cap,
        "cloud_sigma": sigma_l,
        "cloud_probability": p_l,
        "cloud_cap": cap,
        "oxygen": itu676.gamma0_exact(f, dry, rho, t).value
        * getattr(height, "value", height)
        / sine,
        "scintillation_sigma": itu618.scintillation_attenuation_sigma(
            lat, lon, f, el, 1, 1.0, 0.5
        ).value,
    }


@pytest.mark.slow
@pytest.mark.parametrize(("number", "city"), list(enumerate(CITIES)))
def test_parameters_agree_with_fits_to_itur(number, city):
    (lat, lon), frequency, elevation = (
        CITIES[city],
        (12, 20, 30, 50)[number % 4],
        (15, 35, 70)[number % 3],
    )
    ours = tx.parameters(tx.links(lat=lat, lon=lon, frequency=frequency, elevation=elevation))
    ours = ours.assign(rain_median=np.exp(ours["rain_m"]), cloud_median=np.exp(ours["cloud_m"]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = from_itur(lat, lon, frequency, elevation)
    for name, value in theirs.items():
        assert ours[name].item() == pytest.approx(np.ravel(value)[0], rel=1e-3), name


@pytest.mark.slow
@pytest.mark.parametrize("edition", ["P.1853-2", "P.1853-1"])
def test_the_whole_world_is_finite(edition):
    step = 1 if edition == "P.1853-2" else 3
    world = tx.grid(
        lat=np.arange(-90, 91, step), lon=np.arange(-180, 180, step), frequency=20, elevation=35
    )
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        fitted = tx.parameters(world, edition=edition)
    assert all(np.isfinite(values).all() for values in fitted.data_vars.values())
    assert (fitted["rain_sigma"] > 0).all()


def test_median_vapour_matches_p676_within_the_fits_error(three_links):
    fitted, content = (
        tx.parameters(three_links),
        tx.climate(three_links)["vapour_content_exceeded"].sel(map_percent=50),
    )
    path = {name: three_links[name] for name in ("frequency", "elevation", "altitude")}
    median = fitted["vapour_lambda"] * np.log(2) ** (1 / fitted["vapour_k"])
    error = 100 * abs(median / tx.itu.p676.vapour_attenuation(vapour_content=content, **path) - 1)
    assert (error <= fitted["vapour_fit_error"] + 1e-9).all()
    assert (fitted["vapour_fit_error"] < 10).all()


def test_first_edition_and_terrestrial_rain_fits(toulouse):
    hop = tx.links(lat=43.6, lon=1.44, frequency=23, path_length=12)
    for links, edition in ((toulouse, "P.1853-1"), (hop, "P.1853-2")):
        fitted = tx.parameters(links, edition=edition).isel(site=0)
        probability = fitted["point_rain_probability"].item()
        percent = RAIN_PERCENT[probability > RAIN_PERCENT]
        with pytest.warns(tx.RangeWarning) if links is hop else warnings.catch_warnings():
            rain = tx.predict(links, percent)["rain"].values[:, 0]
        line = np.polyfit(
            literal.q_inverse(percent / (probability if links is hop else 100)), np.log(rain), 1
        )
        np.testing.assert_allclose([fitted["rain_sigma"], fitted["rain_m"]], line)


def test_given_values_are_kept_and_nan_means_the_map():
    links = tx.links(
        lat=43.6,
        lon=1.44,
        frequency=20,
        elevation=35,
        rain_rate=[np.nan, 80, np.nan],
        rain_sigma=[np.nan, np.nan, 2],
    )
    fitted = tx.parameters(links)
    assert fitted["rain_rate"][1] == 80 != fitted["rain_rate"][0] == fitted["rain_rate"][2]
    assert fitted["rain_m"][1] > fitted["rain_m"][0]
    assert fitted["rain_sigma"][2] == 2
    xr.testing.assert_identical(tx.parameters(fitted), fitted)
    with pytest.raises(tx.InputError, match=r"fitted for P\.1853-2"):
        tx.synthesize(fitted, "1h", edition="P.1853-1")


def test_measured_tables_recover_their_laws(three_links, tmp_path):
    percent = np.array([0.01, 0.1, 1, 3])
    rain = pd.DataFrame(
        {
            "site": "Muret",
            "percent": [*percent, 6],
            "attenuation": [*np.exp(0.3 + 1.1 * literal.q_inverse(percent / 6)), 0],
        }
    )
    rain.to_csv(tmp_path / "rain.csv", index=False)
    vapour = pd.DataFrame(
        {"percent": percent, "attenuation": 0.7 * (-np.log(percent / 100)) ** (1 / 2.5)}
    )
    cloud = pd.DataFrame(
        {
            "percent": [*percent, 40],
            "attenuation": [*np.exp(-1 + 0.8 * literal.q_inverse(percent / 40)), 0],
        }
    )
    before = tx.parameters(three_links)
    fitted = tx.parameters(
        before, measured={"rain": tmp_path / "rain.csv", "vapour": vapour, "cloud": cloud}
    )
    expected = {
        "rain_m": 0.3,
        "rain_sigma": 1.1,
        "rain_probability": 6,
        "vapour_k": 2.5,
        "vapour_lambda": 0.7,
    }
    expected |= {"cloud_m": -1, "cloud_sigma": 0.8, "cloud_probability": 40}
    expected |= dict.fromkeys(("rain_fit_error", "cloud_fit_error", "vapour_fit_error"), 0)
    assert {name: fitted[name].sel(site="Muret").item() for name in expected} == pytest.approx(
        expected, abs=1e-9
    )
    assert fitted["rain_m"].sel(site="Toulouse") == before["rain_m"].sel(site="Toulouse")


def test_the_fit_error_is_the_largest_departure(toulouse):
    table = pd.DataFrame({"percent": [0.01, 0.1, 1], "attenuation": [20, 5, 2]})
    fitted = tx.parameters(toulouse, measured={"rain": table}).isel(site=0)
    score = literal.q_inverse(table["percent"] / fitted["rain_probability"].item())
    law = np.exp(np.polyval(np.polyfit(score, np.log(table["attenuation"]), 1), score))
    assert fitted["rain_fit_error"] == pytest.approx(
        100 * abs(law / table["attenuation"] - 1).max()
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"percent": [0.1, 1], "attenuation": [2, 5]}, "rises with the percentage"),
        ({"percent": [0.1], "attenuation": [2]}, "needs two points"),
        ({"percent": [0.1, 0.1], "attenuation": [2, 1]}, "given twice"),
        ({"percent": [0.1, 1], "attenuation": [-2, -5]}, "at least 0"),
        (
            {"site": "Tolouse", "percent": [0.1, 1], "attenuation": [5, 2]},
            "did you mean 'Toulouse'",
        ),
    ],
)
def test_bad_measured_tables(toulouse, table, message):
    with pytest.raises(tx.InputError, match=message):
        tx.parameters(toulouse, measured={"rain": pd.DataFrame(table)})


def test_a_poor_fit_is_described_once_for_each_place():
    links = tx.links(
        name=["Betzdorf", "Sintra"],
        lat=[49.68, 38.8],
        lon=[6.35, -9.38],
        frequency=20,
        satellite_lon=13,
    )
    swept = links.assign(antenna_diameter=xr.DataArray([1.0, 2, 3], dims="dish"))
    plain, of_members = (
        describe_misfit(tx.synthesize(one, "1h", seed=1)) for one in (links, swept)
    )
    assert "Betzdorf (-36 %)" in plain
    assert of_members == plain
