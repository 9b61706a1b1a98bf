"""What OpenCV does to single pictures. A pose is a 3 x 3 map from a view's pixels to a frame's."""

from types import ModuleType

import numpy as np

from sklearn_dyntex._statespace.linalg import Array

# Motion is measured at this width at most, and found from a side of about this.
_WIDTH, _COARSEST = 400, 24
# Pictures are band-passed between these scales, in pixels. That removes noise and lighting.
_FINE, _COARSE = 0.8, 3.0


def opencv() -> ModuleType:
    """Return ``cv2``, or say how to get it."""
    try:
        import cv2
    except ImportError as error:
        raise ImportError(
            "Steadying needs OpenCV. Install the steady extra: in the project's folder, run "
            'pip install ".[steady]".'
        ) from error
    return cv2


def small_grey(frame: Array) -> Array:
    """Return ``(height, width, channels)`` as one float picture of a workable size."""
    cv, (height, width, n_channels) = opencv(), frame.shape
    scale = min(_WIDTH / max(height, width), 1)
    size = max(round(width * scale), 1), max(round(height * scale), 1)
    frame = frame if frame.dtype == np.uint8 else frame.astype(np.float32)
    small = cv.resize(frame, size, interpolation=cv.INTER_AREA).reshape(*size[::-1], n_channels)
    return small @ np.full(n_channels, 1 / n_channels, np.float32)


def bands(grey: Array) -> list[Array]:
    """Return the detail of a picture at each level of its pyramid, the finest first."""
    cv, levels = opencv(), [grey]
    while min(levels[-1].shape) >= 2 * _COARSEST:
        height, width = levels[-1].shape
        levels.append(cv.resize(levels[-1], (width // 2, height // 2), interpolation=cv.INTER_AREA))
    return [blur(level, _FINE) - blur(level, _COARSE) for level in levels]


def blur(picture: Array, sigma: float) -> Array:
    """Return a picture smoothed by a Gaussian."""
    return opencv().GaussianBlur(picture, (0, 0), sigma)


def to_pixels(shape: tuple[int, ...], aspect: float) -> Array:
    """Return the map to a picture's pixels from coordinates in which its width is -1 to 1."""
    height, width = shape[:2]
    return np.array(
        [[width / 2, 0, (width - 1) / 2], [0, height / aspect / 2, (height - 1) / 2], [0, 0, 1]]
    )


def moved(points: Array, poses: Array) -> Array:
    """Apply a pose, or each of a stack, to homogeneous points in columns."""
    result = poses @ points
    return result[..., :2, :] / result[..., 2:, :]


def warp(
    picture: Array, pose: Array, shape: tuple[int, ...], *, outside: float | None = None
) -> Array:
    """Return a view of a picture. Beyond its edge lies `outside`, or else the edge itself."""
    cv = opencv()
    options = {"flags": cv.WARP_INVERSE_MAP | cv.INTER_CUBIC, "borderMode": cv.BORDER_REPLICATE}
    if outside is not None:
        options = {"flags": cv.WARP_INVERSE_MAP | cv.INTER_LINEAR, "borderValue": outside}
    return cv.warpPerspective(picture, pose, (shape[1], shape[0]), **options).reshape(
        *shape[:2], *picture.shape[2:]
    )
