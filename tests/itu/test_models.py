"""Each model by a second opinion, by numerical integration or by its properties. None needs ITU's files."""

import inspect
import warnings

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import integrate, special, stats

import tropo_xr as tx
from tropo_xr.base.probability import bivariate_q
from tropo_xr.itu import p453, p618, p676, p834, p837, p838, p840, p841, p1057, p1623
from tropo_xr.itu.p618 import _rain

PATH = {
    "lat": 43.6,
    "altitude": 0.15,
    "frequency": 20,
    "elevation": 35,
    "rain_rate": 30,
    "rain_height": 3.3,
}
LOW = {"lat": 60, "altitude": 0.1, "frequency": 14, "gradient_percent": 10, "wet_refractivity": 40}
EXAMPLE = PATH | LOW | {
    "percent": 0.1, "elevation": 5, "attenuation": 5, "to_attenuation": 9, "to_frequency": 25, "temperature": 285,
    "pressure": 1000, "dry_pressure": 990, "vapour_density": 7, "vapour_content": 20, "relative_humidity": 60,
    "liquid_water": 1, "path_length": 9, "value": 2, "scale_height": 2, "from_altitude": 0.5, "isotherm_height": 3,
    "point_rain_probability": 5, "m": 0, "sigma": 1, "to_m": 1, "to_sigma": 1, "separation": 10, "baseline_angle": 40,
    "scintillation_sigma": 0.2, "discrimination": 25, "rain": 4, "cloud": 1, "gas": 1, "scintillation": 0.5,
    "duration": 30, "threshold": 5, "fade_time": 1e4, "slope": 0.1, "cutoff": 0.02, "interval": 10, "difference": 1,
    "first_attenuation": 3, "second_attenuation": 3, "lower_attenuation": 3, "upper_attenuation": 6,
    "band_probability": 0.4, "first_probability": 5, "first_m": 0, "first_sigma": 1, "second_probability": 5,
    "second_m": 0, "second_sigma": 1, "liquid_water_m": -2, "liquid_water_sigma": 1, "liquid_water_probability": 50,
    "lapse_rate": -6, "equivalent_height": 5, "coefficients": [-2.5, 0.03, -6e-4, -1e-3],
}  # fmt: skip
MODELS = {
    f"{module}.{name}": function
    for module in tx.itu.__all__
    for name, function in vars(getattr(tx.itu, module)).items()
    if hasattr(function, "__wrapped__")
    and not name.startswith(("_", "fit_", "non_geo"))
    and module != "p837"
}


@pytest.fixture
def itur():
    import itur.models

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield itur.models


@pytest.mark.parametrize("name", MODELS)
def test_every_model_broadcasts_labels_and_stays_lazy(name, no_compute):
    function = MODELS[name]
    first, *others = [
        key for key, p in inspect.signature(function).parameters.items() if p.default is p.empty
    ]
    first, others = (
        (others[0], [first, *others[1:]]) if first == "coefficients" else (first, others)
    )
    fixed, values = {key: EXAMPLE[key] for key in others}, EXAMPLE[first] * np.array([1, 1, 1.0])
    expected = function(**{first: EXAMPLE[first]}, **fixed)
    with no_compute():
        results = [
            function(**{first: v}, **fixed)
            for v in (values, da.from_array(values, 2), xr.DataArray(values, dims="x").chunk(2))
        ]
    for result, kind in zip(results, (np.ndarray, da.Array, xr.DataArray), strict=True):
        for part, wanted in zip(
            *((result, expected) if isinstance(expected, tuple) else ([result], [expected])),
            strict=True,
        ):
            assert isinstance(part, kind)
            np.testing.assert_allclose(part, [wanted] * 3, equal_nan=False)
    with pytest.raises(tx.InputError, match=first):
        function(**{first: np.nan}, **fixed)


def test_one_warning_with_value_and_range():
    with pytest.warns(
        tx.RangeWarning, match=r"percent 20 % is outside 0.001 to 5 %.*P.618-13's rain_attenuation"
    ) as caught:
        p618.rain_attenuation(percent=20, **PATH | {"frequency": 0.5})
    assert len(caught) == 1
    with pytest.raises(tx.InputError, match="do not broadcast"):
        p618.rain_attenuation(percent=[1, 2, 3, 4], **PATH | {"elevation": [10, 20, 30]})


def test_beta_is_zero_at_36_degrees():
    assert _rain._beta(0.1, np.array([36, -36]), 10).tolist() == [0, 0]
    assert _rain._beta(0.1, 35.99, 10) > 1
    assert _rain._beta(0.1, 16, 25) == pytest.approx(
        0.1
    )  # the text has θ ≥ 25°, where itur has θ > 25°


def test_wet_refractivity_is_on_the_maps_scale():
    assert p453.wet_refractivity(
        temperature=293.15, pressure=1013, relative_humidity=90
    ) == pytest.approx(97.4, abs=0.5)


def test_specific_attenuations_agree_with_itur(itur):
    for f in (1, 10, 22.235, 60, 118.75, 183, 300):
        air = {"frequency": f, "dry_pressure": 900, "vapour_density": 12, "temperature": 300}
        assert p676.oxygen_specific_attenuation(**air) == pytest.approx(
            itur.itu676.gamma0_exact(f, 900, 12, 300).value
        )
        assert p676.vapour_specific_attenuation(**air) == pytest.approx(
            itur.itu676.gammaw_exact(f, 900, 12, 300).value
        )
        ours = p838.specific_attenuation(rain_rate=40, frequency=f, elevation=20, tilt=10)
        assert ours == pytest.approx(itur.itu838.rain_specific_attenuation(40, f, 20, 10).value)
        assert p840.specific_attenuation_coefficient(frequency=f / 2) == pytest.approx(
            itur.itu840.specific_attenuation_coefficients(f / 2, 0)
        )


@pytest.mark.parametrize("elevation", [0.5, 3, 4.99])
def test_rain_below_5_degrees_agrees_with_itur(itur, elevation):
    height = itur.itu839.rain_height(20, 80).value
    ours = p618.rain_attenuation(
        percent=0.1, **PATH | {"lat": 20, "elevation": elevation, "rain_height": height}
    )
    assert ours == pytest.approx(
        itur.itu618.rain_attenuation(20, 80, 20, elevation, 0.15, 0.1, 30).value
    )


def test_cross_polarisation(itur):
    path = {"percent": 0.01, "attenuation": 5, "elevation": 30, "tilt": 10}
    for f in (7, 14, 25, 45):
        assert p618.cross_polarisation(frequency=f, **path) == pytest.approx(
            itur.itu618.rain_cross_polarization_discrimination(5, f, 30, 0.01, 10).value
        )
    assert p618.cross_polarisation(frequency=4, **path) - p618.cross_polarisation(
        frequency=6, **path
    ) == pytest.approx(20 * np.log10(1.5))
    # At 0.01 %, ice takes 5 % off the XPD of rain, which is the median of the joint distribution.
    median = p618.cross_polarisation(frequency=20, **path) / 0.95
    risks = p618.cross_polarisation_probability(
        discrimination=[median - 3, median, median + 3], frequency=20, **path
    )
    assert risks[0] < risks[1] < risks[2]
    assert risks[1] == pytest.approx(50)
    assert p618.scale_cross_polarisation(
        discrimination=30, frequency=10, to_frequency=10, to_tilt=0
    ) == pytest.approx(44.95, abs=0.01)


@pytest.mark.parametrize(
    ("h", "k", "rho"), [(0, 0, 0.3), (1.6, 1.6, 0.93), (-1, 2, 0.5), (3.5, 0, 0.1), (4, 4.5, 0.6)]
)
def test_bivariate_normal_against_quadrature(h, k, rho):
    expected = integrate.quad(
        lambda x: stats.norm.pdf(x) * special.ndtr((rho * x - k) / np.sqrt(1 - rho**2)),
        h,
        12,
        epsabs=0,
    )[0]
    assert bivariate_q(h, k, rho) == pytest.approx(expected, rel=1e-8)


def test_probability_of_rain_attenuation_grows_from_that_at_a_point():
    found = p618.rain_probability(
        point_rain_probability=5, altitude=0, rain_height=3, elevation=np.array([90, 40, 10])
    )
    assert found[0] == pytest.approx(5)
    assert 5 < found[1] < found[2] < 15


def test_fits_recover_their_laws():
    percent = np.array([0.01, 0.1, 1, 3])
    assert p1057.fit_lognormal(
        percent=percent, attenuation=stats.lognorm.isf(percent / 7, 1.2, scale=2), probability=7
    ) == pytest.approx((np.log(2), 1.2))
    assert p1057.fit_weibull(
        percent=percent, attenuation=stats.weibull_min.isf(percent / 100, 2.4, scale=0.6)
    ) == pytest.approx((2.4, 0.6))


@pytest.mark.slow
def test_annex_1_rain_rate_solves_its_equation_and_agrees_with_itur(itur):
    place = {"lat": 25.5, "lon": 80.5}
    monthly = {
        name: tx.maps.open_dataset(source)[name].interp(place).drop_vars(place)
        for name, source in (("monthly_rainfall", "p837_monthly"), ("monthly_temperature", "p1510"))
    }
    assert p837.rain_probability(**monthly) == pytest.approx(
        itur.itu837.rainfall_probability(25.5, 80.5).value, rel=1e-6
    )
    rates = p837.rain_rate(percent=xr.DataArray([0.001, 0.3, 50]), **monthly)
    np.testing.assert_allclose(
        rates,
        [*(itur.itu837.rainfall_rate(25.5, 80.5, p).value for p in (0.001, 0.3)), 0],
        rtol=1e-4,
    )


def test_worst_month_and_back():
    percent = np.geomspace(1e-6, 100, 200)
    month = p841.worst_month_percent(percent=percent[:-1])
    assert (np.diff(month) > 0).all()
    assert (month <= 12 * percent[:-1] * (1 + 1e-12)).all()
    np.testing.assert_allclose(p841.annual_percent(percent=month), percent[:-1])
    assert p841.annual_percent(percent=1) == pytest.approx(0.30, abs=0.001)
    assert p618.rain_attenuation(percent=1, worst_month=True, **PATH) == pytest.approx(
        p618.rain_attenuation(percent=0.3, **PATH), rel=1e-3
    )


def test_frequency_scaling():
    law = {
        "attenuation": 3,
        "frequency": 20,
        "to_frequency": 30,
        "m": 0.6,
        "sigma": 1,
        "to_m": 1.4,
        "to_sigma": 0.95,
    }
    level = p618.conditional_attenuation(percent=np.array([1, 50]), **law)
    np.testing.assert_allclose(p618.conditional_exceedance(to_attenuation=level, **law), [1, 50])
    assert p618.scale_rain_attenuation(attenuation=7, frequency=20, to_frequency=20) == 7
    low, high = (p618.rain_attenuation(percent=0.1, **PATH | {"frequency": f}) for f in (20, 30))
    assert p618.scale_rain_attenuation(
        attenuation=low, frequency=20, to_frequency=30
    ) == pytest.approx(high, rel=0.1)


@pytest.mark.filterwarnings("ignore::tropo_xr.errors.RangeWarning")
@pytest.mark.parametrize("worst_month", [False, True])
def test_low_angle_fading_joins_its_three_regimes_smoothly(worst_month):
    elevation = np.linspace(0.01, 6, 6000)
    fade = p618.low_angle_fade(percent=0.1, elevation=elevation, worst_month=worst_month, **LOW)
    assert fade[0] > 25 > fade[4000]
    assert (np.diff(fade) < 0).all()
    assert np.abs(np.diff(fade, 2)).max() < 2e-4  # no step and no kink
    sigma = p618.scintillation_sigma(frequency=14, elevation=6, wet_refractivity=40)
    assert fade[-1] == pytest.approx(
        p618.scintillation_fade(percent=0.1, scintillation_sigma=sigma)
    )


def test_refraction_and_beam_spreading():
    lift = p834.apparent_elevation(elevation=np.array([0, 5]), altitude=0) - [0, 5]
    np.testing.assert_allclose(lift, [0.58, 0.19], atol=0.01)
    usual, polar = (
        p618.beam_spreading_loss(lat=np.array([40, 56.5, 70]), elevation=1, worst_month=flag)
        for flag in (False, True)
    )
    angle = np.log10(1 + 1000 * np.radians(1))
    np.testing.assert_allclose(usual, 2.27 - 1.16 * angle)
    np.testing.assert_allclose(polar, np.linspace(usual[0], 13 - 6.4 * angle, 3))


def test_sky_noise_and_moving_satellites():
    np.testing.assert_allclose(
        p618.sky_noise_temperature(attenuation=np.array([0, 10 * np.log10(2), 200])),
        [2.7, 138.85, 275],
    )
    assert p618.non_geostationary_exceedance(
        visibility=[30, 10], exceedance=[1, 0.2]
    ) == pytest.approx(0.32)
    with pytest.raises(tx.InputError, match="more than 100"):
        p618.non_geostationary_exceedance(visibility=[80, 30], exceedance=[1, 1])


def test_fade_duration_agrees_with_itur_and_with_its_own_integral():
    from itur.models import itu1623

    durations = np.geomspace(1, 1e7, 20_000)
    found = p1623.fade_duration(
        duration=durations, threshold=6, frequency=30, elevation=25, fade_time=1e5
    )
    theirs = np.reshape(itu1623.fade_duration(durations[::3000], 6, 25, 30, 1e5), (4, -1))
    np.testing.assert_allclose(
        np.array(found)[:, ::3000], theirs * [[100], [100], [1], [1]], rtol=1e-6
    )
    assert -np.trapezoid(durations, found.fades) == pytest.approx(found.total_time[0], rel=1e-4)


def test_fade_slope_is_a_distribution_with_the_texts_sigma():
    def model(slope):
        return p1623.fade_slope(slope=slope, threshold=10, cutoff=0.02, interval=10)

    sigma = 0.01 * 10 * np.sqrt(2 * np.pi**2 / (50**2.3 + 20**2.3) ** (1 / 2.3))
    assert 2 * integrate.quad(lambda x: x**2 * model(x).density, 0, np.inf)[0] == pytest.approx(
        sigma**2
    )
    assert 100 * integrate.quad(lambda x: model(x).density, -0.03, np.inf)[0] == pytest.approx(
        model(-0.03).exceedance
    )
    assert model(-0.1).absolute_exceedance == pytest.approx(2 * model(0.1).exceedance)
