"""The release's number, and a digest that tells any two states of the code apart."""

import functools
import hashlib
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable

__version__ = "0.4.0"


def _modules(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, bytes]]:
    """Yield the path and the text of each module, but not an editor's copies or other files."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        stem = entry.name.removesuffix(".py")
        if not stem.isidentifier() or stem == "__pycache__":
            continue
        if stem != entry.name:
            yield prefix + entry.name, entry.read_bytes()
        elif entry.is_dir():
            yield from _modules(entry, f"{prefix}{entry.name}/")


def digest_of(package: Traversable) -> str:
    """Return a digest of a package's modules, wherever it lies and whatever its line endings."""
    digest = hashlib.sha256()
    for path, text in _modules(package):
        digest.update(b"\0".join([path.encode(), *text.splitlines(), b""]))
    return digest.hexdigest()[:12]


@functools.cache
def code_version() -> str:
    """Return the version with the digest of the source, such as "0.4.0+3f9a0c1d22b7".

    Workers and checkpoints compare this, since code may change while its version number stays.
    """
    return f"{__version__}+{digest_of(resources.files('tropo_xr'))}"
