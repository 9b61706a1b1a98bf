"""Tell copies of a frame, which a change of rate leaves, from a scene that rests."""

import numpy as np
from scipy.ndimage import grey_closing

from sklearn_dyntex._statespace.takes import REPEAT_STEP

# A step below this share of the steps around it is a copy wherever it falls.
EXACT_STEP = 0.02
# A picture held for longer is a scene at rest. Six showings turn 5 frames a second into 30.
LONGEST_HOLD = 6
# The share of the pictures whose holds must keep to a cadence. Lossy coding blurs a few.
REGULAR = 0.9
# A grid of about this many pixels a side is enough to compare frames, and costs nothing.
PROBE_SIDE = 48


class Steps:
    """How much each frame differs from the one before."""

    def __init__(self) -> None:
        self.sizes: list[float] = []
        self.previous: np.ndarray | None = None

    def observe(self, frame: np.ndarray) -> None:
        """Take the next frame."""
        rows, columns = (max(length // PROBE_SIDE, 1) for length in frame.shape[:2])
        probe = frame[::rows, ::columns].astype(np.float32)
        if self.previous is not None:
            known = np.isfinite(probe) & np.isfinite(self.previous)
            gaps = np.abs(probe[known] - self.previous[known])
            self.sizes.append(float(gaps.mean()) if gaps.size else np.nan)
        self.previous = probe

    def new_pictures(self) -> np.ndarray:
        """Mark the frames that are no copies.

        A lossy copy differs as much as lamps at rest do. But a change of rate holds every picture
        for k or k + 1 frames, and lamps do not.
        """
        steps = np.array(self.sizes)
        # A frame that shows nothing is no copy.
        steps[np.isnan(steps)] = np.nanmax([0, *steps])
        # The real steps around each. Beyond an end, the nearest large one stands in.
        padded = (
            np.pad(steps, LONGEST_HOLD, mode="maximum", stat_length=LONGEST_HOLD)
            if len(steps)
            else steps
        )
        real = grey_closing(padded, LONGEST_HOLD + 1)[LONGEST_HOLD:-LONGEST_HOLD]
        # Log-odds for a new picture. They are even just above a lossy copy, and never certain.
        shares = np.divide(steps, real, out=np.ones_like(steps), where=real > 0)
        odds = np.append(0, 4 * np.log(np.clip(shares / (1.5 * REPEAT_STEP), 1 / 2, 2)))
        new = odds >= 0
        for _ in range(3 * (new.mean() < REGULAR)):
            new = _likeliest(odds, _hold_shares(new))
        holds = _hold_shares(new)
        if (holds[:-1] + holds[1:]).max() < REGULAR or holds[0] > REGULAR:
            return np.append(True, shares >= EXACT_STEP)
        return new


def _hold_shares(new: np.ndarray) -> np.ndarray:
    """Return the share of the pictures that are held for one frame, for two, and so on."""
    holds = np.diff(np.flatnonzero(new), append=len(new))
    return np.bincount(holds, minlength=LONGEST_HOLD + 1)[1 : LONGEST_HOLD + 1] / len(holds)


def _likeliest(odds: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """Mark new pictures by Viterbi's method, so that the cadence settles doubtful steps."""
    chances, n_frames = np.log(holds + 1e-3).tolist(), len(odds)
    best = [(0.0, 0)]
    for stop, gain in enumerate([*odds[1:].tolist(), 0.0], 1):
        # The clip may begin and end in the middle of a hold.
        best.append(
            max(
                (
                    best[stop - hold][0]
                    + gain
                    + (max(chances[hold - 1 :]) if stop in (hold, n_frames) else chances[hold - 1]),
                    stop - hold,
                )
                for hold in range(1, min(stop, LONGEST_HOLD) + 1)
            )
        )
    new, first = np.zeros(n_frames, bool), n_frames
    while first:
        new[first := best[first][1]] = True
    return new
