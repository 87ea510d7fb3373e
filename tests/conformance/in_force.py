"""The workbook's sheets for the editions in force. They need those maps in the cache."""

import numpy as np
import xarray as xr

import tropo_xr as tx
from tropo_xr.itu import p453, p618, p676, p676_13, p840, p840_9
from tropo_xr.sites.rules import rules_2025
from tropo_xr.sites.rules.shared import exceeded

from .examples import Column, Rows, _at, _register, _table

IN_FORCE = {}
ZENITH = {"elevation": 90}


def _places(lat, lon, **given):
    return _at(lat, lon, "2025", **given)


def _coefficients(table, frequency):
    return rules_2025.coefficients(
        table, _places(0 * frequency, 0 * frequency, frequency=frequency)
    )[:, 0]


@_register(IN_FORCE, "Cloud attenuation", "P.840-9")
def _(book):
    r = Rows(book, "P.840-9 A_Clouds", 21, 52, "M")
    real, imaginary = p840._permittivity(r.F, 273.75)
    water = _table(_places(r.C, r.D), "liquid_water_exceeded", r.E)
    return r.beside(
        H=real,
        I=imaginary,
        J=(2 + real) / imaginary,
        K=p840_9.mass_absorption_coefficient(frequency=r.F),
        L=water,
        M=p840_9.cloud_attenuation(liquid_water=water, frequency=r.F, elevation=r.G),
    )


@_register(IN_FORCE, "Cloud attenuation, log-normal", "P.840-9")
def _(book):
    r = Rows(book, "P.840-9 A_Clouds", 21, 52, "Z")
    places = _places(r.O, r.P)
    law = {
        name: places[name]
        for name in ("liquid_water_m", "liquid_water_sigma", "liquid_water_probability")
    }
    water, cloudy = p840_9.lognormal_liquid_water(percent=r.Q, **law), r.W > 0.02
    return [
        *(
            Column(c, values[cloudy], getattr(r, c)[cloudy])
            for c, values in zip("UVW", law.values(), strict=True)
        ),
        Column("X", water[r.Q < r.W], r.X[r.Q < r.W]),
        *r.beside(
            T=p840_9.mass_absorption_coefficient(frequency=r.R),
            Y=p840_9.cloud_attenuation(liquid_water=water, frequency=r.R, **ZENITH),
            Z=p840_9.cloud_attenuation(liquid_water=water, frequency=r.R, elevation=r.S),
        ),
    ]


@_register(IN_FORCE, "Columnar liquid water", "P.840-9")
def _(book):
    r = Rows(book, "P840_9_L", 24, 59, "G")
    return r.beside(G=_table(_places(r.C, r.D), "liquid_water_exceeded", r.E))


@_register(IN_FORCE, "Pressure, temperature and vapour", "P.2145-0")
def _(book):
    r = Rows(book, "P.2145 CLIMATIC_MAPS_GAS_ATT", 23, 101, "G")
    places, names = (
        _places(r.C, r.D, altitude=r.E),
        ("vapour_density", "pressure", "temperature", "vapour_content"),
    )
    w = Rows(book, "P.2145 CLIMATIC_MAPS_GAS_ATT", 23, 101, "S")
    others = _places(w.P, w.Q, altitude=w.R)
    return [
        *r.beside(
            **{
                c: rules_2025.at_station("p2145", name, places)
                for c, name in zip("GHIJ", names, strict=True)
            }
        ),
        *r.beside(
            **{
                c: _table(places, f"{name}_exceeded", r.F)
                for c, name in zip("KLMN", names, strict=True)
            }
        ),
        *w.beside(S=others["vapour_content_k"], T=others["vapour_content_lambda"]),
    ]


@_register(IN_FORCE, "Gases, instantaneous", "P.676-13")
def _(book):
    r = Rows(book, "P.676-13 A_Gas_A2_INST", 24, 33, "AG")
    moist, path = {"vapour_density": r.I, "temperature": r.E}, {"frequency": r.F, "elevation": r.J}
    air, table = moist | {"pressure": r.C}, _coefficients("p676_oxygen", r.F)
    dry = {"frequency": r.F, "dry_pressure": r.C - p453.vapour_pressure(**moist), **moist}
    height = p676_13.oxygen_equivalent_height(coefficients=table, **air)
    oxygen = p676_13.oxygen_attenuation(equivalent_height=height, **path, **air)
    vapour = p676_13.surface_vapour_attenuation(**path, **air)
    return [
        Column("L:O", table, r["L:O"]),
        *r.beside(
            H=dry["dry_pressure"], K=p676.oxygen_specific_attenuation(**dry), P=height, R=oxygen
        ),
        *r.beside(
            AB=p676.vapour_specific_attenuation(**dry),
            AC=p676_13.vapour_equivalent_height(frequency=r.F),
        ),
        *r.beside(AE=vapour, AG=oxygen + vapour),
    ]


def _statistical(r, inputs, results):
    f, elevation, pressure, density, temperature, *at_p, content = (
        getattr(r, c) for c in inputs.split()
    )
    mean = {"pressure": pressure, "vapour_density": density, "temperature": temperature}
    tables = [_coefficients(table, f) for table in ("p676_oxygen", "p676_vapour")]
    air = dict(zip(("pressure", "temperature", "vapour_density"), at_p, strict=True))
    height = p676_13.oxygen_equivalent_height(coefficients=tables[0], **air)
    specific = p676_13.oxygen_attenuation(frequency=f, equivalent_height=1, **ZENITH, **mean)
    oxygen = p676_13.oxygen_attenuation(
        frequency=f, elevation=elevation, equivalent_height=height, **mean
    )
    per_content = p676_13.vapour_attenuation(
        coefficients=tables[1], vapour_content=1, **ZENITH, **mean
    )
    vapour = p676_13.vapour_attenuation(
        coefficients=tables[1], elevation=elevation, vapour_content=content, **mean
    )
    ours = (
        specific,
        *tables[0].T,
        height,
        oxygen,
        *tables[1].T,
        per_content,
        vapour,
        oxygen + vapour,
    )
    return r.beside(**dict(zip(results.split(), ours, strict=True)))


@_register(IN_FORCE, "Gases, statistical, from the maps on", "P.676-13")
def _(book):
    r = Rows(book, "P.676-13 A_Gas_A2_STAT", 24, 100, "AP")
    places = _places(r.C, r.D, altitude=r.E, frequency=r.G, elevation=r.I)
    gas, _ = rules_2025.gas_and_cloud(places, r.N[:, None])
    columns = _statistical(r, "G I H J K O P Q AF", "R S T U V W Y AH AI AJ AK AL AN AP")
    return [*columns, Column("maps", gas[:, 0], r.AP)]


@_register(IN_FORCE, "Gases, monthly, from ITU's inputs", "P.676-13")
def _(book):
    r = Rows(book, "P.676-13 A_Gas_A2_STAT", 111, 187, "AQ")
    return _statistical(r, "G J I K L P Q R AG", "S T U V W X Z AI AJ AK AL AM AO AQ")


@_register(IN_FORCE, "Vapour, Weibull, from the maps on", "P.676-13")
def _(book):
    r = Rows(book, "P.676-13 A_Gas_A2_Weib", 21, 35, "S")
    links = tx.links(
        lat=r.C, lon=r.D, altitude=r.E, frequency=r.H, elevation=np.nan_to_num(r.G, nan=90)
    )
    found = {name: values.values for name, values in tx.parameters(links, models="2025").items()}
    slant = found["vapour_lambda"] * (-np.log(r.F / 100)) ** (1 / found["vapour_k"])
    zenith, seen = slant * np.sin(np.radians(found["elevation"])), np.isfinite(r.T)
    return [
        Column("N:Q", _coefficients("p676_vapour", r.H), r["N:Q"]),
        Column("T", slant[seen], r.T[seen]),
        *r.beside(I=found["pressure"], J=found["temperature"], K=found["vapour_density"], S=zenith),
        *r.beside(L=found["vapour_content_lambda"], M=found["vapour_k"]),
        *r.beside(R=zenith / slant * found["vapour_lambda"] / found["vapour_content_lambda"]),
    ]


def _predict(percent, **values):
    return tx.predict(
        tx.climate(tx.links(**values), rain_rate_method="annex1", models="2025"), percent
    )


_LINK = (
    "lat",
    "lon",
    "altitude",
    "frequency",
    "elevation",
    "antenna_diameter",
    "antenna_efficiency",
    "tilt",
)


def totals(book):
    r = Rows(book, "P.618-14 Att_Tot", 26, 73, "S")
    return r, _predict(
        xr.DataArray(r.L, dims="site"),
        **{n: getattr(r, c) for n, c in zip(_LINK, "CDEGHIJK", strict=True)},
    )


@_register(IN_FORCE, "Total attenuation, from the maps on", "P.618-14")
def _(book):
    r, found = totals(book)
    places = _places(r.C, r.D, altitude=r.E, frequency=r.G, elevation=r.H)
    vapour = rules_2025.vapour_attenuation(
        places, exceeded(places, "vapour_content_exceeded", np.array([[5]]))
    )[:, 0]
    names = "gas", "cloud", "rain", "scintillation", "total"
    return [
        *r.beside(M=found["gas"].values - vapour, N=vapour),
        *r.beside(**{c: found[name].values for c, name in zip("OPQRS", names, strict=True)}),
        Column("O:R", p618.total_attenuation(gas=r.O, cloud=r.P, rain=r.Q, scintillation=r.R), r.S),
    ]


@_register(IN_FORCE, "Total attenuation, 0.001 to 50 %", "P.618-14")
def _(book):
    r = Rows(book, "P.618-14 Att_Tot", 88, 107, "K")
    found = _predict(
        r.C, **{n: r.cell(f"{c}81") for n, c in zip(_LINK, "CDEGHIJK", strict=True)}
    ).isel(site=0)
    names = "scintillation", "rain", "cloud", "gas", "total"
    return r.beside(**{c: found[name].values for c, name in zip("FGHIK", names, strict=True)})
