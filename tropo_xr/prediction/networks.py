"""`network_outage`: how often more gateways are out at once than there are spares.

Rare outages are found by importance sampling. To reach k gateways out, a draw picks one at a time,
each in proportion to its chance of being out given those before it, and makes it so. That estimates
the mean number of ordered k-tuples that are out, and dividing each draw by its own number of them
gives the probability (after Owen, Maximov and Chertkov).
"""

import functools
import numbers
from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from ..base.arrays import Floats
from ..base.geometry import RAIN_CORRELATION, distance
from ..base.glossary import TERMS
from ..base.labels import as_axis, by_site, is_grid, one_number
from ..base.members import Member, for_each_member
from ..base.probability import q_function, q_inverse
from ..errors import InputError, InputWarning, RangeWarning, check_choice, warn, warns_once
from ..sites.cautions import path_notes, warn_of_unused_budget, warn_outside
from ..sites.preparation import prepare_links
from ..sites.roles import why_not_spares
from ..sites.rules.geometry import choose_impairment, has_moving_links
from .attenuation import describe_result
from .curves import outage

MAX_GATEWAYS = 100
_BATCH, _FEWEST, _MOST = 2000, 10_000, 2_000_000  # draws
_NUGGET = 1e-10  # of variance, which tells rows at one place apart
Sampler = Callable[[Floats, Floats, int, np.random.Generator], Floats]


def _plain_draws(
    factor: Floats, thresholds: Floats, needed: int, random: np.random.Generator
) -> Floats:
    """A batch of Monte Carlo draws: 1 where at least `needed` gateways are out."""
    out = random.standard_normal((_BATCH, len(factor))) @ factor.T > thresholds
    return (out.sum(axis=1) >= needed).astype(float)


def _forced_draws(
    factor: Floats, thresholds: Floats, needed: int, random: np.random.Generator
) -> Floats:
    """A batch of weighted draws in which `needed` gateways are forced out, one after another."""
    correlation = factor @ factor.T
    draws = np.arange(_BATCH)
    shape = (_BATCH, len(factor))
    mean = np.zeros(shape)
    variance = np.broadcast_to(np.diag(correlation), shape)
    picked = np.zeros(shape, bool)
    free = random.standard_normal(shape) @ factor.T
    weight = np.ones(_BATCH)
    loadings = np.empty((_BATCH, needed, len(factor)))
    for turn in range(needed):
        spread = np.sqrt(np.maximum(variance, _NUGGET))
        chances = np.where(picked, 0, q_function((thresholds - mean) / spread))
        sums = chances.cumsum(axis=1)
        target = (1 - random.random(_BATCH))[:, None] * sums[:, -1:]
        pick = np.minimum((sums < target).sum(axis=1), len(factor) - 1)
        weight *= sums[:, -1]
        tail = (1 - random.random(_BATCH)) * chances[draws, pick]
        score = q_inverse(np.clip(tail, 1e-300, 1 - 1e-16))
        # One more column of a Cholesky factor, in the order of the picks.
        known = np.einsum("dt,dtn->dn", loadings[draws, :turn, pick], loadings[:, :turn])
        loadings[:, turn] = column = (correlation[pick] - known) / spread[draws, pick, None]
        mean = mean + column * score[:, None]
        variance = variance - column**2
        free -= column * (free[draws, pick] / spread[draws, pick])[:, None]
        picked[draws, pick] = True
    out = (picked | (mean + free > thresholds)).sum(axis=1)
    out = np.maximum(out, needed)  # fewer only at a weight of 0
    return weight * np.exp(special.gammaln(out - needed + 1) - special.gammaln(out + 1))


def _relative_error(values: Floats) -> float:
    if not values.any():
        return np.inf
    return float(values.std() / values.mean() / np.sqrt(len(values)))


def joint_tail(
    correlation: Floats, thresholds: Floats, needed: int, error: float, seed: int
) -> tuple[float, float]:
    """The probability that `needed` or more normal variables exceed their thresholds, and its
    standard error.
    """
    factor: np.ndarray = np.linalg.cholesky(correlation + 2 * _NUGGET * np.eye(len(thresholds)))
    random = np.random.default_rng([seed, needed])
    if (thresholds < np.inf).sum() < needed:
        return 0.0, 0.0
    # A trial chooses the method and the number of draws, so that the estimate itself has no bias.
    samplers: tuple[Sampler, ...] = (_plain_draws, _forced_draws)
    trials = [
        np.concatenate([sample(factor, thresholds, needed, random) for _ in range(5)])
        for sample in samplers
    ]
    errors = [_relative_error(trial) for trial in trials]
    method = 0 if errors[0] < min(2 * errors[1], 0.2) else 1
    count = np.clip(1.3 * len(trials[method]) * (errors[method] / error) ** 2, _FEWEST, _MOST)
    values = np.empty(0)
    while len(values) < count:
        batches = (
            samplers[method](factor, thresholds, needed, random)
            for _ in range(int(count - len(values)) // _BATCH + 1)
        )
        values = np.concatenate([values, *batches])
        count = min(2 * len(values), _MOST) if _relative_error(values) > error else 0
    return float(values.mean()), float(values.std() / np.sqrt(len(values)))


@warns_once
def network_outage(
    links: xr.Dataset,
    margin: ArrayLike | xr.DataArray,
    spares: ArrayLike | xr.DataArray,
    *,
    impairment: str = "total",
    confidence: float = 95,
    error: float = 2,
    seed: int = 0,
    models: str | None = None,
) -> xr.Dataset:
    """The percentage of time in which more gateways are out at once than there are spares.

    The limits are those of the sampling alone. The result also rests on P.1853's correlation with
    distance, and on instant switching.

    Parameters
    ----------
    links : xarray.Dataset
        From 1 to 100 fixed links on `site`, spares included.
    margin : float, list of float, dict or xarray.DataArray
        The fade margin in dB: one for all links, or one for each.
    spares : int, list of int or xarray.DataArray
        The number of spare gateways. A list adds the dimension `spares`.
    impairment : {"total", "rain"}, default "total"
        The attenuation that counts.
    confidence : float, default 95
        The confidence of the limits in %.
    error : float, default 2
        Sampling goes on until the standard error is this percentage of the result.
    seed : int, default 0
        The seed of the sampling.
    models : {"2019", "2025"}, optional
        The editions of the Recommendations. The default is that of the links, or else "2019".

    Returns
    -------
    xarray.Dataset
        The network's `outage` with its `lower` and `upper` limits, and each link's own
        `link_outage`, all in %. `bound` is that of `availability`.

    Examples
    --------
    >>> tx.network_outage(links, margin=3, spares=1).outage.round(2).item()
    0.02
    """
    check_choice("impairment", impairment, ("total", "rain"))
    prepared = prepare_links(links, models)
    dataset = prepared.dataset
    counts = as_axis("spares", spares)
    if (
        is_grid(dataset)
        or has_moving_links(dataset)
        or not 1 <= dataset.sizes.get("site", 0) <= MAX_GATEWAYS
    ):
        raise InputError(f"a network is 1 to {MAX_GATEWAYS} fixed links on site")
    size = dataset.sizes["site"]
    margin = by_site(margin)
    if ((counts % 1 != 0) | (counts < 0) | (counts >= size)).any():
        raise InputError(f"spares must be whole numbers from 0 to {size - 1}, for {size} gateways")
    if (
        not isinstance(seed, numbers.Integral)
        or seed < 0
        or not 50 <= one_number("confidence", confidence) < 100
    ):
        raise InputError(
            "the seed must be a whole number from 0 on, and the confidence from 50 to below 100 %"
        )
    if np.shape(margin) == (size,) and not isinstance(margin, xr.DataArray):
        margin = xr.DataArray(margin, dims="site")
    if np.ndim(margin) and not isinstance(margin, xr.DataArray):
        raise InputError("margin must be one number, or one for each link")
    warn_of_unused_budget(prepared, "network_outage")
    impairment = choose_impairment(impairment, dataset)
    of_one_link = functools.partial(outage, impairment=impairment)
    outputs = dict.fromkeys(("availability", "outage", "bound"))
    single = prepared.evaluate(of_one_link, outputs, margin=as_axis("margin", margin))
    warn_outside("the prediction", path_notes(dataset), single["bound"])
    target = one_number("error", error, positive=True) / 100

    def result_of(member: Member) -> xr.Dataset:
        return _one_network(single.isel(member, drop=True), counts, target, confidence, seed)

    if (counts > 0).any() and (reason := why_not_spares(dataset)):
        warn(f"the links were all counted as spares for each other, but {reason}", InputWarning)
    members = [dim for dim in single["outage"].dims if dim != "site"]
    result = for_each_member(result_of, single, members)
    result = describe_result(
        result,
        prepared,
        title="Outage of a gateway network",
        function="network_outage",
        used=prepared.models.read_by(impairment),
    )
    return result.assign_attrs(seed=seed)


def _one_network(
    single: xr.Dataset, counts: xr.DataArray, target: float, confidence: float, seed: int
) -> xr.Dataset:
    """The outage of one member's network, from the `single` outage of each of its links."""
    lat, lon = single["lat"].values, single["lon"].values
    correlation = RAIN_CORRELATION(distance(lat[:, None], lon[:, None], lat, lon))
    thresholds = q_inverse(single["outage"].values / 100)
    tails = [
        joint_tail(correlation, thresholds, int(spares) + 1, target, seed)
        for spares in counts.values.ravel()
    ]
    found = 100 * np.array(tails)
    joint, spread = found.T.reshape(2, *counts.shape)
    if (spread > 1.01 * target * joint).any():
        warn(
            f"{_MOST:,} draws left a standard error of {100 * np.nanmax(spread / joint):.0f} %",
            RangeWarning,
        )
    reach = special.ndtri(0.5 + confidence / 200) * spread
    values = {
        "outage": joint,
        "lower": np.maximum(joint - reach, 0),
        "upper": np.minimum(joint + reach, 100),
    }
    result = xr.Dataset(
        {name: (counts.dims, v, TERMS["outage"].attrs) for name, v in values.items()}
    )
    result = result.assign_coords(
        spares=(counts.dims, counts.values.astype(int), TERMS["spares"].attrs)
    )
    result["link_outage"] = single["outage"].drop_vars("margin", errors="ignore")
    result["bound"] = single["bound"].drop_vars("margin", errors="ignore")
    return result
