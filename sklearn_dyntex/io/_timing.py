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
        # At the rate of the slow frames, resampling has hardly any to repeat.
        usual, slow = lengths[np.searchsorted(counts.cumsum(), counts.sum() * np.array([0.5, 0.9]))]
        n_uneven = counts[abs(lengths - usual) > JITTER * usual + self.rounding].sum()
        if n_uneven > max(1, UNEVEN_SHARE * counts.sum()) or lengths[-1] > HOLE * usual:
            warnings.warn(
                f"{path} has a variable frame rate or lost frames: they are {lengths[0]:.3g} to "
                f"{lengths[-1]:.3g} s apart, which bends the dynamics. Resample it to a constant "
                f"rate with fps={1 / slow:.3g}.",
                stacklevel=2,
            )
