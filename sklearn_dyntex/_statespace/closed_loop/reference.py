"""Yuan's reference sequence: clips of the source, joined by hard cuts."""

from collections.abc import Iterable, Iterator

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


def retime(chunks: Iterable[Array], pace: float) -> Iterator[Array]:
    """Read a sequence of states `pace` steps at a time, mixing the two on either side."""
    time, last = 0.0, None
    for chunk in chunks:
        states = chunk if last is None else np.vstack([last, chunk])
        while time < len(states) - 1:
            times = time + pace * np.arange(len(chunk))
            times = times[times < len(states) - 1]
            yield between(states, times)
            time = times[-1] + pace
        time, last = time - len(states) + 1, states[-1]


def between(ring: Array, times: Array) -> Array:
    """Return the states of a sequence at fractional times. Its end leads to its beginning."""
    index, weights = np.divmod(times, 1)
    old, new = (ring[(index.astype(int) + step) % len(ring)] for step in (0, 1))
    return keep_contrast(old, new, weights, old + weights[:, None] * (new - old), 1)


def contrast_gains(old: Array, new: Array, weights: Array, mixed: Array, boost: float) -> Array:
    """Return what scales a mix of two runs back towards their strength. Unlike pictures cancel."""
    wanted = (1 - weights) * squared_norms(old) + weights * squared_norms(new)
    # Unrelated pictures lose half. Where more is lost, there is little left to scale.
    reached = np.maximum(squared_norms(mixed), wanted / 2)
    return ((wanted / np.where(reached > 0, reached, 1)) ** (boost / 2))[:, None]


def keep_contrast(old: Array, new: Array, weights: Array, mixed: Array, boost: float) -> Array:
    """Return the mix, scaled by its `contrast_gains`."""
    return mixed * contrast_gains(old, new, weights, mixed, boost)
