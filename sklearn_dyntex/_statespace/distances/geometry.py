"""How the subspaces and mean frames of systems lie to each other.

This is the only work on pixels that a distance needs. It is done in float64: a variance a million
times the noise would turn float32's rounding of a basis into whole nats.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.dynamics import Dynamics
from sklearn_dyntex._statespace.linalg import Array, transpose
from sklearn_dyntex._statespace.pixels.tiles import strips
from sklearn_dyntex._statespace.system import System
from sklearn_dyntex._statespace.threads import sweep


class Placed(NamedTuple):
    """A system whose state is expressed in an exactly orthonormal version of its basis."""

    system: System  # its basis is the stored one, which `whiten` makes orthonormal
    whiten: Array
    mean_state: Array  # of the mean frame's difference from a shared reference
    mean_energy: float  # that difference's squared norm


class Overlap(NamedTuple):
    """The geometry of pairs (a, b), with a on axis 0 and b on axis 1."""

    cosines: Array  # C_b C_a', the states of b as a function of those of a
    offset_in_a: Array  # the difference of the mean frames, a's less b's, in the states of a
    offset_in_b: Array
    offset_energy: Array

    def swapped(self) -> "Overlap":
        """Return the geometry of the pairs (b, a)."""
        parts = transpose(self.cosines), -self.offset_in_b, -self.offset_in_a, self.offset_energy
        return Overlap(*(np.swapaxes(part, 0, 1) for part in parts))


def _products(first: Sequence[System], second: Sequence[System], reference: Array) -> Array:
    """Multiply the bases and centred means of two groups, each of one order: (a, b, row, row)."""

    def gather(group: Sequence[System], columns: slice) -> Array:
        block = np.empty((len(group), group[0].order + 1, columns.stop - columns.start))
        for rows, system in zip(block, group, strict=True):
            rows[:-1], rows[-1] = system.basis[:, columns], system.mean[columns]
        block[:, -1] -= reference[columns]
        return block.reshape(-1, block.shape[2])

    sizes = [len(group) * (group[0].order + 1) for group in (first, second)]

    def multiply(which: slice) -> Array:
        total = np.zeros(sizes)
        for columns in strips(max(sizes) // 4, len(reference))[which]:
            left = gather(first, columns)
            total += left @ (left if second is first else gather(second, columns)).T
        return total

    total = reduce(np.add, sweep(multiply, sum(sizes) * len(reference)))
    return total.reshape(len(first), -1, len(second), second[0].order + 1).swapaxes(1, 2)


def place(system: System, reference: Array) -> Placed:
    """Absorb whatever keeps the stored basis from being orthonormal into the state."""
    alone = [system]
    own = _products(alone, alone, reference)[0, 0]
    root, order = np.linalg.cholesky(own[:-1, :-1]), system.order
    whiten = np.linalg.inv(root)
    forward, backward = np.eye(len(system.start_covariance)), np.eye(len(system.start_covariance))
    forward[:order, :order], backward[:order, :order] = root.T, whiten.T
    transition, covariance = system.dynamics
    changed = system._replace(
        dynamics=Dynamics(forward @ transition @ backward, forward @ covariance @ forward.T),
        start_covariance=forward @ system.start_covariance @ forward.T,
    )
    return Placed(changed, whiten, whiten @ own[:-1, -1], own[-1, -1])


def overlap(first: Sequence[Placed], second: Sequence[Placed], reference: Array) -> Overlap:
    """Return the geometry of every pair from two groups, each of one order."""
    raw = _products([a.system for a in first], [b.system for b in second], reference)
    whiten_a, state_a, energy_a = (
        np.stack(part)[:, None] for part in [*zip(*first, strict=True)][1:]
    )
    whiten_b, state_b, energy_b = (
        np.stack(part)[None] for part in [*zip(*second, strict=True)][1:]
    )
    return Overlap(
        cosines=whiten_b @ transpose(whiten_a @ raw[..., :-1, :-1]),
        offset_in_a=state_a - (whiten_a @ raw[..., :-1, -1:])[..., 0],
        offset_in_b=(whiten_b @ raw[..., -1, :-1, None])[..., 0] - state_b,
        offset_energy=np.maximum(energy_a + energy_b - 2 * raw[..., -1, -1], 0),
    )


def without_means(pairs: Overlap) -> Overlap:
    """Return the geometry that the pairs would have with equal mean frames."""
    return Overlap(pairs.cosines, *(np.zeros_like(part) for part in pairs[1:]))


def aligned(pairs: Overlap) -> Overlap:
    """Return the geometry with equal means, and the subspaces turned onto each other."""
    left, _, right = np.linalg.svd(pairs.cosines, full_matrices=False)
    return without_means(pairs)._replace(cosines=left @ right)
