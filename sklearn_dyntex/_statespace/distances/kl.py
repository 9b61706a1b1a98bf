"""The Kullback-Leibler divergence between two systems, in closed form.

Frames drawn from a are run through the Kalman filter of b. The state of a and the estimate of b
form one linear system, whose mean and covariance give b's expected surprise at every frame.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from sklearn_dyntex._statespace.distances.geometry import Overlap
from sklearn_dyntex._statespace.dynamics import Dynamics, stationary_covariance
from sklearn_dyntex._statespace.kalman import Gain, gains
from sklearn_dyntex._statespace.linalg import Array, squared_norms, transpose
from sklearn_dyntex._statespace.system import System


def _joint(
    a: System, transition: Array, gain: Array, cosines: Array
) -> tuple[Dynamics, Array, Array]:
    """Return the joint dynamics, the map to b's innovation, and that innovation's feedback."""
    size_a, size = len(a.start_covariance), len(a.start_covariance) + transition.shape[-1]
    *batch, order_b, order_a = cosines.shape
    observe = np.zeros((*batch, order_b, size))
    observe[..., :order_a] = cosines
    observe[..., size_a : size_a + order_b] = -np.eye(order_b)
    feedback = np.zeros((*batch, size, order_b))
    feedback[..., size_a:, :] = transition @ gain
    joint, noise = feedback @ observe, a.noise_variance * feedback @ transpose(feedback)
    joint[..., :size_a, :size_a], noise[..., :size_a, :size_a] = a.dynamics
    joint[..., size_a:, size_a:] += transition
    return Dynamics(joint, noise), observe, feedback


def _excess(
    a: System,
    own: Gain,
    other: Gain,
    noise_b: Array | float,
    pair: Overlap,
    observe: Array,
    mean: Array,
    covariance: Array,
    n_features: int,
) -> Array:
    """Return one frame's divergence, given the joint state's mean and covariance."""
    order_b, order_a = pair.cosines.shape[-2:]
    white = other.whiten @ observe
    bias = other.whiten @ pair.offset_in_b[..., None] + white @ mean
    inside = (white @ covariance * white).sum(axis=(-1, -2)) + squared_norms(bias[..., 0])
    inside += a.noise_variance * squared_norms(other.whiten).sum(axis=-1)
    total = inside - order_b + other.log_determinant - own.log_determinant
    total += (order_a - order_b) * np.log(a.noise_variance)
    if n_features > order_b:
        visible = covariance[..., :order_a, :order_a]
        missed = np.eye(order_a) - transpose(pair.cosines) @ pair.cosines
        outside = (missed * visible).sum(axis=(-1, -2))
        outside += pair.offset_energy - squared_norms(pair.offset_in_b)
        ratio = a.noise_variance / noise_b
        total += np.maximum(outside, 0) / noise_b
        total += (n_features - order_b) * (ratio - 1 - np.log(ratio))
    return total / 2


def divergence_rate(
    a: System,
    own: Gain,
    others: Sequence[System],
    other_gains: Sequence[Gain],
    pairs: Overlap,
    n_features: int,
) -> Array:
    """Return the limit rate from stable a to each of `others`, given all their steady gains."""
    other = Gain(*map(np.stack, [*zip(*other_gains, strict=True)][:-1]))  # type: ignore[arg-type]
    transitions = np.stack([b.dynamics.transition for b in others])
    noises = np.array([b.noise_variance for b in others])
    joint, observe, feedback = _joint(a, transitions, other.gain, pairs.cosines)
    covariance = stationary_covariance(joint)
    if covariance is None:
        raise ValueError("The models are too close to instability for a limit. Pass a horizon.")
    push = feedback @ pairs.offset_in_b[..., None]
    mean = np.linalg.solve(np.eye(push.shape[-2]) - joint.transition, push)
    return _excess(a, own, other, noises, pairs, observe, mean, covariance, n_features)


def divergence_over(a: System, b: System, pair: Overlap, n_features: int, horizon: int) -> float:
    """Return the divergence of the first `horizon` frames, per frame."""
    covariance = np.pad(a.start_covariance, (0, len(b.start_covariance)))
    mean, total = np.zeros((len(covariance), 1)), 0.0
    for own, other in islice(zip(gains(a), gains(b), strict=True), horizon):
        (joint, noise), observe, feedback = _joint(
            a, b.dynamics.transition, other.gain, pair.cosines
        )
        total += float(
            _excess(a, own, other, b.noise_variance, pair, observe, mean, covariance, n_features)
        )
        mean = joint @ mean + feedback @ pair.offset_in_b[:, None]
        covariance = joint @ covariance @ joint.T + noise
    return total / horizon
