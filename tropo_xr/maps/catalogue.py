"""Which maps there are, their editions, and the files of the `itur` package that hold them."""

from dataclasses import dataclass, field

from ..errors import check_choice

LEVELS = (0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 60, 70, 80, 90, 95, 99)
RECENT_LEVELS = (0.01, 0.02, 0.03, 0.05, *LEVELS)
ITU = "https://www.itu.int"
MONTHS = tuple(range(1, 13))


@dataclass(frozen=True)
class IturLayer:
    """The files of the itur package that hold one variable and its coordinates.

    `files` has a `{}` for the month or the percentage if the variable is on `dim`.
    """

    files: str
    lat: str
    lon: str
    dim: str | None = None
    scale: float = 1.0

    def names(self) -> list[str]:
        if self.dim == "month":
            return [self.files.format(f"{month:02}") for month in MONTHS]
        if self.dim == "map_percent":
            return [self.files.format(f"{level:g}".replace(".", "")) for level in LEVELS]
        return [self.files]


@dataclass(frozen=True)
class Map:
    """One map of the catalogue, which comes from the itur package or from ITU's site."""

    name: str
    edition: str
    title: str
    layers: dict[str, IturLayer] = field(
        default_factory=dict
    )  # none for a map that the user imports
    checksum: str = ""  # SHA-256 over the layers' files, in the order of `files`
    address: str = ""  # on ITU's site

    def files(self) -> list[str]:
        return sorted(
            {
                name
                for layer in self.layers.values()
                for name in (*layer.names(), layer.lat, layer.lon)
            }
        )


_P836, _P840 = ("836/v6_lat", "836/v6_lon"), ("840/v7_lat", "840/v7_lon")
_P1510 = ("1510/v1_lat", "1510/v1_lon")
_ZIP = "/dms_pubrec/itu-r/rec/p/R-REC-{}-I!!ZIP-E.zip"
_TABLE = "/dms_pub/itu-r/oth/11/01/R1101000002000{}TXTM.txt"
_MAPS = [
    Map(
        "p453",
        "P.453-14",
        "Wet refractivity",
        {"wet_refractivity": IturLayer("453/v13_nwet_annual_50", "453/v13_lat_n", "453/v13_lon_n")},
        "4823ad50fce0a5759dff521b6dc00b7ade390367282d2acf252cf11412730cc3",
    ),
    Map(
        "p836",
        "P.836-6",
        "Water vapour",
        {
            "vapour_content_exceeded": IturLayer("836/v6_v_{}", *_P836, "map_percent"),
            "vapour_density_exceeded": IturLayer("836/v6_rho_{}", *_P836, "map_percent"),
            "scale_height": IturLayer("836/v6_vsch_{}", *_P836, "map_percent"),
            "altitude": IturLayer("836/v6_topo_0dot5", "836/v6_topolat", "836/v6_topolon"),
        },
        "70b048fc8a8bb1fac5e64368b04750d245af7e905adddf5c3fb786c32809c94c",
    ),
    Map(
        "p837",
        "P.837-7",
        "Rain rate at 0.01 %",
        {"rain_rate": IturLayer("837/v7_r001", "837/v7_lat_r001", "837/v7_lon_r001")},
        "db354590cb4e0c897b1e945f2c3ea67629ef46dfc7a7345a6ae713e869620471",
    ),
    Map(
        "p837_monthly",
        "P.837-7",
        "Monthly rainfall",
        {
            "monthly_rainfall": IturLayer(
                "837/v7_mt_month{}", "837/v7_lat_mt", "837/v7_lon_mt", "month"
            )
        },
        "77953906917e9440e3f3f050a82c9b97456fb73f29e7c3f44125899d300ac69b",
    ),
    Map(
        "p839",
        "P.839-4",
        "0 °C isotherm height",
        {"isotherm_height": IturLayer("839/v4_esa0height", "839/v4_esalat", "839/v4_esalon")},
        "482aa54a816d9b059d063487d0995f6ecf89b57f99f181bddc3ea30edddb44b9",
    ),
    Map(
        "p840",
        "P.840-8",
        "Cloud liquid water",
        {
            "liquid_water_exceeded": IturLayer("840/v7_lred_{}", *_P840, "map_percent"),
            "liquid_water_m": IturLayer("840/v7_m", *_P840),
            "liquid_water_sigma": IturLayer("840/v7_sigma", *_P840),
            "liquid_water_probability": IturLayer("840/v7_pclw", *_P840),
        },
        "87b22157bd1f90b343c40b5cf2874b10a7a569e50026d35dda953036620ef1b6",
    ),
    Map(
        "p1510",
        "P.1510-1",
        "Surface temperature",
        {
            "temperature": IturLayer("1510/v1_t_annual", *_P1510),
            "monthly_temperature": IturLayer("1510/v1_t_month{}", *_P1510, "month"),
        },
        "00f624287d22d667ace5b46def07375ab4f292f521b752490c88cb63311eafa7",
    ),
    Map(
        "p1511",
        "P.1511-2",
        "Topography",
        {"altitude": IturLayer("1511/v2_topo", "1511/v2_lat", "1511/v2_lon", scale=1e-3)},
        "98881b34377c30dce1d6ca7fd03168f2232616292885aacbd07b2ee0f44611d7",
    ),
    Map("p1853", "P.1853-2", "Pressure and vapour density"),
    Map("p676_oxygen", "P.676-13", "The height of oxygen", address=_TABLE.format(1)),
    Map("p676_vapour", "P.676-13", "The absorption of vapour", address=_TABLE.format(2)),
    Map("p840_9", "P.840-9", "Cloud liquid water", address=_ZIP.format("P.840Part01-0-202308")),
    Map(
        "p840_9_law",
        "P.840-9",
        "The log-normal law of cloud",
        address=_ZIP.format("P.840Part14-0-202308"),
    ),
    Map(
        "p2145",
        "P.2145-0",
        "Pressure, temperature and vapour",
        address=_ZIP.format("P.2145Part01-0-202208"),
    ),
    Map(
        "p2145_weibull",
        "P.2145-0",
        "The Weibull law of vapour",
        address=_ZIP.format("P.2145Part14-0-202208"),
    ),
]
CATALOGUE = {entry.name: entry for entry in _MAPS}


def find(name: str) -> Map:
    check_choice("map", name, CATALOGUE)
    return CATALOGUE[name]
