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
    moist = {"vapour_density": vapour_density, "temperature": temperature}
    return {"dry_pressure": pressure - p453.vapour_pressure(**moist), **moist}


@model(along=_FITTED)
def oxygen_equivalent_height(
    *, coefficients: Values, temperature: Values, pressure: Values, vapour_density: Values
) -> Values:
    """h_o in km (eq. 31 and 34), with the coefficients of Part 1.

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
    """Slant attenuation of dry air in dB (§1.1). For §1.2, give the mean air, and the height of the
    air at p %.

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
    """h_w in km (eq. 37).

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
    """Slant attenuation of water vapour in dB, from surface values alone (§2.1).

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
    """Slant attenuation of water vapour in dB, K_V·V / sin θ, with the coefficients of Part 2
    (§2.2).

    For §2.3, give the mean air and the content at p %. With the Weibull scale of the content it is
    the scale of §2.4.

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
