"""Read a folder of numbered images as one clip."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import numpy as np

from sklearn_dyntex.io._container import read_image
from sklearn_dyntex.io._paths import TIFF_SUFFIXES, check_source, list_images
from sklearn_dyntex.io._source import Picture, Source, VideoInfo
from sklearn_dyntex.io._tiff import inspect_tiff


def inspect_folder(path: Path, max_pixels: float) -> Source:
    """List the images and take the size of the first."""
    files = list_images(path)
    if not files:
        raise ValueError(
            f"Cannot read {path}: the folder holds no images. "
            "Give a video file, or a folder of numbered PNG, JPEG or TIFF frames."
        )
    size = _upright_size(_read(files[0], max_pixels))

    def pictures(start: int) -> Generator[Picture, None, None]:
        for file in files[start:]:
            picture = _read(file, max_pixels)
            height, width = _upright_size(picture)
            if (height, width) != size:
                raise ValueError(
                    f"Cannot read {path}: {file.name} is {width} x {height}, but {files[0].name} "
                    f"is {size[1]} x {size[0]}. Move out the images that are not frames."
                )
            yield picture

    return Source(VideoInfo(None, *size, len(files)), pictures)


def _read(file: Path, max_pixels: float) -> Picture:
    check_source(file)
    if file.suffix.lower() not in TIFF_SUFFIXES:
        return read_image(file, max_pixels)
    source = inspect_tiff(file, max_pixels)
    if source.info.n_frames != 1:
        raise ValueError(
            f"Cannot read {file.parent}: {file.name} is a stack, not one frame. Give its own path."
        )
    with closing(source.pictures(0)) as pages:
        return next(pages)


def _upright_size(picture: Picture) -> tuple[int, int]:
    pixels = picture.pixels
    size = pixels.shape if isinstance(pixels, np.ndarray) else (pixels.height, pixels.width)
    return (size[1], size[0]) if picture.orientation.transpose else (size[0], size[1])
