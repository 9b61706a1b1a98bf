"""The commands and their options. An option's ``dest`` is the library's name for it.

Nothing here imports the library, so help and mistakes are answered at once.
"""

import argparse
import re
from collections.abc import Callable, Iterable
from typing import NoReturn, TypeAlias

from sklearn_dyntex import __version__

MODELS = {
    "closed-loop": "ClosedLoopLDS",
    "linear": "LinearDynamicTexture",
    "dmd": "DMDTexture",
    "dmdc": "DMDcTexture",
    "piecewise": "PiecewiseLDS",
}
_SOURCE = "a video, a folder of numbered images, an array file, or a model file"
# argparse has no public names for these: a parser's commands, and a parser or a group of options.
_Commands: TypeAlias = "argparse._SubParsersAction[_Parser]"
_Options: TypeAlias = "argparse._ActionsContainer"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dyntex: error: {message}. See '{self.prog} --help'.\n")


def flags_of(parser: argparse.ArgumentParser) -> dict[str, str]:
    """Map the library's names to a command's flags."""
    options = (action for action in parser._actions if action.option_strings)
    return {option.dest: option.option_strings[-1] for option in options}


def _whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return parse


def _order(text: str) -> int | float | str:
    if not re.fullmatch(r"cv|[1-9]\d*|0?\.\d+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count, a share such as 0.95, or cv")
    if text == "cv":
        return text
    return int(text) if text.isdecimal() else float(text)


def _size(text: str) -> int | tuple[int, int]:
    match = re.fullmatch(r"([1-9]\d*)(?:[xX]([1-9]\d*))?", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a width, or a size such as 320x240")
    width, height = match.groups()
    return int(width) if height is None else (int(height), int(width))


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1,0.5,2") from None


def _add_reading_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("reading")
    add = group.add_argument
    add("--start", type=_whole_number(0), metavar="N", help="skip the first N frames")
    add(
        "--length",
        dest="n_frames",
        type=_whole_number(1),
        metavar="N",
        help="read at most N frames",
    )
    add("--size", type=_size, metavar="W[xH]", help="shrink to this width, or resize to W x H")
    add("--grey", action="store_true", default=None, help="read without colour")
    add("--resample", dest="fps", type=float, metavar="FPS", help="read at this constant rate")
    add("--drop-repeats", action="store_true", default=None, help="keep each picture once")
    add("--steady", action="store_true", default=None, help="lock hand-held footage to one view")
    add("--channel", type=_whole_number(0), metavar="N", help="the one channel to read, from 0")
    add(
        "--dtype",
        choices=("uint8", "uint16", "float32", "stored"),
        help="pixel type (default: uint8, or stored if that would lose values)",
    )
    add("--time-axis", type=int, metavar="AXIS", help="the time axis of a .npy or .mat array")
    add("--variable", metavar="NAME", help="the array to take from a .mat file")
    add(
        "--max-pixels", type=_whole_number(1), metavar="N", help="raise the limit on a frame's size"
    )
    _add_byte_limit(group)


def _add_byte_limit(options: _Options) -> None:
    add = options.add_argument
    add("--max-bytes", type=_whole_number(1), metavar="N", help="raise the limit on memory (4 GiB)")


def _add_writing_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "output",
        help="the video to write: .mp4, .mov, .mkv, .avi, .webm, .mpg, .gif, .webp, .npy, or a "
        "name with no extension for a folder of PNG frames",
    )
    add = command.add_argument_group("writing").add_argument
    add(
        "--fps",
        dest="rate",
        type=float,
        metavar="FPS",
        help="play the same frames at this rate, which changes the speed (default: the source's)",
    )
    add("--crf", type=float, help="quality, from 0 (best) to 51; not for GIF (default: 18)")
    add("--white", type=float, metavar="VALUE", help="the value to show as white")


def _add_model_options(
    command: argparse.ArgumentParser, default: str, kinds: Iterable[str] = MODELS
) -> _Options:
    """Add the options of fitting and of reading, and return the group that holds the former."""
    group = command.add_argument_group("model")
    add = group.add_argument
    add(
        "--model",
        metavar="MODEL",
        help=f"{', '.join(kinds)}, or a model file (default: {default})",
    )
    add(
        "--components",
        dest="n_components",
        type=_order,
        metavar="N",
        help="the state dimension, a share of variance such as 0.95, or cv",
    )
    _add_reading_options(command)
    return group


def _add_control_options(options: _Options) -> None:
    add = options.add_argument
    add("--control", metavar="CSV", help="for dmdc: the clip's control, one row per frame")
    add("--decimal", choices=(".", ","), metavar="MARK", help="its decimal mark, if ambiguous")


def _add_regime_options(options: _Options) -> None:
    add = options.add_argument
    add(
        "--regimes",
        dest="n_regimes",
        type=_whole_number(1),
        metavar="N",
        help="for piecewise: the number of textures",
    )
    add(
        "--min-length",
        type=_whole_number(2),
        metavar="N",
        help="for piecewise: the fewest frames in a piece",
    )


def _add_seed(options: _Options) -> None:
    add = options.add_argument
    add(
        "--seed",
        dest="random_state",
        type=_whole_number(0),
        metavar="N",
        help="the same seed gives the same result",
    )


def _add_recognition_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--output", metavar="CSV", help="where to write the table (default: print it)")
    add("--save", metavar="FILE", help="also write the fitted estimator as a model file")
    add(
        "--metric",
        choices=("midpoint", "kl", "martin"),
        help="the one distance between models to use (default: chosen from the clips)",
    )
    add(
        "--many-cameras",
        action="store_true",
        default=None,
        help="overlook exposure, noise and zoom",
    )
    add(
        "--pretrained",
        action="store_true",
        default=None,
        help="also judge appearance with a pretrained network, which is downloaded once",
    )
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="workers; -1 uses every core")
    _add_reading_options(command)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. It sets ``run`` to the module and name of the command's function."""
    parser = _Parser(prog="dyntex", description="Learn dynamic textures from video, and use them.")
    parser.add_argument("--version", action="version", version=f"dyntex {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    for add_command in (
        _demo,
        _synthesize,
        _edit,
        _fit,
        _info,
        _segment,
        _regions,
        _denoise,
        _inpaint,
        _compress,
        _decompress,
        _classify,
        _cluster,
    ):
        add_command(commands)
    return parser


def _add_command(commands: _Commands, run: str, text: str, example: str) -> argparse.ArgumentParser:
    """Add the command whose function is `run`, as in "_clips.fit"."""
    name = run.partition(".")[2]
    epilog = f"example: dyntex {name} {example}"
    command = commands.add_parser(name, help=text, description=text, epilog=epilog)
    command.set_defaults(run=run, parser=command)
    return command


def _demo(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_synthesis.demo",
        "Fit a generated clip, and write a longer video and a looping GIF.",
        "--texture water",
    )
    add = command.add_argument
    add("folder", nargs="?", default="dyntex-demo", help="where to write (default: dyntex-demo)")
    add("--texture", choices=("fire", "water", "smoke"), default="fire", help="(default: fire)")


def _synthesize(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_synthesis.synthesize",
        "Fit a clip, and write new video of any length.",
        "fountain.avi out.mp4 --frames 600",
    )
    add = command.add_argument
    add("source", help=_SOURCE)
    add("--frames", type=_whole_number(1), metavar="N", help="frames to write (default: 300)")
    add("--loop", action="store_true", help="make the last frame lead into the first")
    add("--detail", action="store_true", help="make new frames out of the source's own detail")
    _add_seed(command)
    add("--speed", type=float, default=1, help="0 stands still, and below 0 runs backwards")
    add("--intensity", type=float, default=1, help="the factor on the driving noise's variance")
    add(
        "--scales", type=_numbers, metavar="C,M,F", help="weights of coarse, medium and fine detail"
    )
    add("--moving", metavar="MASK", help="a picture: white moves, black is still, grey moves less")
    model_options = _add_model_options(command, "closed-loop; linear for --detail or a large clip")
    _add_control_options(model_options)
    model_options.add_argument(
        "--drive", metavar="CSV", help="for dmdc: the control to follow (default: --control)"
    )
    _add_writing_options(command)


def _edit(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_synthesis.edit",
        "Play a texture in a window, beside sliders for speed, intensity and scale.",
        "smoke.mp4",
    )
    command.add_argument("source", help=_SOURCE)
    command.add_argument(
        "-o", "--output", default="edited.mp4", help="where Export writes (default: edited.mp4)"
    )
    _add_seed(command)
    _add_model_options(command, "linear")


def _fit(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_clips.fit",
        "Fit a clip, and write the model to a file.",
        "fountain.avi fountain.dyntex --model linear",
    )
    command.add_argument("source", help=_SOURCE)
    command.add_argument("output", help="the model file to write")
    command.add_argument(
        "--detail", action="store_true", help="keep the clip's detail for synthesis"
    )
    model_options = _add_model_options(command, "linear")
    _add_control_options(model_options)
    _add_regime_options(model_options)


def _info(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_clips.info",
        "Describe a model file, a compressed clip or a video.",
        "fountain.dyntex",
    )
    command.add_argument("source", help=f"{_SOURCE}, or a compressed clip")


def _segment(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_clips.segment",
        "Find where a clip changes texture, and print the pieces in frames and seconds.",
        "film.mp4 --size 160",
    )
    command.add_argument("source", help=_SOURCE)
    model_options = _add_model_options(command, "piecewise")
    _add_regime_options(model_options)


def _regions(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_clips.regions",
        "Draw which pixels show which texture.",
        "harbour.mp4 regions.png",
    )
    command.add_argument("source", help="the clip")
    command.add_argument("output", help="the picture to write: .png or .jpg")
    command.add_argument(
        "--regions",
        dest="n_regions",
        type=_whole_number(1),
        metavar="N",
        help="the number of textures (default: found from the clip)",
    )
    _add_seed(command)
    _add_reading_options(command)


def _denoise(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_restoration.denoise",
        "Write a clip with its noise removed.",
        "noisy.mp4 clean.mp4",
    )
    command.add_argument("source", help="the noisy clip")
    model_options = _add_model_options(command, "linear")
    _add_control_options(model_options)
    _add_writing_options(command)


def _inpaint(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_restoration.inpaint",
        "Fill the hidden parts of a clip with its own texture.",
        "river.mp4 mask.png out.mp4",
    )
    command.add_argument("source", help="the clip")
    command.add_argument(
        "mask",
        help="a picture or video marking what to replace: painted on black, or erased",
    )
    command.add_argument("--mean", action="store_true", help="the likeliest fill, which is blurred")
    command.add_argument(
        "--grow",
        type=_whole_number(0),
        default=2,
        metavar="PIXELS",
        help="widen the mask, so that no rim of the object is left (default: 2)",
    )
    _add_seed(command)
    _add_model_options(command, "none, to fill from the neighbouring pixels", ["linear"])
    _add_writing_options(command)


def _compress(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_clips.compress",
        "Store a clip as its model and quantised innovations.",
        "fountain.avi fountain.dtz --components 30",
    )
    command.add_argument("source", help="the clip")
    command.add_argument("output", help="the compressed clip to write")
    command.add_argument(
        "--step", type=float, help="the quantiser's step: larger is smaller and coarser"
    )
    _add_model_options(command, "linear")


def _decompress(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_clips.decompress",
        "Write a compressed clip as video.",
        "fountain.dtz fountain.mp4",
    )
    command.add_argument("source", help="a compressed clip")
    _add_byte_limit(command)
    _add_writing_options(command)


def _classify(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_folders.classify",
        "Learn from a folder of labelled clips, and write the label of other clips as CSV.",
        "labelled/ new/ -o labels.csv",
    )
    command.add_argument(
        "source", help="a folder with one subfolder of clips per class, or a model file"
    )
    command.add_argument("clips", nargs="+", help="clips to label, or folders of them")
    _add_recognition_options(command)


def _cluster(commands: _Commands) -> None:
    command = _add_command(
        commands,
        "_folders.cluster",
        "Group clips by texture, and write each one's group as CSV.",
        "clips/ --clusters 3 -o groups.csv",
    )
    add = command.add_argument
    add("clips", nargs="+", help="clips to group, or folders of them")
    add(
        "--clusters",
        dest="n_clusters",
        type=_whole_number(1),
        metavar="N",
        help="groups (default: 2)",
    )
    add("--model", metavar="FILE", help="assign the clips to the groups of this model file")
    _add_seed(command)
    _add_recognition_options(command)
