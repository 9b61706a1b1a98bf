"""Clips with unknown pixels."""

import warnings
from unittest.mock import patch

import numpy as np
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import contrast, joint_gaussian, motion, ripples, same_poles, steps
from scipy.ndimage import gaussian_filter
from scipy.stats import multivariate_normal
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

from sklearn_dyntex import ClosedLoopLDS, LinearDynamicTexture
from sklearn_dyntex._pictures.holes.field import Prior, spectrum_of
from sklearn_dyntex._pictures.holes.kriging import krige
from sklearn_dyntex.datasets import make_lds

SMALL = make_lds(100, (2, 3), n_components=3, noise=0.5, random_state=0)
MODELS = [LinearDynamicTexture(3, n_lags=n).fit(SMALL) for n in (1, 2)]
CLIP = ripples(60, (24, 32, 3))
HOLE = np.zeros(CLIP.shape[:3], bool)
HOLE[20:40, 8:16, 10:20] = True


def conditional(model, X, hidden):
    mean, covariance = joint_gaussian(model, len(X))
    seen, hidden = ~hidden.ravel(), hidden.ravel()
    gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, hidden]).T
    density = multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(X.ravel()[seen])
    spread = covariance[hidden][:, hidden] - gain @ covariance[seen][:, hidden]
    return density, mean[hidden] + gain @ (X.ravel() - mean)[seen], spread


@given(st.sampled_from(MODELS), st.integers(0, 99), st.floats(0.1, 0.8))
def test_score_and_fill_are_those_of_the_dense_gaussian(model, seed, share):
    X, hidden = SMALL[:8], np.random.default_rng(seed).random((8, 2, 3)) < share
    hidden[seed % 8], hidden[(seed + 1) % 8, 0] = True, False
    density, mean, _ = conditional(model, X, hidden)
    holed = np.where(hidden, np.nan, X)
    assert_allclose(8 * model.score(holed, mask=hidden), density, rtol=1e-8)
    assert_allclose(model.score_samples(np.ma.masked_invalid(holed)).sum(), density, rtol=1e-8)
    filled = model.inpaint(holed, hidden)
    assert_allclose(filled[hidden], mean, atol=1e-8)
    assert_array_equal(filled[~hidden], X[~hidden])


def test_draws_have_the_conditional_covariance():
    hidden = np.broadcast_to(np.array([False, True, False])[:, None, None], (3, 2, 3))
    _, mean, spread = conditional(MODELS[0], SMALL[:3], hidden)
    draws = [
        MODELS[0].inpaint(SMALL[:3], hidden, sample=True, random_state=s)[hidden]
        for s in range(250)
    ]
    assert_allclose(np.mean(draws, axis=0), mean, atol=0.12)
    assert_allclose(np.cov(np.transpose(draws)), spread, atol=4 * spread.max() * np.sqrt(2 / 250))


@pytest.mark.parametrize("shape", [(6, 6), (16, 16)])
def test_a_system_is_learned_through_dead_pixels_and_lost_frames(shape):
    X, rng = make_lds(200, shape, random_state=0), np.random.default_rng(0)
    hidden = (rng.random(X.shape) < 0.3) | (rng.random((200, 1, 1)) < 0.05)
    model = LinearDynamicTexture(4).fit(np.where(hidden, np.inf, X), mask=hidden)
    assert same_poles(model.poles_, LinearDynamicTexture(4).fit(X).poles_, 0.03)
    assert np.std((model.inpaint(X, hidden) - X)[hidden]) < 0.2


def test_a_hole_is_filled_from_its_neighbours_and_a_draw_keeps_it_alive():
    holed = np.where(HOLE[..., None], 255, CLIP).astype(np.uint8)
    model = LinearDynamicTexture(10).fit(holed, mask=HOLE)
    assert_array_equal(model.components_, LinearDynamicTexture(10).fit(CLIP, mask=HOLE).components_)
    mean, draw = (model.inpaint(holed, HOLE, sample=s, random_state=0) for s in (False, True))
    assert_array_equal(draw[~HOLE], CLIP[~HOLE])
    assert np.std((mean - CLIP)[HOLE]) < 0.85 * np.std((CLIP.mean(axis=0) - CLIP)[HOLE])
    truth, drawn = (X[20:40, 8:16, 10:20] for X in (CLIP, draw))
    assert_allclose([contrast(drawn), motion(drawn)], [contrast(truth), motion(truth)], rtol=0.2)


def test_a_draw_moves_as_fast_as_the_place_that_it_fills():
    slow, fast = (ripples(100, (24, 24), smooth=smooth) for smooth in (5, 0.7))
    X, hidden = np.concatenate([slow, fast], axis=2), np.zeros((100, 24, 48), bool)
    holes = [np.s_[35:65, 6:18, left : left + 12] for left in (6, 30)]
    for hole in holes:
        hidden[hole] = True
    draw = LinearDynamicTexture(3).fit(X).inpaint(X, hidden, sample=True, random_state=0)
    assert_allclose([motion(draw[hole]) / motion(X[hole]) for hole in holes], 1, atol=0.2)


@given(st.integers(0, 99), st.floats(0.1, 0.9))
def test_a_field_is_conditioned_as_the_dense_gaussian_is(seed, share):
    rng, shape = np.random.default_rng(seed), (1, 5, 3, 4)
    field, unknown = rng.standard_normal(shape, np.float32), rng.random(shape) < share
    prior = Prior(rng.uniform(0, 0.9, shape[2:]), spectrum_of(field), share)
    root = prior.coloured(np.eye(60).reshape(60, *shape[1:])).reshape(60, 60)
    covariance, seen = root.T @ root, ~unknown.ravel()
    mean = covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen], field[~unknown])
    assert_allclose((field + prior.correction(field, unknown, 200)).ravel(), mean, atol=1e-3)


def test_a_pixel_that_is_never_seen_takes_after_its_neighbours():
    X, hidden = CLIP - CLIP.mean(axis=0) + np.arange(32)[:, None] * 9, np.zeros(HOLE.shape, bool)
    hidden[:, 9, 9] = True
    with warnings.catch_warnings(action="error"):
        model = LinearDynamicTexture(10).fit(X, mask=hidden)
    assert np.sqrt(np.mean((model.inpaint(X, hidden) - X)[hidden] ** 2)) < 0.4 * X[hidden].std()


def test_a_mask_is_routed():
    lost = np.arange(100) % 9 == 4
    X = np.where(lost[:, None, None], np.nan, SMALL)
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(MODELS[0], X, cv=TimeSeriesSplit(3), params={"mask": lost})
    model = LinearDynamicTexture(3).fit(X[:75], mask=lost[:75])
    assert_allclose(scores[2], model.score(X[75:], mask=lost[75:]))


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (HOLE[0].T, "mask has shape"),
        (HOLE * 255, "must be boolean"),
        (np.ones(60, bool), "hides everything"),
        (np.arange(60) % 2 == 0, "that mask leaves has 1"),
    ],
)
def test_bad_masks(mask, message):
    with pytest.raises(ValueError, match=message):
        LinearDynamicTexture().fit(CLIP, mask=mask)


def test_other_models_take_no_mask():
    with pytest.raises(TypeError, match=r"mask.*LinearDynamicTexture"):
        ClosedLoopLDS().fit(CLIP, mask=HOLE)


@pytest.mark.parametrize("method", ["fit", "score", "fit_transform"])
def test_a_mask_in_the_place_of_y_is_noticed(method):
    with pytest.warns(UserWarning, match="looks like a mask"):
        getattr(LinearDynamicTexture(3).fit(CLIP), method)(CLIP, HOLE)


@pytest.mark.parametrize("share", [0.5, 0.8])
@pytest.mark.parametrize("solver", ["svd", "em"])
def test_the_noise_is_that_of_the_seen_values(share, solver):
    X = make_lds(200, (16, 16), noise=0.3, random_state=0)
    hidden = np.random.default_rng(0).random(X.shape) < share
    model = LinearDynamicTexture(4, solver=solver, tol=0.1).fit(X, mask=hidden)
    assert_allclose(model.noise_variance_, 0.3**2, rtol=0.15)


def test_a_smooth_fill_does_not_pass_for_less_noise():
    X = ripples(60, (20, 20)) + np.random.default_rng(1).normal(0, 20, (60, 20, 20))
    hidden = np.random.default_rng(0).random(X.shape) < 0.5
    masked, whole = (LinearDynamicTexture(5).fit(X, mask=mask) for mask in (hidden, None))
    assert_allclose(masked.noise_variance_, whole.noise_variance_, rtol=0.1)


@pytest.mark.parametrize(
    ("X", "winner"),
    [(ripples(80, (16, 16)), "kriging"), (make_lds(80, (16, 16), random_state=0), "model")],
    ids=["footage", "four pictures"],
)
def test_the_better_fill_is_chosen(X, winner):
    hidden = np.random.default_rng(0).random(X.shape) < 0.2
    model = LinearDynamicTexture(4).fit(X, mask=hidden)
    errors = {}
    for name in ("kriging", "model"):
        with patch("sklearn_dyntex.models._inpainting._model_wins", return_value=name == "model"):
            errors[name] = np.std(model.inpaint(X, hidden) - X)
    assert min(errors, key=errors.get) == winner
    assert np.std(model.inpaint(X, hidden) - X) == errors[winner]


@pytest.mark.parametrize("seed", range(3))
def test_a_model_that_knows_a_slow_clip_by_heart_does_not_pass_for_the_better_fill(seed):
    X = gaussian_filter(np.random.default_rng(seed).standard_normal((50, 32, 32)), (16, 1, 1))
    hidden = np.zeros(X.shape, bool)
    for frame, right in zip(hidden, np.linspace(0, 44, 50).round().astype(int), strict=True):
        frame[12:20, max(right - 12, 0) : right] = True
    model = LinearDynamicTexture().fit(X, mask=hidden)
    with patch("sklearn_dyntex.models._inpainting._model_wins", return_value=True):
        from_model = model.inpaint(X, hidden)
    assert np.std(model.inpaint(X, hidden) - X) < np.std(from_model - X)


def test_kriging_reads_only_the_surroundings_of_a_hole():
    small = ripples(30, (25, 25, 1))
    hidden = np.zeros((30, 90, 120, 1), bool)
    hidden[10:20, 50:55, 60:65] = True
    large = np.full(hidden.shape, 255, np.uint8)
    window = np.s_[:, 40:65, 50:75]
    large[window] = small
    krige(large, hidden)
    krige(small, hidden[window])
    assert_array_equal(large[window], small)


def test_a_draw_has_no_seam_between_blocks():
    X = ripples(300, (12, 12, 1), smooth=6).astype(float)
    hidden = np.zeros(X.shape, bool)
    hidden[130:170] = True
    drawn = X.copy()
    krige(drawn, hidden, rng=np.random.default_rng(0))
    assert steps(drawn)[149] < 1.5 * np.median(steps(drawn)[130:170])


def test_transform_projects_the_frames_that_the_model_completes():
    hidden = np.random.default_rng(0).random((8, 2, 3)) < 0.3
    X = SMALL[:8].copy()
    X[hidden] = conditional(MODELS[1], X, hidden)[1]
    assert_allclose(MODELS[1].transform(SMALL[:8], mask=hidden), MODELS[1].transform(X))
