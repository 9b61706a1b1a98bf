"""Encode 8-bit RGB frames with PyAV."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sklearn_dyntex._files import PathLike
from sklearn_dyntex.io._pixels import (
    ACCURATE_ROUNDING,
    BT709,
    LIMITED_RANGE,
    SCALER_FLAGS,
    usual_matrix,
)

if TYPE_CHECKING:
    from av import VideoFrame
    from av.container import OutputContainer

H264, VP9, MPEG2, GIF = "libx264", "libvpx-vp9", "mpeg2video", "gif"
# The muxer and the codec that most players expect behind each extension.
FORMATS = {
    ".mp4": ("mp4", H264),
    ".m4v": ("mp4", H264),
    ".mov": ("mov", H264),
    ".mkv": ("matroska", H264),
    ".avi": ("avi", H264),
    ".webm": ("webm", VP9),
    ".mpg": ("vob", MPEG2),
    ".mpeg": ("vob", MPEG2),
    ".gif": ("gif", GIF),
}
# The ends of the codecs' quality scales.
H264_WORST, VP9_WORST, MPEG2_WORST = 51, 63, 31
# Matroska and WebM count milliseconds, and frames need distinct times.
FASTEST_RATE = 1000
# A frame every 100 seconds. Much slower, and a frame's duration overflows in GIF.
SLOWEST_RATE = 0.01
# GIF counts hundredths of a second, and browsers show a delay of one as ten.
GIF_CLOCK, FASTEST_GIF = 100, 50
# Large enough for every broadcast rate, such as 30000/1001.
RATE_DENOMINATOR = 1001


class Encoding(NamedTuple):
    """Checked settings for one output file."""

    path: PathLike
    muxer: str
    codec: str
    rate: Fraction
    crf: float


def choose_encoding(path: PathLike, fps: float, crf: float) -> Encoding:
    """Pick the format from the extension, and check that it can hold the rate."""
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise ValueError(
            f"Cannot write {path}: the extension names no known format. "
            f"Use one of {', '.join(FORMATS)}."
        )
    if not SLOWEST_RATE <= fps <= FASTEST_RATE:
        raise ValueError(
            f"Cannot write {path} at {float(fps):g} frames a second. "
            f"Set fps= between {SLOWEST_RATE} and {FASTEST_RATE}."
        )
    muxer, codec = FORMATS[suffix]
    rate = Fraction(float(fps)).limit_denominator(RATE_DENOMINATOR)
    if codec == MPEG2:
        rate = _mpeg_rate(path, rate)
    if codec == GIF and rate > FASTEST_GIF:
        warnings.warn(
            f"{path} will play slowly: GIF shows at most {FASTEST_GIF} frames a second, not "
            f"{float(fps):g}. Write an MP4 to keep the rate.",
            stacklevel=3,
        )
        rate = Fraction(FASTEST_GIF)
    return Encoding(path, muxer, codec, rate, crf)


def _mpeg_rate(path: PathLike, rate: Fraction) -> Fraction:
    import av

    listed = av.Codec(MPEG2, "w").frame_rates or []
    allowed = [Fraction(other.numerator, other.denominator) for other in listed]
    nearest = min(allowed, key=lambda other: abs(other - rate))
    # 29.97 and 23.976 are the usual spellings of rates that differ in the seventh digit.
    if abs(nearest / rate - 1) > 1e-5:
        raise ValueError(
            f"Cannot write {path}: MPEG cannot hold {float(rate):g} frames a second. "
            f"Use fps={float(nearest):.5g}, or write an MP4."
        )
    return nearest


def encode(scratch: Path, frames: Iterator[np.ndarray], encoding: Encoding) -> None:
    """Write at least one frame of shape `(H, W, 3)` to `scratch`."""
    import av

    first = next(frames)
    height, width = first.shape[:2]
    images = (av.VideoFrame.from_ndarray(frame, "rgb24") for frame in chain([first], frames))
    # An index at the front lets an MP4 play while it downloads.
    options = {"movflags": "+faststart"} if encoding.muxer in ("mp4", "mov") else {}
    try:
        with av.open(f"file:{scratch}", "w", encoding.muxer, container_options=options) as output:
            write = _write_gif if encoding.codec == GIF else _write_yuv
            write(output, images, height, width, encoding)
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise OSError(
                f"Cannot write {encoding.path}: {error.strerror}. Check the disk or choose another."
            ) from error
        raise ValueError(
            f"Cannot write {encoding.path}: the {encoding.codec} encoder refused frames of {width} "
            f"x {height} ({error.strerror}). Try another size or extension."
        ) from error


def _codec_options(encoding: Encoding) -> dict[str, str]:
    if encoding.codec == H264:
        # AVI has no display times, so its frames must stay in order.
        return {"crf": str(encoding.crf)} | ({"bf": "0"} if encoding.muxer == "avi" else {})
    if encoding.codec == VP9:
        crf = round(encoding.crf * VP9_WORST / H264_WORST)
        # The default effort is several times slower, for a few percent of the size.
        return {"crf": str(crf), "b": "0", "cpu-used": "4", "row-mt": "1"}
    # H.264's quantizer step doubles every six levels, and level 12 is about MPEG's finest.
    step = str(min(max(round(2 ** ((encoding.crf - 12) / 6)), 1), MPEG2_WORST))
    return {"qmin": step, "qmax": step}


def _write_yuv(
    output: OutputContainer,
    images: Iterable[VideoFrame],
    height: int,
    width: int,
    encoding: Encoding,
) -> None:
    from av.video.reformatter import VideoReformatter

    layout = "yuv420p"
    if encoding.codec == H264 and (height % 2 or width % 2):
        layout = "yuv444p"
        warnings.warn(
            f"{encoding.path} keeps its odd size of {width} x {height} as 4:4:4 H.264, which some "
            "players, such as QuickTime, cannot show. Use an even size or .webm for those.",
            stacklevel=2,
        )
    stream: Any = output.add_stream(encoding.codec, encoding.rate, _codec_options(encoding))
    context = stream.codec_context
    context.height, context.width, context.pix_fmt = height, width, layout
    # The matrix that players assume at this size, so that even those that ignore tags are right.
    context.colorspace = usual_matrix(height, width)
    context.color_range = LIMITED_RANGE
    context.color_primaries = context.color_trc = BT709
    context.thread_type = "AUTO"
    scaler = VideoReformatter()
    for index, image in enumerate(images):
        frame = scaler.reformat(
            image,
            format=layout,
            dst_colorspace="itu709" if context.colorspace == BT709 else "itu601",  # type: ignore[arg-type]
            dst_color_range=LIMITED_RANGE,
            interpolation=SCALER_FLAGS & ~ACCURATE_ROUNDING,
        )
        frame.pts, frame.time_base = index, 1 / encoding.rate
        output.mux(stream.encode(frame))
    output.mux(stream.encode())


def _write_gif(
    output: OutputContainer,
    images: Iterable[VideoFrame],
    height: int,
    width: int,
    encoding: Encoding,
) -> None:
    from av.filter import Graph

    tick = Fraction(1, GIF_CLOCK)
    # The encoder's frame differencing compares palette indices, so with changing palettes it
    # drops real changes.
    stream: Any = output.add_stream(GIF, GIF_CLOCK, {"gifflags": "0"})
    context = stream.codec_context
    context.height, context.width, context.pix_fmt = height, width, "pal8"
    # Each frame gets its own palette, because a shared one would need the whole clip in memory.
    graph = Graph()
    source = graph.add("buffer", f"video_size={width}x{height}:pix_fmt=rgb24:time_base={tick}")
    split = graph.add("split")
    choose = graph.add("palettegen", "stats_mode=single:reserve_transparent=0")
    apply = graph.add("paletteuse", "new=1")
    source.link_to(split)
    split.link_to(apply, 0, 0)
    split.link_to(choose, 1, 0)
    choose.link_to(apply, 0, 1)
    apply.link_to(graph.add("buffersink"))
    graph.configure()

    def ticks(index: int) -> int:
        # Rounding times, not delays, keeps the mean rate: 30 a second is 3, 4, 3 hundredths.
        return round(index * GIF_CLOCK / encoding.rate)

    for index, image in enumerate(images):
        image.pts, image.time_base = ticks(index), tick
        graph.push(image)
        for packet in stream.encode(graph.pull()):
            packet.duration = ticks(index + 1) - ticks(index)
            output.mux(packet)
    output.mux(stream.encode())
