from pathlib import Path

import pytest

from tropo_xr.base.text import split_part


@pytest.mark.parametrize(
    ("given", "file", "part"),
    [
        ("a.json", "a.json", None),
        ("a.json:", "a.json", None),
        ("a.json:links", "a.json", "links"),
        ("a.json:layer:property", "a.json", "layer:property"),
        ("a.json:up/down", "a.json", "up/down"),
        ("12:00.csv", "12:00.csv", None),
        ("12:00.csv:rain", "12:00.csv", "rain"),
        ("run.zarr:total", "run.zarr", "total"),
        ("run.zarr:old/*.nc", "run.zarr:old/*.nc", None),
        ("era5_*.nc:tp", "era5_*.nc", "tp"),
        ("s3://bucket/b.nc", "s3://bucket/b.nc", None),
        (":tp", ":tp", None),
    ],
)
def test_a_file_is_split_from_its_part(given, file, part):
    Path("a.json").touch()
    Path("12:00.csv").touch()
    Path("run.zarr").mkdir()
    assert split_part(given) == split_part(Path(given)) == (Path(file), part)
