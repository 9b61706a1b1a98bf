"""How well long samples keep the look of their source."""

from pathlib import Path

import numpy as np
from sklearn.metrics import pairwise_distances_argmin
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from benchmarks.common import table, textures
from sklearn_dyntex import ClosedLoopLDS, LinearDynamicTexture
from sklearn_dyntex.metrics import classify_poles, fidelity

ORDERS = [5, 10, 20, 30, 40, 50, 60, 80, 100, 120, 150]


def long_run(X: np.ndarray, stabilize: str = "moments") -> str:
    model = LinearDynamicTexture(50, stabilize=stabilize).fit(X)
    ratios = fidelity(
        model.sample(5000, random_state=0)[1000:], model.inverse_transform(model.states_)
    )
    return f"{ratios.contrast:.3f} / {ratios.motion:.3f}"


def searched_orders(X: np.ndarray) -> tuple[int, int]:
    folds = TimeSeriesSplit(3, test_size=25)
    search = GridSearchCV(LinearDynamicTexture(), {"n_components": ORDERS}, cv=folds, refit=False)
    return search.fit(X).best_params_["n_components"], LinearDynamicTexture("cv").fit(
        X
    ).n_components_


def closed_loop(X: np.ndarray) -> tuple[object, ...]:
    model = ClosedLoopLDS().fit(X)
    loop = model.sample(1500, loop=True, random_state=0)
    nearest = pairwise_distances_argmin(model.transform(loop), model.states_)
    jump = np.diff(nearest) != 1
    distinct = len(set(zip(nearest[:-1][jump], nearest[1:][jump], strict=True)))
    ratios = fidelity(np.concatenate([loop, loop[:1]]), X)
    return (
        *ratios.values(),
        len(set(nearest)) / len(X),
        1 - jump.mean(),
        f"{distinct} of {jump.sum()}",
    )


def fitting_errors(X: np.ndarray) -> tuple[object, ...]:
    errors = []
    plain, relocated = (LinearDynamicTexture(30, stabilize=s).fit(X) for s in (None, "relocate"))
    for model in (plain, relocated):
        Z = model.states_
        errors.append(np.mean((Z[1:] - Z[:-1] @ model.transition_matrix_.T) ** 2))
    loop = ClosedLoopLDS(30).fit(X)
    equations = len(X) - loop.n_past_ - loop.n_future_
    poles = (
        classify_poles(plain.poles_, tol=0),
        f"{abs(loop.effective_poles(random_state=0)[0]):.3f}",
    )
    return *errors, loop.fitting_error_, f"{loop.coefficients_.shape[1]} / {equations}", *poles


def run(data: Path) -> None:
    clips = textures(data)
    table(
        "Linear model, 50 states: contrast / motion of frames 1,000 to 5,000",
        ("clip", "float frames", "uint8 frames", "float frames, relocated poles"),
        [
            (
                name,
                long_run(X.astype(np.float32)),
                long_run(X),
                long_run(X.astype(np.float32), "relocate"),
            )
            for name, X in clips.items()
        ],
    )
    table(
        "The order that held-out likelihood chooses on 250 frames",
        ("clip", "`GridSearchCV`", '`"cv"`'),
        [(name, *searched_orders(X)) for name, X in textures(data, 250).items() if len(X) == 250],
    )
    table(
        "Closed loop, defaults: a loop of 1,500 frames against the source",
        ("clip", "contrast", "motion", "seam", "visited", "forward steps", "distinct jumps"),
        [(name, *closed_loop(X)) for name, X in textures(data, stationary=True).items()],
    )
    table(
        "Yuan's Table 1 at 30 states: fitting error per state",
        (
            "clip",
            "plain",
            "relocated",
            "closed loop",
            "coefficients / data",
            "plain poles",
            "largest effective pole",
        ),
        [(name, *fitting_errors(X)) for name, X in clips.items()],
    )
