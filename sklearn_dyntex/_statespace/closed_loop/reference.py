"""Yuan's reference sequence: clips of the source, joined by hard cuts."""

from collections.abc import Iterator

import numpy as np

from sklearn_dyntex._statespace.linalg import Array, Rng, squared_norms
from sklearn_dyntex._statespace.takes import takes


def unit_rows(states: Array) -> Array:
    """Scale each state to unit length, so that products are Yuan's similarities."""
    norms = np.sqrt(squared_norms(states))[:, None]
    return states / np.where(norms > 0, norms, 1)


def transfer_logits(directions: Array, starts: Array, gamma: float, rows: Array) -> Array:
    """Return rows of log P, each up to a constant. A take's last frame is its own successor."""
    logits = gamma * directions[rows + ~np.roll(starts, -1)[rows]] @ directions.T
    logits[np.arange(len(rows)), rows] = -np.inf
    return logits


def reference_frames(
    states: Array, starts: Array, gamma: float, clip_length: int, rng: Rng
) -> Iterator[int]:
    """Yield source frames without end: steps 1 to 3 of the paper's figure 4.

    P says nothing of the end of a take, and near it would repeat one clip for ever. So a clip stops
    there, and the next is drawn from the opening of the take that follows, or of the first.
    """
    directions, parts = unit_rows(states), takes(starts)
    first = int(rng.integers(len(states)))
    while True:
        take = np.count_nonzero(starts[: first + 1]) - 1
        stop = min(first + clip_length, parts[take].stop)
        yield from range(first, stop)
        allowed = np.arange(len(states))
        if stop == parts[take].stop:
            allowed = allowed[parts[(take + 1) % len(parts)]][:clip_length]
        logits = transfer_logits(directions, starts, gamma, np.array([stop - 1]))[0, allowed]
        first = int(allowed[np.argmax(logits + rng.gumbel(size=len(allowed)))])
