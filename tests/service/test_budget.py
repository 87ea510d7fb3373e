import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tropo_xr as tx
from tropo_xr.itu import p618
from tropo_xr.service import dvb
from tropo_xr.service.modcods import Modcods
from tropo_xr.service.terms import free_space_loss

PLACE = {"lat": 43.6, "lon": 1.44}
DOWNLINK = {
    "frequency": 20,
    "eirp": 58,
    "figure_of_merit": 18,
    "symbol_rate": 200,
    "system_temperature": 180,
}


def under_fades(fades, clear=0.0, **values):
    """C/N of a link whose clear sky costs `clear` dB."""
    link = tx.links(
        **PLACE, elevation=35, oxygen=clear + 1e-12, vapour_k=1, vapour_lambda=1e-12, **values
    )
    times = {"time": pd.date_range("2030", periods=len(fades))}
    series = link.assign(
        total=xr.DataArray(fades, times), scintillation=xr.DataArray(np.zeros(len(fades)), times)
    )
    return tx.budget(series)["cnr"].values.ravel()


def test_matlabs_budget():
    assert free_space_loss(40_215, 11) == pytest.approx(205.3634, abs=1e-4)
    values = {
        "eirp": 46,
        "distance": 40_215,
        "frequency": 11,
        "losses": 8.0103,
        "figure_of_merit": 25,
    }
    assert under_fades([0.0], **values, symbol_rate=6) == pytest.approx(18.4440, abs=2e-4)
    assert under_fades([0.0], **values, symbol_rate=1e-6) == pytest.approx(86.2255, abs=2e-4)


def test_pratt_and_allnutts_budget():
    """The book has 22.7 and 18.9 dB, with a sky of 270 K and no cosmic term. P.618's form gives a little less."""
    temperature = 45 + p618.sky_noise_temperature(attenuation=0.2)
    values = {"eirp": 34, "frequency": 4, "distance": 40_000, "losses": 0.5, "symbol_rate": 30}
    ours = under_fades(
        [0.2, 1.2],
        0.2,
        **values,
        figure_of_merit=49.7 - 10 * np.log10(temperature),
        system_temperature=temperature,
    )
    np.testing.assert_allclose(ours, [22.5, 18.8], atol=0.06)
    fades = np.array([0.2, 1.2])
    noise_ratio = (45 + p618.sky_noise_temperature(attenuation=fades)) / (
        45 + 270 * (1 - 10 ** (-fades / 10))
    )
    np.testing.assert_allclose(ours + 10 * np.log10(noise_ratio), [22.7, 18.9], atol=0.06)


@pytest.mark.parametrize(
    ("height", "elevation", "loss"), [(35_786, 12.5, 210.6), (600, 30, 179.1), (1200, 30, 184.5)]
)
def test_the_path_losses_of_tr_38_821(height, elevation, loss):
    up = 6371 * np.sin(np.radians(elevation))
    distance = np.sqrt(up**2 + height**2 + 2 * height * 6371) - up
    cnr = under_fades(
        [0.0], frequency=20, distance=distance, eirp=0, figure_of_merit=0, symbol_rate=1e-6
    )
    assert 228.6 - cnr == pytest.approx(loss, abs=0.05)


def test_sky_noise_power_control_and_interference():
    fades, link = np.array([0.5, 1, 3, 10]), {"frequency": 20, "clear_sky_cnr": 20}
    noisy = under_fades(
        fades, 0.5, **link, system_temperature=120 + p618.sky_noise_temperature(attenuation=0.5)
    )
    np.testing.assert_allclose(20.5 - fades - noisy, [0, 0.69, 2.30, 3.83], atol=0.006)
    np.testing.assert_allclose(under_fades(fades, 0.5, **link, power_control=4), [20, 20, 20, 14.5])
    assert under_fades(fades, 0.5, **link, interference=20)[0] == pytest.approx(
        20 - 10 * np.log10(2)
    )


def test_budget_columns_are_read_with_their_units(tmp_path):
    (tmp_path / "a.csv").write_text(
        "lat,lon,EIRP (dBm),G/T (dB/K),Symbol rate (ksym/s),Tsys,C/I\n43.6,1.44,88,18,2e5,180,25"
    )
    links = tx.read_links(tmp_path / "a.csv", frequency=20, satellite_lon=13)
    xr.testing.assert_equal(links, tx.links(**PLACE, **DOWNLINK, interference=25, satellite_lon=13))
    for name in ("figure_of_merit", "satellite_lon"):
        with pytest.raises(tx.InputError, match=f"the budget needs.*{name}"):
            tx.budget(tx.predict(links.drop_vars(name), 1))
    with pytest.raises(tx.InputError, match="add it to the variables"):
        tx.budget(tx.synthesize(links, "1h", variables="total"))


def test_the_modcods_are_the_standards(shared):
    table = pd.concat(
        pd.read_csv(shared / f"modcods/{name}.csv", dtype={"table": str})
        for name in ("dvb-s2", "dvb-s2x")
    )
    table = table[table["table"].isin(["13", "20a"])]
    ours = dvb.S2 + dvb.S2X
    np.testing.assert_allclose(
        [dvb.efficiency(name, size) for name, size, _ in ours], table["efficiency"], atol=1e-6
    )
    assert [threshold for *_, threshold in ours] == table["es_n0_db"].tolist()
    assert [len(Modcods.of(name).names) for name in ("dvb-s2", "dvb-s2x")] == [22, 46]


@pytest.mark.parametrize("moves", [False, True])
def test_capacity_and_predictions_agree_with_a_long_run(moves):
    sky = (
        {"orbits": tx.walker(altitude=1200, inclination=55, satellites=60, planes=6)}
        if moves
        else {}
    )
    path = {"min_elevation": 20, "eirp": 36} if moves else {"satellite_lon": [13, 100]}
    links = tx.links(lat=[43.6, 1.35], lon=[1.44, 103.8], **DOWNLINK | path)
    signal = tx.budget(
        tx.synthesize(links, "10y", step=1801, seed=1, distribution="exact", **sky)
    ).compute()
    found = tx.stats.throughput(tx.acm(signal["cnr"], margin=0.5))
    predicted = tx.capacity(links, margin=0.5, **sky)
    np.testing.assert_allclose(predicted["mean_bit_rate"], found["mean_bit_rate"], rtol=0.03)
    np.testing.assert_allclose(
        predicted["availability"], found["availability"], atol=1 if moves else 0.1
    )
    np.testing.assert_allclose(
        tx.budget(tx.predict(links, 50, **sky))["cnr"], signal["cnr"].median("time"), atol=0.7
    )


@pytest.mark.slow
def test_grids_hops_and_stores(tmp_path):
    cells, link = (
        make(lat=[43.6], lon=[1.44], satellite_lon=13, **DOWNLINK) for make in (tx.grid, tx.links)
    )
    assert tx.capacity(cells)["mean_efficiency"].item() == pytest.approx(
        tx.capacity(link)["mean_efficiency"].item()
    )
    field, series = (
        tx.budget(tx.synthesize(places, "1d", seed=1))["cnr"] for places in (cells, link)
    )
    np.testing.assert_allclose(field.squeeze(), series.squeeze(), rtol=1e-6)
    hop = tx.budget(
        tx.predict(tx.links(**PLACE, frequency=25, path_length=5, clear_sky_cnr=40), [0.1, 0.01])
    )
    np.testing.assert_allclose(hop["cnr"], 40 - hop["rain"])
    service = tx.acm(series, delay=2)
    for name in ("service.zarr", "service.nc"):
        tx.write(service, tmp_path / name)
        xr.testing.assert_allclose(
            tx.stats.throughput(tx.open_dataset(tmp_path / name)).compute(),
            tx.stats.throughput(service).compute(),
        )
    tx.export(service, tmp_path / "rate.csv", variable="bit_rate")
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "rate.csv")["site-1"], service["bit_rate"][0], atol=1e-3
    )
