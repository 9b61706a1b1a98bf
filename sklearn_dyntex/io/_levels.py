"""The one rule that says which value in an array stands for white."""

import warnings
from collections.abc import Iterable

import numpy as np

# A synthesized 0..1 clip overshoots by far less than this, and a 0..255 clip that stays below it
# cannot be told from black.
UNIT_CEILING = 4
# A 0..255 clip that never passes this is so dark that it may be a 0..1 clip with outliers.
DARK_CEILING = 16
# Cameras of 10 or 12 bits store their values in uint16 as they are.
TWELVE_BITS = 4095
WHITE_OF_TYPE = {np.bool_: 1, np.uint8: 255, np.uint16: 65535}


class Levels:
    """The range of the frames seen so far, and the value for white that follows from it."""

    def __init__(self, subject: str) -> None:
        self.subject = subject
        self.low = self.high = self.high_16_bit = 0.0
        self.wide_white = 255

    def observe(self, frame: np.ndarray) -> None:
        """Take a frame into account. NaN and infinity are errors."""
        if frame.dtype.type is np.uint16:
            self.high_16_bit = max(self.high_16_bit, float(frame.max()))
        if frame.dtype.type in WHITE_OF_TYPE:
            return
        low, high = float(frame.min()), float(frame.max())
        if not np.isfinite([low, high]).all():
            raise ValueError(
                f"{self.subject}: a frame holds NaN or infinity. Replace such values first, "
                "for example with numpy.nan_to_num."
            )
        self.low, self.high = min(self.low, low), max(self.high, high)

    def scan(self, frames: Iterable[np.ndarray], *, count_bits: bool = True) -> None:
        """Observe frames until no later one could change the value for white."""
        for frame in frames:
            self.observe(frame)
            if frame.dtype.type in WHITE_OF_TYPE or (
                frame.dtype.kind == "f" and self.high > UNIT_CEILING
            ):
                return
        # Cameras give an even number of bits, which other integer types hold as they are.
        while count_bits and self.wide_white < self.high:
            self.wide_white = 4 * self.wide_white + 3

    @property
    def inferred_white(self) -> int:
        """White for the types that do not fix it."""
        return self.wide_white if self.high > UNIT_CEILING else 1

    def white(self, frame: np.ndarray) -> int:
        """Return the value that stands for white in `frame`."""
        return WHITE_OF_TYPE.get(frame.dtype.type, self.inferred_white)

    def warn_if_shallow(self, path: object) -> None:
        """Warn of uint16 values that use 12 bits at most, and so come out nearly black."""
        if 0 < self.high_16_bit <= TWELVE_BITS:
            warnings.warn(
                f"{path}: the 16-bit values reach only {self.high_16_bit:.0f}, which is nearly "
                "black. For 12-bit data, read with dtype=stored and write with white=4095.",
                stacklevel=2,
            )

    def warn_if_doubtful(self, path: object, cure: str, *, strict: bool = False) -> None:
        """Warn of values that suit no usual scale, or if `strict` of any that are clipped."""
        white = self.inferred_white
        too_dark = UNIT_CEILING < self.high <= DARK_CEILING
        centred = self.low < -self.high / 2
        clipped = self.low < 0 or self.high > white
        if too_dark or centred or (strict and clipped) or self.high > UNIT_CEILING * white:
            warnings.warn(
                f"{path}: the values run from {self.low:.4g} to {self.high:.4g}, but 0 was taken "
                f"as black and {white} as white. {cure}",
                stacklevel=2,
            )


def rescale(pixels: np.ndarray, white: float, dtype: np.dtype) -> np.ndarray:
    """Map 0..white to the full range of `dtype`, which is 0..1 for floats, and clip."""
    top = WHITE_OF_TYPE.get(dtype.type, 1)
    if pixels.dtype == dtype and white == top and dtype.kind == "u":
        return pixels
    scaled = np.clip(pixels, 0, np.float64(white)) if pixels.itemsize > 4 else pixels
    scaled = np.divide(scaled, white, dtype=np.float32).clip(0, 1)
    if dtype.kind == "f":
        return scaled
    scaled *= top
    return np.rint(scaled, out=scaled).astype(dtype)
