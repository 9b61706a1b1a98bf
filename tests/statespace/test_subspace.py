import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import svds
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_dyntex import LinearDynamicTexture
from sklearn_dyntex._statespace.pixels import factorization, subspace
from sklearn_dyntex._statespace.pixels.tiles import project, render


def with_spectrum(shape, singular, seed=0):
    rng = np.random.default_rng(seed)
    left = rng.standard_normal((shape[0], len(singular)))
    left = np.linalg.qr(left - left.mean(axis=0))[0]
    return left * singular @ np.linalg.qr(rng.standard_normal((shape[1], len(singular))))[0].T


@given(st.integers(6, 40), st.integers(6, 40), st.booleans(), st.sampled_from(["u1", "f4", "f8"]))
def test_subspace_is_that_of_a_plain_svd(n_frames, n_features, center, dtype):
    X = np.random.default_rng(n_frames).uniform(0, 255, (n_frames, n_features)).astype(dtype)
    model = LinearDynamicTexture(4, center=center).fit(X)
    centred = X - center * X.mean(axis=0, dtype=float)
    _, singular, basis = np.linalg.svd(centred, full_matrices=False)
    tolerance = 1e-9 if dtype == "f8" else 2e-4
    assert model.components_.dtype == model.mean_.dtype == ("f8" if dtype == "f8" else "f4")
    assert_allclose(model.singular_values_, singular[:4], rtol=tolerance)
    assert_allclose(abs(model.components_ @ basis[:4].T), np.eye(4), atol=20 * tolerance)
    assert_allclose(model.transform(X), model.states_, atol=tolerance * singular[0])


@pytest.mark.parametrize("shape", [(30, 500), (500, 30)])
@pytest.mark.parametrize(("dtype", "decades"), [("f4", 4), ("f8", 10)])
def test_components_near_the_precision_floor_stay_exact(shape, dtype, decades):
    singular = np.logspace(0, -decades, 8)
    model = LinearDynamicTexture(8).fit(with_spectrum(shape, singular).astype(dtype))
    assert_allclose(model.singular_values_, singular, rtol=1e-3)
    assert_allclose(model.components_ @ model.components_.T, np.eye(8), atol=1e-5)


@pytest.mark.parametrize("scale", [1e-30, 1e25])
def test_float32_whose_squares_leave_its_range_is_still_fitted(scale):
    X = with_spectrum((20, 50), np.array([3.0, 2, 1]) * scale).astype("f4")
    assert_allclose(LinearDynamicTexture(3).fit(X).singular_values_ / scale, [3, 2, 1], rtol=1e-4)


@pytest.mark.parametrize("shape", [(400, 3000), (3000, 400)])
@pytest.mark.parametrize("center", [True, False])
def test_the_route_for_long_and_large_clips_matches_the_svd(monkeypatch, shape, center):
    monkeypatch.setattr(factorization, "_CHEAP_SIDE", 0)
    monkeypatch.setattr(factorization, "_factor_exactly", None)
    X = 1 + with_spectrum(shape, 100 / np.arange(1, 201))
    clip = subspace.embed(X, 5, center)
    centred = X - center * X.mean(axis=0)
    found = np.linalg.norm(clip.coordinates, axis=0)
    assert_allclose(found[:5], np.linalg.svd(centred, compute_uv=False)[:5], rtol=1e-3)
    energy = (clip.coordinates**2).sum(axis=1) + clip.outside
    assert_allclose(energy, (centred**2).sum(axis=1), rtol=1e-8)
    mean, basis = clip.lift(np.eye(5, len(found)))
    assert_allclose((X - mean) @ basis.T, clip.coordinates[:, :5], atol=1e-7)


def test_a_memory_mapped_clip_is_never_copied(tmp_path):
    X = np.random.default_rng(0).integers(0, 256, (200, 200, 200, 3), dtype=np.uint8)
    np.save(tmp_path / "clip.npy", X)
    mapped = np.load(tmp_path / "clip.npy", mmap_mode="r")
    tracemalloc.start()
    LinearDynamicTexture(4).fit(mapped).score(mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


def test_threads_change_nothing_and_are_handed_back():
    X = np.random.default_rng(0).integers(0, 256, (40, 120_000), dtype=np.uint8)
    bases = []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            before = threadpool_info()
            model = LinearDynamicTexture(3).fit(X)
            assert threadpool_info() == before
        bases.append(model.components_)
    assert_allclose(*bases, atol=1e-8)
    centred = X - X.mean(axis=0)
    expected = np.linalg.eigvalsh(centred @ centred.T)[:-4:-1]
    assert_allclose(model.singular_values_**2, expected, rtol=1e-5)


def test_a_tiny_residual_is_not_lost_to_cancellation():
    basis, mean = np.eye(2, 6, dtype="f4"), np.zeros(6, "f4")
    frames = np.array([[1e3, -2e3, 1e-3, 0, 0, 0]], "f4")
    assert_allclose(project(frames, mean, basis)[1], [1e-6], rtol=1e-5)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i4", "i8", "u8", "f2", "?"])
def test_rendering_rounds_and_never_wraps(dtype):
    values = np.array([[-1e30], [0.4], [0.6], [1e30]])
    out = render(values, np.zeros(1, "f4"), np.ones((1, 1), "f4"), np.empty((4, 1), dtype)).ravel()
    expected = [0.4, 0.6] if dtype == "f2" else [0, 1]
    assert_allclose(out[1:3].astype(float), expected, rtol=1e-3)
    assert out[0] <= out[1] < out[2] <= out[3]
    assert np.isfinite(out.astype(float)).all()


def test_probes_find_motion_that_the_sampled_pixels_miss():
    """All the strong components lie in one strip of pixels, which no sample includes."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2100, 4096), np.float32)
    X[:, 600:1000] += rng.standard_normal((2100, 5)) @ rng.standard_normal((5, 400)) / 3
    exact = svds(X - X.mean(axis=0), 5, return_singular_vectors=False, random_state=0)
    found = np.linalg.norm(subspace.embed(X, 5).coordinates[:, :5], axis=0)
    assert_allclose(found, np.sort(exact)[::-1], rtol=0.02)
