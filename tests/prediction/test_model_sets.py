import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tropo_xr as tx
from tropo_xr.cli import main
from tropo_xr.itu import p530, p530_19, p840_9


def test_without_its_maps_the_set_is_refused(toulouse):
    with pytest.raises(tx.InputError, match="P.840-9 and P.676-13; run: tropo-xr maps download$"):
        tx.predict(toulouse, 1, models="2025")
    with pytest.raises(tx.InputError, match="models '2024' is not one of"):
        tx.predict(toulouse, 1, models=2024)


@pytest.mark.slow
def test_importing_changes_no_result_of_2019(three_links, request):
    def results():
        return tx.predict(three_links, [10, 0.1]), tx.synthesize(
            three_links, "1h", seed=1
        ).compute()

    before = results()
    request.getfixturevalue("in_force")
    for old, new in zip(before, results(), strict=True):
        xr.testing.assert_identical(old, new)
        assert old.attrs["models"] == "2019"


def test_results_remember_their_set_and_sets_never_mix(in_force, toulouse, tmp_path):
    direct, climate = (
        tx.predict(toulouse, [10, 1], models="2025"),
        tx.climate(toulouse, models="2025"),
    )
    tx.write(tx.synthesize(tx.parameters(climate), "1h", seed=1), tmp_path / "run.zarr")
    for later in (climate, tx.open_dataset(tmp_path / "run.zarr"), direct):
        xr.testing.assert_allclose(tx.predict(later, [10, 1])["total"], direct["total"])
    back = tx.availability(toulouse, direct["total"].rename(percent="p"), models="2025")
    np.testing.assert_allclose(back["outage"], [[10], [1]], rtol=1e-6)
    assert tx.diversity(toulouse, climate, 3).attrs["models"] == "2025"
    old = tx.climate(toulouse)
    for mix in (
        lambda: tx.predict(climate, 1, models="2019"),
        lambda: tx.synthesize(old, "1h", models="2025"),
        lambda: tx.synthesize(tx.parameters(toulouse).drop_attrs(), "1h", models="2025"),
        lambda: tx.predict(toulouse.assign(liquid_water_m=old["liquid_water_m"]), 1, models="2025"),
        lambda: tx.diversity(old, climate, 3),
    ):
        with pytest.raises(tx.InputError, match="cannot be mixed"):
            mix()
    with pytest.raises(tx.StoreError, match="different run"):
        tx.write(tx.synthesize(toulouse, "1h", seed=1), tmp_path / "run.zarr")


def test_given_air_counts(in_force):
    links = tx.links(lat=40, lon=-75, frequency=20, elevation=30, pressure=[800, 1013])
    low, high = tx.predict(links, 1, models="2025")["gas"].values
    assert low < high


@pytest.mark.parametrize(
    ("frequency", "length", "ratio"), [(18, 10, 1), (18, 45, 1.31), (18, 60, 1.69), (80, 0.2, 1.3)]
)
@pytest.mark.filterwarnings("ignore::tropo_xr.errors.RangeWarning")
def test_p530_19_against_17(in_force, frequency, length, ratio):
    hop = {"frequency": frequency, "path_length": length, "rain_rate": 42, "tilt": 0}
    new = p530_19.rain_attenuation(percent=0.01, **hop)
    assert new / p530.rain_attenuation(percent=0.01, **hop) == pytest.approx(ratio, abs=0.011)
    assert tx.predict(tx.links(lat=45, lon=5, **hop), 0.01, models="2025")[
        "rain"
    ].item() == pytest.approx(new)


@pytest.mark.slow
@pytest.mark.parametrize("edition", ["P.1853-2", "P.1853-1"])
def test_long_runs_follow_the_new_laws_under_the_same_weather(in_force, toulouse, edition):
    def run(impairment, models):
        variables = [impairment, f"{impairment}_gaussian"]
        options = {
            "impairment": impairment,
            "variables": variables,
            "edition": edition,
            "models": models,
        }
        return tx.synthesize(toulouse, "200y", step="1h", seed=1, **options).isel(site=0).compute()

    percent, climate = np.array([20, 5, 1]), tx.climate(toulouse, models="2025").isel(site=0)
    law = {
        name: climate[name].item()
        for name in ("liquid_water_m", "liquid_water_sigma", "liquid_water_probability")
    }
    water = p840_9.lognormal_liquid_water(percent=percent, **law)
    table = tx.maps.open_dataset("p676_vapour")["coefficients"].sel(frequency=20).values
    per_content = table @ [
        1,
        climate["vapour_density"],
        climate["temperature"],
        climate["pressure"],
    ]
    content = stats.weibull_min.isf(
        percent / 100, climate["vapour_content_k"], scale=climate["vapour_content_lambda"]
    )
    expected = {
        "cloud": p840_9.cloud_attenuation(liquid_water=water, frequency=20, elevation=35),
        "vapour": per_content * content / np.sin(np.radians(35)),
    }
    for name, levels in expected.items():
        new, old = run(name, "2025"), run(name, "2019")
        np.testing.assert_array_equal(new[f"{name}_gaussian"], old[f"{name}_gaussian"])
        np.testing.assert_allclose(np.quantile(new[name], 1 - percent / 100), levels, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("cache", ["in_force", "without_p2145"])
def test_the_globe_is_finite(cache, request):
    request.getfixturevalue(cache)
    lat = np.concatenate([np.arange(-90, -65, 0.9), np.arange(-65, 91, 5)])
    cells = tx.grid(lat=lat, lon=np.arange(-180, 180, 4.1), frequency=30, elevation=20)
    with pytest.warns(tx.RangeWarning):
        predicted = tx.predict(cells, [99, 50, 0.01], models="2025")
    laws = tx.parameters(cells, models="2025")
    assert (laws["cloud_probability"] == 0).any()
    series = tx.synthesize(
        laws.isel(lat=slice(None, None, 4), lon=slice(None, None, 5)), "1d", step="1h", seed=1
    )
    for result in (predicted, laws, series):
        assert all(np.isfinite(values).all() for values in result.values())


@pytest.mark.slow
def test_the_commands(without_p2145, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("lat,lon,frequency,elevation\n43.6,1.44,20,35\n")
    assert main(["predict", "a.csv"]) == 0
    assert "P.618-13, P.676-12 and P.840-8; for the editions in force" in capsys.readouterr().err
    assert (
        main(
            [
                "synth",
                "a.csv",
                "--models",
                "2025",
                "--duration",
                "1h",
                "--step",
                "1min",
                "-o",
                "a.nc",
            ]
        )
        == 0
    )
    assert "stood in for P.2145" in capsys.readouterr().out
    assert main(["report", "a.nc", "-o", "a.html"]) == 0
    assert "P.618-14" in (tmp_path / "a.html").read_text()
