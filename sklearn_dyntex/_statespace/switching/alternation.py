"""Yan's alternation between segmenting a clip and refitting its regimes, inside an embedding."""

from dataclasses import dataclass

import numpy as np

from sklearn_dyntex._statespace.learning.embedded import (
    held_out_noise,
    noise_floor,
    project_embedded,
    subspace_of,
    take_frames,
    total_energy,
)
from sklearn_dyntex._statespace.learning.order import Identifier, embedded_system
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.subspace import Embedding
from sklearn_dyntex._statespace.switching.labels import (
    Pieces,
    Regime,
    density_tables,
    most_likely_labels,
    pieces_of,
    switch_probabilities,
)
from sklearn_dyntex._statespace.switching.yan_programme import View, greedy_pieces, minimax_pieces
from sklearn_dyntex._statespace.takes import takes


def _view(regime: Regime, frames: slice) -> View:
    system, observed, outside = regime
    return system.dynamics.transition, observed[frames], outside[frames]


@dataclass(frozen=True)
class Segmenter:
    """The rule that cuts a clip, given its regimes."""

    min_length: int
    n_features: int
    by_likelihood: bool  # or by the largest error of a noise-free run

    def __call__(self, regimes: list[Regime], probabilities: Array, starts: Array) -> Pieces:
        if self.by_likelihood:
            tables = density_tables(regimes, starts, self.n_features, self.min_length)
            labels = [most_likely_labels(t, probabilities, self.min_length) for t in tables]
            return pieces_of(np.concatenate(labels), starts)
        parts = [
            minimax_pieces([_view(regime, take) for regime in regimes], self.min_length)
            for take in takes(starts)
        ]
        return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Learner:
    """Learns regimes and pieces together."""

    segment: Segmenter
    order: int
    center: bool
    identify: Identifier

    def regime(self, clip: Embedding, rows: Array | slice, starts: Array) -> Regime:
        """Fit a regime to some frames, whose pieces begin at `starts`."""
        seen, n_transitions = take_frames(clip, rows), len(starts) - 1
        # Only an overdetermined fit has a likelihood that carries over to other frames.
        most = n_transitions // 2 if self.segment.by_likelihood else n_transitions
        order = max(1, min(self.order, most, clip.n_features))
        mean, axes = subspace_of(seen, order, self.center)
        floor = noise_floor(total_energy(clip), len(clip.outside))
        noise = max(held_out_noise(seen, order, self.center)[-1], floor)
        system = embedded_system(seen, starts, mean, axes, noise, self.identify)
        return system, *project_embedded(clip, mean, axes)

    def greedy(self, clip: Embedding, starts: Array, squared_error: float) -> Pieces:
        """Return the paper's first segmentation."""

        def learn(head: slice) -> View:
            return _view(self.regime(clip, head, starts[head]), slice(None))

        return greedy_pieces(takes(starts), learn, self.segment.min_length, squared_error)

    def alternate(
        self, clip: Embedding, starts: Array, pieces: Pieces, known: Array, max_iter: int
    ) -> tuple[Pieces, int]:
        """Improve the `pieces` of the frames at `known` into pieces of all. Count the rounds."""
        rounds, settled = 0, False
        while rounds < max_iter and not settled:
            members = [pieces.labels == label for label in range(pieces.labels.max() + 1)]
            regimes = [self.regime(clip, known[rows], pieces.starts[rows]) for rows in members]
            found = self._viable(regimes, switch_probabilities(pieces, starts[known]), starts)
            settled = all(map(np.array_equal, pieces, found))
            rounds, pieces, known = rounds + 1, found, np.arange(len(starts))
        return pieces, rounds

    def _viable(self, regimes: list[Regime], probabilities: Array, starts: Array) -> Pieces:
        """Segment, dropping any regime left with single frames alone: it has no motion to learn."""
        found = self.segment(regimes, probabilities, starts)
        moving = np.unique(found.labels[~found.starts])
        if np.isin(found.labels, moving).all():
            return found.renumbered()
        return self._viable(
            [regimes[k] for k in moving], probabilities[np.ix_(moving, moving)], starts
        )
