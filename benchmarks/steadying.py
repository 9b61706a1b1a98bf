"""Steadying, beside OpenCV's ECC."""

import warnings
from collections import defaultdict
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
    height, width = X.shape[1:3]
    offset = (shrink - 1) / 2
    to_full_size = np.array([[shrink, 0, offset], [0, shrink, offset], [0, 0, 1]])

    def small_grey(frame: np.ndarray) -> np.ndarray:
        grey = cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)
        return cv2.resize(grey, (width // shrink, height // shrink), interpolation=cv2.INTER_AREA)

    first = small_grey(X[0])
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 1e-4)
    pose = np.eye(2, 3, dtype=np.float32)
    path = []
    for frame in X:
        with suppress(cv2.error):
            grey = small_grey(frame)
            _, pose = cv2.findTransformECC(first, grey, pose.copy(), cv2.MOTION_AFFINE, criteria)
        path.append(to_full_size @ np.vstack([pose, [0, 0, 1]]) @ np.linalg.inv(to_full_size))
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        cv2.warpAffine(frame, path[-1][:2], (width, height), flags=flags)
    return np.array(path)


def error(found: np.ndarray, path: np.ndarray, shape: tuple[int, ...]) -> float:
    """Return by how many pixels a grid of points still wanders, root mean square."""
    y, x = np.meshgrid(*(np.linspace(0.1, 0.9, 5) * side for side in shape[1:3]))
    points = np.linalg.inv(path) @ found @ [x.ravel(), y.ravel(), np.ones(x.size)]
    return float(np.sqrt((points[:, :2] / points[:, 2:]).var(axis=0).sum(axis=0).mean()))


def with_bars(X: np.ndarray, sides: str) -> np.ndarray:
    """Paint black bars, an eighth of the picture deep, over some of the sides "tblr"."""
    rows, columns = X.shape[1] // 8, X.shape[2] // 8
    bars = {
        "t": np.s_[:, :rows],
        "b": np.s_[:, -rows:],
        "l": np.s_[:, :, :columns],
        "r": np.s_[:, :, -columns:],
    }
    Y = X.copy()
    for side in sides:
        Y[bars[side]] = 0
    return Y


def with_vignette(X: np.ndarray) -> np.ndarray:
    """Darken the picture towards its corners, which are black beyond a soft edge."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in X.shape[1:3]), indexing="ij")
    radius = np.hypot(x, y)
    light = (1 - 0.4 * radius**2) * np.clip((1.2 - radius) / 0.1, 0, 1)
    return (X * light[..., None]).round().astype(np.uint8)


def with_logo(X: np.ndarray) -> np.ndarray:
    """Print a ring and two letters in the lower right corner."""
    height, width = X.shape[1:3]
    Y = X.copy()
    for frame in Y:
        cv2.circle(frame, (width - 30, height - 28), 20, (255, 220, 0), 3, cv2.LINE_AA)
        cv2.putText(frame, "TV", (width - 42, height - 22), 0, 0.6, (255,) * 3, 2, cv2.LINE_AA)
    return Y


def with_clock(X: np.ndarray) -> np.ndarray:
    """Print a date and a time along the top. The seconds change every ten frames."""
    Y = X.copy()
    for time, frame in enumerate(Y):
        text = f"2020-01-01 10:00:{time // 10:02}"
        cv2.putText(frame, text, (7, 17), 0, 0.5, (0,) * 3, 1, cv2.LINE_AA)
        cv2.putText(frame, text, (6, 16), 0, 0.5, (255,) * 3, 1, cv2.LINE_AA)
    return Y


def with_fade(X: np.ndarray, at_end: bool) -> np.ndarray:
    """Fade in from black over ten frames, or out to it."""
    light = np.minimum(np.arange(len(X)) / 10, 1)
    if at_end:
        light = light[::-1]
    return (X * light[:, None, None, None]).round().astype(np.uint8)


FLAWS = {
    "clean": np.copy,
    "letterbox": partial(with_bars, sides="tb"),
    "pillarbox": partial(with_bars, sides="lr"),
    "vignette": with_vignette,
    "logo": with_logo,
    "clock": with_clock,
    "fade in": partial(with_fade, at_end=False),
    "fade out": partial(with_fade, at_end=True),
}


def flawed_error(Y: np.ndarray, path: np.ndarray, flaw: str) -> float | str:
    """Return the error of the path found under a flaw. A black frame has no path to find."""
    flawed = FLAWS[flaw](Y)
    with warnings.catch_warnings(action="ignore"):
        model = CameraStabilizer().fit(flawed)
    if (model.path_ == np.eye(3)).all():
        return "left alone"
    shown = flawed.any(axis=(1, 2, 3))
    return error(model.path_[shown], path[shown], Y.shape)


def outcome(X: np.ndarray) -> str:
    """Say in a few words what steadying makes of a clip."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            model = CameraStabilizer().fit(X)
        except ValueError:
            return "refused"
    if (model.path_ != np.eye(3)).any():
        return "steadied"
    if caught:
        return "left alone, with a warning"
    return "exposure evened out" if model.moved_ else "unchanged"


def known_paths(data: Path) -> None:
    """Shake each texture clip along a known path, and add each flaw to those that are followed."""
    clean_rows, flawed_rows = [], []
    for name, X in textures(data, n_frames=60).items():
        Y, path = moved_by_hand(X[:60])
        ours = flawed_error(Y, path, "clean")
        clean_rows.append((name, ours, error(ecc(Y), path, Y.shape), outcome(X)))
        if ours != "left alone":
            others = [flawed_error(Y, path, flaw) for flaw in list(FLAWS)[1:]]
            flawed_rows.append((name, ours, *others))
    table("Known paths: error in pixels", ("clip", "ours", "ECC", "the unshaken clip"), clean_rows)
    table("Bars, overlays and fades: error in pixels", ("clip", *FLAWS), flawed_rows)


def real_shake(data: Path) -> None:
    """Steady `leaf-fire`. Its true path is unknown, so flaws are judged by the clean clip's."""
    with warnings.catch_warnings(action="ignore"):  # It shows each picture twice.
        leaves = read_video(data / "handheld" / "leaf-fire.mp4", n_frames=60, size=400)
    model = CameraStabilizer()
    steady = model.fit_transform(leaves)
    rows = [("sharpness before", sharpness(leaves)), ("sharpness after", sharpness(steady))]
    for flaw in list(FLAWS)[1:]:
        distance = flawed_error(leaves, model.path_, flaw)
        rows.append((f"{flaw}: pixels from the clean clip's path", distance))
    table("A hand-held clip", ("measure", "result"), rows)


def scenes(data: Path) -> None:
    """Count what becomes of the scenes, most of which were filmed from a tripod."""
    names = defaultdict(list)
    for path in sorted((data / "kinds").glob("*/*.mp4")):
        with warnings.catch_warnings(action="ignore"):
            X = read_video(path)
        names[outcome(X)].append(path.stem)
    rows = [
        (result, len(which), "" if result == "unchanged" else ", ".join(which))
        for result, which in names.items()
    ]
    table("The scenes", ("outcome", "count", "which"), rows)


def recognition(data: Path) -> None:
    """Name shaken scenes with a classifier that was trained on unshaken ones."""
    first, second = halves(data)
    labels = np.arange(len(first))
    model = LocalDynamicTexture(n_scales=3, normalize=True)
    classifier = DynamicTextureClassifier(model).fit(first, labels)
    rng = np.random.default_rng(0)
    shaky = [shaken(X, rng) for X in second]
    with warnings.catch_warnings(action="ignore"):
        steadied = [CameraStabilizer().fit_transform(X) for X in shaky]
    versions = {"unshaken": second, "shaken": shaky, "steadied": steadied}
    rows = [(name, f"{classifier.score(X, labels):.1%}") for name, X in versions.items()]
    table("Scenes classified", ("clips", "accuracy"), rows)


def cost(data: Path) -> None:
    """Time 40 frames at 720p, beside ECC."""
    Y, path = moved_by_hand(read_video(data / "textures" / "fire-720p.avi", n_frames=40))
    steady = partial(CameraStabilizer().fit_transform, Y)
    ours = seconds(steady, 2)
    rows = [("ours", 1.0, flawed_error(Y, path, "clean"), added_bytes(steady) / Y.nbytes)]
    for shrink in (1, 4):
        peer = partial(ecc, Y, shrink)
        name = f"ECC at 1/{shrink} size"
        rows.append((name, seconds(peer, 1) / ours, error(peer(), path, Y.shape), ""))
    table("720p", ("method", "time / ours", "error in pixels", "memory added / the clip"), rows)


def run(data: Path) -> None:
    known_paths(data)
    real_shake(data)
    scenes(data)
    recognition(data)
    cost(data)
