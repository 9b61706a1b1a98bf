"""What a player does to decoded frames: deinterlace, crop, and map HDR to SDR."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cache, reduce
from itertools import chain, groupby
from typing import cast

import numpy as np

from sklearn_dyntex.io._source import Picture

# FFmpeg's codes for the PQ and HLG transfer curves, and for the primaries of BT.2020.
PQ, HLG, WIDE_GAMUT = 16, 18, 9
# BT.2408 puts the white of paper at 203 candela per square metre, and HLG's peak at 1,000.
PAPER_WHITE, HLG_PEAK = 203, 1000
# Light up to this share of paper white is kept as it is. All that is brighter shares the rest.
KNEE = 0.75
# BT.2087, in linear light.
TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]], np.float32
)
LUMINANCE = np.array([0.2627, 0.6780, 0.0593], np.float32)


def filtered(pictures: Iterable[Picture], name: str, options: str) -> Iterator[Picture]:
    """Pass pictures through an FFmpeg filter that gives one frame for each, perhaps late."""
    import av.filter

    def layout(picture: Picture) -> tuple[int, int, str]:
        return *picture.size[::-1], picture.frame.format.name

    for (width, height, pixels), run in groupby(pictures, layout):
        graph, waiting = av.filter.Graph(), deque[Picture]()
        source = graph.add("buffer", f"video_size={width}x{height}:pix_fmt={pixels}:time_base=1/1")
        graph.link_nodes(source, graph.add(name, options), graph.add("buffersink")).configure()
        for index, picture in enumerate(chain(run, [None])):
            if picture is not None:
                waiting.append(picture)
                picture.frame.pts, picture.frame.time_base = index, Fraction(1)
            graph.push(picture and picture.frame)
            with suppress(BlockingIOError, EOFError):
                while waiting:
                    frame = cast(av.VideoFrame, graph.pull())
                    yield waiting.popleft()._replace(pixels=frame)


def deinterlaced(pictures: Iterator[Picture]) -> Iterator[Picture]:
    """Give each frame that is flagged as interlaced the moment of its first field alone."""
    for picture in pictures:
        # The filter needs four rows of colour, and three columns.
        if picture.frame.interlaced_frame and min(picture.size) >= 8:
            yield from filtered(chain([picture], pictures), "bwdif", "send_frame:deint=interlaced")
        else:
            yield picture


@cache
def _linear(curve: int, white: int) -> np.ndarray:
    """Return each 16-bit value's light, by BT.2100: the scene's for HLG, a display's for PQ."""
    signal = np.minimum(np.arange(2**16) / white, 1)
    if curve == HLG:
        bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        return np.where(signal <= 0.5, signal**2 / 3, bright).astype(np.float32)
    root = signal ** (1 / 78.84375)
    light = (np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)) ** (16384 / 2610)
    return (light * 10_000 / PAPER_WHITE).astype(np.float32)


def tone_mapped(pixels: np.ndarray, white: int, curve: int, primaries: int) -> np.ndarray:
    """Return 16-bit HDR colours as SDR from 0 to 1, for a display of gamma 2.4."""
    light = _linear(curve, white)[pixels]
    if curve == HLG:
        light *= (HLG_PEAK / PAPER_WHITE * (light @ LUMINANCE) ** 0.2)[..., None]
    if primaries == WIDE_GAMUT:
        light = np.maximum(light @ TO_BT709.T, 0)
    # All three colours are dimmed alike, so that a flame keeps its hue.
    peak = np.maximum(reduce(np.maximum, np.moveaxis(light, 2, 0)), KNEE)
    light *= ((1 - (1 - KNEE) ** 2 / (peak + 1 - 2 * KNEE)) / peak)[..., None]
    return light ** np.float32(1 / 2.4)
