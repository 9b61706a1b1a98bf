"""Steadying, beside OpenCV's ECC."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.cameras import halves
from benchmarks.common import added_bytes, seconds, shaken, table, textures
from sklearn_dyntex import DynamicTextureClassifier, LocalDynamicTexture
from sklearn_dyntex.io import read_video
from sklearn_dyntex.preprocessing import CameraStabilizer


def sharpness(X: np.ndarray) -> float:
    """Return the mean frame's gradient over the frames', in the central three quarters."""
    height, width = X.shape[1:3]
    grey = X[:, height // 8 : -height // 8, width // 8 : -width // 8].mean(axis=3)
    slopes = [np.hypot(*np.gradient(Y, axis=(-2, -1))).mean() for Y in (grey.mean(axis=0), grey)]
    return float(slopes[0] / slopes[1])


def moved_by_hand(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shift by 1% of the width, turn by half a degree and zoom by 1%. Return the path too."""
    height, width = X.shape[1:3]
    draws = gaussian_filter1d(np.random.default_rng(0).standard_normal((len(X), 4)), 3, axis=0)
    path = np.tile(np.eye(3), (len(X), 1, 1))
    for pose, (x, y, turn, zoom) in zip(path, (draws - draws[0]) / draws.std(), strict=True):
        pose[:2] = cv2.getRotationMatrix2D((width / 2, height / 2), turn / 2, 1 + zoom / 100)
        pose[:2, 2] += x * width / 100, y * width / 100
    options = {"flags": cv2.INTER_CUBIC, "borderMode": cv2.BORDER_REFLECT}
    frames = [
        cv2.warpAffine(f, p[:2], (width, height), **options) for f, p in zip(X, path, strict=True)
    ]
    return np.array(frames), path


def ecc(X: np.ndarray, shrink: int = 1) -> np.ndarray:
    """Align each frame with the first, from the pose of the one before, and warp it."""
    size, pose, path = (X.shape[2] // shrink, X.shape[1] // shrink), np.eye(2, 3, dtype="f4"), []
    greys = (
        cv2.resize(cv2.cvtColor(f, cv2.COLOR_RGB2GRAY), size, interpolation=cv2.INTER_AREA)
        for f in X
    )
    first, scale = (
        None,
        np.array([[shrink, 0, (shrink - 1) / 2], [0, shrink, (shrink - 1) / 2], [0, 0, 1]]),
    )
    for frame, grey in zip(X, greys, strict=True):
        first = grey if first is None else first
        with suppress(cv2.error):
            pose = cv2.findTransformECC(first, grey, pose.copy(), cv2.MOTION_AFFINE, (3, 30, 1e-4))[
                1
            ]
        path.append(scale @ np.vstack([pose, [0, 0, 1]]) @ np.linalg.inv(scale))
        cv2.warpAffine(
            frame, path[-1][:2], X.shape[2:0:-1], flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        )
    return np.array(path)


def error(found: np.ndarray, path: np.ndarray, shape: tuple[int, ...]) -> float:
    """Return by how many pixels a grid of points still wanders, root mean square."""
    y, x = np.meshgrid(*(np.linspace(0.1, 0.9, 5) * side for side in shape[1:3]))
    points = np.linalg.inv(path) @ found @ [x.ravel(), y.ravel(), np.ones(x.size)]
    return float(np.sqrt((points[:, :2] / points[:, 2:]).var(axis=0).sum(axis=0).mean()))


def run(data: Path) -> None:
    rows = []
    for name, X in textures(data).items():
        Y, path = moved_by_hand(X[:60])
        model = CameraStabilizer().fit(Y)
        ours = error(model.path_, path, Y.shape) if model.moved_ else "left alone"
        rows.append(
            (
                name,
                ours,
                error(ecc(Y), path, Y.shape),
                np.array_equal(CameraStabilizer().fit_transform(X), X),
            )
        )
    table("Known paths: error in pixels", ("clip", "ours", "ECC", "unshaken clip unchanged"), rows)
    leaves = read_video(data / "handheld" / "leaf-fire.mp4", n_frames=150, size=400)
    steady = CameraStabilizer().fit_transform(leaves)
    (first, second), rng = halves(data), np.random.default_rng(0)
    labels, model = np.arange(len(first)), LocalDynamicTexture(n_scales=3, normalize=True)
    classifier, shaky = (
        DynamicTextureClassifier(model).fit(first, labels),
        [shaken(X, rng) for X in second],
    )
    scenes = second, shaky, [CameraStabilizer().fit_transform(X) for X in shaky]
    Y, path = moved_by_hand(read_video(data / "textures" / "fire-720p.avi", n_frames=40))
    ours = seconds(lambda: CameraStabilizer().fit_transform(Y), 2)
    peer = {k: seconds(partial(ecc, Y, k), 1) for k in (1, 4)}
    table(
        "Steadying",
        ("measure", "result"),
        [
            (
                "sharpness of `leaf-fire`, before and after",
                f"{sharpness(leaves):.2f}, {sharpness(steady):.2f}",
            ),
            (
                "scenes classified: unshaken, shaken, steadied",
                ", ".join(f"{classifier.score(X, labels):.1%}" for X in scenes),
            ),
            ("720p: our error in pixels", error(CameraStabilizer().fit(Y).path_, path, Y.shape)),
            *(
                (
                    f"ECC at 1/{k} size: time / ours, and error",
                    f"{peer[k] / ours:.2f}, {error(ecc(Y, k), path, Y.shape):.2f}",
                )
                for k in (1, 4)
            ),
            (
                "memory added / the clip",
                added_bytes(lambda: CameraStabilizer().fit_transform(Y)) / Y.nbytes,
            ),
        ],
    )
