"""Yan's segmentation, by the largest error of a noise-free run. Errors are squared norms."""

from collections.abc import Callable

import numpy as np

from sklearn_dyntex._statespace.linalg import Array, squared_norms
from sklearn_dyntex._statespace.simulate import simulate
from sklearn_dyntex._statespace.switching.labels import Pieces

# A regime as it sees one take: its transition, the frames' states and their distances outside.
View = tuple[Array, Array, Array]


def run_errors(view: View) -> Array:
    """Return ``E[s, n]``: the largest error of the n + 1 frames run from frame s (equation 7)."""
    transition, observed, outside = view
    n_frames = len(observed)
    errors, runs = np.full((n_frames, n_frames), np.inf), observed
    with np.errstate(over="ignore", invalid="ignore"):
        for age in range(n_frames):
            errors[: n_frames - age, age] = squared_norms(runs - observed[age:]) + outside[age:]
            runs = runs[:-1] @ transition.T
    # An unstable run that overflows is as bad as can be, but still a possible choice.
    worst = np.finfo(float).max
    return np.maximum.accumulate(np.nan_to_num(errors, nan=worst, posinf=worst), axis=1)


def minimax_pieces(views: list[View], min_length: int) -> Pieces:
    """Return the fewest pieces whose largest error is least: the paper's dynamic programme.

    Its recurrence is indexed by the number of pieces only to break ties. Here one pass finds the
    least error and a second the fewest pieces within it, which is the same optimum in less time.
    """
    n_frames = len(views[0][1])
    errors, regimes = (
        np.full((n_frames, n_frames), np.inf),
        np.zeros((n_frames, n_frames), np.int32),
    )
    for regime, view in enumerate(views):
        own = run_errors(view)
        regimes[own < errors] = regime
        np.minimum(errors, own, out=errors)
    errors[:, : min(min_length, n_frames) - 1] = np.inf
    least, count = np.zeros(n_frames + 1), np.zeros(n_frames + 1)
    for t in reversed(range(n_frames)):
        least[t] = np.maximum(errors[t, : n_frames - t], least[t + 1 :]).min()
    stops = np.zeros(n_frames, int)
    for t in reversed(range(n_frames)):
        options = np.where(errors[t, : n_frames - t] <= least[0], count[t + 1 :] + 1, np.inf)
        stops[t] = (
            t + 1 + np.lexsort((np.maximum(errors[t, : n_frames - t], least[t + 1 :]), options))[0]
        )
        count[t] = options.min()
    pieces, t = Pieces(np.empty(n_frames, int), np.zeros(n_frames, bool)), 0
    while t < n_frames:
        pieces.starts[t], pieces.labels[t : stops[t]] = True, regimes[t, stops[t] - t - 1]
        t = stops[t]
    return pieces


def greedy_pieces(
    takes: list[slice], learn: Callable[[slice], View], min_length: int, threshold: float
) -> Pieces:
    """Return the paper's first segmentation: each piece runs until its error passes `threshold`.

    `learn` fits a regime to some frames, and returns its view of the whole clip.
    """
    n_frames = takes[-1].stop
    pieces = Pieces(np.empty(n_frames, int), np.zeros(n_frames, bool))
    views: list[View] = []
    for take in takes:
        t = take.start
        while t < take.stop:
            head = slice(t, min(t + min_length, take.stop))
            errors = [_errors_from(view, head).max() for view in views]
            if min(errors, default=np.inf) > threshold:
                views.append(learn(head))
                errors.append(-np.inf)
            regime = int(np.argmin(errors))
            fits = _errors_from(views[regime], slice(t, take.stop))[min_length:] <= threshold
            stop = head.stop + int(np.cumprod(fits).sum())
            stop = stop if take.stop - stop >= min_length else take.stop
            pieces.starts[t], pieces.labels[t:stop], t = True, regime, stop
    return pieces


def _errors_from(view: View, frames: slice) -> Array:
    transition, observed, outside = view[0], view[1][frames], view[2][frames]
    run = simulate(transition, observed[0], np.zeros_like(observed[1:]))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(squared_norms(run - observed) + outside, nan=np.inf)
