"""Fit a model to a file, by a route that its size allows."""

import math
import warnings
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from sklearn_dyntex._checks import is_int
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex.io._reader import Progress, Reader
from sklearn_dyntex.models._base import FrameModel

# A clip is large if it decodes to more bytes than this...
_LARGE = 2**30
# ...and outweighs the float pictures that learning chunk by chunk holds, in bytes per value.
_CHUNKED_BYTES = 1200
_CHUNK = 64


def fit_file(
    model: FrameModel,
    reader: Reader,
    progress: Progress,
    metadata: Callable[[int], dict[str, Array]],
    review: Callable[[Array], None],
    fallback: FrameModel | None = None,
    steps: Sequence[BaseEstimator] = (),
) -> BaseEstimator:
    """Fit `model` to what `reader` reads, or `fallback` if that would not fit in memory.

    `metadata` gives the other arguments of ``fit`` for a number of frames, and `review` is shown
    the first frames that are held. `steps` need the whole clip, and make the result a pipeline.
    """
    limit, n_values = reader.options.max_bytes, math.prod(reader.shape)
    # A header's count is only an estimate. The reader enforces the limit on what is really there.
    n_frames = max(reader.expected_length(), 2)
    whole, clip = n_frames * reader.frame_bytes, None
    if steps:
        clip = read_through(reader, progress, review, steps)
        n_frames, n_values, whole = len(clip), clip[0].size, clip.nbytes

    def size(candidate: FrameModel) -> int:
        order = candidate.n_components
        order = order if is_int(order) else candidate._default_order(n_frames)
        return whole if candidate._keeps_frames() else 4 * n_values * min(order, n_frames)

    chosen = fallback if fallback is not None and max(whole, size(model)) > limit else model
    if size(chosen) > limit:
        raise ValueError(
            f"A model of {reader.path} would take {size(chosen):,} bytes, above max_bytes={limit}. "
            "Shrink it with size=, grey=True or n_components=, or raise max_bytes=."
        )
    if chosen is not model:
        message = "The clip is large, so a linear model is fitted. size= allows a closed loop."
        warnings.warn(message, stacklevel=2)
    if clip is not None:
        return make_pipeline(*steps, chosen.fit(clip, **metadata(len(clip))))
    large = whole > min(limit, max(_LARGE, _CHUNKED_BYTES * n_values))
    if not (large and hasattr(chosen, "partial_fit")):
        clip = read_through(reader, progress, review, ())
        return chosen.fit(clip, **metadata(len(clip)))
    frames = progress(map(np.copy, reader.frames()), "Learning", n_frames)
    while chunk := list(islice(frames, _CHUNK)):
        if not hasattr(chosen, "frame_shape_"):
            review(np.array(chunk))
        chosen.partial_fit(chunk)
    return chosen


def read_through(
    reader: Reader,
    progress: Progress,
    review: Callable[[Array], None],
    steps: Sequence[BaseEstimator],
) -> Array:
    """Read a clip, show it to `review`, fit `steps` to it, and return what they make of it."""
    clip = reader.read(progress)
    review(clip)
    for step in steps:
        clip = step.fit_transform(clip)
    clip.flags.writeable = False  # A model that keeps it then needs no copy.
    return clip
