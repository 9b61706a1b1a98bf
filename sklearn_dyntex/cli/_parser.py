"""The commands and their options. An option's ``dest`` is the library's name for it.

Nothing here imports the library, so help and mistakes are answered at once.
"""

import argparse
import re
from collections.abc import Callable, Iterable
from typing import NoReturn

from sklearn_dyntex import __version__

MODELS = {
    "closed-loop": "ClosedLoopLDS",
    "linear": "LinearDynamicTexture",
    "dmd": "DMDTexture",
    "dmdc": "DMDcTexture",
    "piecewise": "PiecewiseLDS",
}
_SOURCE = "a video, a folder of numbered images, an array file, or a model file"
_Add = Callable[..., argparse.Action]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dyntex: error: {message}. See '{self.prog} --help'.\n")


def flags_of(parser: argparse.ArgumentParser) -> dict[str, str]:
    """Map the library's names to a command's flags."""
    return {a.dest: a.option_strings[-1] for a in parser._actions if a.option_strings}


def _whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return parse


def _order(text: str) -> int | float | str:
    if not re.fullmatch(r"cv|[1-9]\d*|0?\.\d+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count, a share such as 0.95, or cv")
    return text if text == "cv" else int(text) if text.isdecimal() else float(text)


def _size(text: str) -> int | tuple[int, int]:
    match = re.fullmatch(r"([1-9]\d*)(?:[xX]([1-9]\d*))?", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a width, or a size such as 320x240")
    return (int(match[2]), int(match[1])) if match[2] else int(match[1])


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1,0.5,2") from None


def _reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading").add_argument
    add("--start", type=_whole(0), metavar="N", help="skip the first N frames")
    add("--length", dest="n_frames", type=_whole(1), metavar="N", help="read at most N frames")
    add("--size", type=_size, metavar="W[xH]", help="shrink to this width, or resize to W x H")
    add("--grey", action="store_true", default=None, help="read without colour")
    add("--resample", dest="fps", type=float, metavar="FPS", help="read at this constant rate")
    add("--drop-repeats", action="store_true", default=None, help="keep each picture once")
    add("--steady", action="store_true", default=None, help="lock hand-held footage to one view")
    add("--channel", type=_whole(0), metavar="N", help="the one channel to read, from 0")
    add(
        "--dtype",
        choices=("uint8", "uint16", "float32", "stored"),
        help="pixel type (default: uint8, or stored if that would lose values)",
    )
    add("--time-axis", type=int, metavar="AXIS", help="the time axis of a .npy or .mat array")
    add("--variable", metavar="NAME", help="the array to take from a .mat file")
    add("--max-pixels", type=_whole(1), metavar="N", help="raise the limit on a frame's size")
    _byte_limit(add)


def _byte_limit(add: _Add) -> None:
    add("--max-bytes", type=_whole(1), metavar="N", help="raise the limit on memory (4 GiB)")


def _writing(command: argparse.ArgumentParser) -> None:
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


def _fitting(command: argparse.ArgumentParser, default: str, kinds: Iterable[str] = MODELS) -> _Add:
    add = command.add_argument_group("model").add_argument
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
    _reading(command)
    return add


def _controlling(add: _Add) -> None:
    add("--control", metavar="CSV", help="for dmdc: the clip's control, one row per frame")
    add("--decimal", choices=(".", ","), metavar="MARK", help="its decimal mark, if ambiguous")


def _segmenting(add: _Add) -> None:
    add("--regimes", dest="n_regimes", type=_whole(1), metavar="N", help="for piecewise: textures")
    add("--min-length", type=_whole(2), metavar="N", help="and the fewest frames in a piece")


def _seeding(add: _Add) -> None:
    add("--seed", dest="random_state", type=_whole(0), metavar="N", help="repeat an earlier result")


def _recognizing(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--output", metavar="CSV", help="where to write the table (default: print it)")
    add("--save", metavar="FILE", help="also write the fitted estimator as a model file")
    add("--metric", choices=("kl", "martin"), help="the distance between models (default: kl)")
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
    _reading(command)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. It sets ``run`` to the module and name of the command's function."""
    parser = _Parser(prog="dyntex", description="Learn dynamic textures from video, and use them.")
    parser.add_argument("--version", action="version", version=f"dyntex {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: str, text: str, example: str) -> argparse.ArgumentParser:
        name = run.partition(".")[2]
        epilog = f"example: dyntex {name} {example}"
        sub = commands.add_parser(name, help=text, description=text, epilog=epilog)
        sub.set_defaults(run=run, parser=sub)
        return sub

    add = command(
        "_synthesis.demo",
        "Fit a generated clip, and write a longer video and a looping GIF.",
        "--texture water",
    ).add_argument
    add("folder", nargs="?", default="dyntex-demo", help="where to write (default: dyntex-demo)")
    add("--texture", choices=("fire", "water", "smoke"), default="fire", help="(default: fire)")

    sub = command(
        "_synthesis.synthesize",
        "Fit a clip, and write new video of any length.",
        "fountain.avi out.mp4 --frames 600",
    )
    add = sub.add_argument
    add("source", help=_SOURCE)
    add("--frames", type=_whole(1), metavar="N", help="frames to write (default: 300)")
    add("--loop", action="store_true", help="make the last frame lead into the first")
    add("--detail", action="store_true", help="make new frames out of the source's own detail")
    _seeding(add)
    add("--speed", type=float, default=1, help="0 stands still, and below 0 runs backwards")
    add("--intensity", type=float, default=1, help="the factor on the driving noise's variance")
    add(
        "--scales", type=_numbers, metavar="C,M,F", help="weights of coarse, medium and fine detail"
    )
    add("--moving", metavar="MASK", help="a picture: white moves, black is still, grey moves less")
    add = _fitting(sub, "closed-loop; linear for --detail, other speeds or a large clip")
    _controlling(add)
    add("--drive", metavar="CSV", help="for dmdc: the control to follow (default: --control)")
    _writing(sub)

    sub = command(
        "_synthesis.edit",
        "Play a texture in a window, beside sliders for speed, intensity and scale.",
        "smoke.mp4",
    )
    sub.add_argument("source", help=_SOURCE)
    sub.add_argument(
        "-o", "--output", default="edited.mp4", help="where Export writes (default: edited.mp4)"
    )
    _seeding(sub.add_argument)
    _fitting(sub, "linear")

    sub = command(
        "_clips.fit",
        "Fit a clip, and write the model to a file.",
        "fountain.avi fountain.dyntex --model linear",
    )
    sub.add_argument("source", help=_SOURCE)
    sub.add_argument("output", help="the model file to write")
    sub.add_argument("--detail", action="store_true", help="keep the clip's detail for synthesis")
    add = _fitting(sub, "linear")
    _controlling(add)
    _segmenting(add)

    command(
        "_clips.info", "Describe a model file, a compressed clip or a video.", "fountain.dyntex"
    ).add_argument("source", help=f"{_SOURCE}, or a compressed clip")

    sub = command(
        "_clips.segment",
        "Find where a clip changes texture, and print the pieces in frames and seconds.",
        "film.mp4 --size 160",
    )
    sub.add_argument("source", help=_SOURCE)
    _segmenting(_fitting(sub, "piecewise"))

    sub = command(
        "_clips.regions", "Draw which pixels show which texture.", "harbour.mp4 regions.png"
    )
    sub.add_argument("source", help="the clip")
    sub.add_argument("output", help="the picture to write: .png or .jpg")
    sub.add_argument(
        "--regions", dest="n_regions", type=_whole(1), metavar="N", help="textures (default: found)"
    )
    _seeding(sub.add_argument)
    _reading(sub)

    sub = command(
        "_restoration.denoise", "Write a clip with its noise removed.", "noisy.mp4 clean.mp4"
    )
    sub.add_argument("source", help="the noisy clip")
    _controlling(_fitting(sub, "linear"))
    _writing(sub)

    sub = command(
        "_restoration.inpaint",
        "Fill the hidden parts of a clip with its own texture.",
        "river.mp4 mask.png out.mp4",
    )
    sub.add_argument("source", help="the clip")
    sub.add_argument(
        "mask",
        help="a picture or video marking what to replace: painted on black, or erased",
    )
    sub.add_argument("--mean", action="store_true", help="the likeliest fill, which is blurred")
    sub.add_argument(
        "--grow",
        type=_whole(0),
        default=2,
        metavar="PIXELS",
        help="widen the mask, so that no rim of the object is left (default: 2)",
    )
    _seeding(sub.add_argument)
    _fitting(sub, "linear", ["linear"])
    _writing(sub)

    sub = command(
        "_clips.compress",
        "Store a clip as its model and quantised innovations.",
        "fountain.avi fountain.dtz --components 30",
    )
    sub.add_argument("source", help="the clip")
    sub.add_argument("output", help="the compressed clip to write")
    sub.add_argument(
        "--step", type=float, help="the quantiser's step: larger is smaller and coarser"
    )
    _fitting(sub, "linear")

    sub = command(
        "_clips.decompress", "Write a compressed clip as video.", "fountain.dtz fountain.mp4"
    )
    sub.add_argument("source", help="a compressed clip")
    _byte_limit(sub.add_argument)
    _writing(sub)

    sub = command(
        "_folders.classify",
        "Learn from a folder of labelled clips, and write the label of other clips as CSV.",
        "labelled/ new/ -o labels.csv",
    )
    sub.add_argument(
        "source", help="a folder with one subfolder of clips per class, or a model file"
    )
    sub.add_argument("clips", nargs="+", help="clips to label, or folders of them")
    _recognizing(sub)

    sub = command(
        "_folders.cluster",
        "Group clips by texture, and write each one's group as CSV.",
        "clips/ --clusters 3 -o groups.csv",
    )
    add = sub.add_argument
    add("clips", nargs="+", help="clips to group, or folders of them")
    add("--clusters", dest="n_clusters", type=_whole(1), metavar="N", help="groups (default: 2)")
    add("--model", metavar="FILE", help="assign the clips to the groups of this model file")
    _seeding(add)
    _recognizing(sub)
    return parser
