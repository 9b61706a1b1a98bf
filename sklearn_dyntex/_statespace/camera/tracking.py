"""Follow a still picture through a clip. Each pixel counts by how well that picture predicts it.

Poses here are in coordinates whose width runs from -1 to 1, so one serves at every size.
"""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from sklearn_dyntex._statespace.camera.pictures import blur, moved, to_pixels, warp
from sklearn_dyntex._statespace.linalg import Array

Motion = Literal["shift", "similarity", "homography"]

_UNIT = np.eye(9).reshape(9, 3, 3)
# The small changes of pose that each kind of motion allows.
GENERATORS = {
    "shift": _UNIT[[2, 5]],
    "similarity": np.array([_UNIT[2], _UNIT[5], _UNIT[0] + _UNIT[4], _UNIT[1] - _UNIT[3]]),
    "homography": _UNIT[:8],
}
# The pixels of each level that say most about the pose, and the most steps taken on them.
_POINTS, _STEPS = 2500, 8
# A step that moves the picture by fewer pixels than this is the last.
_SETTLED = 0.02
# The frames that a still picture is averaged from, and that are followed before it is renewed.
_AVERAGED = 24
# A frame holds on to the still picture if they correlate this well where that is trusted.
HELD = 0.5


class Still(NamedTuple):
    """The mean and variance of the aligned frames' bands."""

    means: list[Array]
    variances: list[Array]


class _Level(NamedTuple):
    """The chosen pixels of one band of a still picture."""

    points: Array
    to_pixels: Array
    columns: Array  # how they answer to each change of pose, and then their values
    weights: Array


def still_of(frames: Iterable[list[Array]], poses: Iterable[Array], aspect: float) -> Still:
    """Average the bands of frames in the view that their poses start from."""
    sums: list[Array] = []
    for levels, pose in zip(frames, poses, strict=True):
        sums = sums or [np.zeros((3, *level.shape), np.float32) for level in levels]
        for level, total in zip(levels, sums, strict=True):
            scale = to_pixels(level.shape, aspect)
            view = warp(level, scale @ pose @ np.linalg.inv(scale), level.shape, outside=np.nan)
            seen = np.isfinite(view)
            view[~seen] = 0
            total += (seen, view, view * view)
    means = [total[1] / np.maximum(total[0], 1) for total in sums]
    spreads = [
        total[2] / np.maximum(total[0], 1) - mean**2
        for total, mean in zip(sums, means, strict=True)
    ]
    return Still(means, [blur(np.maximum(spread, 0), 2) for spread in spreads])


def precision(mean: Array, variance: Array) -> Array:
    """Return each pixel's weight. None is trusted beyond the error of interpolation."""
    return 1 / (variance + 0.01 * blur(mean**2, 2) + 1e-3 * np.mean(mean**2 + variance) + 1e-30)


def prepare(still: Still, motion: Motion, aspect: float) -> list[_Level]:
    """Choose the pixels to follow."""
    levels = []
    for mean, variance in zip(*still, strict=True):
        scale, weights = to_pixels(mean.shape, aspect), precision(mean, variance)
        slopes = np.array(
            [np.gradient(mean, axis=axis) * scale[1 - axis, 1 - axis] for axis in (1, 0)]
        )
        # Chance spreads the choice over the picture, so that no one object decides.
        merit = (
            weights * np.sum(slopes**2, axis=0) * np.random.default_rng(0).random(mean.shape) ** 4
        )
        index = np.argsort(merit, axis=None)[-_POINTS:]
        points = np.linalg.solve(
            scale, [*np.unravel_index(index, mean.shape)[::-1], np.ones(len(index))]
        )
        change = GENERATORS[motion] @ points
        answers = np.sum(
            (change[:, :2] - points[:2] * change[:, 2:]) * slopes.reshape(2, -1)[:, index], axis=1
        )
        levels.append(
            _Level(points, scale, np.vstack([answers, mean.ravel()[index]]), weights.ravel()[index])
        )
    return levels


def align(
    frame: list[Array], levels: list[_Level], pose: Array, motion: Motion
) -> tuple[Array, float]:
    """Improve a frame's pose, coarse to fine. Return it, and its hold on the still picture."""
    hold = 0.0
    for picture, level in zip(frame[::-1], levels[::-1], strict=True):
        # Coarse levels have too few pixels to vouch for more than a shift.
        free = np.arange(len(level.columns))
        free = free if picture.size >= _POINTS or len(frame) == 1 else free[[0, 1, -1]]
        columns, gain = level.columns[free], 1.0
        for _ in range(_STEPS):
            values = map_coordinates(
                picture, moved(level.points, level.to_pixels @ pose)[::-1], order=1, cval=np.nan
            )
            weights = level.weights * np.isfinite(values)
            values = np.nan_to_num(values)
            misfit = weights * (values - gain * columns[-1]) ** 2
            energies = weights @ values**2, weights @ columns[-1] ** 2
            if not min(energies) > 0:
                return pose, 0.0
            hold = float(weights @ (values * columns[-1]) / np.sqrt(energies[0] * energies[1]))
            # Cauchy's weights: whatever passes in front counts for little.
            weights = weights / (1 + misfit / (4 * np.median(misfit[weights > 0]) + 1e-6))
            normal = (columns * weights) @ columns.T
            *step, gain = np.linalg.lstsq(
                normal + 1e-4 * np.diag(np.diag(normal)), columns @ (weights * values), rcond=None
            )[0]
            change = np.tensordot(np.divide(step, max(gain, 0.3)), GENERATORS[motion][free[:-1]], 1)
            size = np.abs(change).max() * level.to_pixels[0, 0]
            # The picture is linear for about a pixel.
            pose = pose @ np.linalg.inv(np.eye(3) + change / max(size / 1.5, 1))
            if size < _SETTLED:
                break
    return pose / pose[2, 2], hold


def follow(
    frames: Iterable[list[Array]], still: Still, start: Array, motion: Motion, aspect: float
) -> tuple[Array, Array]:
    """Return each frame's pose and hold. Each search starts from the last frame that was held."""
    levels, poses, holds = prepare(still, motion, aspect), [], []
    for frame in frames:
        pose, hold = align(frame, levels, start, motion)
        start = pose if hold > HELD / 2 else start
        poses.append(start)
        holds.append(hold)
    return np.array(poses), np.array(holds)


def track(
    detail: Callable[[int], list[Array]], n_frames: int, motion: Motion, aspect: float
) -> tuple[Still, Array, Array]:
    """Learn a still picture and the path together, on ever more of the clip."""
    poses, holds = np.eye(3)[None], np.ones(1)
    while True:
        # The latest frames that are held, and a thinning of the earlier ones.
        used = np.flatnonzero(holds > HELD / 2)
        used = used[:: -max(len(used) // _AVERAGED, 1)]
        still = still_of(map(detail, used.tolist()), poses[used], aspect)
        if (done := len(poses)) == n_frames:
            return still, poses, holds
        coming = map(detail, range(done, min(done + min(done, _AVERAGED), n_frames)))
        poses, holds = map(
            np.concatenate,
            zip((poses, holds), follow(coming, still, poses[-1], motion, aspect), strict=True),
        )
