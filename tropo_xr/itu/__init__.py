"""The ITU-R models, one module per Recommendation.

Where a later edition differs, it has a module too, such as `p676_13`. Each module's `EDITION` says
which edition its equation and section numbers refer to.

The formulas take keywords, in the units that their parameters state. They broadcast over numbers,
NumPy arrays and DataArrays, return the same kind, and stay lazy on Dask arrays. Impossible input
raises InputError, and input outside a model's range gives one RangeWarning.
"""

from . import (
    p453,
    p530,
    p530_19,
    p618,
    p676,
    p676_13,
    p834,
    p835,
    p836,
    p837,
    p838,
    p839,
    p840,
    p840_9,
    p841,
    p1057,
    p1623,
    p1815,
    p2145,
)

__all__ = [
    "p453",
    "p530",
    "p530_19",
    "p618",
    "p676",
    "p676_13",
    "p834",
    "p835",
    "p836",
    "p837",
    "p838",
    "p839",
    "p840",
    "p840_9",
    "p841",
    "p1057",
    "p1623",
    "p1815",
    "p2145",
]
