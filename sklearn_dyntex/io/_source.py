"""What every kind of input looks like to the reader."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from av import VideoFrame

# 8192 x 8192, which is twice an 8K frame.
MAX_PIXELS = 2**26


@dataclass(frozen=True)
class VideoInfo:
    """Rate, size and length of a clip, as :func:`video_info` reports them.

    Attributes
    ----------
    fps : float or None
        Frames per second; None for images and arrays, which have no rate.
    height, width : int
        The size that a player shows, after rotation and with square pixels.
    n_frames : int or None
        An estimate from the header, which may be wrong; None where there is none.
    """

    fps: float | None
    height: int
    width: int
    n_frames: int | None


class Orientation(NamedTuple):
    """How to turn stored pixels upright: transpose, then step through rows and columns."""

    transpose: bool = False
    row_step: int = 1
    column_step: int = 1


class Picture(NamedTuple):
    """One frame as stored, and the seconds at which it appears and for which it stays."""

    pixels: VideoFrame | np.ndarray
    orientation: Orientation = Orientation()
    time: float = 0.0
    duration: float = 0.0


class Source(NamedTuple):
    """A clip that has been inspected, and holds no file open."""

    info: VideoInfo
    # Yields the pictures from the given index on.
    pictures: Callable[[int], Generator[Picture, None, None]]
    # Counts the pictures up to the given bound. None where `info.n_frames` is exact.
    recount: Callable[[int], int] | None = None
    # The seconds by which the format's clock rounds frame times.
    rounding: float = 0.0


def check_pixels(path: object, height: int, width: int, max_pixels: float) -> None:
    """Refuse a stored frame that is too large to decode."""
    if height * width > max_pixels:
        raise ValueError(
            f"Cannot read {path}: its frames of {width} x {height} pixels are over the limit of "
            f"{max_pixels:,.0f}. Raise max_pixels= to decode them, and shrink them with size=."
        )
