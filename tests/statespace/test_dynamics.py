import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import same_poles
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from sklearn_dyntex._statespace.dynamics import (
    Dynamics,
    companion,
    relocate_poles,
    stationary_covariance,
)
from sklearn_dyntex._statespace.kalman import steady_gain
from sklearn_dyntex._statespace.learning.closed_form import identify, lagged_design
from sklearn_dyntex._statespace.system import System

seeds = st.integers(0, 1000)


def random_dynamics(seed, size=4, radius=0.9):
    A, B = np.random.default_rng(seed).standard_normal((2, size, size))
    return Dynamics(A * radius / abs(np.linalg.eigvals(A)).max(), B @ B.T)


@given(seeds, st.floats(0, 0.9999))
def test_stationary_covariance_solves_lyapunov(seed, radius):
    dynamics = random_dynamics(seed, radius=radius)
    assert_allclose(stationary_covariance(dynamics), solve_discrete_lyapunov(*dynamics), rtol=1e-6)


@pytest.mark.parametrize("radius", [1.0, 1.001, 50])
def test_unstable_dynamics_have_no_stationary_law(radius):
    assert stationary_covariance(Dynamics(np.diag([radius, 0.5]), np.eye(2))) is None


@given(seeds, st.integers(1, 3))
def test_relocation_moves_only_unstable_poles_and_keeps_their_phase(seed, n_lags):
    A = companion(np.random.default_rng(seed).standard_normal((3, 3 * n_lags)), np.eye(3))[0]
    before, moved = np.linalg.eigvals(A), relocate_poles(A, 3)
    expected = np.where(abs(before) > 1, 0.99 * before / abs(before), before)
    assert same_poles(np.linalg.eigvals(moved), expected, 1e-7)
    assert_allclose(moved[3:], A[3:])


def test_relocation_handles_repeated_poles():
    moved = relocate_poles(np.array([[1.2, 1], [0, 1.2]]), 2)
    assert_allclose(abs(np.linalg.eigvals(moved)), 0.99, atol=1e-6)


@given(seeds, st.integers(1, 3), st.integers(15, 60))
def test_moment_matching_is_stable_and_holds_the_covariance_even_of_a_random_walk(seed, n_lags, n):
    states = np.random.default_rng(seed).standard_normal((n, 3)).cumsum(axis=0) * [1e3, 1, 1e-3]
    dynamics = identify(lagged_design(states, np.arange(n) == 0, n_lags), 3, "moments", False)
    assert abs(np.linalg.eigvals(dynamics.transition)).max() < 1
    windows = np.concatenate([states[lag : n - n_lags + lag] for lag in range(n_lags + 1)])
    assert_allclose(
        np.diag(stationary_covariance(dynamics))[:3], (windows**2).mean(axis=0), rtol=1e-3
    )


@given(seeds, st.floats(1e-4, 10))
def test_steady_gain_solves_riccati(seed, noise):
    dynamics, H = random_dynamics(seed), np.eye(2, 4)
    system = System(None, H, dynamics, noise, stationary_covariance(dynamics))
    expected = solve_discrete_are(
        dynamics.transition.T, H.T, dynamics.covariance, noise * np.eye(2)
    )
    assert_allclose(steady_gain(system).predicted, expected, rtol=1e-6, atol=1e-8)
