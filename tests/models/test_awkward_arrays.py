"""Every estimator gives finite, bounded results on what real arrays hold, and changes none."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import contrast, flat, ripples

import sklearn_dyntex
import sklearn_dyntex as dyntex
from sklearn_dyntex import compression, editing, metrics, persistence

FIVE = [
    dyntex.LinearDynamicTexture,
    dyntex.DMDTexture,
    dyntex.DMDcTexture,
    dyntex.ClosedLoopLDS,
    dyntex.PiecewiseLDS,
]
AWKWARD = {
    "frozen": lambda X: X[:1].repeat(len(X), axis=0),
    "frozen floats": lambda X: X[:1].repeat(len(X), axis=0) / 7,
    "black": np.zeros_like,
    "black bars": lambda X: np.pad(X, ((0, 0), (3, 3), (0, 0), (0, 0))),
    "doubled": lambda X: X[: len(X) // 2].repeat(2, axis=0),
    "saturated": lambda X: np.minimum(X.astype(int) * 2, 255).astype(np.uint8),
    "one bit": lambda X: X > 128,
    "tiny": lambda X: (X * 1e-11).astype(np.float32),
    "offset": lambda X: (X + 1e5).astype(np.float32),
    "three frames": lambda X: X[:3],
    "one pixel": lambda X: X[:, :1, :1, 0],
    "one flash": lambda X: X * (np.arange(len(X)) == 9)[:, None, None, None].astype(np.uint8),
    "ramp": lambda X: X[0] + np.arange(len(X), dtype=float)[:, None, None, None],
}
HOLDERS = {
    "fortran": np.asfortranarray,
    "strided": lambda X: X.repeat(2, axis=0).repeat(2, axis=2)[::2, :, ::2],
    "big-endian": lambda X: X.astype(">f4"),
    "list": list,
    "iterator": iter,
    "pandas": lambda X: pd.DataFrame(X.reshape(len(X), -1)).add_prefix("p"),
}
few = settings(max_examples=3)
clips = st.builds(ripples, st.integers(12, 50), st.just((6, 8, 3)), st.integers(0, 99))


@pytest.mark.parametrize("cls", FIVE)
@pytest.mark.parametrize("kind", AWKWARD)
@few
@given(clips, st.sampled_from([None, 0.9, "cv", 2]), st.sampled_from(["moments", "relocate"]))
def test_results_are_finite_and_bounded(cls, kind, clip, order, stabilize):
    X = AWKWARD[kind](clip)
    X.setflags(write=False)
    model = cls(None if kind == "one pixel" else order, stabilize=stabilize).fit(X)
    mean, spread = (
        flat(X).mean(axis=0),
        np.linalg.norm(flat(X) - flat(X).mean(axis=0), axis=1).max(),
    )
    # Only moment matching promises the contrast.
    bound = (8 if stabilize == "moments" else 1e3) * spread + 1e-6 * np.linalg.norm(mean)
    results = (
        model.sample(300, random_state=0),
        model.reconstruct(X),
        model.denoise(X),
        model.forecast(X, 5),
    )
    for frames in results:
        assert np.linalg.norm(flat(frames) - mean, axis=1).max() <= bound
    assert np.isfinite(model.score_samples(X)).all()


@pytest.mark.parametrize("kind", AWKWARD)
def test_the_functions_on_models_take_them_too(kind, tmp_path):
    clip = ripples(30, (6, 8, 3))
    X, other = AWKWARD[kind](clip), AWKWARD[kind](255 - clip[::-1])
    for cls in (dyntex.LocalDynamicTexture, dyntex.LinearDynamicTexture):
        a, b = cls().fit(X), cls().fit(other)
        for distance in (metrics.kl_divergence, metrics.martin_distance):
            assert 0 <= distance(a, b) < np.inf
            assert distance(a, a) < 1e-2
        assert np.isfinite(a.score(other))
    for speed in (-2.5, 0, 0.5):
        edited = editing.edit(a, speed, 2, (1, 0, 2))
        assert (
            contrast(edited.sample(200, random_state=0))
            <= 5 * contrast(X) + 1e-9 * np.abs(flat(X)).max()
        )
    streamed = dyntex.LinearDynamicTexture().partial_fit(X).partial_fit(X[:1])
    persistence.save_model(streamed, tmp_path / "model")
    assert np.isfinite(persistence.load_model(tmp_path / "model").score(X))
    compression.compress(a, X, tmp_path / "clip")
    error = np.linalg.norm(flat(compression.decompress(tmp_path / "clip")) - flat(X))
    assert error <= contrast(X) * np.sqrt(len(X)) + 0.01 * np.linalg.norm(flat(X))


@pytest.mark.parametrize("cls", FIVE)
@pytest.mark.parametrize("holder", HOLDERS)
@few
@given(clips)
def test_what_holds_the_frames_changes_nothing(cls, holder, clip):
    X = clip.astype(np.float32)
    expected, model = cls(3).fit(X), cls(3).fit(HOLDERS[holder](X))
    assert_allclose(model.score(HOLDERS[holder](X)), expected.score(X), rtol=1e-4)
    assert_allclose(*(flat(m.sample(20, random_state=0)) for m in (model, expected)), atol=0.05)
    assert_array_equal(X, clip)


@pytest.mark.parametrize("cls", FIVE)
@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_units_do_not_matter(cls, scale):
    X = ripples(40, (6, 8, 3)).astype(float)
    plain, scaled = cls(5).fit(X), cls(5).fit(scale * X)
    assert_allclose(
        scaled.sample(50, random_state=0) / scale, plain.sample(50, random_state=0), atol=1e-4
    )
    assert_allclose(scaled.score(scale * X) + X[0].size * np.log(scale), plain.score(X), rtol=1e-6)


def test_an_endless_iterator_is_refused(monkeypatch):
    monkeypatch.setattr("sklearn_dyntex._frames.MAX_BYTES", 10**5)
    with pytest.raises(ValueError, match="may never end"):
        FIVE[0]().fit(FIVE[0]().fit(ripples(20)).stream())


def test_a_reader_that_reuses_its_buffer_is_read_right():
    X = ripples(20)

    def reader(buffer):
        for frame in X:
            buffer[:] = frame
            yield buffer

    assert_array_equal(FIVE[0](3).fit(reader(X[0].copy())).states_, FIVE[0](3).fit(X).states_)


@pytest.mark.parametrize(
    "kind", ["LinearDynamicTexture", "KernelDynamicTexture", "PiecewiseLDS", "TextureSegmenter"]
)
def test_frames_on_another_scale_are_noticed(kind):
    X = ripples(30)
    for training, other in ((X, X / 255), (X / 255, X)):
        model = getattr(sklearn_dyntex, kind)(2).fit(training)
        with pytest.warns(UserWarning, match="one scale of values"):
            model.score(other)
        with warnings.catch_warnings(action="error"):
            for usual in (training, training / 4, 0 * other):
                model.score(usual)
