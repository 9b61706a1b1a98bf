"""Check the options that reading and writing share."""

import math
from numbers import Integral, Real


def check_count(name: str, value: object, least: int) -> None:
    """Require a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name}={value!r} is not valid. Give a whole number, {least} or more.")


def check_positive(name: str, value: object, *, finite: bool = True) -> None:
    """Require a number above zero."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not number > 0 or (finite and math.isinf(number)):
        raise ValueError(f"{name}={value!r} is not valid. Give a number above 0.")
