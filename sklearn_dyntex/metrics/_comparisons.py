"""Each distance as two steps: prepare every model once, then compare groups of like size."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from sklearn.base import BaseEstimator

from sklearn_dyntex._checks import make_rng
from sklearn_dyntex._pictures.summary import COLOUR_WEIGHT, Summary
from sklearn_dyntex._statespace.distances import geometry, martin
from sklearn_dyntex._statespace.distances.geometry import Overlap, Placed
from sklearn_dyntex._statespace.distances.kl import divergence_over, divergence_rate
from sklearn_dyntex._statespace.distances.midpoint import (
    diagonal_midpoint_divergences,
    midpoint_divergences,
)
from sklearn_dyntex._statespace.dynamics import doubling_powers, poles
from sklearn_dyntex._statespace.kalman import Gain, steady_gain
from sklearn_dyntex._statespace.linalg import Array, squared_norms
from sklearn_dyntex._statespace.pixels import patches
from sklearn_dyntex._statespace.pixels.tiles import strips
from sklearn_dyntex._statespace.system import System
from sklearn_dyntex.models._law import FrameLaw, GaussianLaw, KernelLaw, LocalLaw
from sklearn_dyntex.models._local import SummarizedLaw

# Without a horizon, the Monte Carlo estimate runs this long: the first frame then weighs little.
_DRAWN_FRAMES = 200

Prepared = tuple[Hashable, object]
_Filtered = Sequence[tuple[Placed, Gain]]
_Observed = Sequence[tuple[Placed, martin.Observability]]
_Kernels = Sequence[tuple[KernelLaw, martin.Observability]]
_Cells = Sequence[list[patches.PatchLaw]]
_SeenCells = Sequence[list[martin.Observability]]


class Comparison(Protocol):
    """A distance. To add one, write these two methods and name it in `pairwise_distances`."""

    def prepare(self, law: Any) -> Prepared:
        """Return a key that models share if they can be stacked, and what `compare` needs."""

    def compare(self, first: Sequence[Any], second: Sequence[Any]) -> Array:
        """Return the distance of every pair from two groups, each of one key."""


def _unstable(system: System) -> ValueError:
    return ValueError(
        f"A model has a pole of modulus {abs(poles(system.dynamics.transition)[0]):.4g}, so "
        "there is no limit over time. Pass a horizon, or fit it with stabilize='moments'."
    )


@dataclass(frozen=True)
class FrameKL:
    """The exact divergence of whole-frame Gaussian models."""

    reference: Array
    horizon: int | None
    symmetric: bool
    ignore: str | None

    def prepare(self, law: GaussianLaw) -> Prepared:
        placed = geometry.place(law.free_system, self.reference)
        system, gain = placed.system, None
        if self.horizon is None:
            if doubling_powers(system.dynamics.transition) is None:
                raise _unstable(system)
            gain = steady_gain(system)
        return (system.order, len(system.start_covariance)), (placed, gain)

    def compare(self, first: _Filtered, second: _Filtered) -> Array:
        pairs = geometry.overlap([a for a, _ in first], [b for b, _ in second], self.reference)
        n_features = len(self.reference)
        if self.ignore == "mean":
            pairs = geometry.without_means(pairs)
        elif self.ignore == "appearance":
            pairs, n_features = geometry.aligned(pairs), max(pairs.cosines.shape[2:])
        forward = self._directed(first, second, pairs, n_features)
        if not self.symmetric:
            return forward
        return (forward + self._directed(second, first, pairs.swapped(), n_features).T) / 2

    def _directed(
        self,
        first: _Filtered,
        second: _Filtered,
        pairs: Overlap,
        n_features: int,
    ) -> Array:
        others, gains = [b.system for b, _ in second], [gain for _, gain in second]
        result = np.empty((len(first), len(second)))
        for i, (a, own) in enumerate(first):
            if self.horizon is None:
                row = Overlap(*(part[i] for part in pairs))
                result[i] = divergence_rate(a.system, own, others, gains, row, n_features)
                continue
            for j, b in enumerate(others):
                pair = Overlap(*(part[i, j] for part in pairs))
                result[i, j] = divergence_over(a.system, b, pair, n_features, self.horizon)
        return result


@dataclass(frozen=True)
class FrameMartin:
    """Martin's distance between whole-frame Gaussian models."""

    reference: Array
    horizon: int | None

    def prepare(self, law: GaussianLaw) -> Prepared:
        placed = geometry.place(law.free_system, self.reference)
        system = placed.system
        seen = martin.observability(system.dynamics.transition, system.order, self.horizon)
        if seen is None:
            raise _unstable(system)
        return (system.order, seen.whiten.shape), (placed, seen)

    def compare(self, first: _Observed, second: _Observed) -> Array:
        pairs = geometry.overlap([a for a, _ in first], [b for b, _ in second], self.reference)
        return martin.martin_distances([a for _, a in first], [b for _, b in second], pairs.cosines)


@dataclass(frozen=True)
class PatchKL:
    """The exact divergence of patch models, summed over their cells."""

    origin: float
    horizon: int | None
    symmetric: bool
    ignore: str | None

    def prepare(self, law: LocalLaw) -> Prepared:
        return None, law.cells(self.origin if self.ignore is None else law.means)

    def compare(self, first: _Cells, second: _Cells) -> Array:
        forward = self._directed(first, second)
        return (forward + self._directed(second, first).T) / 2 if self.symmetric else forward

    def _directed(self, first: _Cells, second: _Cells) -> Array:
        if self.horizon is None:
            return patches.patch_rates(first, second)
        over = [self.horizon] * len(first[0])
        return np.array(
            [[sum(map(patches.patch_divergence_over, a, b, over)) for b in second] for a in first]
        )


@dataclass(frozen=True)
class PatchMidpoint:
    """The divergence from the midpoint of patch models' windows, summed over their cells."""

    origin: float
    # Every pair costs a determinant, and a block on the diagonal holds each pair twice.
    most_models = 32

    def prepare(self, law: LocalLaw) -> Prepared:
        return None, law.moments(self.origin)

    def compare(self, first: Sequence[Array], second: Sequence[Array]) -> Array:
        return midpoint_divergences(np.array(first), np.array(second))


class SummaryMidpoint:
    """The divergence from the midpoint of clips' summaries."""

    def prepare(self, law: SummarizedLaw) -> Prepared:
        return None, law.summary

    def compare(self, first: Sequence[Summary], second: Sequence[Summary]) -> Array:
        a, b = _stacked(first), _stacked(second)
        texture = diagonal_midpoint_divergences(a.means, a.variances, b.means, b.variances)
        colour = midpoint_divergences(a.colour[:, None], b.colour[:, None])
        return texture + COLOUR_WEIGHT * colour


def _stacked(summaries: Sequence[Summary]) -> Summary:
    """Return one record whose arrays have a first axis of models."""
    return Summary(*(np.array(field) for field in zip(*summaries, strict=True)))


@dataclass(frozen=True)
class PatchMartin:
    """Martin's distance between patch models, summed over their cells."""

    horizon: int | None

    def prepare(self, law: LocalLaw) -> Prepared:
        size = law.means.shape[1]
        cells: list[Any] = [martin.observability(a, size, self.horizon) for a, _ in law.dynamics]
        return tuple(cell.whiten.shape for cell in cells), cells

    def compare(self, first: _SeenCells, second: _SeenCells) -> Array:
        size = first[0][0].order
        cosines = np.broadcast_to(np.eye(size), (len(first), len(second), size, size))
        cells = zip(zip(*first, strict=True), zip(*second, strict=True), strict=True)
        return np.sum([martin.martin_distances(a, b, cosines) for a, b in cells], axis=0)


@dataclass(frozen=True)
class KernelMartin:
    """Martin's distance in feature space, between clips centred and scaled by their gamma."""

    horizon: int | None

    def prepare(self, law: KernelLaw) -> Prepared:
        seen = martin.observability(law.transition, len(law.transition), self.horizon)
        assert seen is not None
        return seen.whiten.shape, (law, seen)

    def compare(self, first: _Kernels, second: _Kernels) -> Array:
        cosines = np.zeros((len(first), len(second), second[0][1].order, first[0][1].order))
        laws = [law for law, _ in (*first, *second)]
        edges = np.cumsum([0, *(len(law.frames) for law in laws)])
        split = edges[len(first)]
        kernel, energies = np.zeros((edges[-1] - split, split)), np.zeros(edges[-1])
        for columns in strips(edges[-1] // 16, laws[0].frames.shape[1]):
            parts = [law.frames[:, columns].astype(float) for law in laws]
            rows = np.vstack(
                [
                    (part - part.mean(axis=0)) * np.sqrt(law.gamma or 1)
                    for part, law in zip(parts, laws, strict=True)
                ]
            )
            kernel += rows[split:] @ rows[:split].T
            energies += squared_norms(rows)
        if laws[0].gamma is not None:
            kernel = np.exp(2 * kernel - energies[split:, None] - energies[:split])
        for i, j in np.ndindex(cosines.shape[:2]):
            k = len(first) + j
            block = kernel[edges[k] - split : edges[k + 1] - split, edges[i] : edges[i + 1]]
            cosines[i, j] = laws[k].weights.T @ block @ laws[i].weights
        return martin.martin_distances([a for _, a in first], [b for _, b in second], cosines)


@dataclass(frozen=True)
class OneByOne:
    """Any function of two models."""

    function: Callable[..., float]

    def prepare(self, law: BaseEstimator) -> Prepared:
        return None, law

    def compare(self, first: Sequence[BaseEstimator], second: Sequence[BaseEstimator]) -> Array:
        return np.array([[self.function(a, b) for b in second] for a in first], dtype=float)


@dataclass(frozen=True)
class SampledKL:
    """Doretto's Monte Carlo estimate: the mean log-likelihood ratio of clips drawn from a model."""

    horizon: int | None
    symmetric: bool
    n_draws: int
    seed: int

    def prepare(self, law: FrameLaw) -> Prepared:
        return None, law

    def compare(self, first: Sequence[FrameLaw], second: Sequence[FrameLaw]) -> Array:
        forward = np.array([self._row(a, second) for a in first])
        if not self.symmetric:
            return forward
        return (forward + np.array([self._row(b, first) for b in second]).T) / 2

    def _row(self, law: FrameLaw, others: Sequence[FrameLaw]) -> Array:
        rng, total = make_rng(self.seed), np.zeros(len(others))
        for _ in range(self.n_draws):
            rows = law.draw(self.horizon or _DRAWN_FRAMES, rng).reshape(
                -1, math.prod(law.screen.shape)
            )
            scores = [
                b.log_densities(rows, np.arange(len(rows)) == 0).mean() for b in (law, *others)
            ]
            total += scores[0] - np.array(scores[1:])
        return total / self.n_draws
