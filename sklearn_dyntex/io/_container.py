"""Decode video files and single images with PyAV."""

from __future__ import annotations

import re
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sklearn_dyntex.io._aperture import clean_aperture
from sklearn_dyntex.io._filters import deinterlaced, filtered
from sklearn_dyntex.io._formats import broken, unreadable
from sklearn_dyntex.io._source import Orientation, Picture, Source, VideoInfo, check_pixels
from sklearn_dyntex.io._truncation import is_cut_short

if TYPE_CHECKING:
    from av import Packet, VideoCodecContext, VideoFrame, VideoStream
    from av.container import InputContainer

# Only formats that hold their own pictures are allowed. FFmpeg would otherwise follow playlists
# to other files, and render text files as video. Audio formats are here to get the right message.
VIDEO_FORMATS = "apng,asf,avi,dv,flv,ivf,matroska,mov,mpeg,mpegts,mxf,nut,ogg,rm,yuv4mpegpipe"
BARE_STREAMS = "h264,hevc,m4v,mjpeg,mpegvideo,obu"
IMAGE_FORMATS = "bmp_pipe,exr_pipe,image2,jpeg_pipe,pgm_pipe,png_pipe,ppm_pipe,webp_pipe"
AUDIO_FORMATS = "aac,aiff,flac,mp3,wav"
OPEN_OPTIONS = {
    "format_whitelist": ",".join([VIDEO_FORMATS, BARE_STREAMS, IMAGE_FORMATS, AUDIO_FORMATS]),
    "protocol_whitelist": "file",
}
# A nominal rate this far from the mean rate is the tick of a variable-rate clock, not a frame rate.
RATE_MISMATCH = 0.1
# Headers round lengths, and differ on whether the last frame counts, by up to this many frames.
LENGTH_SLACK = 1.5
# The rate is taken from this many frames, so that opening a long film stays quick.
SURVEYED = 3000
# In these formats the clock restarts where two recordings were joined. FFmpeg's own tool takes a
# jump of this many seconds for such a join.
JOINABLE, LEAP = ("mpeg", "mpegts"), 10
# FFmpeg's own decoders ignore the alpha that WebM keeps beside each frame.
ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}


def inspect_container(path: Path, max_pixels: float, deinterlace: bool) -> Source:
    """Read the header, the first frames' times, and the first frame for what only frames carry."""
    times = _times(path, SURVEYED)
    with _open(path) as (container, stream):
        fps, demuxer = _frame_rate(container, stream, times), container.format.name
        promised = round(_declared_seconds(container, stream) * (fps or 0))
        height, width = stream.codec_context.height, stream.codec_context.width
        orientation = Orientation()
        if height * width <= max_pixels:
            first = next(_decode(path, container, stream, max_pixels))
            height, width, orientation = first.height, first.width, _orientation(first)
        if aperture := clean_aperture(path, demuxer, width, height):
            width, height = aperture[:2]
        width = max(round(width * (stream.sample_aspect_ratio or 1)), 1)
        tick = float(stream.time_base or 0)
    if orientation.transpose:
        height, width = width, height

    def pictures(start: int) -> Generator[Picture, None, None]:
        with closing(_pictures(path, orientation, max_pixels, fps)) as every:
            shown = deinterlaced(every) if deinterlace else every
            if aperture:
                shown = filtered(shown, "crop", ":".join(map(str, aperture)) + ":exact=1")
            yield from islice(shown, start, None)

    n_frames = len(times) if len(times) < SURVEYED else max(promised, SURVEYED)
    info = VideoInfo(fps, height, width, n_frames or None)
    # On a clock that ticks once a frame, a tick more or less is no rounding but a lost frame.
    rounding = tick if tick * (fps or 0) <= 1 / 2 else 0.0
    return Source(info, pictures, lambda bound: len(_times(path, bound)), rounding)


def read_image(path: Path, max_pixels: float) -> Picture:
    """Decode one image."""
    with _open(path) as (container, stream):
        frame = next(_decode(path, container, stream, max_pixels))
        return Picture(frame, _orientation(frame))


def open_container(path: Path) -> InputContainer:
    """Open a local file, in one of the formats that hold their own pictures or sound."""
    import av

    options = dict(OPEN_OPTIONS)
    if "%" in str(path.absolute()):
        # A percent sign in an image's name is not a frame number.
        options["pattern_type"] = "none"
    # Before version 19, PyAV refused a file whose tags are not UTF-8 unless told otherwise.
    lenient: dict[str, Any] = {"metadata_errors": "replace"}
    lenient = lenient if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*did not use these options")
            # The prefix keeps a colon in the name from being taken for a protocol.
            return av.open(f"file:{path.absolute()}", container_options=options, **lenient)
    except av.FFmpegError as error:
        raise unreadable(path) from error


@contextmanager
def _open(path: Path) -> Iterator[tuple[InputContainer, VideoStream]]:
    """Open a file, and choose its video stream."""
    import av

    with open_container(path) as container:
        cover = av.stream.Disposition.attached_pic
        streams = [stream for stream in container.streams.video if not stream.disposition & cover]
        if not streams:
            holds = "audio but no video" if container.streams.audio else "no video, or is cut short"
            raise ValueError(f"Cannot read {path}: it holds {holds}. Give a video file.")
        best = container.streams.best("video")
        stream = next((stream for stream in streams if stream is best), streams[0])
        if stream.codec_context is None:
            if is_cut_short(path, container.format.name):
                raise broken(path, 0)
            raise ValueError(f"Cannot read {path}: its codec is unsupported. Export it as H.264.")
        yield container, stream


def _times(path: Path, bound: int) -> list[float]:
    """Return when each of the first frames is shown, or NaN, without decoding any."""
    import av

    times: list[float] = []
    with _open(path) as (container, stream), suppress(av.FFmpegError):  # Decoding reports a fault.
        for packet in islice(
            (p for p in container.demux(stream) if p.size and not p.is_discard), bound
        ):
            stamp = _stamp(packet, container.format.name, float(stream.time_base or 0))
            times.append(np.nan if stamp is None else stamp)
    return times


def _frame_rate(container: InputContainer, stream: VideoStream, times: list[float]) -> float | None:
    if container.format.name in IMAGE_FORMATS.split(","):
        return None
    nominal = float(stream.guessed_rate or stream.average_rate or 0)
    if len(times) < 2 or container.format.name in JOINABLE or not np.ptp(times) > 0:
        return nominal or None
    mean = (len(times) - 1) / float(np.ptp(times))
    return nominal if abs(nominal / mean - 1) <= RATE_MISMATCH else round(mean, 9)


def _declared_seconds(container: InputContainer, stream: VideoStream) -> float:
    """Return the header's duration of the video, or 0 where it has none."""
    # ASF gives every stream the length of the longest.
    if container.format.name in BARE_STREAMS.split(",") or (
        container.format.name == "asf" and len(container.streams) > 1
    ):
        return 0.0
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    if tag := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", "")):
        return int(tag[1]) * 3600 + int(tag[2]) * 60 + float(tag[3])
    # The container's own duration may be that of a longer sound track.
    return (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0.0


def _orientation(frame: VideoFrame) -> Orientation:
    side_data = frame.side_data.get("DISPLAYMATRIX")
    if side_data is None:
        return Orientation()
    # The matrix sends the pixel (x, y) to (a x + c y, b x + d y).
    a, b, _, c, d = np.frombuffer(bytes(side_data), np.int32)[:5].tolist()
    transpose = abs(b) > abs(a)
    down, across = (b, c) if transpose else (d, a)
    return Orientation(transpose, -1 if down < 0 else 1, -1 if across < 0 else 1)


def _packets(container: InputContainer, stream: VideoStream) -> Iterator[Packet | None]:
    """Yield the packets, or None for a corrupt one.

    Where two recordings were joined, the end of the first is flagged, and a key frame follows it.
    """
    packets = container.demux(stream)
    for packet in packets:
        ahead = list(islice(packets, 2)) if packet.is_corrupt else []
        joined = container.format.name in JOINABLE and any(p.size and p.is_keyframe for p in ahead)
        yield from [None] if packet.is_corrupt and not joined else [packet, *ahead]


def _decode(
    path: Path, container: InputContainer, stream: VideoStream, max_pixels: float
) -> Iterator[VideoFrame]:
    """Yield at least one frame, and raise where the file breaks."""
    import av

    check_pixels(path, stream.codec_context.height, stream.codec_context.width, max_pixels)
    n_frames, decoder = 0, stream.codec_context
    if {k.lower(): v for k, v in stream.metadata.items()}.get("alpha_mode") == "1":
        decoder = cast(
            "VideoCodecContext",
            av.CodecContext.create(ALPHA_DECODERS.get(decoder.name, decoder.name), "r"),
        )
    try:
        for packet in _packets(container, stream):
            if packet is None:
                raise broken(path, n_frames)
            # An empty packet with a time holds a frame; the decoder would take it for the end.
            if not packet.size and packet.dts is not None:
                continue
            for frame in decoder.decode(packet):
                if frame.is_corrupt:
                    raise broken(path, n_frames)
                check_pixels(path, frame.height, frame.width, max_pixels)
                yield frame
                n_frames += 1
    except (av.error.PatchWelcomeError, av.error.NotImplementedError) as error:
        raise ValueError(
            f"Cannot read {path}: this kind of {decoder.name} is unsupported. Export it as H.264."
        ) from error
    except av.FFmpegError as error:
        raise (broken(path, n_frames) if n_frames else unreadable(path)) from error
    if not n_frames or is_cut_short(path, container.format.name):
        raise broken(path, n_frames)


def _pictures(
    path: Path, orientation: Orientation, max_pixels: float, fps: float | None
) -> Generator[Picture, None, None]:
    with _open(path) as (container, stream):
        stream.codec_context.thread_type = "AUTO"
        period = 1 / fps if fps else 0.0
        tick = float(stream.time_base or 0)
        for index, frame in enumerate(_decode(path, container, stream, max_pixels)):
            stamp = _stamp(frame, container.format.name, tick)
            if index == 0:
                origin = time = stamp or 0.0
                size, resized = (frame.width, frame.height), False
                offset = 0.0
            else:
                step = 0.0 if stamp is None else stamp + offset - time
                if (
                    container.format.name in JOINABLE
                    and stamp is not None
                    and not -period < step < LEAP
                ):
                    offset, step = time + period - stamp, period
                time += step if step > 0 else period
            if (frame.width, frame.height) != size and not resized:
                resized = True
                warnings.warn(
                    f"{path} changes size at frame {index}, from {size[0]} x {size[1]} to "
                    f"{frame.width} x {frame.height}. Later frames are scaled to match the first; "
                    "read one part with start= and n_frames=.",
                    stacklevel=2,
                )
            duration = max(frame.duration * tick, 0) or period
            yield Picture(frame, orientation, time, duration)
        # A stream's own duration runs from its first frame, and any other from time zero.
        seconds = time + max(duration, period) - (origin if stream.duration else 0)
        _warn_if_short(path, container, stream, seconds, period)


def _stamp(frame: VideoFrame | Packet, demuxer: str, tick: float) -> float | None:
    if demuxer in BARE_STREAMS.split(","):
        return None
    # AVI stores no display times, and those that FFmpeg makes up are out of order.
    ticks = frame.dts if demuxer == "avi" else frame.pts
    return None if ticks is None else ticks * tick


def _warn_if_short(
    path: Path, container: InputContainer, stream: VideoStream, seconds: float, period: float
) -> None:
    """Warn of a file that looks whole but ends before its header says."""
    # In this format every loss is an error already, and a trim can hide frames.
    if not period or container.format.name.startswith("mov"):
        return
    declared = _declared_seconds(container, stream)
    if declared > seconds + LENGTH_SLACK * period:
        warnings.warn(
            f"{path} ends after {seconds:.2f} s, where its header promises {declared:.2f} s. "
            "Either the header is wrong or frames are lost; compare it with the original.",
            stacklevel=2,
        )
