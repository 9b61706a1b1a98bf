"""One reading of one clip: from checked options to frames, and the warnings that they earn."""

import math
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from itertools import chain, compress, islice, repeat, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sklearn_dyntex._checks import (
    check_choice,
    check_int,
    check_positive,
    check_shape,
    invalid,
    is_int,
)
from sklearn_dyntex._files import MAX_BYTES, PathLike
from sklearn_dyntex._parallel import ahead
from sklearn_dyntex.io._animation import inspect_animation
from sklearn_dyntex.io._arrays import inspect_mat, inspect_npy
from sklearn_dyntex.io._container import inspect_container
from sklearn_dyntex.io._folder import inspect_folder
from sklearn_dyntex.io._formats import kind_of
from sklearn_dyntex.io._paths import check_source
from sklearn_dyntex.io._pixels import Converter
from sklearn_dyntex.io._repeats import LONGEST_HOLD, Steps
from sklearn_dyntex.io._source import MAX_PIXELS, Picture, Source, VideoInfo, check_pixels
from sklearn_dyntex.io._tiff import inspect_tiff
from sklearn_dyntex.io._timing import RateWatch, resample

# Where the header undercounts, the array grows by this factor: few steps and little waste.
GROWTH = 1.25
DTYPES = ("uint8", "uint16", "float32")
SHRINK = "Read less with n_frames=, size= or grey=True"
# Converting 25 frames a second to 30 repeats one frame in six, and must be noticed.
REPEAT_SHARE = 0.1
# Frames of fewer values than this take less time to convert than to hand between threads.
WORTH_A_THREAD = 2**18

Size = int | tuple[int, int] | None
Progress = Callable[[Iterable[np.ndarray], str, int], Iterator[np.ndarray]]


class Options(NamedTuple):
    """Those of `read_video`."""

    start: int = 0
    n_frames: int | None = None
    size: Size = None
    grey: bool = False
    fps: float | None = None
    drop_repeats: bool = False
    channel: int | None = None
    dtype: DTypeLike = "uint8"
    time_axis: int | None = None
    variable: str | None = None
    max_pixels: float = MAX_PIXELS
    max_bytes: float = MAX_BYTES

    @property
    def stored(self) -> bool:
        """Whether the file's own values are wanted."""
        return isinstance(self.dtype, str) and self.dtype == "stored"

    def check(self) -> None:
        """Refuse what is wrong whatever the file."""
        check_int("start", self.start, 0)
        check_int("n_frames", self.n_frames, optional=True)
        check_int("channel", self.channel, 0, optional=True)
        check_choice("drop_repeats", self.drop_repeats, (True, False))
        if self.fps is not None:
            check_positive("fps", self.fps)
        for name in ("max_pixels", "max_bytes"):
            check_positive(name, getattr(self, name), finite=False)
        spellings = [(name, np.dtype(name).type, np.dtype(name)) for name in DTYPES]
        if not (self.stored or (self.dtype and any(self.dtype in names for names in spellings))):
            raise invalid("dtype", self.dtype, f"one of {', '.join(DTYPES)}, stored")


def inspect_source(path: PathLike, options: Options, *, any_channel: bool = False) -> Source:
    """Choose the decoder. `any_channel` is for a caller who will take no pictures."""
    file, most, channel = check_source(path), options.max_pixels, options.channel
    if file.is_dir():
        return inspect_folder(file, most, 0 if any_channel else channel)
    if file.suffix.lower() == ".npy":
        return inspect_npy(file, options.time_axis, channel is not None)
    if file.suffix.lower() == ".mat":
        return inspect_mat(file, options.time_axis, options.variable, channel is not None)
    if (kind := kind_of(file)) == "TIFF":
        return inspect_tiff(file, math.inf if any_channel else most, channel, any_channel)
    if kind is not None:
        return inspect_animation(file, kind == "GIF", most)
    return inspect_container(file, most, deinterlace=not options.stored)


class Reader:
    """A clip that is ready to be read, and holds no file open."""

    def __init__(self, path: PathLike, options: Options) -> None:
        options.check()
        self.path, self.options, self.source = path, options, inspect_source(path, options)
        info = self.source.info
        check_pixels(path, info.height, info.width, options.max_pixels)
        if options.fps is not None and info.fps is None:
            raise ValueError(f"Cannot resample {path}: it has no frame rate. Leave out fps=.")
        height, width = _output_size(info, options.size)
        if height * width > options.max_pixels:
            raise ValueError(
                f"Cannot read {path} at {width} x {height}: that is over the limit of "
                f"{options.max_pixels:,.0f} pixels. Lower size= or raise max_pixels=."
            )
        self.shape = (height, width) if options.grey else (height, width, 3)
        if self.source.recount is None and options.start >= (info.n_frames or 0):
            raise self._past_the_end()

    @cached_property
    def dtype(self) -> np.dtype:
        """The type of the frames."""
        if not self.options.stored:
            return np.dtype(self.options.dtype)
        with closing(self.source.pictures(0)) as pictures:
            return self._converter(self.shape, None)(next(pictures)).dtype

    @property
    def frame_bytes(self) -> int:
        """The size of one frame."""
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def fps(self) -> float | None:
        """The rate of the frames that are read."""
        rate = self.options.fps or self.source.info.fps
        return rate and rate * self._share

    @property
    def _share(self) -> float:
        return float(self._new.mean()) if self.options.drop_repeats else 1.0

    @cached_property
    def _new(self) -> np.ndarray:
        """Mark the frames that are no copies, as far as any can be wanted."""
        options, steps, info = self.options, Steps(), self.source.info
        most = options.n_frames and (options.start + options.n_frames + 1) * (LONGEST_HOLD + 1)
        convert = self._converter((info.height, info.width), None)
        # The second reading meets the same faults, if it gets that far, and reports them.
        with (
            closing(self._pictures(0)) as pictures,
            warnings.catch_warnings(action="ignore"),
            suppress(ValueError),
        ):
            for picture in islice(pictures, most):
                steps.observe(convert(picture))
        return steps.new_pictures()

    def expected_length(self, room: int = sys.maxsize) -> int:
        """Estimate the frames to come, and count them if they may not fit in `room`."""
        info, count, options = self.source.info, self.source.recount, self.options
        ratio = self._share * (options.fps / info.fps if options.fps and info.fps else 1)

        def wanted(n_stored: int) -> int:
            return min(
                max(int(n_stored * ratio) - options.start, 1), options.n_frames or sys.maxsize
            )

        # A header may overcount. Counting packets decodes nothing, so it is quick.
        if count and wanted(info.n_frames or 1) > room:
            return wanted(count(min(math.ceil((room + 2 + options.start) / ratio), sys.maxsize)))
        return wanted(info.n_frames or 1)

    def read(self, progress: Progress | None = None) -> np.ndarray:
        """Return all the frames as one array."""
        limit = self.options.max_bytes
        room = int(min(limit, sys.maxsize) // self.frame_bytes)
        too_large = (
            f"Cannot read {self.path}: at {self.frame_bytes:,} bytes a frame, only {room:,} frames "
            f"fit in the limit of {limit:,.0f} bytes. {SHRINK}, or raise max_bytes=."
        )
        if (expected := self.expected_length(room)) > room:
            raise ValueError(too_large)
        try:
            clip = np.empty((expected, *self.shape), self.dtype)
            with closing(self.frames()) as frames:
                for index, frame in enumerate(
                    progress(frames, "Reading", expected) if progress else frames
                ):
                    if index == room:
                        raise ValueError(too_large)
                    if index == len(clip):
                        # Resizing in place lets the allocator remap pages instead of copying them.
                        clip.resize(
                            (min(int(index * GROWTH) + 1, room), *self.shape), refcheck=False
                        )
                    np.copyto(clip[index], frame, casting="safe")
        except MemoryError as error:
            raise ValueError(
                f"Cannot read {self.path}: there is not enough memory. {SHRINK}."
            ) from error
        clip.resize((index + 1, *self.shape), refcheck=False)
        return clip

    def _converter(self, shape: tuple[int, ...], dtype: np.dtype | None) -> Converter:
        channel = None if self.source.picks_channel else self.options.channel
        return Converter(self.path, shape, dtype, channel)

    def _pictures(self, start: int) -> Generator[Picture, None, None]:
        """Yield the pictures from `start` on, at the rate that was asked for."""
        fps, own = self.options.fps, self.source.info.fps
        with closing(self.source.pictures(0 if fps else start)) as stored:
            yield from islice(resample(stored, fps, own), start, None) if fps and own else stored

    def frames(self) -> Generator[np.ndarray, None, None]:
        """Yield the frames. One may be a view of the file, or of what the decoder still needs."""
        options, rate, steps = self.options, RateWatch(self.source.rounding), Steps()
        convert = self._converter(self.shape, None if options.stored else self.dtype)
        if self.source.info.fps is None and not options.stored:
            # From frame 0, so that every part of a file is read on the same scale.
            with closing(self.source.pictures(0)) as stored:
                arrays = takewhile(lambda picture: isinstance(picture.pixels, np.ndarray), stored)
                convert.levels.scan(map(convert.developed, arrays))
        last = None
        with ExitStack() as files:
            pictures: Iterator[Picture]
            if options.drop_repeats:
                new = chain(self._new, repeat(True))
                pictures = compress(files.enter_context(closing(self._pictures(0))), new)
                pictures = islice(pictures, options.start, None)
            else:
                pictures = files.enter_context(closing(self._pictures(options.start)))
            pictures = islice(pictures, options.n_frames)
            if math.prod(self.shape) >= WORTH_A_THREAD:
                pictures = files.enter_context(closing(ahead(pictures)))
            for picture in pictures:
                if picture is not last:  # A copy that resampling made was asked for.
                    frame, last = convert(picture), picture
                    rate.observe(picture.time)
                    steps.observe(frame)
                yield frame
        if last is None:
            raise self._past_the_end()
        if not options.drop_repeats:
            self._warn_of_timing(rate, steps.new_pictures())
        self._warn_of_values(convert)

    def _warn_of_timing(self, rate: RateWatch, new: np.ndarray) -> None:
        if (n_copies := np.count_nonzero(~new)) > max(1, REPEAT_SHARE * len(new)):
            true = f", at {self.fps * new.mean():.3g} a second" if self.fps else ""
            warnings.warn(
                f"{self.path} has repeated frames ({n_copies} of the {len(new)} read), which bends "
                f"the dynamics. Give drop_repeats=True to keep each picture once{true}.",
                stacklevel=2,
            )
        elif self.source.info.fps and not self.options.fps:
            rate.warn(self.path)

    def _warn_of_values(self, convert: Converter) -> None:
        if convert.dtype == np.uint8:
            convert.levels.warn_if_shallow(self.path)
        elif convert.dtype is not None and convert.saw_hdr:
            warnings.warn(
                f"{self.path} is HDR video, and keeps its curve at this depth, so it looks paler "
                "than in a player. Read it with dtype=uint8 for SDR colours.",
                stacklevel=2,
            )
        cure = "Values outside that are clipped. Read it with dtype=stored to keep them all."
        convert.levels.warn_if_doubtful(self.path, cure, strict=True)

    def _past_the_end(self) -> ValueError:
        start = self.options.start
        return ValueError(f"Cannot read {self.path}: it ends before frame {start}. Lower start=.")


def _output_size(info: VideoInfo, size: Size) -> tuple[int, int]:
    if size is None:
        return info.height, info.width
    height, width = check_shape("size", size, 2)
    if is_int(size):
        width = min(width, info.width)
        height = max(round(info.height * width / info.width), 1)
    return height, width
