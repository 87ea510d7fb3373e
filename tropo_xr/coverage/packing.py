"""Outlines and beams as compact text, which travels in attributes and into any store.

Stores of earlier releases hold this form, so it must not change.
"""

import base64
import json
import zlib
from typing import Any

import shapely
from shapely import Geometry

from ..errors import InputError

Document = dict[str, Any]


def pack(document: Document) -> str:
    """Encode a document as JSON, compressed and in Base64."""
    text = json.dumps(document, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode())).decode()


def unpack(text: str, what: str) -> Document:
    """Decode what `pack` gave. `what` names it in the message if it is damaged."""
    try:
        return json.loads(zlib.decompress(base64.b64decode(text, validate=True)))
    except (ValueError, TypeError, zlib.error):
        raise InputError(f"{what} are damaged; make them anew") from None


def as_text(shape: Geometry, decimals: int) -> str:
    """A shape as WKT. Snapping it to the decimals first keeps the rounded shape valid."""
    return shapely.to_wkt(shapely.set_precision(shape, 10.0**-decimals), decimals)
