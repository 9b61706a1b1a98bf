"""Learning through sensor noise."""

import warnings
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pydmd import BOPDMD, DMD
from pykalman import KalmanFilter
from reference import contrast, ripples, same_poles, stationary, wave
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning

from sklearn_dyntex import DMDTexture, LinearDynamicTexture
from sklearn_dyntex._statespace.learning.exponentials import fit_exponentials
from sklearn_dyntex.datasets import make_lds

POLES = 0.95 * np.exp(1j * np.array([0.2, 0.5, 0.9, -0.2, -0.5, -0.9]))


def in_sample_noise():
    """Make a fit keep the noise that EM found, which is the likeliest on the training frames."""
    return patch("sklearn_dyntex.models._gaussian.held_out_noise", return_value=[0.0])


def noisy_system(n_frames=1000):
    rng = np.random.default_rng(0)
    A = block_diag(*([[p.real, -p.imag], [p.imag, p.real]] for p in POLES[:3]))
    states = rng.standard_normal((n_frames, 6))
    for t in range(1, n_frames):
        states[t] += A @ states[t - 1]
    return states @ np.linalg.qr(rng.normal(size=(64, 6)))[0].T + rng.normal(0, 2, (n_frames, 64))


@pytest.mark.parametrize(("solver", "error"), [("em", 0.04), ("n4sid", 0.06)])
def test_noise_damps_the_closed_form_and_not_the_other_solvers(solver, error):
    X = noisy_system()
    assert not same_poles(LinearDynamicTexture(6).fit(X).poles_, POLES, 0.2)
    model = LinearDynamicTexture(6, solver=solver).fit(X)
    assert same_poles(model.poles_, POLES, error)
    assert_allclose(model.noise_variance_, 4, rtol=0.05)
    assert_allclose(np.trace(model.transition_covariance_), 6, rtol=0.3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@given(st.sampled_from(["moments", "relocate", None]), st.integers(1, 2), st.integers(0, 99))
def test_em_never_lowers_the_likelihood(stabilize, n_lags, seed):
    X, ids = make_lds(30, 8, noise=1, random_state=seed), np.arange(30) // 17
    model, scores = LinearDynamicTexture(2, stabilize=stabilize, n_lags=n_lags, tol=0), []
    scores.append(model.fit(X, clip_ids=ids).score(X, clip_ids=ids))
    for max_iter in (1, 2, 3, 5):
        with in_sample_noise():
            model.set_params(solver="em", max_iter=max_iter).fit(X, clip_ids=ids)
        scores.append(model.score(X, clip_ids=ids))
    assert (np.diff(scores) >= -1e-9).all()
    assert scores[-1] > scores[0]


def test_em_ends_where_pykalman_stays():
    X = noisy_system(300)[:, :12]
    model = LinearDynamicTexture(2, solver="em", stabilize=None, tol=1e-6, max_iter=300)
    with in_sample_noise():
        model.fit(X)
    peer = KalmanFilter(
        model.transition_matrix_,
        model.components_.T,
        model.transition_covariance_,
        model.noise_variance_ * np.eye(12),
        np.zeros(2),
        model.mean_,
        np.zeros(2),
        stationary(model),
    )
    assert_allclose(peer.loglikelihood(X), 300 * model.score(X))
    peer.em(
        X,
        n_iter=1,
        em_vars=[
            "transition_matrices",
            "transition_covariance",
            "observation_matrices",
            "observation_covariance",
        ],
    )
    assert_allclose(peer.transition_matrices, model.transition_matrix_, atol=0.01)
    assert_allclose(peer.transition_covariance, model.transition_covariance_, atol=0.02)
    assert_allclose(peer.observation_matrices, model.components_.T, atol=0.002)
    assert_allclose(np.trace(peer.observation_covariance) / 12, model.noise_variance_, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["em", "n4sid", "total", "optimized"])
@pytest.mark.parametrize("X", [np.ones((12, 9)), wave(20), make_lds(8, 9, noise=0, random_state=0)])
def test_frozen_and_noiseless_clips_stay_finite(solver, X):
    linear = LinearDynamicTexture(4, solver=solver, max_iter=500, tol=0)
    model = (linear if solver in ("em", "n4sid") else DMDTexture(4, solver=solver)).fit(X)
    assert np.isfinite(model.score(X))
    assert abs(model.sample(300, random_state=0)).max() < 10 * abs(X).max()


def test_em_denoises_as_well_as_the_closed_form():
    clean = ripples(60, (24, 24), smooth=6)
    X = clean + np.random.default_rng(0).normal(0, 50, clean.shape)
    models = (LinearDynamicTexture(20, solver=solver, tol=0.1) for solver in ("svd", "em"))
    closed, em = (np.std(model.fit(X).denoise(X) - clean) for model in models)
    assert em < 1.02 * closed


def test_running_out_of_rounds_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert LinearDynamicTexture(3, solver="em", max_iter=2, tol=0).fit(ripples(30)).n_iter_ == 2


@pytest.mark.parametrize("solver", ["exact", "total", "optimized"])
def test_a_standing_wave_needs_two_lags(solver):
    X = np.outer(np.cos(2 * np.pi * np.arange(60) / 12 + 1), np.sin(np.arange(16)))
    model = DMDTexture(1, n_lags=2, solver=solver).fit(X)
    assert_allclose(model.frequencies_, [1 / 12, -1 / 12], atol=2e-3)
    run = model.mean_ + (model.amplitudes_ * model.poles_ ** np.arange(60)[:, None]) @ model.modes_
    assert_allclose(run, model.reconstruct(X), atol=1e-8)
    assert_allclose(run[:12], X[:12], atol=0.05)


@pytest.mark.parametrize("steady", [0, 1])
def test_by_default_a_decay_is_reported(steady):
    X = (
        9
        + wave(100) * np.exp(-0.02 * np.arange(100))[:, None]
        + steady * np.tile(wave(100, 7, 16), 2)
    )
    assert_allclose(DMDTexture().fit(X).growth_rates_, [0, 0] * steady + [-0.02] * 2, atol=1e-6)


def test_total_and_optimized_dmd_are_as_accurate_as_pydmd():
    rng, poles = (
        np.random.default_rng(0),
        np.exp([-0.01 + 0.3j, -0.02 + 0.8j, -0.01 - 0.3j, -0.02 - 0.8j]),
    )
    modes = rng.normal(size=(2, 60)) + 1j * rng.normal(size=(2, 60))
    X = (poles[:2] ** np.arange(100)[:, None] @ modes).real + rng.normal(0, 0.3, (100, 60))

    def error(found):
        return np.abs(np.subtract.outer(found, poles)).min(axis=0).max()

    with warnings.catch_warnings(action="ignore"):
        peers = DMD(4, tlsq_rank=4).fit(X.T).eigs, np.exp(BOPDMD(4).fit(X.T, np.arange(100)).eigs)
    exact, *ours = (
        error(DMDTexture(4, solver=s, center=False, stabilize=None).fit(X).poles_)
        for s in ("exact", "total", "optimized")
    )
    assert ours[1] < ours[0] < exact
    assert (np.array(ours) < 1.2 * np.array([error(found) for found in peers])).all()


@pytest.mark.parametrize("solver", ["exact", "total", "optimized"])
@pytest.mark.parametrize("lost", [0.1, 0.4])
def test_frequencies_are_found_across_lost_frames(solver, lost):
    rng = np.random.default_rng(0)
    X = wave(200, 1 / 0.021) + np.tile(wave(200, 1 / 0.083, 16), 2) + rng.normal(0, 0.1, (200, 32))
    kept = rng.random(200) > lost
    model = DMDTexture(4, solver=solver).fit(X[kept], clip_ids=np.cumsum(~kept)[kept])
    assert_allclose(np.sort(model.frequencies_)[2:], [0.021, 0.083], atol=5e-4)


@pytest.mark.parametrize("pole", [0, 1e-200, 1e200])
def test_no_pole_overflows_the_exponentials(pole):
    states = np.random.default_rng(0).normal(size=(200, 2))
    with np.errstate(over="raise", invalid="raise"):
        fitted = fit_exponentials(states, np.arange(200) == 0, np.diag([pole, 0.5]), center=False)
    assert np.linalg.norm(states - fitted) <= np.linalg.norm(states)


@pytest.mark.filterwarnings("ignore:The motion that solver")
@given(st.sampled_from(["total", "optimized", "n4sid"]), st.integers(1, 2), st.integers(0, 99))
def test_samples_never_swell(solver, n_lags, seed):
    X = ripples(40, (6, 6), seed=seed, smooth=1).astype(float)
    cls = LinearDynamicTexture if solver == "n4sid" else DMDTexture
    model = cls(8, solver=solver, n_lags=n_lags).fit(X)
    assert contrast(model.sample(400, random_state=seed)) < 1.5 * contrast(X)


def test_a_solver_whose_estimate_is_given_up_says_so():
    X = ripples(40, (6, 6), seed=1, smooth=1).astype(float)
    with pytest.warns(UserWarning, match="moments were matched instead"):
        DMDTexture(9, solver="total", n_lags=2).fit(X)
    unchecked = DMDTexture(9, solver="total", n_lags=2, stabilize="relocate").fit(X)
    assert contrast(unchecked.sample(400, random_state=0)) > 1.5 * contrast(X)


def test_a_mode_gives_its_amplitude_in_the_units_of_the_data():
    model = DMDTexture(2).fit(3 * wave(40))
    assert_allclose(2 * abs(model.amplitudes_[0] * model.modes_[0]), 3, rtol=1e-6)


@pytest.mark.parametrize("solver", ["em", "n4sid"])
def test_noise_is_found_with_as_many_states_as_sensors(solver):
    rng = np.random.default_rng(1)
    rotation = np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])
    states = rng.normal(size=(1000, 2))
    for t in range(1, 1000):
        states[t] += 0.97 * rotation @ states[t - 1]
    model = LinearDynamicTexture(2, solver=solver).fit(states + rng.normal(0, 1.5, (1000, 2)))
    assert_allclose(model.noise_variance_, 2.25, rtol=0.15)
    assert_allclose(abs(model.poles_), 0.97, atol=0.012)


def test_em_scores_held_out_frames_as_the_closed_form_does():
    X = ripples(80, (16, 16))
    models = (LinearDynamicTexture(12, solver=solver, tol=1) for solver in ("svd", "em"))
    closed, em = (model.fit(X[:60]).score(X[60:]) / 256 for model in models)
    assert_allclose(em, closed, atol=0.02)
