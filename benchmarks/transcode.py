"""The command's main job, file to file, beside the least that any program must do."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import av

from benchmarks.common import seconds, table
from sklearn_dyntex.io import read_video

N_FRAMES = 450
# The same decoder and encoder settings, with no conversion of colours. The clip is played again
# until there are enough frames.
BARE = f"""
import itertools, sys, av
def frames():
    while True:
        with av.open(sys.argv[1]) as source:
            source.streams.video[0].thread_type = "AUTO"
            yield from source.decode(video=0)
with av.open(sys.argv[2], "w") as output:
    stream = output.add_stream("libx264", 25, {{"crf": "18"}})
    stream.width, stream.height, stream.thread_type = 1280, 720, "AUTO"
    for frame in itertools.islice(frames(), {N_FRAMES}):
        frame.pts, frame.pict_type = None, 0
        output.mux(stream.encode(frame))
    output.mux(stream.encode())
"""


def cost(*arguments: str) -> tuple[float, int]:
    """Return the seconds and the peak resident bytes of a Python process."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert not status
    return time.perf_counter() - start, usage.ru_maxrss * 1024


def decode(path: Path, colours: str | None) -> None:
    with av.open(path) as source:
        source.streams.video[0].thread_type = "AUTO"
        for frame in source.decode(video=0):
            frame.reformat(format=colours)


def run(data: Path) -> None:
    path = data / "textures" / "fire-720p.avi"
    with tempfile.TemporaryDirectory() as folder:
        files = str(path), f"{folder}/out.mp4"
        bare = cost("-c", BARE, *files)
        ours = cost(
            "-m", "sklearn_dyntex", "synthesize", *files, f"--frames={N_FRAMES}", "--seed=0"
        )
    reading, size = seconds(lambda: read_video(path), 2), read_video(path).nbytes
    table(
        f"`dyntex synthesize` on 260 frames of 720p, {N_FRAMES} frames out",
        ("measure", "ratio"),
        [
            ("time / a bare transcode", ours[0] / bare[0]),
            ("peak memory / the decoded clip", ours[1] / size),
            ("the same, for the bare transcode", bare[1] / size),
            ("`read_video` / decoding alone", reading / seconds(lambda: decode(path, None), 2)),
            (
                "`read_video` / decoding to rough RGB",
                reading / seconds(lambda: decode(path, "rgb24"), 2),
            ),
        ],
    )
