"""What the slower solvers and masks cost."""

import warnings
from pathlib import Path

import numpy as np
from pydmd import BOPDMD

from benchmarks.common import footage, seconds, table
from benchmarks.inpainting import crossing_block
from sklearn_dyntex import DMDTexture, LinearDynamicTexture


def ratios(X: np.ndarray, repeats: int) -> list[float]:
    closed = seconds(lambda: LinearDynamicTexture(50).fit(X), 3)
    em, mask = (
        LinearDynamicTexture(50, solver="em", max_iter=20, tol=0),
        crossing_block(X.shape[:3]),
    )
    snapshots = X.reshape(len(X), -1).T.astype(np.float32)
    peer = seconds(lambda: BOPDMD(10, use_proj=True).fit(snapshots, np.arange(len(X))), 1)
    return [
        seconds(lambda: em.fit(X), repeats) / closed,
        seconds(lambda: LinearDynamicTexture(50).fit(X, mask=mask), repeats) / closed,
        peer / seconds(lambda: DMDTexture(10, solver="optimized").fit(X), repeats),
    ]


def run(data: Path) -> None:
    names = (
        "20 rounds of EM / closed form",
        "fit behind a crossing block / closed form",
        "PyDMD's optimized DMD / ours, 10 modes",
    )
    for size, repeats in (((220, 320), 2), ((696, 1012), 1)):
        with warnings.catch_warnings(action="ignore"):
            rows = zip(names, ratios(footage(data, size=size), repeats), strict=True)
        table(f"150 colour frames of {size[1]} x {size[0]}, 50 states", ("measure", "ratio"), rows)
