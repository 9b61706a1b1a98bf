"""The Kalman filter.

The basis is orthonormal and the noise white, so the filter sees only the projected frames:
``z = x[:order] + w``. What lies outside the subspace is independent of the state. A frame with
hidden pixels gives ``z = H x[:order] + w`` instead, and its H is called its *view*.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import accumulate, repeat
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
    view: Array | None = None


class Filtered(NamedTuple):
    """What the filter knows after one frame."""

    step: Gain
    predicted: Array
    innovation: Array  # whitened
    state: Array


def _gain(system: System, predicted: Array, view: Array | None = None) -> Gain:
    order = system.order

    def root_of(lift: float) -> tuple[Array, Array]:
        cross = predicted[:, :order] if view is None else predicted[:, :order] @ view.T
        seen = cross[:order] if view is None else view @ cross[:order]
        return cross, np.linalg.cholesky(seen + lift * np.eye(order))

    try:
        cross, root = root_of(system.noise_variance)
    except np.linalg.LinAlgError:
        # Rounding has left a singular covariance further below zero than the noise lifts it.
        predicted = nearest_psd(predicted)
        cross, root = root_of(max(system.noise_variance, RANK_TOLERANCE * np.trace(predicted)))
    whiten = np.linalg.inv(root)
    return Gain(cross @ whiten.T @ whiten, whiten, 2 * np.log(np.diag(root)).sum(), predicted, view)


def error_dynamics(system: System, step: Gain) -> Dynamics:
    """Return the dynamics of the prediction error under a given gain (Joseph's form)."""
    transition, covariance = system.dynamics
    moved = transition @ step.gain
    closed = transition.copy()
    closed[:, : system.order] -= moved if step.view is None else moved @ step.view
    return Dynamics(closed, covariance + system.noise_variance * moved @ moved.T)


def _next_gain(system: System, step: Gain, view: Array | None = None) -> Gain:
    closed, noise = error_dynamics(system, step)
    return _gain(system, symmetrize(closed @ step.predicted @ closed.T + noise), view)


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
        before, step = step, _next_gain(system, step)
        calm = calm + 1 if _settled(before, step) else 0
    yield from repeat(step)


def steady_gain(system: System) -> Gain:
    """Return the limit of `gains` for stable dynamics, by Newton's method on Riccati's equation."""
    step = proposal = _gain(system, system.start_covariance)
    for _ in range(_MAX_NEWTON_STEPS):
        predicted = stationary_covariance(error_dynamics(system, proposal))
        if predicted is None:
            break
        step, proposal = proposal, _gain(system, predicted)
        if _settled(step, proposal):
            break
    return step


def kalman_filter(
    system: System, observed: Array, drive: Array | None, views: Array | None = None
) -> Iterator[Filtered]:
    """Filter the projected frames of one take. Axes between the first and the last are a batch.

    ``drive[t]`` is the known input that acts between frames t and t + 1.
    """
    predicted = np.zeros((*observed.shape[1:-1], len(system.start_covariance)))
    steps = gains(system)
    if views is not None:
        first = _gain(system, system.start_covariance, views[0])
        steps = accumulate(views[1:], partial(_next_gain, system), initial=first)
    for t, (frame, step) in enumerate(zip(observed, steps, strict=False)):
        visible = predicted[..., : system.order]
        innovation = frame - (visible if step.view is None else visible @ step.view.T)
        state = predicted + innovation @ step.gain.T
        yield Filtered(step, predicted, innovation @ step.whiten.T, state)
        predicted = state @ system.dynamics.transition.T
        if drive is not None:
            predicted += drive[t]


def forecast_covariances(system: System, last: Gain) -> Iterator[Array]:
    """Yield the covariance of each visible state after the frame that `last` took in."""
    transition, driving = system.dynamics
    closed, noise = error_dynamics(system, last)
    covariance = closed @ last.predicted @ closed.T + noise
    while True:
        yield covariance[: system.order, : system.order]
        covariance = transition @ covariance @ transition.T + driving


def densities_of(
    history: Iterable[Filtered], system: System, outside: Array, n_seen: int | Array
) -> Array:
    """Return the log-densities in pixel space of filtered frames that have `n_seen` values."""
    deviance = np.array([squared_norms(k.innovation) + k.step.log_determinant for k in history])
    if np.any(n_seen != system.order):
        variance = system.noise_variance
        deviance += outside / variance + (n_seen - system.order) * np.log(variance)
    return -0.5 * (deviance + n_seen * np.log(2 * np.pi))


def log_densities(
    system: System, observed: Array, outside: Array, n_features: int, drive: Array | None = None
) -> Array:
    """Return each frame's log-density in pixel space, given the frames before it in the take."""
    return densities_of(kalman_filter(system, observed, drive), system, outside, n_features)


def score_takes(system: System, rows: Array, starts: Array, drive: Array | None = None) -> Array:
    """Return the `log_densities` of flat frames. Every take starts afresh."""
    states, outside = project(rows, system.mean, system.basis)
    drive = np.zeros((len(rows), 1)) if drive is None else drive
    parts = [(states[take], outside[take], rows.shape[1], drive[take]) for take in takes(starts)]
    return np.concatenate([log_densities(system, *part) for part in parts])


def smoothed_states(system: System, history: list[Filtered]) -> Array:
    """Return each whole state's mean given the take.

    This is the Bryson-Frazier form, which inverts no state covariance, so a singular one is fine.
    """
    order, transition = system.order, system.dynamics.transition
    states, adjoint = np.empty((len(history), len(transition))), np.zeros(len(transition))
    for t, (step, predicted, innovation, _) in reversed(list(enumerate(history))):
        adjoint = transition.T @ adjoint
        pull = innovation @ step.whiten - adjoint @ step.gain
        adjoint[:order] += pull if step.view is None else pull @ step.view
        states[t] = predicted + step.predicted @ adjoint
    return states


def smoothed_spread(system: System, history: list[Filtered]) -> tuple[Array, Array]:
    """Return the covariances, given a take with no hidden pixels, that EM needs.

    They are the visible states', summed over the frames, and that of ``[x[t+1][:order]; x[t]]``,
    summed over the transitions.
    """
    order, size = system.order, len(system.start_covariance)
    visible, pairs = np.zeros((order, order)), np.zeros((order + size, order + size))
    information, later, pair, settled = np.zeros((size, size)), None, np.zeros_like(pairs), False
    newer = visible
    for step, *_ in reversed(history):
        if not (settled and step is later):
            closed, predicted, before = (
                error_dynamics(system, step).transition,
                step.predicted,
                information,
            )
            information = closed.T @ before @ closed
            information[:order, :order] += step.whiten.T @ step.whiten
            own = predicted - predicted @ information @ predicted
            if later is not None:
                moved = closed @ predicted
                pair[:order, order:] = moved[:order] - later.predicted[:order] @ before @ moved
                pair[order:, :order], pair[:order, :order] = pair[:order, order:].T, newer
                pair[order:, order:] = own
            settled = np.abs(information - before).max() < _CONVERGED * np.abs(before).max()
            newer, later = own[:order, :order], step
        visible += newer
        pairs += pair
    return symmetrize(visible), symmetrize(pairs)
