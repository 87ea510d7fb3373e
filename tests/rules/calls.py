"""One ordinary call of each public function, and another value for each of its arguments.

The first argument is the function's subject. A `Lazily` is made when it is needed, in the test's own folder.
"""

import functools
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import tropo_xr as tx

PLACES = {"name": ["A", "B", "C"], "lat": [1.3, 1.35, 43.6], "lon": [103.8, 103.83, 1.44]}
DOWNLINK = {"eirp": 58, "figure_of_merit": 17, "symbol_rate": 200, "system_temperature": 200}
MODCODS = pd.DataFrame({"threshold": [1, 6.6, 10.2], "efficiency": [1, 2, 3]})
TLE = """ISS
1 25544U 98067A   30001.00000000  .00016717  00000-0  10270-3 0  9005
2 25544  51.6400 208.9163 0006317  69.9862  25.2906 15.50000000    10
"""


class Lazily(functools.partial):
    pass


def made(value):
    return value() if isinstance(value, Lazily) else value


def saved(name, text, encoding="utf-8"):
    Path(name).write_text(text, encoding=encoding)
    return name


def signed(tle):
    """With the right checksums."""
    lines = tle.splitlines()
    sums = {
        line: sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10 for line in lines
    }
    return "".join(
        f"{line[:68]}{sums[line]}\n" if len(line) == 69 else f"{line}\n" for line in lines
    )


def links(frequency=20, **values):
    return tx.links(
        **PLACES
        | {"frequency": frequency, "satellite_lon": 60, "lon": [103.8, 103.83, 30.0]}
        | values
    )


def moving(frequency=20, **values):
    return tx.links(**PLACES, frequency=frequency, min_elevation=10, **values)


def shell(satellites=24):
    return tx.walker(altitude=4000, inclination=50, satellites=satellites, planes=4)


@functools.cache
def _run(frequency, seed):
    return tx.synthesize(
        links(frequency, **DOWNLINK), start="2030", end="2030-02", step="2min", seed=seed
    ).compute()


def run(frequency=20, seed=1):
    return _run(frequency, seed).copy(deep=True)


def total(frequency=20):
    return run(frequency, seed=frequency)["total"]


def cnr(frequency=20):
    return tx.budget(run(frequency))["cnr"]


def unlocked(series):
    """With a gap wherever the first site's total reaches 4 dB."""
    return series().where(total()[0].drop_vars(["site", "lat", "lon"]) < 4)


def gateways(eirp=70):
    """Uplinks, from the same run as `users`."""
    budget = {"eirp": eirp, "uplink": 1, "power_control": 1, "system_temperature": np.nan}
    return tx.budget(run().assign(budget))


def users(eirp=58):
    return tx.budget(run().assign(eirp=eirp)).isel(site=[2])


def both_ways():
    """A terminal's downlink and uplink, at one place."""
    pair = tx.links(name=["A", "B"], lat=1.3, lon=103.8, frequency=[20, 30], satellite_lon=60)
    return tx.synthesize(pair, "1h", step="1min", seed=1, variables="total")


def months(rainfall=3, temperature=None):
    """A climate file that covers all the places."""
    axes = {"time": pd.date_range("2030", periods=24, freq="MS"), "lat": [0, 50], "lon": [0, 110]}
    fields = {"pr": (rainfall, "mm/day"), "tas": (temperature, "K")}
    shape = [len(axis) for axis in axes.values()]
    return xr.Dataset(
        {
            name: (tuple(axes), np.full(shape, float(v)), {"units": u})
            for name, (v, u) in fields.items()
            if v
        },
        axes,
    )


def warming():
    """A second year that is wetter and warmer than the first."""
    first, second = months(3, 295), months(5, 298)
    return first.where(first["time"].dt.year == 2030, second)


def future(frequency=20):
    return tx.climate(links(frequency), maps=warming(), period=2031, baseline=2030)


def hours(shift=0):
    """Five years of rain in the cells of a grid, which covers all the places."""
    times = pd.date_range("2029-12", "2034-12", freq="3h")
    axes = {"time": times, "lat": [0, 2, 4, 50], "lon": [0, 79, 101, 104]}
    rain = np.random.default_rng(shift).exponential(size=(len(times), 4, 4)) - 2
    return xr.Dataset({"pr": (tuple(axes), rain.clip(0), {"units": "mm/h"})}, axes)


def workbook():
    with pd.ExcelWriter("links.xlsx") as book:
        for sheet, lat in {"north": 43.6, "south": 40.4}.items():
            pd.DataFrame({"name": ["Å"], "lat": [lat], "lon": [-3.7]}).to_excel(
                book, sheet_name=sheet, index=False
            )
    return "links.xlsx"


def stored(name="stored.zarr", seed=1, lose_a_chunk=False):
    tx.write(
        tx.synthesize(links(), "2d", step="10min", seed=seed, chunks={"time": 100}),
        name,
        overwrite=True,
    )
    if lose_a_chunk:
        Path(name, "total/c/0/1").unlink()
    return name


def cells(frequency=20, **values):
    path = {} if "min_elevation" in values else {"satellite_lon": 13}
    return tx.grid(lat=[43, 44], lon=[0, 1], frequency=frequency, **path | values)


def field_of(percent=0.1):
    return tx.predict(tx.grid(lat=[43, 44], lon=[0, 1], frequency=20, elevation=35), percent)[
        "total"
    ]


def spots(eirp=60):
    return tx.beams(satellite_lon=60, beamwidth=9, eirp=eirp, lat=[2, 40], lon=[103, 31], colours=1)


def own_axes():
    return plt.subplots()[1].set_title("mine", loc="left") and plt.gca()


@dataclass(frozen=True)
class Change:
    """Another value, for an argument that matters only in some `setting`.

    The call must succeed with the value and without it, unless `lifts` says why it is refused without it.
    """

    value: object
    setting: dict = field(default_factory=dict)
    lifts: str = ""


@dataclass(frozen=True)
class Call:
    base: dict
    changes: dict
    exempt: dict = field(default_factory=dict)  # argument → why it changes no result

    @property
    def subject(self):
        return next(iter(self.base))

    def arguments(self, **others):
        return {name: made(value) for name, value in (self.base | others).items()}


LINKS, OTHER_LINKS = Lazily(links), Lazily(links, 30)
SERIES, OTHER_SERIES = Lazily(total), Lazily(total, 30)
RUN, OTHER_RUN = Lazily(run), Lazily(run, 30)
MOVING = {"links": Lazily(moving), "orbits": Lazily(shell)}
PROGRESS = {"progress": "shows a bar"}
REMOTE = {"storage_options": "goes to fsspec, for object storage"}
AXES = {"ax": "says where to draw"}
IN_THE_WAY = "a file is in the way"
SETS = {"models": "2025"}


def _sky_with(subject):
    others = {"orbits": Lazily(shell, 32), "handover": "hold", "interval": "10min"}
    setting = subject | {"orbits": Lazily(shell)}
    return {name: Change(value, setting) for name, value in others.items()}


def _sky(**budget):
    return _sky_with({"links": Lazily(moving, **budget)})


def _pair(base, changes):
    subjects = {"first": LINKS, "second": Lazily(lambda: links().isel(site=1))}
    others = {"first": OTHER_LINKS, "second": Lazily(lambda: links().isel(site=2))}
    return Call(subjects | base, others | changes, {"models": "rain is the same in both sets"})


def _statistic(base, changes, exempt=None):
    return Call(
        {"series": SERIES} | base, {"series": OTHER_SERIES, "below": True} | changes, exempt or {}
    )


def _of_outages(base, changes, exempt=None):
    gaps = Change("out", {"series": Lazily(unlocked, total), "gaps": "unknown"})
    return _statistic(base, changes | {"gaps": gaps}, exempt)


def _plot(**changes):
    return Call({"run": RUN}, {"run": OTHER_RUN, "site": "C"} | changes, AXES)


_LINK_VALUES = {"lat": 2, "lon": 100, "frequency": 30}
_PERIODS = {"by": "month", "confidence": 95}
_AREAS = {"weights": [1, 2, 3], "by": "lat", "weight_units": "km-2"}
_WARMER = {"maps": Lazily(warming), "period": 2031, "baseline": 2030}
_OTHER_CHANGE = {"period": 2030, "baseline": 2031, "lapse_rate": None}
_ADAPTATION = {"modcods": MODCODS, "margin": 2, "implementation_loss": 2}
_TIMES = {
    "duration": "3d",
    "step": "5min",
    "start": "2031",
    "end": Change("2000-01-03", {"duration": None, "end": "2000-01-02"}),
}

CALLS = {
    "links": Call(
        {"lat": 1, "lon": 103, "frequency": 20, "elevation": 35},
        _LINK_VALUES | {"name": "X", "values": {"tilt": 0}, "beams": Lazily(spots), "region": "SG"},
    ),
    "grid": Call(
        {"lat": [1, 40], "lon": [103, 104], "frequency": 20, "satellite_lon": 60},
        _LINK_VALUES
        | {"min_elevation": 35, "values": {"tilt": 0}, "beams": Lazily(spots), "region": "China"}
        | {"resolution": Change(1, {"lat": None, "lon": None, "region": "Oman"})},
    ),
    "beams": Call(
        {"satellite_lon": 13, "beamwidth": 1, "eirp": 60, "lat": 46, "lon": 2, "rings": 1},
        {"satellite_lon": 0, "beamwidth": 2, "eirp": 50, "lat": 40, "lon": 9, "rings": 2}
        | {"name": list("abcdefg"), "colours": 3, "pattern": "s672", "spacing": 2, "edge": 3}
        | {"region": Change("Italy", {"rings": None, "region": "Austria"})},
    ),
    "read_beams": Call(
        {"source": pd.DataFrame({"lat": [44, 48], "lon": 2})}
        | {"eirp": 60, "satellite_lon": 13, "beamwidth": 1, "colours": 1},
        {"source": Lazily(spots), "eirp": 50, "satellite_lon": 0, "beamwidth": 2, "colours": 2}
        | {"pattern": "s672", "edge": 3, "levels": "gain", "group_by": "file"},
    ),
    "read_links": Call(
        {
            "table": Lazily(saved, "a.csv", "name,lat,lon\nŁ,43.6,1.44\n", "cp1250"),
            "frequency": 20,
            "elevation": 35,
        },
        {
            "table": Lazily(saved, "b.csv", "name,lat,lon\nB,48,2\n"),
            "encoding": "cp1250",
            "sheet": Change("south", {"table": Lazily(workbook), "sheet": "north"}),
            "columns": {"name": "-"},
            "defaults": {"tilt": 0},
            "beams": Lazily(spots),
            "region": "France",
        },
    ),
    "table": Call(
        {"source": Lazily(saved, "a.csv", "name,lat,lon\nŁ,43.6,1.44\n", "cp1250")},
        {
            "source": Lazily(saved, "b.csv", "name,lat,lon\nB,48,2\n"),
            "encoding": "cp1250",
            "sheet": Change("south", {"source": Lazily(workbook), "sheet": "north"}),
            "columns": {"name": "-"},
        },
    ),
    "climate": Call(
        {"links": LINKS},
        {"links": OTHER_LINKS, "maps": Lazily(months), "rain_rate_method": "annex1"}
        | {name: Change(value, _WARMER) for name, value in _OTHER_CHANGE.items()}
        | SETS,
    ),
    "today": Call({"future": Lazily(future)}, {"future": Lazily(future, 30)}),
    "parameters": Call(
        {"links": LINKS},
        {
            "links": OTHER_LINKS,
            "edition": "P.1853-1",
            "measured": {
                "rain": pd.DataFrame({"percent": [1, 0.1, 0.01], "attenuation": [2, 9, 27]})
            },
        }
        | SETS,
    ),
    "predict": Call(
        {"links": LINKS, "percent": [3, 0.1]},
        {"links": OTHER_LINKS, "percent": 1, "worst_month": True, "by": "month"} | _sky() | SETS,
    ),
    "availability": Call(
        {"links": LINKS, "margin": 10},
        {
            "links": OTHER_LINKS,
            "margin": 8,
            "impairment": "rain",
            "worst_month": True,
            "by": "month",
        }
        | _sky()
        | SETS,
    ),
    "capacity": Call(
        {"links": Lazily(links, **DOWNLINK)},
        {"links": Lazily(links, 30, **DOWNLINK)} | _ADAPTATION | _sky(**DOWNLINK) | SETS,
    ),
    "fade_duration": Call(
        {"links": LINKS, "threshold": 8, "duration": 60},
        {"links": OTHER_LINKS, "threshold": 6, "duration": 600, "impairment": "rain"} | SETS,
    ),
    "fade_slope": Call(
        {"links": LINKS, "slope": 0.05, "percent": 1},
        {
            "links": OTHER_LINKS,
            "slope": 0.1,
            "percent": 2,
            "cutoff": 0.01,
            "interval": 60,
            "impairment": "rain",
        }
        | {"threshold": Change(4, {"percent": None, "threshold": 6})}
        | SETS,
    ),
    "network_outage": Call(
        {"links": LINKS, "margin": 8, "spares": 1, "error": 10},
        {
            "links": OTHER_LINKS,
            "margin": 6,
            "spares": 0,
            "impairment": "rain",
            "confidence": 80,
            "error": 0.3,
            "seed": 1,
        }
        | SETS,
    ),
    "diversity": _pair({"margin": 5}, {"margin": 8, "second_margin": 3, "worst_month": True}),
    "diversity_gain": _pair({"percent": 0.1}, {"percent": 1, "baseline_angle": 80}),
    "differential_attenuation": _pair(
        {"between": (3, 6), "difference": 2},
        {"between": (4, 8), "difference": 1, "worst_month": True},
    ),
    "synthesize": Call(
        {"links": LINKS, "duration": "20d", "step": "30min", "seed": 1},
        {
            "links": OTHER_LINKS,
            "seed": 2,
            "variables": "rain",
            "impairment": "rain",
            "edition": "P.1853-1",
        }
        | {"distribution": "exact", "seasons": True}
        | {
            "baseline": Change(
                2031, {"seasons": Lazily(warming), "start": "2030", "baseline": 2030}
            ),
            "replay": Change(Lazily(hours, 1), {"replay": Lazily(hours)}),
            "trust": Change(1, {"replay": Lazily(hours)}),
        }
        | _TIMES
        | _sky()
        | SETS
        | {
            "track": Change(
                xr.DataArray([60.0, 70.0], {"time": pd.date_range("2030", periods=2, freq="30D")}),
                {
                    "links": Lazily(moving),
                    "track": xr.DataArray(
                        [20.0, 30.0], {"time": pd.date_range("2030", periods=2, freq="30D")}
                    ),
                },
            )
        },
        {"chunks": "changes no bit, by guarantee 2"},
    ),
    "track": Call(
        MOVING | {"duration": "1d", "step": "1min"},
        {"links": Lazily(lambda: moving().assign(min_elevation=40))} | _TIMES | _sky(),
    ),
    "walker": Call(
        {"altitude": 550, "inclination": 53, "satellites": 8, "planes": 4},
        {
            "altitude": 600,
            "inclination": 70,
            "satellites": 12,
            "planes": 2,
            "phasing": 1,
            "pattern": "star",
        }
        | {"epoch": "2030-01-01"},
    ),
    "read_orbits": Call(
        {"path": Lazily(saved, "a.tle", signed(TLE))},
        {"path": Lazily(saved, "b.tle", signed(TLE.replace("51.64", "61.64"))), "drag": False},
    ),
    "budget": Call({"signal": RUN}, {"signal": OTHER_RUN}),
    "acm": Call(
        {"cnr": Lazily(cnr)},
        {"cnr": Lazily(cnr, 30), "delay": "4min"}
        | _ADAPTATION
        | {"gaps": Change("out", {"cnr": Lazily(unlocked, cnr), "gaps": "unknown"})},
    ),
    "switch": Call(
        {"gateways": Lazily(gateways), "threshold": 22, "spares": 1},
        {"gateways": Lazily(gateways, 68), "threshold": 20, "spares": 2}
        | {"hysteresis": 2, "delay": "4min"},
        PROGRESS,
    ),
    "end_to_end": Call(
        {"up": Lazily(gateways), "down": Lazily(users)},
        {"up": Lazily(gateways, 68), "down": Lazily(users, 55), "transponder": "linear"},
    ),
    "write": Call(
        {"dataset": Lazily(lambda: run().isel(time=slice(50))), "path": "out.zarr"},
        {
            "dataset": Lazily(lambda: run(30).isel(time=slice(50))),
            "path": "out.nc",
            "precision": 0.5,
            "overwrite": Change(True, {"path": Lazily(stored)}, lifts=IN_THE_WAY),
        },
        PROGRESS | REMOTE | {"verify": "mends damage alone; see tests/store/test_safety.py"},
    ),
    "open_dataset": Call(
        {"path": Lazily(stored)},
        {
            "path": Lazily(stored, seed=2),
            "allow_incomplete": Change(
                True, {"path": Lazily(stored, lose_a_chunk=True)}, lifts="a chunk is missing"
            ),
        },
        REMOTE,
    ),
    "export": Call(
        {"dataset": Lazily(lambda: run().isel(time=slice(50))), "path": "out.csv"},
        {
            "dataset": Lazily(lambda: run(30).isel(time=slice(50))),
            "path": "b.csv",
            "format": "sns3",
            "variable": "vapour",
        }
        | {
            "tick": "2s",
            "uplinks": Change(
                ["B"], {"dataset": Lazily(both_ways), "path": "out", "format": "sns3-terminal"}
            ),
            "levels": Change(6, {"dataset": Lazily(field_of), "path": "a.kml", "levels": 1}),
            "overwrite": Change(True, {"path": Lazily(saved, "old.csv", "x")}, lifts=IN_THE_WAY),
        },
    ),
    "stats.exceedance": _of_outages({"thresholds": [3, 6]}, {"thresholds": 4} | _PERIODS),
    "stats.exceeded": _of_outages({"percent": [1, 5]}, {"percent": 2} | _PERIODS),
    "stats.fade_duration": _of_outages({"thresholds": 4}, {"thresholds": 6, "durations": 600}),
    "stats.interfade_duration": _of_outages({"thresholds": 4}, {"thresholds": 6, "durations": 600}),
    "stats.deepest_events": _of_outages({"threshold": 3}, {"threshold": 5, "count": 2}),
    "stats.fade_slope": _statistic(
        {"thresholds": 3},
        {"thresholds": 4, "slopes": 0.001, "cutoff": 0.001, "interval": 600, "width": 2},
    ),
    "stats.find_fades": _of_outages(
        {"above": 4, "count": 3},
        {
            "above": 5,
            "threshold": Change(5, {"above": None, "threshold": 4}),
            "peak": 15,
            "lasting": "1h",
            "count": 2,
        },
        PROGRESS,
    ),
    "stats.joint_exceedance": _of_outages({"thresholds": [1, 2]}, {"thresholds": 1.5} | _PERIODS),
    "stats.diversity_gain": _statistic({"percent": 1}, {"percent": 5, "by": "month"}),
    "stats.gateway_diversity": _of_outages(
        {"margin": 3},
        {"margin": 4, "spares": 1, "hysteresis": 1, "delay": "4min", "durations": 600},
    ),
    "stats.outage_share": _of_outages({"margin": 3}, {"margin": 4} | _AREAS),
    "stats.area_mean": Call({"series": SERIES}, {"series": OTHER_SERIES} | _AREAS),
    "stats.served": Call(
        {"service": Lazily(lambda: tx.availability(links(), 9)), "availability": 99.9},
        {"service": Lazily(lambda: tx.availability(links(30), 9)), "availability": 99} | _AREAS,
    ),
    "stats.differential_attenuation": Call(
        {
            "first": SERIES,
            "second": Lazily(lambda: total().isel(site=1)),
            "between": (3, 9),
            "difference": 1,
        },
        {
            "first": Lazily(lambda: run(30, seed=20)["total"]),  # under the storms of `second`
            "second": Lazily(lambda: total().isel(site=2)),
            "between": (4, 9),
            "difference": 2,
        },
    ),
    "stats.resample": Call(
        {"series": SERIES, "period": "1d"}, {"series": OTHER_SERIES, "period": "2d", "how": "max"}
    ),
    "stats.as_attenuation": Call(
        {"levels": Lazily(cnr)}, {"levels": Lazily(cnr, 30), "clear_sky": 9}
    ),
    "stats.snap": Call({"series": SERIES}, {"series": OTHER_SERIES, "step": "1h"}),
    "stats.throughput": Call(
        {"service": Lazily(lambda: tx.acm(cnr()))},
        {"service": Lazily(lambda: tx.acm(cnr(30))), "percent": 90},
    ),
    "report.plot_day": _plot(around="2030-01-20"),
    "report.plot_exceedance": _plot(),
    "report.plot_fade_duration": _plot(),
    "report.plot_fade_slope": _plot(),
    "report.plot_diversity": Call(
        {"run": RUN, "first": "A", "second": "B"},
        {"run": OTHER_RUN, "first": "C", "second": "C"},
        AXES,
    ),
    "report.plot_sites": Call(
        {"links": LINKS}, {"links": Lazily(links, lat=[2, 3, 40]), "named": ["A"]}, AXES
    ),
    "report.plot_map": Call(
        {"field": Lazily(field_of)},
        {"field": Lazily(field_of, 1)},
        AXES | {"options": "go to matplotlib"},
    ),
    "report.write": Call(
        {
            "run": Lazily(lambda: run().isel(site=[0, 2], time=slice(2000))),
            "path": "page.html",
            "sites": ["A"],
        },
        {
            "run": Lazily(lambda: run(30).isel(site=[0, 2], time=slice(2000))),
            "path": "other.html",
            "sites": ["C"],
        }
        | {"margin": 5, "acm": {"implementation_loss": 3}, "tables": "tables"}
        | {"switch_delay": "5h"}
        | {"overwrite": Change(True, {"path": Lazily(saved, "old.html", "x")}, lifts=IN_THE_WAY)},
        PROGRESS | {"checkpoint": "changes no result; see tests/cluster/test_compute.py"},
    ),
    "report.write_coverage": Call(
        {"cells": Lazily(cells), "path": "page.html", "margin": 6},
        {
            "cells": Lazily(cells, 30),
            "path": "other.html",
            "target": 99.99,
            "margin": 3,
            "weights": [[1, 2], [3, 4]],
            "weight_units": "km-2",
            "acm": Change({"margin": 3}, {"cells": Lazily(cells, **DOWNLINK), "margin": None}),
            "run": Lazily(lambda: tx.synthesize(cells(), "10d", step="1h", seed=1)),
            "percent": 1,
            "by": "month",
            "overwrite": Change(True, {"path": Lazily(saved, "old.html", "x")}, lifts=IN_THE_WAY),
        }
        | _sky_with({"cells": Lazily(cells, min_elevation=10)}),
        PROGRESS,
    ),
    "maps.open_dataset": Call({"name": "p839"}, {"name": "p453"}),
    "maps.status": Call({}, {}),
    "maps.import_archive": Call(
        {}, {}, dict.fromkeys(("path", "more"), "need ITU's files; see tests/maps")
    ),
    "maps.download": Call(
        {}, {}, dict.fromkeys(("names", "mirror"), "need a server; see tests/maps/test_recent.py")
    ),
}

# Those whose subject is links, and of them those that give an answer for each link by itself.
ON_LINKS = [
    name
    for name, call in CALLS.items()
    if call.base and call.subject in ("links", "first") and "stats" not in name
]
