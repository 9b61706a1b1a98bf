"""Read a picture or a video as a mask."""

import warnings

import numpy as np

from sklearn_dyntex._files import PathLike
from sklearn_dyntex.io._reader import Options, Reader

# Shapes may differ by this share before a mask is taken to be for another clip.
ASPECT_SLACK = 0.1


def read_weights(path: PathLike, size: tuple[int, int]) -> np.ndarray:
    """Return a picture's weights from 0 to 1, as float32 of shape `size`."""
    return Reader(path, Options(n_frames=1, size=size, grey=True, dtype="float32")).read()[0]


def read_mask(path: PathLike, shape: tuple[int, ...], timing: Options) -> np.ndarray:
    """Return a mask of ``(n_frames, height, width)``, true where the file is bright."""
    info = Reader(path, Options()).source.info
    if abs(np.log(info.height / info.width * shape[2] / shape[1])) > ASPECT_SLACK:
        raise ValueError(
            f"The mask {path} is {info.width} x {info.height}, but the clip is {shape[2]} x "
            f"{shape[1]}. Draw the mask on a frame of the clip."
        )
    options = (Options() if info.n_frames == 1 else timing)._replace(
        size=(shape[1], shape[2]), grey=True
    )
    with warnings.catch_warnings(action="ignore"):  # A mask's frames often repeat.
        levels = Reader(path, options).read()
    if len(levels) not in (1, shape[0]):
        raise ValueError(
            f"The mask {path} has {len(levels)} frames, but the clip has {shape[0]}. Give one "
            "picture, or a frame for each."
        )
    # Masks of zeros and ones are common too.
    if not (bright := levels > levels.max() / 2).any():
        raise ValueError(f"The mask {path} is black. Paint white what is to be replaced.")
    return np.broadcast_to(bright, shape)
