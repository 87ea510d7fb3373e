"""What a release stored must open whole, and come out again from its recorded seed, in every later release."""

import shutil

import numpy as np
import pytest

import tropo_xr as tx
from tropo_xr.store.job import STORE_FORMAT

from .freeze import FOLDER, samples

ROUNDING = {"rtol": 1e-3, "atol": 1e-3}  # between processors


@pytest.mark.parametrize("suffix", ["zarr.zip", "nc"])
@pytest.mark.parametrize("version", range(1, STORE_FORMAT + 1))
def test_a_released_store_opens_regenerates_and_extends(version, suffix, tmp_path):
    path = tmp_path / f"run.{suffix.removesuffix('.zip')}"
    (shutil.copy if suffix == "nc" else shutil.unpack_archive)(FOLDER / f"format-{version}.{suffix}", path)
    with tx.open_dataset(path) as opened:
        stored = opened.load()
    assert stored["site"].values.tolist() == ["Ås", "B", "C"]
    assert (stored["rain"] > 0).any()
    settings = {key: stored.attrs[key] for key in ("seed", "step", "edition", "impairment", "distribution")}
    longer = tx.synthesize(stored, "3000 min", start=stored["time"].values[0], **settings)
    tx.write(longer, path)
    with tx.open_dataset(path) as extended:
        assert extended.sizes["time"] == 3000
        for name in ("total", "rain", "cloud", "vapour", "scintillation"):
            np.testing.assert_allclose(longer[name][:, :2500], stored[name], **ROUNDING)
            np.testing.assert_allclose(extended[name], longer[name], **ROUNDING)


def test_generator_1_gives_the_samples_that_it_was_released_with():
    found = samples()
    with np.load(FOLDER / "generator-1.npz") as released:
        assert len(released) > 50
        for name, values in released.items():
            np.testing.assert_allclose(found[name], values, err_msg=name, **ROUNDING)
