"""Yuan's non-causal model: a state in terms of the states on both sides of it.

Equations are numbered as in Yuan, Wen, Liu and Shum, "Synthesizing Dynamic Texture with Closed-loop
Linear Dynamic System" (2004). Equation 5 regresses a state on its neighbours. A sweep applies
equation 6 along a sequence: it redraws each state, given its neighbours. With the coefficients of
equation 5 the sweeps diverge, so they use the conditionals of a stable causal model. They are then
a Gibbs sampler of that model, which starts from the reference sequence.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.dynamics import Dynamics, companion
from sklearn_dyntex._statespace.learning.closed_form import identify, lagged_design
from sklearn_dyntex._statespace.linalg import Array, Rng, regress, roots, squared_norms
from sklearn_dyntex._statespace.pixels.tiles import spans
from sklearn_dyntex._statespace.simulate import simulate
from sklearn_dyntex._statespace.takes import ages

# Yuan et al. found neighbourhoods of 2 to 4. The order rule stops at twice that.
_MAX_NEIGHBOURS = 8
# States that are swept at once.
_CHUNK = 256
# States on each side of a long loop's seam that are free to hide it.
_LOOP_MARGIN = 128


def fit_noncausal(states: Array, starts: Array, n_past: int, n_future: int) -> tuple[Array, float]:
    """Regress each of `states` (T, n) on its neighbours: equation 5.

    Returns the coefficients (n, (n_past + n_future) n), oldest neighbour first, and the mean
    squared error.
    """
    n_lags = n_past + n_future
    # The design holds the newest state first, and ends in a column of ones.
    design = lagged_design(states, starts, n_lags)
    window = np.split(design[:, :-1], n_lags + 1, axis=1)[::-1]
    present = window.pop(n_past)
    neighbours = np.hstack(window)
    coefficients = regress(present, neighbours)
    return coefficients, float(np.mean((present - neighbours @ coefficients.T) ** 2))


def choose_neighbourhood(
    states: Array, starts: Array, n_past: int | None, n_future: int | None, threshold: float
) -> tuple[int, int]:
    """Grow the sides left as None in turn, while the error falls by the ratio `threshold`."""
    sides = [n_past or 1, n_future or 1]
    free = [side for side, given in enumerate((n_past, n_future)) if given is None]
    while free and sum(sides) < _MAX_NEIGHBOURS:
        shorter = min(free, key=lambda side: sides[side])
        grown = list(sides)
        grown[shorter] += 1
        # With fewer than two equations per coefficient, the error would fall by counting alone.
        n_equations = np.count_nonzero(ages(starts) >= sum(grown))
        if n_equations < 2 * sum(grown) * states.shape[1]:
            break
        _, error = fit_noncausal(states, starts, *sides)
        _, grown_error = fit_noncausal(states, starts, *grown)
        if grown_error >= threshold * error:
            break
        sides = grown
    return sides[0], sides[1]


class Feedback(NamedTuple):
    """Equation 6: the law of a state given its k neighbours on each side."""

    past: Array  # the companion matrix of those before
    future: Array  # maps those after, nearest first, to their share of the mean
    gain: Array  # turns white noise into the conditional's

    @property
    def reach(self) -> int:
        """The number k of neighbours on each side."""
        return len(self.past) // len(self.gain)


def feedback_of(causal: Sequence[Dynamics], order: int) -> Feedback:
    """Return the conditionals of the process whose precision is the mean of some causal models'.

    With one model of one lag, the state's own precision is ``inv(Q) + A' inv(Q) A``.
    """
    reach = max(len(transition) for transition, _ in causal) // order
    # Whitened innovations in which state t takes part, as functions of the states t+k ... t-k.
    rows = []
    for transition, covariance in causal:
        innovation = roots(covariance[:order, :order])[1] @ np.hstack(
            [np.eye(order), -transition[:order]]
        )
        for ahead in range(len(transition) // order + 1):
            left = (reach - ahead) * order
            rows.append(
                np.pad(innovation, ((0, 0), (left, 2 * reach * order - left - len(transition))))
            )
    future, own, past = np.split(
        np.vstack(rows) / np.sqrt(len(causal)), [reach * order, (reach + 1) * order], axis=1
    )
    gain = roots(own.T @ own)[1].T
    pull = -gain @ gain.T @ own.T
    nearest_first = np.hstack(np.split(future, reach, axis=1)[::-1])
    return Feedback(companion(pull @ past, gain).transition, pull @ nearest_first, gain)


def learn_feedback(states: Array, starts: Array, n_past: int, n_future: int) -> Feedback:
    """Return the feedback of stable causal models of centred states, with p lags and with q."""
    designs = [lagged_design(states, starts, n_lags) for n_lags in sorted({n_past, n_future})]
    order = states.shape[1]
    return feedback_of([identify(design, order, "moments", True) for design in designs], order)


def sweep_once(loop: Feedback, states: Array, rng: Rng | None) -> Array:
    """Apply equation 6 to all but the first and last k states, in order, and return those."""
    k = loop.reach
    order = states.shape[1]
    count = len(states) - 2 * k
    drive = np.hstack([states[k + 1 + j :][:count] for j in range(k)]) @ loop.future.T
    if rng is not None:
        drive += rng.standard_normal(drive.shape) @ loop.gain.T
    drive = np.pad(drive, ((0, 0), (0, len(loop.past) - order)))
    return simulate(loop.past, states[:k][::-1].ravel(), drive)[1:, :order]


def sweep_ring(loop: Feedback, ring: Array, rng: Rng | None) -> Array:
    """Return a closed sequence after one sweep."""
    k = loop.reach
    ring = ring.copy()
    # The last states come apart, since their future is the beginning as it has just been redrawn.
    for part in spans(len(ring), max(len(ring) - k, 1)):
        ring[part] = sweep_once(
            loop, ring[np.arange(part.start - k, part.stop + k) % len(ring)], rng
        )
    return ring


def sweep_stream(
    loop: Feedback, chunks: Iterable[Array], n_sweeps: int, rng: Rng
) -> Iterator[Array]:
    """Sweep a sequence without end. Each sweep runs k states behind the one before it."""
    k = loop.reach
    # What each sweep holds: the last k states that it has drawn, then those that await a future.
    held = [np.zeros((0, len(loop.gain)))] * n_sweeps
    for chunk in chunks:
        for index, waiting in enumerate(held):
            states = np.vstack([waiting, chunk])
            if len(states) <= 2 * k:
                held[index] = states
                break
            chunk = sweep_once(loop, states, rng)
            states[k:-k] = chunk
            held[index] = states[-2 * k :].copy()
        else:
            yield chunk


def sweep_loop(
    loop: Feedback, reference: Iterator[Array], length: int, n_sweeps: int, rng: Rng
) -> Iterator[Array]:
    """Yield, in chunks, `length` swept states whose last leads into the first.

    `reference` yields single states without end. A short loop is swept as a ring. A long one is a
    piece of `sweep_stream`, which takes constant memory. Its two ends are held back, put together,
    and swept again, between neighbours that stay as they are.
    """
    k = loop.reach
    margin = _LOOP_MARGIN + k
    if length <= 8 * margin:
        ring = np.array(list(islice(reference, length)))
        for _ in range(n_sweeps):
            ring = sweep_ring(loop, ring, rng)
        yield ring
        return
    swept = chain.from_iterable(sweep_stream(loop, chunked(reference), n_sweeps, rng))
    head = list(islice(swept, margin))
    yield np.array(head[-k:])
    yield from chunked(islice(swept, length - 2 * margin))
    seam = np.array([*islice(swept, margin), *head])
    for _ in range(n_sweeps):
        seam[k:-k] = sweep_once(loop, seam, rng)
    yield seam[:-k]


def chunked(states: Iterator[Array]) -> Iterator[Array]:
    """Gather single states into arrays (n_states, n), which are faster to work on."""
    while chunk := list(islice(states, _CHUNK)):
        yield np.array(chunk)


def count_sweeps(loop: Feedback, ring: Array, max_iter: int, tol: float) -> tuple[int, bool]:
    """Return the sweeps after which the paper's error has settled, and whether it did.

    That error is the summed distance by which a sweep moves the states of `ring` (T, n). Fresh
    noise would keep it from settling, so this follows the mean of the iteration.
    """
    enough = tol * np.sqrt(squared_norms(np.diff(ring, axis=0))).sum()
    previous_error = np.inf
    for n_sweeps in range(1, max_iter + 1):
        swept = sweep_ring(loop, ring, None)
        error = np.sqrt(squared_norms(swept - ring)).sum()
        if abs(error - previous_error) <= enough:
            return n_sweeps, True
        ring = swept
        previous_error = error
    return max_iter, max_iter == 0
