"""Checks of arguments, with errors that give the value seen and the values allowed."""

import math
from collections.abc import Callable
from functools import wraps
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeGuard, TypeVar

import numpy as np
from sklearn.utils import check_random_state

Seed = int | np.random.RandomState | np.random.Generator | None
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def is_int(value: object) -> TypeGuard[int]:
    """Tell whether `value` is an integer, and not a bool."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_real(value: object) -> TypeGuard[float]:
    """Tell whether `value` is a finite real number, and not a bool."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def plain(value: Any) -> Any:
    """Turn NumPy's integers, alone or in a tuple, into Python's, which cannot overflow."""
    if type(value) is tuple and any(isinstance(item, np.integer) for item in value):
        return tuple(map(plain, value))
    return int(value) if isinstance(value, np.integer) else value


def plain_arguments(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function meet `plain` arguments."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        kwargs.update({name: plain(value) for name, value in kwargs.items()})
        return function(*map(plain, args), **kwargs)

    return call


def invalid(name: str, value: object, allowed: str) -> ValueError:
    """Return the error for a bad argument."""
    return ValueError(f"{name}={value!r:.80} is not valid. Give {allowed}.")


def check_int(name: str, value: object, minimum: int = 1, *, optional: bool = False) -> None:
    """Require an integer of at least `minimum`."""
    if not (optional and value is None) and not (is_int(value) and value >= minimum):
        raise invalid(name, value, f"an integer of at least {minimum}")


def check_number(
    name: str, value: float, minimum: float = -math.inf, *, strict: bool = False
) -> None:
    """Require a finite number of at least `minimum`, or above it if `strict`."""
    if not is_real(value) or value < minimum or (strict and value == minimum):
        bound = f" {'above' if strict else 'of at least'} {minimum:g}"
        raise invalid(name, value, "a finite number" + bound * math.isfinite(minimum))


def check_positive(name: str, value: float, *, finite: bool = True) -> None:
    """Require a number above zero. Unless it must be `finite`, infinity lifts a limit."""
    if finite or value != math.inf:
        check_number(name, value, 0, strict=True)


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Require one of `choices`."""
    if not (value is None or isinstance(value, str | bool | np.bool_)) or value not in choices:
        raise invalid(name, value, f"one of {', '.join(map(repr, choices))}")


def check_shape(name: str, value: object, rank: int | None = None) -> tuple[int, ...]:
    """Return positive integers as a tuple. One integer serves for every axis of a given `rank`."""
    sides = (
        [value] * (rank or 1) if is_int(value) else np.array(value, dtype=object, ndmin=1).tolist()
    )
    if (
        not sides
        or len(sides) != (rank or len(sides))
        or not all(is_int(n) and n > 0 for n in sides)
    ):
        raise invalid(name, value, f"{rank or 'some'} positive integers, or one")
    return tuple(map(int, sides))


def make_rng(random_state: Seed) -> np.random.Generator:
    """Return a generator of its own for anything that scikit-learn or NumPy takes as a seed."""
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**31, size=4))
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))
