from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import contrast, flat, ripples, same_poles
from sklearn.base import clone
from sklearn.decomposition import KernelPCA
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sklearn_dyntex import KernelDynamicTexture, LinearDynamicTexture
from sklearn_dyntex.metrics import kl_divergence, martin_distance
from sklearn_dyntex.persistence import load_model, save_model

A, B = (ripples(50, seed=seed).astype(float) for seed in (0, 1))


def test_the_linear_kernel_gives_the_linear_model():
    kernel = [KernelDynamicTexture(6, "linear").fit(X) for X in (A, B)]
    linear = [LinearDynamicTexture(6).fit(X) for X in (A, B)]
    assert same_poles(kernel[0].poles_, linear[0].poles_, 1e-8)
    assert_allclose(martin_distance(*kernel), martin_distance(*linear))
    assert_allclose(kernel[0].reconstruct(B), linear[0].reconstruct(B))


def test_states_are_those_of_kernel_pca():
    model = KernelDynamicTexture(5).fit(A[:40])
    peer = KernelPCA(5, kernel="rbf", gamma=model.gamma_).fit(flat(A[:40]))
    assert_allclose(abs(model.transform(A)), abs(peer.transform(flat(A))), atol=1e-8)


def test_at_full_order_a_training_frame_is_its_own_pre_image():
    model = KernelDynamicTexture(49).fit(A)
    assert_allclose(model.inverse_transform(model.transform(A)), A, atol=1e-4)


def test_samples_stay_on_a_curved_orbit_where_linear_ones_leave_it():
    angles = np.cumsum(np.random.default_rng(0).normal(0.3, 0.4, 200))
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    samples = [
        m.fit(ring).sample(300, random_state=0)
        for m in (KernelDynamicTexture(6, gamma=3), LinearDynamicTexture(2))
    ]
    kernel, linear = (np.median(abs(np.linalg.norm(X, axis=1) - 1)) for X in samples)
    assert kernel < linear / 3
    assert_allclose(contrast(samples[0]), 1, rtol=0.15)


def test_stream_search_and_distances():
    search = GridSearchCV(KernelDynamicTexture(), {"n_components": [1, 8]}, cv=TimeSeriesSplit(2))
    model = search.fit(np.tile(A[:10], (6, 1, 1, 1))).best_estimator_
    assert model.n_components_ == 8
    assert_allclose(list(islice(model.stream(random_state=0), 9)), model.sample(9, random_state=0))
    assert martin_distance(model, model) < 1e-6 < martin_distance(model, clone(model).fit(B))
    with pytest.raises(ValueError, match="metric='martin'"):
        kl_divergence(model, model)
    with pytest.raises(ValueError, match="one kind of model"):
        martin_distance(model, LinearDynamicTexture(3).fit(A))


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_cv_gives_the_scores_of_separate_fits_on_the_folds(kernel, tmp_path):
    X = A[:48]
    model = KernelDynamicTexture("cv", kernel).fit(X)
    orders, scores = model.cv_results_["n_components"], model.cv_results_["mean_test_score"]
    for order in (1, 7):
        fits = {n: KernelDynamicTexture(order, kernel).fit(X[:n]) for n in (24, 32, 40)}
        held_out = [fit.score_samples(X[n - 1 : n + 8])[1:] for n, fit in fits.items()]
        assert_allclose(scores[orders == order], np.mean(held_out), rtol=1e-6)
    assert model.n_components_ == orders[scores.argmax()] > 1
    save_model(model, tmp_path / "model")
    assert_allclose(load_model(tmp_path / "model").cv_results_["mean_test_score"], scores)
