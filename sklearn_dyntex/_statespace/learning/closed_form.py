"""Estimate dynamics from a sequence of states.

The estimators read a *design*: one row ``[x[t], x[t-1], ..., x[t-k], 1]`` per transition. They
depend on it only through ``design' design``, so any matrix with that product can stand in for it.
That is how a stream of any length, or every patch of a clip, is fitted in bounded memory.
"""

from typing import Literal

import numpy as np

from sklearn_dyntex._statespace.dynamics import Dynamics, companion, relocate_poles
from sklearn_dyntex._statespace.linalg import (
    Array,
    descending_eigh,
    nearest_psd,
    regress,
    roots,
    symmetric_roots,
)
from sklearn_dyntex._statespace.takes import ages

# The least that a correlation between steps falls short of 1. It keeps an exactly periodic clip
# strictly stable, with a decay that takes weeks of video to show.
_LEAST_LOSS = 1e-8
# One clip cannot show a memory much longer than itself, and a model with one would wander in
# contrast for thousands of frames. So a correlation loses this much over the clip's length,
# unless that would add more than a share _JITTER to the energy of the steps.
_LEAST_DAMPING, _JITTER = 2.0, 0.2
# A direction whose mean holds this share of its energy is the still picture of an uncentred clip.
_STILL_PICTURE = 0.9
# Where the error is below this share of the variance, more lags would only fit rounding, and pile
# poles on the unit circle.
_PREDICTED = 1e-5
# A clip whose slowest motion completes this many cycles has shown that it repeats.
_CYCLES = 1.5

Stabilize = Literal["moments", "relocate"] | None


def lagged_design(states: Array, starts: Array, n_lags: int) -> Array:
    """Return the design of all the transitions that lie within one take."""
    rows = np.flatnonzero(ages(starts) >= n_lags)
    lagged = [states[rows - lag] for lag in range(n_lags + 1)]
    return np.column_stack([*lagged, np.ones(len(rows))])


def identify(design: Array, order: int, stabilize: Stabilize, center: bool) -> Dynamics:
    """Estimate the dynamics of `order` visible states by the method that `stabilize` names."""
    count = round(float(design[:, -1] @ design[:, -1]))
    rows, ones = design[:, :-1] / np.sqrt(count), design[:, -1] / np.sqrt(count)
    if stabilize == "moments":
        lags = np.split(rows, rows.shape[1] // order, axis=1)
        covariance = np.mean([lag.T @ lag for lag in lags], axis=0)
        # A clip that ends mid-cycle has a mean off the centre of its orbit. Giving each lag its
        # own mean keeps that offset from being read as damping.
        centred = [lag - np.outer(ones, ones @ lag) for lag in lags] if center else lags
        level = ones @ np.mean(lags, axis=0) * (not center)
        dynamics = _match_moments(centred, covariance, level, count)
        return dynamics._replace(transition=relocate_poles(dynamics.transition, order))
    present, past = rows[:, :order], rows[:, order:]
    coefficients = regress(present, past)
    residual = present - past @ coefficients.T
    dynamics = companion(coefficients, residual.T @ residual)
    if stabilize is None:
        return dynamics
    return Dynamics(relocate_poles(dynamics.transition, order), dynamics.covariance)


def _match_moments(lags: list[Array], covariance: Array, level: Array, count: int) -> Dynamics:
    """Return stable dynamics whose visible states have exactly `covariance`.

    This is the Yule-Walker recursion with each partial correlation normalised by the very frames
    that it is taken from (the method of Vieira and Morf). The plain recursion pads the clip with
    zeros, which damps a periodic clip and adds jitter to a slow one. With one lag it gives
    ``A = S^1/2 R S^-1/2`` and ``Q = S - A S A'``, where R is the lag-one correlation.

    `level` is the mean of states that were not centred.
    """
    colour, whiten = roots(covariance)
    order, identity = len(covariance), np.eye(len(covariance))
    rows = np.hstack([lag @ whiten.T for lag in lags])
    # The filters that give the forward and backward prediction errors, and their covariances.
    forward, backward, forward_error, backward_error = identity, identity, identity, identity
    rank = round(np.trace(whiten @ colour))
    for lag in range(1, len(lags)):
        forward = np.pad(forward, ((0, 0), (0, order)))
        backward = np.pad(backward, ((0, 0), (order, 0)))
        window = rows[:, : forward.shape[1]]
        overfit = rank * (lag + 1) > count
        correlation = _correlation(window @ forward.T, window @ backward.T, overfit)
        if lag == 1:
            correlation = _first_correlation(
                correlation, window, level, (colour, whiten), overfit, count
            )
        else:
            correlation = _unpredicted(forward_error) @ correlation @ _unpredicted(backward_error)
            correlation = _capped(correlation, _LEAST_LOSS)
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


def _capped(correlation: Array, loss: float) -> Array:
    left, values, right = np.linalg.svd(correlation)
    return (left * np.minimum(values, 1 - loss)) @ right


def _unpredicted(error: Array) -> Array:
    """Return a soft projection on the directions in which a whitened error is left."""
    values, vectors = descending_eigh(error)
    return (vectors * values**2 / (values**2 + _PREDICTED**2)) @ vectors.T


def _first_correlation(
    correlation: Array,
    pairs: Array,
    level: Array,
    scaling: tuple[Array, Array],
    overfit: bool,
    count: int,
) -> Array:
    """Damp a lag-one correlation that the clip cannot vouch for, and hold a still picture still.

    `pairs` are whitened, and `scaling` holds the maps from white and to it.
    """
    colour, whiten = scaling
    level = whiten @ level
    identity, (present, past) = np.eye(len(level)), np.split(pairs, 2, axis=1)
    still = (
        np.outer(level, level) / (level @ level) if level @ level > _STILL_PICTURE else 0 * identity
    )
    moving, steps = identity - still, present - past
    # Each direction's squared step is its squared angular frequency. Idle ones count as fast.
    idle = identity - moving @ whiten @ colour @ moving
    slowest = np.linalg.eigvalsh(steps.T @ steps + 4 * idle)[0]
    variance, loss = np.sum((colour @ moving) ** 2), _LEAST_LOSS
    if variance and not overfit and slowest < (2 * np.sin(np.pi * _CYCLES / max(count, 3))) ** 2:
        motion = np.sum((steps @ colour.T) ** 2) / variance
        loss = max(loss, min(_LEAST_DAMPING / count, _JITTER * motion / 2))
    return _capped(moving @ correlation @ moving, loss) + (1 - _LEAST_LOSS) * still


def _correlation(first: Array, second: Array, overfit: bool) -> Array:
    """Return the correlation of two sets of columns, once each set is whitened.

    With more states than transitions to explain them, some correlations are 1 by counting alone,
    and the dynamics may never forget their first state. Both sets are then whitened by a covariance
    that bounds them both, which lets energy leak at the clip's ends as the plain recursion does.
    """
    spreads = first.T @ first, second.T @ second
    if overfit:
        bound = spreads[0] + nearest_psd(spreads[1] - spreads[0])
        spreads = bound, bound
    first_whiten, second_whiten = (symmetric_roots(spread)[1] for spread in spreads)
    return first_whiten @ (first.T @ second) @ second_whiten
