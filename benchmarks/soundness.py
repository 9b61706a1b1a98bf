"""Fit every model of frames, with every solver, to every scene, and count what goes wrong."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone

from benchmarks.common import table
from sklearn_dyntex import (
    ClosedLoopLDS,
    DMDcTexture,
    DMDTexture,
    KernelDynamicTexture,
    LinearDynamicTexture,
    PiecewiseLDS,
)
from sklearn_dyntex.io import read_video
from sklearn_dyntex.metrics import fidelity

# The dynamics depend on the states alone, so small frames try them as hard as large ones.
WIDTH = 32
SAMPLE_LENGTH = 300
MOST_CONTRAST = 1.5

MODELS = [
    *(
        LinearDynamicTexture(solver=solver, n_lags=n_lags, max_iter=10)
        for solver in ("svd", "em", "n4sid")
        for n_lags in (1, 2)
    ),
    *(
        DMDTexture(solver=solver, n_lags=n_lags)
        for solver in ("exact", "total", "optimized")
        for n_lags in (1, 2)
    ),
    DMDcTexture(),
    ClosedLoopLDS(),
    ClosedLoopLDS(method="feedback"),
    KernelDynamicTexture(),
    PiecewiseLDS(),
]


class Faults(NamedTuple):
    """What went wrong with one model, over some clips."""

    exceptions: int
    not_finite: int
    too_much_contrast: int
    highest_contrast: float


def scenes(data: Path) -> dict[str, np.ndarray]:
    """Return the scenes as floats, since integer samples would be clipped and hide a fault."""
    paths = sorted(path for path in (data / "kinds").glob("*/*"))
    return {path.stem: read_video(path, size=WIDTH).astype(np.float32) for path in paths}


def faults(model: BaseEstimator, clips: Iterable[np.ndarray]) -> Faults:
    """Fit, sample, score and forecast each clip. A warning is no fault."""
    exceptions, not_finite, contrasts = 0, 0, []
    for seed, clip in enumerate(clips):
        try:
            with warnings.catch_warnings(action="ignore"):
                fitted = clone(model).fit(clip)
                sample = fitted.sample(SAMPLE_LENGTH, random_state=seed)
                results = [sample, fitted.score(clip), fitted.forecast(clip, 3)]
        except Exception:
            exceptions += 1
            continue
        if all(np.isfinite(result).all() for result in results):
            contrasts.append(fidelity(sample, clip).contrast)
        else:
            not_finite += 1
    swollen = sum(contrast > MOST_CONTRAST for contrast in contrasts)
    return Faults(exceptions, not_finite, swollen, max(contrasts, default=np.nan))


def run(data: Path) -> None:
    clips = scenes(data).values()
    table(
        f"Faults on {len(clips)} scenes, {WIDTH} pixels wide",
        ("model", "exceptions", "not finite", f"contrast over {MOST_CONTRAST}", "highest contrast"),
        ((model, *faults(model, clips)) for model in MODELS),
    )
