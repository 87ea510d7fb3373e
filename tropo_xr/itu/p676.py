"""P.676: attenuation by oxygen and water vapour."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..base.arrays import Floats
from ..base.formula import Values, model, sin
from . import _lines, p453

EDITION = "P.676-12"

# Annex 2, Table 3: strength and frequency of the oxygen lines above the 60 GHz band
_HEIGHT_LINES = (
    (0.1597, 118.750334),
    (0.1066, 368.498246),
    (0.1325, 424.763020),
    (0.1242, 487.249273),
    (0.0938, 715.392902),
    (0.1448, 773.839490),
    (0.1374, 834.145546),
)
_IN_CACHE = 4096  # values
# The reference temperature of eq. 52 falls without bound as the content vanishes.
_LEAST_CONTENT = 1e-4  # kg/m²


def _in_groups(lines: Sequence[Sequence[float]], *values: Values) -> Iterator[Floats]:
    """Yield the coefficients of a group of lines at a time, with the lines on a new first axis.

    For a few values, all lines go through NumPy at once. For many, that would outgrow the cache.
    """
    shape = np.broadcast_shapes(*map(np.shape, values))
    count = max(_IN_CACHE // max(math.prod(shape), 1), 1)
    table = np.array(lines).T.reshape(-1, len(lines), *[1] * len(shape))
    for first in range(0, len(lines), count):
        yield table[:, first : first + count]


def _line_shape(f: Values, centre: Values, width: Values, interference: Values = 0.0) -> Values:
    """Return the line-shape factor of eq. 5."""
    below = centre - f
    above = centre + f
    square = width**2
    near = (width - interference * below) / (below**2 + square)
    return f / centre * (near + (width - interference * above) / (above**2 + square))


def _vapour_line_sums(
    frequencies: list[Values], p: Values, e: Values, theta: Values
) -> list[Values]:
    """Return N″ at several frequencies, which share the lines' strengths and widths."""
    sums: list[Values] = [0.0] * len(frequencies)
    log_theta = np.log(theta)
    amount = 0.1 * e * theta**3.5
    for centre, b1, b2, b3, b4, b5, b6 in _in_groups(_lines.VAPOUR, *frequencies, p, e, theta):
        strength = b1 * amount * np.exp(b2 * (1 - theta))  # eq. 3
        width = b3 * 1e-4 * (p * np.exp(b4 * log_theta) + b5 * e * np.exp(b6 * log_theta))  # eq. 6a
        width = 0.535 * width + np.sqrt(0.217 * width**2 + 2.1316e-12 * centre**2 / theta)  # eq. 6b
        sums = [
            sum(strength * _line_shape(f, centre, width), s)
            for s, f in zip(sums, frequencies, strict=True)
        ]
    return sums


@model(frequency=(1, 1000))
def oxygen_specific_attenuation(
    *, frequency: Values, dry_pressure: Values, vapour_density: Values, temperature: Values
) -> Values:
    """Compute the specific attenuation of dry air, line by line (Annex 1, eq. 1 to 9).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 1000.
    dry_pressure : array_like
        Pressure of the dry air alone in hPa.
    vapour_density : array_like
        Water vapour density in g/m³.
    temperature : array_like
        Temperature in K.

    Returns
    -------
    array_like
        γ_o in dB/km.

    Examples
    --------
    >>> tx.itu.p676.oxygen_specific_attenuation(
    ...     frequency=20, dry_pressure=1003, vapour_density=7.5, temperature=288
    ... ).round(4).item()
    0.0117
    """
    f = frequency
    p = dry_pressure
    theta = 300 / temperature
    e = p453.vapour_pressure(vapour_density=vapour_density, temperature=temperature)
    amount = 1e-7 * p * theta**3
    collisions = 1e-4 * (p + e) * theta**0.8
    broadening = 1e-4 * (p * theta**0.8 + 1.1 * e * theta)  # eq. 6a; a4 is zero for every line
    lines: Values = 0.0
    for centre, a1, a2, a3, _, a5, a6 in _in_groups(_lines.OXYGEN, f, p, e, theta):
        width = np.sqrt((a3 * broadening) ** 2 + 2.25e-6)  # eq. 6b
        shape = _line_shape(f, centre, width, (a5 + a6 * theta) * collisions)  # eq. 7
        lines = sum(a1 * amount * np.exp(a2 * (1 - theta)) * shape, lines)  # eq. 3
    d = 5.6 * collisions  # eq. 9
    debye = 6.14e-5 / (d * (1 + (f / d) ** 2))
    nitrogen = 1.4e-12 * p * theta**1.5 / (1 + 1.9e-5 * f**1.5)
    return 0.1820 * f * (lines + f * p * theta**2 * (debye + nitrogen))  # eq. 1 and 8


@model(frequency=(1, 1000))
def vapour_specific_attenuation(
    *, frequency: Values, dry_pressure: Values, vapour_density: Values, temperature: Values
) -> Values:
    """Compute the specific attenuation of water vapour, line by line (Annex 1, eq. 1 to 7).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 1000.
    dry_pressure : array_like
        Pressure of the dry air alone in hPa.
    vapour_density : array_like
        Water vapour density in g/m³.
    temperature : array_like
        Temperature in K.

    Returns
    -------
    array_like
        γ_w in dB/km.

    Examples
    --------
    >>> tx.itu.p676.vapour_specific_attenuation(
    ...     frequency=20, dry_pressure=1003, vapour_density=7.5, temperature=288
    ... ).round(4).item()
    0.0971
    """
    e = p453.vapour_pressure(vapour_density=vapour_density, temperature=temperature)
    return (
        0.1820 * frequency * _vapour_line_sums([frequency], dry_pressure, e, 300 / temperature)[0]
    )


@model(frequency=(1, 350))
def oxygen_equivalent_height(*, frequency: Values, pressure: Values, temperature: Values) -> Values:
    """Compute the equivalent height of dry air (Annex 2, eq. 30 to 34).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 350.
    pressure : array_like
        Total surface pressure in hPa.
    temperature : array_like
        Surface temperature in K.

    Returns
    -------
    array_like
        h_o in km.

    Examples
    --------
    >>> tx.itu.p676.oxygen_equivalent_height(
    ...     frequency=20, pressure=1013, temperature=288
    ... ).round(2).item()
    4.86
    """
    f = frequency
    r = pressure / 1013.25
    t1 = (
        5.1040
        / (1 + 0.066 * r**-2.3)
        * np.exp(-(((f - 59.7) / (2.87 + 12.4 * np.exp(-7.9 * r))) ** 2))
    )
    line_width = 0.025 * np.exp(2.2 * r)
    t2 = np.exp(2.12 * r) * sum(c / ((f - centre) ** 2 + line_width) for c, centre in _HEIGHT_LINES)
    ratio = np.polyval([15.02, -1353, 5.333e4], f) / np.polyval([1, -151.3, 9629, -6803], f)
    t3 = 0.0114 * f / (1 + 0.14 * r**-2.6) * ratio
    height = (
        6.1
        * (0.7832 + 0.00709 * (temperature - 273.15))
        / (1 + 0.17 * r**-1.1)
        * (1 + t1 + t2 + t3)
    )
    return np.where(f < 70, np.minimum(height, 10.7 * r**0.3), height)


@model(frequency=(1, 350), elevation=(5, 90), positive=("elevation",))
def oxygen_attenuation(
    *,
    frequency: Values,
    elevation: Values,
    dry_pressure: Values,
    vapour_density: Values,
    temperature: Values,
) -> Values:
    """Compute the slant-path attenuation of dry air from surface values (Annex 2, eq. 41).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 350.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 5 to 90.
    dry_pressure : array_like
        Pressure of the dry air alone in hPa.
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
    >>> tx.itu.p676.oxygen_attenuation(
    ...     frequency=20, elevation=35, dry_pressure=1003, vapour_density=7.5, temperature=288
    ... ).round(4).item()
    0.0988
    """
    air = {"vapour_density": vapour_density, "temperature": temperature}
    pressure = dry_pressure + p453.vapour_pressure(**air)
    height = oxygen_equivalent_height(
        frequency=frequency, pressure=pressure, temperature=temperature
    )
    specific = oxygen_specific_attenuation(frequency=frequency, dry_pressure=dry_pressure, **air)
    return specific * height / sin(elevation)


@model(frequency=(1, 350), elevation=(5, 90), positive=("elevation",))
def vapour_attenuation(
    *, frequency: Values, elevation: Values, vapour_content: Values, altitude: Values
) -> Values:
    """Compute the slant-path attenuation of water vapour from its content (Annex 2, eq. 49 to 54).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 1 to 350.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 5 to 90.
    vapour_content : array_like
        Columnar water vapour content in kg/m².
    altitude : array_like
        Altitude of the station above mean sea level in km.

    Returns
    -------
    array_like
        Attenuation in dB.

    Examples
    --------
    >>> tx.itu.p676.vapour_attenuation(
    ...     frequency=20, elevation=35, vapour_content=20, altitude=0.15
    ... ).round(3).item()
    0.473
    """
    density = np.maximum(vapour_content, _LEAST_CONTENT) / 2.38
    temperature = 14 * np.log(0.22 * density) + 3 + 273.15
    e = p453.vapour_pressure(vapour_density=density, temperature=temperature)
    wanted, reference = _vapour_line_sums([frequency, 20.6], 845, e, 300 / temperature)
    zenith = 0.0176 * vapour_content * frequency * wanted / (20.6 * reference)

    # The altitude term starts at 20 GHz, and would overflow far below.
    f = np.maximum(frequency, 20)
    peaks = ((0.2048, 22.43, 3.097), (0.2326, 183.5, 4.096), (0.2073, 325, 3.651))
    a = sum(size * np.exp(-(((f - centre) / width) ** 2)) for size, centre, width in peaks) - 0.1113
    b = 8.741e4 * np.exp(-0.587 * f) + 312.2 * f**-2.38 + 0.723
    return (
        zenith * np.where(frequency < 20, 1, a * np.clip(altitude, 0, 4) ** b + 1) / sin(elevation)
    )
