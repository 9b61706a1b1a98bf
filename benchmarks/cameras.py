"""Recognising a scene after the camera has changed."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import zoom

from benchmarks.common import shaken, table
from sklearn_dyntex import DynamicTextureClassifier, LocalDynamicTexture
from sklearn_dyntex.io import read_video, write_video

MANY_CAMERAS = LocalDynamicTexture(n_scales=3, normalize=True, summarize=True)


def recoded(X: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        write_video(f"{folder}/clip.mp4", X[:, : X.shape[1] // 2 * 2], crf=28)
        return read_video(f"{folder}/clip.mp4", grey=True)


CHANGES = {
    "gain 0.6": lambda X: 0.6 * X,
    "offset 30": lambda X: np.minimum(X + 30.0, 255),
    "noise of sigma 3": lambda X: X + np.random.default_rng(0).normal(0, 3, X.shape),
    "H.264 at crf 28": recoded,
    "mirrored": lambda X: X[:, :, ::-1],
    "scaled to 0.7": lambda X: zoom(X, (1, 0.7, 0.7), order=1),
    "every second frame": lambda X: X[::2],
    "shaken": lambda X: shaken(X, np.random.default_rng(0)),
}


def halves(data: Path) -> tuple[tuple[np.ndarray, ...], ...]:
    """Return the first and second halves of the texture clips, grey and at most 192 wide."""
    clips = [
        read_video(path, n_frames=75 if path.stem == "rapids" else 100, size=192, grey=True)
        for path in sorted((data / "textures").iterdir())
    ]
    return tuple(zip(*(np.array_split(X, 2) for X in clips), strict=True))


def run(data: Path) -> None:
    first, second = halves(data)
    labels = np.arange(len(first))
    altered = [list(map(change, second)) for change in CHANGES.values()]
    classifiers = {
        "default": DynamicTextureClassifier(),
        "`--many-cameras`": DynamicTextureClassifier(MANY_CAMERAS),
        '`metric="kl"`': DynamicTextureClassifier(metric="kl"),
    }
    columns = []
    for classifier in classifiers.values():
        classifier.fit(first, labels)
        scores = [classifier.score(clips, labels) for clips in altered]
        columns.append([f"{score:.1%}" for score in (*scores, np.mean(scores))])
    rows = zip([*CHANGES, "mean"], *columns, strict=True)
    table("Altered scenes: accuracy", ("change", *classifiers), rows)
