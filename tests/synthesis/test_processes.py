"""The Gaussian processes. Limits are four or five standard errors, worked out from the process itself."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import tropo_xr as tx
from tropo_xr.synthesis.plan import make_plan
from tropo_xr.synthesis.run import compute_window, recover_run

from . import literal

PROCESSES = {
    ("P.1853-2", "total", "rain_gaussian"): literal.RAIN,
    ("P.1853-2", "total", "vapour_gaussian"): literal.VAPOUR,
    ("P.1853-2", "rain", "rain_gaussian"): literal.RAIN,
    ("P.1853-2", "cloud", "cloud_gaussian"): literal.CLOUD,
    ("P.1853-2", "vapour", "vapour_gaussian"): literal.VAPOUR,
    ("P.1853-1", "total", "rain_gaussian"): literal.FIRST_RAIN,
    ("P.1853-1", "total", "cloud_gaussian"): literal.FIRST_CLOUD,
    ("P.1853-1", "total", "vapour_gaussian"): literal.FIRST_VAPOUR,
}


def series(links, name, samples, step=1, **options):
    options = {"seed": 5, "variables": name} | options
    return tx.synthesize(links, samples * step, step=step, **options)[name].values.astype(float)


def sum_of_squared_correlations(filters, step):
    """Σρ² over all lags, which is what correlation multiplies a sample variance's own variance by."""
    lags = np.append(0, np.geomspace(1, 1e9, 4000))
    return 1 + 2 * np.trapezoid(literal.autocorrelation(filters, (lags + 0.5) * step) ** 2, lags)


@pytest.fixture(scope="module")
def weather(toulouse):
    options = {
        "variables": ["rain_gaussian", "vapour_gaussian"],
        "chunks": {"time": 50_000},
        "seed": 11,
    }
    dataset = tx.synthesize(toulouse, 4_096_000, **options).isel(site=0).compute()
    vapour, rho = dataset["vapour_gaussian"].values.astype(float), np.exp(-literal.VAPOUR[0][0])
    return dataset["rain_gaussian"].values[1:].astype(float), (
        vapour[1:] - rho * vapour[:-1]
    ) / np.sqrt(1 - rho**2)


def test_recovered_noise_is_white_and_normal(weather):
    noise = weather[1]
    error = len(noise) ** -0.5
    assert abs(noise.mean()) < 4 * error
    assert abs(noise.var() - 1) < 4 * np.sqrt(2) * error
    assert abs(stats.kurtosis(noise)) < 4 * np.sqrt(24) * error
    correlations = signal.correlate(noise, noise, method="fft")[
        len(noise) : len(noise) + 5000
    ] / len(noise)
    assert np.abs(correlations).max() < 5 * error
    for length in (1024, 4096, 65_536):  # the conditioning of blocks must not show in their sums
        sums = noise[: len(noise) // length * length].reshape(-1, length).sum(axis=1) / np.sqrt(
            length
        )
        assert abs(np.mean(sums**2) - 1) < 4 * np.sqrt(2 / len(sums))


@pytest.mark.parametrize("period", [1024, 50_000])
def test_no_seam_at_block_or_chunk_borders(weather, period):
    noise = weather[1]  # its index is one less than the sample's
    first, last = (
        noise[period - 1 :: period],
        noise[period - 2 :: period][: len(noise[period - 1 :: period])],
    )
    error = len(first) ** -0.5
    assert abs(np.mean(first**2) - 1) < 4 * np.sqrt(2) * error
    assert abs(np.mean(first * last)) < 4 * error


def test_the_vapour_noise_reproduces_rain_through_the_filters(weather):
    rain, noise = weather
    settled = 400_000  # e⁻²⁰ of the slow filter's first state
    # Rounding the vapour to float32 puts 3e-5 of error on each recovered value.
    np.testing.assert_allclose(
        literal.low_pass(noise, literal.RAIN)[settled:], rain[settled:], atol=1e-4
    )


def test_sites_mix_one_noise_with_the_rain_factor_and_the_vapour_factor():
    lat, lon = (
        np.array([43.6, 43.7, 44.5, 48.0, 43.6, 41, 40]),
        np.array([1.44, 1.5, 2, 3, 1.45, 0, 9]),
    )
    links, km = (
        tx.links(lat=lat, lon=lon, frequency=20, elevation=35),
        literal.great_circle(lat, lon),
    )
    vapour, rho = series(links, "vapour_gaussian", 500_000), np.exp(-literal.VAPOUR[0][0])
    mixed = (vapour[:, 1:] - rho * vapour[:, :-1]) / np.sqrt(1 - rho**2)
    white = np.linalg.solve(np.linalg.cholesky(literal.correlation(literal.VAPOUR_LAW, km)), mixed)
    assert np.abs(np.cov(white) - np.eye(len(lat))).max() < 5 * np.sqrt(2 / white.shape[1])
    rain = literal.low_pass(
        np.linalg.cholesky(literal.correlation(literal.RAIN_LAW, km)) @ white, literal.RAIN
    )
    np.testing.assert_allclose(
        rain[:, 400_000:], series(links, "rain_gaussian", 500_000)[:, 400_001:], atol=1e-3
    )


def test_first_edition_correlates_its_noises(toulouse):
    names = ["rain_gaussian", "cloud_gaussian", "vapour_gaussian"]
    rain, cloud, vapour = (
        series(toulouse, name, 1_500_000, edition="P.1853-1")[0] for name in names
    )
    noises = [
        signal.lfilter([1, -np.exp(-beta)], [np.sqrt(-np.expm1(-2 * beta))], values)[1:]
        for values, ((beta, _),) in ((rain, literal.FIRST_RAIN), (vapour, literal.FIRST_VAPOUR))
    ]
    assert abs(np.corrcoef(noises)[0, 1] - 0.8) < 4 * (1 - 0.8**2) / np.sqrt(len(rain))  # C_CV
    from_rain = literal.low_pass(noises[0], literal.FIRST_CLOUD)  # C_RC = 1
    np.testing.assert_allclose(from_rain[1_000_000:], cloud[1_000_001:], atol=1e-4)


@pytest.mark.slow
def test_the_first_sample_is_stationary_across_seeds(toulouse):
    recipe = recover_run(tx.synthesize(toulouse, "1h")).recipe
    names = ["rain_gaussian", "vapour_gaussian", "unit_scintillation"]
    plans = (make_plan(dataclasses.replace(recipe, seed=seed)) for seed in range(1500))
    first = np.array(
        [[v[0, 0] for v in compute_window(names, plan, 0, 1).values()] for plan in plans]
    )
    assert min(stats.kstest(column, "norm").pvalue for column in first.T) > 1e-4
    together = literal.covariance(literal.RAIN, literal.VAPOUR)
    expected = [[1, together, 0], [together, 1, 0], [0, 0, 1]]
    assert (
        np.abs(np.cov(first.T) - expected) < 4 * np.sqrt((1 + np.square(expected)) / len(first))
    ).all()


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.1, 1, 60, 3600])
@pytest.mark.parametrize(("edition", "impairment", "name"), PROCESSES)
def test_variance_and_autocorrelation_at_any_step(edition, impairment, name, step):
    """Across 300 places that are made independent, since at a short step no run outlasts the slowest filter."""
    filters = PROCESSES[edition, impairment, name]
    place = np.arange(300)
    lat, lon = np.degrees(np.arcsin((place + 0.5) / 150 - 1)), place * 137.508 % 360
    links = tx.links(lat=lat, lon=lon, frequency=20, elevation=35)
    options = {
        "step": step,
        "seed": 2,
        "variables": name,
        "edition": edition,
        "impairment": impairment,
    }
    dataset = tx.synthesize(
        links, max(2 * 10**7, 4 * 4096 * step), chunks={"time": 4096}, **options
    )
    stride = max(round(5e6 / step / 4096), 1) * 4096
    starts = range(0, dataset.sizes["time"] - 4095, stride)
    windows = np.concatenate(
        [dataset[name].data[:, at : at + 4096].compute() for at in starts], axis=1
    ).astype(float)
    if edition == "P.1853-2":
        law = {"rain": literal.RAIN_LAW, "cloud": literal.CLOUD_LAW, "vapour": literal.VAPOUR_LAW}[
            name.split("_")[0]
        ]
        windows = np.linalg.solve(
            np.linalg.cholesky(literal.correlation(law, literal.great_circle(lat, lon))), windows
        )
    windows = windows.reshape(
        -1, 4096
    )  # independent of each other, so their scatter gives the standard error

    def agrees(values, expected):
        return abs(values.mean() - expected) < 4.5 * values.std() / np.sqrt(len(values))

    assert agrees(np.mean(windows**2, axis=1), 1)
    for lag in (1, 10, 100, 1500):
        halved_squares = np.mean((windows[:, lag:] - windows[:, :-lag]) ** 2, axis=1) / 2
        assert agrees(halved_squares, 1 - literal.autocorrelation(filters, lag * step)), lag


@pytest.mark.parametrize(
    ("impairment", "name", "filters", "law"),
    [
        ("total", "rain_gaussian", literal.RAIN, literal.RAIN_LAW),
        ("total", "vapour_gaussian", literal.VAPOUR, literal.VAPOUR_LAW),
        ("rain", "rain_gaussian", literal.RAIN, literal.RAIN_LAW),
        ("cloud", "cloud_gaussian", literal.CLOUD, literal.CLOUD_LAW),
        ("vapour", "vapour_gaussian", literal.VAPOUR, literal.VAPOUR_LAW),
    ],
)
def test_correlation_follows_distance(impairment, name, filters, law):
    """With sites 1 m apart, and across the 180° meridian."""
    lat, lon = (
        np.array([-17, -17.000009, -17, -17.3, -19, -26]),
        np.array([179.95, 179.95, -179.95, 179.6, 178, 175]),
    )
    links, samples = tx.links(lat=lat, lon=lon, frequency=20, elevation=35), 2_000_000
    found = np.corrcoef(series(links, name, samples, 3600, impairment=impairment))
    expected = literal.correlation(law, literal.great_circle(lat, lon))
    error = (1 - expected**2) * np.sqrt(sum_of_squared_correlations(filters, 3600) / samples)
    assert (np.abs(found - expected) <= 4 * error + 1e-9).all()


def test_long_runs_reproduce_the_fitted_distributions(three_links):
    dataset = tx.synthesize(
        three_links, "400y", step="1h", seed=8, variables=["rain", "vapour", "cloud"]
    ).compute()
    alone = tx.synthesize(three_links, "400y", step="1h", seed=8, impairment="cloud")[
        "cloud"
    ].compute()
    percent = dataset["rain_probability"] * xr.DataArray([0.9, 0.3, 0.03, 0.003], dims="percent")
    levels = {
        name: np.exp(
            dataset[f"{name}_m"]
            + dataset[f"{name}_sigma"] * literal.q_inverse(percent / dataset[f"{name}_probability"])
        )
        for name in ("rain", "cloud")
    }
    levels["vapour"] = dataset["vapour_lambda"] * (-np.log(percent / 100)) ** (
        1 / dataset["vapour_k"]
    )
    for name, values in (
        ("rain", dataset["rain"]),
        ("cloud", alone),
        ("vapour", dataset["vapour"]),
    ):
        found = tx.stats.exceedance(values, levels[name], confidence=99.99)
        assert ((found["lower"] < percent) & (percent < found["upper"])).all(), name
        assert (found["upper"] - found["lower"] < 0.25 * percent).isel(percent=0).all()
    assert (np.corrcoef([dataset[name][0] for name in ("rain", "cloud", "vapour")]) > 0.03).all()


@pytest.mark.parametrize("step", [0.01, 0.1, 1, 10])
def test_scintillation_spectrum_and_variance(toulouse, step):
    unit = series(toulouse, "unit_scintillation", 2**22, step, impairment="scintillation")[0]
    frequency, power = signal.welch(
        unit, 1 / step, nperseg=2048 if step > 0.01 else 8192, detrend=False
    )
    shape = 1 / (1 + (frequency / 0.1) ** (8 / 3))
    expected = shape / np.trapezoid(shape, frequency)
    bands = np.unique(np.geomspace(1, len(frequency) - 1, 40).astype(int))
    ratios = np.add.reduceat((power / expected)[:-1], bands[:-1]) / np.diff(bands)
    assert np.abs(10 * np.log10(ratios)).max() < 0.5
    squared_correlations = np.trapezoid(expected**2, frequency) / (2 * step)
    assert abs(unit.var() - 1) < 4 * np.sqrt(2 * squared_correlations / len(unit))


def test_scintillation_is_independent_between_places():
    unit = series(
        tx.links(lat=[43.6, 43.60001], lon=1.44, frequency=20, elevation=35),
        "unit_scintillation",
        10**6,
    )
    assert abs(np.corrcoef(unit)[0, 1]) < 4 * np.sqrt(3 / 10**6)
