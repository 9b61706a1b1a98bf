"""From a command's arguments to frames and fitted models, and back to files."""

import os
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from tqdm import tqdm

from sklearn_dyntex import io, models
from sklearn_dyntex._archive import is_archive
from sklearn_dyntex._checks import check_positive
from sklearn_dyntex._files import check_target
from sklearn_dyntex._statespace.camera.pictures import opencv
from sklearn_dyntex._statespace.camera.shake import shakes
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.tiles import as_video
from sklearn_dyntex._steps import invert, steps_of
from sklearn_dyntex.cli._parser import MODELS
from sklearn_dyntex.io._control import match_inputs, read_named_control
from sklearn_dyntex.io._encode import choose_encoding
from sklearn_dyntex.io._exposure import Exposure
from sklearn_dyntex.io._levels import UNIT_CEILING
from sklearn_dyntex.io._mask import read_mask
from sklearn_dyntex.io._paths import VIDEO_SUFFIXES
from sklearn_dyntex.io._reader import Options, Reader
from sklearn_dyntex.models._from_file import fit_file, read_through
from sklearn_dyntex.models._law import FrameLaw, SwitchingLaw, law_of
from sklearn_dyntex.persistence._models import load_with_fps
from sklearn_dyntex.preprocessing._camera import CameraStabilizer, steady_view
from sklearn_dyntex.preprocessing._detail import DetailRestorer

DEFAULT_FPS = 25.0
# Without a clip, black and white are judged from this many more frames of the output.
_METERED = 15
_FITTING = ("n_components", "n_regimes", "min_length")


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that the user gave, so that the library's defaults hold."""
    return {n: value for n in names if (value := getattr(args, n, None)) is not None}


def read_options(args: Namespace) -> dict[str, Any]:
    """Return the options of `read_video`."""
    return given(args, *Options._fields)


def check_outputs(args: Namespace, *, video: bool = False) -> None:
    """Refuse, before any work, an output that cannot be written or that is one of the inputs."""
    inputs = [
        *given(args, "source", "control", "drive", "mask").values(),
        *getattr(args, "clips", ()),
    ]
    inputs += [name for name in given(args, "model").values() if name not in MODELS]
    outputs = list(given(args, "output", "save").values())
    if len({check_target(output) for output in outputs}) < len(outputs):
        raise ValueError("The table and the model file have the same name. Give two names.")
    for output in filter(os.path.exists, outputs):
        for source in filter(os.path.exists, inputs):
            inside = Path(source).resolve() in Path(output).resolve().parents
            kept = Path(output).suffix.lower() != ".csv" and not is_archive(output)
            if os.path.samefile(source, output) or (inside and kept):
                raise ValueError(f"Writing {output} would overwrite an input. Give another name.")
    if video:
        _check_encoding(args.output, getattr(args, "rate", None))
    elif named := [output for output in outputs if Path(output).suffix.lower() in VIDEO_SUFFIXES]:
        raise ValueError(f"{named[0]} is the name of a video, and this is none. Give another name.")


def _check_encoding(output: str, rate: float | None) -> None:
    """Check a video's format and rate, calling the rate by the name that --fps has here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            choose_encoding(output, DEFAULT_FPS if rate is None else rate, 0)
    except ValueError as error:
        raise ValueError(str(error).replace(" fps=", " rate=")) from None


def progress(frames: Iterable[Array], label: str, total: int) -> Iterator[Array]:
    """Show a progress bar while iterating, if there is a terminal."""
    with tqdm(frames, label, total, leave=False, unit="frame", disable=None) as bar:
        yield from bar


def write(args: Namespace, frames: Iterable[Array], total: int, fps: float | None) -> None:
    """Write the output video, and say so."""
    rate = getattr(args, "rate", None) or fps or DEFAULT_FPS
    _check_encoding(args.output, rate)
    frames = iter(frames)
    head = np.array(list(islice(frames, 1)))
    if head.dtype != np.uint8 or given(args, "white"):
        head = np.array([*head, *islice(frames, _METERED)])
        exposure = _exposure(args, head)
        frames = map(exposure.rgb, chain(head, frames))
    else:
        frames = chain(head, frames)
    io.write_video(args.output, progress(frames, "Writing", total), rate, **given(args, "crf"))
    print(f"Wrote {args.output}: {total} frames at {rate:.4g} fps")


def _exposure(args: Namespace, frames: Array) -> Exposure:
    """Return black and white: by --white, by the source's values, or else by these frames."""
    seen = getattr(args, "extremes", frames)
    if getattr(args, "white", None) is None:
        return Exposure.of(seen, clipping=seen is frames)
    check_positive("white", args.white)
    if seen.min() < 0 or seen.max() > args.white:
        warnings.warn(
            f"The values run from {seen.min():.4g} to {seen.max():.4g}, so white={args.white:g} "
            "clips some. Leave it out to show them all.",
            stacklevel=1,
        )
    return Exposure(0, args.white)


def open_source(args: Namespace) -> Reader:
    """Prepare to read the source: as uint8, unless that would lose or rescale a stack's values."""
    options, white = Options(**read_options(args)), getattr(args, "white", None)
    reader = Reader(args.source, options)
    if reader.source.info.fps is not None:
        deep = args.dtype is None and (white or 0) > 255
        return Reader(args.source, options._replace(dtype="stored")) if deep else reader
    stored = Reader(args.source, options._replace(dtype="stored"))
    if args.dtype in (None, "stored") and stored.dtype not in (np.uint8, np.bool_):
        with warnings.catch_warnings(action="ignore"):
            extremes = np.array([(frame.min(), frame.max()) for frame in stored.frames()])
        # What a mask hides may be NaN, which only floats can carry to the model.
        if holed := bool(given(args, "mask") and not np.isfinite(extremes).all()):
            seen = (frame[np.isfinite(frame)] for frame in stored.frames())
            extremes = np.array([(x.min(), x.max()) for x in seen if x.size] or [(0.0, 1.0)])
        if holed or args.dtype or white or not Exposure.suits(extremes):
            args.extremes = extremes
            return stored
    return reader


def steps_for(args: Namespace) -> list[BaseEstimator]:
    """Return the steps that go before the model."""
    if args.steady:
        opencv()  # Fail before the reading, not after it.
    wanted = {CameraStabilizer: args.steady, DetailRestorer: getattr(args, "detail", False)}
    return [kind() for kind in wanted if wanted[kind]]


def _warn_of_shake(args: Namespace, clip: Array) -> None:
    if args.steady or (clip.dtype.kind == "f" and not np.isfinite([clip.min(), clip.max()]).all()):
        return
    if shakes(as_video(clip.reshape(len(clip), -1), clip.shape[1:])):
        message = "The camera moves, and the model will learn that as if it were the texture."
        warnings.warn(f"{message} Give steady=True.", stacklevel=1)


def frames_of(args: Namespace) -> tuple[Array, float | None]:
    """Return the source's frames, steadied if that was asked for, and their rate."""
    args.steps, reader = steps_for(args), open_source(args)
    return read_through(reader, progress, partial(_warn_of_shake, args), args.steps), reader.fps


def clip_and_model(args: Namespace, default: str) -> tuple[Array, BaseEstimator, float | None]:
    """Return the source's frames, a model fitted to them or loaded by --model, and their rate."""
    if is_archive(args.source):
        raise ValueError(
            f"{args.source} holds no frames to work on. Give the clip, and a model file as model=."
        )
    model = _loaded(args, args.model)[0] if _names_file(args) else _new_model(args, default)
    if given(args, "mask") and not hasattr(model, "inpaint"):
        raise ValueError(f"A {type(model).__name__} takes no mask. Use model=linear.")
    if _names_file(args):
        dtype = _reading_dtype(model)
        if args.dtype not in (None, "stored", dtype):
            raise ValueError(f"{args.model} needs frames read as {dtype}. Leave dtype= out.")
        args.dtype = args.dtype or dtype
    frames, rate = frames_of(args)
    if not _names_file(args):
        model.fit(frames, **control_of(args, len(frames)), **mask_of(args, frames))
    return frames, model, rate


def _reading_dtype(fitted: BaseEstimator) -> str:
    """Return the dtype in which a video has the scale of a model's training frames."""
    *transformers, model = steps_of(fitted)
    law = law_of(model, FrameLaw, "This command needs a model of whole frames")
    regimes = law.regimes if isinstance(law, SwitchingLaw) else [law]
    means = invert(transformers, np.vstack([r.frames(0 * r.states[:1]) for r in regimes]))
    if means.dtype in (np.uint8, np.uint16):
        return means.dtype.name
    if means.dtype.kind != "f" or means.min() < -1 or means.max() > 256:
        return "stored"
    return "uint8" if means.max() > UNIT_CEILING else "float32"


def fitted_model(args: Namespace, default: str) -> tuple[BaseEstimator, float | None]:
    """Return the model in the source, or one fitted to it, and its frame rate."""
    if is_archive(args.source):
        if args.model or read_options(args) or steps_for(args):
            raise ValueError(
                f"{args.source} is a fitted model, so options for reading and fitting a clip, such "
                "as size= or detail=, do not apply. Give them to 'dyntex fit', or give the clip."
            )
        return _loaded(args, args.source)
    if _names_file(args):
        raise ValueError(
            "model= names a file, so the clip is not needed. Give that file as the source."
        )
    free = default == "closed-loop" and args.model is None and not getattr(args, "loop", False)
    model, fallback = _new_model(args, default), _new_model(args, "linear") if free else None
    metadata, review = partial(control_of, args), partial(_warn_of_shake, args)
    reader = open_source(args)
    fitted = fit_file(model, reader, progress, metadata, review, fallback, steps_for(args))
    return fitted, reader.fps


def control_of(args: Namespace, n_frames: int) -> dict[str, Array]:
    """Return the ``control`` keyword for the frames that were read, if --control was given."""
    if getattr(args, "control", None) is None:
        return {}
    control = io.read_control(args.control, **given(args, "decimal"))
    # A file that covers the whole clip is cut as the clip is.
    return {
        "control": control if len(control) == n_frames else control[args.start :][: args.n_frames]
    }


def mask_of(args: Namespace, frames: Array) -> dict[str, Array]:
    """Return the ``mask`` keyword for the frames that were read, if the command has one."""
    if not given(args, "mask"):
        return {}
    timing = given(args, "start", "n_frames", "fps")
    shape = args.steps[0].frame_shape_ if args.steps else frames.shape[1:]
    mask = read_mask(args.mask, (len(frames), *shape[:2]), Options(**timing))
    for step in args.steps:
        mask = steady_view(mask, step.path_, step.crop_, np.ones(len(mask)))
    return {"mask": mask}


def drive_of(args: Namespace) -> Array:
    """Return the signal to follow. Its columns are matched to those of --control by name."""
    names, values = read_named_control(args.drive or args.control, args.decimal)
    if args.drive and args.control:
        values = match_inputs(names, values, read_named_control(args.control, args.decimal)[0])
    return values


def _names_file(args: Namespace) -> bool:
    if args.model is None or args.model in MODELS:
        return False
    if not os.path.exists(args.model):
        raise ValueError(
            f"model={args.model} is not valid. Give {', '.join(MODELS)}, or a model file."
        )
    return True


def _new_model(args: Namespace, default: str) -> BaseEstimator:
    name = args.model or ("dmdc" if given(args, "control") else default)
    model, options = getattr(models, MODELS[name])(), given(args, *_FITTING)
    if given(args, "control") and name != "dmdc":
        raise ValueError(f"A {name} model takes no control. Use model=dmdc.")
    if name != "piecewise" and (default == "piecewise" or given(args, "n_regimes", "min_length")):
        raise ValueError(f"A {name} model has no pieces. Use model=piecewise.")
    return model.set_params(**options)


def _loaded(args: Namespace, path: str) -> tuple[BaseEstimator, float | None]:
    if options := given(args, *_FITTING):
        raise ValueError(
            f"{path} is already fitted, so {next(iter(options))}= does not apply. Leave it out."
        )
    model, fps = load_with_fps(path)
    if hasattr(model, "models_"):
        raise ValueError(
            f"{path} holds a {type(model).__name__}, which is for classify or cluster."
        )
    return model, fps
