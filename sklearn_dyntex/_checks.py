"""Checks of arguments, with errors that give the value seen and the values allowed."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def is_int(value: Any) -> bool:
    """Tell whether `value` is an integer, and not a bool."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_int(name: str, value: Any, minimum: int = 1, *, optional: bool = False) -> None:
    """Require an integer of at least `minimum`."""
    if not (optional and value is None) and not (is_int(value) and value >= minimum):
        allowed = f"an integer of at least {minimum}" + (", or None" if optional else "")
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")


def check_number(
    name: str, value: Any, minimum: float = -math.inf, *, strict: bool = False
) -> None:
    """Require a finite number of at least `minimum`, or above it if `strict`."""
    real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not real or value < minimum or (strict and value == minimum):
        bound = f" {'above' if strict else 'of at least'} {minimum:g}"
        raise ValueError(
            f"{name} must be a finite number{bound * math.isfinite(minimum)}; got {value!r}."
        )


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Require one of `choices`."""
    if not (value is None or isinstance(value, str | bool | np.bool_)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def make_rng(random_state: Any) -> np.random.Generator:
    """Return a generator of its own for anything that scikit-learn or NumPy takes as a seed."""
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**31, size=4))
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))
