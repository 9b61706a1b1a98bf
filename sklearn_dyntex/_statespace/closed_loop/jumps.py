"""The jumps of a video texture: how good each is, and how many frames its join needs.

A jump leads from the `last` frame of one run to the `entry` of the next. During its join, the old
run plays on beneath the new one, so the old run's take must have that many frames to spare.
"""

from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.closed_loop.reference import unit_rows
from sklearn_dyntex._statespace.linalg import Array, squared_norms
from sklearn_dyntex._statespace.takes import takes

# A join lasts this many frames for each of the source's own steps that its jump spans...
_JOIN_FRAMES_PER_STEP = 3
# ...up to this share of the clip.
_LONGEST_JOIN = 1 / 6
# Two runs are compared at the start, the middle and the end of their join.
_COMPARED = (0, 0.5, 1)
# Cosines above this are all as good.
_PERFECT_MATCH = 0.99


class Jumps(NamedTuple):
    """What is known of the jumps within a clip of T frames.

    The methods take frame indices that broadcast against each other.
    """

    states: Array  # (T, n): centred, and in units of the source's usual step
    directions: Array  # (T, n): the same, scaled to unit length
    spare: Array  # (T,): the frames after each one in its take
    longest_join: int  # what two unrelated frames need

    @classmethod
    def of(cls, states: Array, starts: Array) -> "Jumps":
        """Measure `states` (T, n), whose takes begin where `starts` (T,) is true."""
        spare = np.concatenate([np.arange(take.stop - take.start)[::-1] for take in takes(starts)])
        states = states - states.mean(axis=0)
        steps = np.diff(states, axis=0)[~starts[1:]]
        usual_step = np.sqrt(squared_norms(steps).mean())
        states = states / usual_step if usual_step > 0 else np.zeros_like(states)
        usual_jump = np.sqrt(2 * squared_norms(states).mean())
        longest_join = min(_JOIN_FRAMES_PER_STEP * usual_jump, _LONGEST_JOIN * (spare.max() + 1))
        return cls(states, unit_rows(states), spare, int(longest_join))

    def join_lengths(self, last: Array | int, entry: Array | int) -> Array:
        """Return how many frames each join needs to hide its jump in the source's own motion."""
        replaced = last + np.minimum(1, self.spare[last])
        distances = np.sqrt(squared_norms(self.states[replaced] - self.states[entry]))
        lengths = np.floor(_JOIN_FRAMES_PER_STEP * distances) + 1
        return np.minimum(lengths, self.longest_join).astype(int)

    def similarities(self, last: Array | int, entry: Array | int) -> Array:
        """Return ``arctanh`` of the mean cosine between the frames that each join overlaps.

        Fisher's transform leaves weak similarities as they are, and tells close matches apart. A
        periodic clip is then rejoined in phase, and not a frame off.
        """
        # Two frames at the least, so that the direction of motion must match as well.
        final = np.maximum(self.join_lengths(last, entry) - 1, 1)
        cosines = np.zeros(final.shape)
        for fraction in _COMPARED:
            shift = (fraction * final).astype(int)
            old = self.directions[last + np.minimum(shift + 1, self.spare[last])]
            new = self.directions[entry + np.minimum(shift, self.spare[entry])]
            cosines += np.einsum("...i,...i->...", old, new) / len(_COMPARED)
        return np.arctanh(np.clip(cosines, -_PERFECT_MATCH, _PERFECT_MATCH))
