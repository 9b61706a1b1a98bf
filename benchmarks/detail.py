"""What `DetailRestorer` adds to the linear model, and what it costs."""

from functools import partial
from pathlib import Path

import numpy as np
from sklearn.pipeline import make_pipeline

from benchmarks.common import footage, seconds, summary, table, textures
from sklearn_dyntex import LinearDynamicTexture, pipeline
from sklearn_dyntex.metrics import fidelity, novelty, patch_distance
from sklearn_dyntex.preprocessing import DetailRestorer

MEASURES = ("patch distance, linear / restored", "novelty", "contrast", "motion", "seam")


def samplers(X: np.ndarray, n_frames: int) -> list[partial]:
    """Return the plain model's sampler, and the restored one's."""
    models = LinearDynamicTexture(), make_pipeline(DetailRestorer(), LinearDynamicTexture())
    return [partial(pipeline.sample, model.fit(X), n_frames, random_state=0) for model in models]


def run(data: Path) -> None:
    rows = {}
    for name, X in textures(data, stationary=True).items():
        plain, sharp = (draw() for draw in samplers(X, 200))
        gain = patch_distance(plain, X) / patch_distance(sharp, X)
        rows[name] = [gain, novelty(sharp[::4], X), *fidelity(sharp, X).values()]
    totals = ["median (range)", *map(summary, np.transpose([*rows.values()]))]
    table("Restored detail", ("clip", *MEASURES), [*([k, *v] for k, v in rows.items()), totals])
    costs = []
    for size in ((220, 320), (440, 640), (880, 1280)):
        plain, sharp = (seconds(draw, 2) for draw in samplers(footage(data, size=size), 100))
        costs.append((f"{size[1]} x {size[0]}", sharp / plain, 10 * sharp))
    table("The cost of a frame", ("size", "restored / plain", "ms"), costs)
