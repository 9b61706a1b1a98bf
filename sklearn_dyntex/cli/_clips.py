"""The commands on one clip or model. The parser says what each is for."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from itertools import chain, cycle, islice
from pathlib import Path

import numpy as np
from PIL import Image
from sklearn.base import BaseEstimator

from sklearn_dyntex import compression, datasets, editing, io, metrics, persistence, plotting
from sklearn_dyntex._archive import archive_kind, is_archive
from sklearn_dyntex._files import replace_atomically
from sklearn_dyntex._parallel import ahead
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.patchwork import REACH, Tempo
from sklearn_dyntex._statespace.pixels.tiles import store, working_dtype
from sklearn_dyntex._statespace.takes import run_starts, takes
from sklearn_dyntex._steps import apply_model, invert_stream, invertible, offers, steps_of
from sklearn_dyntex.cli import _sources as sources
from sklearn_dyntex.models import ClosedLoopLDS
from sklearn_dyntex.models._law import has_law
from sklearn_dyntex.models._segmenter import TextureSegmenter
from sklearn_dyntex.persistence._models import load_with_fps
from sklearn_dyntex.plotting._editor import require_display
from sklearn_dyntex.plotting._regions import overlay

_DEFAULT_FRAMES = 300
_ONLY_CLOSED_LOOPS = "loop= needs model=closed-loop, and n_components= unless the speed is 1 or -1."


def demo(args: Namespace) -> None:
    folder = Path(args.folder)
    folder.mkdir(parents=True, exist_ok=True)
    clip = getattr(datasets, f"make_{args.texture}")(100, (180, 240), random_state=0)
    model = ClosedLoopLDS().fit(clip)
    print(f"Fitted {model.n_components_} states to {len(clip)} generated frames of {args.texture}")
    for suffix, n_frames in ((".mp4", 500), (".gif", 75)):
        output = Namespace(output=folder.resolve() / f"{args.texture}{suffix}")
        sources.write(output, model.stream(loop_length=n_frames, random_state=0), n_frames, None)


def synthesize(args: Namespace) -> None:
    sources.check_outputs(args, video=True)
    replayable = abs(args.speed) == 1 or (args.loop and args.n_components)
    default = "dmdc" if args.control else "closed-loop" if replayable else "linear"
    default = "linear" if default == "closed-loop" and args.detail and not args.loop else default
    if args.loop and not is_archive(args.source) and (args.model or default) != "closed-loop":
        raise ValueError(_ONLY_CLOSED_LOOPS)
    fitted, fps = sources.fitted_model(args, default)
    if (args.speed, args.intensity, args.scales) != (1, 1, None):
        fitted = editing.edit(fitted, args.speed, args.intensity, args.scales)
    transformers, model = invertible(fitted, "stream")
    options, n_frames = sources.given(args, "random_state"), args.frames or _DEFAULT_FRAMES
    if args.loop:
        if not offers(model, "stream", "loop_length"):
            raise ValueError(_ONLY_CLOSED_LOOPS)
        options["loop_length"] = n_frames
    if args.drive or args.control:
        if not offers(model, "stream", "control"):
            raise ValueError("Only a model fitted with control= can follow a control.")
        control = sources.drive_of(args)
        n_frames = args.frames or len(control)
        # A signal shorter than the video repeats.
        options["control"] = np.resize(control, (n_frames, control.shape[1]))
    elif offers(model, "stream", "control") and model._law().needs_control:
        raise ValueError("This model follows a control. Give one with drive=.")
    # Detail is chosen from the frames on both sides, so a loop is entered a little after its start.
    lead = REACH if args.loop and any(has_law(step, Tempo) for step in transformers) else 0
    drawn = model.stream(**options)
    head = list(islice(drawn, 2 * lead))
    frames = invert_stream(
        transformers, islice(chain(head, drawn, cycle(head)), n_frames + 2 * lead)
    )
    with closing(ahead(islice(frames, lead, lead + n_frames))) as rendered:
        sources.write(args, rendered, n_frames, fps)


def edit(args: Namespace) -> None:
    sources.check_outputs(args, video=True)
    require_display()
    model, fps = sources.fitted_model(args, "linear")
    rate, seed = fps or sources.DEFAULT_FPS, args.random_state
    plotting.TextureEditor(model, fps=rate, export_path=args.output, random_state=seed).show()


def fit(args: Namespace) -> None:
    sources.check_outputs(args)
    model, fps = sources.fitted_model(args, "dmdc" if args.control else "linear")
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
        model, fps = sources.fitted_model(args, "piecewise")
    else:
        frames, model, fps = sources.clip_and_model(args, "piecewise")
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
    sources.check_outputs(args)
    frames, _ = sources.frames_of(args)
    model = TextureSegmenter(args.n_regions, args.random_state).fit(frames)
    with replace_atomically(args.output) as scratch:
        Image.fromarray(overlay(frames[len(frames) // 2], model.labels_)).save(scratch, kind)
    shares = np.bincount(model.labels_.ravel()) / model.labels_.size
    print(f"Wrote {args.output}: regions cover {', '.join(f'{s:.0%}' for s in shares)}")


def denoise(args: Namespace) -> None:
    sources.check_outputs(args, video=True)
    frames, fitted, fps = sources.clip_and_model(args, "linear")
    clean = apply_model(fitted, "denoise", frames, **sources.control_of(args, len(frames)))
    sources.write(args, _like(clean, frames), len(frames), fps)


def inpaint(args: Namespace) -> None:
    sources.check_outputs(args, video=True)
    frames, model, fps = sources.clip_and_model(args, "linear")
    options = {"sample": not args.mean, "random_state": args.random_state}
    filled = model.inpaint(frames, **sources.mask_of(args, frames), **options)
    sources.write(args, _like(filled, frames), len(frames), fps)


def _like(floats: Array, frames: Array) -> Array:
    out = np.empty(floats.shape, frames.dtype)
    store(floats.astype(working_dtype(frames.dtype), copy=False), out)
    return out


def compress(args: Namespace) -> None:
    sources.check_outputs(args)
    frames, model, fps = sources.clip_and_model(args, "linear")
    compression.compress(model, frames, args.output, step=args.step, fps=fps)
    size = os.path.getsize(args.output)
    print(f"Wrote {args.output}: {size:,} bytes, {frames.nbytes / size:.1f} times less than raw")


def decompress(args: Namespace) -> None:
    sources.check_outputs(args, video=True)
    clip = compression.open_clip(args.source, **sources.given(args, "max_bytes"))
    sources.write(args, clip.frames(), len(clip.states), clip.fps)
