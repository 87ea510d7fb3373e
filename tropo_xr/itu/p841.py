"""P.841: conversion between annual and worst-month statistics.

The defaults are those for global planning.
"""

import numpy as np

from ..base.formula import Values, model

EDITION = "P.841-6"


@model(positive=("q1", "beta"))
def worst_month_percent(*, percent: Values, q1: Values = 2.85, beta: Values = 0.13) -> Values:
    """The percentage of the worst month that goes with `percent` of the year (eq. 1 and 2).

    >>> tx.itu.p841.worst_month_percent(percent=0.1).round(3).item()
    0.384
    """
    factor = np.minimum(q1 * np.minimum(percent, 3) ** -beta, 12)
    return percent * factor * np.maximum(percent / 30, 1) ** (np.log(q1 * 3**-beta) / np.log(0.3))


@model(positive=("q1", "beta"))
def annual_percent(*, percent: Values, q1: Values = 2.85, beta: Values = 0.13) -> Values:
    """The inverse of `worst_month_percent`.

    >>> tx.itu.p841.annual_percent(percent=0.1).round(4).item()
    0.0213
    """
    plateau = q1 * 3**-beta
    rare = np.maximum((percent / q1) ** (1 / (1 - beta)), percent / 12)
    common = 30 * (percent / (30 * plateau)) ** (1 / (1 + np.log(plateau) / np.log(0.3)))
    return np.select(
        [percent < 3 * plateau, percent < 30 * plateau], [rare, percent / plateau], common
    )
