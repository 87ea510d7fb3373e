"""Where the Recommendation's log-normal rain law is far from the curve that it was fitted to."""

import numpy as np
import xarray as xr

from ..base.arrays import Floats
from ..base.labels import is_grid
from ..base.probability import q_inverse
from ..base.text import first_few
from ..sites.batch import Batch
from ..sites.evaluation import evaluate
from ..sites.preparation import prepare_geometry
from ..sites.rules.geometry import is_moving
from ..sites.rules.shared import predicted_rain

_PERCENT, _FAR, _NAMED = 0.01, 20, 6


def lognormal_rain(
    m: Floats, sigma: Floats, probability: Floats, percent: Floats, edition: str
) -> Floats:
    if edition == "P.1853-1":
        offset = np.exp(m + sigma * q_inverse(probability / 100))
        return np.maximum(np.exp(m + sigma * q_inverse(percent / 100)) - offset, 0)
    return np.exp(m + sigma * q_inverse(percent / np.maximum(probability, percent)))


def _misfit(links: Batch) -> dict[str, Floats]:
    m, sigma, probability = (links[f"rain_{key}"] for key in ("m", "sigma", "probability"))
    law = lognormal_rain(m, sigma, probability, np.array(_PERCENT), "P.1853-2")
    curve = predicted_rain(links, np.array([_PERCENT]))[:, 0]
    counts = (curve > 0) & (law > 0) & ~is_moving(links) & links.missing("rain_measured")
    return {"misfit": np.where(counts, 100 * (law / np.where(counts, curve, 1) - 1), 0)}


def describe_misfit(run: xr.Dataset) -> str:
    """A sentence on the sites whose rain law is far from their predicted curve, or else an empty
    one.
    """
    method = run.attrs["edition"], run.attrs["distribution"]
    if method != ("P.1853-2", "lognormal") or run.attrs["impairment"] not in ("total", "rain"):
        return ""
    misfit = evaluate(_misfit, prepare_geometry(run), {"misfit": None}, {})["misfit"]
    # Each place is judged by its worst member.
    members = [dim for dim in misfit.dims if dim not in ("site", "lat", "lon")]
    highest, lowest = misfit.max(members), misfit.min(members)
    values = np.nan_to_num(highest.where(highest >= -lowest, lowest).values.ravel())
    far = np.argsort(-np.abs(values))[: (np.abs(values) > _FAR).sum()]
    if not far.size:
        return ""
    if is_grid(run):
        places = f"{len(far):,} cells, by up to {np.abs(values).max():.0f} %"
    else:
        names = np.atleast_1d(misfit["site"].values)
        places = first_few([f"{names[at]} ({values[at]:+.0f} %)" for at in far], _NAMED)
    return (
        f"At {_PERCENT} % of the time the Recommendation's rain law is more than {_FAR} % from "
        f"the predicted curve at {places}; --distribution exact follows the curve."
    )
