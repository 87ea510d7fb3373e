import numpy as np
import pytest

import tropo_xr as tx
from tropo_xr.synthesis import spatial
from tropo_xr.synthesis.kernels import mixing
from tropo_xr.synthesis.spatial import sparse_factors

from . import literal

LAWS = literal.RAIN_LAW, literal.VAPOUR_LAW, literal.CLOUD_LAW


def layout(kind):
    if kind == "scattered":
        generator = np.random.default_rng(0)
        return generator.uniform(36, 60, 3000), generator.uniform(-10, 30, 3000)
    lat, lon = np.meshgrid(40 + 0.25 * np.arange(50), 172 + 0.25 * np.arange(60), indexing="ij")
    return lat.ravel(), lon.ravel()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["grid", "scattered"])
def test_implied_correlations_and_variances_on_3000_places(kind):
    lat, lon = layout(kind)
    km = literal.great_circle(lat, lon)
    for law, factor in zip(
        LAWS, sparse_factors(lat, lon, [spatial.DistanceLaw(law) for law in LAWS]), strict=True
    ):
        loadings = np.empty((3000, 3008), np.float32)
        mixing.mix_sparse(*factor, np.eye(3000, 3008, dtype=np.float32), loadings)
        implied = loadings @ loadings.T
        assert np.abs(np.diag(implied) - 1).max() < 0.001
        assert np.abs(implied - literal.correlation(law, km)).max() < 0.025


def test_a_large_grid_says_so_and_keeps_the_guarantees():
    cells = tx.grid(
        lat=40 + 0.25 * np.arange(42), lon=0.25 * np.arange(50), frequency=20, elevation=35
    )
    options = {
        "duration": 700 * 3600,
        "step": 3600,
        "seed": 1,
        "variables": ["total", "rain_gaussian"],
    }
    whole = tx.synthesize(cells, **options).compute()
    assert whole.attrs["spatial_mixing"].startswith("approximate")
    np.testing.assert_array_equal(
        tx.synthesize(cells, chunks={"time": 333}, **options)["total"], whole["total"]
    )
    field = whole["rain_gaussian"].values.astype(float)
    halved_squares = (
        np.mean((field[:, 1:] - field[:, :-1]) ** 2, axis=(1, 2)) / 2
    )  # between rows 27.8 km apart
    by_day = halved_squares[:696].reshape(-1, 24).mean(axis=1)
    expected = 1 - literal.correlation(literal.RAIN_LAW, np.radians(0.25) * 6371)
    assert abs(by_day.mean() - expected) < 4 * by_day.std() / np.sqrt(len(by_day))
