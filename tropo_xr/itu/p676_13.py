"""P.676-13 Annex 2: slant attenuation by gases. Annex 1's line sums are those of `p676`.

`pressure` is the total one. `coefficients` are a, b, c and d along the last axis, or the dimension
`coefficient`, from ITU's two tables:
`tx.maps.open_dataset("p676_oxygen")["coefficients"].interp(frequency=20)`.
"""

import numpy as np

from ..base.formula import Values, model, sin
from ..errors import InputError
from . import p453, p676

EDITION = "P.676-13"
_FITTED = {"coefficients": "coefficient"}
# Eq. 37: each line's frequency, and the strength and squared width of its term
_HEIGHT_LINES = (
    (22.235080, 2.6846, 2.7649),
    (183.310087, 5.8905, 4.9219),
    (325.152888, 2.9810, 3.0748),
)


def _linear(coefficients: Values, first: Values, second: Values, third: Values) -> Values:
    if np.shape(coefficients)[-1:] != (4,):
        raise InputError("coefficients needs a, b, c and d along its last axis")
    a, b, c, d = np.moveaxis(coefficients, -1, 0)
    return a + b * first + c * second + d * third


def _air(pressure: Values, vapour_density: Values, temperature: Values) -> dict[str, Values]:
    """Return the keywords of `p676`'s line sums, which take the pressure of dry air."""
    moist = {"vapour_density": vapour_density, "temperature": temperature}
    return {"dry_pressure": pressure - p453.vapour_pressure(**moist), **moist}


@model(along=_FITTED)
def oxygen_equivalent_height(
    *, coefficients: Values, temperature: Values, pressure: Values, vapour_density: Values
) -> Values:
    """Compute the equivalent height of dry air (eq. 31 and 34).

    Parameters
    ----------
    coefficients : array_like
        a, b, c and d of Part 1 at the frequency, along the last axis or the dimension
        `coefficient`.
    temperature : array_like
        Surface temperature in K.
    pressure : array_like
        Total surface pressure in hPa.
    vapour_density : array_like
        Water vapour density in g/m³.

    Returns
    -------
    array_like
        h_o in km.

    Examples
    --------
    >>> tx.itu.p676_13.oxygen_equivalent_height(
    ...     coefficients=[-2.5, 0.03, -0.0006, -0.001], temperature=288, pressure=1013,
    ...     vapour_density=7.5
    ... ).round(2).item()
    5.52
    """
    return _linear(coefficients, temperature, pressure, vapour_density)


@model(frequency=(1, 350), elevation=(5, 90), positive=("elevation",))
def oxygen_attenuation(
    *,
    frequency: Values,
    elevation: Values,
    equivalent_height: Values,
    pressure: Values,
    vapour_density: Values,
    temperature: Values,
) -> Values:
    """Compute the slant-path attenuation of dry air (§1.1).

    For the statistics of §1.2, give the mean surface values, and the equivalent height that follows
    from the values exceeded for p %.

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 350.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 5 to 90.
    equivalent_height : array_like
        Equivalent height of oxygen in km.
    pressure : array_like
        Total surface pressure in hPa.
    vapour_density : array_like
        Water vapour density in g/m³.
    temperature : array_like
        Surface temperature in K.

    Returns
    -------
    array_like
        Attenuation in dB.

    Examples
    --------
    >>> tx.itu.p676_13.oxygen_attenuation(
    ...     frequency=20, elevation=35, equivalent_height=5, pressure=1013, vapour_density=7.5,
    ...     temperature=288
    ... ).round(3).item()
    0.102
    """
    specific = p676.oxygen_specific_attenuation(
        frequency=frequency, **_air(pressure, vapour_density, temperature)
    )
    return specific * equivalent_height / sin(elevation)


@model(frequency=(1, 350))
def vapour_equivalent_height(*, frequency: Values) -> Values:
    """Compute the equivalent height of water vapour (eq. 37).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 350.

    Returns
    -------
    array_like
        h_w in km.

    Examples
    --------
    >>> tx.itu.p676_13.vapour_equivalent_height(frequency=20).round(2).item()
    2.18
    """
    lines = sum(
        strength / ((frequency - centre) ** 2 + width) for centre, strength, width in _HEIGHT_LINES
    )
    return 5.6585e-5 * frequency + 1.8348 + lines


@model(frequency=(1, 350), elevation=(5, 90), positive=("elevation",))
def surface_vapour_attenuation(
    *,
    frequency: Values,
    elevation: Values,
    pressure: Values,
    vapour_density: Values,
    temperature: Values,
) -> Values:
    """Compute the slant-path attenuation of water vapour from surface values alone (§2.1).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 350.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 5 to 90.
    pressure : array_like
        Total surface pressure in hPa.
    vapour_density : array_like
        Water vapour density in g/m³.
    temperature : array_like
        Surface temperature in K.

    Returns
    -------
    array_like
        Attenuation in dB.

    Examples
    --------
    >>> tx.itu.p676_13.surface_vapour_attenuation(
    ...     frequency=20, elevation=35, pressure=1013, vapour_density=7.5, temperature=288
    ... ).round(3).item()
    0.37
    """
    specific = p676.vapour_specific_attenuation(
        frequency=frequency, **_air(pressure, vapour_density, temperature)
    )
    return specific * vapour_equivalent_height(frequency=frequency) / sin(elevation)


@model(along=_FITTED, elevation=(5, 90), positive=("elevation",))
def vapour_attenuation(
    *,
    coefficients: Values,
    elevation: Values,
    vapour_content: Values,
    pressure: Values,
    vapour_density: Values,
    temperature: Values,
) -> Values:
    """Compute the slant-path attenuation of water vapour from its content, K_V·V / sin θ (§2.2).

    For the statistics of §2.3, give the mean surface values and the content exceeded for p %. Given
    the Weibull scale of the content, the result is the Weibull scale of §2.4.

    Parameters
    ----------
    coefficients : array_like
        a, b, c and d of Part 2 at the frequency, along the last axis or the dimension
        `coefficient`.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 5 to 90.
    vapour_content : array_like
        Columnar water vapour content in kg/m².
    pressure : array_like
        Total surface pressure in hPa.
    vapour_density : array_like
        Water vapour density in g/m³.
    temperature : array_like
        Surface temperature in K.

    Returns
    -------
    array_like
        Attenuation in dB.

    Examples
    --------
    >>> tx.itu.p676_13.vapour_attenuation(
    ...     coefficients=[0.01, 0, 0, 0], elevation=35, vapour_content=20, pressure=1013,
    ...     vapour_density=7.5, temperature=288
    ... ).round(3).item()
    0.349
    """
    return (
        _linear(coefficients, vapour_density, temperature, pressure)
        * vapour_content
        / sin(elevation)
    )
