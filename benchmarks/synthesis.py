"""How well long samples keep the look of their source."""

import warnings
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from benchmarks.common import summary, table, textures
from sklearn_dyntex import (
    ClosedLoopLDS,
    DMDcTexture,
    DMDTexture,
    LinearDynamicTexture,
    PiecewiseLDS,
)
from sklearn_dyntex.metrics import fidelity, novelty, patch_distance

ORDERS = [5, 10, 20, 30, 40, 50, 60, 80, 100, 120, 150]
SWEEPS = (0, 1, 5, 30)
MEASURES = ("contrast", "motion", "seam", "novelty", "patch distance")
METHODS = {
    "linear, 50 states": LinearDynamicTexture(50),
    "the same, relocated poles": LinearDynamicTexture(50, stabilize="relocate"),
    "DMD, 50 states": DMDTexture(50),
    "DMDc, 50 states": DMDcTexture(50),
    "piecewise, 50 states": PiecewiseLDS(50),
    "feedback, 30 states": ClosedLoopLDS(30),
    "cross-fade": ClosedLoopLDS(),
}


def measures(model: object, X: np.ndarray) -> list[float]:
    """Judge motion against the projected source, and detail against the source."""
    fitted = clone(model).fit(X.astype(np.float32))
    sample = fitted.sample(1000, random_state=0)
    projected = fitted.inverse_transform(fitted.transform(X))
    ratios = fidelity(sample, projected)
    return [
        *ratios.values(),
        novelty(sample[::5], projected),
        patch_distance(sample.clip(0, 255), X),
    ]


def seams(X: np.ndarray) -> list[float]:
    """Yuan's figure 5. The states stand in for the frames."""
    states = LinearDynamicTexture(30).fit_transform(X)
    with warnings.catch_warnings(action="ignore"):
        models = [ClosedLoopLDS(30, max_iter=n, tol=0).fit(states) for n in SWEEPS]
    return [fidelity(model.sample(1000, random_state=0), states).seam for model in models]


def searched_orders(X: np.ndarray) -> tuple[int, int]:
    folds = TimeSeriesSplit(3, test_size=25)
    search = GridSearchCV(LinearDynamicTexture(), {"n_components": ORDERS}, cv=folds, refit=False)
    return search.fit(X).best_params_["n_components"], LinearDynamicTexture("cv").fit(
        X
    ).n_components_


def fitting_errors(X: np.ndarray) -> list[float]:
    """Yuan's Table 1 and figure 6."""
    plain, loop = LinearDynamicTexture(30, stabilize=None).fit(X), ClosedLoopLDS(30).fit(X)
    Z = plain.states_
    error = np.mean((Z[1:] - Z[:-1] @ plain.transition_matrix_.T) ** 2)
    after = loop.effective_poles(random_state=0)
    return [loop.fitting_error_ / error, abs(plain.poles_[0]), abs(after[0]), loop.n_iter_]


def run(data: Path) -> None:
    clips = textures(data, stationary=True)
    results = {
        name: [measures(model, X) for X in clips.values()] for name, model in METHODS.items()
    }
    for name, rows in results.items():
        table(name, ("clip", *MEASURES), [(c, *row) for c, row in zip(clips, rows, strict=True)])
    table(
        "Samples of 1,000 frames: median (range)",
        ("method", *MEASURES),
        [(name, *map(summary, np.transpose(rows))) for name, rows in results.items()],
    )
    names = [f"seam after sweep {n}" for n in SWEEPS]
    names += [
        "fitting error, closed loop / plain",
        "largest pole, plain",
        "largest effective pole",
        "sweeps by the stopping rule",
    ]
    columns = np.transpose([seams(X) + fitting_errors(X) for X in clips.values()])
    table(
        "Yuan's experiments at 30 states",
        ("measure", "median (range)"),
        zip(names, map(summary, columns, [3] * (len(names) - 1) + [0]), strict=True),
    )
    table(
        "The order that held-out likelihood chooses on 250 frames",
        ("clip", "`GridSearchCV`", '`"cv"`'),
        [(name, *searched_orders(X)) for name, X in textures(data, 250).items() if len(X) == 250],
    )
