"""An ensemble's dimension is known by its own mark, whatever its long_name says."""

import xarray as xr

from tropo_xr.base.members import ensemble_coordinate, ensemble_dims


def with_models(coordinate):
    return xr.Dataset(
        {"rain": (("model", "dish"), [[1, 2], [3, 4]])}, {"model": coordinate, "dish": [2, 4]}
    )


def test_the_mark_outlives_a_new_long_name_and_ordinary_operations(tmp_path):
    result = with_models(ensemble_coordinate("model", ["A", "B"]))
    result["model"].attrs["long_name"] = "our climate models"
    result.to_netcdf(tmp_path / "result.nc")
    for edited in (
        result.sel(model=["B"]),
        xr.concat([result.isel(model=[0]), result.isel(model=[1])], "model"),
        result.chunk().compute(),
        xr.load_dataset(tmp_path / "result.nc"),
    ):
        assert ensemble_dims(edited) == ["model"]


def test_an_earlier_releases_ensemble_keeps_its_meaning():
    labels = xr.Variable("model", ["A", "B"], {"long_name": "member of an ensemble"})
    assert ensemble_dims(with_models(labels)) == ["model"]
    assert ensemble_dims(with_models(["A", "B"])) == []
