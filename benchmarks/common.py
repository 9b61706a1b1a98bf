"""Clips, timing and tables for the benchmarks."""

import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d, shift

from sklearn_dyntex.io import read_video
from sklearn_dyntex.preprocessing import FrameResizer

# A boat crosses this clip once, so it is no stationary texture.
NOT_STATIONARY = "boat"
# Idle BLAS threads spin for about this long, and would slow whatever is timed next.
_REST = 0.15


@cache
def textures(data: Path, n_frames: int = 150, stationary: bool = False) -> dict[str, np.ndarray]:
    """Return the texture clips, at most 256 pixels wide. Rapids is 75 frames played twice."""
    return {
        path.stem: read_video(path, n_frames=75 if path.stem == "rapids" else n_frames, size=256)
        for path in sorted((data / "textures").iterdir())
        if not (stationary and path.stem == NOT_STATIONARY)
    }


def small_textures(data: Path, stationary: bool = False) -> dict[str, np.ndarray]:
    """Return the texture clips at 64 x 64."""
    clips = textures(data, stationary=stationary)
    return {name: FrameResizer((64, 64)).fit_transform(X) for name, X in clips.items()}


def footage(data: Path, n_frames: int = 150, size: tuple[int, int] = (220, 320)) -> np.ndarray:
    """Return the fountain at a given size. Beyond its length it repeats, shifted sideways."""
    clip = read_video(data / "textures" / "fountain.avi", n_frames=n_frames, size=size)
    laps = range(-(-n_frames // len(clip)))
    return np.concatenate([np.roll(clip, 3 * lap, axis=2) for lap in laps])[:n_frames]


def shaken(X: np.ndarray, rng: np.random.Generator, deviation: float = 2) -> np.ndarray:
    """Move the frames by smooth random shifts."""
    path = gaussian_filter1d(rng.standard_normal((len(X), 2)), 2, axis=0)
    path *= deviation / path.std()
    moves = np.pad(path, ((0, 0), (0, X.ndim - 3)))
    return np.array(
        [shift(f, move, order=1, mode="nearest") for f, move in zip(X, moves, strict=True)]
    )


def seconds(job: Callable[[], Any], repeats: int = 7) -> float:
    """Return the shortest of several runs."""
    time.sleep(_REST)
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def added_bytes(job: Callable[[], Any]) -> int:
    """Return the peak of the memory that a job allocates through Python and NumPy."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def product_seconds(n_frames: int, basis: np.ndarray, repeats: int = 5) -> float:
    """Time the bare float32 product that rendering cannot avoid."""
    states = np.ones((n_frames, len(basis)), np.float32)
    return seconds(lambda: states @ basis, repeats)


def psnr(frames: np.ndarray, clean: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / np.mean(np.subtract(frames, clean, dtype=float) ** 2)))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> str:
        if not isinstance(value, float | np.floating):
            return str(value)
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")

    print(f"\n### {title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(cell, row)), "|", flush=True)


def summary(values: Iterable[float], digits: int = 2) -> str:
    """Return the median and the range."""
    low, middle, high = (f"{v:z.{digits}f}" for v in np.quantile(list(values), [0, 0.5, 1]))
    return f"{middle} ({low} to {high})"
