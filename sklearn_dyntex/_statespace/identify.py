"""Estimate dynamics from a sequence of states.

The estimators read a *design*: one row ``[x[t], x[t-1], ..., x[t-k], 1]`` per transition. They
depend on it only through ``design' design``, so any matrix with that product can stand in for it.
That is how a stream of any length, or every patch of a clip, is fitted in bounded memory.
"""

import numpy as np

from .dynamics import Dynamics, companion, relocate_poles
from .linalg import Array, regress, roots, symmetric_roots

# The largest correlation between steps. It keeps an exactly periodic clip strictly stable, with
# a decay that takes weeks of video to show.
_MAX_CORRELATION = 1 - 1e-8


def ages(starts: Array) -> Array:
    """Count, for each frame, the frames before it in its take."""
    index = np.arange(len(starts))
    return index - np.maximum.accumulate(np.where(starts, index, 0))


def takes(starts: Array) -> list[slice]:
    """Return the slice of each take. The first frame always begins one."""
    edges = [0, *(np.flatnonzero(starts[1:]) + 1).tolist(), len(starts)]
    return list(map(slice, edges[:-1], edges[1:]))


def lagged_design(states: Array, starts: Array, n_lags: int) -> Array:
    """Return the design of all the transitions that lie within one take."""
    rows = np.flatnonzero(ages(starts) >= n_lags)
    lagged = [states[rows - lag] for lag in range(n_lags + 1)]
    return np.column_stack([*lagged, np.ones(len(rows))])


def identify(design: Array, order: int, stabilize: str | None, center: bool) -> Dynamics:
    """Estimate the dynamics of `order` visible states by the method that `stabilize` names."""
    ones = design[:, -1] / np.linalg.norm(design[:, -1])
    rows = design[:, :-1] / np.linalg.norm(design[:, -1])
    if stabilize == "moments":
        lags = np.split(rows, rows.shape[1] // order, axis=1)
        covariance = sum(lag.T @ lag for lag in lags) / len(lags)
        # A clip that ends mid-cycle has a mean off the centre of its orbit. Giving each lag its
        # own mean keeps that offset from being read as damping.
        centred = [lag - np.outer(ones, ones @ lag) for lag in lags] if center else lags
        return _match_moments(centred, covariance)
    present, past = rows[:, :order], rows[:, order:]
    coefficients = regress(present, past)
    residual = present - past @ coefficients.T
    dynamics = companion(coefficients, residual.T @ residual)
    if stabilize is None:
        return dynamics
    return Dynamics(relocate_poles(dynamics.transition, order), dynamics.covariance)


def _match_moments(lags: list[Array], covariance: Array) -> Dynamics:
    """Return stable dynamics whose visible states have exactly `covariance`.

    This is the Yule-Walker recursion with each partial correlation normalised by the very frames
    that it is taken from (the method of Vieira and Morf). The plain recursion pads the clip with
    zeros, which damps a periodic clip and adds jitter to a slow one. With one lag it gives
    ``A = S^1/2 R S^-1/2`` and ``Q = S - A S A'``, where R is the lag-one correlation.
    """
    colour, whiten = roots(covariance)
    order, identity = len(covariance), np.eye(len(covariance))
    rows = np.hstack([lag @ whiten.T for lag in lags])
    # The filters that give the forward and backward prediction errors, and their covariances.
    forward, backward, forward_error, backward_error = identity, identity, identity, identity
    for _ in lags[1:]:
        forward = np.pad(forward, ((0, 0), (0, order)))
        backward = np.pad(backward, ((0, 0), (order, 0)))
        window = rows[:, : forward.shape[1]]
        correlation = _correlation(window @ forward.T, window @ backward.T)
        forward_root, forward_inverse = symmetric_roots(forward_error)
        backward_root, backward_inverse = symmetric_roots(backward_error)
        forward, backward = (
            forward - forward_root @ correlation @ backward_inverse @ backward,
            backward - backward_root @ correlation.T @ forward_inverse @ forward,
        )
        forward_error = forward_root @ (identity - correlation @ correlation.T) @ forward_root
        backward_error = backward_root @ (identity - correlation.T @ correlation) @ backward_root
    blocks = np.split(-forward[:, order:], len(lags) - 1, axis=1)
    coefficients = np.hstack([colour @ block @ whiten for block in blocks])
    return companion(coefficients, colour @ forward_error @ colour.T)


def _correlation(first: Array, second: Array) -> Array:
    """Return the correlation of two sets of columns, once each set is whitened."""
    first = first @ symmetric_roots(first.T @ first)[1]
    second = second @ symmetric_roots(second.T @ second)[1]
    left, values, right = np.linalg.svd(first.T @ second)
    return (left * np.minimum(values, _MAX_CORRELATION)) @ right
