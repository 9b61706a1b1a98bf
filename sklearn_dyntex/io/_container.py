"""Decode video files and single images with PyAV."""

from __future__ import annotations

import re
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sklearn_dyntex.io._source import Orientation, Picture, Source, VideoInfo, check_pixels
from sklearn_dyntex.io._truncation import is_cut_short

if TYPE_CHECKING:
    from av import VideoFrame, VideoStream
    from av.container import InputContainer

# Only formats that hold their own pictures are allowed. FFmpeg would otherwise follow playlists
# to other files, and render text files as video. Audio formats are here to get the right message.
VIDEO_FORMATS = "apng,asf,avi,dv,flv,gif,ivf,matroska,mov,mpeg,mpegts,mxf,nut,ogg,rm,yuv4mpegpipe"
BARE_STREAMS = "h264,hevc,m4v,mjpeg,mpegvideo,obu"
IMAGE_FORMATS = "bmp_pipe,image2,jpeg_pipe,pgm_pipe,png_pipe,ppm_pipe,webp_pipe"
AUDIO_FORMATS = "aac,aiff,flac,mp3,wav"
OPEN_OPTIONS = {
    "format_whitelist": ",".join([VIDEO_FORMATS, BARE_STREAMS, IMAGE_FORMATS, AUDIO_FORMATS]),
    "protocol_whitelist": "file",
}
# GIF counts time in hundredths of a second.
GIF_TICK = 0.01
# A nominal rate this far from the mean rate is the tick of a variable-rate clock, not a frame rate.
RATE_MISMATCH = 0.1
# Headers round lengths, and differ on whether the last frame counts, by up to this many frames.
LENGTH_SLACK = 1.5
# FFmpeg's codes for the PQ and HLG transfer curves.
HDR_CURVES = (16, 18)


def inspect_container(path: Path, max_pixels: float) -> Source:
    """Read the header, and the first frame for what only frames carry."""
    with _open(path) as (container, stream):
        fps = _frame_rate(container, stream)
        n_frames = _declared_length(container, stream, fps)
        height, width = stream.codec_context.height, stream.codec_context.width
        orientation = Orientation()
        if height * width <= max_pixels:
            first = next(_decode(path, container, stream, max_pixels))
            height, width, orientation = first.height, first.width, _orientation(first)
        width = max(round(width * (stream.sample_aspect_ratio or 1)), 1)
        rounding = GIF_TICK if container.format.name == "gif" else 0.0
    if orientation.transpose:
        height, width = width, height

    def pictures(start: int) -> Generator[Picture, None, None]:
        with closing(_pictures(path, orientation, max_pixels)) as every:
            yield from islice(every, start, None)

    return Source(
        VideoInfo(fps, height, width, n_frames), pictures, partial(_count, path), rounding
    )


def read_image(path: Path, max_pixels: float) -> Picture:
    """Decode one image."""
    with _open(path) as (container, stream):
        frame = next(_decode(path, container, stream, max_pixels))
        return Picture(frame, _orientation(frame))


@contextmanager
def _open(path: Path) -> Iterator[tuple[InputContainer, VideoStream]]:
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
            container = av.open(f"file:{path.absolute()}", container_options=options, **lenient)
    except av.FFmpegError as error:
        raise ValueError(
            f"Cannot read {path}: it is not a video, or it is damaged or cut short (playlists are "
            "not followed). Give a whole video file, such as an MP4."
        ) from error
    with container:
        cover = av.stream.Disposition.attached_pic
        streams = [stream for stream in container.streams.video if not stream.disposition & cover]
        if not streams:
            holds = "audio but no video" if container.streams.audio else "no video, or is cut short"
            raise ValueError(f"Cannot read {path}: it holds {holds}. Give a video file.")
        best = container.streams.best("video")
        stream = next((stream for stream in streams if stream is best), streams[0])
        if stream.codec_context is None:
            raise ValueError(
                f"Cannot read {path}: it is damaged, or its codec is unknown. Export it as H.264."
            )
        yield container, stream


def _frame_rate(container: InputContainer, stream: VideoStream) -> float | None:
    if container.format.name in IMAGE_FORMATS.split(","):
        return None
    nominal, mean = stream.guessed_rate, stream.average_rate
    if container.format.name == "gif" and stream.frames and stream.duration:
        return stream.frames / (stream.duration * GIF_TICK)
    # Without a frame count the mean is only FFmpeg's default of 25.
    if nominal and mean and stream.frames and abs(nominal / mean - 1) > RATE_MISMATCH:
        return float(nominal if container.format.name == "avi" else mean)
    rate = nominal or mean
    return float(rate) if rate else None


def _declared_length(
    container: InputContainer, stream: VideoStream, fps: float | None
) -> int | None:
    if fps is None:
        return 1
    # AVI counts clock ticks as frames, so its duration is the better guide.
    if stream.frames and container.format.name != "avi":
        return stream.frames
    return round(_declared_seconds(container, stream) * fps) or None


def _declared_seconds(container: InputContainer, stream: VideoStream) -> float:
    """Return the header's duration of the video, or 0 where it has none."""
    if container.format.name in BARE_STREAMS.split(","):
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


def _count(path: Path, bound: int) -> int:
    import av

    with _open(path) as (container, stream):
        packets = (packet for packet in container.demux(stream) if packet.size)
        try:
            return sum(1 for _ in islice(packets, bound))
        except av.FFmpegError:
            return 0  # Decoding meets the same fault, and can say where it is.


def _decode(
    path: Path, container: InputContainer, stream: VideoStream, max_pixels: float
) -> Iterator[VideoFrame]:
    """Yield at least one frame, and raise where the file breaks."""
    import av

    check_pixels(path, stream.codec_context.height, stream.codec_context.width, max_pixels)
    n_frames = 0
    try:
        for packet in container.demux(stream):
            if packet.is_corrupt:
                raise _broken(path, n_frames)
            # An empty packet with a time holds a frame; the decoder would take it for the end.
            if not packet.size and packet.dts is not None:
                continue
            for frame in packet.decode():
                if frame.is_corrupt:
                    raise _broken(path, n_frames)
                check_pixels(path, frame.height, frame.width, max_pixels)
                yield frame
                n_frames += 1
    except av.FFmpegError as error:
        raise _broken(path, n_frames) from error
    if not n_frames or is_cut_short(path, container.format.name):
        raise _broken(path, n_frames)


def _broken(path: Path, n_frames: int) -> ValueError:
    if not n_frames:
        return ValueError(
            f"Cannot read {path}: it is damaged or cut short, and no frame can be decoded. "
            "Copy or export it again."
        )
    return ValueError(
        f"Cannot read {path}: it is damaged or cut short after {n_frames} frames. "
        "Copy or export it again, or stop before the break with n_frames=."
    )


def _pictures(
    path: Path, orientation: Orientation, max_pixels: float
) -> Generator[Picture, None, None]:
    with _open(path) as (container, stream):
        stream.codec_context.thread_type = "AUTO"
        fps = _frame_rate(container, stream)
        period = 1 / fps if fps else 0.0
        tick = float(stream.time_base or 0)
        for index, frame in enumerate(_decode(path, container, stream, max_pixels)):
            stamp = _stamp(frame, container.format.name, tick)
            if index == 0:
                origin = time = stamp or 0.0
                size, resized = (frame.width, frame.height), False
                _warn_if_hdr(path, frame)
            else:
                time = stamp if stamp is not None and stamp > time else time + period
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


def _stamp(frame: VideoFrame, demuxer: str, tick: float) -> float | None:
    if demuxer in BARE_STREAMS.split(","):
        return None
    # AVI stores no display times, and those that FFmpeg makes up are out of order.
    ticks = frame.dts if demuxer == "avi" else frame.pts
    return None if ticks is None else ticks * tick


def _warn_if_hdr(path: Path, frame: VideoFrame) -> None:
    if frame.color_trc in HDR_CURVES:
        warnings.warn(
            f"{path} is HDR video. Its values are read as stored, so it looks paler than in a "
            "player. Export it as SDR to get those colours.",
            stacklevel=2,
        )


def _warn_if_short(
    path: Path, container: InputContainer, stream: VideoStream, seconds: float, period: float
) -> None:
    """Warn of a file that looks whole but ends before its header says."""
    # In these formats every loss is an error already, and a trim can hide frames.
    if not period or container.format.name.startswith(("mov", "gif")):
        return
    declared = _declared_seconds(container, stream)
    if declared > seconds + LENGTH_SLACK * period:
        warnings.warn(
            f"{path} ends after {seconds:.2f} s, where its header promises {declared:.2f} s. "
            "Either the header is wrong or frames are lost; compare it with the original.",
            stacklevel=2,
        )
