"""P.840: attenuation by cloud."""

from ..base.formula import Values, model, sin

EDITION = "P.840-8"


def _permittivity(frequency: Values, temperature: Values) -> tuple[Values, Values]:
    """Return ε′ and ε″ of water, by the double-Debye model (eq. 4 to 11)."""
    excess = 300 / temperature - 1
    static = 77.66 + 103.3 * excess
    middle, limit = 0.0671 * static, 3.52
    principal = frequency / (20.20 - 146 * excess + 316 * excess**2)  # f / f_p
    secondary = principal / 39.8
    first = (static - middle) / (1 + principal**2)
    second = (middle - limit) / (1 + secondary**2)
    return first + second + limit, first * principal + second * secondary


@model(frequency=(0, 200))
def specific_attenuation_coefficient(*, frequency: Values, temperature: Values = 273.15) -> Values:
    """Compute the specific attenuation of cloud per unit of liquid water (eq. 2 and 3).

    Parameters
    ----------
    frequency : array_like
        Frequency in GHz. The model's range is 0 to 200.
    temperature : array_like, default 273.15
        Temperature of the liquid water in K.

    Returns
    -------
    array_like
        K_l in (dB/km)/(g/m³).

    Examples
    --------
    >>> tx.itu.p840.specific_attenuation_coefficient(frequency=20).round(3).item()
    0.359
    """
    real, imaginary = _permittivity(frequency, temperature)
    return 0.819 * frequency / (imaginary * (1 + ((2 + real) / imaginary) ** 2))


@model(frequency=(0, 200), elevation=(5, 90), positive=("elevation",))
def cloud_attenuation(*, liquid_water: Values, frequency: Values, elevation: Values) -> Values:
    """Compute the slant-path attenuation of cloud (eq. 12).

    Parameters
    ----------
    liquid_water : array_like
        Columnar liquid water content, reduced to 0 °C, in kg/m².
    frequency : array_like
        Frequency in GHz. The model's range is 0 to 200.
    elevation : array_like
        Elevation angle of the path in degrees. The model's range is 5 to 90.

    Returns
    -------
    array_like
        Attenuation in dB.

    Examples
    --------
    >>> tx.itu.p840.cloud_attenuation(liquid_water=0.5, frequency=20, elevation=35).round(3).item()
    0.313
    """
    return liquid_water * specific_attenuation_coefficient(frequency=frequency) / sin(elevation)
