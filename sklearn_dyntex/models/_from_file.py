"""Fit a model to a file, by a route that its size allows."""

import math
import warnings
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from sklearn_dyntex._checks import is_int
from sklearn_dyntex._statespace.camera.shake import shakes
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.tiles import as_video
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
    fallback: FrameModel | None = None,
    steps: Sequence[BaseEstimator] = (),
) -> BaseEstimator:
    """Fit `model` to what `reader` reads, or `fallback` if that would not fit in memory.

    `metadata` gives the other arguments of ``fit`` for a number of frames. With `steps`, which
    need the whole clip, the result is a pipeline.
    """
    limit, n_values = reader.options.max_bytes, math.prod(reader.shape)
    # A header's count is only an estimate. The reader enforces the limit on what is really there.
    n_frames = max(reader.expected_length(), 2)
    whole = n_frames * reader.frame_bytes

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
    large = whole > min(limit, max(_LARGE, _CHUNKED_BYTES * n_values))
    if steps or not (large and hasattr(chosen, "partial_fit")):
        clip = through_steps(reader.read(progress), steps)
        chosen.fit(clip, **metadata(len(clip)))
        return make_pipeline(*steps, chosen) if steps else chosen
    frames = progress(map(np.copy, reader.frames()), "Learning", n_frames)
    while chunk := list(islice(frames, _CHUNK)):
        chosen.partial_fit(
            chunk if hasattr(chosen, "frame_shape_") else through_steps(np.array(chunk), ())
        )
    return chosen


def through_steps(clip: Array, steps: Sequence[BaseEstimator]) -> Array:
    """Fit `steps` to a clip that nobody else holds, and return what they make of it."""
    if not any(hasattr(step, "motion") for step in steps) and shakes(
        as_video(clip.reshape(len(clip), -1), clip.shape[1:])
    ):
        message = "The camera moves, and the model will learn that as if it were the texture."
        warnings.warn(f"{message} Give steady=True.", stacklevel=2)
    for step in steps:
        clip = step.fit_transform(clip)
    clip.flags.writeable = False  # A model that keeps it then needs no copy.
    return clip
