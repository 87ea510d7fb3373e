"""P.839: rain height."""

from ..base.formula import Values, model

EDITION = "P.839-4"


@model()
def rain_height(*, isotherm_height: Values) -> Values:
    """Compute the mean annual rain height, h_R = h₀ + 0.36 km.

    Parameters
    ----------
    isotherm_height : array_like
        Mean height of the 0 °C isotherm above mean sea level in km.

    Returns
    -------
    array_like
        Height above mean sea level in km.

    Examples
    --------
    >>> tx.itu.p839.rain_height(isotherm_height=2.6).round(2).item()
    2.96
    """
    return isotherm_height + 0.36
