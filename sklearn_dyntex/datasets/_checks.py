"""Check the arguments that the generators share."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

Seed = int | np.random.RandomState | None


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def check_count(name: str, value: int) -> int:
    """Return `value` if it is a positive integer."""
    if not _is_count(value):
        raise ValueError(f"{name}={value!r} is not a count. Pass an integer of at least 1.")
    return int(value)


def check_non_negative(name: str, value: float) -> float:
    """Return `value` if it is a finite number that is not below zero."""
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise ValueError(f"{name}={value!r} is out of range. Pass a finite number of at least 0.")
    return float(value)


def check_frame_shape(frame_shape: int | Sequence[int]) -> tuple[int, ...]:
    """Return `frame_shape` as a tuple of positive integers."""
    sizes = np.atleast_1d(np.array(frame_shape, dtype=object)).tolist()
    if not sizes or not all(map(_is_count, sizes)):
        raise ValueError(
            f"frame_shape={frame_shape!r} is not a shape. Pass positive integers, such as (48, 64)."
        )
    return tuple(map(int, sizes))
