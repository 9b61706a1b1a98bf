"""Check where a command will write, and write its video."""

import os
import warnings
from argparse import Namespace
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path

import numpy as np

from sklearn_dyntex import io
from sklearn_dyntex._archive import is_archive
from sklearn_dyntex._checks import check_positive
from sklearn_dyntex._files import check_target
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex.cli._parser import MODELS
from sklearn_dyntex.cli._remarks import with_remarks
from sklearn_dyntex.cli._sources import given, progress
from sklearn_dyntex.io._encode import choose_encoding
from sklearn_dyntex.io._exposure import Exposure
from sklearn_dyntex.io._paths import VIDEO_SUFFIXES

DEFAULT_FPS = 25.0
# Without a clip, black and white are judged from this many more frames of the output.
_METERED = 15


def check_outputs(args: Namespace, *, video: bool = False) -> None:
    """Refuse, before any work, an output that cannot be written or that is one of the inputs."""
    inputs = [
        *given(args, "source", "control", "drive", "mask", "moving").values(),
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
    print(with_remarks(args, f"Wrote {args.output}: {total} frames at {rate:.4g} fps"))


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
