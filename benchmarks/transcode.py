"""The commands at the size of a phone's video, beside the least that any program must do."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.common import table
from sklearn_dyntex.io import iter_video, video_info, write_video

N_SYNTHESIZED = 450
HOLE_SHARE = 0.02
# The same decoder and encoder settings, with no conversion of colours. The clip is played again
# until there are enough frames.
BARE = """
import fractions, itertools, sys, av
def frames():
    while True:
        with av.open(sys.argv[1]) as source:
            source.streams.video[0].thread_type = "AUTO"
            yield from source.decode(video=0)
with av.open(sys.argv[2], "w") as output:
    stream = output.add_stream("libx264", 25, {"crf": "18"})
    first = next(frames())
    stream.width, stream.height, stream.thread_type = first.width, first.height, "AUTO"
    for index, frame in enumerate(itertools.islice(frames(), int(sys.argv[3]))):
        frame.pts, frame.time_base, frame.pict_type = index, fractions.Fraction(1, 25), 0
        output.mux(stream.encode(frame))
    output.mux(stream.encode())
"""
# A child's peak memory starts at that of its parent, so a small process stands between them.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""


def cost(*arguments: object) -> tuple[float, float]:
    """Return the seconds and the peak resident bytes of a Python process."""
    output = subprocess.check_output([sys.executable, "-c", MEASURE, *map(str, arguments)])
    seconds, peak = map(float, output.split())
    return seconds, peak


def save_hole(path: Path, height: int, width: int) -> None:
    """Mark a box in the flames, which are in the lower middle of the frame."""
    mask = np.zeros((height, width), np.uint8)
    rows, columns = (round(side * HOLE_SHARE**0.5) for side in (height, width))
    top, left = 2 * height // 3 - rows // 2, (width - columns) // 2
    mask[top : top + rows, left : left + columns] = 255
    Image.fromarray(mask).save(path)


def rows(source: Path, folder: Path) -> Iterator[tuple[object, ...]]:
    info = video_info(source)
    clip_bytes = info.n_frames * info.height * info.width * 3
    out, mask = folder / "out.mp4", folder / "mask.png"
    save_hole(mask, info.height, info.width)
    synthesize = ("synthesize", source, out, f"--frames={N_SYNTHESIZED}", "--seed=0")
    commands = {
        "`synthesize`": (N_SYNTHESIZED, synthesize),
        "`synthesize --detail`": (N_SYNTHESIZED, (*synthesize, "--detail")),
        "`denoise`": (info.n_frames, ("denoise", source, out)),
        "`inpaint`, a hole of 2%": (info.n_frames, ("inpaint", source, mask, out, "--seed=0")),
    }
    bare = {n: cost("-c", BARE, source, out, n)[0] for n in (N_SYNTHESIZED, info.n_frames)}
    for name, (n_frames, arguments) in commands.items():
        seconds, peak = cost("-m", "sklearn_dyntex", *arguments)
        yield name, f"{info.height}p", seconds / bare[n_frames], peak / clip_bytes


def run(data: Path) -> None:
    small = data / "textures" / "fire-720p.avi"
    header = ("command", "size", "time / a bare transcode", "peak memory / the decoded clip")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        large = folder / "fire-1080p.mp4"
        write_video(large, iter_video(small, size=(1080, 1920)))
        table("Commands on the fire", header, chain(rows(small, folder), rows(large, folder)))
