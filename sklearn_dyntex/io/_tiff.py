"""Read TIFF stacks by the axes, layout and photometry that tifffile finds in them."""

from __future__ import annotations

import logging
import math
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sklearn_dyntex.io._source import Orientation, Picture, Source, VideoInfo, check_pixels

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage, TiffPageSeries

ORIENTATION_TAG = 274
ORIENTATIONS = {
    2: Orientation(False, 1, -1),
    3: Orientation(False, -1, -1),
    4: Orientation(False, -1, 1),
    5: Orientation(True, 1, 1),
    6: Orientation(True, 1, -1),
    7: Orientation(True, -1, -1),
    8: Orientation(True, -1, 1),
}
# TIFF's codes for what samples mean, and for the two kinds of alpha.
WHITE_IS_ZERO, GREY, RGB, PALETTE, CMYK, YCBCR = 0, 1, 2, 3, 5, 6
PREMULTIPLIED, ALPHA = 1, 2


class _Refused(ValueError):
    """The file is sound, but is not one clip that we can read."""


def inspect_tiff(
    path: Path, max_pixels: float, channel: int | None, any_channel: bool = False
) -> Source:
    """Find the frames of a stack, without decoding any. `any_channel` is for counting them."""
    with _open(path) as tiff:
        series = _series(tiff)
        if any_channel and [name for name, _ in _stacked(series[0])] != ["C"]:
            channel = 0
        n_frames = sum(len(_places(part, channel)) for part in series)
        page = series[0].keyframe
        orientation = ORIENTATIONS.get(page.tags.valueof(ORIENTATION_TAG), Orientation())
        size = page.imagelength, page.imagewidth
    check_pixels(path, *size, max_pixels)

    def pictures(start: int) -> Generator[Picture, None, None]:
        with _open(path) as tiff:
            places = [(part, place) for part in _series(tiff) for place in _places(part, channel)]
            for part, place in places[start:]:
                pixels = _plane(tiff, part, place)
                if (
                    channel is not None
                    and pixels.ndim == 3
                    and _channel_axis(part, channel) is None
                ):
                    pixels = pixels[..., channel]
                yield Picture(
                    pixels,
                    orientation,
                    develop=partial(_develop, part.keyframe),
                    premultiplied=PREMULTIPLIED in part.keyframe.extrasamples[:1],
                )

    height, width = size[::-1] if orientation.transpose else size
    return Source(VideoInfo(None, height, width, n_frames), pictures, picks_channel=True)


def _series(tiff: TiffFile) -> list[TiffPageSeries]:
    """Return the series that make up the clip. Writers that append begin a new one each time."""
    from tifffile import TIFF

    series = [part for part in tiff.series if not part.keyframe.is_reduced] or [*tiff.series]
    page, handle = series[0].keyframe, tiff.filehandle
    # tifffile stops quietly at a link that points past the end. A whole file ends on a zero.
    handle.seek(tiff.pages.next_page_offset or 0)
    promised = (tiff.imagej_metadata or {}).get("images", 0) * page.size
    if any(handle.read(tiff.tiff.offsetsize) or b"x") or not 0 < series[0].size >= promised:
        raise EOFError
    if len({(part.keyframe.shape, part.dtype) for part in series}) > 1:
        raise _Refused("its pages differ in size or type. Save only the frames.")
    if len(series) > 1 and tiff.is_ome:
        raise _Refused(f"it holds {len(series)} separate images. Export one of them.")
    jpeg = page.photometric == YCBCR and "JPEG" in getattr(page.compression, "name", "")
    if page.compression not in TIFF.DECOMPRESSORS:
        raise _Refused(f"its compression, {page.compression!r}, is unsupported. Save it with ZIP.")
    if not (jpeg or page.photometric in (WHITE_IS_ZERO, GREY, RGB, PALETTE, CMYK)):
        raise _Refused(f"its colours, {page.photometric!r}, are unsupported. Save grey or RGB.")
    if series[0].dtype.kind not in "buif":
        raise _Refused(f"its {series[0].dtype} values are unsupported. Save real numbers.")
    return series


def _stacked(series: TiffPageSeries) -> list[tuple[str, int]]:
    """Return the axes along which whole planes follow each other."""
    axes = list(zip(series.axes, series.shape, strict=True))
    plane = math.prod(series.keyframe.shaped) // series.keyframe.imagedepth
    while axes and math.prod(size for _, size in axes) * plane > series.size:
        axes.pop()
    return [(name, size) for name, size in axes if size > 1]


def _channel_axis(series: TiffPageSeries, channel: int | None) -> int | None:
    """An axis without a label may be the channels, and ImageJ labels a plain stack so."""
    names = [name for name, _ in _stacked(series)]
    if "C" in names and (len(names) > 1 or channel is not None):
        return names.index("C")
    return 1 if names == ["Q", "Q"] else None


def _places(series: TiffPageSeries, channel: int | None) -> np.ndarray:
    """Return the number of each frame's plane."""
    axes, axis, page = _stacked(series), _channel_axis(series, channel), series.keyframe
    places = np.arange(math.prod(size for _, size in axes)).reshape([size for _, size in axes])
    layout = f"its axes are {series.axes}, of sizes {series.shape}"
    if places.ndim - (axis is not None) > 1:
        raise _Refused(f"{layout}, and only one can be time. Export one plane or position.")
    count = page.samplesperpixel if axis is None else places.shape[axis]
    spare = page.samplesperpixel - (
        PREMULTIPLIED in page.extrasamples or ALPHA in page.extrasamples
    )
    several = axis is not None or (page.photometric in (WHITE_IS_ZERO, GREY) and spare > 1)
    if (several or channel is not None) and channel not in range(count):
        raise _Refused(f"{layout}. Give channel= from 0 to {count - 1}.")
    return (places if axis is None else places.take(channel or 0, axis)).ravel()


def _plane(tiff: TiffFile, series: TiffPageSeries, place: int) -> np.ndarray:
    """Return one plane as ``(H, W)`` or ``(H, W, samples)``."""
    first, handle = series.keyframe, tiff.filehandle
    index, depth = divmod(int(place), first.imagedepth)
    # Very large stacks have no page for each plane.
    if series.dataoffset is not None and first.parent is tiff:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        handle.seek(series.dataoffset + index * first.nbytes)
        page = np.frombuffer(handle.read(first.nbytes), dtype).astype(series.dtype)
    elif (stored := series[index]) is None:
        raise _Refused("some of its planes are in other files, or missing. Export one whole file.")
    else:
        page = stored.asarray()
    pixels = np.moveaxis(page.reshape(first.shaped)[:, depth], 0, -2)
    pixels = pixels.reshape(first.imagelength, first.imagewidth, -1)
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def _develop(page: TiffPage, pixels: np.ndarray) -> np.ndarray:
    """Turn samples into grey or RGB, followed by any alpha, on the scale of their type."""
    if page.photometric == PALETTE:
        palette = np.array(page.colormap)
        colours = palette.T[np.atleast_3d(pixels)[..., 0].astype(int)]
        # Colours have 16 bits, but most writers fill only the upper or the lower 8.
        return (colours >> 8 * int(palette.max() > 255)).astype(np.uint8)
    white = 1 if pixels.dtype.kind in "bf" else int(np.iinfo(pixels.dtype).max)
    if pixels.dtype.kind == "u" and (bits := np.min(page.bitspersample)) < 8 * pixels.itemsize:
        pixels = np.rint(pixels * (white / (2 ** int(bits) - 1))).astype(pixels.dtype)
    count = pixels.shape[2] - len(page.extrasamples) if pixels.ndim == 3 else 1
    colours, extra = np.split(np.atleast_3d(pixels), [count], axis=2)
    if page.photometric in (WHITE_IS_ZERO, CMYK):
        colours = ~colours if pixels.dtype.kind == "b" else white - colours
    if page.photometric == CMYK and colours.shape[2] == 4:
        colours = (colours[..., :3] * (colours[..., 3:] / white) + 0.5 * (white > 1)).astype(
            pixels.dtype
        )
    if page.extrasamples[:1] in [(ALPHA,), (PREMULTIPLIED,)]:
        return np.dstack([colours, extra[..., :1]])
    return colours


@contextmanager
def _open(path: Path) -> Iterator[TiffFile]:
    from tifffile import TiffFile

    # With no handler at all, tifffile's log would print beside the one-line error.
    log, quiet = logging.getLogger("tifffile"), logging.NullHandler()
    log.addHandler(quiet)
    try:
        with TiffFile(path) as tiff:
            yield tiff
    except MemoryError:
        raise
    except _Refused as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    except Exception as error:  # Each decompressor has an exception of its own.
        raise ValueError(
            f"Cannot read {path}: it is damaged or cut short. Copy or export it again."
        ) from error
    finally:
        log.removeHandler(quiet)
