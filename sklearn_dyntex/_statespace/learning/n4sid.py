"""Subspace identification, after Van Overschee and De Moor (1994).

Noise in a frame is unrelated to the frames before it. So the part of the future that the past
predicts is free of it, and gives dynamics that noise has not damped.
"""

import numpy as np

from sklearn_dyntex._statespace.dynamics import Dynamics, companion, hold_contrast, relocate_poles
from sklearn_dyntex._statespace.learning.closed_form import Stabilize, lagged_design
from sklearn_dyntex._statespace.linalg import Array, nearest_psd, regress
from sklearn_dyntex._statespace.takes import ages

# The most frames of past, and the transitions that each of its columns should have.
_HORIZON, _ROWS_PER_COLUMN = 5, 10


def n4sid(
    states: Array, starts: Array, n_lags: int, noise: float, stabilize: Stabilize
) -> Dynamics:
    """Estimate dynamics from states that are seen through white noise of this variance."""
    order, longest = states.shape[1], int(ages(starts).max())
    fitting = min(_HORIZON, np.sum(~starts) // (_ROWS_PER_COLUMN * order), longest // 4)
    horizon = max(n_lags, fitting)
    future, past = np.split(
        lagged_design(states, starts, 2 * horizon)[:, :-1], [(horizon + 1) * order], axis=1
    )
    _, singular, right = np.linalg.svd(past @ regress(future, past).T, full_matrices=False)
    # Each block of the observability matrix follows from the `n_lags` before it.
    observability = (singular[:, None] * right)[: order * n_lags]
    shifts = np.vstack(
        [
            observability[:, step * order :][:, : (n_lags + 1) * order]
            for step in range(horizon + 1 - n_lags)
        ]
    )
    transition = companion(regress(shifts[:, :order], shifts[:, order:]), np.eye(order)).transition
    if stabilize is not None:
        transition = relocate_poles(transition, order)
    # What is left of the steps, less the share that is the noise's, is the driving noise.
    innovation = np.hstack([np.eye(order), -transition[:order]])
    residual = lagged_design(states, starts, n_lags)[:, :-1] @ innovation.T
    driving = nearest_psd(residual.T @ residual / len(residual) - noise * innovation @ innovation.T)
    dynamics = companion(transition[:order], driving)
    if stabilize != "moments":
        return dynamics
    return hold_contrast(
        dynamics, nearest_psd(states.T @ states / len(states) - noise * np.eye(order)), order
    )
