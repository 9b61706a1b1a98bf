import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from stored import CLIP, CLIPS, MODELS
from threadpoolctl import ThreadpoolController, threadpool_limits

from sklearn_dyntex import LinearDynamicTexture, editing, metrics
from sklearn_dyntex._statespace.threads import one_blas_thread

BLAS = ThreadpoolController().select(user_api="blas")


def limits():
    return {pool["num_threads"] for pool in BLAS.info()}


@pytest.mark.parametrize(
    "job",
    [
        *(MODELS[name] for name in ("svm", "piecewise", "streamed", "edited")),
        lambda: MODELS["dmd"]().amplitudes_,
        lambda: next(MODELS["closed-loop"]().stream()),
        lambda: editing.LiveStream(MODELS["dmd"]()).update(speed=2),
        lambda: metrics.pairwise_distances([LinearDynamicTexture(2).fit(c) for c in CLIPS]),
    ],
)
def test_small_matrices_meet_one_blas_thread(job, monkeypatch):
    seen, eigh = set(), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda a: seen.update(limits()) or eigh(a))
    with threadpool_limits(2):
        job()
        assert (seen, limits()) == ({1}, {2})


def test_the_limit_returns_after_an_error_and_after_holds_that_overlap():
    with threadpool_limits(2):
        with pytest.raises(ValueError, match="needs at least"):
            LinearDynamicTexture(99).fit(CLIP)
        with one_blas_thread:
            other = threading.Thread(target=one_blas_thread.__enter__)
            other.start()
            other.join()
        assert limits() == {1}
        one_blas_thread.__exit__()
        assert limits() == {2}


def test_threads_change_no_frame_and_no_score():
    X = np.random.default_rng(0).integers(0, 256, (40, 120_000), dtype=np.uint8)
    model, results = LinearDynamicTexture(3).fit(X), []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            results.append((model.sample(40, random_state=0), model.score_samples(X)))
    for pair in zip(*results, strict=True):
        assert_array_equal(*pair)
