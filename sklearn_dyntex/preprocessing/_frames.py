"""Transformers that change frames one by one, and can change them back."""

from collections.abc import Callable, Iterator
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._checks import check_choice, check_shape, is_int
from sklearn_dyntex._cinemagraph import StillKeeper
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._frames import (
    Clip,
    FrameEstimator,
    Frames,
    as_frames,
    drain,
    same_frame_shape,
    training_frames,
)
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.tiles import store, working_dtype

# ITU-R BT.601. The colour differences are centred on zero, so no pixel range is assumed.
_LUMA = np.array([0.299, 0.587, 0.114])
_YCBCR = np.array([_LUMA, (np.eye(3)[2] - _LUMA) / 1.772, (np.eye(3)[0] - _LUMA) / 1.402])


class FrameTransformer(TransformerMixin, FrameEstimator):
    """Remembers the frames' shape and type, which the inverse restores."""

    output_shape_: Annotated[tuple[int, ...], Stored()]
    _frame_dtype: Annotated[str, Stored()]

    def fit(self, X: Clip, y: object = None) -> Self:
        """Record the shape and type of the frames of the clip `X`."""
        self._record(training_frames(self, X))
        return self

    def _record(self, frames: Frames) -> None:
        self.output_shape_ = self._output_shape(frames.shape)
        self.frame_shape_ = frames.shape
        self._frame_dtype = frames.dtype_name

    def fit_transform(self, X: Clip, y: object = None) -> Array:
        """Fit to the clip `X` and return it changed. An iterator is read once."""
        X = drain(X) if isinstance(X, Iterator) else X
        return self.fit(X).transform(X)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container of flat output. Frames that keep their axes stay arrays."""
        if hasattr(self, "get_feature_names_out"):
            super().set_output(transform=transform)
        return self

    def transform(self, X: Clip) -> Array:
        """Return the changed frames, of shape ``(n_frames, *output_shape_)``."""
        rows = self._rows_of(X)
        return self._forward(rows.reshape(len(rows), *self.frame_shape_))

    def inverse_transform(self, X: Clip) -> Array:
        """Return frames like the training ones, in dtype too. Integers are rounded and clipped."""
        return each(self._changed(X), self._backward, self._restored_shape(), self._frame_dtype)

    def _changed(self, X: Clip) -> Array:
        """Return `X` as checked frames of the shape that `transform` gives."""
        check_is_fitted(self)
        rows, shape = as_frames(X)
        if not same_frame_shape(shape, self.output_shape_):
            raise ValueError(
                f"The frames of X have shape {shape}, but transform gives {self.output_shape_}. "
                "Pass frames of that shape."
            )
        return rows.reshape(len(rows), *self.output_shape_)

    def _restored_shape(self) -> tuple[int, ...]:
        return self.frame_shape_

    def _output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        raise NotImplementedError

    def _forward(self, frames: Array) -> Array:
        raise NotImplementedError

    def _backward(self, frame: Array) -> Array:
        raise NotImplementedError


class _ReshapingTransformer(FrameTransformer, StillKeeper):
    """Later steps do not see its pixels in their places, so it must hold a cinemagraph's mask."""

    def _record(self, frames: Frames) -> None:
        self._keep_still(frames.rows)
        super()._record(frames)

    def inverse_transform(self, X: Clip) -> Array:
        """Return frames like the training ones, in dtype too. Integers are rounded and clipped."""
        frames = super().inverse_transform(X)
        cinemagraph = self._cinemagraph()
        if cinemagraph is not None:
            cinemagraph.apply(frames)
        return frames


def each(
    frames: Array, change: Callable[[Array], Array], shape: tuple[int, ...], dtype: DTypeLike
) -> Array:
    """Change one frame at a time, so that the clip is never held as floats."""
    out = np.empty((len(frames), *shape), dtype)
    for frame, target in zip(frames, out, strict=True):
        store(change(frame.astype(working_dtype(frame.dtype))).reshape(shape), target)
    return out


class FrameFlattener(_ReshapingTransformer):
    """Flatten each frame to a row, for transformers that need a table, such as a scaler.

    Attributes
    ----------
    frame_shape_, output_shape_ : tuple of int
        The shape of a frame before and after.

    Examples
    --------
    >>> import numpy as np
    >>> FrameFlattener().fit_transform(np.zeros((5, 4, 6, 3))).shape
    (5, 72)
    """

    def _output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (int(np.prod(shape)),)

    def _forward(self, frames: Array) -> Array:
        return frames.reshape(len(frames), -1)

    def _backward(self, frame: Array) -> Array:
        return frame

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the input's column names, or "x0", "x1" and so on."""
        check_is_fitted(self)
        if input_features is None:
            default = [f"x{index}" for index in range(self.n_features_in_)]
            input_features = getattr(self, "feature_names_in_", default)
        return np.asarray(input_features, dtype=object)


class FrameResizer(_ReshapingTransformer):
    """Resize frames by linear interpolation, averaging when they shrink. The dtype is kept.

    Parameters
    ----------
    size : int or (int, int), default=64
        ``(height, width)``, or the greatest width, which keeps the aspect and never enlarges.

    Attributes
    ----------
    frame_shape_, output_shape_ : tuple of int
        The shape of a frame before and after.

    Examples
    --------
    >>> import numpy as np
    >>> FrameResizer(16).fit_transform(np.zeros((5, 24, 32, 3))).shape
    (5, 12, 16, 3)
    """

    def __init__(self, size: int | tuple[int, int] = 64) -> None:
        self.size = size

    def _output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        if len(shape) < 2:
            raise ValueError(
                f"FrameResizer needs frames with a height and a width, but got shape {shape}. "
                "Put it before any step that flattens."
            )
        height, width = check_shape("size", self.size, 2)
        if is_int(self.size):
            width = min(width, shape[1])
            height = max(1, round(shape[0] * width / shape[1]))
        return (height, width, *shape[2:])

    def _forward(self, frames: Array) -> Array:
        shape = self.output_shape_
        return each(frames, lambda frame: _resize(frame, shape), shape, frames.dtype)

    def _backward(self, frame: Array) -> Array:
        return _resize(frame, self.frame_shape_)


def _resize(frame: Array, shape: tuple[int, ...]) -> Array:
    for axis in (0, 1):
        old, new = frame.shape[axis], shape[axis]
        centres = (np.arange(new)[:, None] + 0.5) * old / new - 0.5
        weights = np.maximum(1 - np.abs(np.arange(old) - centres) / max(old / new, 1), 0)
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(frame.dtype)
        frame = np.moveaxis(np.tensordot(weights, frame, (1, axis)), 0, axis)
    return frame


class ColorConverter(FrameTransformer):
    """Convert RGB frames to another colour space, as floats on the same scale.

    Parameters
    ----------
    space : {"ycbcr", "grey"}, default="ycbcr"
        "ycbcr" gives BT.601 luma and two colour differences centred on zero. "grey" gives the
        luma alone, without a colour axis; its inverse repeats it in all three channels.

    Attributes
    ----------
    frame_shape_, output_shape_ : tuple of int
        The shape of a frame before and after.

    Examples
    --------
    >>> import numpy as np
    >>> ColorConverter("grey").fit_transform(np.zeros((5, 4, 6, 3))).shape
    (5, 4, 6)
    """

    def __init__(self, space: Literal["ycbcr", "grey"] = "ycbcr") -> None:
        self.space = space

    def _output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        check_choice("space", self.space, ("ycbcr", "grey"))
        if len(shape) < 2 or shape[-1] != 3:
            raise ValueError(
                f"ColorConverter needs RGB on the last axis, but the frames have shape {shape}. "
                "Put it before any step that flattens, and leave it out for grey clips."
            )
        return shape[:-1] if self.space == "grey" else shape

    def _forward(self, frames: Array) -> Array:
        matrix = _LUMA if self.space == "grey" else _YCBCR.T
        dtype = working_dtype(frames.dtype)
        return each(frames, lambda frame: frame @ matrix, self.output_shape_, dtype)

    def _backward(self, frame: Array) -> Array:
        return to_rgb(frame, self.space)


def to_rgb(pixels: Array, space: str) -> Array:
    """Undo a `ColorConverter` without rounding."""
    if space == "grey":
        return np.repeat(pixels[..., None], 3, axis=-1)
    return pixels @ np.linalg.inv(_YCBCR).T
