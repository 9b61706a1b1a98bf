"""Yuan's non-causal model: a state in terms of the states on both sides of it."""

from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.dynamics import Dynamics
from sklearn_dyntex._statespace.learning.closed_form import lagged_design
from sklearn_dyntex._statespace.linalg import Array, regress, roots, squared_norms
from sklearn_dyntex._statespace.takes import ages

# The share of the states' variance added to the causal noise. A fit to one short clip is
# overconfident, and would otherwise treat some directions as exactly predictable.
_DOUBT = 0.1
# Yuan et al. found neighbourhoods of 2 to 4. The order rule stops at twice that.
_MAX_NEIGHBOURS = 8


def fit_noncausal(states: Array, starts: Array, n_past: int, n_future: int) -> tuple[Array, float]:
    """Return the coefficients of equation 5, oldest neighbour first, and its error per state."""
    design = lagged_design(states, starts, n_past + n_future)
    window = np.split(design[:, :-1], n_past + n_future + 1, axis=1)[::-1]
    present = window.pop(n_past)
    coefficients = regress(present, np.hstack(window))
    return coefficients, float(np.mean((present - np.hstack(window) @ coefficients.T) ** 2))


def choose_neighbourhood(
    states: Array, starts: Array, n_past: int | None, n_future: int | None, threshold: float
) -> tuple[int, int]:
    """Grow the sides left as None in turn, while the error falls by the ratio `threshold`."""
    sides = [n_past or 1, n_future or 1]
    free = [side for side, given in enumerate((n_past, n_future)) if given is None]
    while free and sum(sides) < _MAX_NEIGHBOURS:
        grown = list(sides)
        grown[min(free, key=sides.__getitem__)] += 1
        # With fewer than two equations per coefficient, the error would fall by counting alone.
        if 2 * sum(grown) * states.shape[1] > np.count_nonzero(ages(starts) >= sum(grown)):
            break
        errors = [fit_noncausal(states, starts, *size)[1] for size in (sides, grown)]
        if errors[1] >= threshold * errors[0]:
            break
        sides = grown
    return sides[0], sides[1]


class Feedback(NamedTuple):
    """The conditionals of a causal model, which are coefficients for equation 6 that converge."""

    residual: Array  # maps states t-k ... t, flattened, to the whitened innovation at t
    neighbours: Array  # maps states t-k ... t+k to the conditional mean of state t
    correction: Array  # maps excess innovations t ... t+k to their pull on state t

    @property
    def n_lags(self) -> int:
        """The states needed on each side."""
        return self.residual.shape[1] // len(self.residual) - 1


def feedback(dynamics: Dynamics, covariance: Array) -> Feedback:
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
    return Feedback(residual, neighbours, correction)


def _windows(rows: Array, length: int) -> Array:
    return np.hstack([rows[shift : len(rows) - length + 1 + shift] for shift in range(length)])


def smooth_join(
    loop: Feedback, old: Array, new: Array, weights: Array, noise: Array, max_iter: int, tol: float
) -> tuple[Array, int, bool]:
    """Iterate equation 6 on a cross-fade from `old` to `new`, whose k states at each end are fixed.

    The noise term is the two clips' own innovations, faded likewise, plus the white `noise`.
    Returns the states between the ends, the number of sweeps and whether the error settled.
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
    return (reference + change)[k:-k], sweeps, settled
