import numpy as np
import pytest

import tropo_xr as tx
from pipelines import climate_scenario, cluster_run, gateway_diversity, regional_coverage


def test_gateway_diversity(capsys):
    table = gateway_diversity.main(["--duration", "20d", "--margin", "12", "--target", "99.5"])
    needed = int(capsys.readouterr().out.split()[-1])
    assert table["availability"][needed] >= 99.5 > table["availability"][needed - 1]
    assert table["switches_per_year"][0] == 0 < table["switches_per_year"][1]


def test_cluster_run(tmp_path):
    table = cluster_run.main(["--duration", "2d", "--store", str(tmp_path / "run.zarr")])
    total = tx.open_dataset(tmp_path / "run.zarr")["total"].sel(site="Fucino")
    assert table["total"]["Fucino", 1] == pytest.approx(np.quantile(total, 0.99), abs=0.01)


def test_regional_coverage(tmp_path, capsys):
    peaks = regional_coverage.main(["--resolution", "2", "--duration", "1y", "--picture", str(tmp_path / "map.png")])
    words = capsys.readouterr().out.splitlines()[0].split()
    # The two methods add their components differently, so this checks units and weights, not the models.
    assert float(words[-5]) == pytest.approx(float(words[-2]), rel=0.3)
    assert (np.diff(peaks) > 0).all()
    assert (tmp_path / "map.png").stat().st_size > 50_000


def test_climate_scenario_from_its_example_and_from_files(tmp_path, capsys):
    example = climate_scenario.main([])
    assert "a scaled copy of the ITU maps" in capsys.readouterr().out
    assert (example["more_outage_min_per_year"] > 0).all()
    arguments = []
    for period, change in (("before", (0, 0)), ("after", (0.1, 2))):
        arguments.append(f"--{period}")
        for name, field in zip(("pr", "tas"), climate_scenario.scaled_itu_maps(*change).values(), strict=True):
            arguments.append(str(tmp_path / f"{period}_{name}.nc"))
            field.sel(lat=slice(30, 65), lon=slice(-15, 30)).to_dataset(name=name).to_netcdf(arguments[-1])
    np.testing.assert_allclose(climate_scenario.main(arguments), example, rtol=1e-4)
