"""The Kalman filter.

The basis is orthonormal and the noise white, so the filter sees only the projected frames:
``z = x[:order] + w``. What lies outside the subspace is independent of the state.
"""

from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.dynamics import Dynamics, stationary_covariance
from sklearn_dyntex._statespace.linalg import (
    RANK_TOLERANCE,
    Array,
    nearest_psd,
    squared_norms,
    symmetrize,
)
from sklearn_dyntex._statespace.pixels.tiles import project
from sklearn_dyntex._statespace.system import System
from sklearn_dyntex._statespace.takes import takes

# The gain is frozen once a step changes the innovation's covariance by less than this share.
_CONVERGED = 1e-11
# Newton's method at worst halves its error, and does so only for poles on the unit circle.
_MAX_NEWTON_STEPS = 60


class Gain(NamedTuple):
    """One step of the filter, which does not depend on the frames."""

    gain: Array  # maps an innovation to the correction of the state
    whiten: Array  # maps an innovation to unit white noise
    log_determinant: float  # of the innovation's covariance
    predicted: Array  # the covariance of the state before the frame is seen


class Filtered(NamedTuple):
    """What the filter knows after one frame."""

    step: Gain
    predicted: Array
    innovation: Array  # whitened
    state: Array


def _gain(system: System, predicted: Array) -> Gain:
    order = system.order
    visible = predicted[:order, :order]
    try:
        root = np.linalg.cholesky(visible + system.noise_variance * np.eye(order))
    except np.linalg.LinAlgError:
        # Rounding has left a singular covariance further below zero than the noise lifts it.
        predicted = nearest_psd(predicted)
        lift = max(system.noise_variance, RANK_TOLERANCE * np.trace(predicted))
        root = np.linalg.cholesky(predicted[:order, :order] + lift * np.eye(order))
    whiten = np.linalg.inv(root)
    gain = predicted[:, :order] @ whiten.T @ whiten
    return Gain(gain, whiten, 2 * np.log(np.diag(root)).sum(), predicted)


def error_dynamics(system: System, gain: Array) -> Dynamics:
    """Return the dynamics of the prediction error under a given gain (Joseph's form)."""
    transition, covariance = system.dynamics
    moved = transition @ gain
    closed = transition.copy()
    closed[:, : system.order] -= moved
    return Dynamics(closed, covariance + system.noise_variance * moved @ moved.T)


def _settled(before: Gain, after: Gain) -> bool:
    order = len(after.whiten)
    change = after.whiten @ (after.predicted - before.predicted)[:order, :order] @ after.whiten.T
    return bool(np.abs(change).max() < _CONVERGED)


def gains(system: System) -> Iterator[Gain]:
    """Yield the gain for each frame of a take, without end."""
    step = _gain(system, system.start_covariance)
    # A change may take one frame per lag to reach the visible states.
    calm, needed = 0, len(system.start_covariance) // system.order
    while calm < needed:
        yield step
        closed, noise = error_dynamics(system, step.gain)
        before, step = step, _gain(system, symmetrize(closed @ step.predicted @ closed.T + noise))
        calm = calm + 1 if _settled(before, step) else 0
    yield from repeat(step)


def steady_gain(system: System) -> Gain:
    """Return the limit of `gains` for stable dynamics, by Newton's method on Riccati's equation."""
    step = proposal = _gain(system, system.start_covariance)
    for _ in range(_MAX_NEWTON_STEPS):
        predicted = stationary_covariance(error_dynamics(system, proposal.gain))
        if predicted is None:
            break
        step, proposal = proposal, _gain(system, predicted)
        if _settled(step, proposal):
            break
    return step


def kalman_filter(system: System, observed: Array, drive: Array | None) -> Iterator[Filtered]:
    """Filter the projected frames of one take. Axes between the first and the last are a batch.

    ``drive[t]`` is the known input that acts between frames t and t + 1.
    """
    predicted = np.zeros((*observed.shape[1:-1], len(system.start_covariance)))
    for t, (frame, step) in enumerate(zip(observed, gains(system), strict=False)):
        innovation = frame - predicted[..., : system.order]
        state = predicted + innovation @ step.gain.T
        yield Filtered(step, predicted, innovation @ step.whiten.T, state)
        predicted = state @ system.dynamics.transition.T
        if drive is not None:
            predicted += drive[t]


def log_densities(
    system: System, observed: Array, outside: Array, n_features: int, drive: Array | None = None
) -> Array:
    """Return each frame's log-density in pixel space, given the frames before it in the take."""
    deviance = np.array(
        [
            squared_norms(known.innovation) + known.step.log_determinant
            for known in kalman_filter(system, observed, drive)
        ]
    )
    if n_features > system.order:
        variance = system.noise_variance
        deviance += outside / variance + (n_features - system.order) * np.log(variance)
    return -0.5 * (deviance + n_features * np.log(2 * np.pi))


def score_takes(system: System, rows: Array, starts: Array, drive: Array | None = None) -> Array:
    """Return the `log_densities` of flat frames. Every take starts afresh."""
    states, outside = project(rows, system.mean, system.basis)
    drive = np.zeros((len(rows), 1)) if drive is None else drive
    parts = [(states[take], outside[take], rows.shape[1], drive[take]) for take in takes(starts)]
    return np.concatenate([log_densities(system, *part) for part in parts])


def smooth(system: System, observed: Array, drive: Array | None = None) -> Array:
    """Return each visible state's mean given the whole take.

    This is the Bryson-Frazier form, which inverts no state covariance, so a singular one is fine.
    """
    order, transition = system.order, system.dynamics.transition
    history = list(kalman_filter(system, observed, drive))
    states, adjoint = np.empty(observed.shape), np.zeros(len(transition))
    for t, known in reversed(list(enumerate(history))):
        adjoint = transition.T @ adjoint
        adjoint[:order] += known.innovation @ known.step.whiten - adjoint @ known.step.gain
        states[t] = known.predicted[:order] + known.step.predicted[:order] @ adjoint
    return states
