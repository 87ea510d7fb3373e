import logging
import threading
import uuid
from dataclasses import dataclass

import fsspec
import pytest
import xarray as xr

import tropo_xr as tx


@pytest.fixture(scope="session")
def s3():
    import s3fs
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    # S3 alone: moto's dispatcher takes longer to guess the service than the service takes to answer.
    server = make_server("127.0.0.1", 0, create_backend_app("s3"), threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    options = {
        "endpoint_url": f"http://127.0.0.1:{server.server_port}",
        "key": "test",
        "secret": "test",
    }
    options["client_kwargs"] = {"region_name": "eu-west-1"}
    s3fs.S3FileSystem(**options).mkdir("bucket")
    yield {"storage_options": options}
    server.shutdown()


@dataclass
class Place:
    """A folder for stores, on a disk or on the S3 mock."""

    root: str
    options: dict

    @property
    def files(self):
        return fsspec.url_to_fs(
            self.root, use_listings_cache=False, **self.options.get("storage_options", {})
        )[0]

    def __truediv__(self, name):
        return f"{self.root}/{name}"

    def write(self, dataset, name, **options):
        tx.write(dataset, self / name, **self.options, **options)

    def open(self, name, **options):
        return tx.open_dataset(self / name, **self.options, **options)

    def open_plain(self, name):
        return xr.open_zarr(self / name, **self.options)

    def state(self):
        found = self.files.find(self.root, detail=True)
        return {
            key: (entry["size"], entry.get("ETag"), entry.get("mtime"))
            for key, entry in found.items()
        }

    def spoil(self, key, change):
        if change is None:
            self.files.rm_file(self / key)
        else:
            self.files.pipe_file(self / key, change(self.files.cat_file(self / key)))


@pytest.fixture(params=["disk", "s3"])
def place(request, tmp_path):
    if request.param == "disk":
        return Place(str(tmp_path), {})
    return Place(f"s3://bucket/{uuid.uuid4().hex}", request.getfixturevalue("s3"))
