import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import contrast, flat, motion, ripples, steps, wave
from scipy.linalg import solve_discrete_lyapunov
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from sklearn_dyntex import ClosedLoopLDS
from sklearn_dyntex._statespace.closed_loop.feedback import feedback_of, sweep_ring, sweep_stream
from sklearn_dyntex._statespace.dynamics import companion
from sklearn_dyntex.datasets import make_lds
from sklearn_dyntex.editing import edit
from sklearn_dyntex.metrics import classify_poles, novelty

CLIP = ripples(120)
MODEL = ClosedLoopLDS().fit(CLIP)


@pytest.mark.parametrize("smooth", [0.5, 2, 5])
def test_a_long_sample_looks_like_the_source_and_wanders_through_it(smooth):
    X = ripples(max(120, 50 * smooth), smooth=smooth)
    sample = ClosedLoopLDS().fit(X).sample(1500, random_state=0)
    assert_allclose([contrast(sample), motion(sample)], [contrast(X), motion(X)], rtol=0.15)
    assert steps(sample).max() < 1.15 * steps(X).max()
    nearest = cdist(flat(sample), flat(X)).argmin(axis=1)
    jumps = np.diff(nearest) != 1
    assert len(set(nearest)) > 0.7 * len(X)
    assert jumps.mean() < 0.1
    assert len(set(zip(nearest[:-1][jumps], nearest[1:][jumps], strict=True))) > jumps.sum() / 2


@given(st.integers(1, 200), st.integers(0, 99))
def test_a_loop_of_any_length_closes(length, seed):
    loop = MODEL.sample(length, loop=True, random_state=seed)
    assert len(loop) == length
    assert steps([*loop, loop[0]]).max() < 1.15 * steps(CLIP).max()
    assert_array_equal(list(MODEL.stream(loop_length=length, random_state=seed)), loop)


@given(st.integers(3, 20), st.integers(1, 40), st.integers(1, 2))
def test_defaults_shrink_to_fit_a_short_clip(n_frames, length, tau):
    model = ClosedLoopLDS(clip_length=None if tau == 1 else n_frames - 1).fit(CLIP[:n_frames])
    assert len(list(model.stream(loop_length=length, random_state=0))) == length


def test_the_walk_never_plays_across_the_end_of_a_take():
    X, ids = np.concatenate([CLIP[60:], CLIP[:50], CLIP[55:56]]), np.repeat([0, 1, 2], [60, 50, 1])
    sample = ClosedLoopLDS().fit(X, clip_ids=ids).sample(1500, random_state=0)
    assert steps(sample).max() < 1.15 * steps(CLIP).max() < steps(X).max()


def test_equation_five_is_least_squares_on_both_sides():
    model = ClosedLoopLDS(5, n_past=2, n_future=1).fit(CLIP)
    Z = model.states_
    neighbours = np.hstack([Z[:-3], Z[1:-2], Z[3:]])
    expected = Z[2:-1].T @ np.linalg.pinv(neighbours.T)
    assert_allclose(model.coefficients_, expected, atol=1e-8)
    assert_allclose(model.fitting_error_, np.mean((Z[2:-1] - neighbours @ expected.T) ** 2))


def test_the_order_rule_grows_only_while_the_error_falls():
    first_order = ClosedLoopLDS(4).fit(make_lds(300, noise=0, random_state=0))
    assert (first_order.n_past_, first_order.n_future_) == (1, 1)
    assert ClosedLoopLDS(4).fit(CLIP).n_past_ > 1
    assert ClosedLoopLDS(4, order_threshold=0).fit(CLIP).n_past_ == 1


def test_similarity_and_transfer_matrices_are_the_papers():
    model = ClosedLoopLDS(6, gamma=3).fit(CLIP)
    similarity = 1 - cdist(model.states_, model.states_, "cosine")
    odds = np.exp(3 * similarity[1:]) * (1 - np.eye(119, 120))
    assert_allclose(model.similarity_matrix_, similarity, atol=1e-12)
    assert_allclose(model.transfer_matrix_[:-1], odds / odds.sum(axis=1, keepdims=True))


def test_a_periodic_clip_is_rejoined_in_phase():
    model = ClosedLoopLDS().fit(wave(100))
    sample = model.sample(500, random_state=0)
    assert_allclose(sample[20:], sample[:-20], atol=0.02)
    assert classify_poles(model.effective_poles(random_state=0)) == "oscillatory"


def test_join_noise_changes_only_the_joins():
    quiet, noisy = (
        ClosedLoopLDS(20, join_noise=s, method="crossfade").fit(CLIP).sample(500, random_state=0)
        for s in (0, 1)
    )
    assert 0 < (quiet != noisy).any(axis=(1, 2, 3)).mean() < 0.7


def test_running_out_of_sweeps_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        ClosedLoopLDS(10, max_iter=1, tol=1e-9).fit(CLIP).sample(100)


@pytest.mark.parametrize(
    ("params", "needed"), [({"n_past": 6, "n_future": 5}, 12), ({"clip_length": 20}, 21)]
)
def test_too_short_a_clip_is_told_the_length_needed(params, needed):
    with pytest.raises(
        ValueError, match=f"needs at least {needed} consecutive frames, but X has 10"
    ):
        ClosedLoopLDS(**params).fit(CLIP[:10])


SLOW = ripples(200, smooth=4).astype(float)
FED = ClosedLoopLDS(20, n_past=1, n_future=1).fit(SLOW)


def test_auto_takes_the_feedback_where_the_dynamics_can_be_learned():
    chosen = [ClosedLoopLDS(n).fit(CLIP[:61]).method_ for n in (30, 31, None, "cv")]
    assert chosen == ["feedback", "crossfade", "crossfade", "feedback"]


def test_the_sweeps_hide_the_cuts_and_make_new_frames():
    source = FED.inverse_transform(FED.states_)
    swept, cut = (
        m.sample(1500, random_state=0) for m in (FED, ClosedLoopLDS(20, max_iter=0).fit(SLOW))
    )
    assert steps(swept).max() < 1.3 * steps(source).max() < steps(cut).max() / 1.5
    assert_allclose([contrast(swept), motion(swept)], [contrast(source), motion(source)], rtol=0.15)
    assert novelty(cut, source) < 1e-6 < 0.1 < novelty(swept, source)


def test_the_reference_is_clips_of_tau_frames_drawn_by_the_transfer_matrix():
    model = ClosedLoopLDS(6, gamma=3, clip_length=2, max_iter=0).fit(SLOW[:30])
    shown = cdist(model.transform(model.sample(8000, random_state=0)), model.states_).argmin(axis=1)
    at, counts = 0, np.zeros((30, 30))
    while at < len(shown) - 3:
        length = min(2, 30 - shown[at])
        assert shown[at + length - 1] == shown[at] + length - 1
        at += length
        counts[shown[at - 1], shown[at]] += 1
    expected = model.transfer_matrix_[:-1] * counts[:-1].sum(axis=1, keepdims=True)
    assert np.corrcoef(counts[:-1].ravel(), expected.ravel())[0, 1] > 0.9


@pytest.mark.parametrize(
    "change", [{"n_past": 1}, {"n_future": 1}, {"gamma": 2}, {"clip_length": 7}, {"tol": 0.05}]
)
def test_every_setting_of_the_paper_takes_effect(change):
    usual = {"n_past": 2, "n_future": 2}
    a, b = (
        ClosedLoopLDS(5, **p).fit(SLOW).sample(90, random_state=0) for p in (usual, usual | change)
    )
    assert abs(a - b).max() > 0.1


@pytest.mark.parametrize("n_lags", [1, 2])
def test_noisy_sweeps_draw_from_the_causal_model(n_lags):
    rng = np.random.default_rng(0)
    coefficients = np.array([[0.7, 0.5, -0.3, 0], [-0.2, 0.6, 0.1, -0.4]])[:, : 2 * n_lags]
    causal = companion(coefficients, np.array([[1, 0.5], [0.5, 2]]))
    loop, ring = feedback_of([causal], 2), np.zeros((4000, 2))
    chunks = sweep_stream(loop, [ring[:97]] * 42, 25, rng)
    for _ in range(25):
        ring = sweep_ring(loop, ring, rng)
    S = solve_discrete_lyapunov(*causal)
    for Z in (ring, np.vstack(list(chunks))):
        assert_allclose(Z.T @ Z / len(Z), S[:2, :2], atol=0.1 * S.max())
        assert_allclose(Z[1:].T @ Z[:-1] / len(Z), coefficients @ S[:, :2], atol=0.1 * S.max())


@pytest.mark.parametrize("speed", [0, 0.5, -1, 2])
def test_the_feedback_loops_at_any_speed(speed):
    model, usual = edit(FED, speed, intensity=4), FED.sample(600, random_state=0)
    loop, run = (model.sample(600, loop=closed, random_state=0) for closed in (True, False))
    assert steps(loop[[-1, 0]])[0] <= steps(loop).max()
    assert_allclose(
        [motion(loop), motion(run)], 2 * abs(speed) * motion(usual), rtol=0.15, atol=1e-9
    )


def test_a_long_clip_is_replayed_exactly_and_still_has_a_basis():
    X = ripples(340, smooth=0.5)
    given = X.copy()
    model = ClosedLoopLDS().fit(given)
    given[:] = 0
    for replay in (model, edit(model, speed=-1)):
        copies = cdist(flat(replay.sample(100, random_state=0)), flat(X)).min(axis=1) == 0
        assert copies.mean() > 0.7
    assert_allclose((flat(X) - model.mean_) @ model.components_.T, model.states_, atol=0.05)
