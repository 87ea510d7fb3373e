"""Piecewise linear functions, packed as the transform kernels read them.

`Curves` are on (link, 2, column). The first column holds the intercept and the slope, and each
further one a knot and the change of slope there.
"""

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Floats
from ..base.formula import already_checked
from ..base.probability import q_inverse
from ..itu import p676

Curves = NDArray[np.float32]
_VAPOUR_KNOTS = 64
_HIGHEST_WEIBULL_SCORE = 3.2  # ln(−ln Q(6.6))


def straight(intercept: Floats, slope: Floats) -> Curves:
    """Return a straight line for each link."""
    return np.stack([intercept, slope], axis=1)[:, :, None].astype(np.float32)


def _through(x: Floats, y: Floats, first_slope: float, last_slope: float) -> Floats:
    """Return one curve through the points, with the given slopes beyond its ends."""
    slopes = np.concatenate([[first_slope], np.diff(y) / np.diff(x), [last_slope]])
    return np.array([[y[0] - first_slope * x[0], *x], [first_slope, *np.diff(slopes)]])


def _stack(curves: list[Floats]) -> Curves:
    """Pack curves of different lengths, padded with knots that change nothing."""
    packed = np.zeros((len(curves), 2, max(curve.shape[1] for curve in curves)), np.float32)
    for link, curve in enumerate(curves):
        packed[link, :, : curve.shape[1]] = curve
    return packed


def _exact_curve(percent: Floats, attenuation: Floats, probability: float, sigma: float) -> Floats:
    used = (attenuation > 0) & (percent < probability)
    if used.sum() < 2:  # it never rains
        return np.zeros((2, 1))
    percent, y = percent[used][::-1], np.log(attenuation[used][::-1])
    x = q_inverse(percent / probability)
    decade = min(int(np.argmax(percent <= 10.001 * percent[-1])), len(x) - 2)
    return _through(
        x, y, max(sigma, (y[1] - y[0]) / (x[1] - x[0])), (y[-1] - y[decade]) / (x[-1] - x[decade])
    )


def exact_rain(percent: Floats, attenuation: Floats, probability: Floats, sigma: Floats) -> Curves:
    """Return ln A through the target curve's points, against their normal score during rain.

    Beyond the rarest point it keeps the mean slope of the last decade. Beyond the commonest it
    falls at least as steeply as the log-normal fit, to reach 0 dB at the rain probability.
    """
    return _stack(
        [_exact_curve(percent, *link) for link in zip(attenuation, probability, sigma, strict=True)]
    )


def vapour_from_content(shape: Floats, scale: Floats, path: dict[str, Floats]) -> Curves:
    """Return ln of P.676's attenuation against the Weibull score of the vapour content.

    That is P.1853-1 step C12.
    """
    # Knots are even in √V: close where the attenuation is large enough for its relative error to
    # matter.
    log_share = 2 * np.log(np.arange(1, _VAPOUR_KNOTS + 1) / _VAPOUR_KNOTS)
    scores = _HIGHEST_WEIBULL_SCORE + shape[:, None] * log_share
    content = scale[:, None] * np.exp(scores / shape[:, None])
    with already_checked():
        logs = np.log(
            p676.vapour_attenuation(
                vapour_content=content, **{k: v[:, None] for k, v in path.items()}
            )
        )
    links = zip(scores, logs, shape, strict=True)
    return _stack([_through(x, y, 1 / k, (y[-1] - y[-2]) / (x[-1] - x[-2])) for x, y, k in links])


def sampled(curves: Curves, x: Floats) -> Floats:
    """Evaluate each link's curve at `x`, on (link, x)."""
    values = curves[:, 0, :1] + curves[:, 1, :1] * x
    for knot in range(1, curves.shape[2]):
        values += np.maximum(x - curves[:, 0, knot, None], 0) * curves[:, 1, knot, None]
    return values
