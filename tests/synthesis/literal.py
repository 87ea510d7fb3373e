"""P.1853 as it is written, in plain NumPy and SciPy: the reference for the kernels, and the benchmark's baseline.

`link` maps the parameters' names to columns, one row per site.
"""

import numpy as np
from scipy import signal, special

from tropo_xr.itu import p676

# Each filter's (β, γ), and each distance law's (weight, km)
RAIN = (9.0186e-4, 0.3746), (5.0990e-5, 0.7738)
CLOUD = (5.7643e-4, 0.4394), (1.7663e-5, 0.7613)
VAPOUR = ((3.65e-6, 1),)
FIRST_RAIN, FIRST_CLOUD, FIRST_VAPOUR = (
    ((2e-4, 1),),
    ((7.17e-4, 0.349), (2.01e-5, 0.830)),
    ((3.24e-6, 1),),
)
RAIN_LAW, CLOUD_LAW, VAPOUR_LAW = (
    ((0.59, 31), (0.41, 800)),
    ((0.55, 24), (0.45, 700)),
    ((0.29, 38), (0.71, 900)),
)


def columns(dataset):
    return {
        name: v.values.astype(float)[:, None]
        for name, v in dataset.data_vars.items()
        if v.dims == ("site",)
    }


def q(x):
    return special.ndtr(-x)


def q_inverse(p):
    return -special.ndtri(p)


def great_circle(lat, lon):
    phi, lam = np.radians(lat), np.radians(lon)
    points = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=1)
    return 2 * 6371 * np.arcsin(np.linalg.norm(points[:, None] - points, axis=2) / 2)


def correlation(law, km):
    return sum(weight * np.exp(-km / scale) for weight, scale in law)


def covariance(first, second, lag=0):
    """Of two filter banks on one noise at a step of 1 s, the second `lag` seconds later (eq. 20 and 31)."""
    return sum(
        g1
        * g2
        * np.sqrt(np.expm1(-2 * b1) * np.expm1(-2 * b2))
        / -np.expm1(-b1 - b2)
        * np.exp(-b2 * lag)
        for b1, g1 in first
        for b2, g2 in second
    )


def autocorrelation(filters, lag):
    return covariance(filters, filters, lag) / covariance(filters, filters)


def low_pass(noise, filters):
    """Eq. 26 to 28 from a state of zero, normalised as the errata ask."""
    parts = (
        g * signal.lfilter([np.sqrt(-np.expm1(-2 * b))], [1, -np.exp(-b)], noise)
        for b, g in filters
    )
    return sum(parts) / np.sqrt(covariance(filters, filters))


def conditional_lognormal(gaussian, m, sigma, probability):  # eq. 18 and 29
    above = gaussian > q_inverse(np.minimum(probability / 100, 1))
    fraction = np.where(above, 100 * q(gaussian) / np.where(probability > 0, probability, 1), 0.5)
    return np.where(above, np.exp(q_inverse(fraction) * sigma + m), 0)


def rain(link, gaussian):
    return conditional_lognormal(
        gaussian, link["rain_m"], link["rain_sigma"], link["rain_probability"]
    )


def cloud(link, gaussian):
    return conditional_lognormal(
        gaussian, link["cloud_m"], link["cloud_sigma"], link["cloud_probability"]
    )


def vapour(link, gaussian, name="vapour"):  # eq. 6
    return link[f"{name}_lambda"] * (-np.log(q(gaussian))) ** (1 / link[f"{name}_k"])


def scintillation(link, unit, humidity, rain, *, first_edition=False):
    percent = 100 * q(unit)
    x = np.log10(percent)
    fade = -0.061 * x**3 + 0.072 * x**2 - 1.71 * x + 3.0
    enhancement = -0.0597 * x**3 - 0.0835 * x**2 - 1.258 * x + 2.672
    correction = np.where(unit > 0, fade / enhancement, 1)  # eq. 35
    if not first_edition:
        correction = np.where((correction < 1) | (percent > 45), 1, correction)  # SS_TOT_10
    z = special.gammainccinv(10, q(humidity)) * link["scintillation_sigma"] / 10  # eq. 36
    return unit * correction * z * np.where(rain > 1, rain ** (5 / 12), 1)  # eq. 38


def _with_total(link, parts):
    return parts | {
        "total": parts["rain"]
        + parts["cloud"]
        + parts["vapour"]
        + link["oxygen"]
        + parts["scintillation"]
    }


def annex_2(link, rain_gaussian, vapour_gaussian, unit_scintillation):
    a_r, a_c = rain(link, rain_gaussian), cloud(link, rain_gaussian)
    a_c = np.where((a_r > 0) & (a_c > link["cloud_cap"]), link["cloud_cap"], a_c)  # SS_TOT_6
    parts = {"rain": a_r, "cloud": a_c, "vapour": vapour(link, vapour_gaussian)}
    return _with_total(
        link,
        parts | {"scintillation": scintillation(link, unit_scintillation, vapour_gaussian, a_r)},
    )


def annex_2_from_noise(link, km, samples, generator):
    """The whole method, but for its 5,000,000 discarded samples."""
    noise = generator.standard_normal((len(km), samples))
    g_r = low_pass(np.linalg.cholesky(correlation(RAIN_LAW, km)) @ noise, RAIN)
    g_v = low_pass(np.linalg.cholesky(correlation(VAPOUR_LAW, km)) @ noise, VAPOUR)
    frequencies = np.linspace(0, 0.5, 257)
    taps = signal.firwin2(31, frequencies, (1 + (frequencies / 0.1) ** (8 / 3)) ** -0.5, fs=1)
    unit = signal.lfilter(taps / np.linalg.norm(taps), 1, generator.standard_normal(noise.shape))
    return annex_2(link, g_r, g_v, unit)


def first_rain(link, gaussian):  # P.1853-1 eq. 2, 5 and 6
    offset = np.exp(link["rain_m"] + link["rain_sigma"] * q_inverse(link["rain_probability"] / 100))
    return np.maximum(np.exp(link["rain_m"] + link["rain_sigma"] * gaussian) - offset, 0)


def first_cloud(link, gaussian):  # eq. 11 and step C8
    law = (link[f"liquid_water_{name}"] for name in ("m", "sigma", "probability"))
    content = conditional_lognormal(gaussian, *law)
    return {"liquid_water": content, "cloud": content * link["cloud_cap"]}


def first_vapour(link, gaussian):  # eq. 17 and step C12
    content, path = (
        vapour(link, gaussian, "vapour_content"),
        {n: link[n] for n in ("frequency", "elevation", "altitude")},
    )
    return {
        "vapour_content": content,
        "vapour": p676.vapour_attenuation(vapour_content=content, **path),
    }


def first_total(link, rain_gaussian, cloud_gaussian, vapour_gaussian, unit_scintillation):
    parts = (
        {"rain": first_rain(link, rain_gaussian)}
        | first_cloud(link, cloud_gaussian)
        | first_vapour(link, vapour_gaussian)
    )
    times = np.arange(rain_gaussian.shape[1])
    for a_c, discarded in zip(
        parts["cloud"], (parts["rain"] > 0) & (parts["liquid_water"] > 1), strict=True
    ):
        a_c[discarded] = np.interp(
            times[discarded], times[~discarded], a_c[~discarded]
        )  # steps C9 and C10
    fading = scintillation(
        link, unit_scintillation, vapour_gaussian, parts["rain"], first_edition=True
    )
    return _with_total(link, parts | {"scintillation": fading})
