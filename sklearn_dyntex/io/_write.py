"""Write frames of any numeric type to a video file."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sklearn_dyntex._checks import check_positive, plain_arguments
from sklearn_dyntex._files import PathLike, replace_atomically
from sklearn_dyntex.io._encode import H264_WORST, choose_encoding, encode
from sklearn_dyntex.io._levels import Levels, rescale
from sklearn_dyntex.io._pixels import CHANNEL_COUNTS, as_rgb, drop_alpha


@plain_arguments
def write_video(
    path: PathLike,
    frames: Iterable[ArrayLike],
    fps: float = 25,
    *,
    crf: float = 18,
    white: float | None = None,
) -> None:
    """Write frames to a video file, in constant memory.

    The file appears only once it is whole: after an error or an interrupt, whatever was at
    `path` is still there.

    Parameters
    ----------
    path : str or path-like
        The extension picks the format: ``.mp4``, ``.m4v``, ``.mov``, ``.mkv`` and ``.avi``
        (H.264), ``.webm`` (VP9), ``.mpg`` and ``.mpeg`` (MPEG-2), or ``.gif``.
    frames : ndarray or iterable of ndarray
        Frames of one shape: ``(H, W)``, or ``(H, W, C)`` for grey, RGB or RGBA. Transparent
        parts come out black.
    fps : float, default=25
        Frames per second.
    crf : float, default=18
        H.264's constant rate factor, from 0 (best) to 51 (smallest). VP9 and MPEG-2 get a
        matching setting of their own, and GIF ignores it.
    white : float, optional
        The value that stands for white. By default it is 255 for uint8, 65535 for uint16 and 1
        for bool. For every other type it is 255 if any value in the clip is above 4, and 1 if
        none is. Black is 0, and values outside the range are clipped.

    Raises
    ------
    OSError
        If the file cannot be written.
    ValueError
        If an option is bad, before any frame is taken; or if there are no frames, their shapes
        differ, or they hold NaN or infinity.

    Notes
    -----
    An iterator cannot be read twice. If its first value above 4 comes late, the frames before
    it, which are within 4 levels of black, are written as black. Pass `white` to keep them exact.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> from sklearn_dyntex.io import video_info, write_video
    >>> fade = (np.full((48, 64), level) for level in np.linspace(0, 1, 20))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "fade.mp4")
    ...     write_video(path, fade, fps=29.97)
    ...     video_info(path)
    VideoInfo(fps=29.97, height=48, width=64, n_frames=20)
    """
    check_positive("fps", fps)
    if not isinstance(crf, Real) or not 0 <= float(crf) <= H264_WORST:
        raise ValueError(f"crf={crf!r} is not valid. Give a number from 0 to {H264_WORST}.")
    if white is not None:
        check_positive("white", white)
    encoding = choose_encoding(path, fps, crf)
    levels = Levels(f"Cannot write {path}")
    with replace_atomically(path) as scratch:
        if white is None and isinstance(frames, np.ndarray | Sequence):
            levels.scan(_checked(path, frames), count_bits=False)
        rest = _checked(path, frames)
        try:
            encode(scratch, _to_bytes(rest, levels, white), encoding)
        except _WrongScale as late:
            # Holding frames back until the scale is certain would take unbounded memory.
            black = repeat(np.zeros_like(late.frame), late.index)
            encode(scratch, _to_bytes(chain(black, [late.frame], rest), levels, white), encoding)
    if white is None:
        levels.warn_if_shallow(path)
        levels.warn_if_doubtful(path, "Scale the frames, or set white=.")


class _WrongScale(Exception):
    """A frame shows that the ones before it were nearly black frames of a 0..255 clip."""

    def __init__(self, index: int, frame: np.ndarray) -> None:
        self.index, self.frame = index, frame


def _to_bytes(
    frames: Iterable[np.ndarray], levels: Levels, white: float | None
) -> Iterator[np.ndarray]:
    for index, frame in enumerate(frames):
        assumed = levels.inferred_white
        levels.observe(frame)
        if white is None and index and levels.inferred_white != assumed:
            raise _WrongScale(index, frame)
        top = white or levels.white(frame)
        yield np.ascontiguousarray(as_rgb(rescale(drop_alpha(frame, top), top, np.dtype(np.uint8))))


def _checked(path: PathLike, frames: Iterable[ArrayLike]) -> Iterator[np.ndarray]:
    """Yield the frames as arrays, and raise unless they are pictures of one shape."""
    first = None
    for index, frame in enumerate(map(np.asarray, frames)):
        grey_or_colour = frame.ndim == 2 or (frame.ndim == 3 and frame.shape[2] in CHANNEL_COUNTS)
        if not grey_or_colour or not frame.size or frame.dtype.kind not in "buif":
            raise ValueError(
                f"Cannot write {path}: frame {index} is {frame.dtype} of shape {frame.shape}. Give "
                "frames of real numbers with shape (H, W), or (H, W, C) with 1, 3 or 4 colours."
            )
        first = first or frame.shape
        if frame.shape != first:
            raise ValueError(
                f"Cannot write {path}: frame {index} has shape {frame.shape}, but the first has "
                f"{first}. Give frames of one shape."
            )
        yield frame
    if first is None:
        raise ValueError(f"Cannot write {path}: there are no frames. Give at least one.")
