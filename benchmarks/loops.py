"""Loops and endless samples of the scenes, beside a plain dissolve."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.common import summary, table
from sklearn_dyntex import ClosedLoopLDS
from sklearn_dyntex.io import read_video
from sklearn_dyntex.metrics import fidelity, patch_distance

LOOP_LENGTHS = (100, 250)
SAMPLE_LENGTH = 400
# The patch distance is slow, so it is measured on every third scene.
GHOSTING_STRIDE = 3


def scenes(data: Path) -> dict[str, np.ndarray]:
    """Return the scenes, 80 pixels wide."""
    paths = sorted((data / "kinds").glob("*/*"))
    return {f"{path.parent.name}/{path.stem}": read_video(path, size=80) for path in paths}


def dissolve(X: np.ndarray) -> np.ndarray:
    """Return the loop that a video editor makes: it begins with the last sixth fading out."""
    length = len(X) // 6
    weights = np.linspace(0, 1, length + 2)[1:-1].reshape(-1, 1, 1, 1)
    join = (1 - weights) * X[-length:] + weights * X[:length]
    return np.concatenate([join.round().astype(X.dtype), X[length:-length]])


def repeated(loop: np.ndarray, n_frames: int) -> np.ndarray:
    """Play a loop again and again, for `n_frames`."""
    return loop[np.arange(n_frames) % len(loop)]


def in_band(loop: np.ndarray, X: np.ndarray) -> bool:
    """Tell whether a loop has the contrast and motion of its source, and no jump."""
    ratios = fidelity(np.concatenate([loop, loop[:1]]), X)
    return 0.75 <= ratios.contrast <= 1.25 and 0.75 <= ratios.motion <= 1.25 and ratios.seam <= 1.5


def nearest_frames(sample: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Return the index of the source frame that is nearest to each frame of `sample`."""
    mean = X.mean(axis=0, dtype=np.float32)
    new, old = ((clip - mean).reshape(len(clip), -1) for clip in (sample, X))
    return np.argmin(np.sum(old**2, axis=1) - 2 * new @ old.T, axis=1)


def coverage(sample: np.ndarray, X: np.ndarray) -> float:
    """Return how evenly a sample uses the tenths of its source: 1 is even, and 0.1 is one tenth."""
    shares = np.bincount(10 * nearest_frames(sample, X) // len(X)) / len(sample)
    shares = shares[shares > 0]
    return float(np.exp(-np.sum(shares * np.log(shares))) / 10)


def repetition(sample: np.ndarray, X: np.ndarray) -> float:
    """Return the largest share of frames that come again after one lag. A fixed period gives 1."""
    shown = nearest_frames(sample, X)
    lags = range(len(X) // 6, len(sample) // 2)
    return max(float(np.mean(shown[lag:] == shown[:-lag])) for lag in lags)


def joins(sample: np.ndarray, X: np.ndarray) -> list[np.ndarray]:
    """Return the stretches of `sample` whose frames are no copies of the source's."""
    copies = {frame.tobytes() for frame in X}
    is_new = np.array([frame.tobytes() not in copies for frame in sample])
    edges = np.flatnonzero(np.diff(is_new, prepend=False, append=False))
    return [sample[start:stop] for start, stop in edges.reshape(-1, 2)]


def ghosting(loop: np.ndarray, X: np.ndarray) -> float:
    """Return the patch distance to the source of a loop's first join. NaN if none has 3 frames."""
    found = [join for join in joins(loop, X) if len(join) >= 3]
    return patch_distance(found[0], X) if found else np.nan


def measures(
    make: Callable[[int, bool], np.ndarray], X: np.ndarray, with_ghosting: bool
) -> list[float]:
    """Measure one method on one scene. `make` takes a length, and whether it is for a loop."""
    loops = [make(length, True) for length in LOOP_LENGTHS]
    sample = make(SAMPLE_LENGTH, False)
    return [
        *(not in_band(loop, X) for loop in loops),
        coverage(sample, X),
        repetition(sample, X),
        sum(map(len, joins(sample, X))) / len(sample),
        ghosting(loops[0], X) if with_ghosting else np.nan,
    ]


def compare(X: np.ndarray, with_ghosting: bool, seed: int = 0) -> list[list[float]]:
    """Return the `measures` of the dissolve, which has only its own length, and of our loops."""
    model = ClosedLoopLDS().fit(X)
    plain = dissolve(X)
    makers = [
        lambda length, loop: plain if loop else repeated(plain, length),
        lambda length, loop: model.sample(length, loop=loop, random_state=seed),
    ]
    return [measures(make, X, with_ghosting) for make in makers]


def report(results: np.ndarray) -> None:
    """Print results of shape (n_scenes, 2 methods, n_measures)."""
    measured = results[np.isfinite(results[:, :, -1]).all(axis=1), :, -1]
    rows = []
    for index, name in enumerate(("plain dissolve", "`ClosedLoopLDS()`")):
        *failed, covered, repeats, in_joins, _ = results[:, index].T
        rows.append(
            (
                name,
                *(int(column.sum()) for column in failed),
                np.quantile(covered, 0.1),
                summary(repeats),
                summary(in_joins),
                summary(measured[:, index], 3),
                f"{np.sum(measured.argmin(axis=1) == index)} of {len(measured)}",
            )
        )
    header = (
        "method",
        *(f"loops of {length} out of band" for length in LOOP_LENGTHS),
        "coverage, tenth percentile",
        "frames that repeat at one lag",
        "frames in joins",
        "patch distance of a join",
        "scenes where it is lower",
    )
    table(f"Loops and samples of {len(results)} scenes", header, rows)


def run(data: Path) -> None:
    clips = scenes(data).values()
    report(np.array([compare(X, index % GHOSTING_STRIDE == 0) for index, X in enumerate(clips)]))
