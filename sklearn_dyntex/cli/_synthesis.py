"""The commands that make new video. The parser says what each is for."""

from argparse import Namespace
from contextlib import closing
from itertools import chain, cycle, islice
from pathlib import Path

import numpy as np

from sklearn_dyntex import datasets, editing, plotting
from sklearn_dyntex._archive import is_archive
from sklearn_dyntex._parallel import ahead
from sklearn_dyntex._statespace.pixels.patchwork import REACH, Tempo
from sklearn_dyntex._steps import invert_stream, invertible, offers
from sklearn_dyntex.cli import _sources as sources
from sklearn_dyntex.cli._models import fitted_model
from sklearn_dyntex.cli._output import DEFAULT_FPS, check_outputs, write
from sklearn_dyntex.models import ClosedLoopLDS
from sklearn_dyntex.models._law import has_law
from sklearn_dyntex.plotting._editor import require_display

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
        write(output, model.stream(loop_length=n_frames, random_state=0), n_frames, None)


def synthesize(args: Namespace) -> None:
    check_outputs(args, video=True)
    replayable = abs(args.speed) == 1 or (args.loop and args.n_components)
    default = "dmdc" if args.control else "closed-loop" if replayable else "linear"
    default = "linear" if default == "closed-loop" and args.detail and not args.loop else default
    if args.loop and not is_archive(args.source) and (args.model or default) != "closed-loop":
        raise ValueError(_ONLY_CLOSED_LOOPS)
    fitted, fps = fitted_model(args, default)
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
        write(args, rendered, n_frames, fps)


def edit(args: Namespace) -> None:
    check_outputs(args, video=True)
    require_display()
    model, fps = fitted_model(args, "linear")
    rate, seed = fps or DEFAULT_FPS, args.random_state
    plotting.TextureEditor(model, fps=rate, export_path=args.output, random_state=seed).show()
