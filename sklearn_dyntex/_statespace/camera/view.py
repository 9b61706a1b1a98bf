"""From a path to a steady view: whether the camera moved at all, and what every frame saw."""

from collections.abc import Callable

import numpy as np

from sklearn_dyntex._statespace.camera.pictures import moved
from sklearn_dyntex._statespace.camera.tracking import precision, still_of
from sklearn_dyntex._statespace.linalg import Array

# A tripod sways by less than this share of the picture's width.
_TRIPOD = 0.002
# There is a still background if the usual frame holds on to it this well. Water gives about half.
_ANCHORED = 0.75
# Following a camera leaves less than this share of the variance, where the picture is trusted.
_LEFT = 0.85
# It sharpens the mean frame too, but for this factor that interpolation costs.
_KEPT = 0.96
# Falling water keeps its shape for a few frames, so it is a pan only if it lasts this many.
SHORTEST_PAN = 8


def corners(poses: Array, aspect: float) -> Array:
    """Return where each frame's corners lie in the view: ``(n_frames, 2, 4)``, clockwise."""
    return moved(
        np.array([[-1, 1, 1, -1], [-aspect, -aspect, aspect, aspect], [1] * 4]),
        np.linalg.inv(poses),
    )


def common_views(poses: Array, aspect: float) -> Array:
    """Return the left, top, right and bottom of what all frames have seen, up to each."""
    x, y = np.moveaxis(corners(poses, aspect), 1, 0)
    near = np.column_stack([x[:, [0, 3]].max(axis=1), y[:, :2].max(axis=1)])
    far = np.column_stack([x[:, 1:3].min(axis=1), y[:, 2:].min(axis=1)])
    return np.hstack([np.maximum.accumulate(near), np.minimum.accumulate(far)])


def frames_in_view(poses: Array, aspect: float) -> int:
    """Count the first frames that have at least half of the view in common."""
    boxes = common_views(poses, aspect)
    return int(
        np.count_nonzero(np.maximum(boxes[:, 2:] - boxes[:, :2], 0).prod(axis=1) >= 2 * aspect)
    )


def camera_moved(
    detail: Callable[[int], list[Array]], poses: Array, holds: Array, aspect: float
) -> bool:
    """Tell whether the path is the camera's. Following water shakes what stood still."""
    sway = np.sqrt(corners(poses, aspect).var(axis=0).sum(axis=0).mean()) / 2
    if sway < _TRIPOD or not anchored(holds):
        return False
    some = np.unique(np.linspace(0, len(poses) - 1, 24).astype(int))
    frames = [detail(index)[:1] for index in some]
    unmoved, aligned = (still_of(frames, p, aspect) for p in ([np.eye(3)] * len(some), poses[some]))
    floor = 1e-4 * unmoved.variances[0].mean()
    left = (aligned.variances[0] + floor) / (unmoved.variances[0] + floor)
    weights = precision(aligned.means[0], aligned.variances[0]).astype(float)
    sharper = np.sum(aligned.means[0] ** 2) > _KEPT * np.sum(unmoved.means[0] ** 2)
    return bool(sharper and np.average(left, weights=weights) < _LEFT)


def anchored(holds: Array) -> bool:
    """Tell whether a clip has a still background."""
    return bool(np.median(holds) > _ANCHORED)
