"""Read clips from NumPy and MATLAB files."""

import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from sklearn_dyntex.io._pixels import CHANNEL_COUNTS
from sklearn_dyntex.io._source import Picture, Source, VideoInfo

MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
# Ordinary frames are at most twice as long one way as the other.
USUAL_ASPECT = 2


def inspect_npy(path: Path, time_axis: int | None, any_channels: bool) -> Source:
    """Map a NumPy file into memory. Mapping never unpickles."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # A bad header fails in whichever parser meets it.
        raise ValueError(
            f"Cannot read {path}: it is cut short, or is not an array of numbers (pickles are not "
            "loaded). Save it again with numpy.save."
        ) from error
    return _source(path, array.shape, time_axis, any_channels, lambda: array)


def inspect_mat(
    path: Path, time_axis: int | None, variable: str | None, any_channels: bool
) -> Source:
    """Choose a variable of a MATLAB file, and leave its loading until frames are wanted."""
    from scipy.io import loadmat, whosmat

    with _matlab_errors(path):
        listing = whosmat(str(path))
    clips = {
        name: shape
        for name, shape, kind in listing
        if kind.startswith(MATLAB_NUMBERS) and len(shape) in (3, 4)
    }
    if not clips:
        raise ValueError(
            f"Cannot read {path}: it holds no numeric array with 3 or 4 axes. "
            "Save the frames as one array, outside any cell or struct."
        )
    if variable is None and len(clips) == 1:
        (variable,) = clips
    if variable is None or variable not in clips:
        problem = "it holds several clips" if variable is None else f"it has no clip {variable!r}"
        raise ValueError(
            f"Cannot read {path}: {problem}. Set variable= to one of {', '.join(clips)}."
        )

    @cache
    def load() -> np.ndarray:
        with _matlab_errors(path):
            # MATLAB stores whole doubles as bytes; mat_dtype restores the type, and so the scale.
            return loadmat(str(path), variable_names=[variable], mat_dtype=True)[variable]

    return _source(path, clips[variable], time_axis, any_channels, load)


@contextmanager
def _matlab_errors(path: Path) -> Iterator[None]:
    from scipy.io.matlab import MatReadError

    try:
        yield
    except NotImplementedError as error:
        raise ValueError(
            f"Cannot read {path}: MATLAB's -v7.3 format is not supported. Save it with -v7."
        ) from error
    except (MatReadError, OSError, LookupError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(
            f"Cannot read {path}: it is cut short, or is not a MATLAB file. Save it again with -v7."
        ) from error


def _source(
    path: Path,
    shape: tuple[int, ...],
    time_axis: int | None,
    any_channels: bool,
    load: Callable[[], np.ndarray],
) -> Source:
    axes = _axis_order(path, shape, time_axis, any_channels)
    n_frames, height, width = (int(shape[axis]) for axis in axes[:3])

    def pictures(start: int) -> Generator[Picture, None, None]:
        array = np.asarray(load())
        if array.dtype.kind not in "buif":
            raise ValueError(f"Cannot read {path}: it holds {array.dtype}. Save real numbers.")
        for frame in array.transpose(axes)[start:]:
            yield Picture(frame)

    return Source(VideoInfo(None, height, width, n_frames), pictures)


def _axis_order(
    path: Path, shape: tuple[int, ...], time_axis: int | None, any_channels: bool
) -> list[int]:
    """Return the axes of time, rows, columns and, if there is one, colour."""
    if len(shape) not in (3, 4) or 0 in shape:
        raise ValueError(
            f"Cannot read {path}: an array of shape {shape} is not a clip. Save one with axes for "
            "time, height and width, and optionally colour."
        )
    if time_axis is None and any_channels and path.suffix.lower() == ".npy" and len(shape) == 4:
        time_axis = -1 if np.argmin(shape) == 2 else 0
    if time_axis is None:
        time_axis = _evident_time_axis(shape, numpy_file=path.suffix.lower() == ".npy")
    if time_axis is None:
        raise ValueError(
            f"Cannot read {path}: the shape {shape} does not show which axis is time. "
            "Give time_axis=0 for the first or time_axis=-1 for the last, or choose a channel=."
        )
    if time_axis not in range(-len(shape), len(shape)):
        raise ValueError(
            f"Cannot read {path}: its shape {shape} has no axis {time_axis!r}. "
            "Give time_axis=0 for the first or time_axis=-1 for the last."
        )
    axes = list(range(len(shape)))
    time = axes.pop(int(time_axis))
    counts = (min(shape[axes[0]], shape[axes[-1]]),) if any_channels else CHANNEL_COUNTS
    if len(axes) == 2 or shape[axes[-1]] in counts:
        return [time, *axes]
    if shape[axes[0]] in counts:
        return [time, *axes[1:], axes[0]]
    raise ValueError(
        f"Cannot read {path}: with time on axis {time}, the shape {shape} has no axis of 1, 3 or 4 "
        "colours. Give another time_axis=, or choose a channel=."
    )


def _evident_time_axis(shape: tuple[int, ...], numpy_file: bool) -> int | None:
    if len(shape) == 4:
        first = shape[3] in CHANNEL_COUNTS or shape[1] in CHANNEL_COUNTS
        last = shape[2] in CHANNEL_COUNTS
        return None if first == last else 0 if first else -1
    # NumPy clips have time first by convention, so ask only when the shape speaks against that.
    # MATLAB files come both ways.
    if_first, if_last = (max(sides) / min(sides) for sides in (shape[1:], shape[:2]))
    looks_last = if_last == 1 < if_first or if_last <= USUAL_ASPECT < if_first
    return 0 if numpy_file and not looks_last else None
