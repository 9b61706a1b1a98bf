"""Accuracy on the traffic set and the scene benchmark, and the cost of distances."""

import csv
import tempfile
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.linalg import subspace_angles
from scipy.ndimage import gaussian_filter
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, PredefinedSplit, cross_val_predict

from benchmarks.common import added_bytes, seconds, small_textures, table, textures
from sklearn_dyntex import DynamicTextureClassifier as Classifier
from sklearn_dyntex import (
    DynamicTextureClustering,
    KernelDynamicTexture,
    LinearDynamicTexture,
    LocalDynamicTexture,
)
from sklearn_dyntex.io import read_video
from sklearn_dyntex.metrics import pairwise_distances
from sklearn_dyntex.preprocessing import ColorConverter

GRID = {"estimator__grid": [1, 2, 3], "estimator__n_lags": [2, 3], "gamma": [0.3, 1]}
HORIZON, TIMED_PAIRS, TILE = 10, 100, 32


@cache
def traffic(
    data: Path, step: int = 1, whole: bool = False
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
    """Return an approximation of the published 48 x 48 patches, with labels, folds and days."""
    with open(data / "traffic" / "index.csv", newline="") as file:
        names, labels, folds = np.transpose(list(csv.reader(file))[1::step])
    clips = []
    for name in names:
        # Frame 0 of every clip is corrupt.
        grey = read_video(data / "traffic" / name, start=1, grey=True, size=60 if whole else None)
        if not whole:  # Only the part that is kept needs blurring.
            grey = gaussian_filter(grey[:, 40:, 120:].astype(np.float32), (0, 1.5, 1.5))[
                :, 8::4, 8::4
            ]
        clips.append(grey.copy())
    days = np.array([name.split("x")[1][:8] for name in names])
    return clips, labels, folds.astype(int), days


def scenes(data: Path) -> list[tuple[list[np.ndarray], list[str]]]:
    """Return the training and test halves of the scene benchmark."""
    halves: list[tuple[list[np.ndarray], list[str]]] = [([], []), ([], [])]
    for name, X in textures(data).items():
        grey = ColorConverter("grey").fit_transform(X)
        corners = TILE * np.array(list(np.ndindex(grey.shape[1] // TILE, grey.shape[2] // TILE)))
        tiles = [grey[:, i : i + TILE, j : j + TILE] for i, j in corners]
        tiles.sort(key=lambda tile: -np.abs(np.diff(tile, axis=0)).mean())
        for rank, tile in enumerate(tiles[:8]):
            halves[rank % 2][0].append(np.split(tile, [len(tile) // 2])[rank % 2])
            halves[rank % 2][1].append(name)
    return halves


def like_lies_closer(data: Path, model: object) -> str:
    """Doretto's figure 11: is each half of a clip nearest to its other half?"""
    clips = list(small_textures(data).values())
    first, second = zip(*(np.array_split(X, 2) for X in clips), strict=True)
    labels = np.arange(len(clips))
    right = Classifier(model, method="neighbors").fit(first, labels).predict(second) == labels
    return f"{right.sum()} of {len(right)}"


def martin_costs(clips: list[np.ndarray]) -> list[tuple[object, ...]]:
    models = [LinearDynamicTexture(15).fit(clip) for clip in clips]
    stacks = [
        np.vstack(
            [
                m.components_.T @ np.linalg.matrix_power(m.transition_matrix_, k)
                for k in range(HORIZON)
            ]
        )
        for m in models[:15]
    ]
    pairs = list(combinations(stacks, 2))[:TIMED_PAIRS]
    loop = seconds(lambda: [subspace_angles(a, b) for a, b in pairs], 2) / TIMED_PAIRS

    def ours(group: list[LinearDynamicTexture]) -> np.ndarray:
        return pairwise_distances(group, metric="martin", horizon=HORIZON)

    usual, n = seconds(lambda: ours(models), 2), len(models)
    return [
        ("loop over `subspace_angles` / `pairwise_distances`", loop * n * (n - 1) / 2 / usual),
        (
            "time at ten times the clips, which is 100 times the pairs",
            seconds(lambda: ours(models * 10), 1) / usual,
        ),
        (
            "memory added at ten times the clips / the result",
            added_bytes(lambda: ours(models * 10)) / (800 * n**2),
        ),
    ]


def run(data: Path) -> None:
    clips, labels, folds, days = traffic(data)

    def accuracy(classifier: object, groups: np.ndarray = folds) -> np.ndarray:
        return (
            cross_val_predict(classifier, clips, labels, cv=PredefinedSplit(groups), n_jobs=2)
            == labels
        )

    models = {
        "patches, KL": (LocalDynamicTexture(), "kl"),
        "patches in one cell, KL": (LocalDynamicTexture(grid=1), "kl"),
        "whole frames, 15 states, KL": (LinearDynamicTexture(15), "kl"),
        "whole frames, 15 states, Martin": (LinearDynamicTexture(15), "martin"),
        "RBF kernel, 15 states, Martin": (KernelDynamicTexture(15), "martin"),
    }
    table(
        "Traffic, official folds: accuracy",
        ("model and distance", "nearest neighbour", "SVM"),
        [
            (
                name,
                *(
                    f"{accuracy(Classifier(*pair, method=m)).mean():.1%}"
                    for m in ("neighbors", "svm")
                ),
            )
            for name, pair in models.items()
        ],
    )
    with tempfile.TemporaryDirectory() as folder:
        searched = accuracy(
            GridSearchCV(Classifier(LocalDynamicTexture(summarize=True), memory=folder), GRID, cv=4)
        )
    later = days == max(days)
    across, (train, test) = accuracy(Classifier(), later.astype(int)), scenes(data)
    groups = DynamicTextureClustering(3, random_state=0).fit_predict(clips)
    table(
        "Other protocols",
        ("measure", "result"),
        [
            ("traffic, always the largest class", f"{np.mean(labels == 'light'):.1%}"),
            ("traffic, searched inside each training fold", f"{searched.mean():.1%}"),
            ("traffic, first day to second", f"{across[later].mean():.1%}"),
            ("traffic, second day to first", f"{across[~later].mean():.1%}"),
            ("traffic, three clusters: adjusted Rand index", adjusted_rand_score(labels, groups)),
            (
                f"scene benchmark, {len(test[1])} test clips",
                f"{Classifier().fit(*train).score(*test):.1%}",
            ),
            (
                "half-clips nearest their other half, whole-frame KL",
                like_lies_closer(data, LinearDynamicTexture(15)),
            ),
            ("the same, by default", like_lies_closer(data, None)),
        ],
    )
    table(
        "Martin distances of the 254 traffic clips, horizon 10",
        ("measure", "ratio"),
        martin_costs(clips),
    )
