"""What edits do to contrast and motion."""

from pathlib import Path

import numpy as np

from benchmarks.common import table, textures
from sklearn_dyntex import LinearDynamicTexture
from sklearn_dyntex.editing import edit
from sklearn_dyntex.metrics import fidelity

EDITS = {
    "speed 0.5": {"speed": 0.5},
    "speed 2": {"speed": 2},
    "speed -1": {"speed": -1},
    "speed -1, paper's rule": {"speed": -1, "method": "phase"},
    "intensity 2": {"intensity": 2},
}


def effects(X: np.ndarray, edits: list[dict]) -> list[str]:
    model = LinearDynamicTexture(30).fit(X)
    plain = model.sample(1500, random_state=0)
    ratios = (fidelity(edit(model, **s).sample(1500, random_state=0), plain) for s in edits)
    return [f"{ratio.contrast:.2f} / {ratio.motion:.2f}" for ratio in ratios]


def run(data: Path) -> None:
    table(
        "Edits at 30 states: contrast / motion against an unedited sample of 1,500 frames",
        ("clip", *EDITS, "intensity 2, uint8"),
        [
            (
                name,
                *effects(X.astype(np.float32), [*EDITS.values()]),
                *effects(X, [{"intensity": 2}]),
            )
            for name, X in textures(data, stationary=True).items()
        ],
    )
