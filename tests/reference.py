"""Slow, plain computations that share no code with the package."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov


def flat(X):
    return np.asarray(X, dtype=float).reshape(len(X), -1)


def stationary(model):
    return solve_discrete_lyapunov(model.transition_matrix_, model.transition_covariance_)


def output_matrix(model):
    C = np.zeros((model.n_features_in_, len(model.transition_matrix_)))
    C[:, : model.n_components_] = model.components_.T
    return C


def signal_covariance(A, S, C, n_frames):
    """The covariance of n_frames stacked outputs C x of a stationary state."""
    lagged = [C @ np.linalg.matrix_power(A, lag) @ S @ C.T for lag in range(n_frames)]
    times = range(n_frames)
    return np.block([[lagged[t - s] if t >= s else lagged[s - t].T for s in times] for t in times])


def joint_gaussian(model, n_frames):
    """The mean and covariance of n_frames stacked frames."""
    A, C = model.transition_matrix_, output_matrix(model)
    covariance = signal_covariance(A, stationary(model), C, n_frames)
    covariance += model.noise_variance_ * np.eye(len(covariance))
    return np.tile(model.mean_.astype(float), n_frames), covariance


def gaussian_kl(mean_a, covariance_a, mean_b, covariance_b):
    gap = mean_a - mean_b
    ratio = np.linalg.solve(covariance_b, covariance_a + np.outer(gap, gap))
    logdets = np.linalg.slogdet(covariance_b)[1] - np.linalg.slogdet(covariance_a)[1]
    return (np.trace(ratio) - len(gap) + logdets) / 2


def same_poles(first, second, tolerance):
    gaps = np.abs(np.subtract.outer(first, second))
    return len(first) == len(second) and max(gaps.min(0).max(), gaps.min(1).max()) < tolerance


def contrast(X):
    return np.sqrt(flat(X).var(axis=0).sum())


def steps(X):
    return np.linalg.norm(np.diff(flat(X), axis=0), axis=1)


def motion(X):
    return np.sqrt(np.mean(steps(X) ** 2))


def wave(n_frames, period=20, width=32):
    """A sine that travels right by width / period pixels a frame."""
    return np.sin(2 * np.pi * (np.arange(width) / width - np.arange(n_frames)[:, None] / period))


def ripples(n_frames, shape=(12, 16, 3), seed=0, smooth=2.0):
    """A uint8 clip of full rank, smooth in space and time, over a still picture."""
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(seed)
    field = gaussian_filter(
        rng.standard_normal((n_frames, *shape)), (smooth, 1, 1, 0)[: len(shape) + 1]
    )
    still = gaussian_filter(rng.uniform(-150, 150, shape), 0.7)
    return np.clip(128 + still + 20 * field / field.std(), 0, 255).round().astype(np.uint8)
