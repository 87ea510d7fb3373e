"""P.839: rain height."""

from ..base.formula import Values, model

EDITION = "P.839-4"


@model()
def rain_height(*, isotherm_height: Values) -> Values:
    """Mean rain height above sea level in km.

    >>> tx.itu.p839.rain_height(isotherm_height=2.6).round(2).item()
    2.96
    """
    return isotherm_height + 0.36
