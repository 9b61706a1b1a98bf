"""The perceptual ratio: how real a sample looks to a pretrained network, beside a fresh take.

DINOv2-small describes each patch of 14 x 14 pixels by a token. The distance of some frames from
the training clip is the mean, over their tokens, of the cosine distance to the nearest token in
twelve training frames. The ratio is a sample's distance over that of frames held out of training.
A sample as real as a fresh take scores 1, and a copy of the training frames scores less.
"""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.pipeline import make_pipeline

from benchmarks.common import NOT_STATIONARY, summary, table
from sklearn_dyntex import LinearDynamicTexture, pipeline
from sklearn_dyntex.io import read_video
from sklearn_dyntex.metrics import novelty
from sklearn_dyntex.preprocessing import DetailRestorer

# Height and width, which are whole numbers of the network's patches.
SIZE = (224, 280)
N_TRAINING_FRAMES = 12
# Shorter scenes leave too little to fit.
_SCENE_FRAMES = 60
# The network was trained on pictures that were standardized by these, per channel.
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)


def split(clip: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a clip's first two thirds, to fit, and its last third."""
    cut = 2 * len(clip) // 3
    return clip[:cut], clip[cut:]


def evenly(frames: np.ndarray, count: int) -> np.ndarray:
    """Return `count` frames, spread evenly from the first to the last."""
    return frames[np.linspace(0, len(frames) - 1, count).round().astype(int)]


@cache
def _network() -> Callable:
    from transformers import AutoModel

    return AutoModel.from_pretrained("facebook/dinov2-small").eval()


def tokens(frames: np.ndarray) -> np.ndarray:
    """Return the patch tokens of uint8 RGB frames, as rows of unit length."""
    import torch

    pictures = (frames.astype(np.float32) / 255 - _MEAN) / _DEVIATION
    with torch.inference_mode():
        output = _network()(torch.from_numpy(pictures).permute(0, 3, 1, 2))
    # The first token describes the whole picture.
    patches = output.last_hidden_state[:, 1:].flatten(0, 1).float().numpy()
    return patches / np.linalg.norm(patches, axis=1, keepdims=True)


def token_distance(found: np.ndarray, known: np.ndarray) -> float:
    """Return the mean cosine distance from each row of `found` to the nearest row of `known`."""
    return float(np.mean(1 - np.max(found @ known.T, axis=1)))


def perceptual_ratio(
    sample: np.ndarray, training: np.ndarray, held_out: np.ndarray, n_frames: int = 12
) -> float:
    """Return the ratio, from `n_frames` frames of the sample and as many held-out ones.

    The ratios of single frames scatter by a quarter on a flag, so fewer frames say little.
    """
    known = tokens(evenly(training, N_TRAINING_FRAMES))
    sample_distance = token_distance(tokens(evenly(sample, n_frames)), known)
    fresh_distance = token_distance(tokens(evenly(held_out, n_frames)), known)
    return sample_distance / fresh_distance


def clips(data: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the stationary texture clips, and the scenes of fire and flags, with their names."""
    for path in sorted((data / "textures").iterdir()):
        if path.stem != NOT_STATIONARY:
            n_frames = 75 if path.stem == "rapids" else 150  # Rapids is 75 frames played twice.
            yield path.stem, read_video(path, n_frames=n_frames, size=SIZE)
    for kind in ("fire", "flag"):
        for path in sorted((data / "kinds" / kind).iterdir()):
            clip = read_video(path, size=SIZE)
            if len(clip) >= _SCENE_FRAMES:
                yield f"{kind}/{path.stem}", clip


def run(data: Path) -> None:
    rows = {}
    for name, clip in clips(data):
        training, held_out = split(clip)
        fitted = make_pipeline(DetailRestorer(), LinearDynamicTexture()).fit(training)
        # A sample starts at a training frame, and its first frames are nearly copies.
        sample = pipeline.sample(fitted, 120, random_state=0)[20:]
        rows[name] = [perceptual_ratio(sample, training, held_out), novelty(sample[::4], training)]
    totals = ["median (range)", *map(summary, np.transpose(list(rows.values())))]
    lines = [[name, *values] for name, values in rows.items()]
    table(
        "How real restored detail looks", ("clip", "perceptual ratio", "novelty"), [*lines, totals]
    )
