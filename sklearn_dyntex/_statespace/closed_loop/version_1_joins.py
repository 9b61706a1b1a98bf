"""The smoothing of cross-fades that models of format version 1 need to keep their samples."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.closed_loop.crossfade import UNSEEN, Join, Source, abruptness, fade
from sklearn_dyntex._statespace.closed_loop.reference import keep_contrast
from sklearn_dyntex._statespace.dynamics import Dynamics
from sklearn_dyntex._statespace.linalg import Array, roots, squared_norms

# The share of the states' variance added to the causal noise. A fit to one short clip is
# overconfident, and would otherwise treat some directions as exactly predictable.
_DOUBT = 0.1


class Conditionals(NamedTuple):
    """The conditionals of a causal model, which are coefficients for equation 6 that converge."""

    residual: Array  # maps states t-k ... t, flattened, to the whitened innovation at t
    neighbours: Array  # maps states t-k ... t+k to the conditional mean of state t
    correction: Array  # maps excess innovations t ... t+k to their pull on state t

    @property
    def n_lags(self) -> int:
        """The states needed on each side."""
        return self.residual.shape[1] // len(self.residual) - 1


def conditionals(dynamics: Dynamics, covariance: Array) -> Conditionals:
    """Derive the conditionals. With one lag their precision is ``inv(Q) + A' inv(Q) A``."""
    order = len(covariance)
    n_lags = len(dynamics.transition) // order
    whiten = roots(dynamics.covariance[:order, :order] + _DOUBT * covariance)[1]
    blocks = [whiten, *np.split(-whiten @ dynamics.transition[:order], n_lags, axis=1)]
    conditional = roots(np.vstack(blocks).T @ np.vstack(blocks))[1]
    correction = -conditional.T @ conditional @ np.vstack(blocks).T
    residual = np.hstack(blocks[::-1])
    # Row block i holds the innovation at t + i, as a function of the states t-k ... t+k.
    innovations = np.vstack(
        [np.pad(residual, ((0, 0), (i * order, (n_lags - i) * order))) for i in range(n_lags + 1)]
    )
    neighbours = correction @ innovations
    neighbours[:, n_lags * order : (n_lags + 1) * order] = 0
    return Conditionals(residual, neighbours, correction)


def _windows(rows: Array, length: int) -> Array:
    return np.hstack([rows[shift : len(rows) - length + 1 + shift] for shift in range(length)])


def smooth_join(
    loop: Conditionals,
    old: Array,
    new: Array,
    weights: Array,
    noise: Array,
    max_iter: int,
    tol: float,
) -> Array:
    """Iterate equation 6 on a cross-fade from `old` to `new`, whose k states at each end are fixed.

    The noise term is the two clips' own innovations, faded likewise, plus the white `noise`.
    Returns the states between the ends.
    """
    k, weights = loop.n_lags, weights[:, None]
    reference = old + weights * (new - old)
    faded, first, second = (_windows(x, k + 1) @ loop.residual.T for x in (reference, old, new))
    excess = faded - first - weights[k:] * (second - first) - noise
    pulls = _windows(excess, k + 1) @ loop.correction.T
    enough = tol * np.sqrt(squared_norms(np.diff(reference, axis=0))).sum()
    change, error, settled, sweeps = np.zeros_like(reference), 0.0, False, 0
    while sweeps < max_iter and not settled:
        before, previous = change.copy(), error
        for t, pull in enumerate(pulls):
            change[t + k] = loop.neighbours @ change[t : t + 2 * k + 1].ravel() + pull
        error = np.sqrt(squared_norms(change - before)).sum()
        settled, sweeps = bool(abs(error - previous) <= enough), sweeps + 1
    return (reference + change)[k:-k]


def restrain(source: Source, join: Join, smoothed: Array) -> Array:
    """Return a join's final states: as much of the feedback's change as keeps it smooth."""
    old, new, weights = fade(source, join, 1)
    faded = old + weights[:, None] * (new - old)
    change = np.pad(smoothed - faded[1:-1], ((1, 1), (0, 0)))
    for share in (1, 0.5, 0.25, 0):
        states = keep_contrast(old, new, weights, faded + share * change, join.boost)
        if abruptness(source, old, new, states) <= join.cost + UNSEEN:
            break
    return states[1:-1]


def joiner(
    source: Source, causal: Dynamics, max_iter: int, tol: float
) -> Callable[[Join, Array], Array]:
    """Return what gives a join's states, from the join and white noise."""
    loop = conditionals(causal, source.states.T @ source.states / len(source.states))

    def fill(join: Join, noise: Array) -> Array:
        states = smooth_join(loop, *fade(source, join, loop.n_lags), noise, max_iter, tol)
        return states if noise.any() else restrain(source, join, states)

    return fill
