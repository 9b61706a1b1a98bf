"""Decode GIF and animated WebP with Pillow, and time them as browsers do."""

import struct
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path

import numpy as np

from sklearn_dyntex.io._formats import broken
from sklearn_dyntex.io._source import Picture, Source, VideoInfo, check_pixels
from sklearn_dyntex.io._truncation import is_cut_short

# Browsers show a frame whose delay is this short, in milliseconds, for the usual time instead.
HASTY, USUAL = 10, 100
# GIF counts time in hundredths of a second, and WebP's encoders often do.
TICK = 0.01


def inspect_animation(path: Path, gif: bool, max_pixels: float) -> Source:
    """Decode the frames, since only they tell their delays."""
    from PIL import Image
    from PIL.GifImagePlugin import GifImageFile
    from PIL.WebPImagePlugin import WebPImageFile

    def pictures(start: int) -> Generator[Picture, None, None]:
        time, index = 0.0, 0
        try:
            with (GifImageFile if gif else WebPImageFile)(path) as image:
                for index in range(image.n_frames):
                    image.seek(index)
                    if image.width * image.height > max_pixels:
                        break
                    pixels, delay = np.array(image.convert("RGBA")), image.info.get("duration", 0)
                    duration = (delay if delay > HASTY else USUAL) / 1000
                    if index >= start:
                        yield Picture(pixels, time=time, duration=duration)
                    time += duration
        except (
            EOFError,
            LookupError,
            OSError,
            SyntaxError,
            struct.error,
            Image.DecompressionBombError,
        ) as error:
            raise broken(path, index) from error
        check_pixels(path, image.height, image.width, max_pixels)
        if gif and is_cut_short(path, "gif"):
            raise broken(path, index + 1)

    height, width = next(pictures(0)).size
    delays: list[float] = []
    with suppress(ValueError):  # Reading meets the same fault, if it gets that far.
        delays.extend(picture.duration for picture in pictures(0))
    return Source(
        VideoInfo(round(len(delays) / sum(delays), 9), height, width, len(delays)),
        pictures,
        rounding=TICK,
        recount=lambda _: len(delays),
    )
