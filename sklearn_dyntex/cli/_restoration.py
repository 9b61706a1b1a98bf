"""The commands that mend a clip. The parser says what each is for."""

from argparse import Namespace

import numpy as np

from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.tiles import store, working_dtype
from sklearn_dyntex._steps import apply_model
from sklearn_dyntex.cli import _sources as sources
from sklearn_dyntex.cli._masks import mask_of
from sklearn_dyntex.cli._models import clip_and_model
from sklearn_dyntex.cli._output import check_outputs, write


def denoise(args: Namespace) -> None:
    check_outputs(args, video=True)
    frames, fitted, fps = clip_and_model(args, "linear")
    clean = apply_model(fitted, "denoise", frames, **sources.control_of(args, len(frames)))
    write(args, _like(clean, frames), len(frames), fps, same_timeline=True)


def inpaint(args: Namespace) -> None:
    check_outputs(args, video=True)
    frames, model, fps = clip_and_model(args, "linear")
    options = {"sample": not args.mean, "random_state": args.random_state}
    filled = model.inpaint(frames, **mask_of(args, frames), **options)
    write(args, _like(filled, frames), len(frames), fps, same_timeline=True)


def _like(floats: Array, frames: Array) -> Array:
    """Return `floats` in the type of `frames`, rounded and clipped if that holds integers."""
    out = np.empty(floats.shape, frames.dtype)
    store(floats.astype(working_dtype(frames.dtype), copy=False), out)
    return out
