"""The promises of "Editing a result" in docs/links.md: each case edits a stage's result, and predicts from it."""

import numpy as np
import xarray as xr

import tropo_xr as tx

from ..rules.surface import outcome
from ..store.freeze import monthly_maps
from .references import by_name


def links():
    return tx.links(name=["A", "B"], lat=[10, 10.4], lon=[20, 20.6], frequency=20, satellite_lon=0)


def own_climate():
    return tx.climate(links(), maps=monthly_maps())


def future():
    return tx.climate(
        links(), maps=monthly_maps(1.3, 2.5), period=(2003, 2004), baseline=(2001, 2002)
    )


def saved(result):
    result.to_netcdf("saved.nc")
    return xr.load_dataset("saved.nc")


def stored_run():
    tx.write(tx.synthesize(links(), "1h", step="10min", seed=1), "run.nc")
    with tx.open_dataset("run.nc") as run:
        return run.load()


def scaled(name, factor):
    return lambda result: result.assign({name: result[name] * factor})


STAGES = {
    "climate": lambda: tx.climate(links()),
    "parameters": lambda: tx.parameters(links()),
    "prediction": lambda: tx.predict(links(), 1),
    "run": lambda: tx.synthesize(links(), "1h", step="10min", seed=1),
    "stored run": stored_run,
    "saved parameters": lambda: saved(tx.parameters(links())),
    "one of the parameters": lambda: tx.parameters(links()).isel(site=[1]),
    "own climate": own_climate,
    "saved own climate": lambda: saved(own_climate()),
    "future": future,
}
EDITS = {
    "frequency": scaled("frequency", 1.5),
    "satellite": lambda result: result.assign(satellite_lon=-25),
    "place": lambda result: result.assign_coords(lat=result["lat"] + 1),
    "rain rate": lambda result: result.assign(rain_rate=80),
    "rain height, then frequency": lambda result: tx.climate(result.assign(rain_height=3)).assign(
        frequency=30
    ),
    "dishes": lambda result: result.assign(antenna_diameter=xr.DataArray([1.0, 9.0], dims="dish")),
}


def with_a_curve():
    curve = xr.DataArray([4.0, 9, 27], {"percent": [1, 0.1, 0.01]})
    return tx.parameters(links(), measured={"rain": curve})


def renewed_after_a_move():
    return tx.climate(EDITS["place"](own_climate()), maps=monthly_maps())


def many_links():
    places = {"lat": np.linspace(10, 11, 1200), "lon": 20}
    return tx.parameters(tx.links(**places, frequency=20, satellite_lon=0))


CASES = {
    f"{stage}: {edit}": lambda stage=stage, edit=edit: EDITS[edit](STAGES[stage]())
    for stage in STAGES
    for edit in EDITS
} | {
    "own climate: months": lambda: scaled("monthly_rainfall", 1.5)(own_climate()),
    "own climate: place, then maps": renewed_after_a_move,
    "parameters: a law": lambda: scaled("rain_m", 0.5)(tx.parameters(links())),
    "measured curve: frequency": lambda: with_a_curve().assign(frequency=30),
    "without attributes: place": lambda: EDITS["place"](tx.climate(links()).drop_attrs()),
    "many links: frequency": lambda: many_links().assign(frequency=30),
}


def result_of(case):
    """The prediction and the laws after the edit, and whether a warning says that something is stale."""
    edited = CASES[case]()
    prediction, _ = outcome(tx.predict, edited, 0.1)
    laws, said = outcome(tx.parameters, edited)
    found = xr.broadcast(prediction["total"], laws["rain_m"], laws["scintillation_sigma"])
    ends = sorted({0, edited.sizes["site"] - 1})
    return by_name({one.name: one.isel(site=ends) for one in found}) | {"warns": bool(said)}
