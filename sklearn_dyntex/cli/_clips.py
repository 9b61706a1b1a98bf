"""The commands that describe or store one clip. The parser says what each is for."""

import os
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from sklearn.base import BaseEstimator

from sklearn_dyntex import compression, io, metrics, persistence
from sklearn_dyntex._archive import archive_kind, is_archive
from sklearn_dyntex._files import replace_atomically
from sklearn_dyntex._statespace.takes import run_starts, takes
from sklearn_dyntex._steps import steps_of
from sklearn_dyntex.cli import _sources as sources
from sklearn_dyntex.cli._models import clip_and_model, fitted_model
from sklearn_dyntex.cli._output import check_outputs, write
from sklearn_dyntex.models._segmenter import TextureSegmenter
from sklearn_dyntex.persistence._models import load_with_fps
from sklearn_dyntex.plotting._regions import overlay


def fit(args: Namespace) -> None:
    check_outputs(args)
    model, fps = fitted_model(args, "dmdc" if args.control else "linear")
    persistence.save_model(model, args.output, fps=fps)
    name = type(steps_of(model)[-1]).__name__
    print(f"Wrote {args.output}: {name}, {os.path.getsize(args.output):,} bytes")


def info(args: Namespace) -> None:
    facts: dict[str, object]
    if not is_archive(args.source):
        video = io.video_info(args.source)
        facts = {"video": f"{video.width} x {video.height}", "frames": video.n_frames}
        fps = video.fps
    elif archive_kind(args.source) == "clip":
        clip = compression.open_clip(args.source)
        facts = {"compressed clip": f"{clip.shape} {clip.dtype}", "frames": len(clip.states)}
        facts["states"], fps = clip.states.shape[1], clip.fps
    else:
        fitted, fps = load_with_fps(args.source)
        facts = {"model": " ".join(repr(fitted).split()), **dict(_describe(fitted))}
    for name, value in {**facts, "frame rate": fps and f"{fps:.4g} fps"}.items():
        if value is not None:
            print(f"{name + ':':<20}{value}")


def _describe(fitted: BaseEstimator) -> Iterator[tuple[str, object]]:
    *transformers, model = steps_of(fitted)
    yield "frame shape", getattr([*transformers, model][0], "frame_shape_", None)
    for label, name in (
        ("training frames", "n_samples_seen_"),
        ("states", "n_components_"),
        ("regimes", "n_regimes_"),
        ("change points", "change_points_"),
        ("classes", "classes_"),
    ):
        yield label, getattr(model, name, None)
    if hasattr(model, "sample") and not transformers:
        yield "pixel type", model._law().screen.dtype
    if hasattr(model, "poles_"):
        verdict = metrics.classify_poles(model.poles_)
        yield "largest pole", f"{abs(model.poles_[0]):.4f} ({verdict})"
    if hasattr(model, "noise_variance_"):
        yield "variance kept", f"{model.explained_variance_ratio_.sum():.1%}"
        yield "noise variance", f"{model.noise_variance_:.4g}"
    if hasattr(model, "models_"):
        yield "training clips", len(model.models_)


def segment(args: Namespace) -> None:
    frames = None
    if is_archive(args.source):
        model, fps = fitted_model(args, "piecewise")
    else:
        frames, model, fps = clip_and_model(args, "piecewise")
    if not hasattr(steps_of(model)[-1], "change_points_"):
        raise ValueError("This model has no pieces. Fit one with 'dyntex fit --model piecewise'.")
    labels = steps_of(model)[-1].labels_ if frames is None else model.predict(frames)
    print(f"{'first':>7} {'last':>7} {'from (s)':>9} {'to (s)':>9} {'regime':>7}")
    for piece in takes(run_starts(labels)):
        first, stop = (edge + (args.start or 0) for edge in (piece.start, piece.stop))
        begin, end = (f"{edge / fps:.2f}" if fps else "-" for edge in (first, stop))
        print(f"{first:>7} {stop - 1:>7} {begin:>9} {end:>9} {labels[piece.start]:>7}")


def regions(args: Namespace) -> None:
    kind = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}.get(Path(args.output).suffix.lower())
    if kind is None:
        raise ValueError(f"Cannot write {args.output}: give a name that ends in .png or .jpg.")
    check_outputs(args)
    frames, _ = sources.frames_of(args)
    model = TextureSegmenter(args.n_regions, args.random_state).fit(frames)
    with replace_atomically(args.output) as scratch:
        Image.fromarray(overlay(frames[len(frames) // 2], model.labels_)).save(scratch, kind)
    shares = np.bincount(model.labels_.ravel()) / model.labels_.size
    print(f"Wrote {args.output}: regions cover {', '.join(f'{s:.0%}' for s in shares)}")


def compress(args: Namespace) -> None:
    check_outputs(args)
    frames, model, fps = clip_and_model(args, "linear")
    compression.compress(model, frames, args.output, step=args.step, fps=fps)
    size = os.path.getsize(args.output)
    print(f"Wrote {args.output}: {size:,} bytes, {frames.nbytes / size:.1f} times less than raw")


def decompress(args: Namespace) -> None:
    check_outputs(args, video=True)
    clip = compression.open_clip(args.source, **sources.given(args, "max_bytes"))
    write(args, clip.frames(), len(clip.states), clip.fps)
