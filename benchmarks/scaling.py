"""How time and memory grow with the pixels and with the frames."""

import tracemalloc
from collections import deque
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.common import added_bytes, footage, product_seconds, seconds, table, textures
from sklearn_dyntex import ClosedLoopLDS, LinearDynamicTexture
from sklearn_dyntex.metrics import synthesis_error


def costs(X: np.ndarray) -> dict[str, tuple[float, float]]:
    """Return each method's time, and its added memory over the model plus the output."""
    model = LinearDynamicTexture(50).fit(X)
    size = model.components_.nbytes + model.mean_.nbytes
    jobs = {
        "fit": (lambda: LinearDynamicTexture(50).fit(X), 0),
        "score": (lambda: model.score(X), 0),
        "sample": (lambda: model.sample(len(X)), X.nbytes),
        "stream": (lambda: deque(islice(model.stream(), len(X)), maxlen=0), 0),
    }
    return {
        name: (seconds(job, 5), added_bytes(job) / (size + out))
        for name, (job, out) in jobs.items()
    }


def stream_growth(model: LinearDynamicTexture | ClosedLoopLDS) -> float:
    stream, peaks = model.stream(random_state=0), []
    tracemalloc.start()
    for count in (2_000, 98_000):
        deque(islice(stream, count), maxlen=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    return peaks[1] / peaks[0]


def chunked_error(X: np.ndarray) -> float:
    chunked = LinearDynamicTexture(30)
    for start in range(0, len(X), 25):
        chunked.partial_fit(X[start : start + 25])
    fits = chunked, LinearDynamicTexture(30).fit(X)
    errors = [synthesis_error(X, m.inverse_transform(m.transform(X))) for m in fits]
    return errors[0] / errors[1]


def probed_error(X: np.ndarray) -> float:
    """Compare the linear-time route's residual with that of the exact Gram matrix."""
    centred = X.reshape(len(X), -1).astype(np.float32)
    centred -= centred.mean(axis=0)
    energy = np.linalg.eigvalsh((centred @ centred.T).astype(float))
    kept = LinearDynamicTexture(50).fit(X).explained_variance_ratio_.sum()
    return float(np.sqrt((1 - kept) / (energy[:-50].sum() / energy.sum())))


def run(data: Path) -> None:
    long = footage(data, 1500)
    usual, wide, longer = costs(footage(data)), costs(footage(data, size=(696, 1012))), costs(long)
    table(
        "Ten times the pixels, and ten times the frames",
        (
            "method",
            "time, pixels",
            "time, frames",
            "memory, usual",
            "memory, pixels",
            "memory, frames",
        ),
        [
            (
                f"`{n}`",
                wide[n][0] / usual[n][0],
                longer[n][0] / usual[n][0],
                usual[n][1],
                wide[n][1],
                longer[n][1],
            )
            for n in usual
        ],
    )
    hd = LinearDynamicTexture(50).fit(footage(data, 100, (1080, 1920)))
    bare, X = product_seconds(64, hd.components_, 3), footage(data)
    stream = seconds(lambda: deque(islice(hd.stream(), 64), maxlen=0), 3)
    table(
        "Large jobs",
        ("measure", "ratio"),
        [
            ("1080p `sample` / bare product", seconds(lambda: hd.sample(64), 3) / bare),
            ("1080p `stream` / bare product", stream / bare),
            (
                "peak memory of a linear stream, 100,000 frames / 2,000",
                stream_growth(LinearDynamicTexture(50).fit(X)),
            ),
            ("the same for a closed loop", stream_growth(ClosedLoopLDS().fit(X))),
            ("error of the linear-time route / exact, 1,500 frames", probed_error(long)),
            (
                "error of `partial_fit` / `fit`, worst texture clip",
                max(map(chunked_error, textures(data).values())),
            ),
        ],
    )
