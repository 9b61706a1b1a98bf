"""Read TIFF stacks, of which FFmpeg sees only the first page."""

import logging
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_dyntex.io._source import Orientation, Picture, Source, VideoInfo, check_pixels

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
# The photometric codes whose samples are the picture as they stand.
GREY, RGB = 1, 2


def inspect_tiff(path: Path, max_pixels: float) -> Source:
    """Count the pages of a stack and take the size of the first."""
    from tifffile import TiffFile

    with _tiff_errors(path), TiffFile(path) as tiff:
        n_pages, first = len(tiff.pages), tiff.pages.first
        stored = height, width = first.imagelength, first.imagewidth
        if not min(stored) > 0:
            raise ValueError("no size")
        if _orientation(first).transpose:
            height, width = width, height
        # tifffile stops quietly at a link that points past the end. A whole file ends on a zero.
        tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
        if tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
            raise EOFError
        imagej = tiff.imagej_metadata or {}
    if imagej.get("images", 1) > n_pages or 1 < imagej.get("channels", 1) < n_pages:
        raise ValueError(
            f"Cannot read {path}: the pages of this ImageJ stack are not one frame each. "
            "Save it as an image sequence, in RGB or one channel."
        )

    def pictures(start: int) -> Generator[Picture, None, None]:
        with ExitStack() as files:
            tiff: Any = files.enter_context(TiffFile(path))
            read_with_pillow = _PillowPages(path, files)
            for index in range(start, n_pages):
                with _tiff_errors(path):
                    page = tiff.pages[index]
                if (page.imagelength, page.imagewidth) != stored:
                    raise ValueError(
                        f"Cannot read {path}: page {index} differs in size from the first. "
                        "Remove it, or stop before it with n_frames=."
                    )
                check_pixels(path, *stored, max_pixels)
                yield _read_page(path, page) or read_with_pillow(index)

    return Source(VideoInfo(None, height, width, n_pages), pictures)


def _read_page(path: Path, page: Any) -> Picture | None:
    """Decode with tifffile, which keeps every depth. Return None for what it cannot decode."""
    from tifffile import TIFF

    plain = page.photometric in (GREY, RGB) and page.bitspersample in (1, 8, 16, 32, 64)
    if not plain or page.compression not in TIFF.DECOMPRESSORS:
        if page.samplesperpixel > 1 and page.bitspersample != 8:
            raise ValueError(
                f"Cannot read {path}: its deep colour would be lost with this compression. "
                "Save it uncompressed or with ZIP, or install the imagecodecs package."
            )
        return None
    with _tiff_errors(path):
        pixels = page.asarray()
    if page.axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    if pixels.shape[2:] not in [(), (2,), (3,), (4,)] or pixels.dtype.kind not in "buif":
        raise ValueError(f"Cannot read {path}: its pages are not pictures. Save grey or RGB pages.")
    return Picture(pixels, _orientation(page))


class _PillowPages:
    """Decode palettes, CMYK, and the LZW and JPEG compression that tifffile alone lacks."""

    def __init__(self, path: Path, files: ExitStack) -> None:
        self.path, self.files = path, files
        self.image: Any = None

    def __call__(self, index: int) -> Picture:
        from PIL import Image

        with _tiff_errors(self.path):
            if self.image is None:
                self.image = self.files.enter_context(Image.open(self.path))
            self.image.seek(index)
            deep = self.image.mode.startswith(("I", "F"))
            return Picture(np.array(self.image if deep else self.image.convert("RGBA")))


def _orientation(page: Any) -> Orientation:
    return ORIENTATIONS.get(page.tags.valueof(ORIENTATION_TAG), Orientation())


@contextmanager
def _tiff_errors(path: Path) -> Iterator[None]:
    # With no handler at all, tifffile's log would print beside the one-line error.
    log, quiet = logging.getLogger("tifffile"), logging.NullHandler()
    log.addHandler(quiet)
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # Each decompressor has an exception of its own.
        raise ValueError(
            f"Cannot read {path}: it is damaged, cut short or not a TIFF file. "
            "Copy or export it again."
        ) from error
    finally:
        log.removeHandler(quiet)
