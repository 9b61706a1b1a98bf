"""Resample a clip to a constant rate, and notice timing that would bend the dynamics."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np

from sklearn_dyntex.io._source import Picture

# Clocks round frame times, so a frame up to this share of a period late still counts as on time.
LATENESS = 0.25
# Webcams jitter by less than this share of the usual interval.
JITTER = 0.15
# Good recordings drop the odd frame, so only a larger share of uneven intervals is worth a warning,
UNEVEN_SHARE = 0.05
# or a single hole of this many intervals.
HOLE = 3.5
# After lossy coding, a repeated frame differs by under this share of the steps around it.
# At twice this, blinking lamps at rest pass for repeats.
REPEAT_STEP = 0.05
# A longer run of equal frames is a scene at rest. Five repeats turn 5 frames a second into 30.
LONGEST_REPEAT = 5
# Converting 25 frames a second to 30 repeats one frame in six, and must be noticed.
REPEAT_SHARE = 0.1
# A grid of about this many pixels a side is enough to compare frames, and costs nothing.
PROBE_SIDE = 48


def resample(pictures: Iterable[Picture], fps: float, source_fps: float) -> Iterator[Picture]:
    """Yield the picture that is on screen at each tick of a constant clock."""
    slack = LATENESS / max(fps, source_fps)
    shown, origin, n_ticks = None, 0.0, 0

    def until(time: float, picture: Picture) -> Iterator[Picture]:
        nonlocal n_ticks
        n_new = max(math.ceil((time - origin - slack) * fps) - n_ticks, 0)
        n_ticks += n_new
        return repeat(picture, n_new)

    for picture in pictures:
        if shown is None:
            origin = picture.time
        else:
            yield from until(picture.time, shown)
        shown = picture
    if shown is not None:
        yield from until(shown.time + max(shown.duration, 2 * slack), shown)


class RateWatch:
    """Tally the intervals between frames, in constant memory."""

    def __init__(self, rounding: float) -> None:
        self.rounding = rounding
        self.intervals: Counter[float] = Counter()
        self.previous: float | None = None

    def observe(self, time: float) -> None:
        """Take the next frame's time."""
        if self.previous is not None:
            self.intervals[float(f"{time - self.previous:.3g}")] += 1
        self.previous = time

    def warn(self, path: object) -> None:
        """Warn if the frames were not evenly spaced."""
        if not self.intervals:
            return
        lengths, counts = np.array(sorted(self.intervals.items())).T
        usual = lengths[np.searchsorted(counts.cumsum(), counts.sum() / 2)]
        n_uneven = counts[abs(lengths - usual) > JITTER * usual + self.rounding].sum()
        if n_uneven > max(1, UNEVEN_SHARE * counts.sum()) or lengths[-1] > HOLE * usual:
            warnings.warn(
                f"{path} has a variable frame rate or lost frames: they are {lengths[0]:.3g} to "
                f"{lengths[-1]:.3g} s apart, which bends the dynamics. Resample it to a constant "
                f"rate with fps={1 / usual:.3g}.",
                stacklevel=2,
            )


class RepeatWatch:
    """Count frames that repeat the one before while the scene moves, in constant memory."""

    def __init__(self) -> None:
        self.previous: np.ndarray | None = None
        self.n_frames = self.n_repeats = self.run = 0
        self.moving_step = self.still_step = 0.0

    def observe(self, frame: np.ndarray) -> None:
        """Take the next frame."""
        rows, columns = (max(length // PROBE_SIDE, 1) for length in frame.shape[:2])
        probe = frame[::rows, ::columns].astype(np.float32)
        if self.previous is not None:
            step = float(np.abs(probe - self.previous).mean())
            # The first step has none before it, so the one after it decides alone.
            small = self.n_frames == 1 or step <= REPEAT_STEP * self.moving_step
            if small:
                self.run, self.still_step = self.run + 1, max(self.still_step, step)
            else:
                if self.run <= LONGEST_REPEAT and self.still_step < REPEAT_STEP * step:
                    self.n_repeats += self.run
                self.run, self.still_step, self.moving_step = 0, 0.0, step
        self.previous = probe
        self.n_frames += 1

    def warn(self, path: object, fps: float | None) -> None:
        """Warn if repeats were common."""
        if self.n_repeats <= max(1, REPEAT_SHARE * self.n_frames):
            return
        n_repeats = self.n_repeats + (self.run if self.run <= LONGEST_REPEAT else 0)
        cure = "Remove the copies."
        if fps:
            distinct = fps * (1 - n_repeats / self.n_frames)
            cure = f"Resample it to the rate of the distinct frames, about fps={distinct:.3g}."
        warnings.warn(
            f"{path} has repeated frames ({n_repeats} of the {self.n_frames} read), "
            f"which bends the dynamics. {cure}",
            stacklevel=2,
        )
