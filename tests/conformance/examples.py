"""ITU-R Study Group 3's validation examples beside our results, column by column.

Every filled row of a range is taken, so that ITU's full workbook passes as well as an extract of it.
"""

import csv
from dataclasses import dataclass

import numpy as np
import openpyxl
import xarray as xr
from openpyxl.utils import column_index_from_string, get_column_letter
from scipy.optimize import brentq

import tropo_xr as tx
from tropo_xr.base.probability import RainLaw, bivariate_q, q_inverse
from tropo_xr.itu import p618, p676, p834, p837, p838, p840, p1057, p1623, p1815
from tropo_xr.itu.p618 import _clear_air, _polarisation, _rain
from tropo_xr.sites.batch import Batch
from tropo_xr.sites.rules.model_sets import MODEL_SETS
from tropo_xr.sites.rules.shared import exceeded

EXACT, ROUGH = 1e-5, 2e-3
WORKBOOK, TABLES = {}, {}


@dataclass
class Column:
    name: str
    ours: np.ndarray
    theirs: np.ndarray
    rough: str = ""  # why ITU's own value is good to ROUGH only

    @property
    def errors(self):
        ours, theirs = np.broadcast_arrays(self.ours, self.theirs)
        return np.abs(ours - theirs) / np.where(theirs == 0, 1, np.abs(theirs))


class Rows:
    """`rows.C` is a column, and `rows["F:Q"]` several. A row is filled if the column `key` is."""

    def __init__(self, book, sheet, first, last, key):
        self.sheet = book[sheet]
        self.numbers = [
            n
            for n in range(first, last + 1)
            if isinstance(self.sheet[f"{key}{n}"].value, int | float)
        ]

    def __getattr__(self, letter):
        values = (self.sheet[f"{letter}{n}"].value for n in self.numbers)
        return np.array(
            [value if isinstance(value, int | float) else np.nan for value in values], dtype=float
        )

    def __getitem__(self, span):
        first, last = map(column_index_from_string, span.split(":"))
        return np.stack(
            [getattr(self, get_column_letter(index)) for index in range(first, last + 1)], axis=1
        )

    def cell(self, address):
        return self.sheet[address].value

    def beside(self, rough="", **ours):
        return [
            Column(letter, values, getattr(self, letter), rough) for letter, values in ours.items()
        ]


def open_workbook(path):
    return openpyxl.load_workbook(path, data_only=True)


def _register(registry, method, edition):
    def add(function):
        registry[method, edition] = function
        return function

    return add


def _at(lat, lon, models="2019", **given):
    return Batch({"lat": lat, "lon": lon, **given}, MODEL_SETS[models].rulebook().rules, models)


def _with_annex_1(links):
    """ITU's examples of P.618 take R₀.₀₁ from P.837's Annex 1, which is a few parts in 10⁵ off its map."""
    return tx.climate(links, rain_rate_method="annex1")


def _table(places, name, percent):
    return exceeded(places, name, percent[:, None])[:, 0]


@_register(WORKBOOK, "Wet refractivity", "P.453-14")
def _(book):
    r = Rows(book, "P.453-14 Nwet", 21, 28, "F")
    return r.beside(F=_at(r.C, r.D)["wet_refractivity"])


@_register(WORKBOOK, "Vapour density", "P.836-6")
def _(book):
    r = Rows(book, "P.836-6 WV", 25, 56, "I")
    return r.beside(I=_table(_at(r.C, r.D, altitude=r.E / 1000), "vapour_density_exceeded", r.G))


@_register(WORKBOOK, "Columnar vapour", "P.836-6")
def _(book):
    r = Rows(book, "P.836-6 WV", 106, 137, "I")
    return r.beside(I=_table(_at(r.C, r.D, altitude=r.E / 1000), "vapour_content_exceeded", r.G))


@_register(WORKBOOK, "Rain rate, Annex 1", "P.837-7")
def _(book):
    r = Rows(book, "P.837-7 Rp", 22, 61, "AQ")
    places = _at(r.C, r.D)
    monthly = {name: places[name] for name in ("monthly_rainfall", "monthly_temperature")}
    return [
        Column("F:Q", monthly["monthly_rainfall"], r["F:Q"]),
        Column("R:AC", monthly["monthly_temperature"], r["R:AC"] + 273.15),
        Column("AD:AO", p837._months(*monthly.values())[0], r["AD:AO"]),
        *r.beside(AP=places["point_rain_probability"]),
        *r.beside("ITU's bisection stops early", AQ=p837.rain_rate(percent=r.E, **monthly)),
    ]


@_register(WORKBOOK, "Rain rate, map", "P.837-7")
def _(book):
    r = Rows(book, "P.837-7 Rp", 69, 76, "F")
    return r.beside(F=_at(r.C, r.D)["rain_rate"])


@_register(WORKBOOK, "Specific attenuation of rain", "P.838-3")
def _(book):
    r = Rows(book, "P.838-3 Sp.Att", 20, 83, "P")
    path = {"frequency": r.G, "elevation": r.F, "tilt": r.I}
    h, v = (p838.coefficients(frequency=r.G, elevation=0, tilt=tilt) for tilt in (0, 90))
    k, alpha = p838.coefficients(**path)
    return r.beside(
        J=h.k,
        K=v.k,
        L=h.alpha,
        M=v.alpha,
        N=k,
        O=alpha,
        P=p838.specific_attenuation(rain_rate=r.H, **path),
    )


@_register(WORKBOOK, "Rain height", "P.839-4")
def _(book):
    r = Rows(book, "P.839-4 Rain_Height", 22, 29, "G")
    places = _at(r.C, r.D)
    return r.beside(F=places.look_up("p839", "isotherm_height"), G=places["rain_height"])


@_register(WORKBOOK, "Surface temperature", "P.1510-1")
def _(book):
    r = Rows(book, "P.1510 Surf_temp", 24, 36, "E")
    places = _at(r.C, r.D)
    return [
        *r.beside(E=places["temperature"]),
        Column("F:Q", places["monthly_temperature"], r["F:Q"]),
    ]


@_register(WORKBOOK, "Topography", "P.1511-2")
def _(book):
    r = Rows(book, "P.1511 TOPO", 23, 35, "E")
    return r.beside(E=1000 * _at(r.C, r.D)["altitude"])


@_register(WORKBOOK, "Rain attenuation, from the maps on", "P.618-13")
def _(book):
    r = Rows(book, "P.618-14 A_Rain", 23, 86, "U")
    links = tx.links(lat=r.C, lon=r.D, altitude=r.F, satellite_lon=r.E, frequency=r.G, tilt=r.I)
    climate, path = _with_annex_1(links), _rain._path(r.C, r.K - r.F, r.G, r.H, r.L, r.I)
    return r.beside(
        H=links["elevation"].values,
        K=climate["rain_height"].values,
        L=climate["rain_rate"].values,
        **dict(zip("MNOPQRS", path, strict=True)),
        T=_rain._beta(r.J, r.C, r.H),
        U=tx.predict(climate, xr.DataArray(r.J, dims="site"))["rain"].values,
    )


@_register(WORKBOOK, "Probability of rain attenuation", "P.618-13")
def _(book):
    r = Rows(book, "P.618-14 PofA", 21, 84, "N")
    places = _at(r.C, r.D)
    slant = _rain._slant_length(places["rain_height"] - r.E, r.G)
    ground, alpha = slant * np.cos(np.radians(r.G)), q_inverse(r.H / 100)
    rho = _rain._rain_correlation(ground)
    found = p618.rain_probability(
        point_rain_probability=r.H, altitude=r.E, elevation=r.G, rain_height=places["rain_height"]
    )
    both = bivariate_q(alpha, alpha, rho)
    return r.beside(
        H=places["point_rain_probability"], I=slant, J=alpha, K=rho, L=ground, M=both, N=found
    )


@_register(WORKBOOK, "Non-geostationary paths", "P.618-13")
def _(book):
    r = Rows(book, "P.618-14 A_Rain (non-GSO)", 30, 114, "Q")
    given = dict(
        zip(
            ("lat", "lon", "altitude", "frequency", "tilt"),
            (r.cell(f"{c}25") for c in "CDEFG"),
            strict=True,
        )
    )
    outage = tx.availability(
        tx.links(elevation=r.N, **given), xr.DataArray(r.P, dims="site"), impairment="rain"
    )["outage"].values
    total = p618.non_geostationary_exceedance(visibility=r.L, exceedance=outage)
    reason = "ITU's inversion stops early"
    return [
        *r.beside(reason, Q=outage, R=r.L * outage / 100),
        Column("S25", total, r.cell("S25"), reason),
    ]


@_register(WORKBOOK, "Frequency scaling, conditional", "P.618-13")
def _(book):
    r = Rows(book, "P.618-14 Freq Scaling", 29, 40, "E")
    bands = {"frequency": r.cell("D26"), "to_frequency": r.cell("K26")}
    m, sigma = p1057.fit_lognormal(percent=r.D, attenuation=r.E, probability=r.cell("I22"))
    to_m, to_sigma = p1057.fit_lognormal(percent=r.K, attenuation=r.L, probability=r.cell("I22"))
    law = {"m": m, "sigma": sigma, "to_m": to_m, "to_sigma": to_sigma, **bands}
    spread = _rain._conditional_law(
        1, bands["to_frequency"] / bands["frequency"], m, sigma, to_m, to_sigma
    )[1]
    fits = {
        "H27": m,
        "I27": sigma,
        "O27": to_m,
        "P27": to_sigma,
        "R27": spread / to_sigma,
        "S27": spread,
    }
    risks, levels = (
        Rows(book, "P.618-14 Freq Scaling", *rows, "AC") for rows in ((30, 49), (55, 74))
    )
    across = [Rows(book, "P.618-14 Freq Scaling", row, row, "AC")["AC:AV"] for row in (29, 54)]
    risk = p618.conditional_exceedance(
        attenuation=risks.AB[:, None], to_attenuation=across[0], **law
    )
    level = p618.conditional_attenuation(
        attenuation=across[1], percent=100 * levels.AB[:, None], **law
    )
    return [
        *(Column(cell, value, r.cell(cell)) for cell, value in fits.items()),
        Column("AC30:AV49", risk / 100, risks["AC:AV"]),
        Column("AC55:AV74", level, levels["AC:AV"]),
    ]


def _site(r, row, frequency):
    names = "lat", "lon", "altitude", "elevation", "tilt"
    return tx.links(
        frequency=frequency, **{n: r.cell(f"{c}{row}") for n, c in zip(names, "DEFHI", strict=True)}
    )


def _law(r, row, curve):
    points = Rows(r.sheet.parent, r.sheet.title, 21, 32, "M")  # 5 % to 0.01 %
    probability = r.cell(f"G{row}")
    return RainLaw(
        probability,
        *p1057.fit_lognormal(
            percent=points.M, attenuation=getattr(points, curve), probability=probability
        ),
    )


def _named(first, second):
    return {
        f"{side}_{name}": v
        for side, law in (("first", first), ("second", second))
        for name, v in law._asdict().items()
    }


@_register(WORKBOOK, "Site diversity outage", "P.618-13")
def _(book):
    columns = []
    for top, row, frequency, curves in (
        (43, 21, 14.5, "NQ"),
        (46, 21, 18, "OR"),
        (49, 21, 29, "PS"),
        (52, 24, 29, "UV"),
    ):
        r = Rows(book, "P.618-14 SD-JP", top, top + 2, "P")
        if not r.numbers:
            continue
        first, second, km = _law(r, row, curves[0]), _law(r, row + 1, curves[1]), r.cell(f"J{row}")
        curve = Rows(book, "P.618-14 SD-JP", 21, 36, "M")
        predicted = {
            c: tx.predict(_site(r, row + i, frequency), curve.M)["rain"].values[:, 0]
            for i, c in enumerate(curves)
        }
        rho_rain, rho_attenuation = p1815._correlations(km)
        thresholds = [q_inverse(law.probability / 100) for law in (first, second)]
        columns += r.beside(F=rho_attenuation, G=rho_rain, H=thresholds[0], I=thresholds[1])
        columns += r.beside(J=first.sigma, K=second.sigma, L=first.m, M=second.m) + curve.beside(
            **predicted
        )
        columns += r.beside(
            N=p1815._both_rain(first, second, km),
            O=p1815._both_exceed(first, second, km, r.D, r.E),
            P=p1815.joint_exceedance(
                first_attenuation=r.D,
                second_attenuation=r.E,
                separation=km,
                **_named(first, second),
            ),
        )
    return columns


@_register(WORKBOOK, "Diversity gain", "P.618-13")
def _(book):
    r = Rows(book, "P.618-14 SD-Gain", 21, 41, "N")
    gain = p618.diversity_gain(
        separation=r.C, attenuation=r.D, frequency=r.E, elevation=r.F, baseline_angle=r.G
    )
    return r.beside(
        **dict(zip("HIJKLM", _rain._gain_terms(r.C, r.D, r.E, r.F, r.G), strict=True)), N=gain
    )


@_register(WORKBOOK, "Scintillation above 5°", "P.618-13")
def _(book):
    r = Rows(book, "P.618-14 A_Scint", 21, 68, "R")
    links = tx.links(
        lat=r.C, lon=r.D, frequency=r.G, elevation=r.H, antenna_diameter=r.I, antenna_efficiency=r.J
    )
    steps = dict(zip("MNOPQ", _clear_air._turbulence(r.G, r.H, r.L, r.I, r.J), strict=True))
    return r.beside(
        **steps, R=tx.predict(links, xr.DataArray(r.K, dims="site"))["scintillation"].values
    )


def _low_angle(lat, lon, c0, gradient):
    """The sheets give C₀, from which the share of water follows; the altitude is the terrain's."""
    places = _at(lat, lon)
    ground = {
        "lat": lat,
        "altitude": places["altitude"],
        "water_fraction": np.maximum(c0 - 76, 0) / 6,
    }
    return ground | {"gradient_percent": gradient}, places["wet_refractivity"]


@_register(WORKBOOK, "Deep fading below 5°", "P.618-13")
def _(book):
    r = Rows(book, "P.618-14 A_scint_Deep", 23, 76, "O")
    site, n_wet = _low_angle(r.C, r.D, r.M, r.E)
    apparent = p834.apparent_elevation(elevation=r.H, altitude=site["altitude"])
    return r.beside(
        J=apparent,
        K=1000 * np.radians(apparent),
        L=_clear_air._annual_offset(r.C),
        N=_clear_air._geoclimatic_factor(**site),
        O=p618.low_angle_fade(
            percent=r.I, frequency=r.G, elevation=r.H, wet_refractivity=n_wet, **site
        ),
    )


@_register(WORKBOOK, "Shallow fading below 5°", "P.618-13")
def _(book):
    r = Rows(book, "P.618-14 A_Scint_Shallow", 28, 81, "AA")
    site, n_wet = _low_angle(r.D, r.E, r.O, r.F)
    layer = _clear_air._turbulence(r.H, 5, n_wet, r.K, r.L)
    deep = _clear_air._deep_law(r.J, r.H, r.D, _clear_air._geoclimatic_factor(**site), False)
    join = _clear_air._join(
        *deep,
        p618.scintillation_fade(percent=r.J, scintillation_sigma=layer.sigma),
        layer,
        site["altitude"],
    )
    antenna = {"antenna_diameter": r.K, "antenna_efficiency": r.L}
    return r.beside(
        M=p834.apparent_elevation(elevation=r.I, altitude=site["altitude"]),
        **dict(zip("PQRSVWXYZ", join, strict=True)),
        AA=p618.low_angle_fade(
            percent=r.J, frequency=r.H, elevation=r.I, wet_refractivity=n_wet, **site, **antenna
        ),
    )


@_register(WORKBOOK, "Total attenuation, but for gas and cloud", "P.618-13")
def _(book):
    r = Rows(book, "P.618-14 Att_Tot", 88, 107, "K")
    names = (
        "lat",
        "lon",
        "altitude",
        "frequency",
        "elevation",
        "antenna_diameter",
        "antenna_efficiency",
        "tilt",
    )
    links = tx.links(**{n: r.cell(f"{c}81") for n, c in zip(names, "CDEGHIJK", strict=True)})
    found = tx.predict(_with_annex_1(links), r.C).isel(site=0)
    parts = {name: found[name].values for name in ("rain", "scintillation")}
    return r.beside(
        F=parts["scintillation"],
        G=parts["rain"],
        K=p618.total_attenuation(cloud=r.H, gas=r.I, **parts),
    )


@_register(WORKBOOK, "Cross-polarisation", "P.618-13")
def _(book):
    r = Rows(book, "P.618-14 XPD", 21, 84, "T")
    found = p618.cross_polarisation(
        percent=r.G, attenuation=r.K, frequency=r.H, elevation=r.I, tilt=r.J
    )
    return r.beside(
        **dict(zip("LMNOPQRS", _polarisation._terms(r.G, r.K, r.H, r.I, r.J), strict=True)), T=found
    )


@_register(WORKBOOK, "Specific attenuation of gases", "P.676-12")
def _(book):
    r = Rows(book, "P.676-13 SpAtt", 34, 383, "F")
    air = {
        "frequency": r.C,
        "dry_pressure": r.cell("E20"),
        "temperature": r.cell("E22"),
        "vapour_density": r.cell("E23"),
    }
    oxygen, vapour = (
        p676.oxygen_specific_attenuation(**air),
        p676.vapour_specific_attenuation(**air),
    )
    return r.beside(D=oxygen, E=vapour, F=oxygen + vapour)


@_register(WORKBOOK, "Fade duration", "P.1623-1")
def _(book):
    r = Rows(book, "P.1623-1 Fade Dur", 21, 38, "U")
    path = {"threshold": r.D, "elevation": r.E, "frequency": r.F}
    found, every = (p1623.fade_duration(duration=d, fade_time=r.H, **path) for d in (r.C, 1))
    levels, table = (
        Rows(book, "P.1623-1 Fade Dur", 46, 51, "H"),
        Rows(book, "P.1623-1 Fade Dur", 58, 70, "D"),
    )
    counts = p1623.fade_duration(
        duration=table.C[:, None],
        threshold=levels.D,
        elevation=levels.E,
        frequency=levels.F,
        fade_time=levels.H,
    )
    return [
        *r.beside(**dict(zip("IJKLMNOP", p1623._duration_law(**path), strict=True)), Q=every.fades),
        *r.beside(
            R=found.probability / 100, S=found.time_share / 100, T=found.fades, U=found.total_time
        ),
        Column("D58:I70", counts.fades, table["D:I"]),
    ]


@_register(WORKBOOK, "Fade slope, from σ on", "P.1623-1")
def _(book):
    r = Rows(book, "P.1623-1 Fade Slope", 21, 120, "K")
    found = p1623._slope_distribution(r.F, r.cell("H21"))
    # The density at zero is 2 / πσ. The workbook's σ is √2 times that of the text, which we follow.
    peak = p1623.fade_slope(
        slope=0, threshold=r.cell("C21"), cutoff=r.cell("D21"), interval=r.cell("E21")
    ).density
    # Its column I has ζ/σ² where eq. 20 has ζ/σ and lacks the square. That is no density: see test_examples.py.
    columns = r.beside(J=found.exceedance / 100, K=found.absolute_exceedance / 100)
    return [*columns, Column("H21", np.sqrt(2) * 2 / (np.pi * peak), r.cell("H21"))]


@_register(WORKBOOK, "Differential attenuation", "P.1815-1")
def _(book):
    r = Rows(book, "P.1815-1 DIFF-ATT", 44, 44, "U")
    first, second, km = _law(r, 21, "N"), _law(r, 22, "O"), r.cell("J21")
    laws = _named(first, second) | {"separation": km}
    joint = [
        p1815.joint_exceedance(first_attenuation=a, second_attenuation=r.G, **laws)
        for a in (r.D, r.E)
    ]
    rho_rain, rho_attenuation = p1815._correlations(km)

    def curve(
        percent,
    ):  # eq. 8 of P.618 through the sheet's own value at 0.01 %, since it gives no rain rate
        return _rain._at_percent(r.cell("N32"), percent, r.cell("D21"), r.cell("H21"))

    alone = [
        brentq(lambda percent, level=level: curve(percent) - level, 0.01, 5)
        for level in (*r.D, *r.E)
    ]
    band = {
        "lower_attenuation": r.D,
        "upper_attenuation": r.E,
        "band_probability": alone[0] - alone[1],
    }
    thresholds = [q_inverse(law.probability / 100) for law in (first, second)]
    return [
        *r.beside(
            H=alone[0], I=alone[1], J=rho_attenuation, K=rho_rain, L=thresholds[0], M=thresholds[1]
        ),
        *r.beside(N=first.sigma, O=second.sigma, P=first.m, Q=second.m),
        *r.beside(R=joint[0], S=joint[1], T=alone[0] - alone[1] - joint[0] + joint[1]),
        *r.beside(
            "ITU's strips of 0.01 dB lie half a strip low",
            U=p1815.differential_probability(difference=r.F, **band, **laws),
        ),
    ]


def _csv(folder, name):
    with (folder / f"{name}.csv").open(encoding="utf-8", errors="replace") as file:
        header, _, *rows = csv.reader(file)
    return dict(
        zip(header, np.array([row for row in rows if any(row)], dtype=float).T, strict=True)
    )


@_register(TABLES, "Total attenuation, from the maps on", "P.618-13")
def _(folder):
    t = _csv(folder, "ITURP618-13_A_total")
    names = {
        "altitude": "hs",
        "frequency": "f",
        "elevation": "el",
        "antenna_diameter": "D",
        "antenna_efficiency": "eta",
    }
    links = tx.links(
        lat=t["lat"], lon=t["lon"], tilt=t["tau"], **{name: t[key] for name, key in names.items()}
    )
    found = tx.predict(_with_annex_1(links), xr.DataArray(t["p"], dims="site"))
    columns = {
        "gas": "A_gas_1",
        "cloud": "A_clouds_1",
        "rain": "A_rain",
        "scintillation": "A_scin",
        "total": "A_total",
    }
    return [Column(key, found[name].values, t[key]) for name, key in columns.items()]


@_register(TABLES, "Gaseous attenuation", "P.676-12")
def _(folder):
    t = _csv(folder, "ITURP676-12_A_gas")
    path = {"frequency": t["f"], "elevation": t["el"]}
    oxygen = p676.oxygen_attenuation(
        dry_pressure=t["P"], vapour_density=t["rho"], temperature=t["T"], **path
    )
    return [
        Column(
            "A_gas",
            oxygen + p676.vapour_attenuation(vapour_content=t["V_t"], altitude=t["h"], **path),
            t["A_gas"],
        )
    ]


@_register(TABLES, "Vapour at the zenith", "P.676-12")
def _(folder):
    t = _csv(folder, "ITURP676-12_zenith_attenuation")
    return [
        Column(
            "Aw",
            p676.vapour_attenuation(
                frequency=t["f"], elevation=90, vapour_content=t["V_t"], altitude=t["h"]
            ),
            t["Aw"],
        )
    ]


@_register(TABLES, "Cloud attenuation", "P.840-8")
def _(folder):
    t = _csv(folder, "ITURP840-8_cloud_attenuation")
    water = _table(_at(t["lat"], t["lon"]), "liquid_water_exceeded", t["p"])
    return [
        Column(
            "Ac",
            p840.cloud_attenuation(liquid_water=water, frequency=t["f"], elevation=t["el"]),
            t["Ac"],
        )
    ]


@_register(TABLES, "Columnar liquid water", "P.840-8")
def _(folder):
    t = _csv(folder, "ITURP840-8_columnar_content_reduced_liquid")
    return [
        Column("Lred", _table(_at(t["lat"], t["lon"]), "liquid_water_exceeded", t["p"]), t["Lred"])
    ]
