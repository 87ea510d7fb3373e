"""ITU's digital maps as CF Datasets."""

from .archive import import_archive
from .cache import open_dataset, status
from .downloads import download

__all__ = ["download", "import_archive", "open_dataset", "status"]
