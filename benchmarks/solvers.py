"""What each solver of the linear model gains on real clips."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from sklearn.model_selection import PredefinedSplit, cross_val_score

from benchmarks.common import psnr, small_textures, summary, table
from benchmarks.recognition import traffic
from sklearn_dyntex import DynamicTextureClassifier, LinearDynamicTexture


def held_out(model: LinearDynamicTexture, X: np.ndarray) -> float:
    split = 3 * len(X) // 4
    return model.fit(X[:split]).score(X[split:]) / X[0].size


def denoised(model: LinearDynamicTexture, X: np.ndarray) -> float:
    noisy = X + np.random.default_rng(0).normal(0, 50, X.shape)
    return psnr(model.fit(noisy).denoise(noisy), X)


def run(data: Path) -> None:
    warnings.filterwarnings("ignore", "EM had not converged")
    clips, (patches, labels, folds, _) = small_textures(data, True).values(), traffic(data)
    results, rows = {}, []
    for solver in ("svd", "em", "n4sid"):
        model = LinearDynamicTexture(15, solver=solver, max_iter=20)
        results[solver] = np.array([[held_out(model, X), denoised(model, X)] for X in clips])
        gains = np.transpose(results[solver] - results["svd"])
        with tempfile.TemporaryDirectory() as cache:
            classifier = DynamicTextureClassifier(model, "martin", memory=cache)
            accuracy = cross_val_score(
                classifier, patches, labels, cv=PredefinedSplit(folds)
            ).mean()
        cells = ["", ""] if solver == "svd" else map(summary, gains)
        rows.append((solver, *cells, f"{accuracy:.1%}"))
    header = ("solver", "held-out nats per value, over svd", "denoising, dB over svd", "traffic")
    table("Solvers at 15 states: median (range)", header, rows)
