"""Our GIF beside FFmpeg's two-pass palette, with its usual dithering and with none."""

import tempfile
import warnings
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import av.filter
import numpy as np

from benchmarks.common import psnr, summary, table, textures
from sklearn_dyntex.io import read_video, write_video

N_FRAMES = 50
FPS = 25
DITHERINGS = {"FFmpeg": "sierra2_4a", "FFmpeg, no dithering": "none"}


class Result(NamedTuple):
    n_bytes: int
    psnr: float
    # The share of the source's unchanged pixels that change from one frame to the next.
    flicker: float


def write_two_pass(path: Path, clip: np.ndarray, dithering: str) -> None:
    """Write a GIF as FFmpeg does with its palettegen and paletteuse filters."""
    height, width = clip.shape[1:3]
    graph = av.filter.Graph()
    source = graph.add("buffer", f"video_size={width}x{height}:pix_fmt=rgb24:time_base=1/{FPS}")
    split = graph.add("split")
    choose = graph.add("palettegen")
    apply = graph.add("paletteuse", f"dither={dithering}")
    source.link_to(split)
    split.link_to(apply, 0, 0)
    split.link_to(choose, 1, 0)
    choose.link_to(apply, 0, 1)
    apply.link_to(graph.add("buffersink"))
    graph.configure()
    for index, pixels in enumerate(clip):
        frame = av.VideoFrame.from_ndarray(pixels, "rgb24")
        frame.pts, frame.time_base = index, Fraction(1, FPS)
        graph.push(frame)
    graph.push(None)
    with av.open(path, "w") as output:
        stream = output.add_stream("gif", FPS)
        stream.height, stream.width, stream.pix_fmt = height, width, "pal8"
        for _ in clip:
            output.mux(stream.encode(graph.pull()))
        output.mux(stream.encode())


def measure(path: Path, clip: np.ndarray) -> Result:
    with warnings.catch_warnings(action="ignore"):
        shown = read_video(path)
    still = (clip[1:] == clip[:-1]).all(axis=-1)
    changed = (shown[1:] != shown[:-1]).any(axis=-1)
    return Result(path.stat().st_size, psnr(shown, clip), float(changed[still].mean()))


def compare(clip: np.ndarray) -> dict[str, Result]:
    """Write a clip in each way, and measure the files."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "clip.gif")
        write_video(path, clip, FPS)
        results = {"ours": measure(path, clip)}
        for name, dithering in DITHERINGS.items():
            write_two_pass(path, clip, dithering)
            results[name] = measure(path, clip)
    return results


def cinemagraph(clip: np.ndarray) -> np.ndarray:
    """Freeze all but the middle ninth of a clip."""
    height, width = clip.shape[1:3]
    middle = np.s_[:, height // 3 : 2 * height // 3, width // 3 : 2 * width // 3]
    frozen = np.repeat(clip[:1], len(clip), axis=0)
    frozen[middle] = clip[middle]
    return frozen


def run(data: Path) -> None:
    clips = textures(data, N_FRAMES)
    sets = {
        "the texture clips": [compare(clip) for clip in clips.values()],
        "cinemagraphs of them": [compare(cinemagraph(clip)) for clip in clips.values()],
    }
    table(
        f"GIFs of {N_FRAMES} frames: median and range",
        ("clips", "peer", "our size / its", "our PSNR - its (dB)", "still pixels that change, %"),
        [
            (
                name,
                peer,
                summary(r["ours"].n_bytes / r[peer].n_bytes for r in results),
                summary((r["ours"].psnr - r[peer].psnr for r in results), 1),
                f"ours {summary((100 * r['ours'].flicker for r in results), 0)}; "
                f"its {summary((100 * r[peer].flicker for r in results), 0)}",
            )
            for name, results in sets.items()
            for peer in DITHERINGS
        ],
    )
