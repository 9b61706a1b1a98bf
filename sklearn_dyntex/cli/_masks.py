"""From a command's arguments to a mask that fits the frames that were read."""

from argparse import Namespace

import numpy as np

from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex.cli._sources import given
from sklearn_dyntex.io._mask import read_mask
from sklearn_dyntex.io._reader import Options
from sklearn_dyntex.preprocessing._camera import steady_view


def mask_of(args: Namespace, frames: Array) -> dict[str, Array]:
    """Return the ``mask`` keyword for the frames that were read, if the command has one."""
    if not given(args, "mask"):
        return {}
    timing = given(args, "start", "n_frames", "fps")
    shape = args.steps[0].frame_shape_ if args.steps else frames.shape[1:]
    mask = read_mask(args.mask, (len(frames), *shape[:2]), Options(**timing))
    for step in args.steps:
        mask = steady_view(mask, step.path_, step.crop_, np.ones(len(mask)))
    return {"mask": mask}
