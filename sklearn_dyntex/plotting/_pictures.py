"""Turn frames of any numeric type into 8-bit RGB pictures."""

from typing import NamedTuple

import numpy as np

from sklearn_dyntex._frames import Clip, as_frames
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex.io._levels import Levels, rescale
from sklearn_dyntex.io._pixels import CHANNEL_COUNTS, as_rgb, drop_alpha

# A clip that stays below this share of white, such as 12 bits in uint16, would look black.
_DARKEST = 1 / 16
# A sample overshoots black and white by less than this share of the range between them.
_OVERSHOOT = 0.5


def check_picture_shape(shape: tuple[int, ...], subject: str) -> None:
    """Require the shape of a grey, RGB or RGBA picture."""
    if not (len(shape) == 2 or (len(shape) == 3 and shape[2] in CHANNEL_COUNTS)):
        raise ValueError(
            f"{subject} have shape {shape}, which is not a picture. Use a clip of shape "
            "(n_frames, height, width), or (n_frames, height, width, 1, 3 or 4 colours)."
        )


def as_clip(frames: Clip, name: str) -> Array:
    """Return an array of finite pictures, with time on axis 0."""
    rows, shape = as_frames(frames, name)
    check_picture_shape(shape, f"The items of {name}")
    return rows.reshape(len(rows), *shape)


class Exposure(NamedTuple):
    """The values shown as black and white. One serves a whole clip, so that nothing flickers."""

    black: float
    white: float

    @classmethod
    def of(cls, clip: Array) -> "Exposure":
        """Follow ``write_video``'s rule, or span the clip's range if that rule would hide it."""
        levels = Levels("Cannot show the clip")
        levels.scan([clip])
        white = levels.white(clip)
        if clip.dtype == np.uint8:
            return cls(0, white)
        low, high = float(clip.min()), float(clip.max())
        visible = _DARKEST * white < high <= (1 + _OVERSHOOT) * white and low >= -_OVERSHOOT * high
        return cls(0, white) if visible or low == high else cls(low, high)

    def rgb(self, picture: Array) -> Array:
        """Return one picture as uint8 of shape ``(height, width, 3)``."""
        if self.black:
            picture = picture.astype(float) - self.black
        span = self.white - self.black
        return as_rgb(rescale(drop_alpha(picture, span), span, np.dtype(np.uint8)))
