"""ITU's digital maps as CF Datasets."""

from .archive import import_archive
from .cache import open_dataset, status

__all__ = ["import_archive", "open_dataset", "status"]
