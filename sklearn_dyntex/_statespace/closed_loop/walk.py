"""Which runs of the source a video texture plays, after Schödl et al., "Video Textures" (2000).

A walk is a sequence of runs of consecutive source frames. Each run is drawn with the log-odds::

    gamma * (similarity across the jump into it) - (unevenness that it adds to the frames' use)

The first term hides the jumps. Alone, it would keep the walk among the frames that are most alike,
which are a clip's calm part. The second makes it show every part of the clip equally often.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_dyntex._statespace.closed_loop.reference import unit_rows
from sklearn_dyntex._statespace.linalg import Array, Rng, squared_norms
from sklearn_dyntex._statespace.takes import takes

# A join lasts this many frames for each of the source's own steps between two unrelated frames...
_JOIN_FRAMES_PER_STEP = 3
# ...up to this share of the clip. Frames at the clip's two ends are seen only in joins.
_LONGEST_JOIN = 1 / 6
# A run lasts between these many joins, so that most frames are the source's own.
_JOINS_PER_RUN = (1.5, 8)
# Up to this share of that range is withheld from each run, at its long end.
_JITTER = 0.15
# Cosines above this are all as good.
_PERFECT_MATCH = 0.99
# The log-odds against the longest run, if each of its frames has had one showing too many.
_EVENNESS = 120
# Showings fade over this many lengths of the source, so that old ones do not steer for ever.
_MEMORY = 3
# Taken from the log-odds of a short hop, which looks like a stutter. It is then the last resort.
_LAST_RESORT = 1e6


class Run(NamedTuple):
    """Source frames from `entry` up to `exit`. In its first frames, the run before it fades out."""

    entry: int
    exit: int


class Source(NamedTuple):
    """What a walk needs to know of a clip of T frames. Lengths are in frames."""

    directions: Array  # (T, n): the centred states, scaled to unit length
    room: Array  # (T,): the longest run that can begin at each frame and still fade out
    join_length: int
    shortest_run: int
    longest_run: int
    gamma: float


def prepare(states: Array, starts: Array, clip_length: int, gamma: float) -> Source:
    """Choose the lengths of joins and runs for `states` (T, n), whose takes begin at `starts`."""
    frames_left = np.concatenate([np.arange(t.stop - t.start, 0, -1) for t in takes(starts)])
    join_length = _join_length(states, starts, int(frames_left.max()))
    room = frames_left - join_length

    fewest_joins, most_joins = _JOINS_PER_RUN
    longest_run = min(max(2 * clip_length, most_joins * join_length), room.max())
    # With runs of r to 2r - 1 frames on offer, a loop can have any length.
    shortest_run = min(max(clip_length, fewest_joins * join_length), (longest_run + 1) // 2)

    directions = unit_rows(states - states.mean(axis=0))
    return Source(directions, room, join_length, int(shortest_run), int(longest_run), gamma)


def _join_length(states: Array, starts: Array, longest_take: int) -> int:
    """Return how many frames a join needs to hide a jump in the source's own motion."""
    steps = np.diff(states, axis=0)[~starts[1:]]
    usual_step = np.sqrt(squared_norms(steps).mean())
    if usual_step == 0:
        return 0
    usual_jump = np.sqrt(2 * states.var(axis=0).sum())
    wanted = _JOIN_FRAMES_PER_STEP * usual_jump / usual_step
    return int(min(wanted, _LONGEST_JOIN * longest_take))


def walk(source: Source, rng: Rng, loop_length: int | None = None) -> Iterator[Run]:
    """Yield runs without end, or runs of `loop_length` frames in all that lead back to the first.

    Each run is drawn when it is asked for, so the length of a loop costs no time and no memory.
    """
    shown = np.zeros(len(source.room))
    first: Run | None = None
    previous: Run | None = None
    frames_left = np.inf if loop_length is None else loop_length
    while frames_left > 0:
        lengths = _run_lengths(source, frames_left, rng)
        # Row i is for runs of lengths[i] frames, and column j for those that begin at frame j.
        log_odds = -_EVENNESS * _added_unevenness(source, shown, lengths) / source.longest_run
        if previous is not None:
            log_odds += _jump_log_odds(source, previous.exit)
        if frames_left <= source.longest_run:
            log_odds += _closing_log_odds(source, first, int(frames_left))
        log_odds[lengths[:, None] > source.room] = -np.inf

        # The largest of the log-odds plus Gumbel noise is a draw with those odds.
        drawn = np.argmax(log_odds + rng.gumbel(size=log_odds.shape))
        row, entry = divmod(int(drawn), len(shown))
        length = int(lengths[row])
        previous = Run(entry, entry + length)
        if first is None:
            first = previous
        yield previous

        shown *= np.exp(-length / (_MEMORY * len(shown)))
        shown[entry : entry + length] += 1
        frames_left -= length


def _run_lengths(source: Source, frames_left: float, rng: Rng) -> Array:
    """Return the lengths that the next run may have. A loop ends in as few runs as it can."""
    shortest = source.shortest_run
    longest = source.longest_run
    if frames_left <= longest:
        return np.array([int(frames_left)])
    if frames_left <= 2 * longest:
        last_lengths = np.arange(shortest, longest + 1)
        return np.intersect1d(last_lengths, int(frames_left) - last_lengths)
    # The best run is often the same one. A limit that is drawn anew rules out a fixed period.
    longest -= int(rng.integers(math.ceil(_JITTER * (longest - shortest)) + 1))
    return np.arange(shortest, longest + 1)


def _added_unevenness(source: Source, shown: Array, lengths: Array) -> Array:
    """Return what each run would add to ``sum((shown - mean(shown))**2) / 2``: (n_lengths, T).

    `shown` (T,) counts each frame's recent showings. Of the R frames that runs can reach, a run of
    m frames adds its frames' excess over the mean, plus ``m (1 - m / R) / 2``.
    """
    reachable = source.room > 0
    excess_before = np.append(0, np.cumsum(shown - shown[reachable].mean()))
    entries = np.arange(len(shown))
    exits = np.minimum(entries + lengths[:, None], len(shown))
    by_length = lengths * (1 - lengths / reachable.sum()) / 2
    return excess_before[exits] - excess_before[entries] + by_length[:, None]


def _jump_log_odds(source: Source, frame: int) -> Array:
    """Return the log-odds of a jump between `frame` and each frame, in either direction: (T,)."""
    frames = np.arange(len(source.room))
    shifts = np.arange(_compared_frames(source))
    ahead = source.directions.take(frame + shifts, axis=0, mode="clip")
    cosines = ahead @ source.directions.T
    overlapping = np.minimum(frames + shifts[:, None], frames[-1])
    log_odds = _match_log_odds(source, cosines[shifts[:, None], overlapping].mean(axis=0))
    log_odds[np.abs(frames - frame) < source.shortest_run] -= _LAST_RESORT
    return log_odds


def _closing_log_odds(source: Source, first: Run | None, length: int) -> Array:
    """Return the log-odds of the jump that closes a loop, for each entry of its last run: (T,)."""
    exits = np.arange(len(source.room)) + length
    if first is not None:
        return _jump_log_odds(source, first.entry).take(exits, mode="clip")
    # A loop of one run leads into itself.
    later = source.directions.take(exits, axis=0, mode="clip")
    cosines = np.sum(source.directions * later, axis=1)
    width = _compared_frames(source)
    windows = sliding_window_view(np.pad(cosines, (0, width - 1), "edge"), width)
    return _match_log_odds(source, windows.mean(axis=1))


def _compared_frames(source: Source) -> int:
    """Return the frames that a jump compares: two or more, so that the motion must match too."""
    return max(source.join_length, 2)


def _match_log_odds(source: Source, cosines: Array) -> Array:
    """Return ``gamma * arctanh(cosines)``.

    Fisher's transform leaves weak similarities as they are, and tells close matches apart. A
    periodic clip is then rejoined in phase, and not a frame off.
    """
    return source.gamma * np.arctanh(np.clip(cosines, -_PERFECT_MATCH, _PERFECT_MATCH))
