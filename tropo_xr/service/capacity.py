"""`capacity`: the long-term service of each link, straight from the predictions."""

import functools

import numpy as np
import xarray as xr

from ..base import defaults
from ..base.arrays import Floats
from ..base.durations import Duration
from ..base.glossary import BUDGET
from ..base.labels import one_number
from ..errors import warns_once
from ..orbits.sky import choose_sky
from ..prediction.attenuation import describe_result, with_links, with_time_faded
from ..prediction.curves import RAREST
from ..prediction.passes import Passes, by_kind
from ..sites.batch import Batch
from ..sites.cautions import path_notes, warn_outside
from ..sites.illumination import reached
from ..sites.rules.geometry import check_sky, choose_impairment
from ..sites.seals import WEATHER_INPUTS, sealed
from ..tables.sources import TableLike
from .link_budget import cnr_curves, prepare_budget, warn_of_missing_rates
from .modcods import Modcods


def _service(
    table: Modcods, margin: float, impairment: str, links: Batch, seen: Passes | None = None
) -> dict[str, Floats]:
    seen = seen or Passes.of_fixed(links)
    cnr = cnr_curves(links, seen, impairment)
    best = cnr.max(axis=1, keepdims=True)
    needs = table.needs(margin)
    missed = np.stack(
        [seen.exceedance_by_path(best - cnr, best[:, 0] - need) for need in needs], axis=1
    )
    efficiency = (1 - missed / 100) @ np.diff(table.efficiencies, prepend=0) * seen.in_view / 100
    return {
        "availability": (100 - np.maximum(missed[:, 0], RAREST)) * seen.in_view / 100,
        "bound": (missed[:, 0] < RAREST).astype(float),
        "mean_efficiency": efficiency,
        "mean_bit_rate": efficiency * links["symbol_rate"],
    }


@warns_once
def capacity(
    links: xr.Dataset,
    *,
    modcods: TableLike = defaults.MODCODS,
    margin: float = 0.0,
    implementation_loss: float = 0.0,
    orbits: xr.Dataset | None = None,
    handover: str | None = None,
    interval: Duration | None = None,
    models: str | None = None,
) -> xr.Dataset:
    """The long-term service of links or a grid with a budget, under ACM without delay.

    Parameters
    ----------
    links : xarray.Dataset
        Links with the terms that `budget` needs.
    modcods : str, path or pandas.DataFrame, default "dvb-s2x"
        "dvb-s2", "dvb-s2x", or a table with the columns threshold (dB), efficiency (bit/symbol) and
        maybe name.
    margin : float, default 0
        The dB that a link keeps in hand when it chooses a MODCOD.
    implementation_loss : float, default 0
        The dB that a real modem needs beyond the table. It is added to every threshold.
    orbits : xarray.Dataset, optional
        The satellites of moving links, from `walker` or `read_orbits`.
    handover : {"highest", "hold"}, optional
        How a moving link chooses its satellite, as in `track`.
    interval : str, timedelta or float, optional
        The time between those choices, as in `track`. A number is in seconds.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".

    Returns
    -------
    xarray.Dataset
        The links with the `availability` of the lowest MODCOD in %, the `mean_efficiency` in
        bit/symbol and, with a symbol rate, the `mean_bit_rate` in Mbit/s. Time out of view carries
        nothing. `bound` is 1 where the link is out for less than 0.001 %, the end of the model.
        Moving links have `in_view` and `faded`, the part of it without service, in % of all time.

    Examples
    --------
    >>> tx.capacity(links.assign(clear_sky_cnr=12, symbol_rate=200)).mean_bit_rate.values.round()
    array([692., 692.])
    """
    prepared = prepare_budget(links, models)
    dataset = prepared.dataset
    sky = choose_sky(links, orbits, handover, interval)
    sky = check_sky(dataset, sky, is_named=orbits is not None)
    impairment = choose_impairment("total", dataset)
    table = Modcods.of(modcods, implementation_loss)
    service = functools.partial(_service, table, one_number("margin", margin), impairment)
    names = ["availability", "bound", "mean_efficiency", "mean_bit_rate"]
    if sky:
        names.append("in_view")
    function = functools.partial(by_kind, service, service, sky, if_unseen=0)
    result = prepared.evaluate(function, dict.fromkeys(names), only=reached(dataset))
    if "symbol_rate" not in dataset:
        result = result.drop_vars("mean_bit_rate")
    if sky:
        faded = result["in_view"].variable - result["availability"].variable
        result = with_time_faded(result, faded, "counts as outage")
    warn_outside("the prediction", path_notes(dataset))
    warn_of_missing_rates(dataset, "mean_bit_rate")
    result = with_links(result, dataset, sky)
    used = prepared.models.read_by("total")
    result = describe_result(result, prepared, title="Capacity", function="capacity", used=used)
    return sealed(result, (*WEATHER_INPUTS, *BUDGET))
