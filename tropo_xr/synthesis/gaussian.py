"""The linear algebra that lets a recursive filter start anywhere, and the filters' coefficients.

Over n samples a bank of filters on one noise moves by x' = ρⁿx + Wᵀn. With W = QR that is
x' = ρⁿx + Rᵀz, where the drive z = Qᵀn is again white. Blocks pair up into a binary tree, in which
a parent's drive is Mᵀ times those of its children, for an M with orthonormal columns. So the drives
can be drawn from the top down, and the noise last, each given the level above. The result is
exactly white, and any block is reached in a dozen steps.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Floats

_MEMORY = 37  # time constants in a top node: what came before is forgotten to e⁻³⁷ = 1e-16
_CORNER = 0.1  # Hz, P.1853-2 §6
_SCINTILLATION_MEMORY = 15  # s


@dataclass(frozen=True)
class FilterBank:
    """The tree of the filters on one noise. Level 0 is a block, and each level doubles it."""

    basis: NDArray[np.float32]  # Qᵀ of one block
    decays: Floats  # ρⁿ, per level
    impacts: Floats  # R, per level
    splits: Floats  # M: `splits[l]` takes level l + 1 down to level l


def _unique_qr(matrix: Floats) -> tuple[Floats, Floats]:
    """Factor with R's diagonal positive, so that the result does not depend on the LAPACK."""
    q, r = np.linalg.qr(matrix)
    signs = np.sign(np.diag(r))
    return q * signs, r * signs[:, None]


@functools.lru_cache(maxsize=64)
def filter_bank(rates: tuple[float, ...], step: float, block: int) -> FilterBank:
    """Build the tree for filters of these β in 1/s, a step in seconds and a block in samples."""
    per_sample = np.array(rates) * step
    ages = np.arange(block)[::-1, None]
    basis, impact = _unique_qr(np.sqrt(-np.expm1(-2 * per_sample)) * np.exp(-per_sample * ages))
    top = max(int(np.ceil(np.log2(_MEMORY / (per_sample.min() * block)))), 0)
    decays = np.exp(-per_sample * block * 2.0 ** np.arange(top + 1)[:, None])
    impacts = [impact]
    splits = np.empty((top, 2 * len(rates), len(rates)))
    for level in range(top):
        splits[level], parent = _unique_qr(np.vstack([impacts[-1] * decays[level], impacts[-1]]))
        impacts.append(parent)
    return FilterBank(
        np.ascontiguousarray(basis.T, dtype=np.float32), decays, np.array(impacts), splits
    )


def step_weights(filters: Sequence[Any], step: float) -> Floats:
    """The γ that give unit variance and, at any step, the method's autocorrelation at 1 s.

    Filter j's share of the variance is γⱼ Σᵢ cᵢⱼγᵢ (P.1853-2 eq. 31), and c drifts with the step.
    The shares are the weights of the autocorrelation's exponentials, so we hold them. At 1 s this
    only divides by √variance.
    """
    rates = np.array([f.rate for f in filters])
    weights = np.array([f.weight for f in filters])
    same_noise = np.array([[a.noise == b.noise for a in filters] for b in filters])

    def covariance(seconds: float) -> Floats:
        gain = np.sqrt(-np.expm1(-2 * rates * seconds))
        return same_noise * np.outer(gain, gain) / -np.expm1(-np.add.outer(rates, rates) * seconds)

    shares = weights * (covariance(1) @ weights)
    shares = shares / shares.sum()
    at_step = covariance(step)
    for _ in range(60):  # each round at least halves the error
        weights = np.sqrt(weights * shares / (at_step @ weights))
    return weights


@functools.lru_cache(maxsize=16)
def scintillation_taps(step: float) -> NDArray[np.float32]:
    """A unit-variance filter for S(f) ∝ 1 / (1 + (f / 0.1 Hz)^(8/3)).

    Minimum phase makes it shortest.
    """
    count = max(round(_SCINTILLATION_MEMORY / step), 12)
    size = 2 ** int(np.ceil(np.log2(64 * count)))
    cepstrum = np.fft.irfft(-0.5 * np.log1p((np.fft.rfftfreq(size, step) / _CORNER) ** (8 / 3)))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    taps = np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[:count]
    remaining = 1 - np.arange(count) / count
    taps *= np.sin(np.pi / 2 * np.minimum(4 * remaining, 1)) ** 2  # a cut end would leak
    return (taps / np.sqrt((taps**2).sum())).astype(np.float32)
