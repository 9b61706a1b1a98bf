"""Time and memory beside peers and bare products, in one run."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from joblib import cpu_count
from pydmd import DMD
from pykalman import KalmanFilter
from scipy.linalg import solve_discrete_lyapunov, svd
from sklearn.decomposition import PCA
from threadpoolctl import threadpool_limits

from benchmarks.common import added_bytes, footage, product_seconds, seconds, table
from sklearn_dyntex import (
    ClosedLoopLDS,
    DMDcTexture,
    DMDTexture,
    LinearDynamicTexture,
    PiecewiseLDS,
)
from sklearn_dyntex.editing import edit
from sklearn_dyntex.plotting import TextureEditor

Rows = Iterator[tuple[Any, ...]]
HEADER = ("measure", "ratio")


def layouts(frames: np.ndarray, dtype: str) -> Iterator[np.ndarray]:
    """Yield pixels by frames, which LAPACK factors faster than its transpose, in either order."""
    return (np.array(frames.T, dtype, order=order) for order in "CF")


def fit_floor(frames: np.ndarray, weights: np.ndarray) -> float:
    """Time the two products that `fit` cannot avoid, with each core on its own share of pixels."""

    def products(strips: list[np.ndarray]) -> None:
        for strip in strips:
            _ = strip @ strip.T, weights @ strip

    times = []
    with threadpool_limits(1), ThreadPoolExecutor(cpu_count()) as pool:
        for n_strips in (1, 30):  # Whole, and in strips that fit the cache.
            shares = [
                [strip.copy() for strip in np.array_split(share, n_strips, axis=1)]
                for share in np.array_split(frames, cpu_count(), axis=1)
            ]
            times.append(seconds(lambda shares=shares: list(pool.map(products, shares)), 15))
    return min(times)


def linear(X: np.ndarray, small: np.ndarray) -> Rows:
    model, flat = LinearDynamicTexture(50), X.reshape(len(X), -1)
    centred = flat - flat.mean(axis=0)
    single, weights = centred.astype(np.float32), np.ones((50, len(X)), np.float32)
    fit = seconds(lambda: model.fit(X), 15)
    for dtype in ("float64", "float32"):
        slow = min(
            seconds(lambda Y=Y: svd(Y, full_matrices=False, check_finite=False), 2)
            for Y in layouts(centred, dtype)
        )
        yield f"{dtype} SVD / `fit`", slow / fit
    bare = fit_floor(single, weights)
    yield "`fit` / its two bare products", fit / bare
    pca = PCA(50, svd_solver="randomized", random_state=0)
    yield (
        "randomized PCA on float32 / `fit`",
        min(seconds(lambda Y=Y: pca.fit(Y.T), 2) for Y in layouts(single, "f4")) / fit,
    )
    peak = added_bytes(lambda: LinearDynamicTexture(50).fit(X))
    yield "memory added by `fit` / basis", peak / model.components_.nbytes
    sample = seconds(lambda: model.sample(300))
    yield ("`sample(300)` / bare product", sample / product_seconds(300, model.components_))
    basis = model.components_
    bare = min(seconds(lambda: single @ basis.T), seconds(lambda: basis @ single.T))
    for method in (model.transform, model.score):
        yield f"`{method.__name__}` / bare product", seconds(lambda m=method: m(X), 15) / bare
    change = seconds(lambda: edit(model, 1.7, 2, (1, 2, 0.5)), 25)
    ten = seconds(lambda: model.inverse_transform(model.states_[:10]), 25)
    yield "`edit` / rendering ten frames", change / ten
    yield "editor's frame rate / stored frames'", editor_share(model, X)

    rows = small.reshape(len(small), -1).astype(float)
    model = LinearDynamicTexture(20).fit(rows)
    A, Q = model.transition_matrix_, model.transition_covariance_
    noise, start = model.noise_variance_ * np.eye(rows.shape[1]), solve_discrete_lyapunov(A, Q)
    peer = KalmanFilter(
        A, model.components_.T, Q, noise, np.zeros(20), model.mean_, np.zeros(20), start
    )
    np.testing.assert_allclose(peer.loglikelihood(rows), model.score(rows) * len(rows), rtol=1e-6)
    ratio = seconds(lambda: peer.loglikelihood(rows), 1) / seconds(lambda: model.score(rows))
    yield "pykalman / `score`, 16 x 16 grey, 20 states", ratio


def editor_share(model: LinearDynamicTexture, stored: np.ndarray) -> float:
    """Compare the editor with itself showing frames from memory, on the Agg canvas."""
    matplotlib.use("Agg")
    editor = TextureEditor(model)
    editor.figure.canvas.draw()
    streams = {"live": editor._stream, "stored": cycle(stored)}
    times = dict.fromkeys(streams, np.inf)
    # Drawing is quicker in some spells than in others, so the two take turns.
    for name in list(streams) * 8:
        editor._stream = streams[name]
        times[name] = min(times[name], seconds(editor.step, 20))
    return times["stored"] / times["live"]


def modal(X: np.ndarray) -> Rows:
    flat, fit = X.reshape(len(X), -1), seconds(lambda: DMDTexture(50).fit(X))

    def peer(snapshots: np.ndarray) -> None:
        with warnings.catch_warnings(action="ignore"):
            DMD(svd_rank=50).fit(snapshots)

    slow = min(seconds(partial(peer, Y), 2) for Y in layouts(flat, "float32"))
    yield "PyDMD / `DMDTexture.fit`", slow / fit
    paper = seconds(lambda: DMDTexture(50, center=False, stabilize=None).fit(X))
    yield "the same, for the paper's uncentred model", slow / paper
    peak = added_bytes(partial(peer, next(layouts(flat, "float32"))))
    share = added_bytes(lambda: DMDTexture(50).fit(X)) / peak
    yield "memory added by `DMDTexture.fit` / PyDMD's", share
    yield ("`DMDcTexture.fit` / `DMDTexture.fit`", seconds(lambda: DMDcTexture(50).fit(X)) / fit)


def resequencing(base: np.ndarray, repeats: int) -> Rows:
    n = len(base)
    X = base.copy()
    X[n // 3 : 2 * n // 3] = 255 - X[n // 3 : 2 * n // 3, ::-1]
    pieces, one = (
        seconds(lambda m=m: m.fit(X), repeats) for m in (PiecewiseLDS(15), LinearDynamicTexture(15))
    )
    yield f"`PiecewiseLDS.fit` / `LinearDynamicTexture.fit`, {n} frames", pieces / one
    model = ClosedLoopLDS().fit(base)
    ratio = seconds(lambda: model.sample(n), repeats) / product_seconds(
        n, model.components_, repeats
    )
    yield f"`ClosedLoopLDS.sample` / bare product, {n} frames", ratio


def run(data: Path) -> None:
    X, small = footage(data), footage(data, size=(16, 16))[..., 1]
    table("150 colour frames of 320 x 220, 50 states", HEADER, [*linear(X, small), *modal(X)])
    usual = resequencing(footage(data, 240, (288, 352)), 3)
    long = resequencing(footage(data, 2400, (288, 352)), 1)
    table("Colour frames of 352 x 288", HEADER, [*usual, *long])
