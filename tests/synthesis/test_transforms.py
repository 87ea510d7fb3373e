"""Fed the same Gaussian processes, each method must agree with its literal transcription."""

import numpy as np
import pandas as pd
import pytest

import tropo_xr as tx
from tropo_xr.synthesis.methods import METHODS

from . import literal


@pytest.fixture(scope="module")
def links():
    """Temperate, tropical, cloud above 100 %, nearly dry, and V band at a low angle."""
    return tx.links(
        lat=[43.6, 1.35, 6.75, -23.86, 60],
        lon=[1.44, 103.82, -77.625, -69.14, 10],
        frequency=[20, 20, 30, 20, 50],
        elevation=[35, 35, 60, 35, 8],
    )


def run(links, edition="P.1853-2", impairment="total", samples=250_000, **options):
    """A long step, so that few samples hold many deep fades."""
    method = METHODS[edition][impairment]
    options = {
        "step": 3600,
        "seed": 3,
        "variables": [*method.default, *method.on_request],
    } | options
    dataset = tx.synthesize(
        links, samples * options["step"], edition=edition, impairment=impairment, **options
    ).compute()
    sources = {
        name: dataset[name].values.astype(float)
        for name in dataset
        if name.endswith(("_gaussian", "t_scintillation"))
    }
    return dataset, literal.columns(dataset), sources


def check(dataset, expected):
    for name, values in expected.items():
        close = np.abs(dataset[name].values - values) <= 0.001 + 1e-4 * np.abs(values)
        assert close.mean(axis=1).min() >= 0.9999, name
        assert close[values > np.quantile(values, 0.999, axis=1, keepdims=True)].all(), (
            f"deep {name}"
        )


def test_annex_2(links):
    dataset, link, sources = run(links)
    check(dataset, literal.annex_2(link, **sources))
    assert dataset["rain"].max() > 100
    assert (
        (dataset["rain"] > 0) & np.isclose(dataset["cloud"], dataset["cloud_cap"].values[:, None])
    ).any()


@pytest.mark.parametrize("name", ["rain", "cloud", "vapour"])
def test_annex_1(links, name):
    dataset, link, sources = run(links, impairment=name)
    check(dataset, {name: getattr(literal, name)(link, sources[f"{name}_gaussian"])})


def test_oxygen_alone_is_the_constant_of_the_total(links):
    dataset = tx.synthesize(links, "1h", impairment="oxygen")
    assert not [name for name in dataset if "time" in dataset[name].dims]
    np.testing.assert_array_equal(dataset["oxygen"], tx.parameters(links)["oxygen"])


@pytest.mark.parametrize(
    ("edition", "transform"), [("P.1853-2", literal.rain), ("P.1853-1", literal.first_rain)]
)
def test_terrestrial_rain(edition, transform):
    hops = tx.links(
        lat=[43.6, 1.35], lon=[1.44, 103.82], frequency=[23, 38], path_length=[12, 2], tilt=0
    )
    dataset, link, sources = run(hops, edition, "rain")
    check(dataset, {"rain": transform(link, sources["rain_gaussian"])})
    np.testing.assert_array_equal(dataset["rain_probability"], dataset["point_rain_probability"])
    assert list(tx.synthesize(hops, "1h", edition=edition).data_vars)[:1] == ["rain"]


@pytest.mark.slow
def test_first_edition_components(links):
    dataset, link, sources = run(links, "P.1853-1", "rain")
    check(dataset, {"rain": literal.first_rain(link, sources["rain_gaussian"])})
    dataset, link, sources = run(links, "P.1853-1", "cloud")
    check(dataset, literal.first_cloud(link, sources["cloud_gaussian"]))
    dataset, link, sources = run(links, "P.1853-1", "vapour", samples=50_000)
    check(dataset, literal.first_vapour(link, sources["vapour_gaussian"]))


def test_first_edition_total_bridges_cloud_across_chunks(links):
    dataset, link, sources = run(
        links, "P.1853-1", samples=100_000, step=300, chunks={"time": 2500}
    )
    discarded = ((dataset["rain"] > 0) & (dataset["liquid_water"] > 1)).values
    assert (discarded[:, 2499:-1:2500] & discarded[:, 2500::2500]).any()
    assert not discarded[:, [0, -1]].any()  # the transcription knows nothing beyond the run
    check(dataset, literal.first_total(link, **sources))
    assert "independent" in dataset.attrs["spatial_mixing"]


@pytest.fixture(scope="module")
def exact():
    cities = tx.links(
        lat=[43.6, 1.35, 25.77], lon=[1.44, 103.82, -80.2], frequency=20, elevation=35
    )
    return cities, run(cities, impairment="rain", distribution="exact", samples=3_000_000)[0]


def test_exact_transform_follows_p618(exact):
    cities, dataset = exact
    percent = np.geomspace(0.001, 1, 47)
    target = tx.predict(cities, percent)["rain"].values.T
    for rain, gaussian, wanted in zip(
        dataset["rain"].values, dataset["rain_gaussian"].values, target, strict=True
    ):
        order = np.argsort(gaussian[gaussian > 2])
        curve = gaussian[gaussian > 2][order], rain[gaussian > 2][order]
        np.testing.assert_allclose(
            np.interp(literal.q_inverse(percent / 100), *curve), wanted, rtol=0.01
        )
        assert (np.diff(curve[1]) > -1e-3).all()


def test_exact_run_follows_p618_and_the_rain_probability(exact):
    cities, dataset = exact
    percent = np.array([0.001, 0.01, 0.1, 1])
    found = tx.stats.exceedance(
        dataset["rain"], tx.predict(cities, percent)["rain"], confidence=99.9
    )
    assert ((found["lower"] <= found["percent"]) & (found["percent"] <= found["upper"])).all()
    wet = tx.stats.exceedance(dataset["rain"], 0, confidence=99.9)
    assert (
        (wet["lower"] < dataset["rain_probability"]) & (dataset["rain_probability"] < wet["upper"])
    ).all()


def test_exact_rain_falls_to_zero_at_least_as_steeply_as_the_lognormal(exact):
    for _, link in exact[1].groupby("site"):
        link, rain = link.squeeze(), link["rain"].values[0]
        last = link["rain_curve"].where(link["rain_curve"] > 0, drop=True)[-1]
        score = literal.q_inverse(
            100
            * literal.q(link["rain_gaussian"].values[rain > 0].astype(float))
            / link["rain_probability"].item()
        )
        past = score - literal.q_inverse(
            last["rain_curve_percent"].item() / link["rain_probability"].item()
        )
        ceiling = last.item() * np.exp(link["rain_sigma"].item() * past)
        assert (rain[rain > 0] <= ceiling + 0.001)[past < 0].all()


def test_exact_follows_a_measured_table(toulouse):
    table = pd.DataFrame({"percent": [4, 1, 0.1, 0.01], "attenuation": [0, 3, 5, 30]})
    dataset = run(
        tx.parameters(toulouse, measured={"rain": table}), impairment="rain", distribution="exact"
    )[0]
    gaussian, rain = dataset["rain_gaussian"].values[0], dataset["rain"].values[0]
    for percent, level in table.to_numpy():
        away = np.abs(gaussian - literal.q_inverse(percent / 100)) > 1e-4
        np.testing.assert_array_equal(
            (rain > level)[away], (gaussian > literal.q_inverse(percent / 100))[away]
        )
