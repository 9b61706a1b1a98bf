"""What patch models cost, one by one and by the thousand."""

from functools import partial
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from benchmarks.common import added_bytes, footage, seconds, table
from benchmarks.recognition import traffic
from sklearn_dyntex import (
    DynamicTextureClassifier,
    LinearDynamicTexture,
    LocalDynamicTexture,
    TextureFeatures,
    TextureSegmenter,
)

SMALL = LocalDynamicTexture(2, n_lags=1, grid=1)


def growth(model: BaseEstimator, counts: tuple[int, int]) -> np.ndarray:
    """Return by what factors time and memory grow from one number of clips to the other."""
    rng, costs = np.random.default_rng(0), []
    for count in counts:
        labels = np.arange(count) % 2
        job = partial(model.fit, [rng.normal(0, 1 + label, (10, 8, 8)) for label in labels], labels)
        costs.append([seconds(job, 1), added_bytes(job)])
    return np.divide(*costs[::-1])


def run(data: Path) -> None:
    clip = traffic(data, step=100)[0][0]
    windows = np.ones((28, (len(clip) - 2) * 46 * 46))
    patches = seconds(lambda: LocalDynamicTexture().fit(clip), 25) / seconds(
        lambda: windows @ windows.T, 25
    )
    X = footage(data, 100, (288, 352))
    regions = seconds(lambda: TextureSegmenter().fit(X), 2) / seconds(
        lambda: LinearDynamicTexture().fit(X), 3
    )
    scene = footage(data, 60, (168, 224))
    summarized = seconds(lambda: LocalDynamicTexture(summarize=True).fit(scene), 15)
    larger = footage(data)
    linear = seconds(lambda: LinearDynamicTexture(50).fit(larger), 15)
    rows = [
        (
            "default model of 60 frames of 224 x 168 / a linear fit of 150 of 320 x 220",
            summarized / linear,
        ),
        ("a traffic clip's patch model / its bare product in float64", patches),
        ("`TextureSegmenter.fit` / `LinearDynamicTexture.fit`, 100 frames of 352 x 288", regions),
    ]
    table("Patch models", ("measure", "ratio"), rows)
    models = {
        "features, then logistic regression": make_pipeline(
            TextureFeatures(SMALL), LogisticRegression()
        ),
        "`DynamicTextureClassifier`": DynamicTextureClassifier(SMALL),
    }
    rows = [(name, *growth(model, (1000, 10_000))) for name, model in models.items()]
    table("Growth from 1,000 to 10,000 clips of 10 x 8 x 8", ("fit", "time", "memory"), rows)
