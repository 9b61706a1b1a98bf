"""Lock hand-held footage to one view."""

import math
import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from scipy.signal import savgol_filter

from sklearn_dyntex._archive import Damaged
from sklearn_dyntex._checks import check_choice
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._frames import Clip, drain, matching_frames, training_frames
from sklearn_dyntex._statespace.camera import pictures, tracking, view
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.cells import measure_cells
from sklearn_dyntex._statespace.pixels.tiles import as_video, store, working_dtype
from sklearn_dyntex._statespace.switching.change_points import hard_cuts
from sklearn_dyntex._statespace.takes import run_starts, takes
from sklearn_dyntex.preprocessing._frames import FrameTransformer

# Exposure is smoothed over this many frames, so that a fire's own flicker is kept.
_EXPOSURE_FRAMES = 25
# On a tripod, a change of light by less than this factor is taken to be the scene's.
_DRIFT = 1.25


class _Footage:
    """A checked clip of pictures, whose bands are made when they are needed."""

    def __init__(self, rows: Array, shape: tuple[int, ...]) -> None:
        if len(shape) not in (2, 3) or min(shape[:2]) < 16 or math.prod(shape[2:]) > 4:
            raise ValueError(
                f"CameraStabilizer needs pictures of at least 16 x 16 pixels, but the frames have "
                f"shape {shape}. Put it before any step that flattens or shrinks."
            )
        self.video, self.aspect = as_video(rows, shape), shape[0] / shape[1]
        # Floats of any size would overflow, or vanish, in single precision.
        self.unit = max(abs(float(rows.max())), abs(float(rows.min()))) or 1.0
        self.detail = lru_cache(64)(lambda index: pictures.bands(self.grey(index)))
        if len(cuts := hard_cuts(measure_cells(rows, shape))):
            raise ValueError(
                f"The clip has a cut before frame {cuts[0]}, so no one view holds it. Steady each "
                f"shot by itself: read the first with n_frames={cuts[0]}."
            )

    def grey(self, index: int) -> Array:
        return pictures.small_grey(self.video[index]) / np.float32(self.unit)


class CameraStabilizer(FrameTransformer):
    """Lock every frame to one view, as a tripod would, and even out drifting exposure.

    Each frame is aligned with a still picture that is learned from the clip, and each pixel counts
    by how well that picture predicts it. So flames and water do not steer. A clip from a tripod, or
    one with no still background, comes back unchanged. It needs OpenCV, the ``steady`` extra.

    Parameters
    ----------
    motion : {"shift", "similarity", "homography"}, default="homography"
        What the camera may do to the picture: move it; turn and zoom it too; or tilt it too.

    Attributes
    ----------
    moved_ : bool
        Whether the training clip needed steadying.
    path_ : ndarray of shape (n_frames, 3, 3)
        The camera's path: for each training frame, the map from a pixel ``(x, y, 1)`` of the steady
        view, before it is cropped, to that frame's. The view is about the first frame's.
    gains_ : ndarray of shape (n_frames,)
        Each training frame's exposure over the brightest one's, which `transform` divides by.
    crop_ : tuple of int
        The top, left, height and width of what all the training frames saw.
    frame_shape_, output_shape_ : tuple of int
        The shape of a frame before and after.

    Notes
    -----
    Later clips get the same view and crop. A cut is an error, and so is a pan that leaves less than
    half the view. Frames that cannot be aligned, or that miss a part of the crop, get a warning.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> ground = gaussian_filter(np.random.default_rng(0).random((48, 80)), 1.5)
    >>> steady = CameraStabilizer("shift").fit([ground[:, x : x + 64] for x in range(8)])
    >>> steady.path_[:, 0, 2].round() + 0
    array([ 0., -1., -2., -3., -4., -5., -6., -7.])
    """

    moved_: Annotated[bool, Stored()]
    path_: Annotated[Array, Stored("tdd")]
    gains_: Annotated[Array, Stored("t")]
    crop_: Annotated[tuple[int, ...], Stored()]
    _still: Annotated[tracking.Still, Stored()]
    _level: Annotated[float, Stored()]  # the brightness of the background at a gain of 1

    def __init__(self, motion: tracking.Motion = "homography") -> None:
        self.motion = motion

    def fit(self, X: Clip, y: object = None) -> Self:
        """Learn the still picture, the camera's path and the crop from the clip `X`."""
        check_choice("motion", self.motion, tuple(tracking.GENERATORS))
        frames = training_frames(self._forget(), X)
        clip, n_frames = _Footage(*frames), len(frames.rows)
        self._still, poses, holds, self.moved_ = self._survey(clip)
        if self.moved_:
            poses, holds = self._follow(clip, poses[0])
        else:
            poses[:] = np.eye(3)
            self._still = tracking.still_of(
                map(clip.detail, range(0, n_frames, -(-n_frames // 24))),
                poses[:: -(-n_frames // 24)],
                clip.aspect,
            )
        levels = self._levels(clip, poses, holds)
        self._level = float(levels.max())  # Dimming would turn a burnt-out flame grey.
        self.moved_ = bool(
            self.moved_ or (view.anchored(holds) and levels.max() > _DRIFT * levels.min() > 0)
        )
        self._warn_of_lost(clip, holds, self.moved_)
        scale = pictures.to_pixels(frames.shape, clip.aspect)
        self.path_ = scale @ poses @ np.linalg.inv(scale) if self.moved_ else poses
        self.gains_ = self._gains(levels) if self.moved_ else np.ones(n_frames)
        self.crop_ = _crop(poses, frames.shape)
        self.output_shape_ = (*self.crop_[2:], *frames.shape[2:])
        self._frame_dtype, self.frame_shape_ = frames.dtype_name, frames.shape
        return self

    def fit_transform(self, X: Clip, y: object = None) -> Array:
        """Fit to the clip `X`, and return it steadied, in its own dtype."""
        X = drain(X) if isinstance(X, Iterator) else X
        video = matching_frames(self.fit(X), X).reshape(-1, *self.frame_shape_)
        return steady_view(video, self.path_, self.crop_, self.gains_) if self.moved_ else video

    def _forward(self, frames: Array) -> Array:
        clip = _Footage(frames.reshape(len(frames), -1), self.frame_shape_)
        if not (self.moved_ or self._survey(clip)[-1]):
            return frames
        scale = pictures.to_pixels(self.frame_shape_, clip.aspect)
        known = np.linalg.inv(scale) @ self.path_[[0, -1]] @ scale
        # A later clip may start where the training one did, or where that ended.
        tries = [
            tracking.follow([clip.detail(0)], self._still, pose, self.motion, clip.aspect)
            for pose in known
        ]
        poses, holds = self._follow(clip, max(tries, key=lambda found: found[1][0])[0][0])
        self._warn_of_lost(clip, holds, True)
        boxes = np.array([_crop(pose[None], self.frame_shape_) for pose in poses])
        spare = np.hstack(
            [
                self.crop_[:2] - boxes[:, :2],
                boxes[:, :2] + boxes[:, 2:] - np.add(self.crop_[:2], self.crop_[2:]),
            ]
        )
        if (short := spare.min(axis=1) < -2).any():
            _warn_of(
                short,
                "miss a part of the training clip's crop, so their edge is drawn out",
                "Fit on this clip instead",
            )
        gains = self._gains(self._levels(clip, poses, holds))
        return steady_view(frames, scale @ poses @ np.linalg.inv(scale), self.crop_, gains)

    def _survey(self, clip: _Footage) -> tuple[tracking.Still, Array, Array, bool]:
        """Return a clip's own still picture, poses and holds, and whether its camera moved."""
        # A path that is free to tilt wanders while the still picture is still vague.
        first: tracking.Motion = "shift" if self.motion == "shift" else "similarity"
        n_frames = len(clip.video)
        still, poses, holds = tracking.track(clip.detail, n_frames, first, clip.aspect)
        inside = view.frames_in_view(poses, clip.aspect)
        moved = inside >= min(view.SHORTEST_PAN, n_frames) and view.camera_moved(
            clip.detail, poses[:inside], holds[:inside], clip.aspect
        )
        if moved and inside < n_frames:
            raise ValueError(
                f"By frame {inside} the camera has panned so far that less than half the view is "
                f"common to all frames. Read a shorter part, as with n_frames={inside}."
            )
        return still, poses, holds, moved

    def _follow(self, clip: _Footage, start: Array) -> tuple[Array, Array]:
        frames = map(clip.detail, range(len(clip.video)))
        return tracking.follow(frames, self._still, start, self.motion, clip.aspect)

    def _levels(self, clip: _Footage, poses: Array, holds: Array) -> Array:
        """Return the brightness of the still background in each frame."""
        weights, levels = tracking.precision(self._still.means[0], self._still.variances[0]), []
        scale = pictures.to_pixels(weights.shape, clip.aspect)
        top, left, height, width = _crop(poses, weights.shape)
        box = np.s_[top : top + height, left : left + width]
        for index, pose in enumerate(scale @ poses @ np.linalg.inv(scale)):
            seen = pictures.warp(clip.grey(index), pose, weights.shape)
            levels.append(np.average(seen[box], weights=weights[box].astype(float)) * clip.unit)
        held = np.flatnonzero(holds >= min(tracking.HELD / 2, holds.max()))
        even = np.interp(np.arange(len(levels)), held, np.take(levels, held))
        window = min(_EXPOSURE_FRAMES, len(even))
        return savgol_filter(even, window, min(2, window - 1))

    def _gains(self, levels: Array) -> Array:
        """Signed pixels have no exposure to speak of."""
        usable = 0 < levels.max() < 8 * levels.min() and self._level > 0
        return levels / self._level if usable else np.ones(len(levels))

    def _warn_of_lost(self, clip: _Footage, holds: Array, moving: bool) -> None:
        lost = (
            holds < tracking.HELD / 2
            if moving
            else np.ptp(clip.video, axis=(1, 2)).max(axis=1) == 0
        )
        if lost.any():
            _warn_of(
                lost, "show nothing to hold on to, so they stay as the one before", "Cut them out"
            )

    def _check_stored(self) -> None:
        super()._check_stored()
        if self.path_.shape[1:] != (3, 3) or self.output_shape_[:2] != self.crop_[2:]:
            raise Damaged("its path or its crop is impossible")

    def _backward(self, frame: Array) -> Array:
        return frame

    def _restored_shape(self) -> tuple[int, ...]:
        return self.output_shape_


def _warn_of(marked: Array, fault: str, cure: str) -> None:
    runs = [run for run in takes(run_starts(marked)) if marked[run.start]]
    names = ", ".join(f"{run.start} to {run.stop - 1}" for run in runs[:5]) + ", ..." * (
        len(runs) > 5
    )
    warnings.warn(f"Frames {names} {fault}. {cure}.", stacklevel=2)


def _crop(poses: Array, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the top, left, height and width of the common view. H.264 wants even sides."""
    if (poses == np.eye(3)).all():
        return (0, 0, *shape[:2])
    aspect = shape[0] / shape[1]
    box = view.common_views(poses, aspect)[-1].reshape(2, 2) / (1, aspect)
    near, far = (np.clip(box[:, ::-1], -1, 1) + 1) / 2 * shape[:2]
    first = np.minimum(np.ceil(near - 0.25), np.subtract(shape[:2], 2))
    return tuple(map(int, (*first, *np.maximum((far + 0.25 - first) // 2 * 2, 2))))


def steady_view(video: Array, path: Array, crop: tuple[int, ...], gains: Array) -> Array:
    """Return frames as seen along a `path`, cropped, divided by `gains`, and in their own type."""
    out = np.empty((len(video), *crop[2:], *video.shape[3:]), video.dtype)
    corner = np.array([[1, 0, crop[1]], [0, 1, crop[0]], [0, 0, 1]])
    for frame, pose, gain, target in zip(video, path, gains, out, strict=True):
        floats = frame.astype(working_dtype(frame.dtype))
        store(pictures.warp(floats, pose @ corner, target.shape) / floats.dtype.type(gain), target)
    return out
