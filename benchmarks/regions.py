"""Segmenting mosaics of textures."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import table, textures
from sklearn_dyntex import TextureSegmenter
from sklearn_dyntex.preprocessing import ColorConverter

SIDE, N_FRAMES, N_MOSAICS = 64, 60, 15
COUNTS = (2, 3, 4)
# The blur of each sector's weight, in pixels. A feathered border leaves no seam to find.
BORDERS = {"feathered": 1.5, "hard": 0.0}

Mosaic = tuple[np.ndarray, np.ndarray]  # a clip, and the true label of each pixel


def busiest_window(X: np.ndarray) -> np.ndarray:
    """Return the grey square that moves most, with mean 128 and standard deviation 30."""
    grey = ColorConverter("grey").fit_transform(X[:N_FRAMES])
    motion = uniform_filter(np.abs(np.diff(grey, axis=0)).mean(axis=0), SIDE, origin=-SIDE // 2)
    motion = motion[: len(motion) - SIDE + 1, : motion.shape[1] - SIDE + 1]
    top, left = np.unravel_index(motion.argmax(), motion.shape)
    window = grey[:, top : top + SIDE, left : left + SIDE]
    return 128 + 30 * (window - window.mean()) / window.std()


def mosaics(windows: list[np.ndarray], count: int, blur: float) -> Iterator[Mosaic]:
    """Fill `count` curved sectors about an off-centre point with different textures."""
    for seed in range(N_MOSAICS):
        rng = np.random.default_rng([count, seed])
        y, x = np.mgrid[:SIDE, :SIDE] / SIDE - rng.uniform(0.35, 0.65, (2, 1, 1))
        turns = np.arctan2(y, x) / (2 * np.pi) + rng.random()
        turns += rng.uniform(-0.4, 0.4) * np.hypot(y, x)
        labels = (turns % 1 * count).astype(int)
        clip = np.zeros((N_FRAMES, SIDE, SIDE))
        for label, chosen in enumerate(rng.choice(len(windows), count, replace=False)):
            clip += gaussian_filter((labels == label).astype(float), blur) * windows[chosen]
        yield clip, labels


def random_features() -> AbstractContextManager[object]:
    """Put noise in place of the texture model. What is left finds only seams and colours."""
    rng = np.random.default_rng(0)

    def noise(covariances: np.ndarray, whiten: np.ndarray) -> np.ndarray:
        return rng.standard_normal(covariances.shape[:-1])

    return patch("sklearn_dyntex.models._segmenter.tangent_vectors", noise)


def accuracy(cases: list[Mosaic], n_regions: int | None) -> tuple[float, int]:
    """Return the mean adjusted Rand index, and how often the number of regions is right."""
    scores, n_right = [], 0
    for clip, truth in cases:
        model = TextureSegmenter(n_regions, random_state=0).fit(clip)
        scores.append(adjusted_rand_score(truth.ravel(), model.labels_.ravel()))
        n_right += int(model.n_regions_ == truth.max() + 1)
    return float(np.mean(scores)), n_right


def rows(windows: list[np.ndarray]) -> Iterator[tuple[object, ...]]:
    """Yield the results for each kind of border and each number of textures."""
    for border, blur in BORDERS.items():
        for count in COUNTS:
            cases = list(mosaics(windows, count, blur))
            given, _ = accuracy(cases, count)
            found, n_right = accuracy(cases, None)
            with random_features():
                ablated, _ = accuracy(cases, count)
            yield border, count, given, ablated, found, f"{n_right} of {N_MOSAICS}"


def run(data: Path) -> None:
    clips = textures(data, stationary=True)
    windows = [busiest_window(X) for name, X in clips.items() if name != "lights"]
    header = (
        "borders",
        "textures",
        "number given",
        "the same, with random features",
        "number found",
        "number right",
    )
    table("Mosaics: mean adjusted Rand index", header, rows(windows))
