"""FFmpeg's codes for colour, and the settings of its scaler. Reading and writing share them."""

# Colour matrices, primaries and curves.
BT709, UNSPECIFIED, BT601 = 1, 2, 6
# Whether luma runs from 16 to 235, or from 0 to 255.
LIMITED_RANGE, FULL_RANGE = 1, 2
# libswscale's flags. Without the last three it darkens every conversion by a level or two.
AREA, FULL_CHROMA_OUT, FULL_CHROMA_IN, ACCURATE_ROUNDING = 0x20, 0x2000, 0x4000, 0x40000
SCALER_FLAGS = AREA | FULL_CHROMA_OUT | FULL_CHROMA_IN | ACCURATE_ROUNDING


def usual_matrix(height: int, width: int) -> int:
    """Return the colour matrix that players assume when a stream names none."""
    return BT709 if width >= 1280 or height > 576 else BT601
