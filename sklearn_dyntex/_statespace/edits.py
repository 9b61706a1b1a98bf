"""Changes of speed, intensity and scale that leave dynamics stable."""

import numpy as np

from sklearn_dyntex._statespace.dynamics import (
    Dynamics,
    doubling_powers,
    eigenmodes,
    hold_contrast,
    relocate_poles,
    stationary_covariance,
)
from sklearn_dyntex._statespace.linalg import Array, descending_eigh, nearest_psd, roots, symmetrize

# A standstill keeps its poles this close to the unit circle: stable, and still for centuries.
_STILL = 1 - 1e-12
# No other speed brings a pole closer than this, where rounding could carry it across.
_SLOWEST = 1 - 1e-9
# A weight of zero would make the change of state singular. This one is as invisible.
LEAST_WEIGHT = 1e-6


def stationary(dynamics: Dynamics) -> Array:
    """Return the stationary covariance of dynamics that are known to be stable."""
    covariance = stationary_covariance(dynamics)
    assert covariance is not None
    return covariance


def _holding(transition: Array, covariance: Array, order: int) -> Dynamics:
    """Return dynamics whose noise, ``S - A S A'`` made positive, holds the covariance S."""
    colour, whiten = roots(covariance)
    noise = nearest_psd(whiten @ (covariance - transition @ covariance @ transition.T) @ whiten.T)
    return hold_contrast(Dynamics(transition, colour @ noise @ colour.T), covariance, order)


def stabilized(dynamics: Dynamics, order: int) -> Dynamics:
    """Relocate any unstable poles and keep Q, as Doretto and Soatto do before they edit."""
    return dynamics._replace(transition=relocate_poles(dynamics.transition, order))


def contracted(transition: Array, covariance: Array) -> Dynamics:
    """Return the nearest dynamics, in whitened states, that hold this stationary covariance."""
    colour, whiten = roots(covariance)
    left, gains, right = np.linalg.svd(whiten @ transition @ colour)
    white = (left * np.minimum(gains, _SLOWEST)) @ right
    return _holding(colour @ white @ whiten, covariance, len(covariance))


def _inside(transition: Array) -> Array:
    """Damp a transition whose poles an ill-conditioned eigenbasis has pushed off their places."""
    if doubling_powers(transition) is not None:
        return transition
    return transition * (0.99 / max(np.abs(np.linalg.eigvals(transition)).max(), 1))


def change_speed(dynamics: Dynamics, speed: float, order: int) -> Dynamics:
    """Return the same stationary process at another speed, or backwards if that is negative.

    With stationary covariance S, the backward transition is ``S A' inv(S)`` and speed is a power
    of A. Modes pushed past half a cycle per frame are removed.
    """
    if speed == 1:
        return dynamics
    covariance = stationary(dynamics)
    if speed == 0:
        return Dynamics(_STILL * np.eye(len(covariance)), (1 - _STILL**2) * covariance)
    colour, whiten = roots(covariance)
    white = whiten @ dynamics.transition @ colour
    if speed < 0:
        white = white.T
    if abs(speed) != 1:
        values, vectors = eigenmodes(white)
        kept = np.abs(np.angle(values) * speed) <= np.pi
        powers = values[kept] ** abs(speed)
        # The pseudoinverse removes modes orthogonally, which amplifies nothing. A negative real
        # pole has no real fractional power, and the real part stands in for it.
        power = (vectors[:, kept] * powers @ np.linalg.pinv(vectors[:, kept])).real
        # A fractional power may amplify some directions, and no noise could then hold S.
        left, gains, right = np.linalg.svd(power)
        most = min(np.linalg.norm(white, 2) ** abs(speed), _SLOWEST)
        white = (left * np.minimum(gains, most)) @ right
    return _holding(colour @ white @ whiten, covariance, order)


def shift_phases(dynamics: Dynamics, speed: float) -> Dynamics:
    """Apply Doretto and Soatto's rule: multiply the phases of complex poles, and keep Q."""
    if speed == 1:
        return dynamics
    values, vectors = eigenmodes(dynamics.transition)
    phases = np.angle(values) * speed
    moved = np.where(np.abs(phases) > np.pi, 0, np.abs(values) * np.exp(1j * phases))
    moved = np.where(values.imag == 0, values, moved)
    return Dynamics(_inside((vectors * moved @ np.linalg.pinv(vectors)).real), dynamics.covariance)


def scale_noise(dynamics: Dynamics, factors: Array) -> Dynamics:
    """Scale the noise's variance: all of it, or along each principal direction, strongest first."""
    if factors.ndim == 0:
        return Dynamics(dynamics.transition, factors * dynamics.covariance)
    values, vectors = descending_eigh(dynamics.covariance)
    values = values * np.pad(factors, (0, len(values) - len(factors)), mode="edge")
    return Dynamics(dynamics.transition, (vectors * values) @ vectors.T)


def change_state(dynamics: Dynamics, forward: Array) -> Dynamics:
    """Return the dynamics of the state ``forward @ x``."""
    # Carrying only the difference from the identity keeps a near standstill's poles in place.
    identity = np.eye(len(forward))
    transition = (
        identity + np.linalg.solve(forward.T, (forward @ (dynamics.transition - identity)).T).T
    )
    return Dynamics(transition, symmetrize(forward @ dynamics.covariance @ forward.T))
