"""Fit a model to a file, by a route that its size allows."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from sklearn_dyntex import io
from sklearn_dyntex._checks import is_int
from sklearn_dyntex._files import MAX_BYTES, PathLike
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex.models._base import FrameModel

# A clip is large if it decodes to more bytes than this...
_LARGE = 2**30
# ...and outweighs the float pictures that learning chunk by chunk holds, in bytes per value.
_CHUNKED_BYTES = 1200
_CHUNK = 64


def fit_file(
    model: FrameModel,
    path: PathLike,
    reading: dict[str, Any],
    progress: Callable[[Iterable[Array], str, int], Iterator[Array]],
    metadata: Callable[[int], dict[str, Array]],
    fallback: FrameModel | None = None,
) -> FrameModel:
    """Fit ``read_video(path, **reading)``: with `model`, or `fallback` if that would not fit.

    `metadata` gives the other arguments of ``fit`` for a number of frames.
    """
    options = {name: value for name, value in reading.items() if name != "max_bytes"}
    info = io.video_info(path, **{k: reading[k] for k in ("time_axis", "variable") if k in reading})
    first = np.array(list(islice(io.iter_video(path, **options), 1)))
    # A header's count is only an estimate. The reader enforces the limit on what is really there.
    total = (info.n_frames or 0) * (reading.get("fps", info.fps) / info.fps if info.fps else 1)
    n_frames = min(max(int(total) - reading.get("start", 0), 2), reading.get("n_frames", math.inf))
    limit = reading.get("max_bytes", MAX_BYTES)
    large = n_frames * first.nbytes > min(limit, max(_LARGE, _CHUNKED_BYTES * first.size))

    def size(candidate: FrameModel) -> int:
        order = candidate.n_components
        order = order if is_int(order) else candidate._default_order(n_frames)
        return 4 * first.size * min(order, n_frames)

    chosen = fallback if fallback is not None and (large or size(model) > limit) else model
    if size(chosen) > limit:
        raise ValueError(
            f"A model of {path} would take {size(chosen):,} bytes, above max_bytes={limit}. "
            "Shrink it with size=, grey=True or n_components=, or raise max_bytes=."
        )
    if chosen is not model:
        message = "The clip is large, so a linear model is fitted. size= allows a closed loop."
        warnings.warn(message, stacklevel=2)
    if not (large and hasattr(chosen, "partial_fit")):
        clip = io.read_video(path, **reading)
        return chosen.fit(clip, **metadata(len(clip)))
    frames = progress(io.iter_video(path, **options), "Learning", n_frames)
    while chunk := list(islice(frames, _CHUNK)):
        chosen.partial_fit(chunk)
    return chosen
