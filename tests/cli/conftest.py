import shlex
from pathlib import Path

import pytest

import tropo_xr as tx
from tropo_xr.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("links.csv").write_text(
        "name,lat,lon,altitude\nToulouse,43.6,1.44,150\n=1+1,48.85,2.35,40\n\x1b[2Jx,40,3,0\n"
    )

    def run(command, status=0):
        try:
            assert main(shlex.split(command)) == status
        except SystemExit as stop:
            assert stop.code == status  # noqa: PT017
        return capsys.readouterr()

    return run


@pytest.fixture
def links(run):
    with pytest.warns(tx.InputWarning):
        return tx.read_links("links.csv", frequency=20, satellite_lon=13)
