"""Read a clip from any supported file."""

import math
import sys
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice, takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sklearn_dyntex._checks import check_int, check_positive
from sklearn_dyntex._files import MAX_BYTES, PathLike
from sklearn_dyntex.io._arrays import inspect_mat, inspect_npy
from sklearn_dyntex.io._container import inspect_container
from sklearn_dyntex.io._folder import inspect_folder
from sklearn_dyntex.io._levels import Levels
from sklearn_dyntex.io._paths import TIFF_SUFFIXES, check_source
from sklearn_dyntex.io._pixels import Converter
from sklearn_dyntex.io._source import MAX_PIXELS, Source, VideoInfo, check_pixels
from sklearn_dyntex.io._tiff import inspect_tiff
from sklearn_dyntex.io._timing import RateWatch, RepeatWatch, resample

# Where the header undercounts, the array grows by this factor: few steps and little waste.
GROWTH = 1.25
DTYPES = ("uint8", "uint16", "float32")
SHRINK = "Read less with n_frames=, size= or grey=True"

Size = int | tuple[int, int] | None


def read_video(
    path: PathLike,
    *,
    start: int = 0,
    n_frames: int | None = None,
    size: Size = None,
    grey: bool = False,
    fps: float | None = None,
    dtype: DTypeLike = "uint8",
    time_axis: int | None = None,
    variable: str | None = None,
    max_pixels: float = MAX_PIXELS,
    max_bytes: float = MAX_BYTES,
) -> np.ndarray:
    """Read a clip into one array, as a player shows it.

    Rotation, mirroring and non-square pixels are applied, and transparent parts are black.

    Parameters
    ----------
    path : str or path-like
        A local video file, GIF, APNG, TIFF stack, ``.npy`` or ``.mat`` file, or a folder of
        numbered images.
    start : int, default=0
        The first frame to return, counted after resampling.
    n_frames : int, optional
        The most frames to return. By default, all.
    size : int or (int, int), optional
        The exact ``(height, width)``, or the greatest width, which keeps the aspect and never
        enlarges. Shrinking averages over areas.
    grey : bool, default=False
        Return luma, with no colour axis.
    fps : float, optional
        Resample to this constant rate, by dropping and repeating frames.
    dtype : {"uint8", "uint16", "float32"}, default="uint8"
        White is 255, 65535 or 1. The last two keep the depth of 10-bit and 16-bit sources.
    time_axis : int, optional
        The axis of time in a ``.npy`` or ``.mat`` array. Needed where the shape leaves it open.
    variable : str, optional
        The array to read from a ``.mat`` file that holds several.
    max_pixels : int, default=2**26
        Refuse frames with more pixels than this. The default is twice an 8K frame.
    max_bytes : int, default=4 GiB
        Refuse to return a larger array than this.

    Returns
    -------
    ndarray of shape (n_frames, height, width, 3) or (n_frames, height, width)
        RGB or grey frames.

    Raises
    ------
    OSError
        If the file is missing or cannot be opened.
    ValueError
        If it is not a clip, breaks within the frames asked for, or passes a limit.

    Warns
    -----
    UserWarning
        Of a variable frame rate, repeated frames, a change of size, or HDR colours.

    See Also
    --------
    iter_video : The same frames, one at a time.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> from sklearn_dyntex.io import read_video, write_video
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "clip.mp4")
    ...     write_video(path, np.zeros((10, 48, 64, 3)))
    ...     read_video(path, start=2, size=32, grey=True).shape
    (8, 24, 32)
    """
    check_positive("max_bytes", max_bytes, finite=False)
    job = _plan(path, start, n_frames, size, grey, fps, dtype, time_axis, variable, max_pixels)
    frame_bytes = math.prod(job.shape) * job.dtype.itemsize
    room = int(min(max_bytes, sys.maxsize) // frame_bytes)
    too_large = (
        f"Cannot read {path}: at {frame_bytes:,} bytes a frame, only {room:,} frames fit in the "
        f"limit of {max_bytes:,.0f} bytes. {SHRINK}, or raise max_bytes=."
    )
    expected = _expected_length(job, room)
    if expected > room:
        raise ValueError(too_large)
    try:
        clip = np.empty((expected, *job.shape), job.dtype)
        with closing(_frames(job)) as frames:
            for index, frame in enumerate(frames):
                if index == room:
                    raise ValueError(too_large)
                if index == len(clip):
                    # Resizing in place lets the allocator remap pages instead of copying them.
                    clip.resize((min(int(index * GROWTH) + 1, room), *job.shape), refcheck=False)
                clip[index] = frame
    except MemoryError as error:
        raise ValueError(f"Cannot read {path}: there is not enough memory. {SHRINK}.") from error
    clip.resize((index + 1, *job.shape), refcheck=False)
    return clip


def iter_video(
    path: PathLike,
    *,
    start: int = 0,
    n_frames: int | None = None,
    size: Size = None,
    grey: bool = False,
    fps: float | None = None,
    dtype: DTypeLike = "uint8",
    time_axis: int | None = None,
    variable: str | None = None,
    max_pixels: float = MAX_PIXELS,
) -> Iterator[np.ndarray]:
    """Read a clip frame by frame, in constant memory.

    A bad path or option raises at the call. Damage raises when the iteration reaches it, and
    warnings about timing come after the last frame.

    Parameters
    ----------
    path : str or path-like
        Anything that :func:`read_video` reads. A ``.mat`` variable is loaded whole.
    start, n_frames, size, grey, fps, dtype, time_axis, variable, max_pixels
        As in :func:`read_video`.

    Returns
    -------
    iterator of ndarray of shape (height, width, 3) or (height, width)
        RGB or grey frames, each an array of its own.
    """
    job = _plan(path, start, n_frames, size, grey, fps, dtype, time_axis, variable, max_pixels)
    # A frame may be a view of a mapped file, or of a picture that the decoder still predicts from.
    return (frame.copy() for frame in _frames(job))


def video_info(
    path: PathLike, *, time_axis: int | None = None, variable: str | None = None
) -> VideoInfo:
    """Report the rate, size and length of a clip from its header and first frame.

    Parameters
    ----------
    path : str or path-like
        Anything that :func:`read_video` reads.
    time_axis, variable
        As in :func:`read_video`.

    Returns
    -------
    VideoInfo
        The frame rate, the displayed height and width, and an estimate of the frame count.
    """
    return _inspect(path, time_axis, variable, MAX_PIXELS).info


class _Job(NamedTuple):
    """A source, and checked options for reading it."""

    path: PathLike
    source: Source
    start: int
    n_frames: int | None
    fps: float | None
    shape: tuple[int, ...]
    dtype: np.dtype


def _inspect(
    path: PathLike, time_axis: int | None, variable: str | None, max_pixels: float
) -> Source:
    file = check_source(path)
    suffix = file.suffix.lower()
    if file.is_dir():
        return inspect_folder(file, max_pixels)
    if suffix == ".npy":
        return inspect_npy(file, time_axis)
    if suffix == ".mat":
        return inspect_mat(file, time_axis, variable)
    if suffix in TIFF_SUFFIXES:
        return inspect_tiff(file, max_pixels)
    return inspect_container(file, max_pixels)


def _plan(
    path: PathLike,
    start: int,
    n_frames: int | None,
    size: Size,
    grey: bool,
    fps: float | None,
    dtype: DTypeLike,
    time_axis: int | None,
    variable: str | None,
    max_pixels: float,
) -> _Job:
    check_int("start", start, 0)
    if n_frames is not None:
        check_int("n_frames", n_frames, 1)
    if fps is not None:
        check_positive("fps", fps)
    check_positive("max_pixels", max_pixels, finite=False)
    if not any(dtype in (name, np.dtype(name).type, np.dtype(name)) for name in DTYPES if dtype):
        raise ValueError(f"dtype={dtype!r} is not valid. Give one of {', '.join(DTYPES)}.")
    source = _inspect(path, time_axis, variable, max_pixels)
    info = source.info
    check_pixels(path, info.height, info.width, max_pixels)
    if fps is not None and info.fps is None:
        raise ValueError(f"Cannot resample {path}: it has no frame rate. Leave out fps=.")
    height, width = _output_size(info, size)
    if height * width > max_pixels:
        raise ValueError(
            f"Cannot read {path} at {width} x {height}: that is over the limit of "
            f"{max_pixels:,.0f} pixels. Lower size= or raise max_pixels=."
        )
    shape = (height, width) if grey else (height, width, 3)
    job = _Job(path, source, start, n_frames, fps, shape, np.dtype(dtype))
    if source.recount is None and start >= (info.n_frames or 0):
        raise _past_the_end(job)
    return job


def _output_size(info: VideoInfo, size: Size) -> tuple[int, int]:
    if size is None:
        return info.height, info.width
    if not isinstance(size, tuple | list | np.ndarray):
        check_int("size", size, 1)
        width = min(int(size), info.width)
        return max(round(info.height * width / info.width), 1), width
    if len(size) != 2:
        raise ValueError(f"size={size!r} is not valid. Give (height, width) or the greatest width.")
    for length in size:
        check_int("size", length, 1)
    return int(size[0]), int(size[1])


def _expected_length(job: _Job, room: int) -> int:
    """Estimate the frames to come, and count them if they may not fit in `room`."""
    info, count = job.source.info, job.source.recount
    ratio = job.fps / info.fps if job.fps and info.fps else 1

    def wanted(n_stored: int) -> int:
        return min(max(int(n_stored * ratio) - job.start, 1), job.n_frames or sys.maxsize)

    # A header may overcount or be silent. Counting packets decodes nothing, so it is quick.
    if count and wanted(info.n_frames or sys.maxsize) > room:
        return wanted(count(min(math.ceil((room + 2 + job.start) / ratio), sys.maxsize)))
    return wanted(info.n_frames or 1)


def _frames(job: _Job) -> Generator[np.ndarray, None, None]:
    source, info = job.source, job.source.info
    levels = Levels(f"Cannot read {job.path}")
    if info.fps is None:
        # From frame 0, so that every part of a file is read on the same scale.
        with closing(source.pictures(0)) as stored:
            pixels: Iterator[Any] = (picture.pixels for picture in stored)
            levels.scan(takewhile(lambda frame: isinstance(frame, np.ndarray), pixels))
    convert = Converter((job.shape[0], job.shape[1]), len(job.shape) == 2, job.dtype, levels)
    rate, repeats = RateWatch(source.rounding), RepeatWatch()
    with closing(source.pictures(0 if job.fps else job.start)) as stored:
        pictures: Iterator[Any] = stored
        if job.fps and info.fps:
            pictures = islice(resample(stored, job.fps, info.fps), job.start, None)
        for picture in islice(pictures, job.n_frames):
            frame = convert(picture)
            rate.observe(picture.time)
            repeats.observe(frame)
            yield frame
    if not repeats.n_frames:
        raise _past_the_end(job)
    if info.fps and not job.fps:
        rate.warn(job.path)
    repeats.warn(job.path, job.fps or info.fps)
    if job.dtype == np.uint8:
        levels.warn_if_shallow(job.path)
    levels.warn_if_doubtful(job.path, "Scale the array to 0..1 or 0..255 and save it again.")


def _past_the_end(job: _Job) -> ValueError:
    return ValueError(f"Cannot read {job.path}: it ends before frame {job.start}. Lower start=.")
