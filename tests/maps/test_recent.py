"""Importing and downloading the maps of the editions in force. The server is ours, on loopback."""

import collections
import http.server
import socket
import threading
import zipfile

import dask
import pytest

import tropo_xr as tx
from tropo_xr.cli import main
from tropo_xr.maps import cache, downloads
from tropo_xr.maps.catalogue import CATALOGUE


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TROPO_XR_CACHE", str(tmp_path / "cache"))


def test_the_maps_are_cf_datasets(in_force):
    air = tx.maps.open_dataset("p2145")
    assert air["temperature_exceeded"].sizes == {"map_percent": 22, "lat": 721, "lon": 1440}
    assert air["temperature_exceeded"].sel(map_percent=99).min() > 150
    assert air["filled"].sum() > 0
    assert all("units" in values.attrs for values in air.values())
    assert tx.maps.open_dataset("p676_oxygen").sizes["frequency"] == 700


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda files: files.pop("sL.TXT"), "lack sL.TXT"),
        (
            lambda files: files.update({"PL.TXT": b"\n".join(files["PL.TXT"].splitlines()[::-1])}),
            "upside down",
        ),
        (lambda files: files.update({"mL.TXT": files["PL.TXT"]}), "is no liquid_water_m"),
        (
            lambda files: files.update({"mL.TXT": files["mL.TXT"][:100_000]}),
            "not a table of numbers",
        ),
    ],
)
def test_a_wrong_file_imports_nothing(shared, empty_cache, tmp_path, change, message):
    with zipfile.ZipFile(shared / "maps/2025/p840-9-part14.zip") as source:
        files = {name: source.read(name) for name in source.namelist()}
    change(files)
    with zipfile.ZipFile(tmp_path / "part14.zip", "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    with pytest.raises(tx.InputError, match=message):
        tx.maps.import_archive(
            next((shared / "maps/2025/p676-13").iterdir()), tmp_path / "part14.zip"
        )
    assert "ready" not in set(tx.maps.status()["state"])


def test_monthly_maps_are_not_taken_for_the_years(empty_cache, tmp_path, monkeypatch):
    monkeypatch.setattr("tropo_xr.maps.parsing._SHAPE", (2, 3))
    with zipfile.ZipFile(tmp_path / "part02.zip", "w") as archive:
        for level in tx.maps.catalogue.LEVELS:
            archive.writestr(f"L_{level:g}".replace(".", "") + ".TXT", "0 0 0\n1 1 1\n")
    with pytest.raises(tx.InputError, match="maps of one month"):
        tx.maps.import_archive(tmp_path / "part02.zip")


def test_a_worker_without_a_map_says_so(in_force, tmp_path, monkeypatch):
    cells = tx.grid(lat=[45, 46], lon=[5, 6], frequency=20, elevation=35).chunk()
    lazy = tx.predict(cells, 1, models="2025")
    monkeypatch.setattr(
        cache, "_path", lambda e, path=cache._path: path(e) if e.layers else tmp_path / e.name
    )
    with (
        dask.config.set(scheduler="synchronous"),
        pytest.raises(tx.StoreError, match="tropo-xr maps download"),
    ):
        lazy.compute()


@pytest.fixture
def server(shared, empty_cache, monkeypatch):
    """Serves ITU's paths, also as a proxy. Each answer in `faults` is given once, before the right one."""
    first, second = sorted((shared / "maps/2025/p676-13").iterdir())
    files = {
        "p676_oxygen": first,
        "p676_vapour": second,
        "p840_9_law": shared / "maps/2025/p840-9-part14.zip",
    }
    files = {CATALOGUE[name].address: path for name, path in files.items()}
    faults, asked = collections.deque(), []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            wanted = self.path.replace("-S!!", "-I!!")
            path = next((file for address, file in files.items() if wanted.endswith(address)), None)
            fault = faults.popleft() if faults else None
            if path is None or fault in ("busy", "moved"):
                return self.send_error(503 if fault == "busy" else 404)
            body = b"<html>Sign in</html>" if fault == "page" else path.read_bytes()
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return self.wfile.write(body[:1000] if fault == "cut" else body)

        def log_message(self, *_):
            pass

    monkeypatch.setattr(downloads, "_PAUSES", (0, 0, 0))
    for name in ("http_proxy", "HTTP_PROXY", "no_proxy", "NO_PROXY", "all_proxy", "ALL_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}", faults, asked
        running.shutdown()


def test_download_retries_checks_and_keeps_what_it_got(server, capsys):
    address, faults, asked = server
    faults.extend(["busy", "cut", None, "page"])
    assert main(["maps", "download", "--mirror", address]) == 1
    err = capsys.readouterr().err
    assert "International Telecommunication Union" in err
    assert "p676_vapour: the server sent a web page" in err
    assert "in a browser" in err
    assert (
        "https://www.itu.int/dms_pubrec/itu-r/rec/p/R-REC-P.840Part01-0-202308-I!!ZIP-E.zip" in err
    )
    assert tx.maps.status().query("state == 'ready'").index.tolist() == [
        "p676_oxygen",
        "p840_9_law",
    ]
    assert len(asked) == len(set(asked)) + 2  # a 404 is not tried again
    assert main(["maps", "download", "p676_vapour", "--mirror", address]) == 0


def test_download_goes_through_the_users_proxy(server, monkeypatch):
    address, _, asked = server
    monkeypatch.setenv("http_proxy", address)
    tx.maps.download("p676_oxygen", mirror="http://127.0.0.1:9")
    assert asked == ["http://127.0.0.1:9" + CATALOGUE["p676_oxygen"].address]


@pytest.mark.slow
@pytest.mark.parametrize("answer", ["moved", "page"])
def test_a_superseded_file_is_found(server, answer):
    address, faults, asked = server
    faults.append(answer)
    tx.maps.download("p840_9_law", mirror=address)
    assert "-S!!ZIP" in asked[1]
    assert tx.maps.status().loc["p840_9_law", "state"] == "ready"


def test_a_server_that_fails_is_given_up_after_one_file(server):
    address, faults, asked = server
    faults.extend(["busy"] * 99)
    with pytest.raises(tx.StoreError, match="503.*in a browser"):
        tx.maps.download(mirror=address)
    assert len(asked) == 4


def test_a_server_that_is_silent_is_given_up_at_once(server, monkeypatch, capsys):
    monkeypatch.setattr(downloads, "_TIMEOUT", 0.2)
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(tx.StoreError, match="does not answer"),
    ):
        tx.maps.download(mirror=f"http://127.0.0.1:{silent.getsockname()[1]}")
    assert "trying again" not in capsys.readouterr().err


@pytest.mark.parametrize("lost", [3, 6, 9])
def test_a_table_that_lacks_its_last_digits_is_refused(shared, empty_cache, tmp_path, lost):
    whole = min((shared / "maps/2025/p676-13").iterdir())
    (tmp_path / whole.name).write_bytes(whole.read_bytes().rstrip()[:-lost])
    with pytest.raises(tx.InputError, match="cut|not a table"):
        tx.maps.import_archive(tmp_path / whole.name)
