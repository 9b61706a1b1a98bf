"""Martin's distance: the angles between the observability subspaces of two systems."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.dynamics import doubling_powers, stein_sum
from sklearn_dyntex._statespace.linalg import (
    RANK_TOLERANCE,
    Array,
    descending_eigh,
    log_determinant,
    transpose,
    triangular_factor,
)

# A cosine is known to about this. Orthogonal subspaces get its distance, not infinity.
_LEAST_COSINE = 1e-16

OVERFLOWED = (
    "A distance overflowed, because a model is unstable over this horizon. "
    "Lower horizon, or fit with stabilize='moments'."
)


class Observability(NamedTuple):
    """The stacked blocks ``C A^k``, held without their pixels."""

    powers: list[Array]  # A', A'^2, A'^4, ...
    horizon: int | None
    whiten: Array  # combines the stack's columns into an orthonormal set
    order: int


def _gramian(left: list[Array], cosines: Array, right: list[Array], horizon: int | None) -> Array:
    """Return the sum of ``L^k cosines R'^k`` over the first `horizon` k, or over all."""
    if horizon is None:
        return stein_sum(left, cosines, right)
    total, block = np.zeros_like(cosines), cosines
    for bit, (first, second) in enumerate(zip(left, right, strict=True)):
        # `block` sums 2**bit terms. It goes in front of those gathered so far.
        if horizon >> bit & 1:
            total = block + first @ total @ transpose(second)
        if horizon >> bit + 1:
            block = block + first @ block @ transpose(second)
    return total


def observability(transition: Array, order: int, horizon: int | None) -> Observability | None:
    """Prepare one system. Unstable dynamics have no infinite horizon, and give None."""
    powers: list[Array] | None = [transition.T]
    if horizon is None:
        powers = doubling_powers(transition.T)
    while horizon is not None and powers is not None and len(powers) < horizon.bit_length():
        powers.append(powers[-1] @ powers[-1])
    if powers is None:
        return None
    visible = np.diag((np.arange(len(transition)) < order).astype(float))
    gramian = _gramian(powers, visible, powers, horizon)
    if not np.isfinite(gramian).all():
        raise ValueError(OVERFLOWED)
    scale = np.sqrt(np.diag(gramian))
    scale = np.where(scale > RANK_TOLERANCE, scale, np.inf)
    values, vectors = descending_eigh(gramian / scale / scale[:, None])
    kept = values > RANK_TOLERANCE * values[0]
    return Observability(
        powers, horizon, (vectors[:, kept] / np.sqrt(values[kept])).T / scale, order
    )


def stack_powers(group: Sequence[Observability]) -> list[Array]:
    """Stack the powers of systems of one size. Those that have vanished count as zero."""
    depth, size = max(len(member.powers) for member in group), group[0].whiten.shape[1]
    stacked = np.zeros((depth, len(group), size, size))
    for index, member in enumerate(group):
        stacked[: len(member.powers), index] = np.reshape(member.powers, (-1, size, size))
    return list(stacked)


def martin_distances(
    first: Sequence[Observability], second: Sequence[Observability], cosines: Array
) -> Array:
    """Return ``-2 sum log cos`` for each pair of two groups, given ``C_b C_a'`` for each."""
    powers, whiten = stack_powers(second), np.stack([b.whiten for b in second])
    distances = np.empty((len(first), len(second)))
    for index, a in enumerate(first):
        seed = np.zeros((len(second), whiten.shape[2], a.whiten.shape[1]))
        seed[:, : second[0].order, : a.order] = cosines[index]
        cross = whiten @ _gramian(powers, seed, a.powers, a.horizon) @ a.whiten.T
        rows, columns = cross.shape[1:]
        if rows != columns:
            cross = triangular_factor(cross if rows > columns else transpose(cross))
        # The cosines are the singular values of `cross`, so their product is its determinant.
        least = min(rows, columns) * np.log(_LEAST_COSINE)
        distances[index] = -2 * np.clip(log_determinant(cross), least, 0)
    return distances
