"""The cross-fade's walk, its joins and its slow motion, and loops of any length."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import contrast, motion, ripples, steps
from scipy.ndimage import gaussian_filter
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import ClosedLoopLDS, pipeline
from sklearn_dyntex._pictures.crossfade import walk as walking
from sklearn_dyntex._pictures.crossfade.joins import plan_join
from sklearn_dyntex._pictures.crossfade.retiming import retime_frames
from sklearn_dyntex._pictures.crossfade.walk import prepare, walk
from sklearn_dyntex.editing import edit
from sklearn_dyntex.preprocessing import DetailRestorer


def one_take(states, clip_length=10):
    return prepare(states, np.arange(len(states)) == 0, clip_length, gamma=20)


@given(
    st.lists(st.integers(1, 40), min_size=1, max_size=3).filter(lambda sizes: max(sizes) > 2),
    st.integers(1, 20),
    st.integers(1, 300),
    st.integers(0, 99),
)
def test_the_runs_of_a_loop_add_up_and_stay_within_takes(sizes, clip_length, length, seed):
    rng = np.random.default_rng(seed)
    take = np.repeat(np.arange(len(sizes)), sizes)
    states = rng.standard_normal((len(take), 3)).cumsum(axis=0)
    source = prepare(states, np.diff(take, prepend=-1) > 0, clip_length, gamma=20)
    runs = list(walk(source, rng, length))
    assert sum(run.exit - run.entry for run in runs) == length
    assert all(take[run.entry] == take[run.exit - 1] for run in runs)


def test_the_calm_part_of_a_clip_gets_its_share_and_no_more(monkeypatch):
    states = gaussian_filter(np.random.default_rng(0).standard_normal((150, 40)), (1, 0))
    states[100:] = 0.2 * states[100:] + 1

    def calm_share(seed):
        runs = islice(walk(one_take(states), np.random.default_rng(seed)), 40)
        return np.mean(np.concatenate([np.arange(*run) for run in runs]) >= 100)

    assert_allclose([calm_share(seed) for seed in range(4)], 1 / 3, atol=0.08)
    monkeypatch.setattr(walking, "_EVENNESS", 0)
    assert max(abs(calm_share(seed) - 1 / 3) for seed in range(4)) > 0.3


@pytest.mark.parametrize("n_frames", [15, 60])
def test_even_a_pure_drift_has_no_fixed_period(n_frames):
    source = one_take(np.arange(n_frames, dtype=float)[:, None], n_frames // 6)
    runs = islice(walk(source, np.random.default_rng(0)), 60)
    shown = np.concatenate([np.arange(*run) for run in runs])
    assert max(np.mean(shown[lag:] == shown[:-lag]) for lag in range(1, len(shown) // 2)) < 0.7


def test_each_place_changes_over_when_the_runs_agree_there():
    noise = np.random.default_rng(0).standard_normal((2, 11, 20, 40, 1))
    old, new = noise
    # Frame t of the join is old[t + 1] and new[t]. Each half agrees for two frames.
    new[1:3, :, :20] = old[2:4, :, :20]
    new[7:9, :, 20:] = old[8:10, :, 20:]
    weights = plan_join(old, new)
    assert_allclose(weights[:, 10, 5], np.arange(10) >= 2, atol=0.01)
    assert_allclose(weights[:, 10, 35], np.arange(10) >= 8, atol=0.01)


def test_a_jump_that_no_cut_could_hide_is_dissolved():
    weights = plan_join(np.zeros((10, 4, 4, 1)), np.ones((10, 4, 4, 1)))
    assert_allclose(weights[:, 2, 2], np.arange(1, 10) / 10, atol=1e-6)


def test_a_frame_in_between_shows_a_moving_picture_halfway():
    picture = gaussian_filter(np.random.default_rng(0).standard_normal((60, 90, 4)), (1.5, 1.5, 0))
    before, halfway, after = (np.roll(picture, (shift, 2 * shift), (0, 1)) for shift in range(3))
    first, between = retime_frames([before, after], 0.5, np.zeros_like(picture))
    inner = np.s_[8:-8, 8:-8]
    assert_array_equal(first, before)
    assert np.std((between - halfway)[inner]) < 0.2 * np.std((before + after) / 2 - halfway)


@pytest.mark.parametrize("speed", [0.25, 0.5, -0.7, 1.5])
@pytest.mark.parametrize("order", [None, 30])
def test_the_cross_fade_loops_at_any_speed(speed, order):
    clip = ripples(90, (10, 12, 4), smooth=3)
    model = edit(ClosedLoopLDS(order, method="crossfade").fit(clip), speed)
    loop = model.sample(241, loop=True, random_state=0)
    assert steps([*loop, loop[0]]).max() < 1.4 * abs(speed) * steps(clip).max()
    assert_allclose(motion(loop), abs(speed) * motion(clip), rtol=0.2)
    assert_allclose(contrast(loop), contrast(clip), rtol=0.15)


@pytest.mark.parametrize("order", [None, 5])
@pytest.mark.parametrize("speed", [1, 0.5])
def test_a_loop_too_long_to_plan_or_to_hold_starts(order, speed):
    model = edit(ClosedLoopLDS(order).fit(ripples(40)), speed)
    assert motion(list(islice(model.stream(loop_length=10**12, random_state=0), 100))) > 0


@pytest.mark.parametrize("speed", [1, 0.9])
def test_a_streamed_loop_of_the_feedback_has_no_seam(speed):
    clip = ripples(200, (6, 6), smooth=4).astype(float)
    model = edit(ClosedLoopLDS(10, n_past=1, n_future=1).fit(clip), speed)
    loop = model.sample(1500, loop=True, random_state=0)
    assert len(list(model.stream(loop_length=1500, random_state=0))) == 1500
    # The two ends of the stream meet among the last frames.
    assert steps([*loop[-300:], loop[0]]).max() < 1.2 * steps(loop[:-300]).max()


@pytest.mark.parametrize("n_frames", [1, 2, 7, 50])
def test_a_loop_stays_closed_through_restored_detail(n_frames):
    clip = ripples(70, (24, 32, 3), smooth=4)
    fitted = make_pipeline(DetailRestorer(), ClosedLoopLDS(12)).fit(clip)
    loop = pipeline.sample(fitted, n_frames, loop=True, random_state=0)
    assert (loop.shape, loop.dtype) == ((n_frames, 24, 32, 3), np.uint8)
    if n_frames == 50:
        unclosed = fitted[0].inverse_transform(fitted[1].sample(50, loop=True, random_state=0))
        jump = steps(unclosed[[-1, 0]])[0]
        assert steps([*loop, loop[0]]).max() < 1.2 * steps(unclosed).max() < jump
