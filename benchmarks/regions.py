"""Segmenting mosaics of textures."""

from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter
from sklearn.metrics import rand_score

from benchmarks.common import table, textures
from sklearn_dyntex import TextureSegmenter
from sklearn_dyntex.preprocessing import ColorConverter

SIDE, N_FRAMES, N_MOSAICS = 64, 60, 15


def busiest_window(X: np.ndarray) -> np.ndarray:
    grey = ColorConverter("grey").fit_transform(X[:N_FRAMES])
    motion = uniform_filter(np.abs(np.diff(grey, axis=0)).mean(axis=0), SIDE, origin=-SIDE // 2)
    motion = motion[: len(motion) - SIDE + 1, : motion.shape[1] - SIDE + 1]
    top, left = np.unravel_index(motion.argmax(), motion.shape)
    window = grey[:, top : top + SIDE, left : left + SIDE]
    return 128 + 30 * (window - window.mean()) / window.std()


def mosaic(windows: list[np.ndarray], count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Fill curved sectors about an off-centre point with different textures."""
    rng = np.random.default_rng([count, seed])
    y, x = np.mgrid[:SIDE, :SIDE] / SIDE - rng.uniform(0.35, 0.65, (2, 1, 1))
    turns = np.arctan2(y, x) / (2 * np.pi) + rng.random() + rng.uniform(-0.4, 0.4) * np.hypot(y, x)
    labels = (turns % 1 * count).astype(int)
    return np.choose(
        labels, [windows[k] for k in rng.choice(len(windows), count, replace=False)]
    ), labels


def run(data: Path) -> None:
    windows = [
        busiest_window(X) for name, X in textures(data, stationary=True).items() if name != "lights"
    ]
    rows = []
    for count in (2, 3, 4):
        scores = []
        for X, truth in (mosaic(windows, count, seed) for seed in range(N_MOSAICS)):
            told, free = (TextureSegmenter(k, random_state=0).fit(X) for k in (count, None))
            scores.append(
                [
                    *(rand_score(truth.ravel(), m.labels_.ravel()) for m in (told, free)),
                    free.n_regions_ == count,
                ]
            )
        given, found, right = np.mean(scores, axis=0)
        rows.append((count, given, found, f"{right * N_MOSAICS:.0f} of {N_MOSAICS}"))
    table(
        "Mosaics: mean Rand index",
        ("textures", "number given", "number found", "number right"),
        rows,
    )
