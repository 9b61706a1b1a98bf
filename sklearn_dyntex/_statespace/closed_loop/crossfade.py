"""A video texture, after Schödl et al. (2000): runs of the source, faded where they look alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.closed_loop.reference import (
    contrast_gains,
    keep_contrast,
    unit_rows,
)
from sklearn_dyntex._statespace.linalg import Array, Rng, squared_norms
from sklearn_dyntex._statespace.takes import takes

# A join may step as far as this quantile of the source's own steps...
_USUAL_STEP = 0.9
# ...or this much further than the two clips step at that moment.
_SLACK = 1.05
# Frames on each side of a jump that must match.
_CONTEXT = 2
# Matches closer than this are all as good.
_PERFECT = 0.99
# An excess over those steps that nobody would see.
UNSEEN = 0.03
# The log-odds against a stretch for each recent showing of it.
_NOVELTY = 2.0
# Showings fade over this many lengths of the source, so that old ones do not steer for ever.
_MEMORY = 3
# Restoring contrast lengthens the steps. Where there is no room for that, smoothness comes first.
_BOOSTS = (1.0, 0.5, 0.0)
# Joins tried before the least abrupt is taken, and endings tried for a loop (more if all fail).
_ATTEMPTS, _ENDINGS = 8, 12


class Source(NamedTuple):
    """The training states, prepared for walking."""

    states: Array
    directions: Array  # of unit length
    first: Array  # for each frame, the first frame of its take
    end: Array  # and the frame after that take's last
    usual_step: float
    clip_length: int
    margin: int  # frames kept free on each side of a jump, for its cross-fade
    gamma: float


class Join(NamedTuple):
    """A cross-fade of `length` frames from the run at `exit` to the run at `entry`."""

    exit: int
    entry: int
    length: int
    boost: float  # how much of the contrast that fading loses is restored, from 0 to 1
    cost: float = 0.0  # by what share its largest step exceeds the allowed one

    @property
    def resume(self) -> int:
        """The source frame that follows the fade."""
        return self.entry + self.length


def prepare(states: Array, starts: Array, clip_length: int, gamma: float) -> Source:
    """Measure what the walk needs to know of the source."""
    first, end = np.empty((2, len(states)), int)
    for take in takes(starts):
        first[take], end[take] = take.start, take.stop
    steps = np.sqrt(squared_norms(np.diff(states, axis=0)))[~starts[1:]]
    usual = float(np.quantile(steps, _USUAL_STEP)) or float(steps.max())
    # Two unrelated frames lie this far apart, and a fade may add a third of a step to each.
    jump = np.sqrt(2 * states.var(axis=0).sum())
    room = (int((end - first).max()) - clip_length - 1) // 5
    margin = min(int(np.ceil(1.5 * jump / usual)) + 1 if usual else 0, room)
    return Source(states, unit_rows(states), first, end, usual, clip_length, margin, gamma)


def fade(source: Source, join: Join, context: int) -> tuple[Array, Array, Array]:
    """Return both runs and the weight of the new one, with `context` frames more at each end."""
    offsets = np.arange(-context, join.length + context)
    old, new = (
        source.states[np.clip(start + offsets, source.first[anchor], source.end[anchor] - 1)]
        for start, anchor in ((join.exit, join.exit - 1), (join.entry, join.resume))
    )
    return old, new, np.clip((offsets + 1) / (join.length + 1), 0, 1)


def abruptness(source: Source, old: Array, new: Array, joined: Array) -> float:
    """Return by what share the steps of `joined` exceed those allowed between two runs."""
    steps = [np.sqrt(squared_norms(np.diff(run, axis=0))) for run in (old, new, joined)]
    allowed = np.maximum(source.usual_step, _SLACK * np.maximum(steps[0], steps[1]))
    return float(np.max(steps[2] / allowed - 1, initial=0)) if source.usual_step else 0.0


def shares(source: Source, join: Join) -> Array:
    """Return the weight of the old run and of the new one, in each frame of a join."""
    old, new, weights = fade(source, join, 0)
    gains = contrast_gains(old, new, weights, old + weights[:, None] * (new - old), join.boost)
    return gains * np.column_stack([1 - weights, weights])


def _shortest_join(source: Source, cursor: int, exit: int, entry: int, most: int) -> Join:
    """Return the shortest fade about a jump that hides it, or else the least abrupt one.

    It keeps a frame after `cursor`, and ends at most `most` frames after the jump.
    """
    before = min(exit - cursor - 1, entry - source.first[entry])
    after = min(source.end[cursor] - exit, source.end[entry] - entry - 1, most)
    tried = []
    for boost in _BOOSTS:
        length = 0
        while length <= before + after:
            lead = int(min(max(length // 2, length - after), before))
            join = Join(exit - lead, entry - lead, length, boost)
            old, new, weights = fade(source, join, 1)
            mixed = keep_contrast(old, new, weights, old + weights[:, None] * (new - old), boost)
            tried.append(join._replace(cost=abruptness(source, old, new, mixed)))
            if tried[-1].cost == 0:
                return tried[-1]
            length += 1 + length // 6
    return min(tried, key=lambda join: join.cost)


def _entries(source: Source, lead_in: int) -> Array:
    """Return the frames with `lead_in` frames before them, and a clip and its fades after."""
    index = np.arange(len(source.states))
    ahead = source.end - index - source.clip_length - 2 * source.margin
    slack = np.minimum(np.minimum(index - source.first - lead_in, ahead), 0)
    return index[slack == slack.max()]


def _draw_join(source: Source, cursor: int, shown: Array, rng: Rng) -> Join:
    """Draw where to leave the run at `cursor` and where to go, with odds ``exp(gamma s)``."""
    tau, end = source.clip_length, int(source.end[cursor])
    latest = max(min(cursor + 2 * tau + source.margin, end - source.margin), cursor + 1)
    exits = np.arange(min(cursor + tau, latest), latest + 1)
    entries = _entries(source, source.margin)
    # Averaging over the neighbours matches the direction of motion as well as the picture.
    shifts = np.arange(-_CONTEXT, _CONTEXT)[:, None]
    around = np.clip(
        np.arange(exits[0] - _CONTEXT, latest + _CONTEXT), source.first[cursor], end - 1
    )
    cosines = source.directions[around] @ source.directions.T
    rows = exits - exits[0] + _CONTEXT + shifts
    columns = np.clip(entries + shifts, source.first[entries], source.end[entries] - 1)
    similarity = cosines[rows[:, :, None], columns[:, None, :]].mean(axis=0)
    # Fisher's transform leaves weak similarities as they are, and tells close matches apart: a
    # periodic clip is then rejoined in phase, not a frame off.
    similarity = np.arctanh(np.clip(similarity, -_PERFECT, _PERFECT))
    total, ahead = (
        np.append(0, np.cumsum(shown)),
        np.minimum(entries + 2 * tau, source.end[entries]),
    )
    logits = source.gamma * similarity - _NOVELTY * (total[ahead] - total[entries]) / (
        ahead - entries
    )
    logits += rng.gumbel(size=logits.shape)
    # A short hop would be seen as a stutter, so it is the last resort.
    logits[np.abs(entries - exits[:, None]) < max(tau, 2 * source.margin)] -= 1e6
    tried = []
    for _ in range(min(_ATTEMPTS, len(entries))):
        row, column = np.unravel_index(np.argmax(logits), logits.shape)
        logits[:, column] = -np.inf
        tried.append(_shortest_join(source, cursor, exits[row], entries[column], 2 * source.margin))
        if tried[-1].cost == 0:
            break
    return min(tried, key=lambda join: join.cost)


def joins(source: Source, cursor: int, shown: Array, rng: Rng) -> Iterator[Join]:
    """Walk from `cursor` without end. `shown` counts each frame's recent showings, in place."""
    while True:
        join = _draw_join(source, cursor, shown, rng)
        shown *= np.exp((cursor - join.exit) / (_MEMORY * len(shown)))
        shown[cursor : join.exit] += 1
        yield join
        cursor = join.resume


def first_frame(source: Source, rng: Rng, lead_in: int = 0) -> int:
    """Draw where a walk starts."""
    return int(rng.choice(_entries(source, lead_in)))


def closed_walk(
    source: Source, n_frames: int, rng: np.random.Generator
) -> tuple[int, list[Join], int]:
    """Plan a loop: its first frame, its joins, and the source frame at which it stops."""
    lead_in, ending = source.clip_length + source.margin, 8 * (source.clip_length + source.margin)
    start = cursor = first_frame(source, rng, lead_in)
    shown, body, left = np.zeros(len(source.states)), [], n_frames
    walk = joins(source, cursor, shown, rng)
    while left > ending:
        body.append(join := next(walk))
        left, cursor = left - (join.exit + join.length - cursor), join.resume
    options: list[tuple[tuple[float, float], int, list[Join], int]] = []
    for trial in range(_ENDINGS**2):
        if trial >= _ENDINGS and min(option[0][0] for option in options) <= UNSEEN:
            break
        if not body:
            start = cursor = first_frame(source, rng, min(lead_in, n_frames))
        tail: list[Join] = []
        here, remaining = cursor, left
        for join in joins(source, here, shown.copy(), rng):
            if closing := _closing_join(source, here, start, remaining):
                options.append((closing[0], start, [*body, *tail, closing[1]], start))
            if join.exit + join.length - here >= remaining:
                # Only a source too short for any fade ends so, on a plain cut.
                options.append(((np.inf, 0.0), start, [*body, *tail], here + remaining))
                break
            remaining, here = remaining - (join.exit + join.length - here), join.resume
            tail.append(join)
    return min(options, key=lambda option: option[0])[1:]


def _closing_join(
    source: Source, cursor: int, start: int, remaining: int
) -> tuple[tuple[float, float], Join] | None:
    """Return the best join onto the run that reaches `start` after `remaining` more frames."""
    times = np.arange(
        max(1, remaining - (start - source.first[start])),
        min(remaining, source.end[cursor] - cursor) + 1,
    )
    if not len(times):
        return None
    exits, entries = cursor + times, start - remaining + times
    similarity = np.sum(
        source.directions[np.minimum(exits, source.end[cursor] - 1)] * source.directions[entries],
        axis=1,
    )
    room = np.minimum(np.minimum(times - times[0], times[-1] - times), 2 * source.margin)
    best = np.lexsort((similarity, room))[-1]
    join = _shortest_join(source, cursor, exits[best], entries[best], remaining - times[best])
    stutter = 0 < abs(join.exit - join.entry) < min(source.clip_length, remaining)
    return (join.cost, stutter - similarity[best]), join
