"""Denoising, compression, and the experiments of Previtali et al."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import psnr, table, textures
from sklearn_dyntex import DMDcTexture, DMDTexture, LinearDynamicTexture, compression
from sklearn_dyntex.io import read_video, write_video
from sklearn_dyntex.metrics import residual_noise, synthesis_error

SIGMA = 50
METHODS = ("classic", "DMD", "DMDc")


def noise_for(X: np.ndarray) -> np.ndarray:
    return SIGMA * np.random.default_rng(0).standard_normal(X.shape, dtype=np.float32)


def denoising(X: np.ndarray) -> tuple[float, ...]:
    noisy = X + noise_for(X)
    flat, clean = noisy.reshape(len(X), -1), X.reshape(len(X), -1)
    pca = LinearDynamicTexture(len(X) - 1).fit(flat)
    # The error at every order, from each component's true and estimated weights.
    truth = pca.transform(clean)
    gains = np.cumsum((truth**2 - (truth - pca.states_) ** 2).sum(axis=0))
    best = psnr(
        pca.inverse_transform(pca.states_ * (np.arange(len(gains)) <= gains.argmax())), clean
    )
    ours = [
        psnr(LinearDynamicTexture(40).fit(Y).denoise(Y).reshape(X.shape), X) for Y in (noisy, flat)
    ]
    return best, ours[0] - best, ours[1] - best


def runs(X: np.ndarray, order: int) -> list[np.ndarray]:
    """Return the paper's synthesis by each method. The classic one is driven by fresh noise."""
    classic, *modal = (
        cls(order, stabilize=None).fit(X) for cls in (LinearDynamicTexture, DMDTexture, DMDcTexture)
    )
    driven = classic.sample(len(X), initial_state="first", random_state=0)
    return [driven, *(model.reconstruct(X) for model in modal)]


def previtali(X: np.ndarray, order: int | None) -> list[float]:
    clean, noise, order = X.astype(np.float32), noise_for(X), order or len(X) - 1
    plain, noisy = runs(clean, order), runs(clean + noise, order)
    left = [residual_noise(a, b, noise) for a, b in zip(plain, noisy, strict=True)]
    return [*(synthesis_error(X, run) for run in plain), *left]


def sizes(X: np.ndarray, folder: Path) -> tuple[object, ...]:
    model, ours, theirs = LinearDynamicTexture(30).fit(X), folder / "clip.dtz", folder / "clip.mp4"
    compression.compress(model, X, ours)
    quality, low, high = psnr(compression.decompress(ours), X), 0, 51
    # The coarsest H.264 setting that is at least as good.
    while low < high:
        crf = (low + high + 1) // 2
        write_video(theirs, X, crf=crf)
        low, high = (crf, high) if psnr(read_video(theirs), X) >= quality else (low, crf - 1)
    write_video(theirs, X, crf=low)
    count = X.size / compression.storage_count(model, len(X))
    return (
        count,
        ours.stat().st_size / 1e3,
        quality,
        theirs.stat().st_size / 1e3,
        psnr(read_video(theirs), X),
    )


def run(data: Path) -> None:
    clips = textures(data)
    table(
        "Denoising at sigma 50 with 40 states, in dB",
        ("clip", "PCA at its best order", "gain of `denoise`", "gain on flattened frames"),
        [(name, *denoising(X)) for name, X in textures(data, stationary=True).items()],
    )
    rows = []
    for order in (5, 10, 20, 40, 60, None):
        results = np.array([previtali(X, order) for X in clips.values()])
        spread = (
            f"{a:.2f} ({b:.2f})" for a, b in zip(np.median(results, 0), results.max(0), strict=True)
        )
        rows.append((order or "full", *spread))
    table(
        "Previtali's experiments: median (and worst) of the texture clips",
        ("order", *(f"error, {m}" for m in METHODS), *(f"noise %, {m}" for m in METHODS)),
        rows,
    )
    with tempfile.TemporaryDirectory() as folder:
        table(
            "Compression at 30 states, beside H.264 of at least that quality",
            ("clip", "values / paper's count", "kB", "dB", "H.264 kB", "H.264 dB"),
            [(name, *sizes(X, Path(folder))) for name, X in clips.items()],
        )
