"""The operator of a dynamic mode decomposition, by estimators that differ in what noise does."""

from typing import Literal

import numpy as np

from sklearn_dyntex._statespace.dynamics import (
    RELOCATED_RADIUS,
    Dynamics,
    companion,
    hold_contrast,
    relocate_poles,
)
from sklearn_dyntex._statespace.learning.closed_form import Stabilize, identify, lagged_design
from sklearn_dyntex._statespace.linalg import RANK_TOLERANCE, Array, log_determinant, regress
from sklearn_dyntex._statespace.takes import takes

Solver = Literal["exact", "total", "optimized"]

# A pole that would grow is put here: undamped to the eye, and stable.
_UNDAMPED = 1 - 1e-8
# Levenberg and Marquardt's method takes this many steps at most, and stops at this relative gain.
_MOST_STEPS, _SETTLED = 100, 1e-9


def _windows(states: Array, starts: Array, n_lags: int, center: bool) -> Array:
    """Return the design without its ones. Centring each column lets a transient have any mean."""
    rows = lagged_design(states, starts, n_lags)[:, :-1]
    return rows - center * rows.mean(axis=0)


def _operator(rows: Array, order: int) -> Array:
    return companion(regress(rows[:, :order], rows[:, order:]), np.eye(order)).transition


def fit_modes(
    states: Array, starts: Array, n_lags: int, solver: Solver, stabilize: Stabilize, center: bool
) -> Dynamics:
    """Estimate the dynamics of the states."""
    order, rows = states.shape[1], _windows(states, starts, n_lags, center)
    usual = identify(lagged_design(states, starts, n_lags), order, stabilize, center)
    if solver == "exact" and stabilize != "moments":
        return usual
    transition = _operator(rows, order)
    if solver != "exact":
        # Hemati et al. (2017): noise is in both sides of the equation, so both are cleaned.
        axes = np.linalg.svd(rows, full_matrices=False)[2][: order * n_lags]
        transition = _operator(rows @ axes.T @ axes, order)
    if solver == "optimized":
        fitted = _fit_exponentials(states, takes(starts), np.linalg.eigvals(transition), center)
        transition = _operator(_windows(fitted, starts, n_lags, False), order)
    if stabilize is not None:
        radius = _UNDAMPED if stabilize == "moments" else RELOCATED_RADIUS
        transition = relocate_poles(transition, order, radius)
    errors = [
        rows[:, :order] - rows[:, order:] @ a[:order].T for a in (transition, usual.transition)
    ]
    own, other = (error.T @ error / len(rows) for error in errors)
    dynamics = companion(transition[:order], own)
    if stabilize != "moments":
        return dynamics
    if solver == "exact":
        # Matching moments takes the clip to be stationary, and so misses a decay. It stands unless
        # least squares wins by Schwarz's criterion, and has the transitions to mean it.
        floor = RANK_TOLERANCE * (np.mean(rows**2) or 1) * np.eye(order)
        gain = len(rows) * (log_determinant(other + floor) - log_determinant(own + floor))
        if gain <= order**2 * n_lags * np.log(len(rows)) or len(rows) < 2 * rows.shape[1]:
            return usual
    return hold_contrast(dynamics, states.T @ states / len(states), order)


def _fit_exponentials(states: Array, parts: list[slice], poles: Array, center: bool) -> Array:
    """Return the sum of powers of poles that is nearest the states, without its constant.

    This is Askham and Kutz's (2018) variable projection. Every take has its own amplitudes.
    """
    count = len(poles)

    def linearize(poles: Array) -> tuple[float, Array, Array, Array]:
        """Return the squared error, the fit, and both sides of Gauss and Newton's equations."""
        error, fitted = 0.0, np.empty(states.shape)
        curvature, slope = np.zeros((count, count), complex), np.zeros(count, complex)
        for part in parts:
            times = np.arange(part.stop - part.start)[:, None]
            # A growing mode is counted back from the end, so that no power overflows.
            ages = times - times[-1] * (np.abs(poles) > 1)
            powers = poles**ages
            slopes = ages * poles ** np.where(ages, ages - 1, 0)
            columns = np.hstack([powers, np.ones((len(times), int(center)))])
            both = np.hstack([states[part], slopes])
            weights = np.linalg.lstsq(columns, both, rcond=1e-10)[0]
            residual, slopes = np.split(both - columns @ weights, [states.shape[1]], axis=1)
            amplitudes = weights[:count, : states.shape[1]]
            error, fitted[part] = error + np.sum(np.abs(residual) ** 2), (powers @ amplitudes).real
            curvature += (slopes.conj().T @ slopes) * (amplitudes.conj() @ amplitudes.T)
            slope += np.sum((slopes.conj().T @ residual) * amplitudes.conj(), axis=1)
        return error, fitted, curvature, slope

    poles, damping = poles.astype(complex), 1e-3
    error, fitted, curvature, slope = linearize(poles)
    for _ in range(_MOST_STEPS):
        damped = curvature + damping * np.diag(np.diag(curvature))
        step = np.linalg.lstsq(damped, slope, rcond=None)[0]
        if np.vdot(step, slope).real <= _SETTLED * error:
            break
        if (trial := linearize(poles + step))[0] < error:
            poles, damping, (error, fitted, curvature, slope) = poles + step, damping / 5, trial
        else:
            damping *= 10
    return fitted
