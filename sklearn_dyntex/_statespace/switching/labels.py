"""Likelihood of a clip under regimes that switch as a Markov chain.

A regime starts afresh from its stationary law at each switch, so a frame's density depends on its
regime and on its *age*: the number of frames since that switch.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_dyntex._statespace.kalman import log_densities
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.system import System
from sklearn_dyntex._statespace.takes import run_starts, takes

# By this age the filter has forgotten where it started, and older frames share one density.
_OLD = 32

# A regime's system, with every frame's state in it and distance outside it.
Regime = tuple[System, Array, Array]


class Pieces(NamedTuple):
    """A segmentation."""

    labels: Array  # the regime of each frame
    starts: Array  # marks the first frame of each piece

    def renumbered(self) -> "Pieces":
        """Number the regimes in order of appearance, dropping any without frames."""
        return Pieces(number_by_appearance(self.labels), self.starts)


def number_by_appearance(labels: Array) -> Array:
    """Rename labels 0, 1, 2, ... in the order in which they first occur."""
    _, first, index = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[index]


def pieces_of(labels: Array, starts: Array) -> Pieces:
    """Start a piece at each take and at each change of label."""
    return Pieces(labels, starts | run_starts(labels))


def count_switches(pieces: Pieces, starts: Array) -> Array:
    """Count the switches from each regime to each other one, within takes."""
    counts = np.zeros((pieces.labels.max() + 1,) * 2)
    cuts = np.flatnonzero(pieces.starts & ~starts)
    np.add.at(counts, (pieces.labels[cuts - 1], pieces.labels[cuts]), 1)
    np.fill_diagonal(counts, 0)
    return counts


def switch_probabilities(pieces: Pieces, starts: Array) -> Array:
    """Return the chance, per frame, of going from each regime to each regime."""
    counts = count_switches(pieces, starts)
    # One imagined switch per regime keeps any order of regimes possible in a new clip.
    counts += (1 - np.eye(len(counts))) / max(len(counts) - 1, 1)
    counts += np.diag(np.bincount(pieces.labels))
    return counts / counts.sum(axis=1, keepdims=True)


def densities_by_age(
    system: System, observed: Array, outside: Array, n_features: int, min_length: int
) -> Array:
    """Return the log-density of each frame of one take at each age: ``(n_frames, n_ages)``."""
    n_frames, young = len(observed), max(_OLD, min_length)
    table = np.full((n_frames, young + 1), -np.inf)
    table[:, -1] = log_densities(system, observed, outside, n_features)
    young = min(young, n_frames)
    # One filter per start, all run together.
    windows = sliding_window_view(np.pad(observed, ((0, young - 1), (0, 0))), n_frames, axis=0)
    beyond = sliding_window_view(np.pad(outside, (0, young - 1)), n_frames)
    for age, row in enumerate(log_densities(system, windows.swapaxes(1, 2), beyond, n_features)):
        table[age:, age] = row[: n_frames - age]
    return table


def _log_chances(probabilities: Array) -> tuple[Array, Array]:
    """Return the log-probabilities of staying, and of switching from row to column."""
    with np.errstate(divide="ignore"):
        logs = np.log(probabilities)
    return np.diag(logs)[:, None], np.where(np.eye(len(logs), dtype=bool), -np.inf, logs)


def marginal_densities(table: Array, probabilities: Array) -> Array:
    """Return each frame's log-density given the past, summed over all histories of switches.

    `table` is ``(n_frames, n_regimes, n_ages)``.
    """
    stay, switch = _log_chances(probabilities)
    belief, scores = np.full(table.shape[1:], -np.inf), np.empty(len(table))
    belief[:, 0] = -np.log(len(belief))
    for t, densities in enumerate(table):
        belief = belief + densities
        scores[t] = np.logaddexp.reduce(belief, axis=None)
        belief -= scores[t]
        entering = np.logaddexp.reduce(
            np.logaddexp.reduce(belief, axis=1)[:, None] + switch, axis=0
        )
        oldest = np.logaddexp(belief[:, -2], belief[:, -1])
        belief = np.column_stack([entering, np.column_stack([belief[:, :-2], oldest]) + stay])
    return scores


def most_likely_labels(table: Array, probabilities: Array, min_length: int) -> Array:
    """Return the most likely regimes of one take, in pieces of at least `min_length` (Viterbi)."""
    stay, switch = _log_chances(probabilities)
    n_frames, n_regimes, n_ages = table.shape
    ripe, regimes = min(min_length, n_frames) - 1, np.arange(n_regimes)
    best, began = np.full((n_regimes, n_ages), -np.inf), np.zeros((n_regimes, n_ages), int)
    best[:, 0] = 0
    # For a piece that starts at a frame, in a regime: the start and regime of the piece before.
    previous = np.zeros((n_frames + 1, n_regimes, 2), int)
    for t, densities in enumerate(table):
        best = best + densities
        age = ripe + best[:, ripe:].argmax(axis=1)
        score, start = best[regimes, age], began[regimes, age]
        source = (score[:, None] + switch).argmax(axis=0)
        previous[t + 1] = np.column_stack([start[source], source])
        oldest = n_ages - 2 + best[:, -2:].argmax(axis=1)
        aged = np.column_stack([best[:, :-2], best[regimes, oldest]]) + stay
        best = np.column_stack([score[source] + switch[source, regimes], aged])
        began = np.column_stack([np.full(n_regimes, t + 1), began[:, :-2], began[regimes, oldest]])
    labels, regime = np.empty(n_frames, int), score.argmax()
    first, stop = start[regime], n_frames
    while stop > 0:
        labels[first:stop] = regime
        stop, (first, regime) = first, previous[first, regime]
    return labels


def density_tables(
    regimes: list[Regime], starts: Array, n_features: int, min_length: int
) -> list[Array]:
    """Return each take's table, from every regime's system and projection of the clip."""
    return [
        np.stack(
            [
                densities_by_age(system, observed[take], outside[take], n_features, min_length)
                for system, observed, outside in regimes
            ],
            axis=1,
        )
        for take in takes(starts)
    ]
