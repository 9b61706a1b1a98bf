"""Turn a stored picture into an upright RGB or grey array of the wanted size and type."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from sklearn_dyntex.io._filters import HLG, PQ, tone_mapped
from sklearn_dyntex.io._levels import Levels, rescale
from sklearn_dyntex.io._source import Picture

if TYPE_CHECKING:
    from av import VideoFrame

# BT.601, as in FFmpeg, OpenCV and Pillow.
LUMA_WEIGHTS = np.array([0.299, 0.587, 0.114], dtype=np.float32)
# Grey, RGB and RGBA.
CHANNEL_COUNTS = (1, 3, 4)
# FFmpeg's codes for colour tags.
BT709, UNSPECIFIED, BT601 = 1, 2, 6
LIMITED_RANGE, FULL_RANGE = 1, 2
# libswscale's AREA, FULL_CHR_H_INT, FULL_CHR_H_INP and ACCURATE_RND. Without the last three it
# darkens every conversion by a level or two.
# On the way to YUV, the last doubles the time and changes nothing that can be seen.
ACCURATE_ROUNDING = 0x40000
SCALER_FLAGS = 0x20 | 0x2000 | 0x4000 | ACCURATE_ROUNDING
# libswscale takes the white of deep YUV to 255 * 256, short of the top of 16 bits.
DEEP_YUV_WHITE = 65280


def usual_matrix(height: int, width: int) -> int:
    """Return the colour matrix that players assume when a stream names none."""
    return BT709 if width >= 1280 or height > 576 else BT601


class Converter:
    """Convert the pictures of one clip, reusing the scaler's tables from frame to frame.

    A `dtype` of None keeps the file's own values.
    """

    def __init__(
        self, path: object, shape: tuple[int, ...], dtype: np.dtype | None, channel: int | None
    ) -> None:
        from av.video.reformatter import VideoReformatter

        self.size, self.grey, self.dtype, self.channel = shape[:2], len(shape) == 2, dtype, channel
        self.levels, self.scaler = Levels(f"Cannot read {path}"), VideoReformatter()
        self.saw_hdr = False

    def developed(self, picture: Picture) -> np.ndarray:
        """Return an array's pixels as far as they can be converted without knowing white."""
        pixels = np.asarray(picture.pixels)
        if picture.develop and self.dtype is not None:
            pixels = picture.develop(pixels)
        return self._chosen(pixels)

    def _chosen(self, pixels: np.ndarray) -> np.ndarray:
        if self.channel is None:
            return pixels
        if self.channel >= (count := np.atleast_3d(pixels).shape[2]):
            raise ValueError(f"{self.levels.subject}: give channel= from 0 to {count - 1}.")
        return np.atleast_3d(pixels)[..., self.channel]

    def __call__(self, picture: Picture) -> np.ndarray:
        transpose, row_step, column_step = picture.orientation
        height, width = self.size[::-1] if transpose else self.size
        if isinstance(picture.pixels, np.ndarray):
            pixels = self.developed(picture)
            if self.dtype is not None:
                self.levels.observe(pixels)
            white = self.levels.white(pixels)
        else:
            pixels, white = self._unpack(picture.pixels, height, width)
            pixels = self._chosen(pixels)
        stored = pixels.dtype.newbyteorder("=")
        # No value is below minus infinity, so stored values are not dimmed by their alpha.
        pixels = drop_alpha(pixels, -np.inf if self.dtype is None else white)
        if self.grey and pixels.ndim == 3:
            pixels = pixels @ LUMA_WEIGHTS
        pixels = _resize(pixels, height, width)
        if self.dtype is not None:
            pixels = rescale(pixels, white, self.dtype)
        elif pixels.dtype != stored:
            averaged = pixels.dtype.kind == "f" and stored.kind != "f"
            pixels = (np.rint(pixels) if averaged else pixels).astype(stored)
        if transpose:
            pixels = pixels.swapaxes(0, 1)
        pixels = pixels[::row_step, ::column_step]
        return pixels if self.grey else as_rgb(pixels)

    def _unpack(self, frame: VideoFrame, height: int, width: int) -> tuple[np.ndarray, int]:
        """Return the pixels and their value for white, resized if the scaler does that well."""
        import av

        layout, curve, primaries = frame.format, frame.color_trc, frame.color_primaries
        bits = max(component.bits for component in layout.components)
        hdr = curve in (PQ, HLG) and len(layout.components) > 2
        self.saw_hdr, deep = self.saw_hdr or hdr, bits > 8 or (hdr and self.dtype == np.uint8)
        alpha = layout.has_palette or any(component.is_alpha for component in layout.components)
        # Deep targets are planar, because libswscale garbles colours on the way to packed ones.
        if alpha:
            target = "gbrap16le" if deep else "rgba"
        elif len(layout.components) == 1:
            target = "gray16le" if deep else "gray"
        elif deep:
            target = "gbrp16le"
        else:
            target = "gray" if self.grey and self.channel is None and not layout.is_rgb else "rgb24"
        if layout.is_rgb or alpha:
            # The scaler would take RGB through YUV, and blur hidden colours into visible ones.
            height, width = frame.height, frame.width
        if frame.colorspace == UNSPECIFIED:
            frame.colorspace = usual_matrix(frame.height, frame.width)
        # The scaler refuses some values of these tags, and converts neither.
        frame.color_trc = frame.color_primaries = UNSPECIFIED
        try:
            pixels = self.scaler.reformat(
                frame, width, height, target, interpolation=SCALER_FLAGS, dst_color_range=FULL_RANGE
            ).to_ndarray()
        except av.FFmpegError as error:
            raise ValueError(
                f"{self.levels.subject}: its colours, {layout.name} with matrix number "
                f"{frame.colorspace}, are unsupported. Export it as BT.709."
            ) from error
        frame.color_trc, frame.color_primaries = curve, primaries  # Resampling may show it again.
        from_yuv = len(layout.components) > 2 and not layout.is_rgb
        white = DEEP_YUV_WHITE if deep and from_yuv else self.levels.white(pixels)
        if hdr and self.dtype == np.uint8:
            colours = tone_mapped(pixels[..., :3], white, curve, primaries)
            return np.dstack([colours, pixels[..., 3:] / np.float32(2**16 - 1)]), 1
        if self.dtype is None and 8 < bits < 16:
            pixels = np.rint(np.minimum(pixels / white, 1) * (2**bits - 1)).astype(np.uint16)
        return pixels, white


def drop_alpha(pixels: np.ndarray, white: float) -> np.ndarray:
    """Return `(H, W)` or `(H, W, 3)`, with transparent parts laid over black."""
    if pixels.ndim == 2:
        return pixels
    if pixels.shape[2] in (2, 4):
        pixels, alpha = pixels[..., :-1], pixels[..., -1:]
        if alpha.min() < white:
            pixels = pixels * np.divide(alpha, white, dtype=np.float32).clip(0, 1)
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def as_rgb(pixels: np.ndarray) -> np.ndarray:
    """Repeat a grey frame in three channels."""
    return pixels if pixels.ndim == 3 else np.stack([pixels] * 3, axis=-1)


def _resize(pixels: np.ndarray, height: int, width: int) -> np.ndarray:
    if pixels.shape[:2] == (height, width):
        return pixels
    pixels = pixels.astype(np.float32)
    for length in (height, width):
        rows = _area_weights(len(pixels), length) @ pixels.reshape(len(pixels), -1)
        pixels = rows.reshape(length, *pixels.shape[1:]).swapaxes(0, 1)
    return pixels


@lru_cache(maxsize=4)
def _area_weights(n_old: int, n_new: int) -> sparse.csr_array:
    """Return the share of each new pixel that each old pixel covers, along one axis."""
    # In units of 1 / (n_old n_new) of the axis, every edge is a whole number.
    edges = np.union1d(np.arange(n_old + 1) * n_new, np.arange(n_new + 1) * n_old)
    shares = (np.diff(edges) / n_old).astype(np.float32)
    return sparse.csr_array((shares, (edges[:-1] // n_old, edges[:-1] // n_new)))
