import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ripples
from scipy.stats import multivariate_normal

from sklearn_dyntex import LocalDynamicTexture
from sklearn_dyntex.metrics import kl_divergence


def test_independent_autoregressive_pixels_are_recovered():
    X = np.random.default_rng(0).standard_normal((200, 20, 20))
    for t in range(1, 200):
        X[t] += 0.7 * X[t - 1]
    model = LocalDynamicTexture(2, n_lags=1, grid=1).fit(X + 5)
    assert_allclose(model.means_, 5, atol=0.05)
    assert_allclose(model.transition_matrices_[0], 0.7 * np.eye(4), atol=0.02)
    assert_allclose(model.transition_covariances_[0], np.eye(4), atol=0.03)


def test_score_is_the_mean_conditional_density_of_every_patch():
    model = LocalDynamicTexture(2, n_lags=2, grid=1).fit(ripples(30))
    X = ripples(5, (4, 6, 3), seed=1)
    A, Q = model.transition_matrices_[0, :12], model.transition_covariances_[0, :12, :12]
    densities = []
    for t, i, j in np.ndindex(3, 3, 5):
        x = X[t : t + 3, i : i + 2, j : j + 2].transpose(0, 3, 1, 2).reshape(3, 12) - model.means_
        densities.append(multivariate_normal(A @ np.append(x[1], x[0]), Q).logpdf(x[2]))
    assert_allclose(model.score(X), np.mean(densities))


def test_a_grid_sees_position_and_a_single_cell_does_not():
    X = np.concatenate([ripples(40, (16, 16), smooth=4), ripples(40, (16, 16), smooth=1)], axis=2)
    swapped = np.roll(X, 16, axis=2)
    one, two = (
        kl_divergence(*(LocalDynamicTexture(grid=g).fit(x) for x in (X, swapped)))
        for g in (1, (1, 2))
    )
    assert one < 0.1 < 10 < two


def test_an_offset_and_a_grey_clip_stored_as_colour_are_harmless():
    X = ripples(30, (12, 12, 1)).repeat(3, axis=3).astype(float)
    near, far = (LocalDynamicTexture().fit(X + offset) for offset in (0, 1e6))
    assert_allclose(far.score(X + 1e6), near.score(X), rtol=1e-6)


def test_bad_input():
    with pytest.raises(ValueError, match="at least 3 consecutive frames, but the clip has 2"):
        LocalDynamicTexture().fit(ripples(2))
    with pytest.raises(ValueError, match="grid=0"):
        LocalDynamicTexture(grid=0).fit(ripples(5))
    with pytest.raises(ValueError, match="1 channel"):
        LocalDynamicTexture().fit(ripples(5)).score(ripples(5, (8, 8)))
