"""Features and mixtures on the traffic set."""

import tempfile
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline

from benchmarks.common import table
from benchmarks.recognition import traffic
from sklearn_dyntex import DynamicTextureMixture, LocalDynamicTexture, TextureFeatures

GRID = {
    "texturefeatures__estimator__grid": [1, 2, 3],
    "texturefeatures__estimator__n_lags": [2, 3],
    "logisticregression__C": [1, 10],
}


def run(data: Path) -> None:
    clips, labels, folds, days = traffic(data)
    later = days == max(days)

    def right(model: object, X: list[np.ndarray], groups: np.ndarray) -> np.ndarray:
        return cross_val_predict(model, X, labels, cv=PredefinedSplit(groups)) == labels

    with tempfile.TemporaryDirectory() as folder:
        steps = make_pipeline(
            TextureFeatures(LocalDynamicTexture(), memory=folder), LogisticRegression()
        )
        across = right(steps, clips, later.astype(int))
        results = {
            "official folds": right(steps, clips, folds),
            "the same, searched inside each training fold": right(
                GridSearchCV(steps, GRID, cv=3), clips, folds
            ),
            "the same, whole frames at 60 x 45": right(steps, traffic(data, whole=True)[0], folds),
            "first day to second": across[later],
            "second day to first": across[~later],
        }
    rows = [(name, f"{hits.mean():.1%}") for name, hits in results.items()]
    table("Traffic: `TextureFeatures`, then `LogisticRegression`", ("protocol", "accuracy"), rows)
    models = {"the default": None, "`normalize=False`": LocalDynamicTexture()}
    table(
        "Traffic: a mixture of three",
        ("model", "adjusted Rand index"),
        [
            (
                name,
                adjusted_rand_score(
                    labels, DynamicTextureMixture(3, 0, estimator=model).fit_predict(clips)
                ),
            )
            for name, model in models.items()
        ],
    )
