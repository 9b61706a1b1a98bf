from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import map_coordinates

from sklearn_dyntex.datasets import make_fire, make_smoke, make_water
from sklearn_dyntex.datasets._fields import _TILE, _interpolate

every_scene = pytest.mark.parametrize("make", [make_water, make_fire, make_smoke])


@cache
def long_clip(make):
    """Return 100 grey frames that span 400 at the default speed."""
    return make(100, (48, 64), speed=4, random_state=0).mean(axis=-1)


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


@every_scene
@pytest.mark.parametrize("frame_shape", [(1, 1), (17, 5), (50, 131)])
def test_frames_are_uint8_rgb_of_the_size_asked_for(make, frame_shape):
    X = make(2, frame_shape)
    assert X.shape == (2, *frame_shape, 3)
    assert X.dtype == np.uint8


@every_scene
def test_seed_fixes_the_scene_and_speed_only_its_pace(make):
    X = make(5, (16, 16), random_state=0)
    assert_array_equal(make(3, (16, 16), speed=2, random_state=np.random.RandomState(0)), X[::2])
    assert_array_equal(make(2, (16, 16), speed=0, random_state=0), X[[0, 0]])
    assert not np.array_equal(make(1, (16, 16), random_state=1), X[:1])


@every_scene
def test_small_frame_is_a_thumbnail_of_the_large_one(make):
    large = make(1, (128, 160), random_state=0).reshape(16, 8, 16, 10, 3).mean(axis=(1, 3))
    small = make(1, (16, 16), random_state=0)[0]
    # Not exact: a coarse canvas drops the ripples that it cannot resolve.
    assert rms(small - large) < 0.25 * large.std()


@pytest.mark.parametrize(("make", "order"), [(make_water, [0, 1, 2]), (make_fire, [2, 1, 0])])
def test_water_is_blue_and_fire_is_red(make, order):
    assert make(1, (16, 16), random_state=0).mean(axis=(0, 1, 2)).argsort().tolist() == order


@pytest.mark.parametrize(
    ("make", "rises"), [(make_water, False), (make_fire, True), (make_smoke, True)]
)
def test_fire_and_smoke_rise_and_waves_approach(make, rises):
    X = long_clip(make) - long_clip(make).mean(axis=0)
    upward, downward = np.sum(X[:-1, 1:] * X[1:, :-1]), np.sum(X[:-1, :-1] * X[1:, 1:])
    assert upward > 1.2 * downward if rises else downward > 1.2 * upward


@every_scene
def test_motion_is_smooth(make):
    X = make(10, (48, 64), random_state=0).mean(axis=-1)
    # Independent frames would give a ratio of 1.4.
    assert 0.1 < rms(np.diff(X, axis=0)) / rms(long_clip(make).std(axis=0)) < 0.5


@every_scene
def test_clip_never_returns_to_an_earlier_frame(make):
    X = long_clip(make).reshape(100, -1)
    correlations = np.corrcoef(X - X.mean(axis=0))
    assert np.triu(correlations, k=10).max() < 0.75


@every_scene
def test_first_frames_have_the_law_of_later_ones(make):
    first = np.concatenate([make(1, (48, 64), random_state=seed) for seed in range(20)]).mean(
        axis=-1
    )
    later = long_clip(make)[20:]
    assert_allclose(first.mean(), later.mean(), rtol=0.1)
    assert_allclose(rms(first.std(axis=0)), rms(later.std(axis=0)), rtol=0.2)


def test_interpolation_wraps_as_scipy_does():
    rng = np.random.default_rng(0)
    tile, (x, y) = rng.normal(size=(_TILE, _TILE)), rng.uniform(-500, 500, (2, 2000))
    expected = map_coordinates(tile, [y, x], order=1, mode="grid-wrap")
    assert_allclose(_interpolate(tile, x, y), expected, atol=1e-5)


@pytest.mark.parametrize(
    "arguments",
    [
        {"n_frames": -1},
        {"frame_shape": 64},
        {"frame_shape": (48, 64, 3)},
        {"frame_shape": (48.0, 64)},
        {"speed": -1},
        {"speed": np.inf},
        {"speed": "fast"},
    ],
)
def test_bad_argument_is_named_with_its_value(arguments):
    ((name, value),) = arguments.items()
    with pytest.raises(ValueError, match=name) as error:
        make_fire(**arguments)
    assert f"{name}={value!r}" in str(error.value)
