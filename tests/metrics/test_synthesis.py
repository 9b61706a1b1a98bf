import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import contrast, flat, motion, ripples, steps, wave
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import DMDTexture, LinearDynamicTexture, metrics
from sklearn_dyntex.metrics._realism import novelty, patch_distance
from sklearn_dyntex.metrics._synthesis import classify_poles
from sklearn_dyntex.preprocessing import FrameFlattener

CLIP = ripples(40)


def test_fidelity_follows_its_definitions_on_uint8():
    sample = ripples(70, seed=1, smooth=1)
    expected = [f(sample) / f(CLIP) for f in (contrast, motion, lambda X: steps(X).max())]
    assert_allclose(list(metrics.fidelity(sample, CLIP).values()), expected)
    still = CLIP[[0, 0]]
    assert metrics.fidelity(still, still).seam == 1
    assert metrics.fidelity(CLIP, still).motion == np.inf
    with pytest.raises(ValueError, match="clips that match"):
        metrics.fidelity(CLIP, CLIP[:, 1:])


def test_previtalis_measures():
    mean = np.broadcast_to(CLIP.mean(axis=0), CLIP.shape)
    assert_allclose(metrics.synthesis_error(CLIP, mean), 1)
    assert_allclose(metrics.synthesis_error(CLIP, (3 * CLIP.astype(float) + mean) / 4), 0.25)
    noise = np.random.default_rng(0).standard_normal(CLIP.shape)
    assert_allclose(metrics.residual_noise(CLIP, CLIP + noise / 5, noise), 20)


def test_the_scorers_rank_as_the_measures_do():
    scoring = {"error": metrics.neg_synthesis_error, "noise": metrics.neg_residual_noise}
    model, everything = make_pipeline(FrameFlattener(), DMDTexture(stabilize=None)), np.arange(40)
    grid = {"dmdtexture__n_components": [2, 39]}
    search = GridSearchCV(
        model, grid, scoring=scoring, refit="error", cv=[(everything, everything)]
    )
    results = search.fit(CLIP.astype(float)).cv_results_
    assert_allclose(results["mean_test_error"][1], 0, atol=1e-6)
    assert_allclose(results["mean_test_noise"][1], -100)
    assert results["mean_test_error"][0] < -0.5
    assert results["mean_test_noise"][0] > -50


def test_the_compression_curve_is_the_error_of_pca():
    orders, errors = metrics.compression_error_curve(CLIP)
    pca = PCA(7, svd_solver="full").fit(flat(CLIP))
    expected = np.sqrt(
        np.mean((pca.inverse_transform(pca.transform(flat(CLIP))) - flat(CLIP)) ** 2)
    )
    assert (orders[6], len(orders)) == (7, 39)
    assert_allclose(errors[[6, -1]], [expected, 0], atol=1e-3)


def test_the_prediction_curve_falls_once_a_period_has_been_seen():
    X = np.hstack([wave(80), wave(80, period=7)])
    _, errors = metrics.prediction_error_curve(LinearDynamicTexture(), X, [4, 60], n_trials=3)
    assert errors.shape == (2, 3)
    assert errors[1].max() < 0.1 * errors[0].min()
    with pytest.raises(ValueError, match="from 1 to 79"):
        metrics.prediction_error_curve(LinearDynamicTexture(), X, [80])


@pytest.mark.parametrize(
    ("poles", "name"),
    [([0.5, -0.9j], "stable"), ([0.2, 0.995j], "oscillatory"), ([1, -1.1], "unstable")],
)
def test_poles_are_named_by_the_largest(poles, name):
    assert metrics.classify_poles(poles) == name


def test_a_pole_just_outside_the_circle_is_unstable():
    assert [classify_poles([r]) for r in (1.0065, 1 + 1e-9, 0.995)] == [
        "unstable",
        *["oscillatory"] * 2,
    ]


def test_novelty_is_a_ratio_of_nearest_distances():
    source, retake = ripples(100), ripples(160)[100:]
    own = cdist(flat(source), flat(source)) + 1e9 * (abs(np.subtract.outer(*[range(100)] * 2)) < 20)
    expected = np.median(cdist(flat(retake), flat(source)).min(axis=1)) / np.median(own.min(axis=1))
    assert_allclose(novelty(retake, source), expected)
    assert novelty(source[::-1], source) == 0


def test_patch_distance_between_gaussian_noises_has_a_closed_form():
    source, other = np.random.default_rng(0).standard_normal((2, 30, 64, 64)) * 30
    assert patch_distance(other, source) < 0.02
    assert_allclose(patch_distance(2 * other, source), np.sqrt(2 / np.pi), rtol=0.03)
    with pytest.raises(ValueError, match="3 frames of 5 x 5"):
        patch_distance(other[:2], source)
