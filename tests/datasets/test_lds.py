import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_lyapunov

from sklearn_dyntex.datasets import make_lds


def stationary(system):
    return solve_discrete_lyapunov(system.transition_matrix, system.transition_covariance)


@pytest.mark.parametrize(
    ("frame_shape", "expected"), [(6, (6,)), ([4, 5], (4, 5)), ((4, 5, 3), (4, 5, 3))]
)
@pytest.mark.parametrize("n_frames", [1, 7])
def test_frames_have_the_shape_asked_for(n_frames, frame_shape, expected):
    X = make_lds(n_frames, frame_shape, random_state=0)
    assert X.shape == (n_frames, *expected)
    assert X.dtype == np.float64


@pytest.mark.parametrize("n_components", [1, 2, 5, 12, 64])
def test_system_is_stable_and_every_state_is_well_above_the_noise(n_components):
    _, system = make_lds(2, 64, n_components=n_components, return_system=True, random_state=1)
    moduli = np.abs(np.linalg.eigvals(system.transition_matrix))
    assert 0.9 <= moduli.min() <= moduli.max() <= 0.97
    assert_allclose(system.components @ system.components.T, np.eye(n_components), atol=1e-12)
    assert np.linalg.eigvalsh(stationary(system)).min() > 30 * system.noise_variance


def test_transition_is_not_normal():
    A = make_lds(2, return_system=True, random_state=0)[1].transition_matrix
    assert np.linalg.norm(A @ A.T - A.T @ A) > 0.01


def test_lag_covariances_and_noise_match_the_system():
    X, system = make_lds(30_000, 8, n_components=3, noise=0.3, return_system=True, random_state=0)
    covariance = stationary(system)
    for lag in (0, 1, 5):
        seen = system.states[lag:].T @ system.states[: len(X) - lag] / len(X)
        expected = np.linalg.matrix_power(system.transition_matrix, lag) @ covariance
        assert_allclose(seen, expected, atol=0.1 * covariance.max())
    residual = X - system.mean - system.states @ system.components
    assert_allclose(residual.var(axis=0), system.noise_variance, rtol=0.05)


def test_first_state_comes_from_the_stationary_law():
    systems = [make_lds(1, 4, return_system=True, random_state=seed)[1] for seed in range(100)]
    distances = [s.states[0] @ np.linalg.solve(stationary(s), s.states[0]) for s in systems]
    assert np.mean(distances) == pytest.approx(4, abs=1)  # chi-squared, four degrees of freedom


def test_seed_fixes_the_system_whatever_the_length_and_noise():
    assert_array_equal(make_lds(5, random_state=3), make_lds(5, random_state=3))
    _, short = make_lds(5, noise=0, return_system=True, random_state=3)
    _, long = make_lds(9, noise=1, return_system=True, random_state=3)
    for name in ("mean", "components", "transition_matrix", "transition_covariance"):
        assert_array_equal(short[name], long[name])


@pytest.mark.parametrize(
    "arguments",
    [
        {"n_frames": 0},
        {"n_frames": 2.5},
        {"frame_shape": ()},
        {"frame_shape": (4, -1)},
        {"frame_shape": "32x32"},
        {"n_components": 0},
        {"n_components": 2000},
        {"noise": -1},
        {"noise": np.nan},
    ],
)
def test_bad_argument_is_named_with_its_value(arguments):
    ((name, value),) = arguments.items()
    with pytest.raises(ValueError, match=name) as error:
        make_lds(**arguments)
    assert f"{name}={value!r}" in str(error.value)
