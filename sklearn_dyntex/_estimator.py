"""What every estimator of this package shares: what it stores, and how old state is updated."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, Self, cast, get_args, get_type_hints

import numpy as np
from sklearn.base import BaseEstimator

from sklearn_dyntex._checks import plain, plain_arguments
from sklearn_dyntex._statespace.threads import one_blas_thread


@dataclass(frozen=True)
class Stored:
    """Marks an attribute that model files hold: ``mean_: Annotated[Array, Stored("p")]``.

    `sizes` names, in letters that must agree within one estimator, the axes of an array, the value
    of an integer, the product of a shape or the length of a list.
    """

    sizes: str = ""
    optional: bool = False  # whether a fitted estimator may lack it


@cache
def stored_attributes(cls: type) -> dict[str, tuple[Any, Stored]]:
    """Return the type and the mark of each attribute that a class or its bases store."""
    hints = {
        name: get_args(hint) for name, hint in get_type_hints(cls, include_extras=True).items()
    }
    return {name: h for name, h in hints.items() if len(h) == 2 and isinstance(h[1], Stored)}


def _naming_masks(method: Callable[..., object]) -> Callable[..., object]:
    """Make a method that takes no mask say who does, and notice a mask in the place of y."""
    names = list(inspect.signature(method).parameters)

    @wraps(method)
    def call(self: object, *args: object, **kwargs: object) -> object:
        y = args[1] if names[2:3] == ["y"] and len(args) > 1 else None
        if isinstance(y, np.ndarray) and y.dtype == bool and y.ndim > 2:
            warnings.warn(
                "y is ignored, but it looks like a mask. Linear and DMD models take one as mask=.",
                stacklevel=4,
            )
        if "mask" in kwargs and not {"mask", "fit_params"} & set(names):
            raise TypeError(
                f"{type(self).__name__}.{method.__name__} takes no mask. Fill the clip first, with "
                "LinearDynamicTexture().fit(X, mask=mask).inpaint(X, mask)."
            )
        return method(self, *args, **kwargs)

    return call


class Estimator(BaseEstimator):
    """Public methods of subclasses run with `one_blas_thread`, and meet no NumPy integers."""

    def __init_subclass__(cls, **options: object) -> None:
        for name, member in list(vars(cls).items()):
            if not name.startswith("_") and inspect.isfunction(member):
                setattr(cls, name, one_blas_thread(plain_arguments(_naming_masks(member))))
            elif isinstance(member, property) and member.fget:
                setattr(cls, name, member.getter(one_blas_thread(member.fget)))
        super().__init_subclass__(**options)

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, plain(value))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take the state of a pickle or a model file. A subclass that has changed migrates here."""
        parameters = inspect.signature(type(self)).parameters.values()
        super().__setstate__({p.name: p.default for p in parameters} | state)

    def _check_params(self) -> None:
        """Hook: raise ``ValueError`` for a bad parameter."""

    def _check_stored(self) -> None:
        """Hook: raise ``ValueError`` if loaded attributes contradict each other beyond sizes."""
        self._check_params()

    def _forget(self) -> Self:
        """Drop whatever an earlier fit has set."""
        for name in stored_attributes(cast(type, type(self))):
            self.__dict__.pop(name, None)
        return self
