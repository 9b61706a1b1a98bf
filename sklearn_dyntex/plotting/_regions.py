"""Regions laid over a frame."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter
from sklearn.base import BaseEstimator

from sklearn_dyntex._frames import Clip
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._steps import steps_of
from sklearn_dyntex.io._exposure import Exposure
from sklearn_dyntex.plotting._figures import Where, panels
from sklearn_dyntex.plotting._pictures import as_clip

# How much of a region's colour shows over the picture.
_TINT = 0.35


class RegionDisplay:
    """The regions of a clip, tinted and outlined over one of its frames.

    Parameters
    ----------
    frame : array-like of shape (height, width) or (height, width, channels)
        The picture.
    labels : array-like of shape (height, width)
        The region of each pixel.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the plot is.
    image_ : AxesImage
        The 8-bit RGB overlay.

    Examples
    --------
    >>> RegionDisplay([[0, 9], [9, 0]], [[0, 0], [1, 1]]).plot().image_.get_array().shape
    (2, 2, 3)
    """

    def __init__(self, frame: ArrayLike, labels: ArrayLike) -> None:
        self.frame = frame
        self.labels = labels

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, X: Clip, *, ax: Where = None) -> Self:
        """Plot the regions that a fitted `TextureSegmenter` finds in `X`, over its middle frame."""
        *transformers, model = steps_of(estimator)
        if not hasattr(model, "n_regions"):
            raise TypeError(f"RegionDisplay needs a TextureSegmenter; got {type(model).__name__}.")
        for step in transformers:
            X = step.transform(X)
        clip = as_clip(X, "X")
        return cls(clip[len(clip) // 2], model.predict(clip)).plot(ax)

    def plot(self, ax: Where = None) -> Self:
        """Draw the overlay, on `ax` or in a new figure."""
        picture = overlay(as_clip([self.frame], "frame")[0], np.asarray(self.labels))
        (self.ax_,) = panels(ax, (1, 1), (6, 6 * picture.shape[0] / picture.shape[1]))
        self.image_, self.figure_ = self.ax_.imshow(picture), self.ax_.figure
        self.ax_.set_axis_off()
        return self


def overlay(frame: Array, labels: Array) -> Array:
    """Return the 8-bit RGB picture. It needs no matplotlib."""
    if labels.shape != frame.shape[:2]:
        raise ValueError(
            f"labels has shape {labels.shape}, but the frame has {frame.shape[:2]}. "
            "Give one label per pixel."
        )
    index = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
    # Hues a golden angle apart stay distinct for any number of regions.
    colours = 127.5 * (1 + np.cos(2.4 * index[..., None] + 2 * np.pi / 3 * np.arange(3)))
    edge = (maximum_filter(index, 3) > index)[..., None]
    tinted = (1 - _TINT) * Exposure.of(frame).rgb(frame) + _TINT * colours
    return np.where(edge, 255, tinted).astype(np.uint8)
