"""P.841: conversion between annual and worst-month statistics.

The defaults are those for global planning.
"""

import numpy as np

from ..base.formula import Values, model

EDITION = "P.841-6"


@model(positive=("q1", "beta"))
def worst_month_percent(*, percent: Values, q1: Values = 2.85, beta: Values = 0.13) -> Values:
    """Convert a percentage of the year to that of the worst month (eq. 1 and 2).

    Parameters
    ----------
    percent : array_like
        Time in % of the year.
    q1 : array_like, default 2.85
        The parameter Q₁ of the conversion, without units.
    beta : array_like, default 0.13
        The parameter β of the conversion, without units.

    Returns
    -------
    array_like
        Time in % of the worst month for which the same level is exceeded.

    Examples
    --------
    >>> tx.itu.p841.worst_month_percent(percent=0.1).round(3).item()
    0.384
    """
    factor = np.minimum(q1 * np.minimum(percent, 3) ** -beta, 12)
    return percent * factor * np.maximum(percent / 30, 1) ** (np.log(q1 * 3**-beta) / np.log(0.3))


@model(positive=("q1", "beta"))
def annual_percent(*, percent: Values, q1: Values = 2.85, beta: Values = 0.13) -> Values:
    """Convert a percentage of the worst month to that of the year, by inverting eq. 1 and 2.

    Parameters
    ----------
    percent : array_like
        Time in % of the worst month.
    q1 : array_like, default 2.85
        The parameter Q₁ of the conversion, without units.
    beta : array_like, default 0.13
        The parameter β of the conversion, without units.

    Returns
    -------
    array_like
        Time in % of the year for which the same level is exceeded.

    Examples
    --------
    >>> tx.itu.p841.annual_percent(percent=0.1).round(4).item()
    0.0213
    """
    plateau = q1 * 3**-beta
    rare = np.maximum((percent / q1) ** (1 / (1 - beta)), percent / 12)
    common = 30 * (percent / (30 * plateau)) ** (1 / (1 + np.log(plateau) / np.log(0.3)))
    return np.select(
        [percent < 3 * plateau, percent < 30 * plateau], [rare, percent / plateau], common
    )
